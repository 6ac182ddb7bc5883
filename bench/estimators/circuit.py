"""Circuit strings in the grammar of impedance.py, parsed once into a tree."""

import difflib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from bench.errors import InputError
from bench.estimators.elements import ELEMENTS
from bench.spectrum import Complexes, Floats

NAMED_CIRCUITS = {
    "randles": "L0-R0-p(R1-W1,C1)",
    "randles-sei": "L0-R0-p(R1,C1)-p(R2-W2,C2)",
    "one-arc": "L0-R0-p(R1,CPE1)-CPE2",
    "two-arc": "L0-R0-p(R1,CPE1)-p(R2,CPE2)-CPE3",
    "crescentini-1": "R0-p(R1,CPE1)-CPE2",
    "crescentini-2": "L0-R0-p(R1,CPE1)-p(R2,CPE2)-W3",
}
MAX_LENGTH = 1000
MAX_ELEMENTS = 64
MAX_NESTING = 16

_ELEMENT = re.compile(r"([A-Za-z]+)([0-9_]*)")
_DASHES = str.maketrans("‐‑‒–—−", "------")  # as pasted from a paper
_EXAMPLE = "A circuit looks like R0-p(R1,CPE1)-W1: - joins in series, and p(a,b) in parallel."


@dataclass(frozen=True)
class Element:
    kind: str
    name: str
    first: int  # where its parameters start among the circuit's

    @property
    def places(self) -> range:
        return range(self.first, self.first + len(ELEMENTS[self.kind].units))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        count = len(self.places)
        return (self.name,) if count == 1 else tuple(f"{self.name}_{i}" for i in range(count))


@dataclass(frozen=True)
class Series:
    parts: tuple["Node", ...]


@dataclass(frozen=True)
class Parallel:
    parts: tuple["Node", ...]


Node = Element | Series | Parallel


@dataclass(frozen=True, eq=False)
class Circuit:
    """`text` is the circuit written out, without spaces, even where it was given by name."""

    text: str
    root: Node

    @cached_property
    def elements(self) -> tuple[Element, ...]:
        return tuple(elements_of(self.root))

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(name for element in self.elements for name in element.parameter_names)

    @cached_property
    def units(self) -> dict[str, str]:
        """Each parameter's unit; empty for a pure number."""
        units = (unit for element in self.elements for unit in ELEMENTS[element.kind].units)
        return dict(zip(self.parameter_names, units, strict=True))

    @cached_property
    def exponents(self) -> frozenset[str]:
        """The parameters that lie between 0 and 1. All others are positive."""
        places = ((element, ELEMENTS[element.kind].exponent) for element in self.elements)
        return frozenset(element.parameter_names[place] for element, place in places if place is not None)

    def impedance(self, frequency: ArrayLike, parameters: Mapping[str, float]) -> Complexes:
        """Impedance in ohms at each frequency in hertz."""
        s = np.asarray(2j * np.pi * np.asarray(frequency, dtype=float))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return _evaluate(self.root, s, self.values(parameters))

    def values(self, parameters: Mapping[str, float]) -> Floats:
        """All the parameters, in the circuit's order."""
        self.require_known(parameters)
        if missing := [name for name in self.parameter_names if name not in parameters]:
            raise InputError(f"The circuit {self.text} needs a value for {', '.join(missing)}.")
        try:
            return np.array([float(parameters[name]) for name in self.parameter_names])
        except (TypeError, ValueError) as error:
            raise InputError(f"Each parameter of {self.text} must be a number: {error}") from None

    def require_known(self, parameters: Mapping[str, object]) -> None:
        if unknown := [str(name) for name in parameters if name not in self.units]:
            raise InputError(
                f"The circuit {self.text} has no parameter {', '.join(unknown)}. "
                f"Its parameters are {', '.join(self.parameter_names)}."
            )


def circuit_impedance(frequency: ArrayLike, circuit: str, parameters: Mapping[str, float]) -> Complexes:
    """A circuit's impedance in ohms at each frequency in hertz."""
    return parse_circuit(circuit).impedance(frequency, parameters)


