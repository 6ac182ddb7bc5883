"""A run's samples in the Battery Data Format."""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bench.formats.csv_writing import ROWS_AT_ONCE
from bench.formats.vendors import IN_CYCLE
from bench.spectrum import Floats
from bench.storage.reading import Run
from bench.storage.records import Flag, StepRecord

# Each counter, with the field of a step that holds its total.
_COUNTERS = {
    "Charging Capacity / Ah": "charge_ah",
    "Discharging Capacity / Ah": "discharge_ah",
    "Charging Energy / Wh": "charge_wh",
    "Discharging Energy / Wh": "discharge_wh",
}


def bdf_chunks(run: Run) -> Iterator[dict[str, NDArray]]:
    steps = list(run.steps)
    scales, has_temperature = _survey(run, steps)
    types = np.array([_step_types(step) for step in steps])
    step_start = np.array([step.start_time for step in steps])
    marks_cycles = _count_would_mislead(steps)
    totals, cycle, count, last_step = np.zeros((len(_COUNTERS), 1)), 0, 0, -1
    for samples, areas in _with_areas(run):
        step = samples["step"]
        # What lies between or after the cycles has cycle 0 here, but this format's count never falls.
        cycles = np.maximum.accumulate(np.maximum(samples["cycle"], cycle))
        counts = count + np.cumsum(np.diff(step, prepend=last_step) != 0)
        totals = totals[:, -1:] + np.cumsum(areas * scales[:, step], axis=1)
        cycle, count, last_step = cycles[-1], counts[-1], step[-1]
        chunk = {
            "Test Time / s": samples["time"],
            "Voltage / V": samples["voltage"],
            "Current / A": samples["current"],
            "Cycle Count / 1": cycles,
            "Step Count / 1": counts,
            "Step Type": types[step, (samples["current"] < 0).astype(int)],
            "Step Time / s": np.maximum(samples["time"] - step_start[step], 0).round(6),
            **dict(zip(_COUNTERS, totals.round(12), strict=True)),
        }
        if not run.header.sources:  # an imported run's date may be a guess
            start = datetime.fromisoformat(run.header.start_time).timestamp()
            chunk["Unix Time / s"] = start + samples["time"]
        if marks_cycles:
            chunk[IN_CYCLE] = (samples["cycle"] > 0).astype(int)
        if has_temperature:
            chunk["Surface Temperature / degC"] = samples["temperature"]
        yield chunk


def _count_would_mislead(steps: list[StepRecord]) -> bool:
    """Whether steps in no cycle would pass for part of the latest one, or for a cycle 0."""
    if any(before.cycle and not step.cycle for before, step in pairwise(steps)):
        return True
    outside = {step.kind for step in steps if not step.cycle}
    return any(step.cycle for step in steps) and not outside <= {"rest", "temperature"}


def _step_types(step: StepRecord) -> tuple[str, str]:
    """The step's type for a sample that charges, and for one that discharges."""
    if step.kind in ("sweep", "prs", "chirp"):
        return "EIS", "EIS"
    if step.kind in ("rest", "temperature"):
        return "REST", "REST"
    control = "CV" if step.kind == "hold" else "CP" if step.settings.get("power") else "CC"
    if step.kind == "ocv" or min(step.charge_ah, step.discharge_ah) > 0.01 * (
        step.charge_ah + step.discharge_ah
    ):
        return f"{control}_CHG", f"{control}_DCH"
    name = (
        f"{control}_DCH"
        if step.kind == "discharge" or step.discharge_ah > step.charge_ah
        else f"{control}_CHG"
    )
    return name, name


def _survey(run: Run, steps: list[StepRecord]) -> tuple[Floats, bool]:
    """The factors that bring each step's integrals to its stored totals; and if any temperature is known."""
    integrals, has_temperature = np.zeros((len(_COUNTERS), len(steps))), False
    for samples, areas in _with_areas(run):
        integrals += [np.bincount(samples["step"], row, len(steps)) for row in areas]
        has_temperature |= bool(np.isfinite(samples["temperature"]).any())
    stored = np.array([[getattr(step, field) for step in steps] for field in _COUNTERS.values()])
    return np.divide(
        stored, integrals, out=np.ones_like(stored), where=(integrals > 0) & (stored > 0)
    ), has_temperature


def _with_areas(run: Run) -> Iterator[tuple[dict[str, NDArray], Floats]]:
    """Each chunk of samples, with what each counter gains at each: nothing across a gap or into a step."""
    for start in range(0, len(run.samples), ROWS_AT_ONCE):
        piece = run.samples[max(start - 1, 0) : start + ROWS_AT_ONCE]
        samples = {name: piece[name] for name in piece}
        unbroken = (np.diff(samples["step"]) == 0) & (samples["flags"][1:] & Flag.AFTER_GAP == 0)
        hours = np.diff(samples["time"]) * unbroken / 3600
        currents = np.maximum([samples["current"], -samples["current"]], 0)
        rates = np.nan_to_num(np.concatenate([currents, currents * np.abs(samples["voltage"])]))
        areas = (rates[:, 1:] + rates[:, :-1]) * hours / 2
        if start:
            yield {name: column[1:] for name, column in samples.items()}, areas
        else:
            yield samples, np.pad(areas, ((0, 0), (1, 0)))
