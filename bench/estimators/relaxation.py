"""The distribution of relaxation times, by non-negative least squares with Tikhonov regularisation."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from bench.errors import InputError
from bench.estimators.diagnostics import POOR_RMS
from bench.estimators.fit_options import as_number
from bench.estimators.points import Points, relative_rms, relaxation_columns, stacked, usable_points
from bench.spectrum import Floats

LEAST_POINTS = 8
TAUS_A_DECADE = 12
MOST_TAUS = 180
MARGIN = 1.0  # decades beyond the slow end of the band, which take up a diffusion tail; half at the fast end
STRENGTHS = -12.0, 0.0  # the range searched, as powers of ten
RESOLUTION = 3e-4  # no spectrum is followed more closely than this share of its spread
LEAST_PEAK = 0.015  # of the resistance that relaxes within the band
SERIES = 3  # the columns of R, L and C


@dataclass(frozen=True)
class DrtPeak:
    tau: float
    resistance: float  # the area under the peak


@dataclass(frozen=True, eq=False)
class Drt:
    """Z = R + jωL + 1/(jωC) + ∫ gamma / (1 + jωτ) d ln τ, with `gamma` in ohms at each `tau` in seconds.

    `peaks` are those within the measured band, fastest first. `capacitance` is infinite if none shows.
    """

    tau: Floats
    gamma: Floats
    peaks: tuple[DrtPeak, ...]
    series_resistance: float
    inductance: float
    capacitance: float
    regularisation: float
    rms: float
    warnings: tuple[str, ...] = ()


def drt(frequency: ArrayLike, impedance: ArrayLike, *, regularisation: float | None = None) -> Drt:
    """The distribution of relaxation times. `regularisation`, chosen from the noise if absent, smooths it."""
    if regularisation is not None and not 0 <= as_number(regularisation, "regularisation") <= 1e6:
        raise InputError(
            f"The regularisation is {regularisation}. Give a number such as 1e-6, or leave it out."
        )
    points = usable_points(frequency, impedance)
    points.require(LEAST_POINTS, "the distribution of relaxation times")
    inversion = _Inversion(points)
    strength = inversion.strongest_that_fits() if regularisation is None else float(regularisation)
    amounts = inversion.solve(strength)[0] * inversion.units
    resistance, inductance, elastance = amounts[:SERIES].tolist()
    rms = relative_rms(inversion.columns @ amounts, points.impedance)
    warnings = list(points.warnings)
    if rms > POOR_RMS:
        warnings.append(
            f"The distribution misses the spectrum by {rms:.1%} rms, so its peaks are uncertain. "
            "The cause may be noise, drift or an inductive loop."
        )
    return Drt(
        tau=inversion.tau,
        gamma=amounts[SERIES:] / inversion.spacing,
        peaks=_peaks(inversion.tau, amounts[SERIES:], points, rms),
        series_resistance=resistance,
        inductance=inductance,
        capacitance=1 / elastance if elastance else math.inf,
        regularisation=strength,
        rms=rms,
        warnings=tuple(warnings),
    )


class _Inversion:
    """The least-squares problem, free of units: each unknown is a share of |Z| where it acts."""

    def __init__(self, points: Points) -> None:
        omega, z = 2 * np.pi * points.frequency, points.impedance
        size = np.abs(z)
        fastest, slowest = -math.log10(omega[-1]) - MARGIN / 2, -math.log10(omega[0]) + MARGIN
        self.tau = np.logspace(fastest, slowest, min(round(TAUS_A_DECADE * (slowest - fastest)), MOST_TAUS))
        self.spacing = math.log(self.tau[1] / self.tau[0])
        self.columns = relaxation_columns(omega, self.tau)
        weighted = stacked(self.columns / size[:, None]) / math.sqrt(len(z))
        self.units = 1 / np.linalg.norm(weighted, axis=0)
        # One QR factorisation makes every later solve independent of the number of points.
        whole = np.column_stack([weighted * self.units, stacked(z / size) / math.sqrt(len(z))])
        triangle = np.asarray(np.linalg.qr(whole, mode="r"))
        self.matrix, self.target = triangle[:, :-1], triangle[:, -1]
        self.penalty = np.eye(len(self.units))[SERIES:] / math.sqrt(self.spacing)
        self.count = 2 * len(z)
        self.floor = RESOLUTION**2 * float(np.mean(np.abs((z - np.median(z.real)) / size).clip(max=1) ** 2))

    def solve(self, strength: float) -> tuple[Floats, float]:
        """The unknowns, and their mean square misfit."""
        matrix = np.vstack([self.matrix, math.sqrt(strength) * self.penalty])
        target = np.concatenate([self.target, np.zeros(len(self.penalty))])
        unknowns = nnls(matrix, target, maxiter=100 * len(self.units))[0]
        return unknowns, float(np.sum((self.matrix @ unknowns - self.target) ** 2))

    def strongest_that_fits(self) -> float:
        """The discrepancy principle: smooth until the misfit is what the noise alone would leave."""
        weak, strong = STRENGTHS
        unknowns, least = self.solve(10**weak)
        used = int(np.count_nonzero(unknowns > 1e-3 * unknowns[SERIES:].max()))
        allowed = least * (1 + 1.5 * min(used, 25) / max(self.count - used, self.count / 2)) + self.floor
        for _ in range(7):
            middle = (weak + strong) / 2
            weak, strong = (middle, strong) if self.solve(10**middle)[1] <= allowed else (weak, middle)
        return 10**weak


def _peaks(tau: Floats, resistance: Floats, points: Points, rms: float) -> tuple[DrtPeak, ...]:
    """Cut the distribution at its valleys, and join ripples to their neighbours."""
    slope, end = np.diff(resistance), len(tau) - 1
    valleys = [0, *(np.flatnonzero((slope[:-1] <= 0) & (slope[1:] > 0)) + 1).tolist(), end]
    omega = 2 * np.pi * points.frequency
    inside = (omega[0] * tau <= 1) & (omega[-1] * tau >= 1)
    size = np.interp(-np.log(tau), np.log(omega), np.abs(points.impedance))
    # A peak must stand out of the distribution as a whole, and out of the noise.
    least = np.maximum(LEAST_PEAK * resistance[inside].sum(), max(1.5 * rms, 1e-5) * size)
    floor = np.pad(resistance[1:-1], 1)

    def prominence(ends: tuple[int, int]) -> float:
        above = np.maximum(resistance[ends[0] : ends[1] + 1] - floor[list(ends)].max(), 0)
        return above.sum() / least[ends[0] + above.argmax()]

    while len(valleys) > 1 and prominence(weakest := min(pairwise(valleys), key=prominence)) < 1:
        valleys.remove(max(weakest, key=lambda place: (floor[place], 0 < place < end)))
    parts = [slice(first, last + (last == end)) for first, last in pairwise(valleys)]
    return tuple(
        _peak(tau[part], resistance[part]) for part in parts if inside[part][resistance[part].argmax()]
    )


def _peak(tau: Floats, resistance: Floats) -> DrtPeak:
    """A peak's τ is the centre of its top, so that overlap with a neighbour hardly moves it."""
    share = resistance / resistance.max()
    top = np.maximum(share - np.clip(max(share[0], share[-1]), 0.1, 0.9), 0)
    return DrtPeak(math.exp(np.average(np.log(tau), weights=top)), float(resistance.sum()))
