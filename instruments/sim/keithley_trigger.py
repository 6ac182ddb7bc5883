"""Keithley's trigger model: numbered blocks that the instrument runs by itself."""

import math
from collections import Counter
from typing import Any, ClassVar

from instruments.sim.double import command
from instruments.sim.keithley_platform import KeithleyPlatform, Row
from instruments.sim.scpi import Choice, Number, ScpiError, boolean, integer, quoted

_BLOCK = integer(1, 63)
_EVENT = Choice("COMMand", "SLIMit", "TIMer1", "TIMer2", "TIMer3", "TIMer4")
_LIMIT_TESTS = {
    "ABOV": lambda value, low, high: value > high,
    "BEL": lambda value, low, high: value < low,
    "IN": lambda value, low, high: low <= value <= high,
    "OUT": lambda value, low, high: not low <= value <= high,
}
_SPINNING = 1000  # blocks in a row that take no time


class TriggerModel(KeithleyPlatform):
    """A block is a method and its arguments. The method returns the block to go to, or None for the next."""

    reading_seconds: float
    output: bool
    _TARGET_OF: ClassVar[dict[str, int]] = {"_on_limit": 3, "_on_count": 1, "_on_event": 1, "_always": 0}

    def reset(self) -> None:
        super().reset()
        self.clear_model()

    def clear_model(self) -> None:
        self._blocks: dict[int, tuple[str, tuple[Any, ...]]] = {}
        self.sweep: tuple[Any, ...] | None = None
        self.state, self._block, self._triggered, self._spinning = "EMPTY", 0, False, False

    def reading_now(self) -> Row:
        """A reading that ends at the world's present time."""
        return 0.0, 0.0, self.world.time

    def source_is_limited(self) -> bool:
        return False

    def start_sweep(self, *sweep: Any) -> None:
        """Run the model that a sweep command built."""

    def end_operation(self) -> None:
        self.cancel("block")
        if self.operating:
            self.state = "ABORTED"
        super().end_operation()

    @command(":TRIGger:LOAD", quoted)
    def _load(self, template: str) -> None:
        if template.lower() != "empty":
            raise ScpiError(-224)
        self.clear_model()

    @command(":TRIGger:STATe?")
    def _get_state(self) -> str:
        self.sync()
        return f"{self.state};{self.state};{self._block}"

    @command(":ABORt")
    def _abort(self) -> None:
        self.end_operation()

    @command("*TRG")
    def _trigger(self) -> None:
        self._triggered = True
        if self.operating and self._spinning:
            self._run_blocks()

    @command(":INITiate[:IMMediate]")
    def _initiate(self) -> None:
        if self.operating:
            raise ScpiError(-213)
        if self.sweep:
            self.start_sweep(*self.sweep)
            self.state = "RUNNING"
            return
        targets = [
            arguments[self._TARGET_OF[kind]]
            for kind, arguments in self._blocks.values()
            if kind in self._TARGET_OF
        ]
        if not {*targets, *range(1, len(self._blocks) + 1)} <= self._blocks.keys():
            raise ScpiError(-221)
        self.begin_operation(math.inf, lambda: None)
        self.state, self._next, self._triggered = "RUNNING", 1, False
        self._counts: Counter[int] = Counter()
        self._measured: dict[int, float] = {}  # by block, and under 0 the latest of all
        self._run_blocks()

    def _define(self, block: int, kind: str, *arguments: Any) -> None:
        self.sweep, self.state = None, "IDLE"
        self._blocks[block] = kind, arguments

    @command(":TRIGger:BLOCk:SOURce:STATe", _BLOCK, boolean)
    def _define_output(self, block: int, on: bool) -> None:
        self._define(block, "_switch", on)

    @command(":TRIGger:BLOCk:MEASure", _BLOCK, optional=(quoted, integer(1, 1_000_000)))
    @command(":TRIGger:BLOCk:MDIGitize", _BLOCK, optional=(quoted, integer(1, 1_000_000)))
    def _define_measure(self, block: int, name: str = "defbuffer1", count: int = 1) -> None:
        self._define(block, "_measure", self.buffer(name), count)

    @command(":TRIGger:BLOCk:DELay:CONStant", _BLOCK, Number(0, 1e4))
    def _define_delay(self, block: int, seconds: float) -> None:
        if 0 < seconds < 167e-9:
            raise ScpiError(-222)
        self._define(block, "_delay", seconds)

    @command(
        ":TRIGger:BLOCk:BRANch:LIMit:CONStant",
        *(_BLOCK, Choice("ABOVe", "BELow", "INside", "OUTside"), Number(), Number(), _BLOCK),
        optional=(integer(0, 63),),
    )
    def _define_limit(
        self, block: int, test: str, low: float, high: float, to: int, measure: int = 0
    ) -> None:
        self._define(block, "_on_limit", test, low, high, to, measure)

    @command(":TRIGger:BLOCk:BRANch:COUNter", _BLOCK, integer(1, 2**31), _BLOCK)
    def _define_counter(self, block: int, count: int, to: int) -> None:
        self._define(block, "_on_count", count, to)

    @command(":TRIGger:BLOCk:BRANch:COUNter:RESet", _BLOCK, _BLOCK)
    def _define_counter_reset(self, block: int, counter: int) -> None:
        self._define(block, "_reset_count", counter)

    @command(":TRIGger:BLOCk:BRANch:EVENt", _BLOCK, _EVENT, _BLOCK)
    def _define_event(self, block: int, event: str, to: int) -> None:
        self._define(block, "_on_event", event, to)

    @command(":TRIGger:BLOCk:BRANch:ALWays", _BLOCK, _BLOCK)
    def _define_always(self, block: int, to: int) -> None:
        self._define(block, "_always", to)

    def _run_blocks(self) -> None:
        """Go on until a block takes time. A loop that takes none can only be left through *TRG."""
        self._paused = self._spinning = False
        for _ in range(_SPINNING):
            if self._next not in self._blocks:
                self.end_operation()
                self.state = "IDLE"
                return
            self._block = self._next
            kind, arguments = self._blocks[self._block]
            self._next = getattr(self, kind)(*arguments) or self._block + 1
            if self._paused:
                return
        self._spinning = True

    def _switch(self, on: bool) -> None:
        self.output = on
        self.apply()

    def _delay(self, seconds: float) -> None:
        if seconds:
            self._paused = True
            self.after(max(seconds, 1e-4), "block", self._run_blocks)

    def _measure(self, buffer: Any, count: int) -> None:
        def finish() -> None:
            row = self.reading_now()
            buffer.add(row)
            self._measured[0] = self._measured[self._block] = row[0]
            if count > 1:
                self._measure(buffer, count - 1)
            else:
                self._run_blocks()

        self._paused = True
        self.after(self.reading_seconds, "block", finish)

    def _on_limit(self, test: str, low: float, high: float, to: int, measure: int) -> int | None:
        return (
            to
            if measure in self._measured and _LIMIT_TESTS[test](self._measured[measure], low, high)
            else None
        )

    def _on_count(self, count: int, to: int) -> int | None:
        self._counts[self._block] = (self._counts[self._block] + 1) % count
        return to if self._counts[self._block] else None

    def _reset_count(self, counter: int) -> None:
        self._counts[counter] = 0

    def _on_event(self, event: str, to: int) -> int | None:
        if event == "COMM" and self._triggered:
            self._triggered = False
            return to
        return to if event == "SLIM" and self.source_is_limited() else None

    def _always(self, to: int) -> int:
        return to
