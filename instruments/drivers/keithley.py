"""Keithley 2450 and 2460 SourceMeters, in their SCPI command set."""

import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.drivers.base import IDENTITY, Driver
from instruments.drivers.setting import Setting
from instruments.drivers.smu import REST_RANGE, Smu, list_commands
from instruments.errors import MeasurementLost, SettingRefused, WrongInstrument
from instruments.link import NUMBER, SCIENTIFIC, Link, Malformed, Marker, reply_form
from instruments.roles import CellLimits, Playlist, Reading

BUFFER = '"defbuffer1"'
LANGUAGE = Marker("*LANG?", "SCPI|SCPI2400|TSP")
PROTECTION_LEVELS = (5, 10, 20, 40)
VALUES_PER_COMMAND = 100
READINGS_PER_QUERY = 500
POINT_OVERHEAD = 0.6e-3  # seconds that a list's point takes beyond its two apertures

DEADMAN_SECONDS = 30.0
DEADMAN_DELAY = 0.005  # between its readings
DEADMAN_POLLS = 25  # mains cycles within which it has a new one
HEARTBEAT_SECONDS = 1.0
ZERO_SECONDS = 300.0  # between zeroings of the meter

# Voltage, current, whether the current limit holds, and an output that is on. At rest the third is idle.
_STATE = ":SOUR:VOLT:ILIM:TRIP?;:OUTP?"
_READING = reply_form(f"({SCIENTIFIC}), ?({SCIENTIFIC});([01]);1")
_DRIVING = f":READ? {BUFFER},SOUR,READ;{_STATE}\n".encode()
_RESTING = f":READ? {BUFFER},READ,SOUR;{_STATE}\n".encode()
_GUARDED_READING = reply_form(f"({SCIENTIFIC}), ?({SCIENTIFIC});([01]);1;(\\d+)")
_MODEL_STATE = r"([A-Z]+);[A-Z]+;\d+"


def require_scpi(driver: Driver) -> None:
    language = driver.link.ask(*LANGUAGE)
    if language != "SCPI":
        raise WrongInstrument(
            f"{driver.link} is set to the {language} command set. Choose SCPI under "
            "MENU > System > Settings > Command Set, and restart it."
        )


