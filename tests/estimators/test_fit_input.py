from contextlib import suppress
from functools import partial

import numpy as np
import pytest

from bench.errors import InputError
from bench.estimators import MissingFeature, cramer_rao, drt, fit, kramers_kronig
from tests.estimators.spectra import ABASPOUR, COIN, RANDOM_CIRCUITS, SWEEP, noisy, random_cell, spectrum

pytestmark = pytest.mark.filterwarnings("error")

Z = spectrum("randles-sei", ABASPOUR)
ESTIMATORS = {"kk": kramers_kronig, "drt": drt, "robust": partial(fit, circuit="one-arc", robust=True)} | {
    method: partial(fit, method=method) for method in ("cnls", "peaks", "arcs", "geometric", "crescentini")
}
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)


def told(estimator, frequency, impedance):
    try:
        return " ".join(estimator(frequency, impedance).warnings)
    except MissingFeature as missing:
        return str(missing)


@every_estimator
def test_flawed_points_are_reported(estimator):
    holed, shuffled = Z.copy(), np.random.default_rng(0).permutation(len(Z))
    holed[[3, 9, 30, 41]] = np.nan, np.inf, 0, 9.9e37
    assert "Left out 5 of 61 points" in told(estimator, [0, *SWEEP[1:]], holed)
    assert "unsorted" in told(estimator, SWEEP[shuffled], Z[shuffled])
    assert "repeated" in told(estimator, SWEEP.repeat(2), Z.repeat(2))
    assert "flipped" in told(estimator, SWEEP, Z.conj())
    assert "modulus" in told(estimator, SWEEP, np.abs(Z))


@every_estimator
@pytest.mark.parametrize(
    ("frequency", "impedance", "message"),
    [
        ([], [], "Too few points"),
        (SWEEP[:3], Z[:3], "Too few points.* has 3"),
        (np.ones(61), Z, "Too few points.* has 1"),
        (SWEEP, Z * np.nan, "Too few points.*NaN"),
        (SWEEP, Z[1:], "61 frequencies but 60 impedances"),
        (Z, SWEEP, "right order"),
        (SWEEP, np.column_stack([Z.real, Z.imag]), "shape"),
        (["1 Hz"], [1], "list of numbers"),
    ],
)
def test_unusable_arrays_are_refused(estimator, frequency, impedance, message):
    with pytest.raises(InputError, match=message):
        estimator(frequency, impedance)


@every_estimator
def test_nonsense_gives_a_result_or_a_reason(estimator):
    random, results = np.random.default_rng(4), [estimator(SWEEP, Z)]
    for count in (8, 9, 25, 200):
        for frequency in (
            np.logspace(-17, 17, count),
            np.linspace(1, 1e4, count),
            1 + 1e-9 * np.arange(count),
        ):
            for z in (noisy(np.zeros(count), 1e3, random), np.full(count, 1 + 0j), -1 - 1j / frequency):
                with suppress(MissingFeature):
                    results.append(estimator(frequency, z))
    assert all(np.isfinite(result.rms) for result in results)


def test_holes_do_not_change_the_answer():
    masked = np.ma.masked_array(np.where(SWEEP > 5e3, 1, Z), SWEEP > 5e3)
    assert fit(SWEEP[:, None], masked, "randles-sei").parameters == pytest.approx(ABASPOUR)


@pytest.mark.parametrize("circuit", RANDOM_CIRCUITS)
def test_a_flipped_sign_is_seen_on_any_cell(circuit):
    z = spectrum(circuit, random_cell(circuit, np.random.default_rng(5)))
    assert "flipped" in told(kramers_kronig, SWEEP, z.conj())
    assert "flipped" not in told(kramers_kronig, SWEEP, z)


def test_a_real_inductance_is_not_taken_for_a_flipped_sign():
    high = np.logspace(3.5, 5, 20)
    cases = [
        (SWEEP, spectrum("R0-L0", {"R0": 1, "L0": 1e-3})),
        (SWEEP, spectrum("R0-p(R1,L1)", {"R0": 1, "R1": 1, "L1": 1})),
        (high, spectrum("one-arc", COIN | {"L0": 2e-6}, high)),
    ]
    assert not any("flipped" in told(kramers_kronig, *case) for case in cases)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "simplex"}, "no method 'simplex'. Choose from cnls"),
        ({"weighting": "proportional"}, "no weighting"),
        ({"weighting": "uncertainty"}, "positive uncertainty at every point"),
        ({"weighting": "uncertainty", "uncertainty": 0}, "positive uncertainty at every point"),
        ({"uncertainty": [1, 2]}, "has 2 values"),
        ({"time_limit": 0}, "must be positive"),
        ({"time_limit": "soon"}, "must be a number"),
        ({"circuit": "auto", "fixed": {"R0": 1}}, "needs a circuit"),
        ({"fixed": {"R7": 1}}, "no parameter R7"),
        ({"fixed": {"R0": -1}}, "not negative"),
        ({"fixed": {"R0": np.nan}}, "must be a number"),
        ({"fixed": {"CPE1_1": 2}}, "between 0 and 1"),
        ({"fixed": {"R0": 2}, "bounds": {"R0": (0, 1)}}, "outside its bounds"),
        ({"bounds": {"R0": (2, 1)}}, "leave it no value"),
        ({"bounds": {"R0": 2}}, "two numbers"),
        ({"bounds": ([0], [1])}, "by the parameters' names"),
        ({"start": [1, 2]}, "by the parameters' names"),
        ({"method": "local", "start": {"L0": 1e-7}}, "needs a start value for R0"),
        ({"method": "peaks"}, "fits only randles-sei"),
        ({"method": "geometric", "robust": True}, "takes no robust"),
        ({"method": "geometric", "weighting": "unit"}, "weights no points"),
    ],
)
def test_a_wrong_option_is_refused_with_the_cure(options, message):
    with pytest.raises(InputError, match=message):
        fit(SWEEP, Z, **{"circuit": "one-arc"} | options)


def test_the_checks_refuse_wrong_settings():
    with pytest.raises(InputError, match="tolerance"):
        kramers_kronig(SWEEP, Z, tolerance=5)
    with pytest.raises(InputError, match="regularisation"):
        drt(SWEEP, Z, regularisation=-1)
    with pytest.raises(InputError, match="noise level"):
        cramer_rao(SWEEP, "randles-sei", ABASPOUR, 0)
    with pytest.raises(InputError, match="needs a value for C1"):
        cramer_rao(SWEEP, "R0-C1", {"R0": 1}, 1)
