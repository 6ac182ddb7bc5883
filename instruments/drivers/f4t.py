"""Watlow F4T chamber controller, on its SCPI port. It has no error queue and takes no chained commands."""

from collections.abc import Mapping
from typing import Any

from instruments import catalog
from instruments.drivers.setting import Setting
from instruments.drivers.thermometer import TemperatureReader
from instruments.link import NUMBER, Link, Marker
from instruments.roles import CellLimits, Chamber

WRITE_SECONDS = 1.0  # before a setting can be read back
SENSOR_MARGIN = 100.0  # degrees beyond the set points, past which a reading is no temperature

_CELSIUS = Setting(":UNIT:TEMPERATURE", "C")


class F4T(TemperatureReader, Chamber):
    # It has no identity query either, but nothing else answers these.
    identity_pattern = "Watlow"
    markers = (Marker(_CELSIUS.query, "[CF]"), Marker(":SOURCE:CLOOP1:SPOINT?", NUMBER))

    def __init__(self, link: Link, options: Mapping[str, Any], limits: CellLimits | None) -> None:
        super().__init__(link, options, limits)
        able = catalog.model(link.spec.model).chamber
        assert able
        self._lowest, self._highest = able
        self._target: list[Setting] = []  # the set point, once there is one

    def check_identity(self, reply: str) -> None:
        super().check_identity("Watlow F4T (has no identity query)")

    def settings(self) -> list[Setting]:
        return [_CELSIUS, Setting(":SOURCE:CLOOP1:RACTION", "OFF"), *self._target]

    def safe_settings(self) -> list[Setting]:
        return [_CELSIUS, _set_point(self.options["room_temperature"])]

    def set_up(self) -> None:
        """Leaves the set point alone, so that a run can resume in a chamber that is still warm."""
        self.apply(self.settings())
        self._is_set_up = True

    def make_safe(self, timeout: float) -> None:
        self._target = []
        super().make_safe(timeout)

    def apply(self, settings: list[Setting]) -> None:
        for setting in settings:
            if not self.read_back(setting).agrees:
                self.link.send(setting.command)
                self.link.pause(WRITE_SECONDS)
                self.verify([setting])

    def set_temperature(self, celsius: float) -> None:
        self.require("a set point", celsius, self._lowest, self._highest, "°C")
        if self.limits and self.limits.max_temperature is not None:
            self.require("a set point", celsius, self._lowest, self.limits.max_temperature, "°C")
        self.attempt(lambda: self.apply([_CELSIUS, _set_point(celsius)]))
        self._target = [_set_point(celsius)]

    def _read(self) -> float:
        self.link.ask(_CELSIUS.query, "C")  # a power cycle may bring back Fahrenheit
        celsius = float(self.link.ask(":SOURCE:CLOOP1:PVALUE?", NUMBER))
        if not self._lowest - SENSOR_MARGIN < celsius < self._highest + SENSOR_MARGIN:
            raise self.reject(celsius)
        return celsius


def _set_point(celsius: float) -> Setting:
    return Setting(":SOURCE:CLOOP1:SPOINT", celsius, tolerance=0.051)
