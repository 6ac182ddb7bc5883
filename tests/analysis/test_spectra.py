from dataclasses import replace
from importlib.metadata import EntryPoint

import numpy as np
import pytest

import bench
from bench.analysis import plugins, series
from bench.analysis.after import after_spectrum
from bench.analysis.summary import analyze_run, stored_summary
from bench.errors import InputError
from bench.signals.calibration import Calibration
from bench.storage.records import Header
from bench.storage.writing import write_run
from tests.analysis.made_runs import ARC, FREQUENCY, Script, arc_spectrum, asking, spectra_run
from tests.rehearsal import plain_cell, protocol_text, rehearse

FIT = asking(("fit", {"circuit": ARC}))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture
def fit_calls(monkeypatch):
    calls, fit = [], series.fit
    monkeypatch.setattr(series, "fit", lambda *arrays, **given: calls.append(given) or fit(*arrays, **given))
    return calls


def test_each_fit_starts_from_the_one_before(path, fit_calls):
    run = spectra_run(path, [arc_spectrum(r1=r1, settings=FIT) for r1 in (0.01, 0.02)])
    first, second = (next(after_spectrum(run, number)) for number in (0, 1))
    assert second.values["parameters"] == pytest.approx({"R0": 0.02, "R1": 0.02, "C1": 1}, rel=1e-3)
    assert "start" not in fit_calls[0]
    assert fit_calls[1]["start"].parameters == first.values["parameters"]


def test_a_resumed_run_starts_from_its_stored_fit(path, fit_calls):
    spectra_run(path, [arc_spectrum(settings=FIT)] * 2)
    bench.analyze(path, save=True)
    next(after_spectrum(bench.open_run(path), 1))
    assert fit_calls[-1]["start"].parameters["R1"] == pytest.approx(0.01, rel=1e-3)


def test_one_circuit_serves_a_series_in_which_an_arc_grows(path):
    second_arc = 1 / (1 + 2j * np.pi * FREQUENCY * 3e-4)
    plain = [arc_spectrum(seed=n, noise=1e-5, cycle=n + 1, settings=asking(("fit", {}))) for n in range(5)]
    run = spectra_run(
        path,
        [replace(each, impedance=each.impedance + 0.002 * n * second_arc) for n, each in enumerate(plain)],
    )
    spectra = analyze_run(run)["spectra"]
    assert len({spectrum["circuit"] for spectrum in spectra}) == 1
    # A live run cannot look ahead, so it changes its circuit when it must.
    live = [next(after_spectrum(run, number)).values for number in range(5)]
    assert max(each["rms"] for each in [*spectra, *live]) < 0.002


def test_an_unusable_spectrum_is_not_fitted_and_joins_no_trend(path):
    spectra = [arc_spectrum(r1=0.01 * n, cycle=n, settings=FIT) for n in range(1, 5)]
    spectra[1] = replace(spectra[1], usable=False, warnings=("It is clipped.",))
    summary = analyze_run(spectra_run(path, spectra))
    assert (summary["spectra"][1]["parameters"], summary["spectra"][1]["rms"]) == ({}, None)
    assert "It is clipped." in summary["spectra"][1]["error"]
    trend = summary["trends"][0]
    assert (trend["parameter"], trend["against"], trend["series"][0]["spectra"]) == ("R1", "cycle", [0, 2, 3])


def test_a_second_fit_stands_beside_the_first(path):
    spectra_run(path, [arc_spectrum(settings=asking(("fit", {"circuit": ARC}), ("fit", {"circuit": "R0"})))])
    bench.analyze(path, save=True)
    (spectrum,) = stored_summary(bench.open_run(path))["spectra"]
    assert [fit["circuit"] for fit in (spectrum, *spectrum["other_fits"])] == [ARC, "R0"]


def test_the_bound_for_a_resistor_is_the_error_of_a_mean(path):
    run = spectra_run(
        path,
        [arc_spectrum(r1=0.0, settings=asking(("cramer_rao", {"noise": 1e-3}), ("fit", {"circuit": "R0"})))],
    )
    bound = analyze_run(run)["spectra"][0]["cramer_rao"]
    assert bound["stderr"]["R0"] == pytest.approx(1e-3 / np.sqrt(FREQUENCY.size))


def test_a_stored_summary_computes_only_what_is_absent(path, fit_calls):
    run = spectra_run(path, [arc_spectrum(settings=FIT)])
    assert stored_summary(run)["spectra"][0]["circuit"] == ARC
    (saved,) = bench.analyze(path, {"fit": {"circuit": "R0"}}, save=True)
    fit_calls.clear()
    assert stored_summary(bench.open_run(path)) == saved
    assert fit_calls == []


def test_waveforms_are_processed_again_with_the_stored_calibration(tmp_path, path):
    protocol = protocol_text(
        "prs: {amplitude: 0.2 A, from: 10 Hz, to: 500 Hz, estimate: [{fit: {circuit: R0}}]}"
    )
    spectrum = rehearse(tmp_path / "raw.h5", protocol, "broadband", plain_cell()).run.spectra[0]
    halving = Calibration("halving", np.array([1.0, 1e4]), np.zeros(2, complex), np.full(2, 2 + 0j))
    header = Header("made", True, 0, "test", "", calibrations={spectrum.instrument: halving.to_text()})
    write_run(path, header, {}, [], [halving.apply(spectrum)])

    (again,) = bench.analyze(path, {"impedance": {"points": 7}}, save=True)[0]["spectra"]
    assert len(again["frequency"]) == 7
    assert again["parameters"]["R0"] == pytest.approx(0.025, rel=0.01)
    assert stored_summary(bench.open_run(path))["spectra"] == [again]
    # Later results from the spectrum as measured are not shown with the other's points.
    bench.analyze(path, save=True)
    assert stored_summary(bench.open_run(path))["spectra"][0]["frequency"] == spectrum.frequency.tolist()


def highest(frequency, impedance, *, scale=1):
    return {"ohm": scale * np.abs(impedance).max(), "warnings": ["made up"]}


def mean_power(time, voltage, current):
    return {"watts": np.mean(voltage * current)}


def broken(frequency, impedance):
    return 1 / 0


def test_other_packages_add_estimators(path, monkeypatch):
    names = ("highest", "mean_power", "broken")
    entries = {name: EntryPoint(name, f"{__name__}:{name}", "cellbench.estimators") for name in names}
    monkeypatch.setattr(plugins, "installed", lambda: entries)
    script = Script().flow(2, 0)
    script.spectra = [arc_spectrum(settings=FIT)]
    script.write(path)
    (summary,) = bench.analyze(path, {"broken": {}, "highest": {"scale": "2"}, "mean_power": {}})
    assert summary["steps"][0]["mean_power"]["watts"] == pytest.approx(-6.8)
    found = summary["spectra"][0]["highest"]
    assert (found["ohm"], found["warnings"]) == (pytest.approx(0.06, rel=1e-3), ["made up"])
    assert summary["failures"][0]["error"] == "ZeroDivisionError: division by zero"
    with pytest.raises(InputError, match="scael"):
        bench.analyze(path, {"highest": {"scael": 2}})
