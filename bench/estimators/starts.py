"""Start values for any circuit, spread over the measured band.

A start gives each element a corner frequency, and makes its impedance there as large as the
spectrum's extent. Elements in parallel share a corner, so they form an arc at that place.
The kernel then sizes each block of the outermost series by linear least squares.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bench.estimators.circuit import Element, Node, Parallel, Series
from bench.estimators.elements import ELEMENTS
from bench.estimators.layout import DIMENSIONS, Layout, blocks_of
from bench.spectrum import Floats

_TAILS = {"C", "CPE", "W"}
_INDUCTORS = {"L", "La"}
_DIFFUSION = {"Wo", "Ws"}


@dataclass(frozen=True, eq=False)
class StartTable:
    """The coordinates of each start, as a linear function of the logarithms of the spectrum's scales."""

    terms: Floats  # by start and parameter: the constant, then the factors of the arguments of `at`

    def at(self, log_extent: float, log_low: float, log_high: float) -> Floats:
        return self.terms.dot((1.0, log_extent, log_low, log_high))


@lru_cache(maxsize=256)
def start_table(layout: Layout, count: int, rounds: int) -> StartTable:
    """Several rounds of `count` starts, each round well spread by itself."""
    builder = _Builder(count, rounds, len(layout.ohms))
    for block in blocks_of(layout.circuit):
        builder.place_in_series(block, np.zeros(builder.count))
    return StartTable(
        np.stack(np.broadcast_arrays(builder.constant, layout.ohms, builder.by_low, builder.by_high), axis=-1)
    )


class _Builder:
    """A corner is a place in the band, on a logarithmic scale from 0 at its low end to 1 at its high end."""

    def __init__(self, count: int, rounds: int, size: int) -> None:
        self.count, self.rounds = count * rounds, rounds
        self.random = np.random.RandomState(0)  # NumPy promises never to change this stream
        # A common rival minimum has a nearly flat CPE in place of a broad arc, beside sharp, slow arcs.
        self.flat = np.arange(self.count) % 3 == 1
        self.wild = np.arange(self.count) >= count  # the first round found no agreement
        self.constant, self.by_low, self.by_high = np.zeros((3, self.count, size))

    def spread(self, low: float, high: float) -> Floats:
        """One column of a Latin hypercube, for each round and each family of starts."""
        groups = 2 * (np.arange(self.count) * self.rounds // self.count) + self.flat
        column = np.empty(self.count)
        for group in np.unique(groups):
            strata = np.count_nonzero(groups == group)
            column[groups == group] = (
                self.random.permutation(strata) + self.random.uniform(0.2, 0.8)
            ) / strata
        return low + (high - low) * column

    def place_in_series(self, node: Node, size: Floats) -> None:
        if isinstance(node, Element) and node.kind in _INDUCTORS:
            self.place(node, np.ones(self.count), size)
        elif isinstance(node, Element) and node.kind in _TAILS:
            self.place(node, np.zeros(self.count), size)
            if node.kind == "CPE":
                alpha = np.where(self.flat, self.spread(0.05, 0.3), self.spread(0.4, 1.0))
                self.place_element(node, np.zeros(self.count), size, alpha)
        elif isinstance(node, Element) and node.kind in _DIFFUSION:
            self.place(node, self.spread(-0.1, 1.0) ** 3, size)
        else:
            self.place(node, np.where(self.flat, self.spread(-0.05, 0.8), self.spread(0.0, 1.1)), size)

    def place(self, node: Node, corner: Floats, size: Floats) -> None:
        if isinstance(node, Parallel):
            for branch in node.parts:
                self.place(branch, corner, size)
        elif isinstance(node, Series):
            self.place_branch(node, corner, size)
        else:
            sharp = self.flat | (node.kind == "La")
            alpha = np.where(sharp, self.spread(0.85, 1.0), self.spread(0.45, 1.0))
            self.place_element(node, corner, size + self.wild * self.spread(-1.5, 1.5), alpha)

    def place_branch(self, branch: Series, corner: Floats, size: Floats) -> None:
        """What lies in series inside an arc shows at lower frequencies than the arc."""
        for part in branch.parts:
            lower = corner * self.spread(0.0, 1.0) ** (2 if isinstance(part, Element) else 1)
            if isinstance(part, Element) and part.kind in _DIFFUSION:
                lower = np.where(self.flat, self.spread(-0.2, 0.1), lower)
            self.place(part, lower, size + self.spread(-1.0, 1.0))

    def place_element(self, element: Element, corner: Floats, size: Floats, alpha: Floats) -> None:
        for i, (ohms, seconds) in enumerate(DIMENSIONS[element.kind]):
            column = element.first + i
            power = alpha if seconds is None else seconds
            self.constant[:, column] = alpha if i == ELEMENTS[element.kind].exponent else ohms * size
            self.by_low[:, column] = -power * (1 - corner)
            self.by_high[:, column] = -power * corner
