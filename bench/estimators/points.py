"""The checks that every estimator of a spectrum makes on its arrays."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from bench.errors import InputError
from bench.spectrum import Complexes, Floats

# Far outside any measurement; instruments mark an overflow with such numbers as 9.9e37.
SMALLEST, LARGEST = 1e-18, 1e18

FLIPPED_SIGN = (
    "The sign of Im Z looks flipped: the spectrum is inductive at low frequencies. Im Z must be negative "
    "where the cell is capacitive, so negate it if it is −Im Z."
)


@dataclass(frozen=True, eq=False)
class Points:
    """The usable points of a spectrum, by rising frequency."""

    frequency: Floats
    impedance: Complexes
    uncertainty: Floats | None
    distinct: int  # how many different frequencies
    warnings: tuple[str, ...]

    def require(self, count: int, purpose: str) -> None:
        if self.distinct < count:
            raise InputError(
                " ".join(
                    [
                        f"Too few points: {purpose} needs at least {count} different frequencies, "
                        f"and the spectrum has {self.distinct}.",
                        *self.warnings,
                    ]
                )
            )


def usable_points(frequency: ArrayLike, impedance: ArrayLike, uncertainty: ArrayLike | None = None) -> Points:
    f, z = as_vector(frequency, "frequency", float), as_vector(impedance, "impedance", complex)
    if len(f) != len(z):
        raise InputError(f"There are {len(f)} frequencies but {len(z)} impedances. Give one of each a point.")
    sigma = None if uncertainty is None else one_for_each(uncertainty, "uncertainty", len(f))
    warnings = []
    kept, count = _usable(f, z), len(f)
    if kept is not None:
        f, z, sigma = f[kept], z[kept], None if sigma is None else sigma[kept]
        warnings.append(
            f"Left out {count - len(f)} of {count} points, where the frequency is not positive "
            "or a value is NaN, infinite, zero or an overflow."
        )
    given = f.tolist()
    rising = sorted(given)
    order: slice | NDArray[np.intp] = slice(None, None, 1 if given == rising else -1)
    if given != rising and given[::-1] != rising:
        order = f.argsort(kind="stable")
        warnings.append(
            "The frequencies were unsorted. They are taken as one sweep; split them if they are several."
        )
    f, z = f[order].copy(), z[order].copy()
    if repeats := len(f) - len(set(given)):
        warnings.append(f"{repeats} of {len(f)} points are at a repeated frequency. All are used.")
    if len(f) and not any(z.imag.tolist()):
        warnings.append("Im Z is zero throughout. Give the impedance as complex numbers, not its modulus.")
    if _looks_flipped(z):
        warnings.append(FLIPPED_SIGN)
    return Points(f, z, None if sigma is None else sigma[order], len(f) - repeats, tuple(warnings))


def _usable(f: Floats, z: Complexes) -> NDArray[np.bool_] | None:
    """Which points to keep; None for all."""
    size = np.abs(z)
    numbers = f.tolist() + size.tolist()  # for a usual spectrum, lists are quicker than arrays
    if min(numbers, default=1) > SMALLEST and sum(numbers) < LARGEST:
        return None
    kept = (f > SMALLEST) & (f < LARGEST) & (size > SMALLEST) & (size < LARGEST)
    return None if kept.all() else kept


def as_vector(values: ArrayLike, name: str, kind: type) -> NDArray:
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype == kind:
        return values
    try:
        if kind is float and np.iscomplexobj(values):
            raise TypeError("it is complex; are the arguments in the right order?")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(kind), np.nan)
        vector: NDArray = np.asarray(values, dtype=kind)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The {name} must be a list of numbers: {error}") from None
    if vector.ndim > 1 and vector.size != max(vector.shape):
        raise InputError(
            f"The {name} has the shape {vector.shape}. Give one spectrum, with one number a point."
        )
    return vector.ravel()


def one_for_each(values: ArrayLike, name: str, count: int) -> Floats:
    vector = as_vector(values, name, float)
    if len(vector) not in (1, count):
        raise InputError(f"The {name} has {len(vector)} values. Give one, or one for each of {count} points.")
    return np.broadcast_to(vector, count)


def _looks_flipped(z: Complexes) -> bool:
    """Im Z is positive at the low end, yet the curve moves as only a capacitive one can."""
    third = len(z) // 3
    if third == 0 or sum(imag > 0 for imag in z.imag[:third].tolist()) < 0.8 * third:
        return False
    low, high = (complex(np.median(end.real), np.median(end.imag)) for end in (z[:third], z[-third:]))
    fall = low - high
    if abs(fall) < 3 * np.median(np.abs(np.diff(z, 2))) / np.sqrt(third):
        return False  # within the noise
    return fall.real > -0.5 * fall.imag and fall.real > -0.1 * abs(fall)


def square_sum(values: Complexes) -> float:
    return float(np.vdot(values, values).real)


def noise_of(residual: Complexes) -> float:
    """The rms of the part of a residual that does not carry over from one point to the next."""
    steps = residual[1:] - residual[:-1]
    return math.sqrt(square_sum(steps) / (2 * max(len(steps), 1)))


def relative_rms(model: Complexes, measured: Complexes) -> float:
    error = (model - measured) / measured
    return math.sqrt(square_sum(error) / len(error))


def relaxation_columns(omega: Floats, tau: Floats) -> Complexes:
    """The impedance of a unit resistor, inductor and capacitor, then of a 1 Ω RC pair for each τ."""
    s = 1j * omega[:, None]
    return np.hstack([np.ones_like(s), s, 1 / s, 1 / (1 + s * tau)])


def stacked(values: Complexes) -> Floats:
    """Real parts above imaginary ones, as real least squares needs them."""
    return np.concatenate([values.real, values.imag])


def running_median(differences: Floats, order: int) -> Floats:
    """The typical size of the differences of some order near each of the points that they came from."""
    width = min(len(differences), max(15, len(differences) // 10), 101)
    medians = np.median(sliding_window_view(differences, width), axis=1)
    missing = width - 1 + order
    return np.pad(medians, (missing // 2, missing - missing // 2), mode="edge")
