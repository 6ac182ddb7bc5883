"""The Hioki IM3590 impedance analyzer in its LCR mode. It reports errors through *ESR? alone."""

import cmath
import math
from collections.abc import Iterator
from typing import Any

from instruments.sim.double import CommonCommands, command, setting
from instruments.sim.scpi import Choice, Number, ScpiError, boolean, integer

# The least time for one measurement, and its noise beside that of MEDium.
_SPEEDS = {"FAST": (0.002, 2.0), "MED": (0.01, 1.0), "SLOW": (0.05, 0.5), "SLOW2": (0.2, 0.25)}
_RELATIVE_NOISE = 2e-4
_VOLTAGE_NOISE = 0.3e-6
_OUTPUT_RESISTANCE = 100.0
_HIGHEST_CELL_VOLTAGE = 5.0
_NO_VALUE = 9.99999e28
_OVER_RANGE, _NO_CONTACT = 4, 8  # status codes
# In the order of the bits of :MEASure:ITEM.
_ITEMS = ("Z", "Y", "PHASE", "CS", "CP", "D", "LS", "LP", "Q", "RS", "G", "RP", "X", "B", "RDC")
_PARAMETER = Choice(*_ITEMS, "OFF")
_MASK = integer(0, 255)


def _averages(text: str) -> int | str:
    return "OFF" if text.upper() == "OFF" else int(integer(1, 256)(text))


def _frequency(text: str) -> float:
    return round(float(f"{Number(1e-3, 2e5)(text):.5g}"), 3)


def _item(name: str, impedance: complex, frequency: float) -> float:
    r, x, omega = impedance.real or 1e-30, impedance.imag or 1e-30, 2 * math.pi * frequency
    y = 1 / complex(r, x)
    values = [abs(impedance), abs(y), math.degrees(cmath.phase(impedance)), -1 / (omega * x), y.imag / omega]
    values += [abs(r / x), x / omega, -1 / (omega * y.imag), abs(x / r), r, y.real, 1 / y.real, x, y.imag]
    return dict(zip(_ITEMS, values, strict=False)).get(name, _NO_VALUE)


