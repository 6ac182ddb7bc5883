"""The Rigol DL3021 load, at constant current or in its battery mode."""

import math
from typing import Any

from instruments.sim.double import CommonCommands, command, setting
from instruments.sim.noise import Scale
from instruments.sim.regulation import Regulator
from instruments.sim.scpi import Choice, Number, boolean
from instruments.sim.world import ANY_VOLTAGE

_READING_SECONDS = 0.02


def _amperes(text: str) -> float:
    return round(Number(0, 40)(text), 3)


def _volts(text: str) -> float:
    return round(Number(0, 150)(text), 3)


def _range(text: str) -> float:
    return 4.0 if Number(0, 40)(text) <= 4 else 40.0


class RigolDl3021(CommonCommands):
    identity = "RIGOL TECHNOLOGIES,DL3021,SIMULATED,00.01.05.00.01"

    on = setting("[:SOURce]:INPut[:STATe]", boolean, False)
    mode = setting("[:SOURce]:FUNCtion:MODE", Choice("FIXed", "BATTery"), "FIX")
    remote_sense = setting("[:SOURce]:SENSe", boolean, False)
    current = setting("[:SOURce]:CURRent[:LEVel][:IMMediate]", _amperes, 0.0)
    current_range = setting("[:SOURce]:CURRent:RANGe", _range, 4.0)
    floor = setting("[:SOURce]:CURRent:VON", _volts, 0.0)
    battery_current = setting("[:SOURce]:BATTary[:LEVel][:IMMediate]", _amperes, 0.0)
    battery_range = setting("[:SOURce]:BATTary:RANGe", _range, 4.0)
    stop_voltage = setting("[:SOURce]:BATTary:VSTop", _volts, 0.0)
    stop_mah = setting("[:SOURce]:BATTary:CSTop", Number(0, 999_999), 0.0)
    stop_seconds = setting("[:SOURce]:BATTary:TIMestop", Number(0, 999_999), 0.0)
    stops_on_voltage = setting("[:SOURce]:BATTary:VENabstop", boolean, False)
    stops_on_charge = setting("[:SOURce]:BATTary:CENabstop", boolean, False)
    stops_on_time = setting("[:SOURce]:BATTary:TENabstop", boolean, False)

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        scales = Scale((150.0,), 4e-7, 5e-7), Scale((4.0, 40.0), 1.5e-5, 2e-5)
        self._voltmeter, self._ammeter = self.meter_pair(*scales)
        self._began: tuple[float, float] | None = None  # a battery test's time, and the cell's charge then

    def show(self, value: Any) -> str:
        return f"{value:.6f}" if isinstance(value, float) else super().show(value)

    def switch_off(self) -> None:
        self.on = False

    def _is_blind(self) -> bool:
        return self.remote_sense and "open_sense" in self.faults

    def _leads(self) -> float:
        return 0.0 if self.remote_sense else self.flaws.lead_resistance

    def _amperes(self) -> float:
        if self.mode == "BATT":
            return min(self.battery_current, self.battery_range)
        return min(self.current, self.current_range)

    def terminals(self) -> tuple[tuple[Regulator, ...], tuple[float, float]]:
        if not self.on or self._is_blind():
            return (), ANY_VOLTAGE
        sink = Regulator(self.floor, -self._amperes(), 0.0, self._leads())
        if self.mode == "BATT" and self.stops_on_voltage:
            drop = self._leads() * self._amperes() if self.stop_voltage >= self.floor else 0.0
            return (sink,), (self.stop_voltage + drop, math.inf)
        return (sink,), ANY_VOLTAGE

    def apply(self) -> None:
        self.cancel("cut-off")
        if self.on and self.mode == "BATT":
            self._watch_cut_offs()
        if not self.on:
            self._began = None
        super().apply()

    def _watch_cut_offs(self) -> None:
        time, charge = self._began = self._began or (self.world.time, self.world.cell.charge_ah)
        left = time + self.stop_seconds - self.world.time if self.stops_on_time else math.inf
        if self.stops_on_charge and self._amperes():
            drawn = charge - self.world.cell.charge_ah
            left = min(left, (self.stop_mah / 1000 - drawn) * 3600 / self._amperes())
        if left < 1e-3 or (self.stops_on_voltage and self._is_blind()):
            self.on = False
        elif left < math.inf:
            self.after(left, "cut-off", lambda: None)  # `apply` follows, and looks again

    @command("[:SOURce]:INPut[:STATe]?")
    def _get_on(self) -> str:
        self.sync()
        return "1" if self.on else "0"

    @command("[:SOURce]:FUNCtion", Choice("CURRent"))
    def _set_function(self, function: str) -> None:
        """Constant current is the only one that the double has."""

    @command("[:SOURce]:FUNCtion?")
    def _get_function(self) -> str:
        return "CC"

    def _voltage(self) -> float:
        at_cell = self.world.polarity * self.world.cell.voltage
        return self._voltmeter.read(0.0 if self._is_blind() else at_cell + self._leads() * self.port.current)

    @command(":MEASure:<f>[:DC]?")
    def _measure(self, quantity: str) -> str:
        self.sync(_READING_SECONDS)
        return f"{self._voltage() if quantity == 'VOLT' else abs(self._ammeter.read(-self.port.current)):.6f}"

    @command(":MEASure:POWer[:DC]?")
    def _measure_power(self) -> str:
        self.sync(_READING_SECONDS)
        return self.show(abs(self._voltage() * self._ammeter.read(-self.port.current)))
