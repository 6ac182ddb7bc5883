"""How far a fit can be trusted: standard errors, and warnings."""

import math

import numpy as np

from bench.estimators.points import noise_of, relative_rms
from bench.spectrum import Complexes, Floats

UNDETERMINED = 0.5  # a relative standard error at which the 95 % interval reaches zero
SINGULAR = 1e-14
POOR_RMS = 0.02
POOR_SHARE = 0.06  # of the spectrum's own spread
NOISY_RMS = 0.1
STRAY = 7.0  # times the typical residual


def unit_errors(normal: Floats) -> Floats:
    """The square roots of the diagonal of the inverse of JᵀJ; infinite where it has no inverse."""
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


def stray_point_warnings(frequency: Floats, model: Complexes, measured: Complexes) -> list[str]:
    """One point that lies far from the fit, though its neighbours do not."""
    error = np.abs(model / measured - 1)
    worst = int(error.argmax())
    if error[worst] < POOR_RMS or len(error) < 10:
        return []
    nearby = np.sort(error[max(worst - 4, 0) : worst + 5])
    if error[worst] < STRAY * max(nearby[len(nearby) // 2], np.sort(error)[len(error) // 2]):
        return []
    return [f"The point at {frequency[worst]:.4g} Hz looks like an outlier. A robust fit would leave it out."]


def misfit_warnings(model: Complexes, measured: Complexes) -> list[str]:
    """Tell a circuit that does not follow the spectrum from a spectrum that is merely noisy."""
    rms, error = relative_rms(model, measured), model - measured
    systematic = rms > 1.6 * noise_of(error / np.abs(measured))
    varying = measured - measured.sum() / len(measured)
    missed, spread = (math.sqrt(np.vdot(part, part).real) for part in (error, varying))
    if systematic and (rms > POOR_RMS or (rms > 1e-6 and missed > POOR_SHARE * spread)):
        return [
            f"Poor fit: the circuit misses the spectrum by {rms:.2%} rms, in a pattern that is not noise, "
            "so the parameters are less certain than any standard error says. Try another circuit."
        ]
    if not rms <= NOISY_RMS:
        return [
            f"Poor fit: the points scatter about the circuit by {rms:.0%} rms. Check for noise or outliers."
        ]
    return []
