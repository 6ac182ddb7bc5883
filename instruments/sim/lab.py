"""A bench of doubles around one cell, with their faults."""

import importlib
import math
import threading
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from instruments.clock import Clock
from instruments.errors import Unreachable
from instruments.sim.cell import SimulatedCell
from instruments.sim.double import Double
from instruments.sim.faults import Fault, timetable, usual_seconds
from instruments.sim.link import InProcessTransport
from instruments.sim.settings import Flaws, TrueCell
from instruments.sim.world import World
from instruments.transport import InstrumentSpec, Transport

DOUBLES = {
    "keithley-2450": "keithley.Keithley2450",
    "keithley-2460": "keithley.Keithley2460",
    "keithley-dmm6500": "dmm6500.Dmm6500",
    "keysight-b2900": "keysight.KeysightB2900",
    "hioki-im3590": "hioki.HiokiIm3590",
    "rigol-dp832": "dp832.RigolDp832",
    "rigol-dl3021": "dl3021.RigolDl3021",
    "watlow-f4t": "watlow.WatlowF4t",
    "via": "via.ViaDouble",
}
_HOT_BY = 60.0


def _double_class(model: str) -> type[Double]:
    if model not in DOUBLES:
        raise Unreachable(f"There is no double of a {model}. These have one: {', '.join(DOUBLES)}.")
    module, name = DOUBLES[model].split(".")
    return getattr(importlib.import_module(f"instruments.sim.{module}"), name)


class Lab:
    def __init__(
        self,
        cell: TrueCell,
        specs: Iterable[InstrumentSpec],
        flaws: Mapping[str, Flaws],
        clock: Clock,
        seed: int,
    ) -> None:
        self.clock = clock
        self.cell = SimulatedCell(cell)
        self.lock = threading.RLock()  # held by a server while it works
        self.world = World(self.cell, clock.now())
        self._seed, self._origin = seed, self.world.time
        self.doubles = {
            spec.name: _double_class(spec.model)(spec, flaws.get(spec.name, Flaws()), self.world, seed)
            for spec in specs
        }
        for double in self.doubles.values():
            double.reset()
            double.apply()
            self._schedule_next(double, timetable(double.flaws, seed, double.spec.name))

    def connect(self, spec: InstrumentSpec) -> Transport:
        return InProcessTransport(self.doubles[spec.name], self.clock)

    def advance(self) -> None:
        """Bring the cell and the doubles to the clock's time."""
        with self.lock:
            self.world.advance(self.clock.now())

    def inject(self, name: str, fault: str, seconds: float | None = None) -> None:
        """Make one of `settings.FAULTS` happen now to the instrument of that name."""
        with self.lock:
            self.advance()
            self._begin(self.doubles[name], fault, usual_seconds(fault) if seconds is None else seconds)

    def snapshot(self) -> dict[str, Any]:
        """The state as JSON values. Taking it changes nothing, so runs repeat whenever it is taken."""
        noise = {name: double.noise.snapshot() for name, double in self.doubles.items()}
        return {"time": self.world.time, "origin": self._origin, "cell": self.cell.snapshot(), "noise": noise}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Continue from a snapshot, on a new lab. The cell rests from then until the clock's time."""
        self.cell.restore(snapshot["cell"])
        self._origin = snapshot["origin"]
        self.world.time = min(snapshot["time"], self.clock.now())
        for name, double in self.doubles.items():
            double.noise.restore(snapshot["noise"][name])
            double.time = self.world.time
            self._rejoin_timetable(double, snapshot["time"] - self._origin)
        self.world.rewire()
        self.advance()

    def _rejoin_timetable(self, double: Double, elapsed: float) -> None:
        self.world.cancel((double, "next fault"))
        faults = timetable(double.flaws, self._seed, double.spec.name)
        for fault in faults:
            if fault.at > elapsed:
                self._schedule(double, fault, faults)
                return
            if fault.at + fault.seconds > elapsed and fault.kind not in ("late_reply", "split_reply"):
                self._begin(double, fault.kind, fault.at + fault.seconds - elapsed)

    def _schedule_next(self, double: Double, faults: Iterator[Fault]) -> None:
        if fault := next(faults, None):
            self._schedule(double, fault, faults)

    def _schedule(self, double: Double, fault: Fault, later: Iterator[Fault]) -> None:
        def happen() -> None:
            self._begin(double, fault.kind, fault.seconds)
            self._schedule_next(double, later)

        self.world.schedule((double, "next fault"), self._origin + fault.at, happen)

    def _begin(self, double: Double, kind: str, seconds: float) -> None:
        if kind in ("dropped_link", "power_cycle"):
            double.hang_up()
        if kind == "power_cycle":
            double.reset()
            double.errors.clear()
            double.event_status = 128
        if kind == "switched_off":
            double.switch_off()
        elif kind in ("late_reply", "split_reply", "full_buffer") or (
            kind.endswith("_reply") and not seconds
        ):
            double.pending_faults[kind] = seconds
        else:
            end = double.faults[kind] = max(self.world.time + seconds, double.faults.get(kind, -math.inf))
            self.world.schedule((double, kind), end, lambda: self._end(double, kind))
        self._feel_faults()

    def _end(self, double: Double, kind: str) -> None:
        del double.faults[kind]
        self._feel_faults()

    def _feel_faults(self) -> None:
        """Faults of the cell are felt by every instrument, whichever one's block names them."""
        active = {kind for double in self.doubles.values() for kind in double.faults}
        self.cell.hot_by = _HOT_BY if "hot_cell" in active else 0.0
        self.world.polarity = 0 if "missing_cell" in active else -1 if "reversed_cell" in active else 1
        for double in self.doubles.values():
            for meter in double.meters:
                meter.frozen = "frozen_reading" in double.faults
            double.apply()
        self.world.rewire()
