"""What a spectrum's shape proves.

For any passive cell the phase is close to π/2 times the slope of ln |Z| against ln f. Neither the sign
of Im Z nor the unit of the phase changes that slope, so it shows both.
"""

import math

import numpy as np

from bench.spectrum import Floats

_BANDS_A_DECADE = 3


def _phases(frequency: Floats, modulus: Floats, phase: Floats) -> tuple[Floats, Floats]:
    """The phase as given and as the modulus implies, in bands wide enough to quieten noise."""
    good = (modulus > 0) & (frequency > 0) & np.isfinite(phase)
    log_f, log_z = np.log(frequency[good]), np.log(modulus[good])
    _, band, counts = np.unique(
        np.floor(log_f / math.log(10) * _BANDS_A_DECADE + 0.01), return_inverse=True, return_counts=True
    )
    log_f, log_z, angle = (np.bincount(band, values) / counts for values in (log_f, log_z, phase[good]))
    return (angle[1:] + angle[:-1]) / 2, math.pi / 2 * np.diff(log_z) / np.diff(log_f)


def phase_ratio(frequency: Floats, modulus: Floats, phase: Floats) -> float:
    """The implied phase over the given one: near 1 if it is right, -1 if negated. NaN if it is unclear."""
    given, implied = _phases(frequency, modulus, phase)
    scale = math.sqrt((given @ given) * (implied @ implied))
    if len(given) < 3 or not scale or abs(given @ implied) < 0.6 * scale:
        return math.nan
    return float(given @ implied / (given @ given))


def phase_misfit(frequency: Floats, modulus: Floats, phase: Floats) -> float:
    """How far the phase, with the better of its two signs, is from the implied one: 0 to 1."""
    given, implied = _phases(frequency, modulus, phase)
    scale = np.linalg.norm(given) + np.linalg.norm(implied)
    if len(given) < 3 or not scale:
        return math.nan
    return float(min(np.linalg.norm(given - implied), np.linalg.norm(given + implied)) / scale)
