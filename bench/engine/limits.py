"""The engine's own checks on the cell: the third layer of safety, after the instruments and the watchdog."""

import math

from bench.engine.endings import Trip
from bench.engine.state import CellState
from bench.protocol.values import Cell
from instruments.roles import Reading

# A step may run at a limit, so a reading must pass it by more than a meter's error to trip.
VOLTAGE_TOLERANCE = 0.005
CURRENT_TOLERANCE = 0.02
TEMPERATURE_TOLERANCE = 0.5
# A new cell often holds a little more than its rating.
MOST_CAPACITY = 1.25


class Limits:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._limits = limits = cell.limits
        self.lowest_voltage = limits.min_voltage - VOLTAGE_TOLERANCE
        self.highest_voltage = limits.max_voltage + VOLTAGE_TOLERANCE
        self._most_charging = limits.max_charge_current * (1 + CURRENT_TOLERANCE)
        self._most_discharging = limits.max_discharge_current * (1 + CURRENT_TOLERANCE)
        self._most_charge = cell.capacity_ah * MOST_CAPACITY

    def check_voltage(self, voltage: float) -> None:
        if self.lowest_voltage <= voltage <= self.highest_voltage:
            return
        low, high = self._limits.min_voltage, self._limits.max_voltage
        if not math.isfinite(voltage):
            raise Trip("The voltage reading is not a number. Check the sense leads.")
        if voltage > high:
            raise Trip(f"The voltage, {voltage:.4f} V, is above the cell's max_voltage of {high:g} V.")
        if voltage < -low / 4:
            raise Trip(f"The cell reads {voltage:.3f} V, so it is reversed. Swap its leads.")
        if voltage < low / 4:
            raise Trip(f"The voltage is {voltage:.3f} V: the cell is missing, or a lead is open.")
        raise Trip(f"The voltage, {voltage:.4f} V, is below the cell's min_voltage of {low:g} V.")

    def check_current(self, current: float, resolution: float) -> None:
        if -self._most_discharging - resolution <= current <= self._most_charging + resolution:
            return
        if not math.isfinite(current):
            raise Trip("The current reading is not a number. Check the instrument.")
        key = "max_charge_current" if current > 0 else "max_discharge_current"
        limit = getattr(self._limits, key)
        raise Trip(f"The current, {abs(current):.4g} A, is above the cell's {key} of {limit:g} A.")

    def check_temperature(self, celsius: float, instrument: str, charging: bool) -> None:
        hottest, coldest = self._limits.max_temperature, self._limits.min_charge_temperature
        if not math.isfinite(celsius):
            raise Trip(f"The temperature from {instrument} is not a number. Check its sensor.")
        if hottest is not None and celsius > hottest + TEMPERATURE_TOLERANCE:
            raise Trip(
                f"{instrument} reads {celsius:.1f} degC, above the cell's max_temperature of {hottest:g}."
            )
        if charging and coldest is not None and celsius < coldest - TEMPERATURE_TOLERANCE:
            raise Trip(
                f"{instrument} reads {celsius:.1f} degC, too cold to charge: "
                f"the cell's min_charge_temperature is {coldest:g}."
            )

    def check_charge(self, state: CellState) -> None:
        if state.taken_ah > self._most_charge or state.given_ah > self._most_charge:
            verb, amount = (
                ("taken", state.taken_ah) if state.taken_ah > state.given_ah else ("given", state.given_ah)
            )
            raise Trip(
                f"The cell has {verb} {amount:.4g} Ah, more than it can hold. "
                "Check for an internal short, a leak of current, or a wrong cell file."
            )

    def check_swing(self, lowest: float, highest: float, where: str) -> None:
        """Refuse an excitation that is expected to take the cell beyond its limits."""
        low, high = self._limits.min_voltage, self._limits.max_voltage
        # A cell that rests at a limit may still be measured with a millivolt or two.
        if max(low - lowest, highest - high) > VOLTAGE_TOLERANCE / 2:
            raise SwingTooLarge(
                f"{where}: the excitation would swing the cell from {lowest:.3f} to {highest:.3f} V, beyond "
                f"its limits of {low:g} and {high:g} V. Use a smaller amplitude or another state of charge."
            )


class SwingTooLarge(Trip):
    """Raised before any harm is done, so a spectrum during a charge can simply be left out."""


class FrozenMeter:
    """Notices a meter that repeats itself, without accusing a coarse one on a flat plateau."""

    REPEATS = 20
    SHARE_OF_CAPACITY = 0.03

    def __init__(self, capacity_ah: float) -> None:
        self._most_charge = self.SHARE_OF_CAPACITY * capacity_ah
        self._changes = self._earlier_repeats = self._repeats = 0
        self._charge_ah = 0.0

    def changed(self) -> None:
        self._changes += 1
        if self._repeats:
            self._earlier_repeats += self._repeats
            self._repeats, self._charge_ah = 0, 0.0

    def repeated(self, charge_ah: float) -> None:
        self._repeats += 1
        self._charge_ah += abs(charge_ah)
        was_lively = self._changes >= max(self.REPEATS, 10 * self._earlier_repeats)
        if self._repeats >= self.REPEATS and (was_lively or self._charge_ah > self._most_charge):
            raise Trip(
                f"The readings are frozen: the last {self._repeats + 1} were exactly the same, "
                "and are not to be trusted. Restart the instrument."
            )


class StuckVoltmeter:
    """Notices a voltage that stands still while the current changes, perhaps over several steps."""

    # A change of this many C moves any real cell by some millivolts, which the coarsest meter sees.
    TELLING_CHANGE = 0.25

    def __init__(self, capacity_ah: float) -> None:
        self._telling_change = self.TELLING_CHANGE * capacity_ah
        self._repeats = 0
        self._voltage = math.nan
        self._least = self._most = 0.0

    def check(self, reading: Reading) -> None:
        voltage, current, at_voltage = reading
        if voltage != self._voltage:
            self._voltage, self._repeats, self._least, self._most = voltage, 0, math.inf, -math.inf
            return
        self._repeats += 1
        if at_voltage:  # a hold keeps the voltage still on purpose
            return
        self._least, self._most = min(self._least, current), max(self._most, current)
        if self._repeats >= FrozenMeter.REPEATS and self._most - self._least > self._telling_change:
            raise Trip(
                f"The voltage is frozen: the last {self._repeats + 1} readings were exactly the same "
                "although the current changed, and are not to be trusted. Restart the instrument."
            )
