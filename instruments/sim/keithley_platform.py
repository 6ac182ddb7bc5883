"""What Keithley's source meters and the DMM6500 share: the error log, reading buffers and data formats."""

from array import array
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np

from instruments.sim.double import CommonCommands, command, setting
from instruments.sim.scpi import Choice, ScpiError, integer, quoted

LINE_FREQUENCY = 50
_ALL_BUFFERS = 6_875_000
_CALENDAR_START = datetime(2000, 1, 1)
_CALENDAR = {"DATE": "%m/%d/%Y", "TIME": "%H:%M:%S", "TST": "%m/%d/%Y %H:%M:%S.%f"}
ELEMENT = Choice(
    "READing", "SOURce", "RELative", "SEConds", "FRACtional", "STATus", "SOURSTATus", "UNIT", "SOURUNIT",
    "FORMatted", "SOURFORMatted", "DATE", "TIME", "TSTamp",
)  # fmt: skip
_COLUMN = {"READ": 0, "SOUR": 1}
_INDEX = integer(1, _ALL_BUFFERS)
_SIZE = integer(10, _ALL_BUFFERS)
_WIDTH = 3

Row = Sequence[float]  # reading, source, time


@lru_cache(maxsize=64)
def _text_layout(precision: int, elements: tuple[str, ...]) -> tuple[str, str, Callable[[Row], Any] | None]:
    """One number's format. Where a row is only numbers, also its format and what picks them out."""
    form = f"%.{(precision or 7) - 1}E"
    pick = itemgetter(*(_COLUMN[each] for each in elements)) if set(elements) <= set(_COLUMN) else None
    return form, ",".join([form] * len(elements)), pick


class Buffer:
    """A ring of rows. Indices are places in the ring, so after it wraps the oldest row is not the first."""

    def __init__(self, capacity: int, wraps: bool) -> None:
        self.capacity, self.wraps = capacity, wraps
        self.clear()

    def clear(self) -> None:
        self._values = array("d")
        self._added = 0
        self.latest: Row | None = None
        self.first_time = 0.0

    def __len__(self) -> int:
        return min(self._added, self.capacity)

    def add(self, row: Row) -> None:
        if self._added < self.capacity:
            self._values.extend(row)
            if not self._added:
                self.first_time = row[2]
        elif self.wraps:
            values, at = self._values, self._added % self.capacity * _WIDTH
            values[at], values[at + 1], values[at + 2] = row
        else:
            return
        self._added += 1
        self.latest = row

    @property
    def start(self) -> int:
        return self._added % self.capacity + 1 if self._added > self.capacity else min(self._added, 1)

    @property
    def end(self) -> int:
        return (self._added - 1) % self.capacity + 1 if self._added else 0

    def rows(self, first: int, last: int) -> list[Row]:
        if not first <= last <= len(self):
            raise ScpiError(-222)
        return [self._values[at : at + _WIDTH] for at in range((first - 1) * _WIDTH, last * _WIDTH, _WIDTH)]


