"""Any circuit as an inductor, a resistor and a series of RC pairs with fixed time constants."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from instruments.sim.settings import TrueCell

Floats = NDArray[np.float64]

_FASTEST = 1e-6
# An ideal RC arc that falls between two time constants is then met to 0.1 % of its own resistance.
_PAIRS_PER_DECADE = 20
_POINTS_PER_DECADE = 8
_HIGHEST_FREQUENCY = 1e5
_TRUSTED_BAND = (0.09, 1.1e4)
_GOOD_ENOUGH = 1.5e-3
# Ladders are blended between nodes that differ by no more than this share of the impedance.
_NODE_SPACING = 0.025


class Ladder(NamedTuple):
    inductance: float
    resistance: float
    pairs: Floats  # the resistance at each time constant

    def impedance(self, frequency: Floats, time_constants: Floats) -> NDArray[np.complex128]:
        s = 2j * np.pi * frequency
        arcs = (1 / (1 + np.outer(s, time_constants))) @ self.pairs
        return np.asarray(self.resistance + s * self.inductance + arcs, np.complex128)

    def lumped(self, time_constants: Floats, fewer: Floats) -> Floats:
        """The series resistance, then a pair at each of `fewer`, with the same resistance in all."""
        # Each pair is shared between its two neighbours. What is far faster than any counts as series.
        grid = np.log([fewer[0] / 3, *fewer])
        shares = [np.interp(np.log(time_constants), grid, unit) for unit in np.eye(len(grid))]
        resistances: Floats = np.array(shares) @ self.pairs
        resistances[0] += self.resistance
        return resistances


def time_constants(slowest: float) -> Floats:
    count = max(2, round(math.log10(slowest / _FASTEST) * _PAIRS_PER_DECADE) + 1)
    return np.geomspace(min(_FASTEST, slowest / 10), slowest, count)


def _fit_frequencies(slowest: float) -> Floats:
    lowest = min(1 / slowest, _HIGHEST_FREQUENCY / 10)
    count = round(math.log10(_HIGHEST_FREQUENCY / lowest) * _POINTS_PER_DECADE) + 1
    return np.geomspace(lowest, _HIGHEST_FREQUENCY, count)


def fit_ladder(impedance: Callable[[Floats], NDArray[np.complex128]], slowest: float) -> Ladder:
    """The ladder of one circuit, whose pairs are at `time_constants(slowest)`."""
    values = _fit(np.asarray(impedance(_fit_frequencies(slowest)), np.complex128).tobytes(), slowest)
    return Ladder(float(values[0]), float(values[1]), values[2:])


@lru_cache(maxsize=2048)
def _fit(spectrum: bytes, slowest: float) -> Floats:
    """L, R and the pairs, by non-negative least squares on the relative error."""
    impedance = np.frombuffer(spectrum, np.complex128)
    frequency = _fit_frequencies(slowest)
    s = 2j * np.pi * frequency[:, None]
    basis = np.hstack([s, np.ones_like(s), 1 / (1 + s * time_constants(slowest))])
    trusted = (frequency > _TRUSTED_BAND[0]) & (frequency < _TRUSTED_BAND[1])
    size = np.maximum(np.abs(impedance), 1e-9)
    weight = np.where(trusted, 1.0, 0.1) / size
    values, error = _solve(basis, impedance, weight)
    if (error / size)[trusted].max(initial=0) > _GOOD_ENOUGH:
        # An inductive loop, such as p(R,L), is a pair of negative resistance. Only fast pairs may
        # be so, and at a price, since cancelling slow ones would spoil the DC resistance.
        fast = 2 + np.flatnonzero(time_constants(slowest) < slowest / 100)
        both, signed_error = _solve(np.hstack([basis, -basis[:, fast]]), impedance, weight, len(fast))
        if np.linalg.norm(signed_error * weight) < 0.2 * np.linalg.norm(error * weight):
            values = both[: len(values)]
            values[fast] -= both[len(values) :]
    return values


def _solve(
    basis: NDArray[np.complex128], impedance: NDArray[np.complex128], weight: Floats, priced: int = 0
) -> tuple[Floats, Floats]:
    """The non-negative coefficients and each point's error. The last `priced` are kept small."""
    from scipy.optimize import nnls

    weighted, target = basis * weight[:, None], impedance * weight
    norms = np.linalg.norm(weighted, axis=0)
    price = 1e-3 * (np.arange(len(norms)) >= len(norms) - priced)
    matrix = np.vstack([weighted.real / norms, weighted.imag / norms, price])
    values = (
        nnls(matrix, np.concatenate([target.real, target.imag, [0]]), maxiter=100 * len(norms))[0] / norms
    )
    return values, np.abs(basis @ values - impedance)


class LadderTable:
    """The new cell's ladder at any state of charge and temperature. Nodes are fitted when first needed."""

    def __init__(self, true: TrueCell) -> None:
        self._slowest = true.slowest_time_constant
        self.time_constants = time_constants(self._slowest)
        frequency = _fit_frequencies(self._slowest)
        self._spectrum = lambda soc, celsius: np.asarray(
            true.impedance(frequency, soc, celsius), np.complex128
        )
        socs = sorted(true.soc_knots) or [true.soc]
        temperatures = sorted({*true.temperature_knots, true.room_temperature})
        self._socs = _refine(socs, lambda soc: np.array([self._spectrum(soc, t) for t in temperatures]))
        self._temperatures = _refine(
            temperatures, lambda t: np.array([self._spectrum(soc, t) for soc in socs])
        )
        self._nodes: dict[tuple[float, float], Floats] = {}

    def at(self, soc: float, temperature: float, growth: float = 1.0) -> Ladder:
        """`growth` scales everything but the inductance."""
        values: Floats = np.zeros(2 + len(self.time_constants))
        for node_soc, soc_share in _neighbours(self._socs, soc):
            for node_temperature, share in _neighbours(self._temperatures, temperature):
                values += soc_share * share * self._node(node_soc, node_temperature)
        return Ladder(float(values[0]), float(values[1]) * growth, values[2:] * growth)

    def _node(self, soc: float, temperature: float) -> Floats:
        if (soc, temperature) not in self._nodes:
            self._nodes[soc, temperature] = _fit(self._spectrum(soc, temperature).tobytes(), self._slowest)
        return self._nodes[soc, temperature]


def _refine(knots: Sequence[float], spectra: Callable[[float], NDArray[np.complex128]]) -> list[float]:
    """Add nodes between knots until neighbours are alike: a blend of two arcs is not the arc between."""

    def between(low: float, high: float, depth: int) -> Iterator[float]:
        below, above = spectra(low), spectra(high)
        if depth and np.any(np.abs(above - below) > _NODE_SPACING * np.abs(below)):
            yield from between(low, (low + high) / 2, depth - 1)
            yield from between((low + high) / 2, high, depth - 1)
        else:
            yield high

    return [knots[0], *(node for low, high in pairwise(knots) for node in between(low, high, 7))]


def _neighbours(nodes: Sequence[float], value: float) -> list[tuple[float, float]]:
    """The nodes around `value` with their shares, or the last one beyond the ends."""
    above = bisect_right(nodes, value)
    if above == 0:
        return [(nodes[0], 1.0)]
    low = nodes[above - 1]
    if above == len(nodes) or value == low:
        return [(low, 1.0)]
    share = (value - low) / (nodes[above] - low)
    return [(low, 1 - share), (nodes[above], share)]
