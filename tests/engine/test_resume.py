import time
from unittest import mock

import numpy as np
import pytest
from pytest import approx

from bench.engine import supervisor
from bench.engine.control import Control
from bench.errors import CellbenchError
from bench.storage.records import Flag
from tests.rehearsal import (
    at_time,
    bench_text,
    current_after,
    fault,
    go_on,
    plain_cell,
    protocol_text,
    rehearse,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture(autouse=True)
def requests_are_seen_at_once(monkeypatch):
    monkeypatch.setattr(supervisor, "_REQUESTS_EVERY", 0.0)


def stop_at(seconds, path):
    return at_time(seconds, lambda lab: Control(path).send("stop"))


CYCLES = protocol_text(
    "charge: {current: 0.5 A, until: full}",
    "cycle: {times: 3, steps: [{discharge: {current: 1C, for: 20 %}}, {rest: 5 min},"
    " {sweep: {amplitude: 20 mA, from: 10 Hz, to: 0.01 Hz, points: 4}},"
    " {charge: {current: 1C, until: 90 %}}]}",
)


def test_a_run_stopped_again_and_again_does_what_an_unbroken_one_does(tmp_path, path):
    cell = plain_cell(soc=90)
    whole = rehearse(tmp_path / "whole.h5", CYCLES, cell=cell)
    done = rehearse(path, CYCLES, cell=cell, prepare=stop_at(300, path))
    stops = 0
    while done.run.status == "stopped":
        assert current_after(done.lab) == approx(0, abs=1e-4)
        stops += 1
        done = go_on(path, prepare=stop_at(300 + 830 * stops, path))

    def outline(run):
        return [(step.kind, step.cycle, step.end_reason) for step in run.steps]

    assert stops > 5
    assert outline(done.run) == outline(whole.run)
    assert [len(spectrum.frequency) for spectrum in done.run.spectra] == [4, 4, 4]
    for name in ("charge_ah", "discharge_ah"):
        amounts = [[getattr(step, name) for step in each.run.steps] for each in (done, whole)]
        assert amounts[0] == approx(amounts[1], abs=1e-3)
    assert done.run.samples.soc[-1] == approx(0.9, abs=1e-4)
    assert (np.diff(done.run.samples.time) > 0).all()
    assert np.count_nonzero(done.run.samples.flags & Flag.AFTER_GAP) == stops
    assert len(done.run.events.where(kind="gap")) == stops


@pytest.mark.parametrize(("clock_change", "downtime"), [(7200, 7200), (-7200, 0)])
def test_time_includes_the_downtime_and_survives_a_clock_set_back(path, clock_change, downtime):
    rehearse(path, protocol_text("rest: 10 min"), prepare=stop_at(200, path))
    with mock.patch("time.time", return_value=time.time() + clock_change):
        times = go_on(path).run.samples.time
    assert (np.diff(times) > 0).all()
    assert times[-1] - times[0] == approx(600 + downtime, abs=60)


@pytest.mark.parametrize("other_soc", [0.2, 0.95])
def test_another_cell_is_refused_unless_forced(path, other_soc):
    def swap(lab):
        lab.cell.soc = other_soc

    def swap_after_restoring(lab):
        restore = lab.restore
        lab.restore = lambda snapshot: (restore(snapshot), swap(lab))

    steps = protocol_text("charge: {current: 1C, until: full}", "discharge: {current: 0.5 A, for: 50 %}")
    count = len(rehearse(path, steps, cell=plain_cell(soc=90), prepare=stop_at(3000, path)).run.samples)
    refused = go_on(path, prepare=swap_after_restoring)
    assert (refused.run.status, len(refused.run.samples)) == ("stopped", count)
    assert "another cell" in refused.outcome.message
    forced = go_on(path, force=True)
    assert forced.run.status == "completed"
    assert np.isnan(forced.run.samples.soc[-1])


@pytest.mark.parametrize("cell", ["lfp-26650", "lir2032"])
def test_the_same_cell_is_accepted_however_it_has_relaxed(path, cell):
    steps = protocol_text(
        "discharge: {current: 1C, until: empty}",
        "charge: {current: 1C, until: full}",
        "discharge: {current: 1C, for: 1 min}",
        sample_every="1 min",
    )
    ends = [
        step.end_time for step in rehearse(path.with_name("whole.h5"), steps, "broadband", cell).run.steps
    ]
    for number, moment in enumerate([ends[0] / 2, ends[0] - 15, ends[0] + 15, ends[1] - 15, ends[1] + 15]):
        broken = path.with_name(f"{number}.h5")
        rehearse(broken, steps, "broadband", cell, prepare=stop_at(moment, broken))
        with mock.patch("time.time", return_value=time.time() + 86400):
            resumed = go_on(broken, prepare=stop_at(moment + 86400 + 100, broken))
        assert len(resumed.run.events.where(kind="resumed")) == 1


def test_the_cell_is_brought_back_to_temperature_before_the_step_goes_on(path):
    steps = protocol_text(
        "temperature: {set: 40 degC, soak: 10 min}", "discharge: {current: 0.5 A, for: 20 min}"
    )
    rehearse(path, steps, "broadband", prepare=stop_at(1800, path))
    with mock.patch("time.time", return_value=time.time() + 7200):
        run = go_on(path).run
    samples = run.step(1).samples
    assert samples.temperature.min() < 26
    assert samples.temperature[samples.current < -0.1].min() > 39
    assert run.steps[1].discharge_ah == approx(0.5 / 3, rel=1e-3)


@pytest.mark.parametrize(("kind", "name"), [("smu", "smu"), ("supply-load", "supply"), ("broadband", "smu")])
def test_a_step_goes_on_after_a_power_cycle(path, kind, name):
    steps = protocol_text("charge: {current: 0.5 A, for: 100 mAh}", sample_every="1 s")
    done = rehearse(path, steps, bench_text(kind, **{name: fault("power_cycle", "5 min")}))
    assert done.run.status == "completed"
    assert done.lab.cell.charge_ah == approx(0.1, abs=0.002)
    assert np.count_nonzero(done.run.samples.flags & Flag.AFTER_GAP) == 1


def test_an_instrument_that_stays_away_leaves_the_rest_safe_and_the_run_resumable(path):
    steps = protocol_text("charge: {current: 0.5 A, for: 100 mAh}")
    done = rehearse(
        path, steps, bench_text("broadband", probe=fault("dropped_link", "5 min", **{"for": "1 h"}))
    )
    assert done.run.status == "failed"
    assert "5027" in done.outcome.message
    assert current_after(done.lab) == approx(0, abs=1e-4)
    with mock.patch("time.time", return_value=time.time() + 7200):
        resumed = go_on(path).run
    assert (resumed.status, resumed.steps[0].charge_ah) == ("completed", approx(0.1, rel=1e-3))


def test_a_fault_of_our_own_still_ends_safe(path):
    def break_the_engine(lab):
        raise ZeroDivisionError

    done = rehearse(
        path, protocol_text("charge: {current: 1C, until: full}"), prepare=at_time(60, break_the_engine)
    )
    assert done.run.status == "failed"
    assert "ZeroDivisionError" in done.run.events.where(kind="bug")[0].message
    assert current_after(done.lab) == approx(0, abs=1e-4)


def test_a_disk_that_fills_stops_the_run_safely_and_loses_nothing(path):
    free = [10**10]
    with (
        mock.patch("shutil.disk_usage", lambda _: mock.Mock(free=free[0])),
        mock.patch.object(supervisor, "_COMMIT_OVERDUE", 0.0),
    ):
        steps = protocol_text("charge: {current: 0.5 A, for: 10 min}", sample_every="1 min")
        done = rehearse(path, steps, prepare=at_time(200, lambda lab: free.insert(0, 1000)))
        assert (done.run.status, len(done.run.samples)) == ("failed", 4)
        assert "is full" in done.outcome.message
        assert current_after(done.lab) == approx(0, abs=1e-4)
        with pytest.raises(CellbenchError, match="Make room"):
            rehearse(path.with_name("second.h5"), steps)
    assert not path.with_name("second.h5").exists()
    assert go_on(path).run.steps[0].charge_ah == approx(0.5 / 6, rel=1e-3)


def test_a_stop_in_a_biased_waveform_keeps_the_count_of_its_charge(path):
    steps = protocol_text("prs: {amplitude: 0.1 A, bias: -0.5 A, from: 0.1 Hz, to: 1 Hz}")
    done = rehearse(path, steps, prepare=stop_at(20, path))
    assert done.run.steps[0].discharge_ah == approx(-done.lab.cell.charge_ah, rel=0.1)


def test_a_cycle_with_a_skipped_step_is_not_taken_for_a_faded_one(path):
    steps = protocol_text(
        "cycle: {times: 3, until_capacity: 80 %, steps: [{discharge: {current: 1C, for: 100 s}}]}"
    )
    rehearse(path, steps, prepare=stop_at(120, path))
    assert [step.end_reason for step in go_on(path, skip=True).run.steps] == ["time", "skipped", "time"]


def test_resume_refuses_a_bench_of_other_instruments(path, cli):
    rehearse(path, protocol_text("rest: 1 min"), prepare=stop_at(20, path))
    refusal = cli("resume", path, "--bench", "broadband")
    assert refusal.returncode == 2
    assert "smu, analyzer" in refusal.stderr
    assert go_on(path).run.status == "completed"


def test_switching_off_outlasts_a_link_that_drops_as_the_run_ends(tmp_path, path):
    steps, labs, ended = protocol_text("rest: 20 s"), [], []
    watcher = mock.Mock(step_ended=lambda step: ended.append(labs[0].clock.now()))
    rehearse(tmp_path / "timed.h5", steps, prepare=labs.append, observer=watcher)
    done = rehearse(
        path, steps, bench_text(smu=fault("dropped_link", f"{ended[0] + 1e-5} s", **{"for": "30 s"}))
    )
    assert done.lab.clock.now() > ended[0] + 30
    assert (done.outcome.status, done.outcome.is_safe) == ("completed", True)
