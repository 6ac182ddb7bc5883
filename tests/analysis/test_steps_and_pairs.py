import numpy as np
import pytest

from bench.analysis import samples
from bench.analysis.after import after_run, after_step
from bench.analysis.summary import analyze_run
from tests.analysis.made_runs import Script, arc_spectrum, asking


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def test_a_discharge_gives_its_capacity_energy_and_resistance(path):
    run = Script(samples=361).rest().flow(2, 0).write(path)
    capacity, resistance = (result.values for result in after_step(run, 1))
    assert (capacity["discharge_ah"], capacity["discharge_wh"]) == pytest.approx((2, 2 * 3.4))
    assert capacity["mean_voltage"] == pytest.approx(3.4)
    assert (resistance["first_ohm"], resistance["ohm"]) == pytest.approx((0.05, 0.05 + 10 / 3600 / 2))


def test_resistance_is_timed_from_the_start_of_the_current(path):
    script = Script(samples=3601).rest()
    script.time += 0.9
    _, resistance = (result.values for result in after_step(script.flow(2, 0).write(path), 1))
    assert (resistance["first_seconds"], resistance["seconds"]) == pytest.approx((0, 10))
    assert resistance["ohm"] == pytest.approx(0.05 + 10 / 3600 / 2)


def test_a_step_with_no_count_of_its_own_is_counted_in_pieces_and_not_across_a_gap(path, monkeypatch):
    monkeypatch.setattr(samples, "_PIECE", 16)
    script = Script().flow(2, 0.5).gap().flow(2, 0).join(2)
    script.steps = [type(step)(**{**vars(step), "discharge_ah": 0.0}) for step in script.steps]
    (result,) = after_step(script.write(path), 0)
    assert result.values["discharge_ah"] == pytest.approx(2)
    assert "interrupted" in result.warnings[0]


def test_no_resistance_is_made_up(path):
    run = Script().flow(2, 0.9).flow(2, 0.8).rest().rest().gap().flow(2, 0.7).write(path)
    assert [step["step"] for step in analyze_run(run)["steps"] if "resistance" in step] == [2]


def test_an_estimator_that_fails_does_not_stop_the_next(path):
    run = Script().flow(2, 0, settings=asking(("gone", {}), ("capacity", {}))).write(path)
    failed, done = after_step(run, 0)
    assert "unknown estimator 'gone'" in failed.error
    assert done.values["discharge_ah"] == pytest.approx(2)


def assert_true_curve(test):
    assert (test["charge_ah"], test["discharge_ah"]) == pytest.approx((2, 2), rel=0.003)
    assert test["voltage"] == pytest.approx(3 + np.array(test["soc"]), abs=0.003)
    assert test["r0h"] == pytest.approx(0.05, rel=0.2)


def test_an_ocv_step_is_read_past_its_top_up_even_when_thinned(path, monkeypatch):
    monkeypatch.setattr(samples, "_PIECE", 1000)
    monkeypatch.setattr(samples, "_MOST_IN_A_TRACE", 2000)
    run = (
        Script(soc=0.2, samples=3000)
        .flow(0.1, 1)
        .flow(0.1, 0)
        .rest()
        .flow(0.1, 1)
        .join(4, kind="ocv")
        .write(path)
    )
    (result,) = after_step(run, 0)
    assert_true_curve(result.values)


def test_an_ocv_step_that_was_stopped_gives_a_reason(path):
    run = Script(soc=0.2).flow(0.1, 1).flow(0.1, 0.2).join(2, kind="ocv", end_reason="stopped").write(path)
    summary = analyze_run(run)
    assert summary["ocv"] == []
    assert "did not reach its end" in summary["failures"][0]["error"]