def elements_of(node: Node) -> Iterator[Element]:
    if isinstance(node, Element):
        yield node
    else:
        for part in node.parts:
            yield from elements_of(part)


def _evaluate(node: Node, s: Complexes, values: Floats) -> Complexes:
    if isinstance(node, Element):
        return ELEMENTS[node.kind].impedance(s, *values[node.first : node.places.stop])
    parts = np.array([_evaluate(part, s, values) for part in node.parts])
    if isinstance(node, Series):
        return parts.sum(axis=0)
    # A branch of zero ohms shorts the others, and an infinite one carries nothing.
    admittance = np.where(np.isinf(parts), 0, 1 / parts).sum(axis=0)
    return np.where((parts == 0).any(axis=0), 0, 1 / admittance)


def parse_circuit(text: str) -> Circuit:
    """The circuit that a string, or one of `NAMED_CIRCUITS`, describes."""
    if not isinstance(text, str):
        raise InputError(f"A circuit is text, not {type(text).__name__}. {_EXAMPLE}")
    if len(text) > MAX_LENGTH:
        raise InputError(f"The circuit has {len(text)} characters. Shorten it to at most {MAX_LENGTH}.")
    return _parse(text)


@lru_cache(maxsize=256)
def _parse(text: str) -> Circuit:
    text = "".join(text.translate(_DASHES).split())
    text = NAMED_CIRCUITS.get(text.lower(), text)
    if not text:
        raise InputError(f"The circuit is empty. {_EXAMPLE}")
    return Circuit(text, _Parser(text).whole())


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.names: set[str] = set()
        self.parameter_count = 0

    def whole(self) -> Node:
        root = self.series(depth=0)
        if self.at < len(self.text):
            raise self.error(f"expected - or the end, but found {self.text[self.at]!r}", _EXAMPLE)
        return root

    def series(self, depth: int) -> Node:
        parts = [self.part(depth)]
        while self.take("-"):
            parts.append(self.part(depth))
        return parts[0] if len(parts) == 1 else Series(tuple(parts))

    def part(self, depth: int) -> Node:
        if not self.take("p("):
            return self.element()
        if depth == MAX_NESTING:
            raise self.error(f"p(...) is nested more than {MAX_NESTING} deep", "Simplify the circuit.")
        branches = [self.series(depth + 1)]
        while self.take(","):
            branches.append(self.series(depth + 1))
        if not self.take(")"):
            raise self.error("expected a comma or the ) that closes p(", _EXAMPLE)
        if len(branches) == 1:
            raise self.error("p(...) has one branch", "Give two or more, with commas between them.")
        return Parallel(tuple(branches))

    def element(self) -> Element:
        found = _ELEMENT.match(self.text, self.at)
        if not found:
            raise self.error("expected an element", _EXAMPLE)
        name, kind = found[0], found[1]
        if kind not in ELEMENTS:
            raise self.error(f"{name} is not an element or a named circuit", self.suggestion(kind))
        if name in self.names:
            raise self.error(f"{name} appears twice", "Give each element its own number.")
        if len(self.names) == MAX_ELEMENTS:
            raise self.error(f"there are more than {MAX_ELEMENTS} elements", "Simplify the circuit.")
        element = Element(kind, name, self.parameter_count)
        self.names.add(name)
        self.parameter_count = element.places.stop
        self.at = found.end()
        return element

    def suggestion(self, kind: str) -> str:
        spellings = {known.lower(): known for known in ELEMENTS} | {"q": "CPE", "p": "p(...)"}
        near = difflib.get_close_matches(self.text.lower(), NAMED_CIRCUITS, n=1, cutoff=0.7)
        guess = near[0] if near else spellings.get(kind.lower())
        return (f"Did you mean {guess}? " if guess else "") + (
            f"An element is one of {', '.join(ELEMENTS)}, then a number. "
            f"The named circuits are {', '.join(NAMED_CIRCUITS)}."
        )

    def take(self, token: str) -> bool:
        found = self.text.startswith(token, self.at)
        self.at += len(token) * found
        return found

    def error(self, problem: str, cure: str) -> InputError:
        return InputError(f"Circuit {self.text!r}, character {self.at + 1}: {problem}. {cure}")
