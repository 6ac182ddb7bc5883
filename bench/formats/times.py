"""The text of cells, as durations and dates."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from bench.spectrum import Floats

_DURATION = re.compile(
    r"(?:(\d+)(?: ?d(?:ays?)?,? *|[.-]))?(\d+):(\d\d?):(\d\d?(?:[.,]\d*)?)(?::(\d{1,3}))?(?: ?([ap])m)?", re.I
)
_TWO_FIELDS = re.compile(r"(\d+):(\d\d(?:[.,]\d*)?)")
_DATE = re.compile(
    r"(\d{1,4})([-/. ])(\d\d?|[a-z]{3,9})\2(\d{1,4})(?:[ T,_]+(\d.*?))?\s*(Z|UTC|[-+]\d\d:?\d\d)?", re.I
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell.strip()))


def has_two_fields(cell: str) -> bool:
    """Whether this is like 12:30, which may be hours and minutes or minutes and seconds."""
    return bool(_TWO_FIELDS.fullmatch(cell.strip()))


def duration(cell: str, first_field: float = 3600) -> float:
    """Seconds in h:m:s, with any days before it. `first_field` is the unit of the 12 in 12:30."""
    cell = cell.strip()
    if parts := _DURATION.fullmatch(cell):
        days, hours, minutes, seconds, milliseconds, half = parts.groups()
        hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
        whole = int(days or 0) * 86400 + hour * 3600 + int(minutes) * 60
        return whole + float(seconds.replace(",", ".")) + int(milliseconds or 0) / 1000
    if parts := _TWO_FIELDS.fullmatch(cell):
        return first_field * (int(parts[1]) + float(parts[2].replace(",", ".")) / 60)
    return math.nan


def dates(cells: Sequence[str]) -> list[Floats]:
    """Unix times, taking a date with no zone as UTC. Two readings where day and month may be either."""
    parts = [_DATE.fullmatch(cell.strip()) for cell in cells]
    first = next((part for part in parts if part), None)
    if first is None:
        return [np.full(len(cells), np.nan)]
    clock = np.array([_seconds_into_day(part) if part else np.nan for part in parts])
    orders = [True] if len(first[1]) == 4 or first[2] == "." or first[3].isalpha() else [False, True]
    days = [part and part.group(1, 3, 4) for part in parts]
    readings = []
    for day_first in orders:
        midnights = {day: _midnight(day, day_first) if day else np.nan for day in set(days)}
        readings.append(np.array([midnights[day] for day in days]) + clock)
    # The wrong order gives impossible dates, or leaps a month at midnight.
    faults = [(int(np.isnan(times).sum()), _span(times)) for times in readings]
    best = [times for times, fault in zip(readings, faults, strict=True) if fault == min(faults)]
    american = (first[5] or "").lower().endswith("m")
    return best[:1] if american or np.array_equal(best[0], best[-1], equal_nan=True) else best


def _span(times: Floats) -> int:
    return round(np.nansum(np.abs(np.diff(times))) / 3600)


def _seconds_into_day(date: re.Match[str]) -> float:
    seconds = duration(date[5]) if date[5] else 0.0
    if date[6] and date[6][0] in "+-":
        seconds -= int(date[6][0] + "1") * (int(date[6][1:3]) * 3600 + int(date[6][-2:]) * 60)
    return seconds


def _midnight(fields: tuple[str, ...], day_first: bool) -> float:
    first, second, third = fields
    if len(first) == 4:
        year, month, day = first, second, third
    else:
        year, month, day = (third, second, first) if day_first else (third, first, second)
    try:
        number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        return datetime(int(year) + 2000 * (len(year) <= 2), number, int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return math.nan
