"""The part of a twin's file outside `simulation`: from a cell file, or inferred with caution."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.errors import InputError
from bench.protocol.loading import load_cell
from bench.protocol.values import Cell, Document
from bench.storage.reading import Run
from bench.workflows.twin.evidence import Evidence
from instruments.roles import CellLimits

_SAFE_WINDOW = (3.0, 3.6)  # inside that of nearly every Li-ion cell, LFP included
_NARROWEST_WINDOW = 0.2
_VOLTAGE_MARGIN = 0.05
_DROP_AT_1C = 0.1


def stored_ratings(runs: Sequence[Run]) -> Cell | None:
    """The first stored cell file, without its simulation."""
    cells = [
        (run, load_cell(Document(f"{run.path}: cell (as stored)", run.header.texts["cell"])))
        for run in runs
        if "cell" in run.header.texts
    ]
    for run, cell in cells[1:]:
        if not math.isclose(cell.capacity_ah, cells[0][1].capacity_ah, rel_tol=0.2):
            raise InputError(
                f"{cells[0][0].path} and {run.path} are of different cells, rated "
                f"{cells[0][1].capacity_ah:g} and {cell.capacity_ah:g} Ah. Give the runs of one cell."
            )
    return replace(cells[0][1], simulation=None) if cells else None


def stated_capacity(runs: Sequence[Run]) -> float:
    return next(filter(None, (run.header.cell.get("capacity_ah") for run in runs)), math.nan)


def inferred_ratings(runs: Sequence[Run], evidence: Evidence, span_ah: float) -> tuple[Cell, list[str]]:
    """No wider than what the cell was seen to bear, but for currents of up to C/2 in and 1C out."""
    doubts = [
        "The runs came with no cell file, so `capacity`, `full`, `empty` and `limits` are inferred. "
        "Check them against the data sheet before you test a real cell with this file."
    ]
    capacity = stated_capacity(runs)
    if math.isnan(capacity):
        capacity = float(f"{span_ah:.3g}")
    if math.isnan(capacity):
        ohms = np.median([np.abs(each.spectrum.impedance).max() for each in evidence.readings])
        capacity = float(f"{_DROP_AT_1C / ohms:.1g}")
        doubts.append("`capacity` is a placeholder, guessed from the impedance. Replace it.")
    voltages = np.concatenate(
        [
            [each.spectrum.voltage for each in evidence.readings],
            *(_extremes(t.voltage[t.trusted]) for t in evidence.traces),
        ]
    )
    voltages = voltages[voltages > 0]
    empty, full = (round(float(v), 2) for v in _extremes(voltages)) if voltages.size else _SAFE_WINDOW
    if not voltages.size or full - empty < _NARROWEST_WINDOW:
        doubts.append(
            "`full` and `empty` are placeholders, since the runs show no voltage range. Replace them."
        )
    if full - empty < _NARROWEST_WINDOW:
        empty, full = round(0.97 * empty, 2), round(1.01 * full + 0.005, 2)
    currents = np.concatenate([[capacity / 2, -capacity], *(_extremes(t.current) for t in evidence.traces)])
    limits = CellLimits(
        max(0.0, round(empty - _VOLTAGE_MARGIN, 2)),
        round(full + _VOLTAGE_MARGIN, 2),
        float(f"{currents.max():.3g}"),
        float(f"{-currents.min():.3g}"),
    )
    name = str(runs[0].header.cell.get("name") or runs[0].path.stem)
    return Cell(Document("", ""), name, capacity, full, empty, limits), doubts


def _extremes(values: np.ndarray) -> np.ndarray:
    return np.array([values.min(), values.max()])
