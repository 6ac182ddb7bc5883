"""A bench's instruments, sorted by role."""

import pkgutil
from collections.abc import Callable, Iterable
from typing import TextIO

from instruments import catalog
from instruments.clock import Clock
from instruments.drivers.base import Driver
from instruments.drivers.pair import SupplyAndLoad
from instruments.link import Link
from instruments.roles import Analyzer, CellLimits, Chamber, Player, Source, Thermometer
from instruments.trace import TracedTransport
from instruments.transport import Connector, InstrumentSpec

# Making safe goes round the bench, first in haste, so that a dead instrument holds up no other.
SAFE_TIMEOUTS = (0.3, 0.7, 2.0, 2.0)
SAFE_PAUSE = 0.2


class Rig:
    """Used from one thread. Nothing is sent before `open` or `make_safe`."""

    def __init__(
        self,
        specs: Iterable[InstrumentSpec],
        connect: Connector,
        clock: Clock,
        *,
        limits: CellLimits | None = None,
        on_event: Callable[[str], None] | None = None,
        on_wait: Callable[[float], None] | None = None,
        trace: TextIO | None = None,
    ) -> None:
        specs, start, drivers = tuple(specs), clock.now(), {}
        for spec in specs:
            model = catalog.model(spec.model)
            kind: type[Driver] = pkgutil.resolve_name(model.driver)
            transport = connect(spec)
            if trace:
                transport = TracedTransport(transport, spec.name, clock, trace, start)
            link = Link(spec, transport, clock, ending=kind.ending, on_event=on_event, on_wait=on_wait)
            drivers[spec.name] = kind(link, model.settings(spec), limits)
        # Whatever passes current comes first.
        self.drivers = dict(
            sorted(drivers.items(), key=lambda item: not isinstance(item[1], Source | Player))
        )
        outputs = {name: each for name, each in drivers.items() if isinstance(each, Source)}
        self.sources: dict[str, Source] = {
            key: outputs[key] if len(members) == 1 else SupplyAndLoad(*(outputs[m.name] for m in members))
            for key, members in catalog.source_members(specs).items()
        }
        self.analyzers = {name: each for name, each in drivers.items() if isinstance(each, Analyzer)}
        self.players = {name: each for name, each in drivers.items() if isinstance(each, Player)}
        self.chambers = {name: each for name, each in drivers.items() if isinstance(each, Chamber)}
        self.thermometers = {
            name: each
            for name, each in drivers.items()
            if isinstance(each, Thermometer) and name not in self.chambers
        }
        self._needy = [each for each in drivers.values() if type(each).keep_alive is not Driver.keep_alive]

    @property
    def identities(self) -> dict[str, str]:
        return {name: driver.identity for name, driver in self.drivers.items()}

    def open(self) -> None:
        """Connect, check identities and set up. Every output is left off."""
        for driver in self.drivers.values():
            driver.open()

    def keep_alive(self) -> None:
        for driver in self._needy:
            driver.keep_alive()

    def make_safe(self, *, cool: bool = True) -> list[str]:
        """Switch everything off, from any state. Never raises: returns what could not be confirmed."""
        doubts = {name: "" for name in self.drivers if cool or name not in self.chambers}
        for turn, timeout in enumerate(SAFE_TIMEOUTS):
            for name in list(doubts):
                driver = self.drivers[name]
                if name in self.chambers and turn == 0:
                    continue  # slow, and in no hurry
                try:
                    if doubts[name] and turn > 1:
                        driver.link.pause(SAFE_PAUSE)
                    driver.make_safe(timeout)
                    del doubts[name]
                except Exception as error:
                    doubts[name] = f"{name} could not be confirmed safe. {error}"
        return list(doubts.values())

    def close(self) -> None:
        for driver in self.drivers.values():
            driver.link.close()
