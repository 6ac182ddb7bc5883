"""The Rigol DP832 supply. It cannot sink and has no sense leads. One channel is wired to the cell."""

import math
from dataclasses import dataclass, field
from typing import Any

from instruments.sim.double import CommonCommands, command
from instruments.sim.noise import Scale
from instruments.sim.regulation import Regulator
from instruments.sim.scpi import Choice, Number, ScpiError, boolean, integer
from instruments.sim.world import ANY_VOLTAGE

_NAME = Choice("CH1", "CH2", "CH3")
_TIMER_STEP = integer(0, 2047)
_LEVEL = "[:SOURce#]:<f>[:LEVel][:IMMediate][:AMPLitude]"


@dataclass
class _Channel:
    """Dictionaries are by VOLT and CURR."""

    most: dict[str, float]
    protection: dict[str, float]
    level: dict[str, float] = field(default_factory=lambda: {"VOLT": 0.0, "CURR": 3.0})
    protected: dict[str, bool] = field(default_factory=lambda: {"VOLT": False, "CURR": False})
    tripped: dict[str, bool] = field(default_factory=lambda: {"VOLT": False, "CURR": False})
    on: bool = False
    timer_on: bool = False
    steps: dict[int, tuple[float, float, int]] = field(default_factory=dict)
    groups: int = 1
    cycles: float = math.inf
    end_state: str = "OFF"
    position: int | None = None  # steps that the timer has finished, while it runs

    def step(self, number: int) -> tuple[float, float, int]:
        return self.steps.get(number, (1.0, 1.0, 1))


def _channel_of(volts: float) -> _Channel:
    return _Channel({"VOLT": volts, "CURR": 3.0}, {"VOLT": round(1.1 * volts, 3), "CURR": 3.3})


def _named(text: str) -> int:
    return int(_NAME(text)[2])


