"""An instrument that passes current, and whose output nobody but the engine may switch back on."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

from instruments import catalog
from instruments.drivers.base import Driver
from instruments.drivers.setting import Setting
from instruments.errors import PowerCycled, SettingRefused, SwitchedOff
from instruments.link import Link
from instruments.roles import CellLimits, Reading, Source


class Output(Driver, Source):
    """Subclasses write each method for one try; the checks, the retries and the state are here."""

    switch: Setting  # that turns the output on

    def __init__(self, link: Link, options: Mapping[str, Any], limits: CellLimits | None) -> None:
        super().__init__(link, options, limits)
        self.range = catalog.source_ranges([link.spec])[link.spec.name]
        self._on = False  # we switched it on, so finding it off is news
        self._ready = False  # `rest` or `drive` has completed, and nothing has undone it
        self._at_voltage = False
        self._was_away = False
        self._lost_settings = False
        self._current = 0.0  # being driven
        self._voltage = math.nan

    @abstractmethod
    def _rest(self) -> None: ...

    @abstractmethod
    def _drive(self, current: float, voltage: float, max_seconds: float) -> None: ...

    @abstractmethod
    def _adjust(self, current: float) -> None: ...

    @abstractmethod
    def _read(self) -> Reading: ...

    def rest(self) -> None:
        self._change(self._rest)
        self._current = 0.0

    def drive(self, current: float, voltage: float, max_seconds: float) -> None:
        self._require_current(current)
        limits = self._require_limits()
        highest = min(limits.max_voltage, self.range.max_voltage)
        self.require("an end voltage", voltage, limits.min_voltage, highest, "V")
        self._change(lambda: self._drive(current, voltage, max_seconds))
        self._current, self._voltage = current, voltage

    def adjust(self, current: float) -> None:
        if not (self._ready and self._current):
            raise SwitchedOff(f"{self.link} is passing no current that could be adjusted.")
        current = math.copysign(current, self._current)
        self._require_current(current)
        self.attempt(lambda: self._adjust(current))
        self._current = current

    def read(self) -> Reading:
        if not self._ready:
            raise SwitchedOff(f"{self.link} cannot read the cell, since its output is off.")
        reading = self.attempt(self._read)
        if reading.at_voltage and not self._at_voltage:  # one garbled character must not end a step
            reading = self.attempt(self._read)
        self._at_voltage = reading.at_voltage
        return reading

    def off(self) -> None:
        self._forget()
        self.attempt(self.switch_off)

    def make_safe(self, timeout: float) -> None:
        self._forget()
        super().make_safe(timeout)

    def open(self) -> None:
        self._forget()
        super().open()

    def gave_up(self) -> None:
        self._was_away = True

    def check_state(self) -> None:
        if not self._lost_settings:
            self._lost_settings = not all(self.read_back(setting).agrees for setting in self.settings())
        self._was_away = False
        if self._lost_settings or not self._is_set_up:
            self._restore()
        elif self._on and not self.read_back(self.switch).agrees:
            self._found_off()

    def _restore(self) -> None:
        self.set_up()
        was_on, self._lost_settings = self._on, False
        if was_on:
            self._forget()
            raise PowerCycled(
                f"{self.link} lost its settings, as after a power cycle, and its output is off. "
                "Check its mains supply."
            )
        self._current = 0.0
        self.link.tell("its settings were lost, as after a power cycle, and have been restored")

    def _found_off(self) -> None:
        self.switch_off()
        self._forget()
        raise SwitchedOff(
            f"The output of {self.link} went off: by hand, or by its own protection or timer. "
            "Check its display and the cell."
        )

    def _forget(self) -> None:
        self._on = self._ready = False
        self._current = 0.0

    def _change(self, operation: Callable[[], None]) -> None:
        """Go to another state, unless the output was meant to be on and is not."""
        if self._was_away:
            self._forget()  # the caller knows, and asks all the same

        def checked() -> None:
            if not (self._on and self.read_back(self.switch).agrees):
                self.check_state()
            try:
                operation()
            except BaseException:
                self._ready, self._current = False, 0.0
                raise

        self.attempt(checked)
        self._ready, self._at_voltage = True, False

    def _switch_on(self) -> None:
        if not self._on:
            self.configure([self.switch])
            self._on = True

    def _require_limits(self) -> CellLimits:
        if self.limits is None:
            raise SettingRefused(f"{self.link} passes no current without the cell's limits.")
        return self.limits

    def _require_current(self, current: float) -> None:
        limits = self._require_limits()
        lowest = -min(limits.max_discharge_current, self.range.max_discharge_current)
        highest = min(limits.max_charge_current, self.range.max_charge_current)
        self.require("a current", current, lowest, highest, "A")
        self.require("a current", abs(current), self.range.min_current, max(-lowest, highest), "A")
