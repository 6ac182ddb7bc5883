"""What every driver shares: identity, settings that are read back, and recovery."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from instruments.drivers.setting import Setting
from instruments.errors import BadReading, SettingRefused, Unreachable, WrongInstrument
from instruments.link import LINK_FAULTS, TIMEOUT, Link, Malformed, Marker
from instruments.roles import CellLimits

T = TypeVar("T")

ABSENCE = 40.0  # seconds for which an instrument that has answered before is waited for
FIRST_CONTACT = 3.0  # and one that never has
PAUSES = (0.0, 0.1, 0.2, 0.5, 1.0, *[2.0] * 20)  # before each try
OVERFLOW = 9e37  # SCPI's infinity is 9.9e37, and its not-a-number 9.91e37
IDENTITY = Marker("*IDN?", r"[^,]*[A-Za-z]{3}[^,]*,[^,]*,[^,]*,[^,]*")


class ReadBack(NamedTuple):
    setting: Setting
    reply: str
    agrees: bool


class Driver(ABC):
    """A subclass also inherits its roles, and wraps the work of each role's method in `attempt`."""

    ending = "\n"
    identity_pattern: str  # matched at the start of the first marker's reply, in any case
    markers: tuple[Marker, Marker]  # whose replies cannot be taken for each other; IDENTITY comes first

    def __init__(self, link: Link, options: Mapping[str, Any], limits: CellLimits | None) -> None:
        self.link = link
        self.options = options
        self.limits = limits
        self.identity = ""
        self.read_backs: dict[str, ReadBack] = {}  # the latest, by query
        self._stranger = ""
        self._is_set_up = False

    @abstractmethod
    def settings(self) -> list[Setting]:
        """What the driver relies on between operations. Finding one changed means a power cycle."""

    @abstractmethod
    def safe_settings(self) -> list[Setting]:
        """The settings, in order, that take the instrument from any state to a harmless one."""

    def halt(self) -> None:  # noqa: B027
        """Stop whatever would hold up or undo `safe_settings`."""

    def reset(self) -> None:  # noqa: B027
        """Undo what earlier users left, where that can be done with a cell attached."""

    def keep_alive(self) -> None:  # noqa: B027
        """Called at least every 2 s during a run."""

    def clear_errors(self) -> None:
        self.link.send("*CLS")

    def read_error(self) -> str:
        """What the instrument has rejected since `clear_errors`, or nothing."""
        reply = self.link.ask(":SYST:ERR?", r'[+-]?0,"No error[^"]*"|[+-]?[1-9]\d*,"(?!No error)[ -~]*"')
        return reply if int(reply.partition(",")[0]) else ""

    def open(self) -> None:
        self.attempt(self.set_up)

    def set_up(self) -> None:
        self._is_set_up = False
        self.switch_off()
        self.reset()
        self.configure(self.settings())
        self._is_set_up = True

    def switch_off(self) -> None:
        self.halt()
        self.apply(self.safe_settings())

    def make_safe(self, timeout: float) -> None:
        """One quick try, with no set-up and no recovery. Raises unless it could be read back."""
        self.link.timeout = timeout
        try:
            if not self.link.in_step:
                self._connect_or_switch_off_blind()
            self.switch_off()
        except LINK_FAULTS as fault:
            self.link.close()
            raise self._unreachable(fault) from fault
        finally:
            self.link.timeout = TIMEOUT

    def _connect_or_switch_off_blind(self) -> None:
        try:
            self._connect()
        except LINK_FAULTS:
            if not self._stranger:  # it may still hear us, but another's instrument is left alone
                with suppress(OSError):
                    self.halt()
                    for setting in self.safe_settings():
                        self.link.send(setting.command)
            raise

    def attempt(self, operation: Callable[[], T]) -> T:
        """Carry out something that is safe to repeat, recovering the link as often as that takes."""
        if not self.link.in_step:
            return self.recover(operation, None)
        try:
            return operation()
        except LINK_FAULTS as fault:
            return self.recover(operation, fault)

    def recover(self, operation: Callable[[], T], cause: Exception | None) -> T:
        clock, fault = self.link.clock, cause
        start = clock.now()
        for tries, pause in enumerate(PAUSES):
            waited = clock.now() - start
            if waited > ABSENCE or (not self.identity and (waited > FIRST_CONTACT or tries > 3)):
                break
            self.link.pause(pause)
            try:
                self._connect()
                if operation != self.set_up:
                    self.check_state()
                result = operation()
            except LINK_FAULTS as latest:
                cause, fault = cause or latest, latest
                continue
            if cause:
                self.link.tell(f"link restored in {clock.now() - start:.1f} s, after: {cause}")
            return result
        self.link.close()
        self.gave_up()
        raise self._unreachable(fault) from fault

    def gave_up(self) -> None:  # noqa: B027
        """The caller is about to hear that the instrument is unreachable."""

    def _unreachable(self, fault: Exception | None) -> Unreachable:
        return Unreachable(
            f"No usable reply from {self.link}: {fault}. Check that it is switched on, its cable, "
            "the address and port in the bench file, and that no other program is connected to it."
        )

    def _connect(self) -> None:
        self.link.reopen()
        self.link.prove_in_step(self.markers, self.check_identity)

    def check_identity(self, reply: str) -> None:
        known = reply == self.identity or not self.identity
        if known and re.match(self.identity_pattern, reply, re.IGNORECASE):
            self.identity, self._stranger = reply, ""
        elif reply != self._stranger:
            self._stranger = reply  # it may be garbled, so it has to be said twice
            raise Malformed(f"it calls itself {reply!r}")
        else:
            self.link.close()
            raise WrongInstrument(
                f"{self.link} calls itself {reply!r}"
                + (f", but was {self.identity!r}" if self.identity else "")
                + ". Check the model and the address in the bench file."
            )

    def check_state(self) -> None:
        """Restore the settings if they were lost."""
        if not (self._is_set_up and all(self.read_back(setting).agrees for setting in self.settings())):
            self.set_up()
            self.link.tell("its settings were lost, as after a power cycle, and have been restored")

    def configure(self, settings: Iterable[Setting]) -> None:
        """Send settings, and raise unless the instrument accepts each one and holds it unchanged."""
        settings = list(settings)
        self.clear_errors()
        for setting in settings:
            self.link.send(setting.command)
        if error := self.read_error():
            sent = "; ".join(setting.command for setting in settings)
            raise SettingRefused(f"{self.link} reports {error} after: {sent}")
        self.verify(settings)

    def apply(self, settings: list[Setting]) -> None:
        """Like `configure`, without the error queue."""
        for setting in settings:
            self.link.send(setting.command)
        self.verify(settings)

    def verify(self, settings: Iterable[Setting]) -> None:
        for setting in settings:
            found = self.read_back(setting)
            if not found.agrees:
                raise SettingRefused(
                    f"{self.link} was sent {setting.command} but answers {setting.query} with "
                    f"{found.reply!r}. Check that this model and its firmware allow the value."
                )

    def read_back(self, setting: Setting) -> ReadBack:
        reply = self.link.ask(setting.query)
        agrees = setting.agrees_with(reply)
        if not agrees and self.link.ask(setting.query) != reply:
            raise Malformed(f"{setting.query} was answered with {reply!r}, and then otherwise")
        found = self.read_backs[setting.query] = ReadBack(setting, reply, agrees)
        return found

    def try_setting(self, setting: Setting) -> None:
        """Send one setting and note in `read_backs` how that went, whatever the others do."""
        try:
            if not self.link.in_step:
                self._connect()
            self.apply([setting])
        except LINK_FAULTS as fault:
            self.read_backs[setting.query] = ReadBack(setting, str(fault), False)
        except SettingRefused:
            pass

    def twice(self, fetch: Callable[[], T]) -> T:
        """For what is stored in the instrument: garbled digits are still digits, but not twice the same."""
        first = fetch()
        if fetch() != first:
            raise Malformed("a stored result was sent twice, and differed")
        return first

    def reject(self, *values: float) -> Exception:
        """What to raise for a well-formed reading that lies outside the range in use."""
        if all(abs(value) < OVERFLOW for value in values):
            return Malformed(f"a reading of {', '.join(map(str, values))} is beyond the range in use")
        return BadReading(
            f"{self.link} reads overflow or not-a-number. Check its leads and what they are connected to."
        )

    def require(self, what: str, value: float, low: float, high: float, unit: str) -> None:
        if not low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high):
            raise SettingRefused(
                f"{self.link}: {what} of {value:g} {unit} is outside {low:g} to {high:g} {unit}."
            )
