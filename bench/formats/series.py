"""Samples and steps from a table of time, current and voltage."""

import math
import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bench.errors import InputError
from bench.formats.clock import start_and_times, steady_time
from bench.formats.columns import Columns, Mask
from bench.formats.direction import rest_threshold, signed_current
from bench.formats.imported import Imported, count_cycles
from bench.formats.steps import Log, find_starts, make_steps
from bench.formats.sweeps import Rows
from bench.formats.table import listed
from bench.formats.vendors import CELLBENCH, IN_CYCLE
from bench.spectrum import Floats
from bench.storage.records import Flag

# What a counter over the integral of the current proves, where that quantity has no unit.
_UNITS_BY_RATIO = (
    ("current", "mA", 1e-3),
    ("current", "uA", 1e-6),
    ("time", "h", 3600.0),
    ("time", "min", 60.0),
    ("time", "ms", 1e-3),
    ("capacity", "mAh", 1e3),
)
_ERROR_CODES = (999, 9999, 99999, 999999, 32767, 32768, 65535)


def holds_series(columns: Columns) -> bool:
    return columns.has("voltage", "current") and any(map(columns.has, ("time", "step_time", "date")))


def read_series(columns: Columns) -> tuple[Imported, Rows]:
    """The samples and steps, and the table's row for each sample."""
    role = _time_role(columns)
    columns.require_one("voltage", "current", role)
    _check_one_cell(columns)
    _check_voltage_unit(columns)
    start, rows, time, gaps = _timed_rows(columns, role)
    if _check_by_counters(columns, rows, time, role):
        start, rows, time, gaps = _timed_rows(columns, role)
    voltage = columns["voltage"][rows]
    current = signed_current(columns, rows, voltage, columns["current"][rows])
    flags = _flags(columns, rows)
    counted = _counted(columns, rows)
    gaps |= (flags & Flag.AFTER_GAP > 0) | _holes(columns, rows, time, current, counted)
    cycle = _cycles(columns, rows, current)
    step_time = columns.optional("step_time")[rows]
    log = Log(
        time,
        voltage,
        current,
        gaps,
        np.ones(len(rows), np.int64) if cycle is None else cycle,
        step_time,
        counted,
    )
    marked = _marked_steps(columns, rows)
    starts = find_starts(log, marked)
    steps, doubted = make_steps(log, starts)
    if marked is None:
        columns.notes.append("The file marks no steps, so they were found from the current.")
    if doubted:
        lines = listed(columns.table.lines[rows[starts[doubted]]])
        columns.notes.append(
            f"The Ah counter and the current disagree in the steps from {lines}; the current was believed."
        )
    samples: dict[str, NDArray] = {
        "time": time,
        "voltage": voltage,
        "current": current,
        "temperature": _temperature(columns, rows),
        "soc": columns.optional("soc")[rows],
        "step": np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows))),
        "cycle": log.cycle,
        "flags": flags | gaps * Flag.AFTER_GAP.value,
    }
    part = Imported(samples=samples, steps=steps, start=start, numbered=cycle is not None)
    if cycle is None:
        columns.notes.append("Cycles were counted from the charge that flowed.")
        count_cycles(part)
    elif not np.ptp(cycle) and columns.vendor is not CELLBENCH:
        part = _recounted(columns, part)
    return part, rows


def _recounted(columns: Columns, part: Imported) -> Imported:
    """A cycler that was never told to count gives all its cycles one number."""
    counted = replace(part, samples=dict(part.samples), numbered=False)
    count_cycles(counted)
    out = np.bincount([step.cycle for step in counted.steps], [step.discharge_ah for step in counted.steps])
    if (out > 0.5 * out.max()).sum() < 2:
        return part
    columns.notes.append(f"{columns.name('cycle')} never changes, so cycles were counted from the charge.")
    return counted


def _flags(columns: Columns, rows: Rows) -> NDArray[np.int64]:
    if columns.vendor is CELLBENCH:
        return np.nan_to_num(columns.optional("flags")[rows]).astype(np.int64) & sum(Flag)
    return (columns.optional("frequency")[rows] > 0) * np.int64(Flag.EXCITED)


def _temperature(columns: Columns, rows: Rows) -> Floats:
    temperature = columns.optional("temperature")[rows]
    if temperature.any():
        return temperature
    columns.notes.append(f"{columns.name('temperature')} is always 0, as with no probe, and was not used.")
    return temperature * np.nan


def _time_role(columns: Columns) -> str:
    if columns.has("time") and (columns.usable("time") or not columns.has("date")):
        return "time"
    return "step_time" if columns.has("step_time") and "time" not in columns.chosen else "date"


