"""A table of capacity by cycle, as one step with no samples for each cycle."""

import numpy as np

from bench.errors import InputError
from bench.formats.columns import Columns
from bench.formats.imported import Imported
from bench.spectrum import Floats
from bench.storage.records import StepRecord

_MOST_UNLABELLED_AH = 400


def holds_capacities(columns: Columns) -> bool:
    return columns.has("cycle") and (columns.has("discharge_capacity") or columns.has("capacity"))


def has_a_row_a_cycle(columns: Columns) -> bool:
    cycle = columns["cycle"]
    return bool((np.diff(cycle[np.isfinite(cycle)]) > 0).all())


def read_capacities(columns: Columns) -> Imported:
    role = "discharge_capacity"
    if not columns.has(role) or "capacity" in columns.chosen:
        role = "capacity"
    columns.require_one(role)
    values = {"cycle": columns["cycle"], role: columns[role]}
    rows = np.flatnonzero(columns.whole_rows(values, np.ones(len(columns.table), dtype=bool)))
    rows = _one_row_a_cycle(columns, rows, role)
    cycle = columns["cycle"][rows].astype(int)
    if cycle[0] == 0:
        columns.notes.append(
            f"{columns.name('cycle')} counts from 0 and cycles here count from 1: 1 was added."
        )
        cycle += 1
    roles = ("charge_capacity", role, "charge_energy", "discharge_energy")
    amounts = np.nan_to_num(np.abs([columns.optional(each)[rows] for each in roles]))
    amounts[1] = np.abs(columns[role][rows])
    if _runs_on(amounts[1]):
        columns.notes.append(
            f"{columns.name(role)} adds up over the cycles, so each cycle's share was taken."
        )
        amounts = np.array([np.diff(row, prepend=0) if _runs_on(row) else row for row in amounts])
    if not columns.unit(role) and amounts[1].max() > _MOST_UNLABELLED_AH:
        raise InputError(
            f"{columns.name(role)} has no unit and reaches {amounts[1].max():g}. "
            "Give --units capacity=mAh or --units capacity=Ah."
        )
    columns.notes.append("Each row became one discharge step, with no samples.")
    steps = [
        StepRecord(index, "discharge", 0, 0, 0.0, 0.0, "done", "", number, *amounts[:, index].tolist())
        for index, number in enumerate(cycle.tolist())
    ]
    return Imported(steps=steps, numbered=True)


def _one_row_a_cycle(columns: Columns, rows: np.ndarray, role: str) -> np.ndarray:
    cycle, capacity, name = columns["cycle"][rows], columns[role][rows], columns.name("cycle")
    if (odd := (cycle != np.round(cycle)) | (cycle < 0) | (cycle >= 2**30)).any():
        raise InputError(
            f"line {columns.table.lines[rows[odd][0]]}: {name} is no cycle number. "
            "Name the right column with --columns cycle=HEADER."
        )
    _, first, group = np.unique(cycle, return_index=True, return_inverse=True)
    if (differs := capacity != capacity[first][group]).any():
        raise InputError(
            f"line {columns.table.lines[rows[differs][0]]}: cycle {cycle[differs][0]:.0f} comes again with "
            "another capacity. A table of capacity needs one cell and one row a cycle; a time series needs "
            "a time, a current and a voltage (see --columns)."
        )
    if len(first) < len(rows):
        columns.notes.append(
            f"{len(rows) - len(first)} rows repeat a cycle and its capacity, and were merged."
        )
    return rows[first]


def _runs_on(values: Floats) -> bool:
    """Whether this is a running total: it never falls, and grows by about its mean share each cycle."""
    gains = np.diff(values)
    return len(values) > 2 and bool((gains >= 0).all() and np.median(gains) > 0.5 * values[-1] / len(values))
