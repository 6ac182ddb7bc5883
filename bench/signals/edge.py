"""How a source goes from one level to the next, and what a meter with an aperture sees of it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from bench.spectrum import Complexes, Floats

_ONE_POLE = 1e-4
# Where the search starts, as damping and delay share. The first is the plain one-pole edge, and stays so.
_STARTS = np.array([(_ONE_POLE, 0.0), *product((0.03, 0.2, 0.45), (0.02, 0.25, 0.6))])
_BOUNDS = np.array([(-7.0, _ONE_POLE, 0.0), (3.0, 0.8, 0.9)])  # the lag is a logarithm, in sample periods
_INDISTINCT = 1e-4  # two edges whose currents differ by less than this share cannot be told apart


@dataclass(frozen=True, eq=False)
class Edge:
    """A delay and then two poles. The fields may be arrays, to try many edges at once."""

    lag: Floats  # the mean delay in all, in seconds
    damping: Floats  # 0 is one pole, 1/4 a double pole, and more overshoots
    delay_share: Floats

    @property
    def delay(self) -> Floats:
        return self.lag * self.delay_share

    def modes(self) -> list[tuple[Complexes, Complexes]]:
        """The rate and size of each exponential that, added to 1, makes the step response."""
        root = np.sqrt(1 - 4 * self.damping + 1e-12j)  # the poles must not quite coincide
        slow, fast = (-2 / ((self.lag - self.delay) * (1 + sign * root)) for sign in (1, -1))
        return [(slow, fast / (slow - fast)), (fast, slow / (fast - slow))]


class Sampler:
    """The transfer function from the list to the samples, for each kind of term in a step response.

    The aperture closes at the end of the sample period.
    """

    def __init__(self, frequency: Floats, period: Floats, aperture: Floats, edge: Edge) -> None:
        self._shift = np.exp(-2j * np.pi * frequency * period)
        self._period, self._aperture = period, aperture
        self._closes = np.maximum(period - edge.delay, 0)  # counted from the start of the edge
        self._opens = self._closes - aperture

    def constant(self) -> Complexes:
        missed = np.maximum(-self._opens, 0) / self._aperture
        return 1 - missed * (1 - self._shift)

    def exponential(self, rate: Complexes) -> Complexes:
        first = self._mean(rate, np.maximum(self._opens, 0), self._closes)
        second = self._mean(rate, self._opens + self._period, self._closes + self._period)
        later = second * self._shift / (1 - np.exp(rate * self._period) * self._shift)
        return (1 - self._shift) * (first + later)

    def _mean(self, rate: Complexes, start: Floats, end: Floats) -> Complexes:
        return np.exp(rate * start) * np.expm1(rate * (end - start)) / (rate * self._aperture)


def plausible_edges(
    frequency: Floats, period: Floats, aperture: Floats, response: Complexes, weight: Floats
) -> list[Edge]:
    """The simplest edge that explains the measured current, then the most unlike ones that do so too.

    `response` is the measured current over the current asked for. Each column of `frequency` holds the
    frequencies over which one value of it was averaged.
    """
    scale = np.sqrt(weight / weight.sum())

    def edge(shapes: Floats) -> Edge:
        lag, damping, delay_share = np.moveaxis(shapes, -1, 0)[..., None, None]
        return Edge(np.exp(lag) * period.min(), damping, delay_share)

    def residuals(shapes: Floats) -> Floats:
        trial = edge(shapes)
        sampler = Sampler(frequency, period, aperture, trial)
        seen = sampler.constant() + sum(size * sampler.exponential(rate) for rate, size in trial.modes())
        seen = scale * seen.mean(axis=-2)
        gain = (seen.conj() * scale * response).real.sum(axis=-1) / ((np.abs(seen) ** 2).sum(axis=-1) + 1e-30)
        difference = gain[..., None] * seen - scale * response
        return np.concatenate([difference.real, difference.imag], axis=-1)

    shapes, misfit = _search(residuals)
    plausible = np.flatnonzero(misfit <= 1.5 * misfit.min() + _INDISTINCT**2)
    best = 0 if plausible[0] == 0 else int(misfit.argmin())
    by_dullness = plausible[np.argsort(shapes[plausible, 1] + shapes[plausible, 2])]
    chosen = dict.fromkeys([best, by_dullness[0], by_dullness[-1]])
    return [edge(shapes[index]) for index in chosen]


def _search(residuals: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """Levenberg-Marquardt from all the starts at once. Gives each one's shape and its sum of squares."""
    lags = np.linspace(_BOUNDS[0, 0], _BOUNDS[1, 0], 21)
    scan = (residuals(np.column_stack([lags, np.tile(_STARTS[0], (len(lags), 1))])) ** 2).sum(axis=-1)
    # Where the current had settled before it was read, every quick edge fits: take the slowest of them.
    lag = lags[np.flatnonzero(scan <= 1.05 * scan.min() + _INDISTINCT**2)[-1]]
    shapes = np.column_stack([np.full(len(_STARTS), lag), _STARTS])
    free = np.ones_like(shapes)
    free[0, 1:] = 0
    nudges = 1e-5 * np.vstack([np.zeros(3), np.eye(3)])[:, None]
    best, misfit = shapes, np.full(len(shapes), np.inf)
    restraint = np.full(len(shapes), 1e-3)
    slopes = pull = np.zeros(1)
    for _ in range(12):
        here, *nudged = residuals(shapes + nudges)
        squares = (here**2).sum(axis=-1)
        better = squares < misfit
        settled = np.all(np.abs(misfit - squares) < 0.1 * (squares + _INDISTINCT**2)) or (
            squares[0] < 0.1 * _INDISTINCT**2 and np.sum(squares < _INDISTINCT**2) > len(shapes) / 2
        )
        best, misfit = np.where(better[:, None], shapes, best), np.where(better, squares, misfit)
        if settled:
            break
        slopes = np.where(
            better[:, None, None], np.stack(nudged - here, axis=1) * free[..., None] / 1e-5, slopes
        )
        pull = np.where(better[:, None, None], here[..., None], pull)
        restraint = np.maximum(restraint * np.where(better, 0.1, 30), _INDISTINCT**2)
        curvature = slopes @ slopes.swapaxes(1, 2) + restraint[:, None, None] * np.eye(3)
        shapes = np.clip(best - np.linalg.solve(curvature, slopes @ pull)[..., 0], *_BOUNDS)
    return best, misfit
