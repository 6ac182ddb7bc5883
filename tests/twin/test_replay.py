import json

import h5py
import numpy as np
import pytest

from bench.engine.endings import Halt
from bench.engine.recorder import Observer
from bench.formats.importing import import_files
from bench.storage.reading import open_run
from bench.storage.writing import write_run
from tests.rehearsal import NoEstimators, bench_text, go_on, plain_cell, protocol_text, rehearse
from tests.twin.cells import write_log

STEPS = (
    "rest: 1 min",
    "discharge: {current: $rate, for: 10 min}",
    "rest: 1 min",
    "discharge: {current: $rate, until: 3.3 V}",
    "charge: {current: C/2, for: 20 min}",
)
PROTOCOL = "parameters: {rate: C/2}\n" + protocol_text(*STEPS)
LOG_CELL = (
    plain_cell(soc=10, ohms=0.05).replace("R0\n", "R0-K1\n").replace("0.05}", "0.05, K1_0: 0.03, K1_1: 20}")
)


@pytest.fixture(autouse=True)
def quickly(monkeypatch, tmp_path):
    monkeypatch.setattr("bench.workflows.controller.Estimating", NoEstimators)
    monkeypatch.chdir(tmp_path)


class StopsAt(Observer):
    def __init__(self, index):
        self.index = index

    def step_began(self, index, cycle, description):
        if index == self.index:
            raise Halt("Stopped for the test.", "stopped")


def as_if_measured(run, path, status="completed"):
    """The same data, from real instruments and a cell file that has no simulation."""
    texts = run.header.texts | {"cell": run.header.texts["cell"].partition("simulation:")[0]}
    header = type(run.header)(**vars(run.header) | {"simulated": False, "texts": texts})
    write_run(path, header, {name: run.samples[name] for name in run.samples}, run.steps)
    with h5py.File(path, "r+") as file:
        file.attrs["status"] = status
    return path


