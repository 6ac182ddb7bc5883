"""The linear Kramers–Kronig test (Boukamp 1995): could a linear, steady system give this spectrum?"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from bench.errors import InputError
from bench.estimators.fit_options import as_number
from bench.estimators.points import FLIPPED_SIGN, Points, relaxation_columns, stacked, usable_points
from bench.spectrum import Complexes, Floats

LEAST_POINTS = 8
PAIRS_A_DECADE = 5
MARGIN = 0.3  # decades of time constants beyond each end of the band
SIGNIFICANT = 4.5  # standard deviations
BLIND = 0.05  # a departure that the test must be able to see, as a share of |Z|


@dataclass(frozen=True, eq=False)
class KramersKronig:
    """`verdict` is "valid", "invalid", or "inconclusive" where noise would hide a fault.

    The residuals are measured minus fitted, as shares of |Z|, at `frequency`, which rises.
    `noise` is their typical random part, and `elements` the number of RC pairs fitted.
    """

    valid: bool
    verdict: str
    frequency: Floats
    residual_real: Floats
    residual_imag: Floats
    rms: float
    max_residual: float
    noise: float
    elements: int
    warnings: tuple[str, ...] = ()


def kramers_kronig(
    frequency: ArrayLike,
    impedance: ArrayLike,
    *,
    uncertainty: ArrayLike | None = None,
    tolerance: float = 0.002,
) -> KramersKronig:
    """Fit a chain of RC pairs, which obeys the Kramers–Kronig relations, and judge what is left.

    The spectrum is invalid where its residuals exceed both `tolerance`, a share of |Z|, and the noise.
    The noise is taken from the residuals, or from `uncertainty`, in ohms, where that is larger.
    """
    tolerance = as_number(tolerance, "tolerance")
    if not 0 < tolerance < 1:
        raise InputError(f"The tolerance is {tolerance:g}. Give a share of |Z|, such as 0.005 for 0.5 %.")
    points = usable_points(frequency, impedance, uncertainty)
    points.require(LEAST_POINTS, "the Kramers–Kronig test")
    residual, elements = _residuals(points)
    noise = _noise(points, residual, elements)
    verdict, reasons = _judge(points, residual, noise, tolerance)
    size = np.abs(residual)
    return KramersKronig(
        valid=verdict == "valid",
        verdict=verdict,
        frequency=points.frequency,
        residual_real=residual.real,
        residual_imag=residual.imag,
        rms=math.sqrt(np.mean(size**2)),
        max_residual=float(size.max()),
        noise=float(np.median(noise)),
        elements=elements,
        warnings=(*points.warnings, *reasons),
    )


def _residuals(points: Points) -> tuple[Complexes, int]:
    omega, size = 2 * np.pi * points.frequency, np.abs(points.impedance)
    fastest, slowest = -math.log10(omega[-1]) - MARGIN, -math.log10(omega[0]) + MARGIN
    elements = min(math.ceil(PAIRS_A_DECADE * (slowest - fastest)), points.distinct - 3)
    columns = relaxation_columns(omega, np.logspace(fastest, slowest, elements)) / size[:, None]
    columns /= np.linalg.norm(columns, axis=0)
    target = points.impedance / size
    return target - columns @ np.linalg.lstsq(stacked(columns), stacked(target), rcond=1e-10)[0], elements


def _noise(points: Points, residual: Complexes, elements: int) -> Floats:
    """The standard deviation of each part of each residual, from the jumps between its neighbours."""
    jumps = np.abs(np.diff(residual, 2))
    width = min(len(jumps), max(15, len(jumps) // 10 | 1), 101)
    local = np.median(sliding_window_view(jumps, width), axis=1)
    local = np.pad(local, ((width + 1) // 2, width + 1 - (width + 1) // 2), mode="edge")
    # For white noise the median jump is √(12 ln 2) deviations; the fit has absorbed part of it.
    absorbed = (elements + 3) / (2 * len(residual))
    noise = np.maximum(local, np.median(jumps)) / math.sqrt(12 * math.log(2) * (1 - absorbed))
    return (
        noise if points.uncertainty is None else np.fmax(noise, points.uncertainty / np.abs(points.impedance))
    )


def _judge(points: Points, residual: Complexes, noise: Floats, tolerance: float) -> tuple[str, list[str]]:
    """Look for a departure in single points, and in means over ever longer runs of them."""
    failed = np.zeros(len(residual), dtype=bool)
    width = 1
    while width <= max(len(residual) // 4, 1):
        run = np.ones(width)
        mean = np.abs(np.convolve(residual, run, "valid")) / width
        scatter = np.sqrt(np.convolve(noise**2, run, "valid")) / width
        failed |= np.convolve((mean > tolerance) & (mean > SIGNIFICANT * scatter), run) > 0
        width *= 2
    if failed.any():
        worst = np.argmax(np.abs(residual) * failed)
        return "invalid", [
            f"The spectrum breaks the Kramers–Kronig relations at {failed.sum()} of {len(failed)} points, most "
            f"at {points.frequency[worst]:.4g} Hz ({abs(residual[worst]):.2%} of |Z|). The cell may have "
            "drifted, or the amplitude was too large, or those points are faulty."
        ]
    if FLIPPED_SIGN in points.warnings:
        return "invalid", []
    if SIGNIFICANT * np.median(scatter) > max(BLIND, tolerance):
        return "inconclusive", [
            f"Noise of {np.median(noise):.1%} of |Z| is too much for the Kramers–Kronig test."
        ]
    return "valid", []
