"""Keithley DMM6500, as a thermometer on the cell."""

from instruments.drivers.base import IDENTITY
from instruments.drivers.keithley import LANGUAGE, require_scpi
from instruments.drivers.setting import Setting
from instruments.drivers.thermometer import TemperatureReader
from instruments.link import SCIENTIFIC, reply_form

LOWEST, HIGHEST = -270.0, 1820.0  # that any of its sensors reads

# After a power cycle it reads volts, which could pass for a temperature.
_READING = reply_form(f'"TEMP";({SCIENTIFIC})')


class DMM6500(TemperatureReader):
    identity_pattern = r"KEITHLEY INSTRUMENTS[^,]*,MODEL DMM6500,"
    markers = (IDENTITY, LANGUAGE)

    def settings(self) -> list[Setting]:
        common = [Setting(":SENS:FUNC", '"TEMP"'), Setting(":SENS:TEMP:UNIT", "CELS")]
        if self.options["sensor"] == "thermistor":
            return [*common, Setting(":SENS:TEMP:TRAN", "THER")]
        return [
            *common,
            Setting(":SENS:TEMP:TRAN", "TC"),
            Setting(":SENS:TEMP:TC:TYPE", self.options["sensor"]),
            Setting(":SENS:TEMP:TC:RJUN:RSEL", "SIM"),
            Setting(":SENS:TEMP:TC:RJUN:SIM", self.options["reference_junction"], tolerance=0.01),
            Setting(":SENS:TEMP:ODET", True),
        ]

    def safe_settings(self) -> list[Setting]:
        return []

    def make_safe(self, timeout: float) -> None:
        """A thermometer does no harm, so it need not even be there."""

    def reset(self) -> None:
        require_scpi(self)
        self.link.send("*RST")

    def _read(self) -> float:
        celsius = float(self.link.exchange(b":SENS:FUNC?;:READ?\n", _READING)[1])
        if not LOWEST <= celsius <= HIGHEST:
            raise self.reject(celsius)
        return celsius