def _timed_rows(columns: Columns, role: str) -> tuple[float, Rows, Floats, Mask]:
    start, time = start_and_times(columns)
    if role == "step_time":
        start, time = start - columns[role][0], columns[role]
    values = {role: time} | {each: _without_codes(columns[each]) for each in ("voltage", "current")}
    among = np.ones(len(time), dtype=bool)
    if columns.has("frequency"):
        among = ~(columns["frequency"] > 0) | np.isfinite(sum(values.values()))
    rows = np.flatnonzero(columns.whole_rows(values, among))
    moves = np.diff(time[rows])
    if len(rows) > 2 and (moves <= 0).all() and moves.any():
        columns.notes.append("The rows run from last to first, and were turned round.")
        rows = rows[::-1]
    marked = _marked_steps(columns, rows)
    if marked is None:
        marked = np.diff(np.sign(columns["current"][rows]), prepend=9) != 0
    return start, rows, *steady_time(columns, time[rows], rows, marked, role)


def _without_codes(values: Floats) -> Floats:
    """NaN for what a logger writes in place of a failed reading, where it dwarfs every other value."""
    size = np.abs(values)
    codes = np.isin(np.floor(size), _ERROR_CODES)
    if 20 * codes.sum() > len(values):
        return values
    return np.where(codes & (size > 20 * np.nanmax(size[~codes], initial=0)), np.nan, values)


def _check_one_cell(columns: Columns) -> None:
    if columns.has("sweep") and re.search("cell|batter", columns.name("sweep"), re.IGNORECASE):
        names = list(dict.fromkeys(filter(None, map(str.strip, columns.cells("sweep")))))
        if 1 < len(names) <= len(columns.table) / 20 and not any("." in name for name in names):
            raise InputError(
                f"{columns.name('sweep')} names {len(names)} cells ({names[0]}, {names[1]}), and a run is "
                "of one. Give each cell a file of its own."
            )


def _check_voltage_unit(columns: Columns) -> None:
    if "voltage" in columns.options.unit_by_quantity() or not np.isfinite(columns["voltage"]).any():
        return
    typical, name = np.nanmedian(np.abs(columns["voltage"])), columns.name("voltage")
    if typical > 1500:
        columns.settle("voltage", "mV", f"{name} is about {typical:.0f}")
        if not columns.unit("current"):
            raise InputError(
                f"{name} is in mV, so {columns.name('current')} may be in mA. "
                "Give --units voltage=mV,current=mA or --units voltage=mV,current=A."
            )
    elif typical > 100 and not columns.unit("voltage"):
        raise InputError(f"{name} is about {typical:.0f}. Give --units voltage=V or --units voltage=mV.")


def _check_by_counters(columns: Columns, rows: Rows, time: Floats, role: str) -> bool:
    """Confirm the units of time and current, or find them. True if one was changed."""
    current, counters = np.abs(columns["current"][rows]), _counters(columns)
    areas = np.minimum(current[1:], current[:-1]) * np.diff(time) / 3600
    counted = _counted(columns, rows)[1:]
    both = (areas > 0) & np.isfinite(counted)
    stated = {
        "current": bool(columns.unit("current")),
        "time": role == "date" or bool(columns.unit(role)) or columns.is_clock(role),
        "capacity": all(map(columns.unit, counters)),
    }
    if both.sum() < 3 or not (ratio := counted[both].sum() / areas[both].sum()):
        _check_plausible(columns, rows, time, stated)
        return False
    fits = [(quantity, unit) for quantity, unit, proof in _UNITS_BY_RATIO if 0.8 < ratio / proof < 1.25]
    open_ones = [(quantity, unit) for quantity, unit in fits if not stated[quantity]]
    if len(open_ones) == 1 or (open_ones and np.median(np.diff(time)) < 100):
        columns.settle(*open_ones[0], f"only then does {columns.name(counters[0])} match the current")
        return True
    if fits and not columns.options.units:
        cures = " or ".join(f"--units {quantity}={unit}" for quantity, unit in open_ones or fits)
        raise InputError(
            f"{columns.name(counters[0])} is {ratio:.3g} times the integral of the current, "
            f"so a unit is not what it seems. Give the true one, such as {cures}."
        )
    if not stated["capacity"]:
        _check_plausible(columns, rows, time, stated)
    return False


def _check_plausible(columns: Columns, rows: Rows, time: Floats, stated: dict[str, bool]) -> None:
    """With no unit and no counter, stop where seconds or amperes would be absurd."""
    current = columns["current"][rows]
    largest, swing = np.abs(current).max(), np.ptp(columns["voltage"][rows])
    if not stated["current"] and largest >= 200:
        name = columns.name("current")
        raise InputError(f"{name} has no unit and reaches {largest:g}. Give --units current=mA or current=A.")
    if stated["time"] or swing <= 0.5 or (time == np.round(time)).all():
        return
    if (seconds := _seconds_to_swing(time, columns["voltage"][rows], current)) < 200:
        raise InputError(
            f"the time has no unit, and in seconds the voltage would move {swing:.2g} V within "
            f"{seconds:.3g} s. Give --units time=h, time=min or time=s."
        )


