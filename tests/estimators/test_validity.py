import numpy as np
import pytest

from bench.estimators import kramers_kronig
from tests.estimators.spectra import RANDOM_CIRCUITS, SWEEP, TWO_ARCS, noisy, random_cell, spectrum

Z = spectrum("two-arc", TWO_ARCS)
ELAPSED = np.cumsum(1 / SWEEP) / np.sum(1 / SWEEP)  # the share of the sweep's time, at one period a point


@pytest.mark.parametrize("circuit", RANDOM_CIRCUITS)
def test_any_circuit_passes_with_or_without_noise(circuit):
    random = np.random.default_rng(0)
    z = spectrum(circuit, random_cell(circuit, random))
    assert kramers_kronig(SWEEP, z).max_residual < 1e-3
    for deviation in (0, 0.01 * np.abs(z), 0.01 * np.abs(z).min()):
        result = kramers_kronig(SWEEP, noisy(z, deviation, random))
        assert (result.valid, result.verdict, result.warnings) == (True, "valid", ())


@pytest.mark.parametrize("progress", [ELAPSED, np.linspace(0, 1, len(SWEEP))])
def test_a_drifting_cell_fails(progress):
    drifting = [
        spectrum("two-arc", TWO_ARCS | {"R2": TWO_ARCS["R2"] * (1 + 0.5 * share)}, f)
        for f, share in zip(SWEEP, progress, strict=True)
    ]
    for z in (drifting, Z * (1 + 0.1 * progress)):
        result = kramers_kronig(SWEEP, noisy(np.array(z), 1e-5, np.random.default_rng(0)))
        assert (result.valid, result.verdict) == (False, "invalid")
        assert kramers_kronig(SWEEP, z, tolerance=0.1).valid


def test_a_faulty_point_shows_in_its_residual_and_is_named():
    z = Z + 0.05j * np.abs(Z) * (np.arange(len(Z)) == 20)
    result = kramers_kronig(SWEEP, z)
    assert result.frequency[result.residual_imag.argmax()] == pytest.approx(100)
    assert "most at 100 Hz" in result.warnings[0]
    assert kramers_kronig(SWEEP, z, uncertainty=0.015 * np.abs(Z)).valid


def test_the_noise_is_measured_and_too_much_is_inconclusive():
    random = np.random.default_rng(1)
    assert kramers_kronig(SWEEP, noisy(Z, 0.003 * np.abs(Z), random)).noise == pytest.approx(0.003, rel=0.4)
    result = kramers_kronig(SWEEP, noisy(Z, 0.1 * np.abs(Z), random))
    assert (result.valid, result.verdict) == (False, "inconclusive")


def test_a_flipped_sign_fails():
    assert not kramers_kronig(SWEEP, Z.conj()).valid


def test_a_sparse_sweep_passes_with_a_caution():
    result = kramers_kronig(SWEEP[::4], Z[::4])
    assert result.valid
    assert "only gross faults" in result.warnings[0]
