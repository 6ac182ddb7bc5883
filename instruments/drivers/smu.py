"""What source-measure units share: they drive by sourcing the end voltage, and play lists of currents."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments import catalog
from instruments.drivers.base import OVERFLOW
from instruments.drivers.output import Output
from instruments.drivers.setting import Setting
from instruments.errors import MeasurementLost, SettingRefused
from instruments.link import Link, Malformed
from instruments.roles import CellLimits, Player, Playlist, Reading, Recording

REST_RANGE = 1e-4  # "0 A" is off by about a thousandth of the range
OVERRANGE = 1.1  # a reading beyond this much of its range is not the instrument's
AT_LIMIT = 2e-3  # volts from the limit, within which a list counts as clipped


class Smu(Output, Player):
    current_ranges: tuple[float, ...]
    voltage_ranges: tuple[float, ...]
    headroom: float  # a range sources up to this much of its name

    def __init__(self, link: Link, options: Mapping[str, Any], limits: CellLimits | None) -> None:
        super().__init__(link, options, limits)
        highest = limits.max_voltage if limits else math.inf
        self._voltage_range = next((v for v in self.voltage_ranges if v > highest), self.voltage_ranges[-1])
        self._current_range = REST_RANGE
        self._playlist: Playlist | None = None
        self._started = self._seen_on_at = 0.0
        self._aperture = 0.0

    @abstractmethod
    def _source_zero(self) -> None:
        """From any state to 0 A on a low range, leaving the output switch alone."""

    @abstractmethod
    def _source_voltage(self) -> None: ...

    @abstractmethod
    def _limit_settings(self, limit: float, current_range: float) -> tuple[Setting, list[Setting]]:
        """The current limit alone, and together with its range in the order that the instrument needs."""

    @abstractmethod
    def _load(self, playlist: Playlist, max_voltage: float) -> None:
        """From 0 A to ready for `_start`. Sets `_aperture`."""

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _ran_to_end(self, playlist: Playlist) -> bool:
        """Whether the list's end explains that the output is off."""

    @abstractmethod
    def _latest(self) -> Reading | None: ...

    @abstractmethod
    def _fetch(self, playlist: Playlist) -> NDArray[np.float64]:
        """Wait for the end. Returns the rows time, voltage and current."""

    def _rest(self) -> None:
        self._to_zero()
        self._switch_on()

    def _drive(self, current: float, voltage: float, max_seconds: float) -> None:
        if current * self._current > 0 and voltage == self._voltage:
            self._limit_current(current)
        else:
            # By way of 0 A, or for a moment the old current would flow towards the new voltage.
            self._to_zero()
            self.configure([Setting(":SOUR:VOLT", voltage, tolerance=5e-4)])
            self._limit_current(current)
            self._source_voltage()  # only now that the level and the limit have been read back
        self._switch_on()

    def _adjust(self, current: float) -> None:
        self._limit_current(current)

    def _limit_current(self, current: float) -> None:
        wanted = self._range_for(current)
        alone, with_range = self._limit_settings(abs(current), wanted)
        if self._current and wanted == self._current_range:
            self.apply([alone])
        else:
            self._current_range = math.inf  # unknown, until it has been read back
            self.configure(with_range)
            self._current_range = wanted

    def _to_zero(self) -> None:
        if self._current or not self._ready:
            self.halt()
            self._source_zero()
            self._current_range = REST_RANGE
        if self._playlist:
            self._playlist, self._on = None, False  # a list's end switches the output off

    def _range_for(self, current: float) -> float:
        return next(each for each in self.current_ranges if abs(current) <= each * self.headroom * (1 + 1e-9))

    def _checked(self, voltage: float, current: float, at_voltage: bool) -> Reading:
        if abs(voltage) > self._voltage_range * OVERRANGE or abs(current) > self._current_range * OVERRANGE:
            raise self.reject(voltage, current)
        return Reading(voltage, current, at_voltage)

    def _forget(self) -> None:
        super()._forget()
        self._playlist = None

    def _found_off(self) -> None:
        if not (self._playlist and self._ran_to_end(self._playlist)):
            super()._found_off()

    def begin_playing(self, playlist: Playlist) -> float:
        limits = self._require_playable(playlist)

        def load_and_start() -> None:
            self._to_zero()
            self._current_range = self._range_for(float(np.abs(playlist.levels).max()))
            self._load(playlist, min(limits.max_voltage, self.range.max_voltage))
            self._switch_on()
            self._playlist, self._started = playlist, self.link.clock.now()
            self._start()

        self._change(load_and_start)
        self._ready, self._current = False, 0.0
        return playlist.seconds - min(0.1 * playlist.seconds, 0.1)  # for a last look before the end

    def _require_playable(self, playlist: Playlist) -> CellLimits:
        limits, able = self._require_limits(), catalog.model(self.link.spec.model).player
        assert able
        self.require("a list", len(playlist.levels), 1, able.max_levels, "levels")
        self.require("a recording", playlist.samples, 1, able.max_samples, "samples")
        self.require("a level", playlist.samples_per_level, 1, able.max_samples_per_level, "samples")
        self.require("a sample period", playlist.sample_period, able.min_sample_period, 1e4, "s")
        lowest = -min(limits.max_discharge_current, able.max_current)
        highest = min(limits.max_charge_current, able.max_current)
        for level in (playlist.levels.min(), playlist.levels.max()):
            self.require("a current", float(level), lowest, highest, "A")
        ticks = playlist.sample_period / able.tick if able.tick else 0.0
        if abs(ticks - round(ticks)) > 1e-3:
            raise SettingRefused(
                f"{self.link}: a sample period of {playlist.sample_period:g} s is no multiple of "
                f"its timer's {able.tick:g} s."
            )
        return limits

    def _is_still_on(self) -> bool:
        """Raises if the output is off for any reason but the list's end."""
        asked_at = self.link.clock.now()
        if self.read_back(self.switch).agrees:
            self._seen_on_at = asked_at
            return True
        self.check_state()
        return False

    def peek(self) -> Reading | None:
        def look() -> Reading | None:
            if not self._is_still_on():
                return None
            latest, limits = self._latest(), self._require_limits()
            if latest and not limits.min_voltage <= latest.voltage <= limits.max_voltage:
                return self._latest()  # one garbled digit must not end a run
            return latest

        return self.attempt(look) if self._playlist else None

    def collect_recording(self) -> Recording:
        playlist = self._playlist
        if playlist is None:
            raise MeasurementLost(f"{self.link} is playing nothing that could be collected.")
        recording = self.attempt(lambda: self._record(playlist))
        if self._was_cut_off(recording, playlist):
            self.attempt(super()._found_off)
        self.rest()
        return recording

    def _was_cut_off(self, recording: Recording, playlist: Playlist) -> bool:
        """Whether the output went off before the list's end, which switches it off too."""
        return not recording.clipped and _fell_silent(recording, playlist)

    def _record(self, playlist: Playlist) -> Recording:
        self._is_still_on()
        self.link.pause(max(self._started + playlist.seconds - self.link.clock.now(), 0.0))
        rows = self._fetch(playlist)
        overflowed = ~(np.abs(rows) < OVERFLOW)
        rows[overflowed] = np.nan
        time, voltage, current = rows
        if (
            np.any(np.diff(time) <= 0)
            or np.any(np.abs(voltage) > self._voltage_range * OVERRANGE)
            or np.any(np.abs(current) > self._current_range * OVERRANGE)
        ):
            raise Malformed("the recording holds values that it cannot have measured")
        ceiling = self._require_limits().max_voltage - AT_LIMIT
        clipped = bool(overflowed.any() or np.any(voltage >= ceiling))
        return Recording(time - time[:1], voltage, current, self._aperture, clipped)


def list_commands(levels: list[str], per_command: int) -> list[str]:
    return [
        f":SOUR:LIST:CURR{':APP' if first else ''} " + ",".join(levels[first : first + per_command])
        for first in range(0, len(levels), per_command)
    ]


def _fell_silent(recording: Recording, playlist: Playlist) -> bool:
    """Whether the last sizeable levels passed no current, as when the output goes off during a list."""
    asked = np.tile(np.repeat(playlist.levels, playlist.samples_per_level), playlist.repeats)
    asked = np.abs(asked[: len(recording.current)])
    last = np.flatnonzero(asked > 0.5 * asked.max(initial=0.0))[-8:]
    return bool(len(last) and np.all(np.abs(recording.current[last]) < 0.02 * asked[last]))
