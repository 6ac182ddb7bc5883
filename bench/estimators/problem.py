"""One weighted least-squares problem, with the kernel's memory for it."""

import math
import time
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from bench.estimators import kernel
from bench.estimators.layout import Layout
from bench.spectrum import Complexes, Floats

# Columns of a table of states, after the coordinates.
COST, DAMPING = -2, -1

FIRST_DAMPING = 0.3
_UNTRIED = np.array([np.inf, FIRST_DAMPING])
LEAST_EXPONENT = 1e-3
REACH = 30.0  # how far a coordinate may stray beyond the spectrum's scales: a factor of 1e13
WORK_BETWEEN_CLOCKS = 5e7  # multiplications, so some tens of milliseconds


class Deadline:
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.end = time.monotonic() + seconds
        self.missed = False

    def check(self) -> bool:
        """Whether the time is up. Ask only with work still to do."""
        self.missed = time.monotonic() > self.end
        return self.missed


class Problem:
    """Minimise the sum of |weight · (Z_circuit − impedance)|² over rising frequencies.

    `limits` maps a parameter's place to its lowest and highest value, which are equal if it is fixed.
    """

    def __init__(
        self,
        layout: Layout,
        frequency: Floats,
        impedance: Complexes,
        weight: Floats,
        limits: Mapping[int, tuple[float, float]],
    ) -> None:
        self.layout, self.limits = layout, limits
        self.knee = 0.0  # if positive, a weighted residual beyond it counts for less and less
        self.size = len(layout.ohms)
        self._take(_axis(frequency), impedance, weight)
        self.frequency = frequency
        self.band = _band(self.axis[0])
        self.log_extent = _log_extent(impedance)
        self.ranges = self._ranges()
        self.box, self.roles = np.array(list(zip(*self.ranges, strict=True))), self._roles()
        self.free = [place for place, (lowest, highest) in enumerate(self.ranges) if lowest < highest]
        self.algebra = np.empty((2 * self.size + 4, self.size + 1))

    def states(self, coordinates: Floats) -> Floats:
        """A table of states that start at the rows of `coordinates`."""
        states = np.empty((len(coordinates), self.size + 2))
        states[:, :COST], states[:, COST:] = coordinates, _UNTRIED
        return states

    def descend(
        self, states: Floats, iterations: int, tolerance: float, deadline: Deadline, rescale: bool = False
    ) -> None:
        """Improve each state, until steps gain less than `tolerance` of the cost."""
        stride = min(iterations, self.iterations_between_clocks)
        batch = self.iterations_between_clocks // stride
        for first in range(0, len(states), batch):
            for done in range(0, iterations, stride):
                if (first or done) and deadline.check():
                    return
                self._run(states[first : first + batch], rescale and not done, stride, tolerance)

    def linearise(self, coordinates: Floats) -> tuple[Complexes, Floats]:
        """The circuit's impedance, and JᵀJ of the weighted residuals by the coordinates."""
        self._run(self.states(coordinates[None]), False, 0, 0.0)
        return self.work[self.size + 1].copy(), self.algebra[: self.size, : self.size].copy()

    def thinned(self, count: int) -> "Problem":
        """Nearly the same problem in about `count` points, to descend on. It has no `frequency`."""
        total = len(self.frequency)
        if total <= 1.3 * count:
            return self
        thin = object.__new__(Problem)
        vars(thin).update(vars(self), frequency=None)
        if total > 4 * count and not self.knee:  # a mean would spread an outlier
            thin._take(*self._averaged(2 * count))
        else:
            kept = _evenly(total, count) if total <= 4 * count else self._bins(2 * count)
            thin._take(self.axis.take(kept, axis=1), self.impedance.take(kept), self.weight.take(kept))
        return thin

    def _bins(self, count: int) -> kernel.Ints:
        """Where each of about `count` bins starts, evenly in log f unless the points crowd together."""
        total = len(self.frequency)
        first = np.unique(self.axis[0].searchsorted(np.linspace(*self.band, count, endpoint=False)))
        first = np.union1d(first, _evenly(total, count) if len(first) < count // 2 else [0])
        return first[first < total]

    def _averaged(self, count: int) -> tuple[Floats, Complexes, Floats]:
        first, square = self._bins(count), self.weight**2
        weight = np.add.reduceat(square, first)
        frequency = np.exp(np.add.reduceat(square * self.axis[0], first) / weight) / math.tau
        return (
            _axis(frequency),
            np.divide(np.add.reduceat(square * self.impedance, first), weight),
            np.sqrt(weight),
        )

    def _take(self, axis: Floats, impedance: Complexes, weight: Floats) -> None:
        self.axis, self.impedance, self.weight = axis, impedance, weight
        size = self.size
        self.work = np.empty((size + 1 + 2 * len(self.layout.nodes), len(weight)), dtype=complex)
        self.rows = self.work[: size + 1].view(float)
        self.iterations_between_clocks = int(WORK_BETWEEN_CLOCKS / (len(weight) * size * (size + 30))) + 2

    def _run(self, states: Floats, rescale: bool, iterations: int, tolerance: float) -> None:
        kernel.descend(
            *(self.layout.nodes, self.roles, self.box, self.axis, self.impedance, self.weight, self.knee),
            *(states, rescale, iterations, tolerance, self.work, self.rows, self.algebra),
        )

    def _ranges(self) -> list[tuple[float, float]]:
        """The lowest and highest value of each coordinate."""
        layout, (low, high) = self.layout, self.band
        ranges = []
        for place, (exponent, ohms, seconds) in enumerate(layout.dimensions):
            centre = ohms * self.log_extent - seconds * (low + high) / 2
            reach = REACH + abs(seconds) * max(-low, high)
            least, most = (LEAST_EXPONENT, 1.0) if exponent else (centre - reach, centre + reach)
            if limits := self.limits.get(place):
                lowest, highest = (
                    max(end, 1e-60) if exponent else math.log(max(end, 1e-60)) for end in limits
                )
                # An open end stays where it was, unless the other end lies beyond it.
                least = lowest if limits[0] > 0 else min(least, highest)
                most = highest if limits[1] < math.inf else max(most, lowest + 1)
            ranges.append((least, most))
        return ranges

    def _roles(self) -> kernel.Ints:
        """A block with a fixed size cannot be rescaled."""
        roles = self.layout.roles
        for place, (lowest, highest) in self.limits.items():
            if lowest == highest and roles[kernel.SIGN, place]:
                roles = roles.copy()
                roles[kernel.SIGN, roles[kernel.BLOCK] == roles[kernel.BLOCK, place]] = 0
        return roles


def _band(log_omega: Floats) -> tuple[float, float]:
    """The ends of the band in ln ω. A lone point far outside it widens it by a decade at most."""
    low, high = log_omega[:2].tolist(), log_omega[-2:].tolist()
    return max(low[0], low[-1] - math.log(10)), min(high[-1], high[0] + math.log(10))


def _axis(frequency: Floats) -> Floats:
    omega = math.tau * frequency
    inverse = 1 / omega
    return np.array([np.log(omega), omega, inverse, np.sqrt(inverse)])


@lru_cache(maxsize=64)
def _evenly(total: int, count: int) -> kernel.Ints:
    return np.linspace(0, total - 1, count).round().astype(np.int64)


def _log_extent(impedance: Complexes) -> float:
    """The size of the spectrum's features, which may be small beside its series resistance."""
    real, imag = sorted(impedance.real.tolist()), sorted(impedance.imag.tolist())
    tenth = len(real) // 10
    extent = max(real[-1 - tenth] - real[tenth], imag[-1 - tenth] - imag[tenth])
    return math.log(max(0.5 * extent, 1e-4 * abs(complex(impedance[len(real) // 2]))))
