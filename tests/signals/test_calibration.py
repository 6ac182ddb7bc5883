import io
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml

import bench
from bench.errors import CellbenchError, InputError
from bench.protocol.loading import load_bench, load_cell
from bench.protocol.values import Document
from bench.signals.calibration import Calibration, leave_one_out, solve_gain
from bench.simulation import build_lab
from bench.spectrum import Spectrum
from bench.workflows import calibration as workflow
from bench.workflows.controller import Audience
from bench.workflows.serving import served_bench
from instruments.clock import WallClock
from instruments.sim.server import serve
from tests.signals.cells import KnownCell
from tests.support import ROOT

FREQUENCY = np.geomspace(10, 1000, 9)
ON_THE_VIA = ("calibrate", "--bench", "via", "--cell", "lir2032", "--sim")


def offset(frequency):
    return 0.05 + 2j * np.pi * frequency * 1e-6


def gain(frequency):
    return 0.9 * np.exp(-2j * np.pi * frequency * 7e-4)  # the phase passes half a turn


KNOWN = Calibration("known.json", FREQUENCY, offset(FREQUENCY), gain(FREQUENCY), {"cell": "coin"})


def test_the_gain_is_the_weighted_least_squares_solution():
    rng = np.random.default_rng(0)
    references, readings = rng.normal(size=(2, 6, 1)) + 1j * rng.normal(size=(2, 6, 1))
    weights = rng.uniform(0.1, 5, (6, 1))
    expected = np.linalg.lstsq(references * weights**0.5, (readings - 0.2j) * weights**0.5)[0]
    assert solve_gain(np.array([0.2j]), readings, references, weights) == pytest.approx(expected[0])


def test_a_load_that_is_left_out_has_no_say_in_its_own_error():
    errors = leave_one_out(np.zeros(1), np.array([[2.0], [4.0], [6.6]]), np.array([[1.0], [2.0], [3.0]]))
    assert errors.uncalibrated == pytest.approx([1, 1, 1.2])
    assert errors.left_out == pytest.approx([1 - 2 / 2.1, 1 - 2 / 2.1, 0.1])


def test_a_stored_calibration_corrects_between_its_points_and_keeps_the_readings():
    calibration = Calibration.from_text("\ufeff" + KNOWN.to_text().replace("\n", "\r\n"), "known.json")
    frequency = np.array([1000, 700, 33, 10])
    true = 0.3 + 1 / (1 + 1j * frequency / 50)
    raw = Spectrum(frequency, offset(frequency) + gain(frequency) * true, np.full(4, 0.009))
    for corrected in (calibration.apply(raw), calibration.apply(calibration.apply(raw))):
        assert corrected.impedance == pytest.approx(true)
        assert corrected.uncertainty == pytest.approx(0.01)
        assert np.array_equal(corrected.uncorrected, raw.impedance)
    assert calibration.origin == {"cell": "coin"}


@pytest.mark.parametrize("frequency", [9.9, 1010, float("nan")])
def test_a_frequency_outside_is_refused(frequency):
    with pytest.raises(
        InputError, match=r"outside the calibration known\.json, which covers 10 Hz to 1000 Hz"
    ):
        KNOWN.require([100, frequency])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:300], r"known\.json:\d+: not a calibration"),
        (lambda text: "", "not a calibration"),
        (lambda text: "[" * 100_000, "not a calibration"),
        (lambda text: text.replace("calibration 1", "calibration 2"), "not a calibration"),
        (lambda text: text[: text.index("[")] + "[]}", "no points"),
        (lambda text: text.replace("0.05", "NaN", 1), "point 1 has no number for offset_real_ohm"),
        (lambda text: text.replace("gain_imag", "gain"), "no number for gain_imag"),
        (lambda text: text.replace(": 10.0,", ": -10,"), "not above zero"),
        (lambda text: text.replace(": 10.0,", ": 1000,"), "1000 Hz is there twice"),
        (lambda text: replace(KNOWN, gain=0 * KNOWN.gain).to_text(), "gain of zero"),
    ],
)
def test_a_broken_file_is_named(spoil, message):
    with pytest.raises(InputError, match=message):
        Calibration.from_text(spoil(KNOWN.to_text()), "known.json")


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """The default campaign, and its loads."""
    campaign = workflow.calibration_campaign("via", "lir2032", workflow.Plan())
    path = tmp_path_factory.mktemp("calibration") / "loads.h5"
    return campaign, workflow.measure_loads(campaign, path, sim=True, seed=3, audience=Audience())