def replayed(cli, *arguments):
    done = cli("replay", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def cell_file(tmp_path, text):
    (path := tmp_path / "cell.yaml").write_text(text, encoding="utf-8")
    return path


def test_a_simulated_run_is_repeated_bit_for_bit(cli, tmp_path):
    faults = {"simulation": {"random_faults": {"kinds": ["garbled_reply"], "mean_interval": "10 min"}}}
    source = rehearse(tmp_path / "run.h5", PROTOCOL, bench_text(smu=faults), seed=7).run
    before = source.path.read_bytes()
    done = cli("replay", source.path)
    assert (done.returncode, "identical" in done.stdout) == (0, True)
    new = open_run(tmp_path / "data" / "run-replay.h5")
    assert np.array_equal(new.samples.voltage, source.samples.voltage)
    assert source.path.read_bytes() == before
    assert cli("replay", source.path, "--out", source.path).returncode == 2
    assert source.path.read_bytes() == before


def test_a_changed_sample_is_found(cli, tmp_path):
    path = rehearse(tmp_path / "run.h5", PROTOCOL).run.path
    with h5py.File(path, "r+") as file:
        file["samples/voltage"][40] += 1e-5
    done = cli("replay", path)
    assert (done.returncode, "from number 40 on" in done.stderr) == (1, True)


def test_a_stopped_run_is_identical_as_far_as_it_went_and_a_resumed_one_says_why_not(cli, tmp_path):
    path = rehearse(tmp_path / "run.h5", PROTOCOL, observer=StopsAt(2)).run.path
    found = replayed(cli, path)
    assert found["identical"]
    assert len(open_run(found["replay"]).steps) < len(STEPS)
    go_on(path)
    found = replayed(cli, path)
    assert not found["identical"]
    assert "interrupted and then resumed" in " ".join(found["notes"])


def test_a_measured_run_is_compared_with_a_given_cell(cli, tmp_path):
    """At 0.5 A, 20 mohm more is 10 mV, and so 10 mAh sooner at 3.3 V."""
    run = rehearse(tmp_path / "sim.h5", PROTOCOL, cell=plain_cell(soc=70)).run
    other = plain_cell(soc=20, ohms=0.07).replace("capacity: 1 Ah", "capacity: 3 Ah") + "  capacity: 1 Ah\n"
    found = replayed(cli, as_if_measured(run, tmp_path / "run.h5"), "--cell", cell_file(tmp_path, other))
    rest, timed, _, to_voltage, charge = found["steps"]
    assert rest["voltage_rms"] < 2e-4
    assert timed["voltage_mean"] == pytest.approx(-0.010, abs=3e-4)
    assert timed["replay_capacity_ah"] == pytest.approx(0.5 / 6, rel=1e-3)
    assert to_voltage["replay_capacity_ah"] - to_voltage["capacity_ah"] == pytest.approx(-0.010, abs=0.002)
    assert charge["voltage_mean"] == pytest.approx(0.020, abs=0.002)
    assert replayed(cli, found["replay"])["identical"]


def test_a_measured_run_that_was_cut_short_is_compared_with_its_twin(cli, tmp_path):
    run = rehearse(tmp_path / "sim.h5", PROTOCOL, cell=plain_cell(soc=70), observer=StopsAt(4)).run
    found = replayed(cli, as_if_measured(run, tmp_path / "run.h5", "stopped"))
    assert [step["kind"] for step in found["steps"]] == ["rest", "discharge", "rest", "discharge"]
    assert found["voltage_rms"] < 0.001
    assert "no prediction" in " ".join(found["notes"])


def test_a_measured_run_of_seconds_is_enough_for_a_twin(cli, tmp_path):
    steps = (
        "rest: 1 s",
        "discharge: {current: C/2, for: 3 s}",
        "rest: 1 s",
        "charge: {current: C/2, for: 2 s}",
    )
    run = rehearse(tmp_path / "sim.h5", protocol_text(*steps, sample_every="0.5 s"), cell=LOG_CELL).run
    found = replayed(cli, as_if_measured(run, tmp_path / "run.h5"))
    assert len(found["steps"]) == 4
    assert found["voltage_rms"] < 0.001


def test_an_imported_current_goes_through_the_cell(cli, tmp_path):
    source = import_files([write_log(tmp_path / "log.csv")], tmp_path / "run.h5")
    found = replayed(cli, source.path, "--cell", cell_file(tmp_path, LOG_CELL))
    new = open_run(found["replay"])
    assert (new.header.simulated, new.status, len(new.steps)) == (True, "completed", len(source.steps))
    assert np.array_equal(new.samples.current, source.samples.current)
    assert new.samples.voltage == pytest.approx(source.samples.voltage, abs=3e-4)
    assert new.samples.soc[0] == pytest.approx(0.9, abs=1e-3)
    assert replayed(cli, source.path)["voltage_rms"] < 0.001


def test_a_smaller_cell_shows_in_the_capacity_and_is_not_overrun(cli, tmp_path):
    """From 3.9 V down to 3.02 V at 1 A, a cell gives 80 % of its capacity."""
    log = write_log(tmp_path / "log.csv", pattern=[(0.0, 60), (-1.0, 2880)])
    source = import_files([log], tmp_path / "run.h5")
    for capacity in (0.7, 1.2):
        cell = cell_file(tmp_path, f"{LOG_CELL}  capacity: {capacity} Ah\n")
        found = replayed(cli, source.path, "--cell", cell)
        assert found["steps"][1]["replay_capacity_ah"] == pytest.approx(0.8 * capacity, rel=0.003)
        assert ("cut back" in " ".join(found["notes"])) == (capacity < 0.8)
        assert open_run(found["replay"]).samples.soc.min() > -0.01


def test_many_steps_make_a_short_report(cli, tmp_path):
    log = write_log(tmp_path / "log.csv", pattern=[(0.0, 8), (-1.0, 8), (0.0, 8), (1.0, 8)] * 100)
    source = import_files([log], tmp_path / "run.h5")
    done = cli("replay", source.path, "--cell", cell_file(tmp_path, LOG_CELL))
    assert "of 400 steps" in done.stdout
    assert len(done.stdout.splitlines()) < 40


def test_what_cannot_be_replayed_is_refused(cli, tmp_path):
    run = rehearse(tmp_path / "sim.h5", protocol_text("rest: 2 min")).run
    write_run(tmp_path / "bare.h5", run.header, {})
    no_simulation = cell_file(tmp_path, plain_cell().partition("simulation:")[0])
    for arguments, cause in (
        ([tmp_path / "bare.h5"], "no samples"),
        ([run.path, "--cell", no_simulation], "no `simulation` block"),
        ([as_if_measured(run, tmp_path / "rest.h5")], "--cell"),
        ([tmp_path / "missing.h5"], "missing.h5"),
    ):
        done = cli("replay", *arguments)
        assert (done.returncode, cause in done.stderr) == (2, True)
    assert not (tmp_path / "data").exists()
