"""The smoothed Nyquist curve, and the features that the papers' methods read off it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy.signal import find_peaks

from bench.estimators.fit_result import MissingFeature
from bench.estimators.points import Points, relative_rms, running_median
from bench.spectrum import Complexes, Floats

LEAST_POINTS = 8
BINS_A_DECADE = 25
WIDTHS = (0.04, 0.06, 0.09, 0.13, 0.18, 0.25, 0.33)  # of the smoothing kernel, in decades
SIGNIFICANT = 4.5  # standard deviations by which a peak must stand out
RISING = 3.0  # and by which a tail must rise
SETTLED = 1e-7  # the change of a model in one iteration, as a share of the curve's width
NEARLY_SETTLED = 1e-5


class Model(Protocol):
    def impedance(self, omega: Floats) -> Complexes: ...


AnyModel = TypeVar("AnyModel", bound=Model)


class Reading(NamedTuple):
    """A circuit's parameters, in its order, and whether the iteration that gave them came to rest."""

    values: Sequence[float]
    settled: bool = True


@dataclass(frozen=True, eq=False)
class Curve:
    """By rising frequency: `measured` is averaged where points are dense, and `noise` is that of `smooth`."""

    omega: Floats
    measured: Complexes
    smooth: Complexes
    noise: Floats

    @property
    def height(self) -> Floats:
        """−Im Z, as a Nyquist plot shows it."""
        return -self.smooth.imag

    def tops(self, most: int) -> list[int]:
        """The tops of the most prominent arcs, lowest frequency first."""
        least = np.maximum(SIGNIFICANT * self.noise, 1e-6 * np.abs(self.smooth))
        places, found = find_peaks(self.height, height=least, prominence=least)
        if not len(places):
            raise MissingFeature("it has no arc, since −Im Z has no peak that stands out of the noise")
        return sorted(places[np.argsort(-found["prominences"])[:most]].tolist())

    def valley(self, first: int, last: int) -> int:
        return first + int(self.height[first:last].argmin())

    def end_of_diffusion(self, top: int) -> int:
        """The valley between the diffusion tail and the arc that has this top."""
        valley = self.valley(0, top)
        rise = self.smooth[0] - self.smooth[valley]
        if valley < 2 or min(rise.real, -rise.imag) <= RISING * self.noise[0]:
            raise MissingFeature("it has no diffusion tail, which would rise at frequencies below the arc")
        return valley

    def halfway_to(self, end: int) -> int:
        """The papers' arbitrary second point on the tail: its middle, in log f."""
        return int(np.searchsorted(self.omega, math.sqrt(self.omega[0] * self.omega[end])))

    def misfit(self, model: Model) -> float:
        return relative_rms(model.impedance(self.omega), self.measured)

    def closest(self, models: Iterator[AnyModel], most: int) -> tuple[AnyModel, bool]:
        """Of an iteration's models, the one that follows the curve best; and whether they settled."""
        seen, before, change, width = [], np.zeros_like(self.smooth), math.inf, np.ptp(self.smooth.real)
        for model in islice(models, most):
            z = model.impedance(self.omega)
            seen.append((relative_rms(z, self.measured), model))
            change, before = np.abs(z - before).max() / width, z
            if change < SETTLED:
                break
        if not seen:
            raise MissingFeature("its arcs and its tail do not have the shapes of circles and a rising line")
        return min(seen, key=lambda each: each[0])[1], change < NEARLY_SETTLED

    def first_inductive(self, top: int) -> int:
        """The first point past the arc with this top at which Im Z has turned positive."""
        inductive = np.flatnonzero(self.height[top:] < 0)
        if not len(inductive):
            raise MissingFeature(
                "it has no inductive part, since Im Z is negative up to the highest frequency"
            )
        return top + int(inductive[0])

    def summit(self, top: int) -> tuple[float, float]:
        """The angular frequency and height of a peak, between the points, from a parabola."""
        log_omega = np.log(self.omega[top - 1 : top + 2] / self.omega[top])
        a, b, c = np.polyfit(log_omega, self.height[top - 1 : top + 2], 2)
        shift = np.clip(-b / (2 * a), log_omega[0], log_omega[-1]) if a < 0 else 0.0
        return self.omega[top] * math.exp(shift), c + shift * (b + a * shift)


def smoothed(points: Points) -> Curve:
    """Smooth by local parabolas in log f, as widely as the noise warrants (Mallows' Cp)."""
    decades, measured = _binned(points)
    if len(decades) < LEAST_POINTS:
        raise MissingFeature("its band is too narrow to show an arc")
    # Fourth differences hide a smooth curve; for white noise their median is √(140 ln 2) deviations.
    noise = running_median(np.abs(np.diff(measured, 4)), 4) / math.sqrt(140 * math.log(2))
    noise = np.maximum(noise, 1e-9 * np.abs(measured))
    spacing = np.median(np.diff(decades))
    smoothers = [
        np.eye(len(decades)),
        *(_smoother(decades, width) for width in WIDTHS if width > 0.7 * spacing),
    ]
    best = min(
        smoothers,
        key=lambda each: np.sum(np.abs((each @ measured - measured) / noise) ** 2) + 4 * each.trace(),
    )
    return Curve(2 * np.pi * 10**decades, measured, best @ measured, np.sqrt(best**2 @ noise**2))


def _binned(points: Points) -> tuple[Floats, Complexes]:
    decades = np.log10(points.frequency)
    step = np.median(np.diff(np.unique(decades)))
    # A whole number of steps to a bin keeps an even sweep even.
    width = (
        step * max(round(1 / BINS_A_DECADE / step), 1) if step > 0.3 / BINS_A_DECADE**2 else 1 / BINS_A_DECADE
    )
    width = min(width, 1.5 / BINS_A_DECADE)
    _, first, counts = np.unique(
        (decades - decades[0] + min(step, width) / 2) // width, True, return_counts=True
    )
    return np.add.reduceat(decades, first) / counts, np.divide(
        np.add.reduceat(points.impedance, first), counts
    )


def _smoother(decades: Floats, width: float) -> Floats:
    """The matrix that gives, at each point, the value of a parabola fitted to its neighbours."""
    offset = (decades[None, :] - decades[:, None]) / width
    weight = np.exp(-0.5 * offset**2)
    powers = np.stack([np.ones_like(offset), offset, offset**2], axis=1)
    weighted = powers * weight[:, None, :]
    normal = weighted @ powers.transpose(0, 2, 1) + np.diag([0, 1e-9, 1e-9])
    return np.asarray(np.linalg.solve(normal, weighted)[:, 0, :], dtype=float)
