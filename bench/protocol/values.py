"""A protocol, a bench and a cell as checked values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import PurePath

from bench.protocol.steps import Step
from instruments.roles import CellLimits
from instruments.sim.settings import Aging, Curve, Flaws, Heating, Hysteresis, Nonlinearity
from instruments.transport import InstrumentSpec


@dataclass(frozen=True)
class Document:
    """A file as it was given."""

    name: str  # for messages
    text: str
    code_page_guessed: bool = False

    @property
    def stem(self) -> str:
        return PurePath(self.name).stem


@dataclass(frozen=True)
class ParameterTable:
    """A circuit parameter: one row a temperature, one column a state of charge.

    An axis that the parameter ignores is empty, and has one row or column.
    """

    values: tuple[tuple[float, ...], ...]
    soc: tuple[float, ...] = ()
    temperature: tuple[float, ...] = ()


@dataclass(frozen=True)
class CellSimulation:
    """Read by the doubles alone, never by the engine or an estimator."""

    capacity_ah: float  # the true one; the rated capacity unless given
    soc: float
    ocv: Curve
    circuit: str
    parameters: Mapping[str, ParameterTable]
    room_temperature: float = 25.0
    slowest_time_constant: float = 100.0
    hysteresis: Hysteresis | None = None
    heating: Heating | None = None
    aging: Aging | None = None
    nonlinearity: Nonlinearity | None = None


@dataclass(frozen=True)
class Cell:
    document: Document
    name: str
    capacity_ah: float
    full: float
    empty: float
    limits: CellLimits
    simulation: CellSimulation | None = None


@dataclass(frozen=True)
class Bench:
    document: Document
    name: str
    instruments: tuple[InstrumentSpec, ...]
    flaws: Mapping[str, Flaws] = field(default_factory=dict)  # by instrument
    calibrations: Mapping[str, Document] = field(default_factory=dict)  # by instrument


@dataclass(frozen=True)
class Protocol:
    document: Document
    name: str
    parameters: Mapping[str, str]  # as text, after any overrides
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class Campaign:
    """Three files that have been checked against each other."""

    protocol: Protocol
    bench: Bench
    cell: Cell
    notes: tuple[str, ...] = ()  # what the user should know before leaving it alone
