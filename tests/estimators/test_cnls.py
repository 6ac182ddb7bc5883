import numpy as np
import pytest
from scipy.optimize import least_squares

from bench.estimators import cramer_rao, fit
from bench.estimators.circuit import NAMED_CIRCUITS
from tests.estimators.spectra import (
    ABASPOUR,
    COIN,
    DENSE_SWEEP,
    ISLAM,
    RANDOM_CIRCUITS,
    SIHVO,
    SWEEP,
    TWO_ARCS,
    noisy,
    random_cell,
    spectrum,
    worst_error,
)

CELLS = {
    "randles": ISLAM,
    "randles-sei": ABASPOUR,
    "one-arc": SIHVO,
    "two-arc": TWO_ARCS,
    "crescentini-1": COIN,
    "crescentini-2": {name: v for name, v in TWO_ARCS.items() if "CPE3" not in name} | {"W3": 0.003},
}


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def measured(circuit, deviation, seed=0, frequency=SWEEP):
    return noisy(spectrum(circuit, CELLS[circuit], frequency), deviation, np.random.default_rng(seed))


@pytest.mark.parametrize("circuit", CELLS)
def test_auto_finds_each_named_circuit_and_its_values(circuit):
    result = fit(SWEEP, measured(circuit, 0))
    assert result.circuit == NAMED_CIRCUITS[circuit]
    assert worst_error(result.parameters, CELLS[circuit]) < 1e-8
    assert result.warnings == ()


@pytest.mark.parametrize("circuit", ["randles", "randles-sei", "one-arc"])
def test_auto_does_not_fit_the_noise(circuit):
    chosen = [fit(SWEEP, measured(circuit, CELLS[circuit]["R1"] / 200, seed)).circuit for seed in range(10)]
    assert chosen.count(NAMED_CIRCUITS[circuit]) >= 9


def test_auto_does_not_spend_an_undetermined_arc_on_a_trifle():
    band = np.geomspace(0.2, 3500, 50)
    z = measured("randles", 1e-5, 0, band) + spectrum("C9", {"C9": 5000}, band)  # the slope of the OCV
    assert fit(band, z).circuit == NAMED_CIRCUITS["randles"]


@pytest.mark.parametrize("circuit", RANDOM_CIRCUITS)
def test_random_cells_from_microohms_to_megaohms_need_no_guess(circuit):
    random = np.random.default_rng(3)
    for ohms in np.logspace(-6, 6, 7):
        z = spectrum(circuit, random_cell(circuit, random, ohms))
        measurement = noisy(z, 1e-3 * np.abs(z), random)
        assert fit(SWEEP, measurement, circuit).rms <= 1.02 * np.sqrt(
            np.mean(np.abs(z / measurement - 1) ** 2)
        )


@pytest.mark.parametrize("weighting", ["modulus", "unit", "uncertainty"])
def test_values_and_errors_agree_with_scipy(weighting):
    sigma = np.linspace(1e-5, 1e-4, len(SWEEP))
    z = measured("two-arc", 2 * sigma)
    scale = {"modulus": np.abs(z), "unit": 1e-3, "uncertainty": sigma}[weighting]
    truth = np.array(list(TWO_ARCS.values()))

    def residual(shares):
        return ((spectrum("two-arc", dict(zip(TWO_ARCS, shares * truth, strict=True))) - z) / scale).view(
            float
        )

    theirs = least_squares(residual, np.ones(10), xtol=1e-12, ftol=1e-12, gtol=1e-12)
    errors = np.sqrt(np.diag(np.linalg.inv(theirs.jac.T @ theirs.jac)) * 2 * theirs.cost / (2 * len(z) - 10))
    result = fit(SWEEP, z, "two-arc", weighting=weighting, uncertainty=sigma)
    np.testing.assert_allclose(list(result.parameters.values()), theirs.x * truth, rtol=1e-5)
    np.testing.assert_allclose(list(result.stderr.values()), errors * truth, rtol=1e-3)
    assert result.rms == pytest.approx(np.sqrt(np.mean(np.abs(result.predict(SWEEP) / z - 1) ** 2)))


