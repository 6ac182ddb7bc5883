"""Rigol DP832 supply: one channel, which can only charge."""

import math
from collections.abc import Mapping
from typing import Any

from instruments.drivers.base import IDENTITY
from instruments.drivers.output import Output
from instruments.drivers.setting import Setting
from instruments.link import DECIMAL, Link, Marker, reply_form
from instruments.roles import CellLimits, Reading

STEP = 1e-3  # of volts and of amperes
LONGEST_TIMER = 99_999
TIMER_MARGIN = 60.0  # seconds, so that the engine's time cap comes first
OVP_MARGIN = 0.02  # volts by which the protection clears the set point
MAX_OCP = 3.3

_MEASURED = reply_form(f"({DECIMAL}),({DECIMAL}),{DECIMAL}")
_MODE = reply_form("(CV|CC|UR)")


class DP832(Output):
    identity_pattern = "RIGOL TECHNOLOGIES,DP832A?,"
    markers = (IDENTITY, Marker(":OUTP? CH1", "ON|OFF"))

    def __init__(self, link: Link, options: Mapping[str, Any], limits: CellLimits | None) -> None:
        super().__init__(link, options, limits)
        self._number = options["channel"]
        self._channel = f"CH{self._number}"
        self.switch = Setting(":OUTP", True, index=self._channel)
        self._measure = link.encode(f":MEAS:ALL? {self._channel}")
        self._ask_mode = link.encode(f":OUTP:CVCC? {self._channel}")
        self._end = 0.0  # when the timer is to switch off
        self._renew_at = math.inf

    def settings(self) -> list[Setting]:
        settings = [Setting(":INST:NSEL", self._number)]
        if self.limits:
            ceiling = min(self.limits.max_voltage, self.range.max_voltage) + OVP_MARGIN
            most = min(1.1 * self.limits.max_charge_current + 0.01, MAX_OCP)
            settings += [
                Setting(":OUTP:OVP:VAL", round(ceiling, 3), tolerance=STEP, index=self._channel),
                Setting(":OUTP:OCP:VAL", round(most, 3), tolerance=STEP, index=self._channel),
                Setting(":OUTP:OVP", True),
                Setting(":OUTP:OCP", True),
            ]
        return settings

    def safe_settings(self) -> list[Setting]:
        return [
            Setting(":OUTP", False, index=self._channel),
            Setting(":INST:NSEL", self._number),
            Setting(":TIME", False),
        ]

    def _rest(self) -> None:
        self._on = False
        self.switch_off()

    def _drive(self, current: float, voltage: float, max_seconds: float) -> None:
        self._end = self.link.clock.now() + max_seconds + TIMER_MARGIN
        self._program(current, voltage)
        self._switch_on()

    def _adjust(self, current: float) -> None:
        self._program(current, self._voltage)

    def _program(self, current: float, voltage: float) -> None:
        """Set the levels, and the same as the timer's one step, whose end switches the output off."""
        # Rounded down, so that neither passes a limit.
        current, voltage = (math.floor(value / STEP + 1e-6) * STEP for value in (current, voltage))
        now = self.link.clock.now()
        seconds = math.ceil(min(max(self._end - now, 1), LONGEST_TIMER))
        self.configure(
            [
                Setting(":INST:NSEL", self._number),
                Setting(":TIME", False),  # a running timer is locked
                Setting(f":SOUR{self._number}:CURR", current, tolerance=STEP / 2),
                Setting(f":SOUR{self._number}:VOLT", voltage, tolerance=STEP / 2),
                Setting(":TIME:GROUP", 1),
                Setting(":TIME:CYCLE", "N,1"),
                Setting(":TIME:ENDS", "OFF"),
            ]
        )
        step = f"{voltage:.3f},{current:.3f},{seconds}"
        block = rf"#9\d{{9}}0,0?{voltage:.3f}0*,{current:.3f}0*,{seconds};?"
        self.configure([Setting(":TIME:PARA", step, block, index="0", query_suffix=",1")])
        self.configure([Setting(":TIME", True)])
        self._renew_at = now + LONGEST_TIMER / 2 if seconds == LONGEST_TIMER else math.inf

    def keep_alive(self) -> None:
        if self._current and self.link.clock.now() > self._renew_at:  # a step that outlasts the timer
            self.adjust(self._current)

    def _read(self) -> Reading:
        match = self.link.exchange(self._measure, _MEASURED)
        voltage, current = float(match[1]), float(match[2])
        if abs(voltage) > 35 or abs(current) > 3.5:
            raise self.reject(voltage, current)
        if not self._on:
            return Reading(voltage, current, False)
        mode = self.link.exchange(self._ask_mode, _MODE)[1]
        self.link.ask(self.switch.query, "ON")
        return Reading(voltage, current, mode != b"CC")
