"""Capacity fade, from discharges that were all made in the same way."""

from collections.abc import Sequence

import numpy as np

from bench.storage.reading import Run

_FEWEST = 5
_LARGEST = 0.05


def capacity_fade(runs: Sequence[Run], capacity_ah: float) -> tuple[float, int]:
    """The share lost in each full cycle, by a line that outliers do not move, and the discharges used."""
    fade, most = 0.0, 0
    for run in runs:
        passed, capacity = _like_discharges(run, capacity_ah)
        if len(capacity) >= _FEWEST and len(capacity) > most:
            half = len(capacity) // 2
            slope = np.median((capacity[half:] - capacity[:-half]) / (passed[half:] - passed[:-half]))
            first = np.median(capacity - slope * passed)
            fade, most = float(np.clip(-slope * 2 * capacity_ah / first, 0, _LARGEST)), len(capacity)
    return fade, most


def _like_discharges(run: Run, capacity_ah: float) -> tuple[np.ndarray, np.ndarray]:
    """The charge passed before each deep discharge at the usual current, and its own."""
    passed, found = 0.0, []
    for step in run.steps:
        hours = (step.end_time - step.start_time) / 3600
        if (
            step.kind == "discharge"
            and step.end_reason in ("voltage", "done")
            and step.discharge_ah > capacity_ah / 3
        ):
            found.append((passed, step.discharge_ah, step.discharge_ah / hours if hours else 0.0))
        # A table of capacity by cycle has no samples, and lists no charges.
        passed += step.charge_ah + step.discharge_ah * (1 if len(run.samples) else 2)
    rows = np.array(found).reshape(-1, 3)
    usual = np.quantile(rows[:, 2], 0.5, method="lower") if found else 0.0
    before, own, _ = rows[np.abs(rows[:, 2] - usual) <= 0.1 * usual].T
    return before, own
