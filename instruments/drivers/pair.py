"""A supply and a load on one cell, as one source."""

from instruments.roles import Reading, Source


class SupplyAndLoad(Source):
    """One is read back as off before the other goes on. The load, with its sense leads, reads the voltage."""

    def __init__(self, supply: Source, load: Source) -> None:
        self._supply = supply
        self._load = load
        self._charging = False

    def rest(self) -> None:
        # The one that may be on comes first, so that trouble with the other cannot leave it running.
        for each in self._active_first():
            each.rest()
        self._charging = False

    def drive(self, current: float, voltage: float, max_seconds: float) -> None:
        wanted, other = (self._supply, self._load) if current > 0 else (self._load, self._supply)
        other.rest()
        self._charging = current > 0
        wanted.drive(current, voltage, max_seconds)

    def adjust(self, current: float) -> None:
        self._active_first()[0].adjust(current)

    def read(self) -> Reading:
        if not self._charging:
            return self._load.read()
        # The voltage comes last, so that it is fresh even if the supply's link had to recover.
        _, current, at_voltage = self._supply.read()
        return Reading(self._load.read().voltage, current, at_voltage)

    def off(self) -> None:
        active, idle = self._active_first()
        try:
            active.off()
        finally:
            idle.off()

    def _active_first(self) -> tuple[Source, Source]:
        return (self._supply, self._load) if self._charging else (self._load, self._supply)
