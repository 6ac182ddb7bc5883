"""A table of cells, and how tables are found among the rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile, zip_longest

import numpy as np
from numpy.typing import NDArray

from bench.formats.cells import decimal_marks, is_value, looks_cut
from bench.formats.units import is_unit
from bench.formats.vocabulary import heading, tidy
from bench.spectrum import Floats

Row = tuple[int, list[str]]  # its number in the file, and its cells
# Text is kept as one string a column, with a line a cell: a tenth of the memory of a list.
Column = str | Floats

_CHUNK = 2000
_HEADER_REACH = 6  # how many rows above the data a header may stand
_REMARKS = re.compile(r"(comment|note|remark|message|event)s?|(unnamed: )?\d*", re.IGNORECASE)
_NO_VALUE = re.compile(r"[-+]?(nan|inf)|n/?a|null|none|-+|#[A-Z/0]+[!?]?", re.IGNORECASE)


@dataclass
class Table:
    headers: list[str]  # all empty where the table has no header
    columns: list[Column]
    lines: NDArray[np.int64]  # each row's number in the file
    name: str = ""  # of its sheet or variable
    units: list[str] = field(default_factory=list)  # from a row under the header
    above: list[str] = field(default_factory=list)  # the text that precedes it
    notes: list[str] = field(default_factory=list)
    misfit: str = ""  # why the header cannot be trusted to line up with the rows
    open_ended: bool = False  # the file stops in its last cell, with no line end

    @classmethod
    def of(cls, columns: Iterable[tuple[str, Column]], name: str = "") -> "Table":
        """A table from headers and columns that are already apart."""
        headers, values = zip(*columns, strict=True)
        count = values[0].count("\n") + 1 if isinstance(values[0], str) else len(values[0])
        return cls(list(headers), list(values), np.arange(1, count + 1), name)

    @classmethod
    def stacked(cls, tables: list["Table"]) -> "Table":
        """The rows of tables that have the same headers, one under another."""
        columns: list[Column] = [
            "\n".join(map(str, parts)) if isinstance(parts[0], str) else np.concatenate(parts)
            for parts in zip(*(table.columns for table in tables), strict=True)
        ]
        lines = np.concatenate([table.lines for table in tables])
        notes = [note for table in tables for note in table.notes]
        return replace(tables[0], columns=columns, lines=lines, notes=notes, open_ended=tables[-1].open_ended)

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, index: int) -> list[str]:
        column = self.columns[index]
        return column.split("\n") if isinstance(column, str) else [repr(x) for x in column.tolist()]

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks proved by the start, the middle and the end of each column."""
        cells = []
        for text in self.columns:
            if isinstance(text, str):
                for start in {0, len(text) // 2, max(len(text) - 1000, 0)}:
                    piece = f"\n{text}\n" if len(text) < 1000 else text[start : start + 1000]
                    cells += piece.split("\n")[1:-1]
        return decimal_marks(cells)


def find_tables(rows: Iterable[Row], *, grid: bool = False, open_ended: bool = False) -> list[Table]:
    """Every table in the rows. In a `grid`, as in a sheet, cells cannot slip into another column."""
    tables: list[_Builder] = []
    table = None
    text: list[Row] = []
    for row in rows:
        cells = row[1]
        if table and not text and len(cells) == table.width and cells[table.key].lstrip(" -")[:1].isdigit():
            table.add(row)
        elif table is None and not text and _numbers_the_columns(cells):
            continue
        elif _is_data(cells):
            if table is None or (text and not table.continues_after(text, cells)):
                table = _Builder(text, cells)
                tables.append(table)
            else:
                table.skipped += text
            table.add(row)
            text = []
        elif any(cell.strip() for cell in cells):
            text.append(row)
    if table:
        table.skipped += text
    return [each.build(grid, open_ended and each is table and not text) for each in tables]


def listed(lines: Sequence[int] | NDArray[np.int64]) -> str:
    """Words for some lines of the file, such as "lines 4, 9, 11 and 2 more"."""
    more = f" and {len(lines) - 3} more" if len(lines) > 3 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:3]))}{more}"