SLOW_PAIRS = {
    "discharge first": lambda: Script().flow(0.1, 0).rest().flow(0.1, 1),
    "charge first": lambda: Script(soc=0).flow(0.1, 1).flow(0.1, 0),
    "two files": lambda: Script().flow(0.1, 0).gap().rest().flow(0.1, 1),
    "a tail": lambda: Script().flow(0.1, 0).flow(0.1, 0.995).hold(0.1, 1000, 360),
    "several steps": lambda: Script().flow(0.1, 0.5).rest().flow(0.1, 0).flow(0.1, 1),
    "after a slow top-up": lambda: Script(soc=0.2).flow(0.1, 1).flow(0.1, 0).flow(0.1, 1),
    "among 1C cycles": lambda: Script(soc=0).cycles([2, 2]).flow(0.1, 1).flow(0.1, 0).cycles([2]),
}


@pytest.mark.parametrize("name", SLOW_PAIRS)
def test_a_slow_pair_is_found_among_plain_steps(path, name):
    run = SLOW_PAIRS[name]().write(path)
    (test,) = analyze_run(run)["ocv"]
    assert_true_curve(test)
    assert [result.step for result in after_run(run) if result.estimator == "ocv"] == [test["step"]]


def gitt():
    script = Script()
    for soc in np.r_[np.linspace(0.9, 0, 10), np.linspace(0.1, 1, 10)]:
        script.flow(2, soc).rest(7200)
    return script


def floated():
    script = Script(samples=2001)
    for _ in range(2):
        script.flow(2, 0.02).hold(-2, 40000, 72).flow(2, 0.98).hold(2, 40000, 72)
    return script


@pytest.mark.parametrize(
    "script",
    [
        lambda: Script(soc=0).cycles([2] * 3),
        gitt,
        floated,
        lambda: Script(soc=0.5).flow(0.01, 0.4).flow(0.01, 0.5),
    ],
)
def test_cycles_pulses_floats_and_small_windows_are_no_ocv_tests(path, script):
    summary = analyze_run(script().write(path))
    assert summary["ocv"] == summary["failures"] == []


def test_a_faster_pair_is_taken_when_asked_for(path):
    run = Script().flow(0.4, 0).flow(0.4, 1).write(path)
    assert analyze_run(run)["ocv"] == []
    (test,) = analyze_run(run, {"ocv": {"min_duration": 4 * 3600}})["ocv"]
    assert "too fast" in test["warnings"][0]


def test_one_branch_alone_gives_a_reason(path):
    summary = analyze_run(Script().flow(0.1, 0).flow(2, 1).write(path))
    assert summary["ocv"] == []
    assert "no slow charge" in summary["failures"][0]["error"]


@pytest.mark.parametrize(("series_ohms", "warned"), [(0.05, False), (0.02, True)])
def test_the_slow_tests_resistance_is_held_against_the_fullest_spectrum(path, series_ohms, warned):
    script = Script().flow(0.1, 0).flow(0.1, 1)
    script.spectra = [arc_spectrum(0.09, soc=0.2), arc_spectrum(series_ohms, soc=1.0)]
    (found,) = analyze_run(script.write(path), {"fit": {"circuit": "R0-p(R1,C1)"}})["resistances"]
    assert (found["r0"], found["r0h"], found["eis"]) == pytest.approx((0.05, 0.05, series_ohms), rel=1e-3)
    assert bool(found["warnings"]) == warned


def test_slow_cycling_stores_only_some_of_its_curves(path, monkeypatch):
    monkeypatch.setattr("bench.analysis.summary._MOST_PAIRS_UNASKED", 3)
    run = Script(soc=0).cycles([2] * 5, amperes=0.1).write(path)
    assert [result.cycle for result in after_run(run) if result.estimator == "ocv"] == [1, 3, 5]
    assert len(analyze_run(run)["ocv"]) == 5


def test_slow_pulses_gain_no_charge_from_the_time_between_samples(path):
    script = Script()
    for soc in (0.75, 0.5, 0.25, 0, 0.25, 0.5, 0.75, 1):
        script.rest().time += 900
        script.flow(0.1, soc)
    (test,) = analyze_run(script.write(path))["ocv"]
    assert (test["charge_ah"], test["discharge_ah"]) == pytest.approx((2, 2))
