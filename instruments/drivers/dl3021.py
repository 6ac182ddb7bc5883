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
        self._range = 0.0  # unknown
        self._has_flowed = False

    def clear_errors(self) -> None:
        pass

    def read_error(self) -> str:
        return ""

    def settings(self) -> list[Setting]:
        return [
            Setting(":SOUR:FUNC:MODE", "BATT"),
            Setting(":SOUR:SENS", int(self.options["four_wire"])),
            Setting(":SOUR:BATT:VEN", 1),
            Setting(":SOUR:BATT:TEN", 0),
        ]

    def safe_settings(self) -> list[Setting]:
        return [Setting(":SOUR:INP:STAT", False)]

    def _rest(self) -> None:
        self._on = False
        self.switch_off()

    def _drive(self, current: float, voltage: float, max_seconds: float) -> None:
        self.apply(
            [
                Setting(":SOUR:CURR:VON", round(voltage, 3), tolerance=STEP),
                Setting(":SOUR:BATT:VST", round(voltage - CUT_OFF_MARGIN, 3), tolerance=STEP),
            ]
        )
        self._range = 0.0
        self._adjust(current)
        self._has_flowed = False
        self._switch_on()

    def _adjust(self, current: float) -> None:
        level = Setting(":SOUR:BATT:LEV:IMM", round(-current, 3), tolerance=STEP)
        wanted = LOW_RANGE if -current <= LOW_RANGE else HIGH_RANGE
        if wanted <= self._range:
            self.apply([level])
        else:
            span = Setting(":SOUR:BATT:RANG", wanted)
            self.apply([level, span] if wanted == LOW_RANGE else [span, level])  # so that the level fits
            self._range = wanted

    def _measure(self, query: bytes, full_scale: float) -> float:
        value = float(self.link.exchange(query, _DECIMAL)[0])
        if abs(value) > 1.1 * full_scale:
            raise self.reject(value)
        return value

    def _read(self) -> Reading:
        voltage = self._measure(b":MEAS:VOLT?\n", self.range.max_voltage)
        if not self._on:
            return Reading(voltage, 0.0, False)
        current = self._measure(b":MEAS:CURR?\n", self._range)
        self.link.exchange(b":SOUR:INP:STAT?\n", _ON)
        # At its floor it either eases off, or stops and lets the cell recover.
        eased = current < -0.98 * self._current - 2 * STEP and voltage <= self._voltage + NEAR_FLOOR
        flowing = current > -0.5 * self._current
        stopped = self._has_flowed and not flowing
        self._has_flowed |= flowing
        return Reading(voltage, -current, eased or stopped or voltage <= self._voltage)
