"""What every double shares: its command table, message handling, error queue, timing and faults."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from instruments.sim import faults
from instruments.sim.noise import Meter, Noise, Scale
from instruments.sim.regulation import Regulator
from instruments.sim.scpi import Argument, Command, ScpiError, split_message
from instruments.sim.settings import Flaws
from instruments.sim.world import ANY_VOLTAGE, Port, World
from instruments.transport import InstrumentSpec

Handler = TypeVar("Handler", bound=Callable[..., str | bytes | None])

_SETTING_SECONDS = 2e-4
_LONGEST_MESSAGE = 4_000_000
_LONGEST_CACHED = 400


def command(
    pattern: str, *required: Argument, optional: tuple[Argument, ...] = (), more: Argument | None = None
) -> Callable[[Handler], Handler]:
    """Make a method the handler of a header. A query's handler returns its reply."""

    def mark(handler: Handler) -> Handler:
        vars(handler).setdefault("commands", []).append(Command(pattern, handler, required, optional, more))
        return handler

    return mark


@dataclass(frozen=True)
class _Setting:
    pattern: str
    kind: Argument
    default: Any

    def initial(self) -> Any:
        return defaultdict(lambda: self.default) if "<f>" in self.pattern else self.default

    def as_commands(self, name: str) -> Iterator[Command]:
        def put(double: "Double", *arguments: Any) -> None:
            if len(arguments) == 1:
                setattr(double, name, arguments[0])
            else:
                getattr(double, name)[arguments[0]] = arguments[1]

        def get(double: "Double", *function: str) -> str:
            return double.show(getattr(double, name)[function[0]] if function else getattr(double, name))

        yield Command(self.pattern, put, (self.kind,))
        yield Command(self.pattern + "?", get)


def setting(pattern: str, kind: Argument, default: Any) -> Any:
    """An attribute with a command that sets it, a query, and a value after a reset.

    With `<f>` in the pattern it is a dictionary by function. A `command` of the same header comes first.
    """
    return _Setting(pattern, kind, default)


class _Call(NamedTuple):
    handler: Callable[..., str | bytes | None]
    arguments: tuple[Any, ...]
    pattern: str
    changes: bool  # it is no query


class _Busy(Exception):
    """This command, and all behind it, must wait for the operation under way."""


def _refuse(_: "Double", code: int) -> None:
    raise ScpiError(code)


