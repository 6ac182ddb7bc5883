"""The VIA, the delta-sigma analyzer of Crescentini et al. (2021).

The chip has no published command set. This driver speaks ours, so only the double answers it.
"""

from instruments.drivers.analyzer import PointAnalyzer
from instruments.drivers.base import IDENTITY, OVERFLOW
from instruments.drivers.setting import Setting
from instruments.errors import BadReading
from instruments.link import SCIENTIFIC, Marker
from instruments.roles import Point


class Via(PointAnalyzer):
    identity_pattern = "CELLBENCH,VIA"
    markers = (IDENTITY, Marker(":OUTP?", "[01]"))

    def settings(self) -> list[Setting]:
        return [Setting(":SYST:REM", True)]

    def safe_settings(self) -> list[Setting]:
        return [Setting(":OUTP", False)]

    def _trigger(self, frequency: float, amplitude: float) -> float:
        self.link.send(":ABOR")
        self.configure([Setting(":FREQ", frequency), Setting(":CURR", amplitude), Setting(":OUTP", True)])
        self.link.send(":INIT")
        return frequency

    def _fetch(self, seconds: float) -> Point:
        # A point that is lost is never answered, so waiting as long as it took would only hold up the bench.
        reply = self.link.ask(":FETC?", ",".join([SCIENTIFIC] * 3), min(seconds, 1.0))
        frequency, real, imaginary = map(float, reply.split(","))
        if max(abs(real), abs(imaginary)) > OVERFLOW:
            raise BadReading(
                f"{self.link} is overloaded at {frequency:g} Hz. Check its leads, or lower the amplitude."
            )
        return Point(frequency, complex(real, imaginary))
