"""Read another tool's file: find its tables, tell what each holds, and say what was assumed."""

import math
import os
import re
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.formats.capacities import has_a_row_a_cycle, holds_capacities, read_capacities
from bench.formats.columns import Columns
from bench.formats.headerless import recognise_spectrum
from bench.formats.imported import Imported, join
from bench.formats.options import ReadOptions
from bench.formats.series import holds_series, read_series
from bench.formats.sources import read_tables
from bench.formats.spectra import holds_spectra, read_spectra, side_by_side
from bench.formats.table import Table
from bench.formats.vendors import GENERIC, Vendor, vendor_of_headers

__all__ = ["Imported", "ReadOptions", "read_file"]

_FEW_ROWS = 5  # so few may be settings above the data
_NEEDS = {
    "a spectrum": ("frequency", "real", "imag"),
    "a time series": ("time", "current", "voltage"),
    "a table of capacity": ("cycle", "capacity"),
}


def read_file(
    path: str | os.PathLike[str], options: ReadOptions | None = None, capacity_ah: float = math.nan
) -> Imported:
    """`capacity_ah`, the rated capacity, turns an Ah counter beside a spectrum into a state of charge."""
    try:
        return _read(Path(path), options or ReadOptions(), capacity_ah)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _read(path: Path, options: ReadOptions, capacity_ah: float) -> Imported:
    tables, vendor = read_tables(path)
    found = [_columns(table, vendor, options) for table in _chosen_sheet(tables, options.sheet)]
    kinds = [_kind(columns) for columns in found]
    if not any(kinds):
        why_not = _why_not(found, options)
        for columns in found:
            if not options.in_order:
                columns.read_loosely()
        if not any(kinds := [_kind(columns) for columns in found]):
            raise InputError(why_not)
    if "series" in kinds:  # beside samples, capacities are the cycler's summary of them
        kinds = ["" if kind == "capacities" else kind for kind in kinds]
    notes = [
        f"Not read: {_place(columns.table)}."
        for index, (columns, kind) in enumerate(zip(found, kinds, strict=True))
        if not kind and (len(columns.table) > _FEW_ROWS or (any(kinds[:index]) and not columns.table.name))
    ]
    wanted = _continued([(kind, columns) for kind, columns in zip(kinds, found, strict=True) if kind])
    sheets = list(dict.fromkeys(columns.table.name for kind, columns in wanted if kind != "spectra"))
    if len(sheets) > 1:
        raise InputError(f"holds more than one test ({', '.join(map(repr, sheets))}). Choose with --sheet.")
    if math.isnan(capacity_ah):
        capacity_ah = _rated_capacity(found)
    parts = [_read_table(kind, columns, capacity_ah) for kind, columns in wanted]
    whole = join(parts)
    if not whole.spectra and not whole.steps:
        raise InputError("has no row with a frequency above 0, and no time series. Export it again.")
    vendors = [columns.vendor.name for _, columns in wanted if columns.vendor is not GENERIC]
    notes = [f"Read as a file from {name}." for name in vendors] + whole.assumptions + notes
    return replace(whole, assumptions=list(dict.fromkeys(notes)), capacity_ah=capacity_ah)


def _chosen_sheet(tables: list[Table], sheet: str | None) -> list[Table]:
    names = list(dict.fromkeys(table.name for table in tables if table.name))
    if sheet is None or not names:
        return tables
    if chosen := [table for table in tables if table.name.casefold() == sheet.casefold()]:
        return chosen
    raise InputError(f"has no table in a sheet called {sheet!r}. Give --sheet one of {', '.join(names)}.")


def _columns(table: Table, vendor: Vendor, options: ReadOptions) -> Columns:
    columns = Columns(table, vendor_of_headers(table.headers) if vendor is GENERIC else vendor, options)
    if not any(table.headers) and not options.columns:
        recognise_spectrum(columns)
    if table.misfit and not options.in_order and len(columns.found) > 1 and len(table) > _FEW_ROWS:
        raise InputError(
            f"{table.misfit}, so the columns may be shifted. Mend the header or export the file again, "
            "or say what each column holds with --columns, in order."
        )
    return columns


def _kind(columns: Columns) -> str:
    if columns.table.misfit and not columns.options.in_order:
        return ""
    if not {choice.role for choice in columns.options.choices()} <= columns.chosen:
        return ""
    if (
        holds_spectra(columns)
        and (columns["frequency"] != 0).any()
        and np.isfinite(columns["frequency"]).any()
    ):
        return "spectra"
    if holds_capacities(columns) and (not holds_series(columns) or has_a_row_a_cycle(columns)):
        return "capacities"
    # Rows at many frequencies are a spectrum whose impedance we cannot find, not a time series.
    if columns.usable("frequency") and (columns["frequency"] > 0).mean() > 0.9 and not columns.chosen:
        return ""
    return "series" if holds_series(columns) else ""