class Double:
    """Subclasses declare `command`s and `setting`s, and say in `terminals` what they do to the cell."""

    identity: ClassVar[str]
    line_ending: ClassVar[bytes] = b"\n"
    error_queue_length: ClassVar[int] = 30
    headers = False
    _commands: ClassVar[list[Command]]
    _settings: ClassVar[dict[str, _Setting]]

    def __init_subclass__(cls) -> None:
        members = [item for base in cls.__mro__ for item in vars(base).items()]
        cls._settings = {name: member for name, member in reversed(members) if isinstance(member, _Setting)}
        cls._commands = [each for _, member in members for each in getattr(member, "commands", ())]
        cls._commands += [each for name, member in cls._settings.items() for each in member.as_commands(name)]

    def __init__(self, spec: InstrumentSpec, flaws: Flaws, world: World, seed: int) -> None:
        self.spec, self.flaws, self.world = spec, flaws, world
        self.noise = Noise(seed, spec.name)
        self.time = world.time  # up to when it is busy with the commands so far
        self.port = Port(self._trip)
        world.ports.append(self.port)
        self.meters: list[Meter] = []
        self.errors: deque[ScpiError] = deque()
        self.event_status = 128  # power on
        self.faults: dict[str, float] = {}  # those that last, with their ends
        self.pending_faults: dict[str, float] = {}  # those that wait for a reply or a recording
        self.operating = False
        self.client: object | None = None
        self.outbox: deque[tuple[float, bytes]] = deque()  # pieces of replies, and when each arrives
        self._partial = b""
        self._held: deque[tuple[tuple[_Call, ...], list[str | bytes]]] = deque()
        self._parsed: dict[bytes, tuple[_Call, ...]] = {}

    # What a model fills in

    def reset(self) -> None:
        """Take the settings of power-on and *RST."""
        self.end_operation()
        for name, member in self._settings.items():
            setattr(self, name, member.initial())

    def terminals(self) -> tuple[tuple[Regulator, ...], tuple[float, float]]:
        """What it now does to the cell, and the voltages outside which `protect` is called."""
        return (), ANY_VOLTAGE

    def protect(self) -> None:
        self.switch_off()

    def switch_off(self) -> None:
        """What the output key does. A meter has none."""

    def admit(self, pattern: str) -> None:
        """Raise if this command may not change anything just now."""

    def label(self, pattern: str) -> str:
        """What comes before a query's reply while `headers` is on."""
        return ""

    def show(self, value: Any) -> str:
        if isinstance(value, bool):
            return "1" if value else "0"
        return f"{value:.6E}" if isinstance(value, float) else str(value)

    # What a model can use

    def meter_pair(self, voltage: Scale, current: Scale) -> tuple[Meter, Meter]:
        flaws = self.flaws
        voltmeter = Meter(voltage, self.noise, flaws.voltage_gain_error, flaws.voltage_offset)
        ammeter = Meter(current, self.noise, flaws.current_gain_error, flaws.current_offset)
        self.meters += voltmeter, ammeter
        return voltmeter, ammeter

    def sync(self, seconds: float = 0.0) -> None:
        """Spend a short time, such as a reading's, and bring the cell up to that moment."""
        self.time += seconds
        self.world.advance(self.time)

    def after(self, seconds: float, key: Hashable, action: Callable[[], None]) -> None:
        """Act later, with nobody talking. `cancel` takes the same key."""

        def act() -> None:
            action()
            self.apply()

        self.world.schedule((self, key), self.world.time + seconds, act)

    def cancel(self, key: Hashable) -> None:
        self.world.cancel((self, key))

    def begin_operation(self, seconds: float, finish: Callable[[], None]) -> None:
        """Start something long, beside which commands go on until one calls `await_operation`."""

        def end() -> None:
            self.end_operation()
            finish()

        self.operating = True
        self.after(seconds, "operation", end)

    def end_operation(self) -> None:
        self.operating = False
        self.cancel("operation")
        if self._held:
            self.after(0.0, "resume", self._resume)

    def await_operation(self) -> None:
        self.sync()
        if self.operating:
            raise _Busy

    def sensed_impedance(self, frequency: float) -> complex | None:
        """What an analyzer finds at its terminals, leads and gain error included. None if they are open."""
        if not self.world.polarity or "open_sense" in self.faults:
            return None
        leads = complex(self.flaws.lead_resistance, 2 * math.pi * frequency * self.flaws.lead_inductance)
        cell = complex(self.world.cell.impedance(np.array([frequency]))[0])
        return (cell + leads) * (1 + self.flaws.gain_error)

    def apply(self) -> None:
        """Let the cell feel the present settings."""
        regulators, window = ((), ANY_VOLTAGE) if "power_cycle" in self.faults else self.terminals()
        if (regulators, window) != (self.port.regulators, self.port.window):
            self.port.regulators, self.port.window = regulators, window
            self.world.rewire()

    def _trip(self) -> None:
        self.protect()
        self.apply()

    def record_error(self, error: ScpiError) -> None:
        self.event_status |= 32 if error.is_command_error else 16 if -300 < error.code < 0 else 8
        if len(self.errors) < self.error_queue_length:
            self.errors.append(error)
        else:
            self.errors[-1] = ScpiError(-350)

    # The wire

    def accept(self, client: object) -> bool:
        """Take a connection, if it is there and has no other."""
        if self.client is not None or "power_cycle" in self.faults or "dropped_link" in self.faults:
            return False
        self.client = client
        return True

    def hang_up(self) -> None:
        self.client, self._partial = None, b""
        self.outbox.clear()
        self._held.clear()

    def receive(self, data: bytes, now: float) -> None:
        """Carry out each whole message. Replies go to `outbox`."""
        if now > self.time:
            self.time = now
        if data in self._parsed and not self._partial:
            self._dispatch(self._parsed[data])
            return
        *lines, self._partial = (self._partial + data).split(b"\n")
        for line in lines:
            self._dispatch(self._parsed.get(line + b"\n") or self._parse(line))
        if len(self._partial) > _LONGEST_MESSAGE:
            self._partial = b""
            self.record_error(ScpiError(-363))

    def split(self, message: str) -> Iterator[tuple[str, list[str]]]:
        return split_message(message)

    def _parse(self, line: bytes) -> tuple[_Call, ...]:
        calls = []
        try:
            for header, texts in self.split(line.decode("latin-1")):
                calls.append(self._look_up(header, texts))
        except ScpiError as error:
            calls.append(_Call(_refuse, (error.code,), "", False))
        if len(line) < _LONGEST_CACHED:
            if len(self._parsed) > 1000:
                self._parsed.clear()
            self._parsed[line + b"\n"] = tuple(calls)
        return tuple(calls)

    def _look_up(self, header: str, texts: list[str]) -> _Call:
        for known in self._commands:
            if (variables := known.match(header)) is not None:
                try:
                    arguments = (*variables, *known.parse(texts))
                except ScpiError as error:
                    return _Call(_refuse, (error.code,), "", False)
                return _Call(known.handler, arguments, known.pattern, not header.endswith("?"))
        raise ScpiError(-113)

    def _dispatch(self, calls: tuple[_Call, ...]) -> None:
        if self._held:
            self._held.append((calls, []))
        else:
            self._run(calls, [])

    def _resume(self) -> None:
        self.time = max(self.time, self.world.time)
        held, self._held = self._held, deque()
        while held and not self._held and self.client is not None:
            self._run(*held.popleft())
        if self._held:
            self._held.extend(held)

    def _run(self, calls: tuple[_Call, ...], replies: list[str | bytes]) -> None:
        for position, (handler, arguments, pattern, changes) in enumerate(calls):
            try:
                if changes:
                    self.sync(_SETTING_SECONDS)
                    if "power_cycle" in self.faults:
                        return
                    self.admit(pattern)
                    handler(self, *arguments)
                    self.apply()
                elif (reply := handler(self, *arguments)) is not None:
                    replies.append(f"{self.label(pattern)}{reply!s}" if self.headers else reply)
            except _Busy:
                if self.client is not None:
                    self._held.append((calls[position:], replies))
                return
            except ScpiError as error:
                self.record_error(error)
                if error.is_command_error:
                    break
        if replies and self.client is not None:
            self._send(replies)

    def _send(self, replies: list[Any]) -> None:
        try:
            reply = ";".join(replies).encode() + self.line_ending
        except TypeError:  # a binary block is among them
            reply = b";".join(r if isinstance(r, bytes) else r.encode() for r in replies) + self.line_ending
        if self.pending_faults or self.faults:
            for kind in faults.REPLY_FAULTS:
                if kind in self.pending_faults or kind in self.faults:
                    seconds = self.pending_faults.pop(kind, 0.0)
                    self.outbox.extend(faults.spoil(reply, self.time, kind, seconds, self.noise.generator()))
                    return
        self.outbox.append((self.time, reply))


class CommonCommands(Double):
    """The IEEE 488.2 commands."""

    @command("*IDN?")
    def _identify(self) -> str:
        return self.identity

    @command("*RST")
    def _reset(self) -> None:
        self.reset()

    @command("*CLS")
    def clear_status(self) -> None:
        self.errors.clear()
        self.event_status = 0

    @command("*ESR?")
    def _event_status(self) -> str:
        status, self.event_status = self.event_status, 0
        return str(status)

    @command("*STB?")
    def _status_byte(self) -> str:
        return "4" if self.errors else "0"

    @command("*WAI")
    def _wait(self) -> None:
        self.await_operation()

    @command("*OPC?")
    def _complete(self) -> str:
        self.await_operation()
        return "1"
