"""Reads the cell on a grid of deadlines. Every reading is checked and counted here, and nowhere else."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import median

import numpy as np

from bench.engine.endings import Halt, Pause, Trip
from bench.engine.limits import FrozenMeter, Limits, StuckVoltmeter
from bench.engine.recorder import Recorder
from bench.engine.relaxation import note_voltage
from bench.engine.supervisor import Supervisor
from bench.protocol.values import Cell
from bench.storage.records import Flag
from instruments.rig import Rig
from instruments.roles import Reading, Recording, Source, SourceRange, Thermometer

# However seldom samples are stored, the cell is looked at this often.
LONGEST_UNWATCHED = 10.0
_TEMPERATURE_EVERY = 1.0
# A reading that took longer than this came from a retry, so it belongs to the time of its reply.
_SLOW_READING = 1.0
# Between readings closer than this, a slope would be mostly noise.
_SHORTEST_SLOPE = 0.15
_WORTH_NOTING = 0.001  # volts, for telling later whether it is the same cell
_VOLTAGE_JUMP = 0.003
_CURRENT_JUMP = 0.01


class Sampler:
    source: Source
    source_range: SourceRange

    def __init__(self, rig: Rig, cell: Cell, recorder: Recorder, supervisor: Supervisor) -> None:
        self.cell = cell
        self.limits = Limits(cell)
        self.recorder = recorder
        self.supervisor = supervisor
        self.state = recorder.state
        self.flags = 0  # given to every sample from now on
        self.counts_time = True
        self.temperature = math.nan
        self.reading = Reading(math.nan, 0.0, False)
        self.read_at = 0.0
        self.slope = 0.0  # V/s
        self.current_slope = 0.0  # A/s
        # The cell's own probe comes last, so that its reading is the one stored.
        self._thermometers: list[tuple[str, Thermometer]] = [
            *rig.chambers.items(),
            *reversed(rig.thermometers.items()),
        ]
        self._voltmeter = StuckVoltmeter(cell.capacity_ah)
        self._after_gap = False
        self._asked = self._noted_voltage = 0.0
        self.begin_grid(1.0, 0.0)

    def begin_grid(self, sample_every: float, asked: float) -> None:
        """Start sampling afresh, from now. `asked` is the largest current that should flow, signed."""
        self.sample_every = sample_every
        self._looks_per_sample = math.ceil(sample_every / LONGEST_UNWATCHED)
        self._look_every = sample_every / self._looks_per_sample
        self._origin = self.deadline = self._temperature_due = self.recorder.now()
        self._look = self._sample_due = 0
        self._continuous = False
        self._is_stored = True
        self._frozen = FrozenMeter(self.cell.capacity_ah)
        self.expect(asked)

    def expect(self, asked: float) -> None:
        self._asked = asked
        self._current_jump = _CURRENT_JUMP * abs(asked) + 1e-4 * self.cell.capacity_ah

    def mark_gap(self) -> None:
        self._after_gap = True

    def resting_voltage(self) -> float:
        self.source.rest()
        self.begin_grid(self.sample_every, 0.0)
        return self.glance().voltage

    def glance(self) -> Reading:
        """A checked reading that is stored only if it trips, or if `keep` is called."""
        self._continuous = False
        self._take()
        self._continuous = False
        return self.reading

    def sample(self, at: float) -> Reading:
        """Wait until `at`, which is `deadline` or earlier, and read."""
        self.wait_until(at)
        self._take()
        if at >= self.deadline:
            if self._look >= self._sample_due:
                self.keep()
                self._sample_due = (self._look // self._looks_per_sample + 1) * self._looks_per_sample
            # Deadlines that have been missed altogether are skipped, not made up in a burst.
            self._look = max(
                self._look + 1, math.ceil((self.read_at - self._origin) / self._look_every - 0.5)
            )
            self.deadline = self._origin + self._look * self._look_every
        return self.reading

    def wait_until(self, time: float) -> None:
        try:
            self.supervisor.wait_until(time)
        except (Halt, Pause):
            if self._continuous:  # a last sample, so that the charge is counted up to the stop
                self._take()
                self.keep()
            raise

    def keep(self, flags: int = 0) -> None:
        """Store the latest reading, unless it has been."""
        if not self._is_stored:
            self._is_stored = True
            self._store(self.read_at, self.reading.voltage, self.reading.current, flags)

    def watch_temperature(self, charging: bool) -> None:
        for name, thermometer in self._thermometers:
            self.temperature = thermometer.temperature()
            self.limits.check_temperature(self.temperature, name, charging)

    @contextmanager
    def provisionally(self) -> Iterator[Callable[[float, float], None]]:
        """Gives a way to count seconds of an unmeasured current. The count stands only if the block fails."""
        before = [(part, dict(vars(part))) for part in (self.recorder.step, self.state.cell)]
        yield lambda seconds, current: self._count(seconds, current, current * self.reading.voltage)
        for part, values in before:
            vars(part).update(values)

    def absorb(self, recording: Recording, started: float) -> None:
        """Count and check a played waveform, and store its means over each sample period."""
        if len(recording.time) < 2:
            return
        seconds = (
            float(recording.time[-1] - recording.time[0]) * len(recording.time) / (len(recording.time) - 1)
        )
        blocks = min(len(recording.time), max(1, round(seconds / self.sample_every)))
        for times, voltages, currents in zip(
            *(
                np.array_split(column, blocks)
                for column in (recording.time, recording.voltage, recording.current)
            ),
            strict=True,
        ):
            voltage, current = float(voltages.mean()), float(currents.mean())
            if math.isfinite(voltage + current):
                self._count(seconds * len(times) / len(recording.time), current, voltage * current)
                time = min(started + float(times.mean()), self.recorder.now())
                self._store(time, voltage, current, 0)
        for extreme in (np.min, np.max):
            self.limits.check_voltage(float(extreme(recording.voltage)))
            self.limits.check_current(float(extreme(recording.current)), self.source_range.min_current)

    def _take(self) -> None:
        before, time = self.reading, self.recorder.now()
        reading = self.source.read()
        seconds = time - self.read_at
        if not (
            self._continuous
            and abs(reading.voltage - before.voltage - self.slope * seconds) < _VOLTAGE_JUMP
            and abs(reading.current - before.current) < self._current_jump + self.source_range.min_current
        ):
            reading = self._confirmed(reading)
        answered = self.recorder.now()
        if answered - time > _SLOW_READING:
            time, seconds = answered, answered - self.read_at
        self.reading, self.read_at, self._is_stored = reading, time, False
        try:
            self._check_and_count(before, reading, seconds)
        except Trip:
            self.keep(Flag.BEYOND_LIMITS.value)
            raise
        self._continuous = True

    def _confirmed(self, first: Reading) -> Reading:
        """A garbled reply can still be a number, so a surprising one needs a second, or is outvoted."""
        second = self.source.read()
        if (
            abs(second.voltage - first.voltage) < _VOLTAGE_JUMP
            and abs(second.current - first.current) < self._current_jump + self.source_range.min_current
        ):
            return first
        readings = (first, second, self.source.read())
        return Reading(
            median(reading.voltage for reading in readings),
            median(reading.current for reading in readings),
            sum(reading.at_voltage for reading in readings) > 1,
        )

    def _check_and_count(self, before: Reading, reading: Reading, seconds: float) -> None:
        voltage, current, _ = reading
        resolution = self.source_range.min_current
        self.limits.check_voltage(voltage)
        self.limits.check_current(current, resolution)
        self._voltmeter.check(reading)
        if abs(current) > 1.2 * abs(self._asked) + 0.02 * self.cell.capacity_ah + 2 * resolution:
            raise Trip(
                f"{current:.4g} A is flowing where {self._asked:.4g} A was asked for. Check the wiring."
            )
        # At rest, what the meter cannot resolve is its offset, and would add up over weeks.
        flowing = bool(self._asked) or abs(current) > resolution
        if not self._continuous:
            self.slope = self.current_slope = 0.0
        elif seconds > 0:
            if seconds > _SHORTEST_SLOPE or seconds > self._look_every / 2:
                self.slope = (voltage - before.voltage) / seconds
                self.current_slope = (current - before.current) / seconds
            mean_current = (before.current + current) / 2 if flowing else 0.0
            mean_power = (before.voltage * before.current + voltage * current) / 2 if flowing else 0.0
            self._count(seconds, mean_current, mean_power)
            if voltage != before.voltage or current != before.current:
                self._frozen.changed()
            elif seconds > self._look_every / 2:  # a coarse meter may well repeat itself in closer looks
                self._frozen.repeated(mean_current * seconds / 3600)
        if not (self._continuous and abs(voltage - self._noted_voltage) < _WORTH_NOTING):
            self._noted_voltage = voltage
            note_voltage(self.state.cell, self.cell, voltage, self._asked, self.slope)
        if self._thermometers and self.read_at >= self._temperature_due:
            self._temperature_due = self.read_at + 0.9 * _TEMPERATURE_EVERY
            self.watch_temperature(charging=flowing and current > resolution)

    def _count(self, seconds: float, current: float, power: float) -> None:
        step, cell = self.recorder.step, self.state.cell
        if self.counts_time:
            step.seconds += seconds
        charge = current * seconds / 3600
        if charge > 0:
            step.charge_ah += charge
            step.charge_wh += power * seconds / 3600
        elif charge < 0:
            step.discharge_ah -= charge
            step.discharge_wh -= power * seconds / 3600
        cell.soc += charge / self.cell.capacity_ah
        cell.taken_ah = cell.taken_ah + charge if cell.taken_ah > -charge else 0.0
        cell.given_ah = cell.given_ah - charge if cell.given_ah > charge else 0.0
        self.limits.check_charge(cell)

    def _store(self, time: float, voltage: float, current: float, flags: int) -> None:
        if self._after_gap:
            self._after_gap = False
            flags |= Flag.AFTER_GAP.value
        self.recorder.add_sample(time, voltage, current, self.temperature, flags | self.flags)
