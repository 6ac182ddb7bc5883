"""The linear Kramers–Kronig test (Boukamp 1995): could a linear, steady system give this spectrum?"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.errors import InputError
from bench.estimators.fit_options import as_number
from bench.estimators.points import (
    FLIPPED_SIGN,
    Points,
    relaxation_columns,
    running_median,
    stacked,
    usable_points,
)
from bench.spectrum import Complexes, Floats

LEAST_POINTS = 8
PAIRS_A_DECADE = 5
LEAST_PAIRS_A_DECADE = 3.5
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
    tolerance: float = 0.005,
) -> KramersKronig:
    """Fit a chain of RC pairs, which obeys the Kramers–Kronig relations, and judge what is left.

    The spectrum is invalid where its residuals exceed both `tolerance`, a share of |Z|, and the noise.
    A departure that lasts for eight points or more may reach only half the tolerance.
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
    if elements + 3 > points.distinct:
        reasons.append("With so few points a decade, the Kramers–Kronig test sees only gross faults.")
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
    decades, count = slowest - fastest, points.distinct
    # No more unknowns than points, unless the pairs would then be too far apart to follow an arc.
    affordable = max(count - 3, min(LEAST_PAIRS_A_DECADE * decades, 1.6 * count - 3))
    elements = int(min(PAIRS_A_DECADE * decades, affordable))
    columns = relaxation_columns(omega, np.logspace(fastest, slowest, elements)) / size[:, None]
    columns /= np.linalg.norm(columns, axis=0)
    target = points.impedance / size
    return target - columns @ np.linalg.lstsq(stacked(columns), stacked(target), rcond=1e-10)[0], elements


def _noise(points: Points, residual: Complexes, elements: int) -> Floats:
    """The standard deviation of each part of each residual, from the jumps between its neighbours."""
    size = np.abs(points.impedance)
    jumps = np.abs(np.diff(residual, 2))
    # Noise may be a share of |Z| or a number of ohms, and may vary along the band: allow for each.
    typical = np.maximum(running_median(jumps, 2), running_median(jumps * size[1:-1], 2) / size)
    # For white noise the median jump is √(12 ln 2) deviations; the fit has absorbed part of it.
    absorbed = (elements + 3) / (2 * len(residual))
    noise = np.maximum(typical, np.median(jumps)) / math.sqrt(12 * math.log(2) * (1 - absorbed))
    noise *= 1 + 4 / (
        2 * len(residual) - elements - 3
    )  # an estimate from few spare points may be far too low
    return noise if points.uncertainty is None else np.fmax(noise, points.uncertainty / size)


def _run_sums(values: NDArray, width: int) -> NDArray:
    total = np.concatenate(([0], values.cumsum()))
    return total[width:] - total[:-width]


def _judge(points: Points, residual: Complexes, noise: Floats, tolerance: float) -> tuple[str, list[str]]:
    """Look for a departure in single points, and in means over ever longer runs of them."""
    failed = np.zeros(len(residual), dtype=bool)
    width = 1
    while width <= max(len(residual) // 4, 1):
        mean = np.abs(_run_sums(residual, width)) / width
        scatter = np.sqrt(np.abs(_run_sums(noise**2, width))) / width
        allowed = np.maximum(tolerance / min(width ** (1 / 3), 2), SIGNIFICANT * scatter)
        failed |= _run_sums(np.pad(mean > allowed, width - 1), width) > 0
        width *= 2
    if failed.any():
        worst = np.argmax(np.abs(residual) * failed)
        return "invalid", [
            "The spectrum breaks the Kramers–Kronig relations, most at "
            f"{points.frequency[worst]:.4g} Hz ({abs(residual[worst]):.2%} of |Z|). The cell may have "
            "drifted, or the amplitude was too large, or those points are faulty."
        ]
    if FLIPPED_SIGN in points.warnings:
        return "invalid", []
    if SIGNIFICANT * np.median(scatter) > max(BLIND, tolerance):
        return "inconclusive", [
            f"Noise of {np.median(noise):.1%} of |Z| is too much for the Kramers–Kronig test."
        ]
    return "valid", []
