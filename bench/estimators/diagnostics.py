"""How far a fit can be trusted: standard errors, and warnings."""

import math
from contextlib import suppress
from statistics import median

import numpy as np

from bench.estimators.points import noise_of, square_sum
from bench.spectrum import Complexes, Floats

UNDETERMINED = 0.5  # a relative standard error at which the 95 % interval reaches zero
WELL_POSED = 1e10  # the most by which other parameters may inflate a variance for a plain inverse to serve
SINGULAR = 1e-14
POOR_RMS = 0.02
POOR_SHARE = 0.06  # of the spectrum's own spread
SYSTEMATIC = 1.6  # the rms of a misfit, over that of its random part
NOISY_RMS = 0.1
STRAY = 7.0  # times the typical residual


def unit_errors(normal: Floats) -> Floats:
    """The square roots of the diagonal of the inverse of JᵀJ; infinite where it has no inverse."""
    with suppress(np.linalg.LinAlgError):
        variance = np.linalg.inv(normal).diagonal()
        if all(
            0 < v * n < WELL_POSED for v, n in zip(variance.tolist(), normal.diagonal().tolist(), strict=True)
        ):
            return np.sqrt(variance)
    if not normal.size or not np.isfinite(normal).all():
        return np.full(len(normal), np.inf)
    scale = np.sqrt(normal.diagonal() + 1e-300)
    strength, directions = np.linalg.eigh(normal / scale / scale[:, None])
    shares, flat = directions**2, strength < SINGULAR * len(normal)
    errors = np.sqrt(shares @ (1 / np.where(flat, np.inf, strength))) / scale
    errors[shares @ flat > 1e-8] = np.inf
    return errors


def undetermined_warnings(names: list[str]) -> list[str]:
    if not names:
        return []
    return [
        f"The spectrum leaves {', '.join(names)} undetermined (standard error over {UNDETERMINED:.0%} of the "
        "value). Use a simpler circuit, fix a parameter, or measure a wider band."
    ]


def misfit_warnings(frequency: Floats, model: Complexes, measured: Complexes) -> list[str]:
    """Tell a circuit that does not follow the spectrum from a spectrum that is merely noisy."""
    error = model - measured
    relative = error / measured
    rms = math.sqrt(square_sum(relative) / len(error))
    warnings = _stray_point_warnings(frequency, np.abs(relative).tolist())
    spread = square_sum(measured) - abs(sum(measured.tolist())) ** 2 / len(error)
    large = rms > POOR_RMS or (rms > 1e-6 and square_sum(error) > POOR_SHARE**2 * spread)
    if large and rms > SYSTEMATIC * noise_of(relative):
        warnings.append(
            f"Poor fit: the circuit misses the spectrum by {rms:.2%} rms, in a pattern that is not noise, "
            "so the parameters are less certain than any standard error says. Try another circuit."
        )
    elif not rms <= NOISY_RMS:
        warnings.append(f"Poor fit: the points scatter about the circuit by {rms:.0%} rms. Check for noise.")
    return warnings


def _stray_point_warnings(frequency: Floats, errors: list[float]) -> list[str]:
    """One point that lies far from the fit, though its neighbours do not."""
    most = max(errors)
    if not most > POOR_RMS or len(errors) < 10:
        return []
    worst = errors.index(most)
    if most < STRAY * median(errors[max(worst - 4, 0) : worst + 5]) or most < STRAY * median(errors):
        return []
    return [f"The point at {frequency[worst]:.4g} Hz looks like an outlier. A robust fit would leave it out."]