def test_calibration_lowers_the_vias_error_tenfold_and_serves_another_cell(cli, measured, tmp_path):
    done = cli(*ON_THE_VIA, "--run", measured[1].run, "--out", tmp_path / "via.json", "--json")
    summary = json.loads(done.stdout)
    assert len(summary["loads"]) == 6
    assert summary["simulated"]
    for load in summary["loads"]:
        assert load["leave_one_out_error"] < load["uncalibrated_error"] / 10

    instruments = yaml.safe_load((ROOT / "configs" / "benches" / "via.yaml").read_text(encoding="utf-8"))
    instruments["instruments"]["via"]["calibration"] = "via.json"
    (tmp_path / "bench.yaml").write_text(yaml.safe_dump(instruments, sort_keys=False), encoding="utf-8")
    cell = KnownCell(5e-7, 0.5, ((0.9, 4e-3, 0.8),), (5.0, 0.5), capacity=0.05)
    sweep = {
        "amplitude": "1 mA",
        "from": "2.5 kHz",
        "to": "15 Hz",
        "points": 9,
        "using": "via",
        "estimate": [],
    }
    with cell.run(tmp_path, [{"sweep": sweep}], on=tmp_path / "bench.yaml") as run:
        (spectrum,) = run.spectra
    assert cell.error(spectrum).max() < 0.01
    assert cell.error(replace(spectrum, impedance=spectrum.uncorrected)).max() > 0.1
    with pytest.raises(InputError, match="outside the calibration"):
        cell.run(tmp_path / "low", [{"sweep": sweep | {"to": "5 Hz"}}], on=tmp_path / "bench.yaml")


def test_a_short_that_was_really_the_cell_is_refused(measured):
    with pytest.raises(CellbenchError, match="not shorted"):
        workflow.solve(measured[1], measured[1].readings[2])


def test_readings_that_are_mostly_noise_give_no_calibration(measured):
    loads = measured[1]
    noisy = loads.references * np.random.default_rng(0).normal(1, 0.3, loads.references.shape)
    with pytest.raises(CellbenchError, match="mostly noise"):
        workflow.solve(replace(loads, readings=noisy), np.zeros(len(loads.frequency)))


def test_the_default_current_is_one_that_the_source_can_give():
    campaign = workflow.calibration_campaign("via", "lfp-26650", workflow.Plan())
    assert campaign.protocol.steps[0].current == 1.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bench", "smu"], "needs two"),
        (["--analyzer", "smu"], "Choose from via, analyzer"),
        (["--analyzer", "via", "--reference", "via"], "its own reference"),
        (["--voltage", "3.7 V"], "at least twice"),
        (["--voltage", "3.7", "--voltage", "3 V"], "has no unit"),
        (["--voltage", "4.4 V", "--voltage", "3 V"], "between this cell's"),
        (["--current", "10C"], "cannot be run with these options"),
        (["--amplitude", "5 mA"], "1 mA"),
        (["--rest", "soon"], "soon"),
        (["--out", "same.h5"], "cannot be both"),
        (["--out", "mine.txt"], "never overwritten"),
        (["--out", "mine.txt/via.json", "--run", "new.h5"], "folder"),
        (["--run", "loads.h5", "--points", "7"], "not this calibration's run"),
    ],
)
def test_bad_options_are_refused_before_anything_runs(cli, measured, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.txt").write_text("mine", encoding="utf-8")
    shutil.copy(measured[1].run, tmp_path)
    done = cli(*ON_THE_VIA, *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert 0 < done.stderr.count(message) < 4
    assert sorted(path.name for path in tmp_path.iterdir()) == ["loads.h5", "mine.txt"]


def test_on_a_bench_the_short_is_asked_for_and_the_loads_are_never_lost(cli, tmp_path, monkeypatch):
    cell = KnownCell(1e-7, 0.5, ((0.5, 2e-4, 1.0),), (1e4, 0.5), capacity=0.02, slope=0.8)
    # So small a true capacity fills and empties in seconds.
    text = cell.text(capacity="0.03 mAh").replace("soc: 60 %", "soc: 89 %").replace("full: 4.2", "full: 3.85")
    (tmp_path / "cell.yaml").write_text(text, encoding="utf-8")
    shipped = load_bench("via")
    lab = build_lab(shipped, load_cell(Document("cell", text)), WallClock(), 0)

    class Operator(io.StringIO):
        def readline(self):
            with lab.lock:
                assert not lab.doubles["smu"].output
                lab.cell.impedance = lambda frequency: 0j * frequency
            return "\n"

    monkeypatch.chdir(tmp_path)
    command = [
        "calibrate",
        "--bench",
        "bench.yaml",
        "--cell",
        "cell.yaml",
        "--rest",
        "0.1 s",
        "--from",
        "2 kHz",
    ]
    command += ["--points", "2", "--voltage", "3.75 V", "--voltage", "3.65 V", "--current", "10 mA"]
    with serve(lab) as addresses:
        (tmp_path / "bench.yaml").write_text(served_bench(shipped, addresses), encoding="utf-8")
        monkeypatch.setattr("sys.stdin", io.StringIO())
        unattended = cli(*command)
        assert unattended.returncode == 1
        assert "Nobody confirmed the short" in unattended.stderr
        monkeypatch.setattr("sys.stdin", Operator())
        attended = cli(*command)
    assert "Using the loads" in attended.stderr
    assert "leave-one-out" in attended.stdout
    origin = Calibration.from_text((tmp_path / "calibration.json").read_text(encoding="utf-8"), "").origin
    assert not origin["simulated"]
    assert origin["leave_one_out_error"] < origin["uncalibrated_error"] / 10
    with bench.open_run(tmp_path / "calibration.h5") as run:
        assert len(run.spectra) == 4