class RigolDp832(CommonCommands):
    identity = "RIGOL TECHNOLOGIES,DP832,SIMULATED,00.01.19"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._voltmeter, self._ammeter = self.meter_pair(
            Scale((40.0,), 2.5e-6, 2.5e-6), Scale((4.0,), 2.5e-5, 1.5e-5)
        )

    def reset(self) -> None:
        super().reset()
        self._channels = {1: _channel_of(30.0), 2: _channel_of(30.0), 3: _channel_of(5.0)}
        self._selected = 1
        self._wired = self._channels[self.spec.options.get("channel", 1)]
        for number in self._channels:
            self.cancel(number)

    def show(self, value: Any) -> str:
        return ("ON" if value else "OFF") if isinstance(value, bool) else f"{value:.3f}"

    def _channel(self, number: int = 0) -> _Channel:
        if number > 3:
            raise ScpiError(-114)
        return self._channels[number or self._selected]

    def _addressed(self, kind: Any, first: str, second: str | None) -> tuple[_Channel, Any]:
        """Arguments whose channel, in front, may be left out."""
        return (
            (self._channel(), kind(first)) if second is None else (self._channel(_named(first)), kind(second))
        )

    # At the terminals

    def switch_off(self) -> None:
        self._wired.on = False

    def apply(self) -> None:
        for number, channel in self._channels.items():
            if not (channel.on and channel.timer_on):
                channel.position = None
                self.cancel(number)
            elif channel.position is None:
                self._run_timer(number, 0)
        super().apply()
        wired = self._wired
        if wired.on and wired.protected["CURR"] and self.port.current > wired.protection["CURR"]:
            wired.on, wired.tripped["CURR"] = False, True
            self.apply()

    def terminals(self) -> tuple[tuple[Regulator, ...], tuple[float, float]]:
        wired, leads = self._wired, self.flaws.lead_resistance
        if not wired.on:
            return (), ANY_VOLTAGE
        volts, amperes, trip = wired.level["VOLT"], wired.level["CURR"], wired.protection["VOLT"]
        # It sees the cell through the leads, but only while current flows, which is below its set point.
        highest = trip - (leads * amperes if trip < volts else 0) if wired.protected["VOLT"] else math.inf
        return (Regulator(volts, 0.0, amperes, leads),), (-math.inf, highest)

    def protect(self) -> None:
        self._wired.on, self._wired.tripped["VOLT"] = False, True

    def _measure(self, number: int) -> tuple[float, float]:
        channel = self._channel(number)
        self.sync(0.02)
        if channel is not self._wired or not self.world.polarity:
            voltage, current = channel.level["VOLT"] * channel.on, 0.0
        else:
            current = self.port.current
            voltage = self.world.polarity * self.world.cell.voltage + current * self.flaws.lead_resistance
        return self._voltmeter.read(voltage), abs(self._ammeter.read(current)) * channel.on

    @command(":MEASure:ALL[:DC]?", optional=(_named,))
    def _measure_all(self, number: int = 0) -> str:
        voltage, current = self._measure(number)
        return f"{voltage:.4f},{current:.4f},{voltage * current:.3f}"

    @command(":MEASure:<f>[:DC]?", optional=(_named,))
    def _measure_one(self, quantity: str, number: int = 0) -> str:
        return f"{self._measure(number)[quantity == 'CURR']:.4f}"

    @command(":MEASure:POWEr[:DC]?", optional=(_named,))
    def _measure_power(self, number: int = 0) -> str:
        return self.show(math.prod(self._measure(number)))

    @command(":OUTPut:MODE?", optional=(_named,))
    @command(":OUTPut:CVCC?", optional=(_named,))
    def _mode(self, number: int = 0) -> str:
        channel = self._channel(number)
        self.sync()
        if channel is not self._wired or not self.world.polarity or not channel.on:
            return "CV"
        return "CC" if self.port.current >= channel.level["CURR"] else "CV" if self.port.current else "UR"

    # Settings

    @command("*OPT?")
    def _options(self) -> str:
        return "DP8-ACCURACY,0,0,DP8-LAN,0,0"

    @command(":SYSTem:ERRor?")
    def _next_error(self) -> str:
        return f'{(error := self.errors.popleft()).code},"{error.text}"' if self.errors else '0,"No error"'

    @command(":INSTrument:NSELect", integer(1, 3))
    def _select(self, number: int) -> None:
        self._selected = number

    @command(":INSTrument:NSELect?")
    def _get_selected(self) -> str:
        return str(self._selected)

    @command(_LEVEL, Number())
    def _set_level(self, number: int, quantity: str, value: float) -> None:
        channel = self._channel(number)
        channel.level[quantity] = round(Number(0, channel.most[quantity])(repr(value)), 3)

    @command(_LEVEL + "?")
    def _get_level(self, number: int, quantity: str) -> str:
        return self.show(self._channel(number).level[quantity])

    @command(":OUTPut[:STATe]", str, optional=(str,))
    def _set_output(self, first: str, second: str | None = None) -> None:
        channel, on = self._addressed(boolean, first, second)
        channel.on = on

    @command(":OUTPut[:STATe]?", optional=(_named,))
    def _get_output(self, number: int = 0) -> str:
        self.sync()
        return "ON" if self._channel(number).on else "OFF"

    # Protection

    @command("[:SOURce]:<f>:PROTection[:LEVel]", str)
    @command(":OUTPut:<p>:VALue", str, optional=(str,))
    def _set_protection(self, quantity: str, first: str, second: str | None = None) -> None:
        channel, text = self._addressed(str, first, second)
        channel.protection[quantity] = round(Number(1e-3, 1.1 * channel.most[quantity])(text), 3)

    @command("[:SOURce]:<f>:PROTection[:LEVel]?")
    @command(":OUTPut:<p>:VALue?", optional=(_named,))
    def _get_protection(self, quantity: str, number: int = 0) -> str:
        return self.show(self._channel(number).protection[quantity])

    @command("[:SOURce]:<f>:PROTection:STATe", str)
    @command(":OUTPut:<p>[:STATe]", str, optional=(str,))
    def _set_protected(self, quantity: str, first: str, second: str | None = None) -> None:
        channel, on = self._addressed(boolean, first, second)
        channel.protected[quantity] = on

    @command("[:SOURce]:<f>:PROTection:STATe?")
    @command(":OUTPut:<p>[:STATe]?", optional=(_named,))
    def _get_protected(self, quantity: str, number: int = 0) -> str:
        return self.show(self._channel(number).protected[quantity])

    @command(":OUTPut:<p>:QUES?", optional=(_named,))
    def _get_tripped(self, quantity: str, number: int = 0) -> str:
        self.sync()
        return "YES" if self._channel(number).tripped[quantity] else "NO"

    @command(":OUTPut:<p>:CLEAR", optional=(_named,))
    def _clear_trip(self, quantity: str, number: int = 0) -> None:
        self._channel(number).tripped[quantity] = False

    # The timer

    def admit(self, pattern: str) -> None:
        if pattern.startswith(":TIMEr:") and self._channel().timer_on:
            raise ScpiError(-221)

    def _run_timer(self, number: int, position: int) -> None:
        channel = self._channels[number]
        if position >= channel.groups * channel.cycles:
            channel.timer_on, channel.on = False, channel.end_state == "LAST"
            return
        channel.position = position
        channel.level["VOLT"], channel.level["CURR"], seconds = channel.step(position % channel.groups)
        self.after(seconds, number, lambda: self._run_timer(number, position + 1))

    @command(":TIMEr[:STATe]", boolean)
    def _set_timer(self, on: bool) -> None:
        self._channel().timer_on = on

    @command(":TIMEr[:STATe]?")
    def _get_timer(self) -> str:
        return self.show(self._channel().timer_on)

    @command(":TIMEr:PARAmeter", _TIMER_STEP, Number(0, 30), Number(0, 3), integer(1, 99_999))
    def _set_step(self, number: int, volts: float, amperes: float, seconds: int) -> None:
        if volts > self._channel().most["VOLT"]:
            raise ScpiError(-222)
        self._channel().steps[number] = round(volts, 3), round(amperes, 3), seconds

    @command(":TIMEr:PARAmeter?", _TIMER_STEP, optional=(integer(1, 2048),))
    def _get_steps(self, first: int, count: int = 1) -> str:
        steps = "".join(
            "{},{:.3f},{:.4f},{};".format(n, *self._channel().step(n)) for n in range(first, first + count)
        )
        return f"#9{len(steps):09d}{steps}"

    @command(":TIMEr:GROUPs", integer(1, 2048))
    def _set_groups(self, count: int) -> None:
        self._channel().groups = count

    @command(":TIMEr:GROUPs?")
    def _get_groups(self) -> str:
        return str(self._channel().groups)

    @command(":TIMEr:CYCLEs", Choice("N", "I"), optional=(integer(1, 99_999),))
    def _set_cycles(self, kind: str, count: int = 1) -> None:
        self._channel().cycles = count if kind == "N" else math.inf

    @command(":TIMEr:CYCLEs?")
    def _get_cycles(self) -> str:
        return "I" if math.isinf(self._channel().cycles) else f"N,{self._channel().cycles}"

    @command(":TIMEr:ENDState", Choice("OFF", "LAST"))
    def _set_end_state(self, state: str) -> None:
        self._channel().end_state = state

    @command(":TIMEr:ENDState?")
    def _get_end_state(self) -> str:
        return self._channel().end_state