class HiokiIm3590(CommonCommands):
    identity = "HIOKI,IM3590,SIMULATED,V1.00"
    line_ending = b"\r\n"

    headers = setting(":HEADer", boolean, False)
    mode = setting(":MODE", Choice("LCR", "ANALyzer", "CONTinuous"), "LCR")
    battery = setting(":BATTery", boolean, False)
    battery_speed = setting(":BATTery:SPEEd", Choice("FAST", "MEDium", "SLOW", "SLOW2"), "MED")
    battery_mains = setting(":BATTery:LFRequency", Choice("50", "60"), "50")
    battery_fine = setting(":BATTery:FINe", boolean, False)
    frequency = setting(":FREQuency", _frequency, 1e3)
    level_mode = setting(":LEVel", Choice("V", "CV", "CC"), "V")
    open_voltage = setting(":LEVel:VOLTage", Number(5e-3, 5), 1.0)
    held_voltage = setting(":LEVel:CVOLTage", Number(5e-3, 5), 1.0)
    held_current = setting(":LEVel:CCURRent", Number(), 0.01)
    range_number = setting(":RANGe", integer(1, 10), 4)
    autorange = setting(":RANGe:AUTO", boolean, True)
    low_impedance = setting(":RANGe:LOWZ", boolean, False)
    speed = setting(":SPEEd", Choice("FAST", "MEDium", "SLOW", "SLOW2"), "MED")
    averages = setting(":AVERaging", _averages, "OFF")
    trigger = setting(":TRIGger", Choice("INTernal", "EXTernal"), "INT")
    trigger_delay = setting(":TRIGger:DELay", Number(0, 9.9999), 0.0)
    valid = setting(":MEASure:VALid", integer(1, 31), 10)
    unasked = setting(":MEASure:OUTPut:AUTO", Choice("OFF"), "OFF")
    data_format = setting(":FORMat:DATA", Choice("ASCii"), "ASC")

    def reset(self) -> None:
        super().reset()
        self._masks = (0, 0, 0)
        self._displayed = ["Z", "OFF", "PHASE", "OFF"]
        self._point: tuple[int, complex, float] | None = None  # status, impedance, frequency

    def show(self, value: Any) -> str:
        if isinstance(value, bool):
            return "ON" if value else "OFF"
        return f"{value:.4E}" if isinstance(value, float) else str(value)

    def label(self, pattern: str) -> str:
        unlabelled = pattern.startswith(("*", ":MEASure?", ":MONItor?"))
        return "" if unlabelled else pattern[:-1].upper() + " "

    @command(":PRESet")
    def _preset(self) -> None:
        self.reset()

    @command(":LEVel:CCURRent", Number())
    def _set_current(self, rms: float) -> None:
        if not 1e-5 <= rms <= (0.1 if self.low_impedance else 0.05):
            raise ScpiError(-222)
        self.held_current = round(rms, 5)

    @command(":RANGe", integer(1, 10))
    def _set_range(self, number: int) -> None:
        self.range_number, self.autorange = number, False

    @command(":MEASure:ITEM", _MASK, _MASK, _MASK)
    def _set_items(self, *masks: int) -> None:
        self._masks = masks[0], masks[1], masks[2]

    @command(":MEASure:ITEM?")
    def _get_items(self) -> str:
        return ",".join(map(str, self._masks))

    @command(":PARameter#", _PARAMETER)
    def _set_displayed(self, number: int, name: str) -> None:
        self._displayed[self._place(number)] = name

    @command(":PARameter#?")
    def _get_displayed(self, number: int) -> str:
        return self._displayed[self._place(number)]

    @staticmethod
    def _place(number: int) -> int:
        if not 1 <= number <= 4:
            raise ScpiError(-114)
        return number - 1

    @command(":BATTery:MONItor?")
    def _cell_voltage(self) -> str:
        if not self.battery:
            raise ScpiError(-221)
        self.sync()
        return self.show(self.world.polarity * self.world.cell.voltage + 1e-4 * self.noise.draw())

    @command(":MONItor?")
    def _monitor(self) -> str:
        impedance = abs(self.sensed_impedance(self.frequency) or 1e9)
        current = self._current(impedance)
        return f"{self.show(current * impedance)},{self.show(current)}"

    def _current(self, impedance: float) -> float:
        if self.level_mode == "CC":
            return self.held_current
        if self.level_mode == "CV":
            return min(self.held_voltage / impedance, 0.1 if self.low_impedance else 0.05)
        return self.open_voltage / (_OUTPUT_RESISTANCE + impedance)

    @property
    def _count(self) -> int:
        return 1 if self.averages == "OFF" else self.averages

    @command("*TRG")
    def _trigger(self) -> None:
        if self.trigger != "EXT" or self.mode != "LCR":
            raise ScpiError(-221)
        self.await_operation()
        self._begin()

    def _begin(self) -> None:
        seconds = self.trigger_delay + self._count * max(1 / self.frequency, _SPEEDS[self.speed][0])
        self.begin_operation(seconds, self._finish)

    def admit(self, pattern: str) -> None:
        if pattern == ":FREQuency":  # a new frequency abandons the point under way
            self.end_operation()

    def _finish(self) -> None:
        if self._point and "frozen_reading" in self.faults:
            return
        impedance = self.sensed_impedance(self.frequency)
        if impedance is None:
            self._point = _NO_CONTACT, 0j, self.frequency
        # Outside the battery function, the cell's own voltage saturates the input.
        elif abs(self.world.cell.voltage) > (_HIGHEST_CELL_VOLTAGE if self.battery else 0.1) or (
            not self.autorange and abs(impedance) > 10.0 ** (self.range_number - 1)
        ):
            self._point = _OVER_RANGE, 0j, self.frequency
        else:
            size = abs(impedance) or 1e-9
            sigma = math.hypot(_RELATIVE_NOISE * size, _VOLTAGE_NOISE / self._current(size))
            sigma *= _SPEEDS[self.speed][1] / math.sqrt(self._count)
            self._point = 0, impedance + sigma * complex(self.noise.draw(), self.noise.draw()), self.frequency

    @command(":MEASure?")
    def _measurement(self) -> str:
        self.await_operation()
        if self.trigger == "INT" and self.mode == "LCR":
            self._finish()
        if not self._point:
            raise ScpiError(-230)
        return ",".join(self._fields(*self._point))

    def _fields(self, status: int, impedance: complex, frequency: float) -> Iterator[str]:
        if self.valid & 16:
            yield str(status)
        if self.valid & 2:
            bits = self._masks[0] | self._masks[1] << 8
            names = [name for bit, name in enumerate(_ITEMS) if bits >> bit & 1]
            for name in names or [name for name in self._displayed if name != "OFF"]:
                value = _NO_VALUE if status else _item(name, impedance, frequency)
                text = f"{value:.3f}" if name == "PHASE" and not status else f"{value:.5E}"
                yield f"{name} {text}" if self.headers else text
        if self.valid & 1:
            yield "0"
