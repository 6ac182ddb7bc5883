"""The Watlow F4T chamber controller. It has no common commands, error queue or chaining."""

from collections.abc import Iterator
from typing import Any

from instruments.sim.double import Double, command, setting
from instruments.sim.noise import Meter, Scale
from instruments.sim.scpi import Choice, Number, ScpiError, boolean

_COLDEST, _HOTTEST = -70.0, 180.0
_TAKES_EFFECT = 0.5  # seconds until a new set point reads back


class WatlowF4t(Double):
    unit = setting(":UNIT:TEMPERATURE", Choice("C", "F"), "F")
    ramp_action = setting(":SOURCE:CLOOP1:RACTION", Choice("OFF", "SETPOINT"), "OFF")
    ramp_scale = setting(":SOURCE:CLOOP1:RSCALE", Choice("MINUTES", "HOURS"), "MINUTES")
    ramp_rate = setting(":SOURCE:CLOOP1:RRATE", Number(1e-3, 1e5), 1.0)
    event_output = setting(":OUTPUT1:STATE", boolean, False)

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._sensor = Meter(Scale((1000.0,), 1e-6, 1e-5), self.noise, 0.0, 0.0)
        self.meters.append(self._sensor)

    def split(self, message: str) -> Iterator[tuple[str, list[str]]]:
        if ";" in message:
            raise ScpiError(-102)
        return super().split(message)

    def show(self, value: Any) -> str:
        if isinstance(value, bool):
            return "ON" if value else "OFF"
        return f"{value:.3f}" if isinstance(value, float) else str(value)

    def _in_unit(self, celsius: float) -> str:
        return self.show(float(celsius if self.unit == "C" else celsius * 1.8 + 32))

    @command(":SOURCE:CLOOP1:SPOINT", Number())
    def _set_point(self, value: float) -> None:
        celsius, degree = (value, 1.0) if self.unit == "C" else ((value - 32) / 1.8, 1 / 1.8)
        if not _COLDEST <= celsius <= _HOTTEST:
            raise ScpiError(-222)
        rate = self.ramp_rate * degree / (60 if self.ramp_scale == "MINUTES" else 3600)

        def take_effect() -> None:
            air = self.world.cell.air
            air.target, air.ramp = celsius, rate if self.ramp_action == "SETPOINT" else 0.0

        self.after(_TAKES_EFFECT, "set point", take_effect)

    @command(":SOURCE:CLOOP1:SPOINT?")
    def _get_set_point(self) -> str:
        return self._in_unit(self.world.cell.air.target)

    @command(":SOURCE:CLOOP1:PVALUE?")
    def _air(self) -> str:
        self.sync()
        return self._in_unit(self._sensor.read(self.world.cell.air.temperature))
