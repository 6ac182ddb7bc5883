"""One spell of rest or of direct current, followed to its end. Every step is made of these."""

import math

from bench.engine.endings import Trip
from bench.engine.sampler import Sampler
from bench.errors import CellbenchError
from bench.protocol.steps import Action, End

# How near to `full` or `empty` counts as being there.
_AT_END = 0.002
# An amount this near its end is met: one more reading would overshoot by more.
_TIME_ROUNDING = 0.005
# A power step's current is set again when it is this far off.
_POWER_TOLERANCE = 5e-4
# Near a step's end the cell is read between samples, up to this often, so that the end is found on time.
_CLOSE_LOOK = 0.2
# A hold that is on its way to a state of charge is at the cell's end only below this current, in C.
_TAPERED = 0.05


class Stretch:
    """A rest. Its methods give the reason why it ended, or nothing while it goes on."""

    current = 0.0

    def __init__(self, sampler: Sampler, action: Action, end: End) -> None:
        self.sampler = sampler
        self.action = action
        self.end = end
        self.step = sampler.recorder.step
        self._has_amount = (end.seconds, end.charge_ah, end.soc) != (None, None, None)

    def run(self) -> str:
        return self.start() or self.follow()

    def start(self) -> str:
        self.sampler.source.rest()
        self.sampler.begin_grid(self.action.sample_every, 0.0)
        return self._take_sample(self.sampler.deadline)

    def follow(self, until: float = math.inf) -> str:
        """Sample until the stretch ends, or until the run's time is `until`."""
        sampler = self.sampler
        while True:
            at = min(sampler.deadline, sampler.read_at + self.seconds_left())
            if (look := sampler.read_at + max(self._seconds_steady(), _CLOSE_LOOK)) < at - _CLOSE_LOOK:
                at = look
            if at > until:
                sampler.wait_until(until)
                return ""
            if reason := self._take_sample(at):
                return reason

    def catch_up(self) -> str:
        """Read now, so that the time and the charge are counted up to this moment."""
        return self._take_sample(min(self.sampler.deadline, self.sampler.recorder.now()))

    def seconds_left(self) -> float:
        """Until an amount is used up, so that the last sample lands on it."""
        if self.end.seconds is None:
            return math.inf
        return self.end.seconds - (self.step.seconds - self.step.phase_start)

    def _seconds_steady(self) -> float:
        """For how long the stretch can be trusted to go on as it is."""
        return math.inf

    def _take_sample(self, at: float) -> str:
        self.sampler.sample(at)
        if reason := self._end_reason():
            self.sampler.keep()
            return reason
        if self.step.seconds > self.action.time_cap:
            self.sampler.keep()
            raise Trip(
                f"{self.action.where}: the step has not ended within its time cap of "
                f"{self.action.time_cap / 3600:.3g} h. Check the cell and the bench.",
                end_reason="time_cap",
            )
        return ""

    def _end_reason(self) -> str:
        if self.end.voltage is not None:
            distance = self.end.voltage - self.sampler.reading.voltage
            self.step.rest_direction = self.step.rest_direction or (1 if distance > 0 else -1)
            if distance * self.step.rest_direction <= 0:
                return "voltage"
        return "time" if self.seconds_left() < _TIME_ROUNDING else ""