def _seconds_to_swing(time: Floats, voltage: Floats, current: Floats) -> float:
    """How long a whole charge or discharge takes. For pulses and drive cycles, how long the log does."""
    direction = np.sign(current) * (np.abs(current) > rest_threshold(current))
    starts = np.flatnonzero(np.diff(direction, prepend=9))
    ends = np.append(starts[1:], len(time)) - 1
    lengths = (time[ends] - time[starts]) * (direction[starts] != 0)
    moves = np.diff(voltage[starts[lengths.argmax()] : ends[lengths.argmax()] + 1])
    whole = abs(moves.sum()) > max(0.7 * np.ptp(voltage), 0.5 * np.abs(moves).sum())
    return float(lengths.max() if whole and lengths.sum() > 0.5 * np.ptp(time) else np.ptp(time))


def _counters(columns: Columns) -> list[str]:
    pair = [role for role in ("charge_capacity", "discharge_capacity") if columns.usable(role)]
    return pair if len(pair) == 2 else ["capacity"] * columns.usable("capacity")


def _counted(columns: Columns, rows: Rows) -> Floats:
    """The Ah that the counters gained at each sample. They may run on, or start again at any sample."""
    total = np.zeros(len(rows)) if _counters(columns) else np.full(len(rows), math.nan)
    for role in _counters(columns):
        counter = columns[role][rows]
        change = np.diff(counter, prepend=counter[0])
        # A net counter glides through zero; one that starts again leaps there.
        previous = np.roll(change, 1)
        glides = (change * previous > 0) & (np.abs(change) < 2 * np.abs(previous))
        total += np.where(glides, np.abs(change), np.minimum(np.abs(change), np.abs(counter)))
        step_time = columns.optional("step_time")[rows[0]]
        if abs(counter[0]) <= 1.1 * abs(columns["current"][rows[0]]) * step_time / 3600:
            total[0] += abs(counter[0])
    return total


def _holes(columns: Columns, rows: Rows, time: Floats, current: Floats, counted: Floats) -> Mask:
    """Long silences with current on both sides. The test stood still if the counter did."""
    widths = np.diff(time, prepend=time[0])
    flowing = np.abs(current) > rest_threshold(current)
    under_current = flowing & np.roll(flowing, 1) & (widths > 0)
    if not under_current.any():
        return under_current
    long = under_current & (widths > 20 * np.percentile(widths[under_current], 90))
    stopped = long & (
        counted < 0.1 * np.minimum(np.abs(current), np.abs(np.roll(current, 1))) * widths / 3600
    )
    unknown = long & np.isnan(counted) & (widths > 600) & (columns.vendor is not CELLBENCH)
    for where, meaning in (
        (stopped, "the counter stood still too"),
        (unknown, "the current was taken to flow on"),
    ):
        if where.any():
            columns.notes.append(
                f"The log pauses before {listed(columns.table.lines[rows[where]])}; {meaning}."
            )
    return stopped


def _marked_steps(columns: Columns, rows: Rows) -> Mask | None:
    """Where the file starts a step, by its step numbers or its step clock; None if it has neither."""
    marks = []
    if columns.has("step"):
        marks.append(np.diff(np.nan_to_num(columns["step"][rows]), prepend=np.inf) != 0)
    if columns.usable("step_time"):
        marks.append(np.diff(columns["step_time"][rows], prepend=np.inf) < 0)
    marks = [mark for mark in marks if len(rows) < 10 or not mark.all()]  # not a count of rows
    return np.any(marks, axis=0) if marks else None


def _cycles(columns: Columns, rows: Rows, current: Floats) -> NDArray[np.int64] | None:
    """The file's cycle numbers, if they are any use."""
    if not columns.has("cycle"):
        return None
    numbers, name = columns["cycle"][rows], columns.name("cycle")
    if not ((numbers == np.round(numbers)) & (numbers >= 0) & (numbers < 2**30)).all():
        columns.notes.append(f"{name} does not hold whole numbers, and was not used.")
        return None
    cycle = numbers.astype(np.int64)
    if columns.vendor is CELLBENCH:
        return cycle
    if IN_CYCLE in columns.table.headers:
        return cycle * (columns.numbers(columns.table.headers.index(IN_CYCLE))[rows] != 0)
    if not cycle.any():
        return None
    if (np.diff(cycle) < 0).any():
        columns.notes.append(f"{name} goes down as well as up, and was not used.")
        return None
    first = current[cycle == 0]
    if (np.abs(first) > rest_threshold(current)).any():
        columns.notes.append(f"{name} counts from 0 and cycles here count from 1, so 1 was added to each.")
        return cycle + 1
    if len(first):
        columns.notes.append("Cycle 0 counts as outside any cycle.")
    return cycle
