"""The Keithley DMM6500, with a temperature sensor on the cell's can."""

from typing import Any

from instruments.sim.double import command, setting
from instruments.sim.keithley_platform import LINE_FREQUENCY, KeithleyPlatform, Row
from instruments.sim.noise import OVERFLOW, Meter, Scale
from instruments.sim.scpi import Choice, Number, boolean, quoted

_FUNCTION = Choice("TEMPerature", "VOLTage", "VOLTage:DC")
_TEMPERATURE = "[:SENSe[1]]:TEMPerature"
_SEEBECK = 41e-6  # V/K, of type K


class Dmm6500(KeithleyPlatform):
    identity = "KEITHLEY INSTRUMENTS,MODEL DMM6500,SIMULATED,1.7.16a"

    transducer = setting(f"{_TEMPERATURE}:TRANsducer", Choice("TCouple", "THERmistor"), "TC")
    couple = setting(f"{_TEMPERATURE}:TCouple:TYPE", Choice(*"BEJKNRST"), "K")
    junction = setting(f"{_TEMPERATURE}:TCouple:RJUNction:RSELect", Choice("SIMulated"), "SIM")
    junction_temperature = setting(f"{_TEMPERATURE}:TCouple:RJUNction:SIMulated", Number(0, 65), 23.0)
    unit = setting(f"{_TEMPERATURE}:UNIT", Choice("CELSius", "FAHRenheit", "KELVin"), "CELS")
    detects_open = setting(f"{_TEMPERATURE}:ODETector", boolean, True)
    nplc = setting(f"{_TEMPERATURE}:NPLCycles", Number(0.0005, 12), 1.0)

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._sensor = Meter(Scale((1000.0,), 1e-6, 1e-5), self.noise, 0.0, 0.0)
        self.meters.append(self._sensor)

    def reset(self) -> None:
        super().reset()
        self._function = "VOLT"

    @command("[:SENSe[1]]:FUNCtion[:ON]", lambda text: _FUNCTION(quoted(text))[:4])
    def _set_function(self, function: str) -> None:
        self._function = function

    @command("[:SENSe[1]]:FUNCtion[:ON]?")
    def _get_function(self) -> str:
        return '"TEMP"' if self._function == "TEMP" else '"VOLT:DC"'

    def units(self) -> tuple[str, str]:
        return self.unit if self._function == "TEMP" else "Volt DC", ""

    def take_reading(self) -> Row:
        self.sync(2 * self.nplc / LINE_FREQUENCY)
        return self._reading(), 0.0, self.time

    def _reading(self) -> float:
        """The terminals are taken to be as warm as the junction's setting says."""
        is_open = "open_sense" in self.faults
        celsius = self._sensor.read(self.junction_temperature if is_open else self.world.cell.temperature)
        if self._function == "VOLT":
            return (celsius - self.junction_temperature) * _SEEBECK
        if is_open and (self.detects_open or self.transducer == "THER"):
            return OVERFLOW
        return (
            celsius
            if self.unit == "CELS"
            else celsius * 1.8 + 32
            if self.unit == "FAHR"
            else celsius + 273.15
        )
