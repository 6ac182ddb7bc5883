import numpy as np
import pytest

from bench.errors import InputError
from bench.estimators import project_fade
from tests.estimators.fading import NASA_CELLS, correlated_noise, covers, end_of, nasa
from tests.support import needs_data

CYCLE = np.arange(1.0, 101)


def noise(deviation, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, CYCLE.size)


@pytest.mark.parametrize("exponent", [0.5, 1.0])
def test_a_clean_power_law_is_recovered_and_carried_forward(exponent):
    def law(cycle):
        return 2 - 0.4 * (cycle / 200) ** exponent

    found = project_fade(CYCLE, law(CYCLE))
    assert (found.model.initial_ah, found.model.exponent) == pytest.approx((2, exponent), rel=1e-4)
    assert found.projected_cycle == pytest.approx(end_of(law, 0.8 * law(1)), abs=1)
    assert found.interval[0] < found.projected_cycle < found.interval[1]
    assert (found.reliable, found.reached, found.warnings) == (True, False, ())
    assert found.curve.capacity_ah == pytest.approx(law(found.curve.cycle), abs=2e-3)


def test_the_interval_is_honest_under_correlated_residuals():
    def law(cycle):
        return 1 - 0.2 * cycle / 90

    random, cycle = np.random.default_rng(1), CYCLE[:40]
    covered = naive = 0
    for _ in range(10):
        capacity = law(cycle) + correlated_noise(random, 40, 0.005, 0.9)
        level = 0.8 * capacity[0]
        truth = end_of(law, level)
        covered += covers(project_fade(cycle, capacity).interval, truth)
        line, covariance = np.polyfit(cycle, capacity, 1, cov=True)
        naive += abs(np.polyval(line, truth) - level) < 2 * np.sqrt([truth, 1] @ covariance @ [truth, 1])
    assert covered >= 9
    assert naive <= 7  # so the case is a hard one


def test_the_interval_allows_for_a_law_that_is_not_ours():
    def law(cycle):
        return np.exp(-cycle / 900)

    found = project_fade(CYCLE, law(CYCLE) + noise(1e-5))
    assert covers(found.interval, end_of(law, found.end_of_life_ah))
    assert found.interval[1] - found.interval[0] < 60


def test_an_end_that_was_measured_is_not_projected():
    found = project_fade(CYCLE[::-1], 1.003 - 0.003 * CYCLE[::-1])
    assert (found.reached, found.projected_cycle, found.interval) == (True, 68, (68, 68))


def test_a_knee_is_found_and_the_projection_follows_it_with_a_warning():
    found = project_fade(CYCLE, 1 - 2e-4 * CYCLE - 3e-3 * np.maximum(CYCLE - 75, 0) + noise(3e-4))
    assert found.knee_cycle == pytest.approx(75, abs=2)
    assert found.projected_cycle == pytest.approx(133, abs=5)
    assert not found.reliable
    assert "knee" in found.warnings[0]


def test_recovery_in_jumps_is_reported():
    found = project_fade(CYCLE, 1 - 1e-3 * CYCLE + 0.02 * np.exp(-((CYCLE + 5) % 25) / 4) + noise(3e-4))
    assert not found.reliable
    assert any("recovers in jumps (4 so far)" in text for text in found.warnings)


@pytest.mark.parametrize("capacity", [np.ones(100), 1 + noise(1e-3), 1 + 1e-4 * CYCLE])
def test_no_fade_gives_no_projection(capacity):
    found = project_fade(CYCLE, capacity)
    assert (found.projected_cycle, found.reliable) == (None, False)
    assert "too little fade" in found.warnings[0]


def test_few_cycles_give_no_projection_or_an_unsafe_one():
    three, ten = (project_fade(CYCLE[:count], 1 - 1e-3 * CYCLE[:count]) for count in (3, 10))
    assert (three.projected_cycle, three.model, three.soh) == (None, None, pytest.approx(0.997 / 0.999))
    assert "too few" in three.warnings[0]
    assert (ten.projected_cycle, ten.reliable) == (pytest.approx(201, abs=1), False)
    assert "only 10 cycles" in ten.warnings[0]


def test_bad_histories():
    assert "left out" in project_fade([1, 2, 3], [1, np.nan, 0.99]).warnings[-1]
    for arguments, message in (
        (([1, 1], [1, 1]), "repeated"),
        (([1, 2], [1]), "equally long"),
        (([], []), "no cycle"),
    ):
        with pytest.raises(InputError, match=message):
            project_fade(*arguments)
    with pytest.raises(InputError, match=r"such as 0\.8"):
        project_fade([1], [1], end_of_life=80)


@needs_data
@pytest.mark.parametrize("cell", NASA_CELLS)
def test_the_nasa_cells_end_within_the_interval(cell):
    cycle, capacity = nasa(cell)
    seen = int(0.6 * cycle.size)
    found = project_fade(cycle[:seen], capacity[:seen])
    assert covers(found.interval, cycle[np.argmax(capacity <= 0.8 * capacity[0])])
    assert found.reached or not found.reliable
