import numpy as np
import pytest

from bench.analysis.after import after_cycle, after_run
from bench.analysis.summary import analyze_run
from tests.analysis.made_runs import Script


@pytest.fixture
def summary_of(tmp_path):
    return lambda script: analyze_run(script.write(tmp_path / "run.h5"))


def partial_cycles(summary):
    return {cycle["cycle"]: cycle["warnings"][-1] for cycle in summary["cycles"] if cycle["partial"]}


def test_efficiency_and_resistance_of_one_cycle(tmp_path):
    (result,) = after_cycle(Script(soc=0).cycles([2, 1.9]).write(tmp_path / "run.h5"), 2)
    found = result.values
    assert (found["charge_ah"], found["discharge_ah"], found["coulombic_efficiency"]) == pytest.approx(
        (1.9, 1.9, 1)
    )
    assert (found["energy_efficiency"], found["resistance"]) == pytest.approx((3.4 / 3.6, 0.05))


def test_fade_is_projected_at_the_end_of_a_run(tmp_path):
    run = Script(soc=0, samples=5).cycles(2 - 0.009 * np.arange(25)).write(tmp_path / "run.h5")
    (aging,) = after_run(run)
    assert (aging.estimator, aging.values["projected_cycle"], aging.values["reliable"]) == ("aging", 46, True)
    assert analyze_run(run, {"aging": {"end_of_life": 0.95}})["aging"]["projected_cycle"] == 13


def test_steps_outside_the_loop_are_not_cycles(summary_of):
    script = Script().flow(2, 0).cycles([2, 2])
    script.cycle = 0
    assert [cycle["cycle"] for cycle in summary_of(script.cycles([2, 2], numbered=False))["cycles"]] == [1, 2]


@pytest.mark.parametrize("start", [0, 0.5])
def test_a_run_that_plainly_alternates_shows_its_cycles(summary_of, start):
    script = Script(soc=start).flow(2, 0) if start else Script(soc=0)
    summary = summary_of(script.cycles([2, 1.98, 1.96], numbered=False))
    assert [cycle["soh"] for cycle in summary["cycles"]] == pytest.approx([1, 0.99, 0.98])


def test_pulses_on_the_way_down_are_not_cycles(summary_of):
    script = Script()
    for soc in np.linspace(0.9, 0.1, 9):
        script.flow(2, soc - 0.01).rest().flow(2, soc)
    summary = summary_of(script)
    assert (summary["cycles"], summary["aging"]) == ([], None)


def test_surveys_by_state_of_charge_are_not_cycles(summary_of):
    script = Script(soc=0.1)
    for _ in range(3):
        script.flow(2, 1)
        for soc in (0.7, 0.4, 0.1):
            script.flow(2, soc, end_reason="charge").rest()
    summary = summary_of(script)
    assert summary["cycles"] == summary["failures"] == []


def test_a_first_charge_from_part_full_has_no_efficiency_but_its_discharge_counts(summary_of):
    first = summary_of(Script(soc=0.02).cycles([2, 2]))["cycles"][0]
    assert (first["coulombic_efficiency"], first["partial"], first["soh"]) == (None, False, 1)


def test_a_first_discharge_from_part_full_is_not_the_reference(summary_of):
    script = Script(soc=0.6)
    for script.cycle in (1, 2, 3):
        script.flow(2, 0).flow(2, 1)
    summary = summary_of(script)
    assert "part of the way" in partial_cycles(summary)[1]
    assert summary["aging"]["first_ah"] == pytest.approx(2)


ODD_CYCLES = {
    "interrupted": lambda script: script.flow(2, 1).flow(2, 0.5).gap().flow(2, 0).join(2),
    "did not reach its end": lambda script: script.flow(2, 1).flow(2, 0, end_reason="tripped"),
    "another voltage": lambda script: script.flow(2, 1).flow(2, 0.3),
    "another current": lambda script: script.flow(2, 1).flow(1, -0.05),
    "no discharge": lambda script: script.flow(2, 0.5),
    "stands apart": lambda script: script.flow(2, 0.7).flow(2, 0),
}


@pytest.mark.parametrize("why", ODD_CYCLES)
def test_an_odd_cycle_is_marked_and_kept_out_of_the_fade(summary_of, why):
    script = Script(soc=0, samples=5).cycles([2, 2])
    script.cycle += 1
    summary = summary_of(ODD_CYCLES[why](script).cycles([2, 2]))
    assert list(partial_cycles(summary)) == [3]
    assert why in partial_cycles(summary)[3]
    assert (summary["aging"]["cycles"], summary["aging"]["reached"]) == (4, False)


def test_a_pause_during_a_rest_or_an_ocv_check_up_spoils_nothing(summary_of):
    script = Script(soc=0).cycles([2, 2]).gap().rest().flow(0.1, 1).flow(0.1, 0).join(2, kind="ocv")
    summary = summary_of(script.cycles([2]))
    assert [cycle["soh"] for cycle in summary["cycles"]] == pytest.approx([1, 1, 1])


def test_a_sudden_death_is_not_taken_for_a_partial_cycle(summary_of):
    aging = summary_of(Script(soc=0, samples=5).cycles([2, 2, 2, 2, 1.2]))["aging"]
    assert (aging["reached"], aging["projected_cycle"]) == (True, 5)


def test_cycles_of_a_set_charge_give_no_state_of_health(summary_of):
    script = Script()
    for script.cycle in (1, 2, 3):
        script.flow(2, 0.5, end_reason="charge").flow(2, 1)
    summary = summary_of(script)
    assert [cycle["soh"] for cycle in summary["cycles"]] == [None] * 3
    assert summary["aging"] is None
    assert "do not measure capacity" in summary["failures"][0]["error"]


def test_a_rate_test_is_not_taken_for_fade(summary_of):
    script = Script(soc=0, samples=5)
    for amperes, capacity in ((0.5, 2), (1, 1.9), (2, 1.8), (4, 1.5), (8, 1.1)):
        script.cycles([capacity] * 2, amperes=amperes).ohms /= 2  # the same cut-off at each rate
    aging = summary_of(script)["aging"]
    assert (aging["cycles"], aging["projected_cycle"]) == (2, None)


def test_a_cycle_that_holds_several_says_so(summary_of):
    first, second = summary_of(Script(soc=0).cycles([2]).cycles([2], numbered=False).cycles([2]))["cycles"]
    assert "holds 2 discharges" in first["warnings"][0]
    assert not second["warnings"]


def test_the_second_of_two_cycles_cut_short_is_no_end_of_life(summary_of):
    script = Script(soc=0).cycles([2])
    script.cycle = 2
    summary = summary_of(script.flow(2, 1).rest().flow(2, 0.6))
    assert list(partial_cycles(summary)) == [2]
    assert summary["aging"]["projected_cycle"] is None