class KeithleyPlatform(CommonCommands):
    error_queue_length = 1000

    data_format = setting(":FORMat[:DATA]", Choice("ASCii", "REAL", "SREal"), "ASC")
    byte_order = setting(":FORMat:BORDer", Choice("NORMal", "SWAPped"), "SWAP")
    precision = setting(":FORMat:ASCii:PRECision", integer(0, 16), 0)
    count = setting("[:SENSe[1]]:COUNt", integer(1, 300_000), 1)

    def reset(self) -> None:
        super().reset()
        self._buffers = {name: Buffer(100_000, wraps=True) for name in ("defbuffer1", "defbuffer2")}

    def take_reading(self) -> Row:
        """Spend a reading's time, and return it."""
        return 0.0, 0.0, self.time

    def units(self) -> tuple[str, str]:
        """Of the reading and of the source."""
        return "", ""

    def buffer(self, name: str) -> Buffer:
        if name not in self._buffers:
            raise ScpiError(-224)
        return self._buffers[name]

    @command("*LANG", Choice("SCPI", "SCPI2400", "TSP"))
    def _set_language(self, language: str) -> None:
        """It would take effect at the next power-on."""

    @command("*LANG?")
    def _language(self) -> str:
        return "SCPI"

    @command(":SYSTem:LFRequency?")
    def _line_frequency(self) -> str:
        return str(LINE_FREQUENCY)

    @command(":SYSTem:ERRor[:NEXT]?")
    @command(":SYSTem:EVENtlog:NEXT?")
    def _next_error(self) -> str:
        if not self.errors:
            return '0,"No error;0;0 0"'
        error = self.errors.popleft()
        return f'{error.code},"{error.text};1;{self._calendar(self.time):%Y/%m/%d %H:%M:%S}.000"'

    @command(":SYSTem:ERRor:CODE[:NEXT]?")
    def _next_error_code(self) -> str:
        return str(self.errors.popleft().code if self.errors else 0)

    @command(":SYSTem:ERRor:COUNt?")
    def _error_count(self) -> str:
        return str(len(self.errors))

    @command(":SYSTem:CLEar")
    def _clear_log(self) -> None:
        self.errors.clear()

    @command(":STATus:PRESet")
    def _preset_status(self) -> None:
        """It presets enable registers, which the double does not have."""

    @command(":READ?", optional=(quoted,), more=ELEMENT)
    def read(self, name: str = "defbuffer1", *elements: str) -> str | bytes:
        if self.operating:
            raise ScpiError(-221)
        buffer = self.buffer(name)
        for _ in range(self.count):
            row = self.take_reading()
            buffer.add(row)
        return self._render([row], buffer, elements)

    @command(":FETCh?", optional=(quoted,), more=ELEMENT)
    def _fetch(self, name: str = "defbuffer1", *elements: str) -> str | bytes:
        buffer = self._current(name)
        if buffer.latest is None:
            raise ScpiError(-230)
        return self._render([buffer.latest], buffer, elements)

    @command(":TRACe:DATA?", _INDEX, _INDEX, optional=(quoted,), more=ELEMENT)
    def _data(self, first: int, last: int, name: str = "defbuffer1", *elements: str) -> str | bytes:
        buffer = self._current(name)
        return self._render(buffer.rows(first, last), buffer, elements)

    def _current(self, name: str) -> Buffer:
        self.sync()
        return self.buffer(name)

    @command(":TRACe:MAKE", quoted, _SIZE, optional=(Choice("STANdard"),))
    def _make(self, name: str, size: int, style: str = "STAN") -> None:
        if name in self._buffers:
            raise ScpiError(1115)
        self._require_room(size)
        self._buffers[name] = Buffer(size, wraps=False)

    def _require_room(self, more: int) -> None:
        if more + sum(buffer.capacity for buffer in self._buffers.values()) > _ALL_BUFFERS:
            raise ScpiError(-222)

    @command(":TRACe:DELete", quoted)
    def _delete(self, name: str) -> None:
        if name not in self._buffers or name in ("defbuffer1", "defbuffer2"):
            raise ScpiError(-224)
        del self._buffers[name]

    @command(":TRACe:CLEar", optional=(quoted,))
    def _clear(self, name: str = "defbuffer1") -> None:
        self.buffer(name).clear()

    @command(":TRACe:POINts", _SIZE, optional=(quoted,))
    def _resize(self, size: int, name: str = "defbuffer1") -> None:
        buffer = self.buffer(name)
        self._require_room(size - buffer.capacity)
        buffer.capacity = size
        buffer.clear()

    @command(":TRACe:POINts?", optional=(quoted,))
    def _size(self, name: str = "defbuffer1") -> str:
        return str(self.buffer(name).capacity)

    @command(":TRACe:FILL:MODE", Choice("CONTinuous", "ONCE"), optional=(quoted,))
    def _set_fill_mode(self, mode: str, name: str = "defbuffer1") -> None:
        self.buffer(name).wraps = mode == "CONT"

    @command(":TRACe:FILL:MODE?", optional=(quoted,))
    def _fill_mode(self, name: str = "defbuffer1") -> str:
        return "CONT" if self.buffer(name).wraps else "ONCE"

    @command(":TRACe:ACTual?", optional=(quoted,))
    def _stored(self, name: str = "defbuffer1") -> str:
        return str(len(self._current(name)))

    @command(":TRACe:ACTual:STARt?", optional=(quoted,))
    def _first_index(self, name: str = "defbuffer1") -> str:
        return str(self._current(name).start)

    @command(":TRACe:ACTual:END?", optional=(quoted,))
    def _last_index(self, name: str = "defbuffer1") -> str:
        return str(self._current(name).end)

    def _render(self, rows: list[Row], buffer: Buffer, elements: Sequence[str]) -> str | bytes:
        elements = elements or ("READ",)
        if self.data_format == "ASC":
            form, template, pick = _text_layout(self.precision, tuple(elements))
            if pick and len(rows) == 1:
                return template % pick(rows[0])
            return ",".join(
                [
                    form % row[_COLUMN[element]]
                    if element in _COLUMN
                    else self._text(row, buffer, element, form)
                    for row in rows
                    for element in elements
                ]
            )
        if not set(elements) <= {"READ", "SOUR", "REL"}:
            raise ScpiError(1133)
        table = (np.array(rows) - [0, 0, buffer.first_time])[
            :, [_COLUMN.get(element, 2) for element in elements]
        ]
        order, size = "<" if self.byte_order == "SWAP" else ">", 8 if self.data_format == "REAL" else 4
        return b"#0" + table.astype(f"{order}f{size}").tobytes()

    def _text(self, row: Row, buffer: Buffer, element: str, form: str) -> str:
        reading, source, time = row
        if element == "REL":
            return form % (time - buffer.first_time)
        if element in _CALENDAR:
            return self._calendar(time).strftime(_CALENDAR[element])
        unit, source_unit = self.units()
        others: dict[str, Any] = {
            "SEC": int(time),
            "FRAC": form % (time % 1),
            "UNIT": unit,
            "SOURUNIT": source_unit,
            "FORM": f"{reading:+.6g} {unit}",
            "SOURFORM": f"{source:+.6g} {source_unit}",
        }
        return str(others.get(element, 0))

    @staticmethod
    def _calendar(time: float) -> datetime:
        return _CALENDAR_START + timedelta(seconds=time)
