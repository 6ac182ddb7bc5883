"""A circuit's arcs, and putting them in order of time constant."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

from bench.estimators.circuit import Circuit, Element, Node, Parallel, Series
from bench.spectrum import Floats

_HOLD_THEIR_TAU = {"K", "Zarc", "G", "Gs", "Wo", "Ws"}


@dataclass(frozen=True)
class Arc:
    """`core` has the places of R, then of C or Q, then of any exponent; or else the place of τ alone."""

    name: str
    shape: str  # the same for arcs that can trade places without changing the impedance
    places: tuple[int, ...]  # of all its parameters, in the order of `shape`
    core: tuple[int, ...]

    def log_tau(self, coordinates: Floats) -> float:
        core = [coordinates[place] for place in self.core]
        return (core[0] + core[1]) / core[2] if len(core) == 3 else math.fsum(core)


@lru_cache(maxsize=256)
def arc_pairs(circuit: Circuit) -> tuple[tuple[Arc, Arc], ...]:
    """Each two arcs that lie in one series, in the order written."""
    return tuple(_pairs(circuit.root))


def sort_arcs(circuit: Circuit, coordinates: Floats, held: Collection[int] = ()) -> None:
    """Put interchangeable arcs fastest first, but for those that have a `held` parameter."""
    for first, second in arc_pairs(circuit):
        both = first.places + second.places
        if (
            first.shape == second.shape
            and first.log_tau(coordinates) > second.log_tau(coordinates)
            and not any(place in held for place in both)
        ):
            coordinates[list(both)] = coordinates[list(second.places + first.places)]


@lru_cache(maxsize=256)
def unlike_arcs(circuit: Circuit) -> tuple[tuple[Arc, Arc], ...]:
    """The pairs that differ only by what else they hold, such as a Warburg element."""
    pairs = arc_pairs(circuit)
    return tuple((a, b) for a, b in pairs if a.shape != b.shape and len(a.core) == len(b.core) > 1)


def misordered(circuit: Circuit, coordinates: Floats) -> list[tuple[Arc, Arc]]:
    """The pairs of unlike arcs of which the slower is written first."""
    return [(a, b) for a, b in unlike_arcs(circuit) if a.log_tau(coordinates) > b.log_tau(coordinates)]


def traded(first: Arc, second: Arc, coordinates: Floats) -> Floats:
    """A copy in which two unlike arcs have each other's resistance and capacitance."""
    swapped = coordinates.copy()
    swapped[list(first.core + second.core)] = coordinates[list(second.core + first.core)]
    return swapped


def _pairs(node: Node) -> Iterator[tuple[Arc, Arc]]:
    if isinstance(node, Element):
        return
    for part in node.parts:
        yield from _pairs(part)
    if isinstance(node, Series):
        yield from combinations(filter(None, map(_as_arc, node.parts)), 2)


def _as_arc(node: Node) -> Arc | None:
    if isinstance(node, Element):
        return Arc(node.name, *_canonical(node), (node.first + 1,)) if node.kind in _HOLD_THEIR_TAU else None
    branches = [part.parts if isinstance(part, Series) else (part,) for part in node.parts]
    elements = [part for branch in branches for part in branch if isinstance(part, Element)]
    resistor = next((element for element in elements if element.kind == "R"), None)
    capacitor = next(
        (part for part in node.parts if isinstance(part, Element) and part.kind in ("C", "CPE")), None
    )
    if resistor is None or capacitor is None:
        return None
    return Arc(resistor.name, *_canonical(node), (resistor.first, *capacitor.places))


def _canonical(node: Node) -> tuple[str, tuple[int, ...]]:
    """A text that is the same however the node's parts are ordered and numbered, and its parameters."""
    if isinstance(node, Element):
        return node.kind, tuple(node.places)
    parts = sorted(map(_canonical, node.parts))
    shape = f"{'p' if isinstance(node, Parallel) else 's'}({','.join(text for text, _ in parts)})"
    return shape, tuple(place for _, places in parts for place in places)
