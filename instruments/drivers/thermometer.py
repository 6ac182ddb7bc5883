"""What temperature readers share."""

from abc import abstractmethod

from instruments.drivers.base import Driver
from instruments.link import Malformed
from instruments.roles import Thermometer

AGREEMENT = 0.5  # degrees between two readings in a row


class TemperatureReader(Driver, Thermometer):
    """A number with a wrong or a lost digit is still a number, so a jump has to be read twice."""

    _last = float("inf")

    @abstractmethod
    def _read(self) -> float: ...

    def temperature(self) -> float:
        return self.attempt(self._confirmed)

    def _confirmed(self) -> float:
        celsius = self._read()
        if abs(celsius - self._last) > AGREEMENT and abs(self._read() - celsius) > AGREEMENT:
            raise Malformed(f"it read {celsius} °C, and then otherwise")
        self._last = celsius
        return celsius
