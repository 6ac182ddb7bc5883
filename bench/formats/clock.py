"""One time that never runs backwards, from whatever clocks a table has."""

import math
import re

import numpy as np

from bench.errors import InputError
from bench.formats import times
from bench.formats.columns import Columns, Mask
from bench.formats.sweeps import Rows
from bench.formats.table import listed
from bench.spectrum import Floats

_EARLIEST_UNIX_TIME = 3e8  # no test lasts ten years
_SPREADSHEET_DAYS = (25569, 73050)  # 1970 to 2100, as a spreadsheet counts dates
_UNITS_BY_SECONDS = {1e-3: "ms", 60.0: "min", 3600.0: "h", 86400.0: "d"}


def start_and_times(columns: Columns) -> tuple[float, Floats]:
    """The Unix time at which the clock read 0, and each row's seconds. NaN for what the table lacks."""
    readings = [_unix(dates) for dates in columns.dates()] if columns.usable("date") else []
    readings = [dates for dates in readings if np.isfinite(dates).any()]
    dates = readings[0] if readings else np.full(len(columns.table), np.nan)
    if columns.has("time") and (columns.usable("time") or not readings):
        time = columns.optional("time") if columns.has("frequency") else columns["time"]
        if np.isfinite(time).any() and np.nanmin(time) > _EARLIEST_UNIX_TIME:
            readings = [dates := _unix(time)]
        elif readings and not np.nansum(dates % 86400):  # days alone, with the time in another column
            days = dates - np.nanmin(dates)
            of_day = columns.is_clock("time") and np.nanmax(time, initial=0) < 86400
            if not (of_day and (np.diff(time)[np.diff(days) > 0] < 0).any()):
                return math.nan, time
            dates = dates + time
        else:
            time = _checked_by_dates(columns, time, dates)
            both = np.flatnonzero(np.isfinite(time) & np.isfinite(dates))
            return (
                float(dates[both[0]] - time[both[0]]) if len(both) and len(readings) == 1 else math.nan
            ), time
    start = float(np.nanmin(dates)) if readings else math.nan
    return (start if len(readings) == 1 else math.nan), dates - start


def _unix(dates: Floats) -> Floats:
    """A number may be a spreadsheet's days, a date such as 20240131235959, or ms, µs or ns since 1970."""
    first = np.nanmin(dates, initial=np.inf)
    if _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1] and np.nanmax(dates) - first < 1000:
        return (dates - _SPREADSHEET_DAYS[0]) * 86400
    if 1.97e13 < first < 2.1e13:
        texts = (re.sub(r"(\d{4})(..)(..)(..)(..)", r"\1-\2-\3 \4:\5:", f"{d:.2f}") for d in dates.tolist())
        return times.dates(list(texts))[0]
    return dates / 1000 ** sum(first > least for least in (1e11, 1e14, 1e17))


def _checked_by_dates(columns: Columns, time: Floats, dates: Floats) -> Floats:
    """Where the time has no unit, the dates beside it show which it is."""
    known = np.isfinite(time) & np.isfinite(dates)
    if columns.unit("time") or columns.is_clock("time") or known.sum() < 2:
        return time
    moves, seconds = np.diff(time[known]), np.diff(dates[known])
    ratio = seconds[moves > 0].sum() / (moves[moves > 0].sum() or math.nan)
    for factor, unit in _UNITS_BY_SECONDS.items():
        if 0.8 < ratio / factor < 1.25:
            columns.settle("time", unit, f"{columns.name('date')} shows it")
            return columns["time"]
    return time


def _without_strays(columns: Columns, time: Floats, rows: Rows) -> Floats:
    """Mend lone times that are far out of line, as when Neware writes 0 at the start of each step."""
    back = np.flatnonzero(np.diff(time) < 0) + 1
    inner = back[(back > 1) & (back < len(time) - 1)]
    dips = inner[time[inner + 1] >= time[inner - 1]]
    peaks = np.setdiff1d(inner[time[inner] >= time[inner - 2]], dips) - 1
    strays = np.union1d(dips, peaks)
    if len(strays) <= 0.8 * len(back):
        return time
    lines = listed(columns.table.lines[rows[strays]])
    columns.notes.append(f"The time is out of line on {lines}, and was taken from the row before.")
    mended = time.copy()
    mended[strays] = time[strays - 1]
    return mended


def steady_time(columns: Columns, time: Floats, rows: Rows, new_step: Mask, role: str) -> tuple[Floats, Mask]:
    """The time with its restarts taken out, and the samples before which an unknown time passed."""
    if role != "step_time":
        time = _without_strays(columns, time, rows)
    moves = np.diff(time, prepend=time[0])
    back = moves < 0
    gaps = np.zeros(len(time), dtype=bool)
    name = columns.name(role)
    if not back.any():
        return time - min(time[0], 0), gaps
    restarts = back & (time < 0.5 * (time - moves))
    if role == "step_time" or (role == "time" and restarts.sum() > 1 and new_step[restarts].all()):
        columns.notes.append(f"{name} starts again at each step, so the steps' times were added up.")
        return time[0] + np.cumsum(np.where(back, time, moves)), gaps
    period = 3600 if time.max() < 3600 else 86400
    if columns.is_clock(role) and time.max() < period and (-moves[back] > 0.8 * period).all():
        columns.notes.append(f"{name} comes round every {period // 3600} h, and was unwound.")
        return time + period * np.cumsum(back), gaps
    lines = listed(columns.table.lines[rows[back]])
    if back.sum() > max(3, len(time) / 20):
        raise InputError(
            f"the time in {name} runs backwards on {lines}. Sort the rows by time, keep one cell to a file, "
            "or name another column with --columns time=HEADER."
        )
    # A small slip is made up by the rows that follow. After a restart, they follow on from here.
    usual = np.median(moves[moves > 0]) if (moves > 0).any() else 0.0
    gaps = back & (-moves > 10 * usual)
    cure = "the later rows were moved on, after a gap" if gaps.any() else "it was held still there"
    columns.notes.append(f"The time runs backwards on {lines}: {cure}.")
    return np.maximum.accumulate(time - min(time[0], 0) - np.cumsum(np.where(gaps, moves, 0))), gaps
