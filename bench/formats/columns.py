"""A table's columns by role, as numbers in our units, with a record of what was assumed."""

import math
import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bench.errors import InputError
from bench.formats import times
from bench.formats.cells import UnsureDecimal, is_value, to_numbers, unit_in
from bench.formats.options import Choice, ReadOptions
from bench.formats.table import Table, listed
from bench.formats.units import EXAMPLES, conversion
from bench.formats.vendors import Vendor
from bench.formats.vocabulary import QUANTITIES, Heading, heading, tagged_heading, tidy
from bench.spectrum import Floats

Mask = NDArray[np.bool_]

_OUR_UNITS = {
    "frequency": "Hz",
    "impedance": "ohm",
    "time": "s",
    "voltage": "V",
    "current": "A",
    "capacity": "Ah",
    "energy": "Wh",
    "temperature": "degC",
}
_UNIT_IN_WORDS = re.compile(r"\b(?:in|[Uu]nits?\W*)[ :=](\w+)")
_OHMS_ALONE = re.compile(r"(?<![\w.])(?<!\d )\w+(?:ohms?|Ω)\b(?!\W*\d)", re.IGNORECASE)  # beside no number
_NOT_MEASURED = re.compile(
    r"aux|set|limit|range|rated|nominal|ampl|ocv|open|ref|min\W|max|log|delta|Δ|\bd[a-z]/|/.+/", re.IGNORECASE
)
_OVERFLOW = 9e37  # SCPI's code for a reading out of range