def _continued(wanted: list[tuple[str, Columns]]) -> list[tuple[str, Columns]]:
    """Make one table of a log that runs on under a repeated header, or in the next sheet."""
    groups, group = [], 0
    for index, (kind, columns) in enumerate(wanted):
        group += not (
            index and kind == wanted[index - 1][0] != "spectra" and _runs_on(wanted[index - 1][1], columns)
        )
        groups.append((group, kind, columns))
    joined = []
    for (_, kind), members in groupby(groups, key=lambda member: member[:2]):
        first, *rest = (columns for _, _, columns in members)
        if rest:
            first = Columns(
                Table.stacked([first.table, *(c.table for c in rest)]), first.vendor, first.options
            )
        joined.append((kind, first))
    return joined


def _runs_on(earlier: Columns, later: Columns) -> bool:
    if earlier.table.headers != later.table.headers:
        return False
    clocks = [
        (earlier[role], later[role]) for role in ("time",) if earlier.usable(role) and later.usable(role)
    ]
    return any(b[0] >= a[-1] > a[0] for a, b in [*clocks, (earlier.numbers(0), later.numbers(0))])


def _read_table(kind: str, columns: Columns, capacity_ah: float) -> Imported:
    if kind != "spectra":
        part = read_series(columns)[0] if kind == "series" else read_capacities(columns)
        return replace(part, assumptions=columns.report())
    parts = []
    for view in side_by_side(columns):
        part, sweeps = read_spectra(view, capacity_ah)
        if view is columns and holds_series(view) and _has_dc_rows(view):
            part = _with_series(view, part, sweeps)
        parts.append(replace(part, assumptions=view.report()))
    return join(parts)


def _has_dc_rows(columns: Columns) -> bool:
    return int((~(columns["frequency"] > 0) & np.isfinite(columns.optional("voltage"))).sum()) > 1


def _with_series(columns: Columns, part: Imported, sweeps: list[np.ndarray]) -> Imported:
    """Add the samples among which the spectra lie. The spectra stand even if those cannot be read."""
    try:
        series, rows = read_series(columns)
    except InputError as error:
        columns.notes.append(f"The rows between the spectra were not read: {error}")
        return part
    for spectrum, sweep in zip(part.spectra, sweeps, strict=True):
        at = min(int(np.searchsorted(rows, sweep[0])), len(rows) - 1)
        step = series.steps[series.samples["step"][at]]
        time = float(series.samples["time"][at]) if rows[at] == sweep[0] else spectrum.time
        sign = -1 if series.samples["current"][at] * columns["current"][rows[at]] < 0 else 1
        series.spectra.append(
            replace(spectrum, step=step.index, cycle=step.cycle, time=time, current=sign * spectrum.current)
        )
    return series


def _rated_capacity(found: list[Columns]) -> float:
    """As Digatron states it above its tables, in Ah."""
    for columns in found:
        if columns.vendor.counts_from_full:
            for line in columns.table.above:
                if stated := re.fullmatch(r"Nominal Capacity (\d+[.,]?\d*)", line, re.IGNORECASE):
                    return float(stated[1].replace(",", ".")) or math.nan
    return math.nan


def _place(table: Table) -> str:
    where = f" of {table.name!r}" if table.name else ""
    return f"the {len(table)} row{'s' * (len(table) > 1)} from line {table.lines[0]}{where}"


def _why_not(found: list[Columns], options: ReadOptions) -> str:
    if not found:
        return "has no rows of numbers. Export it again, with its data, as CSV or as text."
    columns = max(found, key=lambda each: (len(each.found), len(each.table)))
    table = columns.table
    names = ", ".join(repr(name[:40]) for name in table.headers[:30] if name)
    seen = f"Its columns are {names}." if names else f"It has {len(table.columns)} columns and no header."
    for choice in options.choices():
        if choice.role not in columns.chosen:
            return f"has no column {choice.column!r} for the {choice.role} in --columns. {seen}"
    if table.misfit and not options.in_order:
        return f"{table.misfit}, so it is shifted or cut off. Export it again, or give --columns, in order."
    what, needs = max(_NEEDS.items(), key=lambda item: sum(map(columns.has, item[1])))
    present = {*columns.found, *(["time"] if columns.has("date") or columns.has("step_time") else [])}
    if missing := [role for role in needs if role not in present]:
        if len(missing) < len(needs) and names:
            example = ",".join(f"{role}=HEADER" for role in missing)
            return (
                f"looks like {what}, but no filled column is known as its {' or '.join(missing)}. "
                f"{seen} Name what is missing with --columns {example}."
            )
    else:
        return f"looks like {what}, but its {needs[0]} column holds no usable numbers. Check --columns."
    examples = " or ".join(f"--columns {','.join(needs)}" for needs in _NEEDS.values())
    return f"cannot tell what it holds. {seen} List them in order, as in {examples}; _ skips one."
