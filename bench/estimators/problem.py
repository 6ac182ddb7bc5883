"""One weighted least-squares problem, with the kernel's memory for it."""

import copy
import math
import time
from collections.abc import Mapping

import numpy as np

from bench.estimators import kernel
from bench.estimators.layout import Layout
from bench.spectrum import Complexes, Floats

# Columns of a table of states, after the coordinates.
COST, DAMPING = -2, -1

FIRST_DAMPING = 0.3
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
        self._take(frequency, impedance, weight)
        self.band = float(self.axis[0, 0]), float(self.axis[0, -1])
        self.log_extent = _log_extent(impedance)
        self.box, self.roles = self._box(), self._roles()
        self.free = (self.box[0] < self.box[1]).nonzero()[0]
        self.algebra = np.empty((2 * self.size + 4, self.size + 1))

    def states(self, coordinates: Floats) -> Floats:
        """A table of states that start at the rows of `coordinates`."""
        states = np.empty((len(coordinates), self.size + 2))
        states[:, :COST], states[:, COST], states[:, DAMPING] = coordinates, np.inf, FIRST_DAMPING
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
        """Nearly the same problem in about `count` points, spread evenly over log f."""
        total = len(self.frequency)
        if total <= 1.3 * count:
            return self
        dense = total > 4 * count and not self.knee  # a mean would spread an outlier
        (low, high), log_omega = self.band, self.axis[0]
        count *= 2 if dense else 1
        bins = ((log_omega - low) * ((count - 1e-6) / (high - low or 1.0))).astype(int)
        first = np.concatenate(([0], (bins[1:] != bins[:-1]).nonzero()[0] + 1))
        if len(first) < count // 2:  # the points crowd into a small part of the band
            first = np.union1d(first, np.arange(0, total, total // count))
        square = self.weight**2
        weight = np.add.reduceat(square, first)
        impedance: Complexes
        if dense:
            frequency = np.exp(np.add.reduceat(square * log_omega, first) / weight) / (2 * np.pi)
            impedance = np.divide(np.add.reduceat(self.impedance * square, first), weight)
        else:
            first[-1] = total - 1
            frequency, impedance = self.frequency[first], self.impedance[first]
        thin = copy.copy(self)
        thin._take(frequency, impedance, self.weight[first] if self.knee else np.sqrt(weight))
        return thin

    def _take(self, frequency: Floats, impedance: Complexes, weight: Floats) -> None:
        self.frequency, self.impedance, self.weight = frequency, impedance, weight
        omega, size = 2 * np.pi * frequency, self.size
        self.axis = np.array([np.log(omega), omega, 1 / omega, omega**-0.5])
        self.work = np.empty((size + 1 + 2 * len(self.layout.nodes), len(omega)), dtype=complex)
        self.rows = self.work[: size + 1].view(float)
        self.iterations_between_clocks = int(WORK_BETWEEN_CLOCKS / (len(omega) * size * (size + 30))) + 2

    def _run(self, states: Floats, rescale: bool, iterations: int, tolerance: float) -> None:
        kernel.descend(
            *(self.layout.nodes, self.roles, self.box, self.axis, self.impedance, self.weight, self.knee),
            *(states, rescale, iterations, tolerance, self.work, self.rows, self.algebra),
        )

    def _box(self) -> Floats:
        layout, (low, high) = self.layout, self.band
        centre = layout.ohms * self.log_extent - layout.seconds * (0.5 * (low + high))
        reach = REACH + np.abs(layout.seconds) * max(-low, high)
        box = np.array([centre - reach, centre + reach])
        box[:, layout.is_exponent] = [[LEAST_EXPONENT], [1.0]]
        for place, limits in self.limits.items():
            if not layout.is_exponent[place]:
                lowest, highest = (math.log(max(limit, 1e-60)) for limit in limits)
            else:
                lowest, highest = (max(limit, 1e-60) for limit in limits)
            # An open end stays where it was, unless the other end lies beyond it.
            box[0, place] = lowest if limits[0] > 0 else min(box[0, place], highest)
            box[1, place] = highest if limits[1] < math.inf else max(box[1, place], lowest + 1)
        return box

    def _roles(self) -> kernel.Ints:
        """A block with a fixed size cannot be rescaled."""
        roles = self.layout.roles
        for place, (lowest, highest) in self.limits.items():
            if lowest == highest and roles[kernel.SIGN, place]:
                roles = roles.copy()
                roles[kernel.SIGN, roles[kernel.BLOCK] == roles[kernel.BLOCK, place]] = 0
        return roles


def _log_extent(impedance: Complexes) -> float:
    """The size of the spectrum's features, which may be small beside its series resistance."""
    real, imag = np.sort(impedance.real), np.sort(impedance.imag)
    tenth = len(real) // 10
    extent = max(real[-1 - tenth] - real[tenth], imag[-1 - tenth] - imag[tenth])
    return math.log(max(0.5 * extent, 1e-4 * abs(impedance[len(real) // 2])))
