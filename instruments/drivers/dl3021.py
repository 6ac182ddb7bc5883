"""Rigol DL3021 load, which can only discharge. It has no error query, so everything is read back."""

from collections.abc import Mapping
from typing import Any

from instruments.drivers.base import IDENTITY
from instruments.drivers.output import Output
from instruments.drivers.setting import Setting
from instruments.link import DECIMAL, Link, Marker, reply_form
from instruments.roles import CellLimits, Reading

STEP = 1e-3  # of volts and of amperes
LOW_RANGE, HIGH_RANGE = 4.0, 40.0
CUT_OFF_MARGIN = 0.02  # volts from the floor down to the cut-off that backs it up
NEAR_FLOOR = 0.01  # volts

_DECIMAL = reply_form(DECIMAL)
_ON = reply_form("0?1")  # some send a stray 0 after a line's end


class DL3021(Output):
    identity_pattern = "RIGOL TECHNOLOGIES,DL3021A?,"
    markers = (IDENTITY, Marker(":SOUR:INP:STAT?", "0?[01]"))
    switch = Setting(":SOUR:INP:STAT", True, reply="0?1")

    def __init__(self, link: Link, options: Mapping[str, Any], limits: CellLimits | None) -> None:
        super().__init__(link, options, limits)
        self._range = HIGH_RANGE

    def clear_errors(self) -> None:
        pass

    def read_error(self) -> str:
        return ""

    def settings(self) -> list[Setting]:
        return [
            Setting(":SOUR:FUNC:MODE", "BATT"),
            Setting(":SOUR:SENS", int(self.options["four_wire"])),
            Setting(":SOUR:BATT:VEN", 1),
        ]

    def safe_settings(self) -> list[Setting]:
        return [Setting(":SOUR:INP:STAT", False)]

    def _rest(self) -> None:
        self._on = False
        self.switch_off()

    def _drive(self, current: float, voltage: float, max_seconds: float) -> None:
        self._range = LOW_RANGE if -current <= LOW_RANGE else HIGH_RANGE
        self.apply(
            [
                Setting(":SOUR:CURR:VON", round(voltage, 3), tolerance=STEP),
                Setting(":SOUR:BATT:VST", round(voltage - CUT_OFF_MARGIN, 3), tolerance=STEP),
                Setting(":SOUR:BATT:RANG", self._range),
                Setting(":SOUR:BATT:LEV:IMM", round(-current, 3), tolerance=STEP),
            ]
        )
        self._switch_on()

    def _adjust(self, current: float) -> None:
        self._drive(current, self._voltage, 0)

    def _measure(self, query: bytes, full_scale: float) -> float:
        value = float(self.link.exchange(query, _DECIMAL)[0])
        if abs(value) > 1.1 * full_scale:
            raise self.reject(value)
        return value

    def voltage(self) -> float:
        return self.attempt(lambda: self._measure(b":MEAS:VOLT?\n", self.range.max_voltage))

    def _read(self) -> Reading:
        voltage = self._measure(b":MEAS:VOLT?\n", self.range.max_voltage)
        if not self._on:
            return Reading(voltage, 0.0, False)
        current = self._measure(b":MEAS:CURR?\n", self._range)
        self.link.exchange(b":SOUR:INP:STAT?\n", _ON)
        return Reading(voltage, -current, voltage <= self._voltage)
