"""The simulated cell: its state, and exact steps at a constant current."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.sim.electrochemistry import ButlerVolmer, Polyline
from instruments.sim.ladder import Floats, Ladder, LadderTable
from instruments.sim.settings import Aging, TrueCell

_AIR_LAG = 180.0
_UNHEATED_LAG = 30.0  # of a cell that has no heat capacity of its own
_TRANSFER_BELOW = 1.0  # pairs with a shorter time constant stand for charge transfer
_SOC_STEP = 1e-3  # the circuit is looked up again after this much change
_TEMPERATURE_STEP = 0.05
_NOT_DENORMAL = 1e-30  # currents that decayed into denormal numbers would slow every step
_SETTLED = 1e-9  # a pair within this share of the current has stopped changing
_LOOK_FOR_SETTLING_EVERY = 100  # steps
_STATE = ("soc", "temperature", "side", "charge_ah", "throughput_ah", "current", "voltage")
_EXTREMES = ("min_voltage", "max_voltage", "min_current", "max_current", "max_temperature")


@dataclass
class Air:
    """Around the cell. It lags behind a chamber's set point, which itself may ramp to its target."""

    temperature: float
    set_point: float
    target: float
    ramp: float = 0.0  # K/s; 0 jumps

    def advance(self, seconds: float) -> None:
        most = self.ramp * seconds if self.ramp else math.inf
        self.set_point += max(-most, min(most, self.target - self.set_point))
        self.temperature += (self.set_point - self.temperature) * -math.expm1(-seconds / _AIR_LAG)
        if abs(self.target - self.temperature) < 1e-4:
            self.temperature = self.set_point = self.target


