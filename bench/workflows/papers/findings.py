"""What a reproduction finds: a paper's figures beside ours."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from numpy.typing import ArrayLike

from bench.analysis.results import Entry, plain


class Printed(float):
    """A paper's figure, which is shown without added zeros."""


@dataclass(frozen=True)
class Column:
    key: str
    heading: str  # with the unit in which it is shown; it may have two lines
    format: str = ""  # empty for text
    scale: float = 1.0  # from the value, which is in SI units or a share, to what is shown


@dataclass(frozen=True)
class Table:
    key: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]  # None where there is no value
    note: str = ""


class Verdict(StrEnum):
    AGREES = "agrees"
    DIFFERS = "differs"
    UNTESTED = "untested"  # the outcome follows from what the simulation assumes


def verdict(holds: object) -> Verdict:
    return Verdict.AGREES if holds else Verdict.DIFFERS


@dataclass(frozen=True)
class Claim:
    key: str
    source: str  # where the paper makes it
    paper: str
    ours: str
    verdict: Verdict


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    x: ArrayLike
    y: ArrayLike
    style: str = "line"  # or dashed, points, joined


@dataclass(frozen=True)
class Chart:
    title: str
    x_title: str
    y_title: str
    series: Sequence[Series]
    axes: str = "linear"  # or log_y, equal
    caption: str = ""


@dataclass(frozen=True)
class Findings:
    citation: str
    simulated: Sequence[str]
    assumed: Sequence[str]
    tables: Sequence[Table]
    claims: Sequence[Claim]
    charts: Sequence[Chart]

    def entry(self) -> Entry:
        """As plain JSON, without the charts."""
        tables = {
            table.key: [
                {column.key: value for column, value in zip(table.columns, row, strict=True)}
                for row in table.rows
            ]
            for table in self.tables
        }
        about = {"citation": self.citation, "simulated": self.simulated, "assumed": self.assumed}
        return plain({**about, "tables": tables, "claims": self.claims})


def nyquist(name: str, impedance: Any, style: str = "line", scale: float = 1.0) -> Series:
    return Series(name, scale * impedance.real, -scale * impedance.imag, style)