class Columns:
    def __init__(self, table: Table, vendor: Vendor, options: ReadOptions) -> None:
        self.table, self.vendor, self.options = table, vendor, options
        self.notes = list(table.notes)
        self.found: dict[str, list[tuple[int, Heading]]] = {}  # the columns that fit a role best
        self.chosen: set[str] = set()  # roles that the user gave
        self._units = options.unit_by_quantity()
        self._values: dict[str, Floats] = {}
        self._clocks: set[str] = set()
        if not options.in_order:
            self._read_headers()
        for choice in options.choices():
            self._choose(choice)

    def _heading(self, index: int) -> Heading | None:
        units = self.table.units
        return heading(self.table.headers[index], units[index] if index < len(units) else "")

    def _read_headers(self) -> None:
        for index, column in enumerate(self.table.columns):
            found = self._heading(index)
            if found is None or (isinstance(column, str) and not column.strip()):
                continue
            if found.role == "time" and times.is_date(self._first_cell(index)):
                found = replace(found, role="date", unit="")
            rivals = self.found.get(found.role)
            if not rivals or found.rank < rivals[0][1].rank:
                self.found[found.role] = [(index, found)]
            elif found.rank == rivals[0][1].rank:
                rivals.append((index, found))
        if self.has("modulus", "phase", "imag") and self.found["imag"][0][1].rank:
            del self.found["imag"]  # a name such as x is less sure than a modulus and a phase

    def _choose(self, choice: Choice) -> None:
        names = [tidy(name).casefold() for name in self.table.headers]
        if (wanted := tidy(choice.column).casefold()) in names and not self.options.in_order:
            index = names.index(wanted)
        elif choice.column.isdecimal() and 1 <= int(choice.column) <= len(names):
            index = int(choice.column) - 1
        else:
            return
        said = None if self.table.misfit else self._heading(index)
        unit = said.unit if said and QUANTITIES[said.role] == QUANTITIES[choice.role] else ""
        negated = choice.negated or bool(said and said.role == choice.role and said.negated)
        if not said and not self.table.misfit:
            unit = self._unit_under_any_name(index, choice.role)
        role = "date" if choice.role == "time" and times.is_date(self._first_cell(index)) else choice.role
        kept = {r: [c for c in found if c[0] != index] for r, found in self.found.items() if r != choice.role}
        self.found = {r: found for r, found in kept.items() if found}
        self.found[role] = [(index, Heading(role, unit, negated))]
        self.chosen.add(choice.role)

    def _unit_under_any_name(self, index: int, role: str) -> str:
        """The unit in a header whose name we do not know, such as "Shunt (mA)"."""
        header = tidy(self.table.headers[index])
        units = self.table.units[index : index + 1]
        endings = [header[at + 1 :] for at, mark in enumerate(header) if mark in "([/_ #"]
        candidates = (tidy(text).strip("[]() ") for text in [header, *endings, *units])
        quantity = QUANTITIES[role]
        return next((u for u in candidates if conversion(u, quantity) or conversion(u.lower(), quantity)), "")

    def read_loosely(self) -> None:
        """For a table that its names do not explain: go by tags on the names, and then by units alone."""
        taken = {index for found in self.found.values() for index, _ in found}
        free = [index for index, header in enumerate(self.table.headers) if header and index not in taken]
        tagged = {index: each for index in free if (each := tagged_heading(self.table.headers[index]))}
        by_role: dict[str, list[tuple[int, Heading]]] = {}
        for index, (_, found) in tagged.items():
            by_role.setdefault(found.role, []).append((index, found))
        orders = {tuple(tagged[index][0] for index, _ in found) for found in by_role.values()}
        if len(orders) == 1 and len(set(*orders)) > 1:
            self.found = by_role | self.found
            return
        for role in ("frequency", "time", "voltage", "current", "capacity"):
            units = {
                i: unit for i in free if (unit := self._unit_under_any_name(i, role)) and self._may_be(i)
            }
            if len(units) == 1 and not self.has(role) and not (role == "time" and self.has("date")):
                ((index, unit),) = units.items()
                self.found[role] = [(index, Heading(role, unit))]
                self.notes.append(f"{self.name(role)} is the only column in a unit of {role}.")

    def _may_be(self, index: int) -> bool:
        """Whether a column that we cannot name may be the measurement itself."""
        return self._heading(index) is None and not _NOT_MEASURED.search(self.table.headers[index])

    def _first_cell(self, index: int) -> str:
        column = self.table.columns[index]
        return column.lstrip()[:100].partition("\n")[0].strip() if isinstance(column, str) else ""

    def has(self, *roles: str) -> bool:
        return all(role in self.found for role in roles)

    def usable(self, role: str) -> bool:
        """Whether a column that we can do without is there, in a unit that we know."""
        return self.has(role) and (not self.unit(role) or bool(conversion(self.unit(role), QUANTITIES[role])))

    def negated(self, role: str) -> bool:
        return self.found[role][0][1].negated

    def name(self, role: str) -> str:
        index = self.found[role][0][0]
        header = "" if self.table.misfit else self.table.headers[index]
        return repr(header) if header else f"column {index + 1}"

    def cells(self, role: str) -> list[str]:
        return self.table.cells(self.found[role][0][0])

    def is_clock(self, role: str) -> bool:
        """Whether a column that has been read was written as h:m:s."""
        return role in self._clocks

    def unit(self, role: str) -> str:
        """The unit that the user, the file or the vendor gives; empty if none does."""
        quantity = QUANTITIES[role]
        index, found = self.found[role][0]
        if role in ("date", "step_time") and found.unit:
            return found.unit
        unit = self._units.get(quantity) or found.unit or unit_in(self._first_cell(index))
        if not unit and quantity == "impedance":
            parts = (self.found[part][0][1].unit for part in ("real", "imag", "modulus") if self.has(part))
            unit = next(filter(None, parts), "")
        return "" if quantity == "count" else unit or self.vendor.units.get(quantity, "")

    def settle(self, quantity: str, unit: str, reason: str) -> None:
        """Take a unit that the data show."""
        self._units[quantity] = unit
        for role in [role for role in self._values if QUANTITIES[role] == quantity]:
            del self._values[role]
        self.notes.append(f"Took {quantity} to be in {unit}: {reason}.")

    def __getitem__(self, role: str) -> Floats:
        """The column in our unit, with the sign that it has in the file. NaN where there is no number."""
        if role not in self._values:
            self._values[role] = self._convert(role)
        return self._values[role]

    def numbers(self, index: int) -> Floats:
        column = self.table.columns[index]
        if not isinstance(column, str):
            return np.where(np.isfinite(column), column, np.nan)
        given = {"point": ".", "comma": ",", None: None}[self.options.decimal]
        try:
            return to_numbers(column.split("\n"), self.table.marks, given)
        except UnsureDecimal as unsure:
            line = self.table.lines[[cell.strip() for cell in column.split("\n")].index(str(unsure))]
            raise InputError(
                f"line {line}: {unsure} may have a decimal mark or a thousands separator. "
                "Give --decimal point or --decimal comma."
            ) from None

    def _convert(self, role: str) -> Floats:
        quantity, unit, index = QUANTITIES[role], self.unit(role), self.found[role][0][0]
        scale = conversion(unit, quantity) if unit else (1.0, 0.0)
        if scale is None:
            raise InputError(
                f"cannot be sure of the unit {unit!r} of {self.name(role)}. "
                f"Give --units {quantity}=UNIT, with {EXAMPLES[quantity]}."
            )
        first = self._first_cell(index)
        if quantity == "time" and ":" in first:
            return self._durations(role, first, scale[0])
        if not unit:
            self._heed_title(role)
        values = self.numbers(index)
        values = np.where(np.abs(values) < _OVERFLOW, values, np.nan)
        column = self.table.columns[index]
        if (
            isinstance(column, str)
            and quantity != "count"
            and any(c.isalpha() for c in set(column) - {*"eE"})
        ):
            # A unit beside a number outranks the header's.
            units = [unit_in(cell) for cell in self.cells(role)]
            scales = {u: (conversion(u, quantity) or (math.nan, 0.0)) if u else scale for u in set(units)}
            factors, offsets = np.array([scales[u] for u in units]).T
            return values * factors + offsets
        return values * scale[0] + scale[1]

    def _heed_title(self, role: str) -> None:
        """Stop where a column has no unit but the text above or beside it names an unusual one."""
        quantity, header = QUANTITIES[role], " ".join(filter(None, self.table.headers))
        above = [tidy(line) for line in self.table.above[-20:]]
        units = _UNIT_IN_WORDS.findall(" ".join(above))
        units += [unit for line in above if line != tidy(header) for unit in _OHMS_ALONE.findall(line)]
        units += [self._first_cell(i) for i, name in enumerate(self.table.headers) if "unit" in name.lower()]
        for unit in units:
            if quantity in _OUR_UNITS and conversion(unit, quantity) not in (None, (1, 0)) and len(unit) > 1:
                raise InputError(
                    f"{self.name(role)} has no unit, and the file speaks of {unit}. "
                    f"Give --units {quantity}={unit} or --units {quantity}={_OUR_UNITS[quantity]}."
                )

    def _durations(self, role: str, first: str, unit_seconds: float) -> Floats:
        if times.has_two_fields(first) and unit_seconds not in (60, 3600):
            if first[-3] == ":":
                raise InputError(
                    f"{first} in {self.name(role)} may be hours and minutes, or minutes and seconds. "
                    "Give --units time=h or --units time=min for the first of the two."
                )
            unit_seconds = 60
        self._clocks.add(role)
        return np.array([times.duration(cell, unit_seconds) for cell in self.cells(role)])

    def optional(self, role: str) -> Floats:
        """A condition beside the measurement: NaN where it is absent or cannot be true."""
        if not self.usable(role):
            return np.full(len(self.table), np.nan)
        try:
            values = self[role]
        except InputError as error:
            self.notes.append(f"The {role} was not read: {error}")
            return np.full(len(self.table), np.nan)
        if not self.unit(role) and np.isfinite(values).any():
            if role == "soc" and np.nanmax(values) > 1.5:
                self.settle(role, "%", f"{self.name(role)} passes 1")
            elif role == "temperature" and np.nanmin(values) > 200:
                self.settle(role, "K", f"{self.name(role)} is above 200")
        values = self[role]
        return (
            np.where((values > -200) & (values < 1000), values, np.nan) if role == "temperature" else values
        )

    def require_one(self, *roles: str) -> None:
        """Stop where two different columns have the same claim to a role."""
        for role in roles:
            (first, _), *rivals = self.found[role]
            for index, _ in rivals:
                if self.table.cells(index) != self.table.cells(first):
                    raise InputError(
                        f"columns {first + 1} and {index + 1} ({self.table.headers[index]!r}) may both be "
                        f"the {role}. Choose with --columns {role}={first + 1}."
                    )

    def whole_rows(self, values: dict[str, Floats], among: Mask) -> Mask:
        """The rows `among` these that have a number for every role. The others are dropped, and said."""
        whole = among.copy()
        for role, column in values.items():
            bad = np.flatnonzero(whole & np.isnan(column))
            if not len(bad):
                continue
            cells = self.cells(role)
            what = f"{self.name(role)} holds {cells[bad[0]].strip()[:40]!r}, which is not a usable number"
            unreadable = [row for row in bad if cells[row].strip() not in ("", "nan", "NaN")]
            if len(bad) == whole.sum() or len(unreadable) > max(2, among.sum() // 5):
                cure = "Check --decimal and --units" if is_value(cells[bad[0]]) else "Check --columns"
                raise InputError(f"{listed(self.table.lines[bad])}: {what}. {cure}, or mend the file.")
            self.notes.append(f"Dropped {listed(self.table.lines[bad])}: {what}.")
            whole[bad] = False
        last = max(
            (i for i, column in enumerate(self.table.columns) if len(column) >= len(whole)), default=-1
        )
        if self.table.open_ended and whole[-1] and any(self.found[role][0][0] == last for role in values):
            self.notes.append("The file has no final line end: if it was cut off, its last value is short.")
        return whole

    def mention(self, role: str) -> None:
        """List among the columns read one that was read as text."""
        self._values.setdefault(role, np.empty(0))

    def report(self) -> list[str]:
        """Which columns were read, in which units, and all else that was assumed."""
        used = [role for role in QUANTITIES if role in self._values and self.has(role)]
        parts, unsaid = [], {}
        for role in used:
            quantity = QUANTITIES[role]
            unit = "h:m:s" if self.is_clock(role) else self.unit(role)
            shown = f" in {unit}" if unit and unit not in tidy(self.name(role)) else ""
            sign = "-" if self.negated(role) else ""
            parts.append(f"{sign}{role} = {self.name(role)}{shown}")
            if not unit and quantity in _OUR_UNITS and role != "date":
                unsaid[quantity] = f"{quantity} in {_OUR_UNITS[quantity]}"
            elif "cm" in unit:
                self.notes.append(f"Took {unit} as plain ohms, as for an area of 1 cm².")
            elif unit == "mohm" and not self.found[role][0][1].unit and quantity not in self._units:
                self.notes.append(f"{self.vendor.name} writes impedance in milliohms without saying so.")
        report = [f"Columns: {'; '.join(parts)}."]
        if unsaid:
            report.append(f"With no unit given, assumed {', '.join(unsaid.values())} (change with --units).")
        return report + self.notes

    def dates(self) -> list[Floats]:
        """The date column as Unix times: two readings if day and month may be either way round."""
        index = self.found["date"][0][0]
        self.mention("date")
        if times.is_date(self._first_cell(index)):
            return times.dates(self.cells("date"))
        return [self._convert("date")]