class SimulatedCell:
    """The truth behind every reading. Positive current charges it.

    The ladder's state is the current in each pair's resistor, so its values can change under it.
    A step is `prepare`, any number of trials with `voltage_after`, then `commit`.
    """

    def __init__(self, true: TrueCell) -> None:
        self.true = true
        self.ocv = Polyline.running_away(true.ocv)
        gap = true.hysteresis and true.hysteresis.half_gap
        self.half_gap = Polyline(list(gap.soc), list(gap.voltage)) if gap else None
        self.kinetics = ButlerVolmer(true.nonlinearity) if true.nonlinearity else None
        self._table = LadderTable(true)
        self.time_constants = self._table.time_constants
        self.branches: Floats = np.zeros(len(self.time_constants))
        # Hours of steady current need no arrays: `branches` is then this very array, all of one value.
        self._settled: Floats | None = None
        self._settled_current = 0.0
        self._unsettled_steps = 0
        self.soc, self.temperature = true.soc, true.room_temperature
        self.air = Air(self.temperature, self.temperature, self.temperature)
        self.hot_by = 0.0  # kelvin, from a fault
        self.side = 0.0  # of the hysteresis: 1 after a long charge, -1 after a long discharge
        self.charge_ah = self.throughput_ah = self.current = 0.0
        self.voltage = self.ocv.at(self.soc)
        self.forget_extremes()
        self.refresh()

    def forget_extremes(self) -> None:
        self.min_voltage = self.max_voltage = self.voltage
        self.min_current = self.max_current = self.current
        self.max_temperature = self.temperature

    def refresh(self) -> None:
        """Bring the capacity and the ladder up to date with age, state of charge and temperature."""
        aging = self.true.aging or Aging()
        cycles = self.throughput_ah / (2 * self.true.capacity_ah)
        self.capacity_ah = self.true.capacity_ah * max(0.01, 1 - aging.capacity_fade * cycles)
        self.coulombs = 3600 * self.capacity_ah
        self._growth = 1 + aging.resistance_growth * cycles
        self.ladder = self._table.at(self.soc, self.temperature, self._growth)
        self.transfer_pairs = np.maximum(self.ladder.pairs, 0) * (self.time_constants < _TRANSFER_BELOW)
        self.transfer_resistance = max(float(self.transfer_pairs.sum()), 1e-12)
        self._fresh_until = self.throughput_ah + _SOC_STEP * self.capacity_ah
        self._fresh_at = self.temperature
        self._factors: dict[int, tuple[Floats, Floats, float, float, float]] = {}

    def impedance(self, frequency: Floats) -> NDArray[np.complex128]:
        """The circuit's small-signal impedance now, with age and bias but without the OCV's slope."""
        new = np.asarray(self.true.impedance(frequency, min(max(self.soc, 0.0), 1.0), self.temperature))
        inductive = 2j * np.pi * frequency * self.ladder.inductance
        impedance = inductive + (new - inductive) * self._growth
        if self.kinetics:
            bias = float(self.transfer_pairs @ self.branches) / self.transfer_resistance
            arc = Ladder(0.0, 0.0, self.transfer_pairs).impedance(frequency, self.time_constants)
            impedance += (self.kinetics.slope(bias) - 1) * arc
        return impedance

    def longest_step(self) -> float:
        """How long the present current may run before the circuit or the temperature needs a fresh look."""
        longest = 2 * _SOC_STEP * self.coulombs / (abs(self.current) + 1e-12)
        return min(longest, 5.0) if self.air.temperature != self.air.target else longest

    def prepare(self, seconds: float) -> float:
        """Begin a step. Returns the ladder's resistance over so long."""
        key = int(seconds * 1e9 + 0.5)
        factors = self._factors.get(key) or self._factor(key)
        self._decay, self._rise, self._resistance, self._transfer_rise, resistance_kept = factors
        self._seconds = seconds
        if self.branches is self._settled:
            self._relaxing = self._settled_current * resistance_kept
            return self._resistance
        self._free = free = self.branches * self._decay
        self._relaxing = float(free.dot(self.ladder.pairs))
        if self.kinetics:
            self._transfer_left = float(free.dot(self.transfer_pairs)) / self.transfer_resistance
        return self._resistance

    def _factor(self, nanoseconds: int) -> tuple[Floats, Floats, float, float, float]:
        if len(self._factors) > 64:
            self._factors.clear()
        rise = -np.expm1(-1e-9 * nanoseconds / self.time_constants)
        resistance = max(self.ladder.resistance + float(rise.dot(self.ladder.pairs)), 1e-7)
        transfer = float(rise.dot(self.transfer_pairs)) / self.transfer_resistance
        kept = float((1 - rise).dot(self.ladder.pairs))
        self._factors[nanoseconds] = factors = 1 - rise, rise, resistance, transfer, kept
        return factors

    def voltage_after(self, current: float) -> float:
        """The terminal voltage at the end of the prepared step."""
        moved = current * self._seconds / self.coulombs
        soc = self.soc + moved
        self._overpotential = self._relaxing + self._resistance * current
        if self.kinetics:
            through = self._transfer_left + self._transfer_rise * current
            self._overpotential += self.transfer_resistance * (self.kinetics.effective(through) - through)
        if self.half_gap:
            self._side = self.side_after(moved)
            return self.ocv.at(soc) + self._side * self.half_gap.at(soc) + self._overpotential
        return self.ocv.at(soc) + self._overpotential

    def side_after(self, moved: float) -> float:
        """The hysteresis state once this share of the capacity has passed, in one direction."""
        if not self.true.hysteresis:
            return 0.0
        towards = 1.0 if moved > 0 else -1.0
        return towards + (self.side - towards) * math.exp(-abs(moved) / self.true.hysteresis.transition)

    def commit(self, current: float, voltage: float) -> None:
        """Take the prepared step, with the last trial's current and voltage."""
        if self.branches is not self._settled or current != self._settled_current:
            self._move_branches(current)
        if self.half_gap:
            self.side = self._side
        self.current, self.voltage = current, voltage
        self.witness(current, voltage)
        self.account(self._seconds, current, abs(current), current * self._overpotential)
        if (
            self.throughput_ah > self._fresh_until
            or abs(self.temperature - self._fresh_at) > _TEMPERATURE_STEP
        ):
            self.refresh()

    def _move_branches(self, current: float) -> None:
        free = self.branches * self._decay if self.branches is self._settled else self._free
        self.branches = free + self._rise * (current + _NOT_DENORMAL)
        self._unsettled_steps += 1
        if self._unsettled_steps % _LOOK_FOR_SETTLING_EVERY or self.kinetics:
            return
        if np.abs(self.branches - current).max() <= _SETTLED * max(abs(current), 1e-3 * self.capacity_ah):
            self._settled = self.branches = np.full_like(self.branches, current)
            self._settled_current = current

    def witness(self, current: float, voltage: float) -> None:
        if voltage > self.max_voltage:
            self.max_voltage = voltage
        elif voltage < self.min_voltage:
            self.min_voltage = voltage
        if current > self.max_current:
            self.max_current = current
        elif current < self.min_current:
            self.min_current = current

    def account(self, seconds: float, current: float, magnitude: float, watts: float) -> None:
        """Count charge and heat, from the means over `seconds`."""
        self.soc += current * seconds / self.coulombs
        self.charge_ah += current * seconds / 3600
        self.throughput_ah += magnitude * seconds / 3600
        air, heating = self.air, self.true.heating
        if air.temperature != air.target:
            air.advance(seconds)
        steady, lag = air.temperature + self.hot_by, _UNHEATED_LAG
        if heating:
            steady += watts * heating.thermal_resistance
            lag = heating.heat_capacity * heating.thermal_resistance
        if steady != self.temperature:
            self.temperature = steady + (self.temperature - steady) * math.exp(-seconds / lag)
            if self.temperature > self.max_temperature:
                self.max_temperature = self.temperature

    def snapshot(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in _STATE + _EXTREMES}
        return {**state, "branches": self.branches.tolist(), "air": asdict(self.air)}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in _STATE + _EXTREMES:
            setattr(self, name, state[name])
        self.branches = np.array(state["branches"])
        self.air = Air(**state["air"])
        self.refresh()
