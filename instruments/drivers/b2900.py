"""Keysight B2900 source-measure units, on channel 1."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from instruments.drivers.base import IDENTITY
from instruments.drivers.setting import Setting
from instruments.drivers.smu import REST_RANGE, Smu, list_commands
from instruments.errors import SettingRefused
from instruments.link import SCIENTIFIC, Malformed, Marker, reply_form
from instruments.roles import Playlist, Reading, Recording

VOLTAGE_RANGE = 20.0
DC_APERTURE = 0.02
MAX_APERTURE = 2.0
VALUES_PER_COMMAND = 2000
START_DELAY = 0.02  # seconds, at most, from `:INIT` to the first level

_FIELDS = f"({SCIENTIFIC}),({SCIENTIFIC}),{SCIENTIFIC}"  # voltage, current, time
_READING = reply_form(f"{_FIELDS};([01]);1")
_LATEST = reply_form(_FIELDS)
_ON = reply_form("1")


class B2900(Smu):
    identity_pattern = r"(Keysight|Agilent) Technologies,B29\d\d"
    markers = (IDENTITY, Marker(":OUTP?", "[01]"))
    switch = Setting(":OUTP", True)
    current_ranges = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 1.5, 3.0)
    voltage_ranges = (VOLTAGE_RANGE,)
    headroom = 1.0

    def settings(self) -> list[Setting]:
        return [
            *self.safe_settings()[:2],
            Setting(":OUTP:PROT", False),  # a step runs in compliance, which this would take for a fault
            Setting(":OUTP:FILT", False),
            Setting(":SENS:REM", self.options["four_wire"]),
            Setting(":SENS:FUNC", '"VOLT","CURR"', reply=r'(?=.*"VOLT)(?=.*"CURR)[A-Z:",]+'),
            Setting(":SOUR:VOLT:RANG:AUTO", False),
            Setting(":SOUR:CURR:RANG:AUTO", False),
            Setting(":SENS:VOLT:RANG:AUTO", False),
            Setting(":SENS:CURR:RANG:AUTO", False),
            Setting(":SOUR:VOLT:RANG", VOLTAGE_RANGE),
            Setting(":SOUR:WAIT", False),
            Setting(":SENS:WAIT", False),
            Setting(":FORM:ELEM:SENS", "VOLT,CURR,TIME"),
            Setting(":FORM:BORD", "SWAP"),
        ]

    def safe_settings(self) -> list[Setting]:
        return [Setting(":OUTP:OFF:MODE", "HIZ"), Setting(":OUTP:ON:AUTO", False), Setting(":OUTP", False)]

    def halt(self) -> None:
        self.link.send(":ABOR (@1)")

    def reset(self) -> None:
        self.link.send("*RST;:OUTP:OFF:MODE HIZ")

    def _source_zero(self) -> None:
        self.configure(
            [
                Setting(":OUTP:OFF:AUTO", False),
                Setting(":SOUR:CURR", 0),
                Setting(":SOUR:CURR:MODE", "FIX"),
                Setting(":SOUR:CURR:RANG", REST_RANGE),
                Setting(":SENS:VOLT:PROT", self.range.max_voltage),
                Setting(":SENS:VOLT:RANG", VOLTAGE_RANGE),
                Setting(":SENS:VOLT:APER", DC_APERTURE),
                Setting(":FORM:DATA", "ASC"),
            ]
        )
        self.configure([Setting(":SOUR:FUNC:MODE", "CURR")])

    def _source_voltage(self) -> None:
        self.configure([Setting(":SOUR:FUNC:MODE", "VOLT")])

    def _limit_settings(self, limit: float, current_range: float) -> tuple[Setting, list[Setting]]:
        alone = Setting(":SENS:CURR:PROT", limit, tolerance=1e-4 * current_range)
        return alone, [alone, Setting(":SENS:CURR:RANG", current_range)]

    def _read(self) -> Reading:
        # First in a message of its own, since measuring can switch the output on.
        self.link.exchange(b":OUTP?\n", _ON)
        match = self.link.exchange(b":MEAS? (@1);:SENS:CURR:PROT:TRIP?;:OUTP?\n", _READING)
        return self._checked(float(match[1]), float(match[2]), bool(self._current) and match[3] == b"0")

    def _load(self, playlist: Playlist, max_voltage: float) -> None:
        period, per_level = playlist.sample_period, playlist.samples_per_level
        self._aperture = min(period, MAX_APERTURE)
        # Written out in full, since it is unconfirmed that a list repeats.
        levels = [f"{level:.7g}" for level in playlist.levels] * playlist.repeats
        self.configure(
            [
                Setting(":SOUR:CURR:RANG", self._current_range),
                Setting(":SENS:VOLT:PROT", max_voltage, tolerance=1e-3),
                Setting(":SENS:VOLT:APER", self._aperture, tolerance=5e-7),
                Setting(":TRIG:TRAN:SOUR", "TIM"),
                Setting(":TRIG:TRAN:TIM", period * per_level),
                Setting(":TRIG:TRAN:COUN", len(levels)),
                Setting(":TRIG:ACQ:SOUR", "TIM"),
                Setting(":TRIG:ACQ:TIM", period),
                Setting(":TRIG:ACQ:COUN", playlist.samples),
                Setting(":TRIG:ACQ:DEL", period - self._aperture, tolerance=5e-7),
            ]
        )
        for command in list_commands(levels, VALUES_PER_COMMAND):
            self.link.send(command)
        held = self.read_back(Setting(":SOUR:LIST:CURR:POIN", len(levels)))
        if not held.agrees:
            raise SettingRefused(
                f"{self.link} holds {held.reply} of the list's {len(levels)} levels. Some models and "
                "early firmware take only 2500: measure a narrower band."
            )
        # The end of the list switches the output off.
        self.configure([Setting(":SOUR:CURR:MODE", "LIST"), Setting(":OUTP:OFF:AUTO", True)])

    def _start(self) -> None:
        self.link.send(":INIT (@1)")
        if error := self.read_error():
            raise SettingRefused(f"{self.link} reports {error} when told to play its list.")

    def _ran_to_end(self, playlist: Playlist) -> bool:
        return self.link.clock.now() >= self._started + 0.999 * playlist.seconds

    def _was_cut_off(self, recording: Recording, playlist: Playlist) -> bool:
        # A record that ended while the output stayed on has merely run out of buffer.
        samples = len(recording.time)
        ended = self._started + (samples + 1) * playlist.sample_period + START_DELAY
        is_short = samples < playlist.samples and self._seen_on_at < ended
        return is_short or super()._was_cut_off(recording, playlist)

    def _latest(self) -> Reading | None:
        match = self.link.exchange(b":SENS:DATA:LAT?\n", _LATEST)
        voltage, current = float(match[1]), float(match[2])
        return None if voltage == 9.91e37 else self._checked(voltage, current, False)  # nothing yet

    def _fetch(self, playlist: Playlist) -> NDArray[np.float64]:
        self.link.ask("*OPC?", r"\+?1", seconds=1 + 0.1 * playlist.seconds)
        self.apply([Setting(":FORM:DATA", "REAL,64")])
        blocks = [
            self.twice(partial(self.link.ask_block, f":FETC:ARR:{field}? (@1)", 8 * playlist.samples))
            for field in ("TIME", "VOLT", "CURR")
        ]
        if len(blocks[0]) % 8 or len({len(block) for block in blocks}) > 1:
            raise Malformed("the recording's times, voltages and currents differ in number")
        return np.array([np.frombuffer(block, "<f8") for block in blocks])
