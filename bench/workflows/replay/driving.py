"""A measured current, put through the simulated cell with no instrument between."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from bench.analysis.samples import TOTALS
from bench.protocol.values import Cell
from bench.simulation import true_cell
from bench.spectrum import Floats
from bench.storage.reading import Run
from bench.storage.records import SAMPLE_COLUMNS, Event, Header, StepRecord
from bench.storage.writing import write_run
from bench.version import __version__
from bench.workflows.replay.starting import starting_state
from bench.workflows.twin.traces import Trace
from instruments.sim.cell import SimulatedCell

_AT_CUT_OFF = 0.02  # volts from the run's highest or lowest
_FURTHEST = 0.5  # of the capacity, beyond a step's end, in which its cut-off is looked for
_TOLD_EVERY = 20_000


@dataclass
class Driven:
    """`to_cut_off` holds, for each step that ended at a cut-off, the simulated Ah to that voltage."""

    first_soc: float = math.nan
    to_cut_off: dict[int, float] = field(default_factory=dict)
    held_back: int = 0  # samples whose current the simulated cell could not take


def drive(
    run: Run,
    traces: Sequence[Trace],
    cell: Cell,
    soc: float | None,
    out: Path,
    advance: Callable[[float], None],
) -> Driven:
    """Store the answer as a simulated run, with the source's times, steps and cycles.

    `soc` is where the run began, if that is known.
    """
    driver = _Driver(cell, soc, lambda count: advance(count / len(run.samples)))
    columns = {name: run.samples[name] for name in SAMPLE_COLUMNS}
    columns |= {
        name: np.full(len(run.samples), np.nan) for name in ("voltage", "current", "temperature", "soc")
    }
    cut_offs = _cut_offs(run)
    for trace in traces:
        rows = slice(trace.first, trace.first + len(trace.time))
        for name, values in driver.follow(trace, cut_offs).items():
            columns[name][rows] = values
    header = Header(
        name=run.header.name,
        simulated=True,
        seed=0,
        software_version=__version__,
        start_time=datetime.now(UTC).isoformat(timespec="milliseconds"),
        cell={"name": cell.name, "capacity_ah": cell.capacity_ah, "full": cell.full, "empty": cell.empty},
        texts={"cell": cell.document.text},
        sources=(run.path.name,),
    )
    told = Event("started", f"Replayed the current of {run.path.name} through the simulated cell.", 0.0)
    write_run(out, header, columns, _recounted(run, columns), events=[told])
    return driver.driven


def _cut_offs(run: Run) -> dict[int, StepRecord]:
    """By their last samples, the charges and discharges that ran to the top or the bottom of the range."""
    voltage = run.samples.voltage
    ends = {"charge": np.nanmax(voltage), "discharge": np.nanmin(voltage)}
    found = {}
    for step in run.steps:
        if step.kind in ends and step.end_sample - step.first_sample > 2:
            first, last = voltage[[step.first_sample, step.end_sample - 1]]
            if abs(last - ends[step.kind]) < _AT_CUT_OFF < abs(last - first):
                found[step.end_sample - 1] = step
    return found


def _recounted(run: Run, columns: dict[str, Floats]) -> Iterator[StepRecord]:
    """Each step's own counts, changed in the proportion in which the samples' sums changed."""
    seconds = np.gradient(columns["time"]) if len(run.samples) > 1 else np.ones(1)
    sums = []
    for current, voltage in (
        (run.samples.current, run.samples.voltage),
        (columns["current"], columns["voltage"]),
    ):
        flows = [np.maximum(sign * current, 0) * seconds for sign in (1, -1)]
        sums.append([np.r_[0, np.nancumsum(rate)] for rate in (*flows, *(flow * voltage for flow in flows))])
    for step in run.steps:
        old, new = ([total[step.end_sample] - total[step.first_sample] for total in each] for each in sums)
        counts: dict[str, Any] = {
            name: float(getattr(step, name) * b / a) for name, a, b in zip(TOTALS, old, new, strict=True) if a
        }
        yield replace(step, **counts)


class _Driver:
    def __init__(self, cell: Cell, soc: float | None, advance: Callable[[int], None]) -> None:
        self._limits, self._known_soc, self._advance = cell.limits, soc, advance
        self._cell = SimulatedCell(true_cell(cell))
        self.driven = Driven()

    def follow(self, trace: Trace, cut_offs: dict[int, StepRecord]) -> dict[str, Floats]:
        self._begin(trace)
        cell, count = self._cell, len(trace.time)
        found = np.empty((count, 5))
        before = float(trace.current[0])
        columns = (trace.seconds, trace.late, trace.current, trace.temperature)
        for row, (seconds, late, current, celsius) in enumerate(
            zip(*(each.tolist() for each in columns), strict=True)
        ):
            if not math.isnan(celsius):  # a measured temperature already holds the cell's own heating
                cell.temperature = cell.air.temperature = cell.air.target = cell.air.set_point = celsius
            if abs(current - before) > 1e-3 * abs(current) and late < 1:
                self._flow(before, seconds * (1 - late))
                seconds *= late
            self.driven.held_back += self._flow(current, seconds) != current
            found[row] = cell.voltage, cell.current, cell.temperature, cell.soc, cell.charge_ah
            before = current
            if step := cut_offs.get(trace.first + row):
                self._find_cut_off(step, trace, found[max(0, step.first_sample - trace.first) : row + 1], row)
            if row % _TOLD_EVERY == 0:
                self._advance(min(_TOLD_EVERY, count - row))
        return dict(zip(("voltage", "current", "temperature", "soc"), found.T, strict=False))

    def _begin(self, trace: Trace) -> None:
        """Anything may have happened in a gap, so each trace starts from its own first voltage."""
        cell, self._moved_ah = self._cell, trace.moved_ah
        if math.isfinite(trace.temperature[0]):
            cell.temperature = float(trace.temperature[0])
        for _ in range(2):  # the resistance that the voltage is corrected by depends on the answer
            cell.soc, cell.side = starting_state(cell, trace, None if trace.first else self._known_soc)
            cell.refresh()
        cell.branches = np.where(cell.time_constants < 1, trace.current[0], 0.0)
        if math.isnan(self.driven.first_soc):
            self.driven.first_soc = cell.soc

    def _flow(self, current: float, seconds: float) -> float:
        """Returns the current, which is cut back as a cycler would if the cell has no room for it."""
        cell = self._cell
        cell.prepare(seconds)
        voltage = cell.voltage_after(current)
        if self._overruns(current, seconds, voltage):
            low, high = 0.0, current
            for _ in range(14):
                middle = (low + high) / 2
                low, high = (
                    (low, middle)
                    if self._overruns(middle, seconds, cell.voltage_after(middle))
                    else (middle, high)
                )
            current, voltage = low, cell.voltage_after(low)
        cell.commit(current, voltage)
        return current

    def _overruns(self, current: float, seconds: float, voltage: float) -> bool:
        if self._limits.min_voltage <= voltage <= self._limits.max_voltage:
            return False
        soc = self._cell.soc + current * seconds / self._cell.coulombs
        return (soc > 1 and current > 0) or (soc < 0 and current < 0)

    def _find_cut_off(self, step: StepRecord, trace: Trace, found: Floats, row: int) -> None:
        """Where the step's simulated samples pass the measured end voltage, or would if it went on."""
        cell, current, target = self._cell, float(trace.current[row]), float(trace.voltage[row])
        if not current or step.first_sample < trace.first:
            return
        sign = math.copysign(1, current)
        voltages, charges = found[:, 0].tolist(), found[:, 4].tolist()
        saved, share = cell.snapshot(), 2e-4
        reached = (sign * (found[:, 0] - target)).max() >= 0
        while not reached and abs(cell.charge_ah - saved["charge_ah"]) < _FURTHEST * cell.capacity_ah:
            cell.prepare(share * cell.coulombs / abs(current))
            cell.commit(current, cell.voltage_after(current))
            voltages.append(cell.voltage)
            charges.append(cell.charge_ah)
            reached, share = sign * (cell.voltage - target) >= 0, min(1.5 * share, 0.01)
        cell.restore(saved)
        if reached:
            passed = np.interp(sign * target, np.maximum.accumulate(sign * np.array(voltages)), charges)
            unseen = (
                step.charge_ah + step.discharge_ah - abs(self._moved_ah[row + 2 - len(found) : row + 1].sum())
            )
            self.driven.to_cut_off[step.index] = float(abs(passed - charges[0]) + unseen)