def _numbers_the_columns(cells: list[str]) -> bool:
    """Whether this is what pandas writes in place of a header."""
    names = cells[not cells[0] :] if cells else []
    return len(names) > 2 and names == [str(number) for number in range(len(names))]


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in map(str.strip, cells) if cell]
    values = sum(map(is_value, filled))
    if values < 2:
        return values == 1 and len(filled) > 1 and all(map(_NO_VALUE.fullmatch, filled[1:]))
    if re.match(r"#|(total|sum|mean|average)\b", filled[0], re.IGNORECASE) and not _NO_VALUE.match(filled[0]):
        return False
    if all(cell == "1" or is_unit(tidy(cell).strip("[]()")) for cell in filled) and values < len(filled) - 1:
        return False  # a row of units, with 1 under each count
    return 2 * values > len(filled) or _roles(filled) < 3


def _roles(cells: Iterable[str]) -> int:
    return len({found.role for cell in cells if len(cell) < 80 and (found := heading(cell))})


def _filled_width(cells: Sequence[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def _header_readings(cells: list[str], first: list[str]) -> Iterator[list[str]]:
    """A row as it is, and split again where its names are set apart by spaces and the data are not."""
    width = _filled_width(first)
    if not width <= _filled_width(cells) <= len(first) or _roles(cells) < 2:  # the last cells may be empty
        line = " ".join(cells).strip().strip('"').lstrip("#%~ ")
        for pattern in (r"\s{2,}|\t", r",\s*", r"(?<![/\s])\s+(?![\s(\[/])", r"(?<=[)\]])\s+(?![(\[/])"):
            if len(names := re.split(pattern, line)) == width and _roles(names) > 1:
                yield names
    yield cells


def _find_header(text: list[Row], first: list[str]) -> tuple[list[str], list[str]]:
    """The header among the last rows of text, and the row of units beside it. `first` is a row of data."""
    width = _filled_width(first)
    near = [cells for _, cells in text[-_HEADER_REACH:]]
    best: tuple[tuple[bool, int], int, list[str]] | None = None
    for position, cells in enumerate(near):
        for names in _header_readings(cells, first):
            roles, fits = _roles(names), _filled_width(names) == width
            score = (fits and roles > 1, roles if roles > 1 else int(fits))
            if score[1] and (best is None or score > best[0] or (score == best[0] and not _are_units(names))):
                best = score, position, names
    if best is None:
        return [], []
    _, position, names = best
    units = next((cells for cells in near[position + 1 :] if _are_units(cells)), [])
    if not units and position and len(above := near[position - 1]) == len(names):
        units = above if all(is_unit(tidy(cell).strip("[]()")) for cell in above if cell.strip()) else []
    return [name.strip() for name in names], [unit.strip() for unit in units]


def _are_units(cells: list[str]) -> bool:
    filled = [tidy(cell.strip()) for cell in cells if cell.strip()]
    known = sum(cell[:1] in "[(-" or is_unit(cell) for cell in filled if not is_value(cell))
    return len(cells) > 1 and 3 * known >= len(filled) and known > 0


class _Builder:
    """Gathers the rows of one table."""

    def __init__(self, text: list[Row], first: list[str]) -> None:
        self.headers, self.units = _find_header(text, first)
        self.above = [" ".join(filter(None, map(str.strip, cells))) for _, cells in text]
        self.width = len(first)
        self.key = next(index for index, cell in enumerate(first) if is_value(cell))
        self.skipped: list[Row] = []
        self.lines: list[int] = []
        self.widths: list[int] = []
        self.pending: list[list[str]] = []
        self.chunks: list[tuple[int, list[str]]] = []

    def add(self, row: Row) -> None:
        self.lines.append(row[0])
        self.widths.append(len(row[1]))
        self.pending.append(row[1])
        if len(self.pending) == _CHUNK:
            self._pack()

    def continues_after(self, text: list[Row], cells: list[str]) -> bool:
        """Whether text between rows of data is only a remark, and not the head of another table."""
        headers, _ = _find_header(text, cells)
        if any(headers):
            return False
        return len(cells) == self.width or _roles(self.headers) > 1

    def _pack(self) -> None:
        columns = ["\n".join(column) for column in zip_longest(*self.pending, fillvalue="")]
        self.chunks.append((len(self.pending), columns))
        self.pending = []

    def build(self, grid: bool, open_ended: bool) -> Table:
        if self.pending:
            self._pack()
        counts = Counter(self.widths)
        width = max(counts, key=lambda each: (counts[each], each))
        columns: list[Column] = [
            "\n".join(
                chunk[index] if index < len(chunk) else "\n" * (size - 1) for size, chunk in self.chunks
            )
            for index in range(max(counts))
        ]
        if not grid and self._has_row_names(columns):
            self.headers, self.units = ["row", *self.headers], ["", *self.units]
        headers = (self.headers + [""] * len(columns))[: len(columns)]
        table = Table(headers, columns, np.array(self.lines), units=self.units, above=self.above)
        if self.skipped:
            first = " ".join(self.skipped[0][1]).strip()[:60]
            table.notes.append(f"No data on {listed([n for n, _ in self.skipped])}, left out: {first!r}.")
        if not grid:
            table.misfit = self._misfit(table, width)
            self._drop_damaged(table, width, open_ended)
        return table

    def _has_row_names(self, columns: list[Column]) -> bool:
        """R numbers the rows under no header. A time may count up too, but no part of a spectrum does."""
        first = heading(self.headers[0]) if len(self.headers) == len(columns) - 1 > 0 else None
        if not first or first.role not in ("frequency", "real", "imag") or len(self.lines) < 5:
            return False
        return str(columns[0]).split() == [str(number + 1) for number in range(len(self.lines))]

    def _misfit(self, table: Table, width: int) -> str:
        named = _filled_width(self.headers)
        filled = [sum(map(bool, map(str.strip, table.cells(i)))) for i in range(named, len(table.columns))]
        surplus = any(2 * count > len(table) for count in filled)
        # EC-Lab may name one more column after an empty cell, where the rows have ended.
        unfilled = takewhile(bool, self.headers[max(self.widths) :])
        missing = not all(map(_REMARKS.fullmatch, unfilled))
        if not named or not (surplus or missing):
            return ""
        return f"the header names {named} columns but the rows hold {width} (line {self.lines[0]})"

    def _drop_damaged(self, table: Table, width: int, open_ended: bool) -> None:
        """Drop a last row that was cut off, and the odd row that has lost or gained a cell."""
        widths = np.array(self.widths)
        keep = np.ones(len(table), dtype=bool)
        last = table.cells(min(width, self.widths[-1]) - 1)
        short = widths[-1] < width and np.mean(widths[-20:] < width) < 0.6
        if len(table) > 1 and (short or (open_ended and looks_cut(last[-1], last[-50:-1]))):
            keep[-1] = False
            table.notes.append(f"The last row (line {self.lines[-1]}) is cut off, and was dropped.")
        else:
            table.open_ended = open_ended
        odd = keep & (widths < width)
        odd &= odd.sum() <= max(1, len(table) // 20)  # many short rows are a style, not damage
        for index in range(max(width, _filled_width(self.headers)), len(table.columns)):
            odd |= np.array([bool(cell.strip()) for cell in table.cells(index)])
        if odd.any() and not table.misfit:
            keep &= ~odd
            table.notes.append(f"Dropped {listed(table.lines[odd])}: not {width} cells, like the other rows.")
        if not keep.all():
            rows = np.flatnonzero(keep).tolist()
            columns = map(table.cells, range(len(table.columns)))
            table.columns = ["\n".join([cells[row] for row in rows]) for cells in columns]
            table.lines = table.lines[keep]