class ConstantCurrent(Stretch):
    """Ends at its voltage, or failing that at `full` or `empty`, which the instrument enforces too."""

    holds = False

    def __init__(self, sampler: Sampler, action: Action, end: End, current: float) -> None:
        super().__init__(sampler, action, end)
        self.current = current
        self.direction = 1 if current > 0 else -1
        far_end = sampler.cell.full if current > 0 else sampler.cell.empty
        self.voltage = far_end if end.voltage is None else end.voltage

    def start(self) -> str:
        # The instrument would pull a cell that is past the voltage back to it, so look first.
        resting = self.sampler.resting_voltage()
        if reason := self._met_at_rest(resting):
            self.sampler.keep()
            return reason if self.step.seconds > self.step.phase_start else "already_met"
        if self.direction > 0:
            self.sampler.watch_temperature(charging=True)
        self._drive(resting)
        self.sampler.begin_grid(self.action.sample_every, self.current)
        reason = self._take_sample(self.sampler.deadline)
        self._note_jump(resting)
        return reason

    def seconds_left(self) -> float:
        if not self._has_amount:
            return math.inf
        charge = min(self._charge_left(), self._charge_to_soc())
        return min(super().seconds_left(), self._seconds_for(charge))

    def _seconds_steady(self) -> float:
        slope = self.sampler.slope
        if not slope:
            return 0.0 if self.step.seconds == self.step.phase_start else math.inf
        # A third of the way, since the voltage gathers pace near either end.
        return abs((self.voltage - self.sampler.reading.voltage) / slope) / 3

    def _drive(self, resting: float) -> None:
        longest = min(self.action.time_cap - self.step.seconds, super().seconds_left())
        self.sampler.source.drive(self.current, self.voltage, max(longest, 1.0))

    def _note_jump(self, resting: float) -> None:
        voltage, current, at_voltage = self.sampler.reading
        jump = self.sampler.state.cell.ohmic_jump = abs(voltage - resting)
        # Even a frozen cell passes 1C for less than 50 V, and even a worn large one has under 100 ohms.
        most_ohms = max(50 / self.sampler.cell.capacity_ah, 100)
        if at_voltage and jump > 0.05 and jump > most_ohms * abs(current):
            raise Trip(
                f"The voltage moved by {jump:.2f} V with no current: the cell is missing, or a lead is open."
            )

    def _met_at_rest(self, resting: float) -> str:
        if (resting - self.voltage) * self.direction >= 0:
            self._reached_voltage()
            return "voltage"
        return self._amount_met()

    def _end_reason(self) -> str:
        voltage, current, at_voltage = self.sampler.reading
        if at_voltage or (voltage - self.voltage) * self.direction >= 0:
            self._reached_voltage()
            self._forgive_losses()
            return "voltage"
        if self.end.current is not None and abs(current) <= self.end.current:
            return "current"
        return self._amount_met()

    def _amount_met(self) -> str:
        if self.seconds_left() >= _TIME_ROUNDING:
            return ""
        if super().seconds_left() < _TIME_ROUNDING:
            return "time"
        return "charge" if self._charge_left() <= self._charge_to_soc() else "soc"

    def _charge_left(self) -> float:
        if self.end.charge_ah is None:
            return math.inf
        return self.end.charge_ah - (self.step.charge_ah - self.step.discharge_ah) * self.direction

    def _charge_to_soc(self) -> float:
        if self.end.soc is None:
            return math.inf
        soc = self.sampler.state.cell.soc
        if math.isnan(soc):
            raise CellbenchError(
                f"{self.action.where}: the state of charge is not known, since the cell has not been full or "
                "empty. Put a charge until full, or a discharge until empty, before this step."
            )
        return (self.end.soc - soc) * self.direction * self.sampler.cell.capacity_ah

    def _seconds_for(self, charge_ah: float) -> float:
        if charge_ah == math.inf:
            return math.inf
        measured = abs(self.sampler.reading.current)
        return charge_ah * 3600 / (measured if measured > 1e-3 * abs(self.current) else abs(self.current))

    def _reached_voltage(self) -> None:
        state, cell = self.sampler.state.cell, self.sampler.cell
        if self.direction > 0:
            state.given_ah = 0.0
        else:
            state.taken_ah = 0.0
        # A hold puts the cell at its voltage from either side; a charge may have found it far above.
        if self.voltage >= cell.full - _AT_END and (self.holds or self.direction > 0):
            state.soc = 1.0
        elif self.voltage <= cell.empty + _AT_END and (self.holds or self.direction < 0):
            state.soc = 0.0

    def _forgive_losses(self) -> None:
        """Each cycle takes in a little more than it gives, or is counted so. That must not add up."""
        state, capacity_ah = self.sampler.state.cell, self.sampler.cell.capacity_ah
        state.taken_ah = min(state.taken_ah, capacity_ah)
        state.given_ah = min(state.given_ah, capacity_ah)


class ConstantPower(ConstantCurrent):
    def __init__(self, sampler: Sampler, action: Action, end: End, power: float, max_current: float) -> None:
        super().__init__(sampler, action, end, math.copysign(max_current, power))
        self._power = power
        self._max_current = max_current
        self._has_warned = False

    def _drive(self, resting: float) -> None:
        self.current = self._current_at(resting)
        super()._drive(resting)
        # The voltage under load is known only now.
        self.sampler.expect(self.current)
        self._regulate(self.sampler.glance().voltage)

    def _take_sample(self, at: float) -> str:
        reason = super()._take_sample(at)
        if not reason:
            self._regulate(self.sampler.reading.voltage)
        return reason

    def _regulate(self, voltage: float) -> None:
        wanted = self._current_at(voltage)
        if abs(wanted / self.current - 1) > _POWER_TOLERANCE:
            self.current = wanted
            self.sampler.source.adjust(wanted)
            self.sampler.expect(wanted)

    def _current_at(self, voltage: float) -> float:
        wanted = abs(self._power) / voltage
        if wanted > self._max_current and not self._has_warned:
            self._has_warned = True
            self.sampler.recorder.event(
                "warning",
                f"{self.action.where}: the current is held to {self._max_current:g} A, below the power.",
            )
        return self.direction * min(wanted, self._max_current)


class ConstantVoltage(ConstantCurrent):
    holds = True

    def __init__(
        self, sampler: Sampler, action: Action, end: End, voltage: float, max_current: float
    ) -> None:
        super().__init__(sampler, action, end, max_current)
        self.voltage = voltage
        self._limited_until = self.step.seconds  # when the current was last at its limit

    def _met_at_rest(self, resting: float) -> str:
        self.direction = 1 if self.voltage >= resting else -1
        if self.direction < 0 and not self.sampler.source_range.holds_while_discharging:
            if resting - self.voltage > 0.02:
                raise CellbenchError(
                    f"{self.action.where}: the cell is at {resting:.3f} V, and {self.action.source} "
                    f"cannot hold it down at {self.voltage:g} V. Discharge it to below that voltage first."
                )
            self.direction = 1
        self.current = self.direction * abs(self.current)
        return self._amount_met()

    def _seconds_steady(self) -> float:
        _, current, at_voltage = self.sampler.reading
        if not at_voltage:
            return super()._seconds_steady()
        seconds = (self.step.seconds - self._limited_until) / 3  # the current falls fastest at first
        if self.end.current is not None and (slope := self.sampler.current_slope):
            return min(seconds, abs((abs(current) - self.end.current) / slope))
        return seconds

    def _end_reason(self) -> str:
        _, current, at_voltage = self.sampler.reading
        if not at_voltage:
            self._limited_until = self.step.seconds
        elif self.end.soc is None or abs(current) < _TAPERED * self.sampler.cell.capacity_ah:
            self._reached_voltage()
        has_tapered = self.end.current is not None and abs(current) <= self.end.current
        reason = "current" if has_tapered else self._amount_met()
        if reason and at_voltage:
            self._forgive_losses()
        return reason