def test_the_bound_on_abaspours_cell_is_as_computed_elsewhere():
    bound = cramer_rao(DENSE_SWEEP, "randles-sei", ABASPOUR, 1e-3)
    percent = {"L0": 0.90, "R0": 0.034, "R1": 1.21, "C1": 3.02, "R2": 0.44, "C2": 1.12, "W2": 0.27}
    assert {name: 100 * share for name, share in bound.relative.items()} == pytest.approx(percent, rel=0.02)


def test_the_bound_on_a_resistor_is_that_of_a_mean_and_two_have_none():
    assert cramer_rao(SWEEP, "R0", {"R0": 5}, 0.1).stderr["R0"] == pytest.approx(0.1 / np.sqrt(61))
    bound = cramer_rao(SWEEP, "R0-R1-C1", {"R0": 1, "R1": 2, "C1": 1}, 0.1)
    assert bound.stderr["R0"] == np.inf > bound.stderr["C1"]
    assert warned(bound, "R0, R1 undetermined")


def test_errors_reach_the_bound_and_intervals_cover():
    results = [
        fit(DENSE_SWEEP, measured("randles-sei", 1e-3, seed, DENSE_SWEEP), "randles-sei", weighting="unit")
        for seed in range(400)
    ]
    bound = cramer_rao(DENSE_SWEEP, "randles-sei", ABASPOUR, 1e-3).stderr
    for name, truth in ABASPOUR.items():
        errors = np.array([result.parameters[name] - truth for result in results])
        assert np.sqrt(np.mean(errors**2)) < 1.25 * bound[name]
        assert 0.92 <= np.mean(np.abs(errors) < [1.96 * result.stderr[name] for result in results]) <= 0.98
    assert not any(result.warnings for result in results)


@pytest.mark.parametrize(
    "frequency", [np.arange(1, 19501, 2) * 0.2, np.append(1e-15, np.geomspace(1, 3e3, 80))]
)
def test_uneven_frequencies_are_searched_as_well(frequency):
    result = fit(frequency, measured("two-arc", 0, frequency=frequency), "two-arc")
    assert worst_error(result.parameters, TWO_ARCS) < 1e-5


def test_the_same_points_in_any_order_give_the_same_fit():
    z = measured("two-arc", 1e-4)
    assert fit(SWEEP, z) == fit(list(SWEEP), list(z)) == fit(SWEEP[::-1], z[::-1])


def test_arcs_come_fastest_first_however_they_are_written():
    truth = {"R1": 1, "C1": 1e-4, "C2": 1e-2, "R2": 2, "R3": 3, "C3": 0.5}
    circuit = "p(R1,C1)-p(C2,R2)-p(R3,C3)"
    backwards = {"R1": 3, "C1": 0.5, "C2": 1e-2, "R2": 2, "R3": 1, "C3": 1e-4}
    for method in ("cnls", "local"):
        result = fit(SWEEP, spectrum(circuit, truth), circuit, method=method, start=backwards)
        assert result.parameters == pytest.approx(truth)


def test_a_fixed_value_keeps_its_arc_in_place():
    result = fit(SWEEP, measured("two-arc", 0), "two-arc", fixed={"R1": 0.011, "CPE3_1": 0.55})
    assert (result.parameters["R1"], result.stderr["R1"]) == (0.011, 0)
    assert result.parameters["R2"] == pytest.approx(0.007)


def test_zero_can_be_fixed_and_so_can_everything():
    z = spectrum("randles", ISLAM | {"L0": 0})
    assert fit(SWEEP, z, "randles", fixed={"L0": 0}).parameters == pytest.approx(
        ISLAM | {"L0": 0}, rel=1e-9, abs=0
    )
    assert fit(SWEEP, z, "randles", fixed=ISLAM).parameters == ISLAM


