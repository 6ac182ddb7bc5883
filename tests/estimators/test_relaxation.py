import numpy as np
import pytest

from bench.estimators import drt
from tests.estimators.spectra import SWEEP, noisy, spectrum


def two_arcs(exponent, ohms=1.0):
    values = [2e-7 * ohms, 0.01 * ohms, 0.02 * ohms, 1e-3, exponent, 0.03 * ohms, 0.3, exponent]
    names = ["L0", "R0", "Zarc1_0", "Zarc1_1", "Zarc1_2", "Zarc2_0", "Zarc2_1", "Zarc2_2"]
    return spectrum("L0-R0-Zarc1-Zarc2", dict(zip(names, values, strict=True)))


@pytest.mark.parametrize("exponent", [1, 0.8])
@pytest.mark.parametrize(("noise", "accuracy"), [(0, 0.04), (1e-3, 0.08), (1e-2, 0.2)])
@pytest.mark.parametrize("ohms", [1e-3, 1e6])
def test_two_time_constants_are_found(exponent, noise, accuracy, ohms):
    z = two_arcs(exponent, ohms)
    result = drt(SWEEP, noisy(z, noise * np.abs(z), np.random.default_rng(0)))
    assert [peak.tau for peak in result.peaks] == pytest.approx([1e-3, 0.3], rel=accuracy)
    assert [peak.resistance / ohms for peak in result.peaks] == pytest.approx([0.02, 0.03], rel=accuracy)
    assert (result.series_resistance / ohms, result.inductance / ohms) == pytest.approx(
        (0.01, 2e-7), rel=accuracy
    )


def test_the_distribution_of_a_depressed_arc_is_that_of_cole_and_cole():
    result = drt(SWEEP, spectrum("Zarc1", {"Zarc1_0": 2, "Zarc1_1": 0.01, "Zarc1_2": 0.7}))
    exact = (
        2
        / (2 * np.pi)
        * np.sin(0.3 * np.pi)
        / (np.cosh(0.7 * np.log(result.tau / 0.01)) - np.cos(0.3 * np.pi))
    )
    assert np.abs(result.gamma - exact).max() < 0.1 * exact.max()


def test_more_noise_is_smoothed_more_unless_the_strength_is_given():
    z, random = two_arcs(0.8), np.random.default_rng(0)
    quiet, loud = (drt(SWEEP, noisy(z, noise * np.abs(z), random)) for noise in (1e-3, 1e-2))
    assert loud.regularisation > 3 * quiet.regularisation
    assert drt(SWEEP, z, regularisation=1).gamma.max() < 0.7 * quiet.gamma.max()


def test_a_resistor_and_a_capacitor_have_no_peaks():
    result = drt(SWEEP, spectrum("R0-C1", {"R0": 1, "C1": 5}))
    assert result.peaks == ()
    assert result.capacitance == pytest.approx(5, rel=0.01)