class Keithley(Smu):
    markers = (IDENTITY, LANGUAGE)
    switch = Setting(":OUTP", True)
    headroom = 1.05

    def __init__(self, link: Link, options: Mapping[str, Any], limits: CellLimits | None) -> None:
        super().__init__(link, options, limits)
        highest = limits.max_voltage if limits else math.inf
        # The protection is good to 5 %, and must never clamp the cell itself.
        self._protection = next((f"PROT{v}" for v in PROTECTION_LEVELS if 0.9 * v > highest), "NONE")
        self._mains = 50.0
        self._guarded = False
        self._upkeep_due = 0.0
        self._last_index = b""

    def settings(self) -> list[Setting]:
        return [
            *self.safe_settings()[:2],
            Setting(":ROUT:TERM", "FRON" if self.options["terminals"] == "front" else "REAR"),
            Setting(":SENS:VOLT:RSEN", self.options["four_wire"]),
            Setting(":SENS:CURR:RSEN", self.options["four_wire"]),
            Setting(":SOUR:VOLT:PROT", self._protection),
            _range(":SOUR:VOLT:RANG", self._voltage_range),
            _range(":SENS:VOLT:RANG", self._voltage_range),
            Setting(":SOUR:VOLT:READ:BACK", True),
            Setting(":SOUR:CURR:READ:BACK", True),
            Setting(":SOUR:VOLT:DEL", 0),
            Setting(":SOUR:CURR:DEL", 0),
            Setting(":FORM:ASC:PREC", 9),
        ]

    def safe_settings(self) -> list[Setting]:
        # In any other off state, the instrument drains the cell.
        return [
            Setting(":OUTP:CURR:SMOD", "HIMP"),
            Setting(":OUTP:VOLT:SMOD", "HIMP"),
            Setting(":OUTP", False),
        ]

    def halt(self) -> None:
        self._guarded = False
        self.link.send(":ABOR")

    def switch_off(self) -> None:
        if self.link.in_step and not self._is_set_up:
            require_scpi(self)
        super().switch_off()

    def reset(self) -> None:
        self.link.send("*RST;:OUTP:SMOD HIMP")
        self._mains = float(self.link.ask(":SYST:LFR?", r"[56]0(\.0*)?|[56]\.0+E\+01", seconds=3))

    def _source_zero(self) -> None:
        self.configure(
            [
                Setting(":SOUR:CURR", 0),
                _range(":SOUR:CURR:RANG", REST_RANGE),
                Setting(":SOUR:CURR:VLIM", self._voltage_range),
                Setting(":SENS:VOLT:NPLC", 1),
                Setting(":SENS:CURR:NPLC", 1),
                # The automatic zero makes a reading half as long again, but the dead-man allows no other.
                Setting(":SENS:VOLT:AZER", self.options["deadman"]),
                Setting(":SENS:CURR:AZER", self.options["deadman"]),
            ]
        )
        # In this order the current meter never inherits the source's range, which could move the limit.
        self.configure([_measure("VOLT"), Setting(":SOUR:FUNC", "CURR")])

    def _source_voltage(self) -> None:
        self.configure([Setting(":SOUR:FUNC", "VOLT"), _measure("CURR")])

    def _limit_settings(self, limit: float, current_range: float) -> tuple[Setting, list[Setting]]:
        alone = Setting(":SOUR:VOLT:ILIM", limit, tolerance=1e-4 * current_range)
        return alone, [_range(":SENS:CURR:RANG", current_range), alone]

    def _rest(self) -> None:
        self._release()
        super()._rest()
        self._guard()

    def _drive(self, current: float, voltage: float, max_seconds: float) -> None:
        self._release()
        super()._drive(current, voltage, max_seconds)
        self._guard()

    def _adjust(self, current: float) -> None:
        self._release()
        super()._adjust(current)
        self._guard()

    def _read(self) -> Reading:
        message = _DRIVING if self._current else _RESTING
        match = self._fetch_guarded(message) if self._guarded else self.link.exchange(message, _READING)
        return self._checked(float(match[1]), float(match[2]), bool(self._current) and match[3] == b"0")

    def _guard(self) -> None:
        """Start the dead-man: a trigger model that measures, and switches off when `*TRG` stops coming."""
        if not self.options["deadman"]:
            return
        loop = DEADMAN_DELAY + 3 / self._mains
        self._run_checked(
            ':TRIG:LOAD "Empty"',
            ":TRIG:BLOC:BRAN:COUN:RES 1,5",
            f":TRIG:BLOC:MEAS 2,{BUFFER}",
            f":TRIG:BLOC:DEL:CONS 3,{DEADMAN_DELAY}",
            ":TRIG:BLOC:BRAN:EVEN 4,COMM,1",
            f":TRIG:BLOC:BRAN:COUN 5,{round(DEADMAN_SECONDS / loop)},2",
            ":TRIG:BLOC:SOUR:STAT 6,OFF",
            f":TRAC:CLE {BUFFER}",
            ":INIT",
        )
        for _ in range(DEADMAN_POLLS):  # `:FETC?` fails until there is a reading
            self.link.pause(1 / self._mains)
            if self._count():
                break
        if self._model_state() != "RUNNING":
            raise SettingRefused(f"{self.link} does not run the dead-man. Set `deadman: false` for it.")
        self._guarded, self._upkeep_due, self._last_index = True, 0.0, b""

    def _release(self) -> None:
        if self.options["deadman"]:
            self.halt()

    def _fetch_guarded(self, message: bytes) -> re.Match[bytes]:
        """The model does the measuring, and `:FETC?` repeats itself until there is a new reading."""
        message = b"*TRG;:FETC" + message[len(":READ") : -1] + f";:TRAC:ACT:END? {BUFFER}\n".encode()
        for _ in range(DEADMAN_POLLS):
            match = self.link.exchange(message, _GUARDED_READING)
            if match[4] != self._last_index:
                self._upkeep_due, self._last_index = self.link.clock.now() + HEARTBEAT_SECONDS, match[4]
                return match
            self.link.pause(1 / self._mains)
        self._guard()
        raise Malformed("the dead-man had stopped measuring")

    def keep_alive(self) -> None:
        if not self._ready or self.link.clock.now() < self._upkeep_due:
            return
        command, interval = (
            ("*TRG", HEARTBEAT_SECONDS) if self._guarded else (":SENS:AZER:ONCE", ZERO_SECONDS)
        )
        self.attempt(lambda: self.link.ask(f"{command};:OUTP?", "1", seconds=1))
        self._upkeep_due = self.link.clock.now() + interval

    def _run_checked(self, *commands: str) -> None:
        self.clear_errors()
        for command in commands:
            self.link.send(command)
        if error := self.read_error():
            raise SettingRefused(f"{self.link} reports {error} when given its trigger model.")

    def _model_state(self) -> str:
        return self.link.ask(":TRIG:STAT?", _MODEL_STATE).partition(";")[0]

    def _load(self, playlist: Playlist, max_voltage: float) -> None:
        self._release()
        # A point is the delay, then the current's aperture, then the voltage's.
        cycles = (playlist.sample_period - POINT_OVERHEAD) / 2 * self._mains
        cycles = min(max(math.floor(cycles * 1000) / 1000, 0.01), 10)
        self._aperture = cycles / self._mains
        delay = playlist.sample_period - POINT_OVERHEAD - 2 * self._aperture
        self.configure(
            [
                _range(":SOUR:CURR:RANG", self._current_range),
                Setting(":SOUR:CURR:VLIM", max_voltage, tolerance=1e-3),
                Setting(":SENS:VOLT:NPLC", cycles),
                Setting(":SENS:CURR:NPLC", cycles),
                Setting(":SENS:VOLT:AZER", False),
            ]
        )
        # Written out in full and closed with 0 A, in case the sweep leaves the output on.
        levels = [f"{level:.7g}" for level in (*np.tile(playlist.levels, playlist.repeats), 0)]
        self._run_checked(
            *list_commands(levels, VALUES_PER_COMMAND),
            f":SOUR:SWE:CURR:LIST 1,{delay if delay >= 50e-6 else 0:.6g},1,OFF,{BUFFER}",
            f":TRAC:CLE {BUFFER}",
        )
        self.verify([Setting(":SOUR:LIST:CURR:POIN", len(levels))])

    def _start(self) -> None:
        self._run_checked(":INIT")

    def _ran_to_end(self, playlist: Playlist) -> bool:
        return self._model_state() == "IDLE"

    def _count(self) -> int:
        # The output's state is asked for only to give the count a head that cannot be lost unseen.
        return int(self.link.ask(f":OUTP?;:TRAC:ACT? {BUFFER}", r"[01];\d+")[2:])

    def _latest(self) -> Reading | None:
        if not self._count():
            return None
        reply = self.link.ask(f":FETC? {BUFFER},READ,SOUR", f"{SCIENTIFIC}, ?{SCIENTIFIC}")
        voltage, current = map(float, reply.split(","))
        return self._checked(voltage, current, False)

    def _fetch(self, playlist: Playlist) -> NDArray[np.float64]:
        give_up = self._started + 3 * playlist.seconds + 5  # it has no timer, so its pace is a guess
        while self._model_state() in ("RUNNING", "WAITING", "BUILDING"):
            if self.link.clock.now() > give_up:
                self.switch_off()
                self._forget()
                raise MeasurementLost(f"{self.link} did not finish its list in three times its length.")
            self.link.pause(min(playlist.sample_period, 0.1) + 0.01)
        self._is_still_on()
        count, values = min(self.twice(self._count), playlist.samples), []
        for first in range(1, count + 1, READINGS_PER_QUERY):
            last = min(first + READINGS_PER_QUERY - 1, count)
            values += self.twice(partial(self._stored, first, last)).split(",")
        return np.array(values, dtype=float).reshape(-1, 3).T.copy()

    def _stored(self, first: int, last: int) -> str:
        point = f"{NUMBER}, ?{SCIENTIFIC}, ?{SCIENTIFIC}"
        return self.link.ask(
            f":TRAC:DATA? {first},{last},{BUFFER},REL,READ,SOUR",
            f"{point}(?:, ?{point}){{{last - first}}}",
            seconds=1 + self.link.transfer_seconds(50 * READINGS_PER_QUERY),
        )


def _range(header: str, full_scale: float) -> Setting:
    return Setting(header, full_scale, tolerance=0.06 * full_scale)


def _measure(function: str) -> Setting:
    return Setting(":SENS:FUNC", f'"{function}"', reply=f'"{function}(:DC)?"')


class Keithley2450(Keithley):
    identity_pattern = r"KEITHLEY INSTRUMENTS[^,]*,MODEL 2450,"
    current_ranges = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0)
    voltage_ranges = (20.0,)


class Keithley2460(Keithley):
    identity_pattern = r"KEITHLEY INSTRUMENTS[^,]*,MODEL 246[01],"
    current_ranges = (*Keithley2450.current_ranges, 4.0, 5.0, 7.0)
    voltage_ranges = (7.0, 10.0)
