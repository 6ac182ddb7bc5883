"""How each kind of step is carried out. Each can be entered again, and goes on with what is left of it."""

import math
from collections.abc import Callable
from dataclasses import replace

from bench.engine.endings import Trip
from bench.engine.impedance import Spectrometer
from bench.engine.limits import SwingTooLarge
from bench.engine.sampler import Sampler
from bench.engine.stretch import ConstantCurrent, ConstantPower, ConstantVoltage, Stretch
from bench.protocol.steps import Action, End, Flow, Hold, Impedance, Ocv, Online, Rest, Temperature
from instruments.rig import Rig

_AIR_EVERY = 5.0
_LONGEST_RETURN_TO_TEMPERATURE = 12 * 3600.0


class Steps:
    def __init__(self, rig: Rig, sampler: Sampler, spectrometer: Spectrometer) -> None:
        self._rig = rig
        self._sampler = sampler
        self._recorder = sampler.recorder
        self._spectrometer = spectrometer

    def carry_out(self, action: Action) -> str:
        """Returns the reason why the step ended."""
        match action:
            case Flow():
                return self._flow(action)
            case Hold():
                return ConstantVoltage(
                    self._sampler, action, action.end, action.voltage, action.max_current
                ).run()
            case Rest():
                return Stretch(self._sampler, action, action.end).run()
            case Ocv():
                return self._ocv(action)
            case Temperature():
                return self._temperature(action)
            case Impedance():
                return self._impedance(action)
        raise TypeError(f"{action.where}: the engine has no step of kind {action.kind}")

    def restore_climate(self, action: Action) -> None:
        """After an interruption, bring the cell back to the temperature that the protocol had set."""
        for name, (celsius, tolerance, soak_seconds) in self._recorder.state.climate.items():
            chamber = self._rig.chambers[name]
            chamber.set_temperature(celsius)
            if isinstance(action, Temperature) or abs(chamber.temperature() - celsius) <= 2 * tolerance:
                continue
            self._recorder.event(
                "waiting", f"Waiting for {name} to return to {celsius:g} degC, and soaking again."
            )
            self._sampler.counts_time = False
            try:
                rest = Stretch(self._sampler, action, End())
                rest.start()
                self._wait_for_air(rest, name, celsius, tolerance)
                rest.follow(self._recorder.now() + soak_seconds)
            finally:
                self._sampler.counts_time = True

    def _flow(self, flow: Flow) -> str:
        if flow.power is not None:
            stretch: ConstantCurrent = ConstantPower(
                self._sampler, flow, flow.end, flow.power, flow.max_current
            )
        else:
            assert flow.current is not None
            stretch = ConstantCurrent(self._sampler, flow, flow.end, flow.current)
        reason = stretch.start() or (
            self._follow_online(stretch, flow.online) if flow.online else stretch.follow()
        )
        if reason in ("voltage", "already_met") and flow.end.voltage is None and stretch.seconds_left() > 1:
            state = "full" if stretch.direction > 0 else "empty"
            self._recorder.event("warning", f"{flow.where}: the cell was {state} before the step's own end.")
        return reason

    def _follow_online(self, stretch: ConstantCurrent, online: Online) -> str:
        step = stretch.step
        while True:
            due = (step.online_intervals + 1) * online.interval
            if reason := stretch.follow(self._sampler.read_at + due - step.seconds) or stretch.catch_up():
                return reason
            try:
                reason = self._spectrometer.measure(
                    replace(online.measurement, bias=stretch.current), stretch
                )
            except SwingTooLarge as refusal:
                self._recorder.event("warning", f"A spectrum was left out. {refusal}")
            # A measurement that outlasts the interval takes the place of those it overran.
            step.online_intervals = max(step.online_intervals + 1, math.floor(step.seconds / online.interval))
            if reason:
                return reason

    def _ocv(self, ocv: Ocv) -> str:
        sampler, step = self._sampler, self._recorder.step

        def slowly(current: float) -> str:
            return ConstantCurrent(sampler, ocv, End(), current).run()

        phases: list[Callable[[], object]] = [
            lambda: self._is_full() or slowly(ocv.current),
            lambda: slowly(-ocv.current),
            lambda: ocv.rest_seconds and Stretch(sampler, ocv, End(seconds=ocv.rest_seconds)).run(),
            lambda: slowly(ocv.current),
        ]
        while step.phase < len(phases):
            phases[step.phase]()
            step.next_phase()
        return "voltage"

    def _is_full(self) -> bool:
        """Near enough that a top-up would only add a spike of charge before the slow discharge."""
        # Not by the state of charge, which is 100 % also where a fast charge has only touched `full`.
        return self._sampler.resting_voltage() > self._sampler.cell.full - 0.005

    def _temperature(self, action: Temperature) -> str:
        step = self._recorder.step
        self._recorder.state.climate[action.chamber] = [action.celsius, action.tolerance, action.soak_seconds]
        chamber = self._rig.chambers[action.chamber]
        chamber.set_temperature(action.celsius)
        if step.phase == 0 or abs(chamber.temperature() - action.celsius) > 2 * action.tolerance:
            step.seconds = 0.0  # an interruption that let the chamber cool starts the step over
            approach = Stretch(self._sampler, action, End())
            approach.start()
            self._wait_for_air(approach, action.chamber, action.celsius, action.tolerance)
            step.next_phase()
        Stretch(self._sampler, action, End(seconds=action.soak_seconds)).run()
        return "done"

    def _wait_for_air(self, rest: Stretch, name: str, celsius: float, tolerance: float) -> None:
        give_up = self._recorder.now() + max(rest.action.time_cap, _LONGEST_RETURN_TO_TEMPERATURE)
        while abs((air := self._rig.chambers[name].temperature()) - celsius) > tolerance:
            if self._recorder.now() > give_up:
                raise Trip(
                    f"{name} stays at {air:.1f} degC instead of {celsius:g}. Check the chamber.", "time_cap"
                )
            rest.follow(self._recorder.now() + _AIR_EVERY)

    def _impedance(self, action: Impedance) -> str:
        step = self._recorder.step
        step.seconds = 0.0  # a broken measurement is taken again from its start
        if action.bias:
            stretch: Stretch = ConstantCurrent(self._sampler, action, End(), action.bias)
        else:
            stretch = Stretch(self._sampler, action, End())
        if reason := stretch.start():
            self._recorder.event(
                "warning", f"{action.where}: no spectrum, as the cell has no room for the bias."
            )
            return reason
        # Noted at once, so that a run killed before the step is closed does not measure twice.
        step.end_reason = self._spectrometer.measure(action, stretch) or "done"
        if step.end_reason == "done":
            self._sampler.sample(min(self._sampler.deadline, self._recorder.now()))
            self._sampler.keep()
        return step.end_reason
