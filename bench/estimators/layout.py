"""A circuit's tree as the tables that the kernel reads."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bench.estimators import kernel
from bench.estimators.circuit import Circuit, Element, Node, Parallel, Series, elements_of
from bench.spectrum import Floats

# Each parameter's powers of ohms and of seconds. None stands for the element's own exponent.
DIMENSIONS: dict[str, tuple[tuple[int, float | None], ...]] = {
    "R": ((1, 0),),
    "C": ((-1, 1),),
    "L": ((1, 1),),
    "W": ((1, -0.5),),
    "CPE": ((-1, None), (0, 0)),
    "La": ((1, 1), (0, 0)),
    "Wo": ((1, 0), (0, 1)),
    "Ws": ((1, 0), (0, 1)),
    "G": ((1, 0), (0, 1)),
    "Gs": ((1, 0), (0, 1), (0, 0)),
    "K": ((1, 0), (0, 1)),
    "Zarc": ((1, 0), (0, 1), (0, 0)),
    "TLMQ": ((1, 0), (-1, None), (0, 0)),
    "T": ((1, 0), (1, 0), (0, 0), (0, 1)),
}


@dataclass(frozen=True, eq=False)
class Layout:
    circuit: Circuit
    nodes: kernel.Ints
    roles: kernel.Ints
    is_exponent: NDArray[np.bool_]
    ohms: Floats  # each parameter's power of ohms
    dimensions: tuple[tuple[bool, float, float], ...]  # those two, and its power of seconds (1/2 for α)

    def coordinates(self, values: Floats) -> Floats:
        return np.where(self.is_exponent, values, np.log(np.maximum(values, 1e-60)))


def blocks_of(circuit: Circuit) -> tuple[Node, ...]:
    """The parts of the outermost series."""
    return circuit.root.parts if isinstance(circuit.root, Series) else (circuit.root,)


@lru_cache(maxsize=256)
def layout_of(circuit: Circuit) -> Layout:
    blocks = blocks_of(circuit)
    nodes: list[list[int]] = []
    _add_node(Series(blocks), 0, nodes)
    is_exponent = np.array([name in circuit.exponents for name in circuit.parameter_names])
    block = [i for i, part in enumerate(blocks) for element in elements_of(part) for _ in element.places]
    dimensions = [dimension for element in circuit.elements for dimension in DIMENSIONS[element.kind]]
    ohms = np.array([power for power, _ in dimensions], dtype=float)
    seconds = [0.5 if power is None else power for _, power in dimensions]
    plain = tuple(zip(is_exponent.tolist(), ohms.tolist(), seconds, strict=True))
    roles = np.array([is_exponent, block, ohms], dtype=np.int64)
    return Layout(circuit, np.array(nodes, dtype=np.int64), roles, is_exponent, ohms, plain)


def _add_node(node: Node, parent: int, nodes: list[list[int]]) -> None:
    if isinstance(node, Element):
        nodes.append([kernel.OPCODES.index(node.kind), parent, node.first, len(node.places)])
        return
    own = len(nodes)
    nodes.append([kernel.PARALLEL if isinstance(node, Parallel) else kernel.SERIES, parent, 0, 0])
    for part in _flattened(node):
        _add_node(part, own, nodes)


def _flattened(node: Series | Parallel) -> list[Node]:
    """p(a,p(b,c)) is p(a,b,c); the kernel counts on series and parallel nodes alternating."""
    return [
        leaf
        for part in node.parts
        for leaf in (
            _flattened(part) if isinstance(part, Parallel) and isinstance(node, Parallel) else [part]
        )
    ]
