"""The first day with a bench: what each instrument is, and whether it does what its driver relies on."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TextIO

import numpy as np

from bench.engine.locks import hold_instruments
from bench.errors import InputError
from bench.protocol.loading import load_cell
from bench.protocol.values import Bench, Cell
from bench.quantities import parse_quantity, show
from instruments import catalog, visa
from instruments.clock import Clock, VirtualClock, WallClock
from instruments.drivers.base import Driver
from instruments.drivers.keithley import DEADMAN_SECONDS
from instruments.errors import InstrumentError, SettingRefused, SwitchedOff, Unreachable
from instruments.rig import Rig
from instruments.roles import Playlist, Source, SourceRange
from instruments.transport import Connector, InstrumentSpec

REHEARSAL_CELL = "nca-18650"
PULSE_SECONDS = 1.0
NO_CELL = 0.3  # volts
SILENCE = 1.5 * DEADMAN_SECONDS

Verdict = Literal["ok", "FAILED", "skipped"]


class Finding(NamedTuple):
    instrument: str
    check: str
    found: str
    verdict: Verdict


@dataclass(frozen=True)
class Request:
    bench: Bench
    cell: Cell | None = None
    current: str | None = None  # a quantity; without it, no current flows
    deadman: bool = False
    sim: bool = False


def probe(request: Request, guide: Callable[[str], None], trace: TextIO | None = None) -> list[Finding]:
    """`guide` shows the user an instruction, and returns once it has been followed."""
    current = _test_current(request)
    with ExitStack() as held:
        clock: Clock = VirtualClock() if request.sim else WallClock()
        if request.sim:
            from bench.simulation import build_lab

            connect = build_lab(request.bench, request.cell or load_cell(REHEARSAL_CELL), clock, 0).connect
        else:
            connect = visa.connect
            held.enter_context(hold_instruments(request.bench.instruments))
        return _Probe(request, connect, clock, trace).run(current, guide)


def _test_current(request: Request) -> float:
    if request.current is None:
        return 0.0
    if request.cell is None:
        raise InputError("--current needs the cell's limits. Add --cell.")
    try:
        value, kind = parse_quantity(request.current, "current", "rate")
    except InputError as error:
        raise InputError(f"--current: {error}") from None
    current = value * request.cell.capacity_ah if kind == "rate" else value
    most = min(request.cell.limits.max_charge_current, request.cell.limits.max_discharge_current)
    if not 0 < current <= most:
        raise InputError(f"--current must be above 0 and at most {show(most, 'A')}, the cell's limit.")
    return current


class _Probe:
    def __init__(self, request: Request, connect: Connector, clock: Clock, trace: TextIO | None) -> None:
        self._request, self._connect, self._clock, self._trace = request, connect, clock, trace
        self._cell = request.cell
        self._findings: list[Finding] = []

    def run(self, current: float, guide: Callable[[str], None]) -> list[Finding]:
        specs = self._request.bench.instruments
        with closing(self._rig(specs)) as rig:
            try:
                working = {name for name, driver in rig.drivers.items() if self._open(name, driver)}
                self._exercise(rig, working, current)
            finally:
                doubts = rig.make_safe(cool=False)
        for name, driver in rig.drivers.items():
            for found in driver.read_backs.values():
                self._note(name, found.setting.command, found.reply, found.agrees)
        for spec in specs:
            if spec.name in working and "deadman" in catalog.model(spec.model).options:
                doubts += self._test_deadman(spec, guide)
        order = {spec.name: place for place, spec in enumerate(specs)}
        self._findings.sort(key=lambda finding: order.get(finding.instrument, len(order)))
        for doubt in doubts or ["every output is off"]:
            self._note("bench", "left safe", doubt, not doubts)
        return self._findings

    def _rig(self, specs: tuple[InstrumentSpec, ...]) -> Rig:
        limits = self._cell.limits if self._cell else None
        return Rig(specs, self._connect, self._clock, limits=limits, trace=self._trace)

    def _note(self, name: str, check: str, found: str, good: bool) -> None:
        self._findings.append(Finding(name, check, found, "ok" if good else "FAILED"))

    def _skip(self, name: str, check: str, why: str) -> None:
        self._findings.append(Finding(name, check, why, "skipped"))

    @contextmanager
    def _checking(self, name: str, check: str) -> Iterator[None]:
        try:
            yield
        except InstrumentError as error:
            self._note(name, check, str(error), False)

    def _open(self, name: str, driver: Driver) -> bool:
        try:
            driver.open()
        except InstrumentError as error:
            if driver.identity:
                self._note(name, "identity", driver.identity, True)
            self._note(name, "command set and set-up" if driver.identity else "identity", str(error), False)
            if driver.identity and isinstance(error, SettingRefused | Unreachable):
                with suppress(InstrumentError):  # to show every setting at fault, not just the first
                    for setting in driver.settings():
                        driver.try_setting(setting)
            return False
        self._note(name, "identity", driver.identity, True)
        self._note(name, "command set and set-up", "accepted", True)
        return True

    def _exercise(self, rig: Rig, working: set[str], current: float) -> None:
        for name, thermometer in (rig.chambers | rig.thermometers).items():
            if name in working:
                with self._checking(name, "temperature"):
                    self._note(name, "temperature", f"{thermometer.temperature():.1f} degC", True)
        specs = self._request.bench.instruments
        has_room = []  # whether each source finds a cell that can take a little current either way
        for key, members in catalog.source_members(specs).items():
            if all(member.name in working for member in members):
                has_room.append(False)
                with self._checking(key, "use as a source"):
                    try:
                        has_room[-1] = self._try_source(rig, key, catalog.source_ranges(specs)[key], current)
                    finally:
                        rig.sources[key].off()
        for name in sorted(rig.analyzers.keys() & working):
            if not current:
                self._skip(name, "impedance", "needs --current")
            elif not (has_room and all(has_room)):
                self._skip(name, "impedance", "the cell's voltage is unknown, or outside its limits")
            else:
                with self._checking(name, "impedance"):
                    self._try_analyzer(rig, name, current)

    def _try_source(self, rig: Rig, key: str, able: SourceRange, current: float) -> bool:
        source = rig.sources[key]
        source.rest()
        began = self._clock.now()
        voltages = [source.read().voltage for _ in range(5)]
        seconds = (self._clock.now() - began) / len(voltages)
        voltage = float(np.median(voltages))
        fault = self._fault_in(voltage)
        self._note(key, "cell voltage", f"{voltage:.4f} V{fault}", not fault)
        self._note(key, "time for a reading", show(seconds, "s"), True)
        if fault:
            return False
        if key in rig.players and self._cell:
            player = rig.players[key]
            self._clock.sleep(player.begin_playing(Playlist(np.zeros(20), 0.01)))
            time = player.collect_recording().time
            pace = f", {show(time[-1] / 19, 's')} apart for 10 ms asked" if len(time) == 20 else ""
            self._note(key, "a list of 0 A", f"{len(time)} of 20 samples{pace}", len(time) == 20)
        elif key in rig.players:
            self._skip(key, "a list of 0 A", "needs --cell")
        if not current:
            self._skip(key, "discharge and charge", "needs --current")
        for signed, most in ((-current, able.max_discharge_current), (current, able.max_charge_current)):
            if current and most:
                self._pulse(source, key, signed, able.min_current)
        return True

    def _fault_in(self, voltage: float) -> str:
        if abs(voltage) < NO_CELL:
            return ": no cell, or a sense lead is open"
        if voltage < 0:
            return ": the cell is reversed"
        if self._cell and not self._cell.limits.min_voltage <= voltage <= self._cell.limits.max_voltage:
            return ": outside the cell's limits"
        return ""

    def _pulse(self, source: Source, key: str, current: float, resolution: float) -> None:
        assert self._cell
        check, end = ("charge", self._cell.full) if current > 0 else ("discharge", self._cell.empty)
        before = source.read().voltage
        if (end - before) * current <= 0:
            self._skip(key, check, f"the cell is already at {end:g} V")
            return
        source.drive(current, end, PULSE_SECONDS)
        self._clock.sleep(PULSE_SECONDS)
        voltage, measured, at_voltage = source.read()
        source.rest()
        as_asked = abs(measured - current) <= 0.02 * abs(current) + resolution
        found = f"{show(measured, 'A')} for {show(current, 'A')} asked, {show(voltage - before, 'V')} moved"
        if at_voltage and not as_asked:
            found += f": held at {end:g} V, so the cell is near its end or a current lead is open"
        self._note(key, check, found, as_asked)

    def _try_analyzer(self, rig: Rig, name: str, current: float) -> None:
        analyzer, able = rig.analyzers[name], catalog.model(rig.drivers[name].link.spec.model).analyzer
        assert able
        self._clock.sleep(analyzer.begin_point(1e3, min(current, able.max_amplitude)))
        frequency, impedance = analyzer.collect_point()
        analyzer.off()
        found = f"{show(impedance.real, 'Ω')} real, {show(impedance.imag, 'Ω')} imaginary"
        self._note(name, "impedance", f"{found}, at {show(frequency, 'Hz')}", impedance.real > 0)

    def _test_deadman(self, spec: InstrumentSpec, guide: Callable[[str], None]) -> list[str]:
        if not self._request.deadman:
            self._skip(spec.name, "dead-man", "needs --deadman")
            return []
        with closing(self._rig((replace(spec, options={**spec.options, "deadman": True}),))) as rig:
            try:
                with self._checking(spec.name, "dead-man"):
                    self._starve(rig, spec.name, guide)
            finally:
                doubts = rig.make_safe()
        return doubts

    def _starve(self, rig: Rig, name: str, guide: Callable[[str], None]) -> None:
        """At 0 A, the output must stay on while the dead-man is fed, and go off when it is not."""
        source = rig.sources[name]
        guide(f"The dead-man test of {name} passes no current. It first stays on for {SILENCE:g} s.")
        rig.open()
        source.rest()
        for _ in range(round(SILENCE)):
            self._clock.sleep(1.0)
            rig.keep_alive()
        source.read()
        self._note(name, "dead-man, fed", f"still on after {SILENCE:g} s", True)
        guide(f"Pull the LAN, USB or GPIB cable of {name}. Its output should go off within {SILENCE:g} s.")
        rig.close()
        self._clock.sleep(SILENCE)
        guide("Plug the cable back in.")
        try:
            source.read()
        except SwitchedOff:
            self._note(name, "dead-man, starved", f"off within {SILENCE:g} s", True)
        else:
            self._note(name, "dead-man, starved", "still on: leave `deadman` off", False)