@pytest.mark.parametrize(
    ("bounds", "ends_at"), [((0.24, None), 0.24), ((-np.inf, 0.2), 0.2), ((1e20, np.inf), 1e20)]
)
def test_a_bound_holds_and_is_reported(bounds, ends_at):
    result = fit(SWEEP, measured("randles", 0), "randles", bounds={"R0": bounds})
    assert result.parameters["R0"] == pytest.approx(ends_at)
    assert warned(result, "At a bound") and warned(result, "R0 =")


def test_an_element_that_is_not_there_is_reported():
    assert warned(fit(SWEEP, measured("crescentini-1", 0), "one-arc"), "(no effect)")
    assert warned(fit(SWEEP, measured("one-arc", 1e-5), "two-arc"), "undetermined")
    assert warned(fit(SWEEP, measured("randles", 0), "L0-R0-p(R1-W1,CPE1)"), "At a bound: CPE1_1 = 1")


def test_parameters_that_act_alike_have_no_standard_error():
    result = fit(SWEEP, measured("randles", 1e-4), "L0-R0-R9-p(R1-W1,C1)")
    assert result.stderr["R0"] == result.stderr["R9"] == np.inf > result.stderr["R1"]
    assert warned(result, "R0, R9 undetermined")


def test_a_wrong_circuit_and_pure_noise_are_poor_fits():
    assert warned(fit(SWEEP, measured("two-arc", 0), "R0-p(R1,C1)"), "pattern that is not noise")
    assert warned(fit(SWEEP, measured("randles", 1.0)), "Poor fit")


@pytest.mark.parametrize("circuit", ["two-arc", None])
def test_a_robust_fit_leaves_outliers_out(circuit):
    z = measured("two-arc", 2e-5)
    z[[0, 20, 21, 45]] *= [3, 0.01, 1.2, -50]
    result = fit(SWEEP, z, circuit, robust=True)
    assert worst_error(result.parameters, TWO_ARCS) < 0.05
    assert warned(result, "Left out 4 of 61 points as outliers, at 0.3162, 79.43, 100, 1e+04 Hz")


@pytest.mark.parametrize("deviation", [0, 1e-4])
def test_a_robust_fit_of_clean_points_is_the_plain_fit(deviation):
    z = measured("randles-sei", deviation)
    plain, robust = (fit(SWEEP, z, "randles-sei", robust=robust) for robust in (False, True))
    assert robust.parameters == pytest.approx(plain.parameters, rel=1e-5)
    assert robust.warnings == ()


def test_a_plain_fit_points_out_an_outlier():
    z = measured("two-arc", 2e-5)
    z[20] *= 1.1
    assert warned(fit(SWEEP, z, "two-arc"), "100 Hz looks like an outlier")


def test_a_bad_start_misleads_local_but_not_cnls():
    z, start = measured("one-arc", 0), SIHVO | {"R1": 1e-12, "CPE1_0": 1e-9}
    assert fit(SWEEP, z, "one-arc", method="local", start=start).rms > 1e-3
    assert fit(SWEEP, z, "one-arc", start=start).rms < 1e-9
    assert fit(SWEEP, z, "one-arc", start={"R0": 100}).rms < 1e-9


def test_the_previous_fit_decides_between_equal_minima():
    z = spectrum("R0-C1", {"R0": 3, "C1": 1})
    for share in (1, 2):
        previous = fit(SWEEP, z, "R0-R1-C1", fixed={"R0": share})
        assert fit(SWEEP, z, "R0-R1-C1", start=previous).parameters["R0"] == pytest.approx(share)
    assert fit(SWEEP, z, "R0-C1", start=previous).parameters["R0"] == pytest.approx(3)


def test_the_time_limit_ends_a_huge_fit_with_a_warning():
    circuit = "-".join(f"p(R{i},CPE{i})" for i in range(25))
    result = fit(DENSE_SWEEP, measured("two-arc", 1e-4, 0, DENSE_SWEEP), circuit, time_limit=1e-3)
    assert warned(result, "time limit")
    assert np.isfinite(result.rms)
