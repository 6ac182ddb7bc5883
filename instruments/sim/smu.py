"""What Keithley's and Keysight's source meters have in common: ranges, limits, readings and lists."""

import math
from typing import Any, ClassVar

import numpy as np

from instruments.sim.double import CommonCommands, command, setting
from instruments.sim.ladder import Floats
from instruments.sim.noise import Scale
from instruments.sim.playback import Playback, Program, Samples
from instruments.sim.regulation import Regulator
from instruments.sim.scpi import Choice, Number, ScpiError, boolean

FUNCTION = Choice("CURRent", "VOLTage")
OTHER = {"CURR": "VOLT", "VOLT": "CURR"}
_SOURCE_RESOLUTION = 1e-5  # of the range
_SPARE_SECONDS = 1e-6  # so that rounding, months into a run, cannot cut off the last sample


class SourceMeter(CommonCommands):
    """Settings by function are dictionaries with the keys CURR and VOLT."""

    scales: ClassVar[dict[str, Scale]]
    largest: ClassVar[dict[str, float]]
    default_limits: ClassVar[dict[str, float]]

    output = setting(":OUTPut[1][:STATe]", boolean, False)
    level = setting(":SOURce[1]:<f>[:LEVel][:IMMediate][:AMPLitude]", Number(), 0.0)
    source_autorange = setting(":SOURce[1]:<f>:RANGe:AUTO", boolean, True)
    sense_autorange = setting(":SENSe[1]:<f>[:DC]:RANGe:AUTO", boolean, True)
    function: str
    _playback: Playback | None = None

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._voltmeter, self._ammeter = self.meter_pair(self.scales["VOLT"], self.scales["CURR"])

    def reset(self) -> None:
        super().reset()
        self.limit = dict(self.default_limits)  # by the quantity that it limits
        self._source_range = {"CURR": 1e-4, "VOLT": 2.0}
        self._sense_range = {"CURR": 1e-4, "VOLT": self.scales["VOLT"].holding(self.limit["VOLT"])}
        self.current_list: list[float] = []

    # What the two makes do differently

    def four_wire(self) -> bool:
        return False

    def connected(self) -> bool:
        """Whether the cell hangs on the output: right terminals, relay closed."""
        return True

    def ceiling(self) -> float:
        """The most that the output can reach, whatever the sense leads say."""
        return self.largest["VOLT"]

    def store(self, samples: Samples) -> None:
        """Keep a list's readings."""

    def finish_list(self, limited: bool) -> None:
        """A list has ended, by itself or at the voltage limit."""

    # Levels and ranges

    def source_range(self, function: str) -> float:
        if self.source_autorange[function]:
            return self.scales[function].holding(self.level[function])
        return self._source_range[function]

    def sense_range(self, function: str) -> float | None:
        """None while it ranges by itself."""
        if function == self.function:
            return None if self.operating and self.source_autorange[function] else self.source_range(function)
        return None if self.sense_autorange[function] else self._sense_range[function]

    def reach(self, function: str, span: float) -> float:
        """The largest level on a range."""
        return min(1.05 * span, self.largest[function]) * (1 + 1e-9)

    def require_level(self, function: str, magnitude: float) -> None:
        span = math.inf if self.source_autorange[function] else self._source_range[function]
        if magnitude > self.reach(function, span):
            raise ScpiError(-222)

    def _range_for(self, function: str, value: float) -> float:
        if abs(value) > self.reach(function, math.inf):
            raise ScpiError(-222)
        return next(span for span in self.scales[function].ranges if abs(value) <= self.reach(function, span))

    @command(":SOURce[1]:<f>[:LEVel][:IMMediate][:AMPLitude]", Number())
    def _set_level(self, function: str, level: float) -> None:
        self.require_level(function, abs(level))
        self.level[function] = level

    @command(":SOURce[1]:<f>:RANGe", Number())
    def _set_source_range(self, function: str, value: float) -> None:
        span = self._range_for(function, value)
        if abs(self.level[function]) > self.reach(function, span):
            raise ScpiError(-221)
        self._source_range[function], self.source_autorange[function] = span, False

    @command(":SOURce[1]:<f>:RANGe:AUTO", boolean)
    def _set_source_autorange(self, function: str, automatic: bool) -> None:
        self._source_range[function], self.source_autorange[function] = self.source_range(function), automatic

    @command(":SOURce[1]:<f>:RANGe?")
    def _get_source_range(self, function: str) -> str:
        return self.show(self.source_range(function))

    @command(":SENSe[1]:<f>[:DC]:RANGe[:UPPer]", Number())
    def set_sense_range(self, function: str, value: float) -> None:
        self._sense_range[function], self.sense_autorange[function] = self._range_for(function, value), False

    @command(":SENSe[1]:<f>[:DC]:RANGe[:UPPer]?")
    def _get_sense_range(self, function: str) -> str:
        return self.show(self._sense_range[function])

    @command(":SOURce[1]:LIST:CURRent:POINts?")
    def _list_length(self) -> str:
        return str(len(self.current_list))

    def set_list(self, before: list[float], levels: tuple[float, ...], longest: int) -> None:
        if len(before) + len(levels) > longest:
            raise ScpiError(-223)
        if max(map(abs, levels)) > self.largest["CURR"]:
            raise ScpiError(-222)
        self.current_list = [*before, *levels]

    # At the terminals

    def switch_off(self) -> None:
        self.end_operation()
        self.output = False

    def _sense_is_open(self) -> bool:
        return "open_sense" in self.faults and self.output and self.four_wire()

    def lead_resistance(self) -> float:
        return 0.0 if self.output and self.four_wire() else self.flaws.lead_resistance

    def voltage_limit(self) -> float:
        # With a sense lead open it sees no voltage, and so never finds its limit.
        return self.ceiling() if self._sense_is_open() else min(self.limit["VOLT"], self.ceiling())

    def as_current_source(self, level: float) -> tuple[Regulator, ...]:
        """Beyond the voltage limit it passes all the current that it has, against its level."""
        limit, most, leads = self.voltage_limit(), self.largest["CURR"], self.lead_resistance()
        return Regulator(limit, -most, level, leads), Regulator(-limit, 0.0, most - level)

    def as_voltage_source(self) -> tuple[Regulator, ...]:
        level, limit = self._resolve(self.level["VOLT"], self.source_range("VOLT")), self.limit["CURR"]
        if self._sense_is_open() and level:
            level = math.copysign(math.inf, level)
        return (
            Regulator(
                max(-self.ceiling(), min(level, self.ceiling())), -limit, limit, self.lead_resistance()
            ),
        )

    def while_on(self) -> tuple[Regulator, ...]:
        if self.function == "VOLT":
            return self.as_voltage_source()
        span = self.source_range("CURR")
        # "0 A" is the range's offset, here at the limit of the 2450's specification.
        offset = span * (9e-4 if span >= 1 else 1.5e-4)
        return self.as_current_source(self._resolve(self.level["CURR"], span) or offset)

    @staticmethod
    def _resolve(level: Any, span: float) -> Any:
        step = span * _SOURCE_RESOLUTION
        return np.round(level / step) * step if isinstance(level, np.ndarray) else round(level / step) * step

    def set_up_meters(self, aperture: float) -> None:
        self._voltmeter.set_up(self.sense_range("VOLT"), aperture)
        self._ammeter.set_up(self.sense_range("CURR"), aperture)
        self._wired, self._leads, self._blind = (
            self.connected(),
            self.lead_resistance(),
            self._sense_is_open(),
        )

    def _unloaded_voltage(self) -> float:
        if not self.output:
            return 0.0
        return (
            self.level["VOLT"]
            if self.function == "VOLT"
            else np.sign(self.level["CURR"]) * self.limit["VOLT"]
        )

    def measure(self) -> tuple[float, float]:
        """The voltage and the current, as its meters read them now."""
        current, polarity = self.port.current, self.world.polarity
        if self._blind:
            voltage = 0.0
        elif self._wired and polarity:
            voltage = polarity * self.world.cell.voltage + self._leads * current
        else:
            voltage = self._unloaded_voltage()
        return self._voltmeter.read(voltage), self._ammeter.read(current)

    def at_limit(self, quantity: str) -> bool:
        self.sync()
        return self.is_limited(quantity)

    def is_limited(self, quantity: str) -> bool:
        """Whether the source is held back by its limit on this quantity."""
        if not self.output or quantity == self.function:
            return False
        if self._playback:
            return self._playback.limited
        if not (self._wired and self.world.polarity):
            return quantity == "VOLT" and self.level["CURR"] != 0
        first = self.port.regulators[0]
        return abs(self.port.current) >= first.high if quantity == "CURR" else self.port.current != first.high

    # Lists

    def play(self, levels: Floats, *, stop_at_limit: bool, **timing: Any) -> None:
        """Start a waveform. `timing` is that of a `Program`. A voltage source plays its own level."""
        if self.world.player or not self.connected():
            raise ScpiError(-221)
        self.require_level("CURR", float(np.abs(levels).max()))
        limit, idle = self.voltage_limit(), self.level["CURR"]
        window = -limit, limit
        if self.function == "VOLT":
            (source,) = self.as_voltage_source()
            idle, window = source.high, (-math.inf, source.voltage)
            levels = np.array([idle])
        else:
            widest = self.scales["CURR"].holding(float(np.abs(levels).max()))
            levels = self._resolve(
                levels, widest if self.source_autorange["CURR"] else self.source_range("CURR")
            )
        program = Program(
            levels,
            idle=idle,
            limits=self._regulators_at,
            window=window,
            stop_at_limit=stop_at_limit,
            **timing,
        )
        self._room = program.sample_count
        self.begin_operation(program.seconds + _SPARE_SECONDS, lambda: self.finish_list(False))
        self._playback = Playback(
            self.world, self.port, program, self.flaws.lead_inductance, self._record, self._cut_off
        )

    def _regulators_at(self, level: float) -> tuple[Regulator, ...]:
        return self.as_voltage_source() if self.function == "VOLT" else self.as_current_source(level)

    def _record(self, samples: Samples) -> None:
        if self.pending_faults.pop("full_buffer", None) is not None:
            self._room = min(self._room, 100_000) // 2
        time, voltage, current, level = (column[: int(min(self._room, len(column)))] for column in samples)
        self._room -= len(time)
        if len(time):
            voltage = np.zeros_like(voltage) if self._blind else voltage + self._leads * current
            self.store(
                Samples(time, self._voltmeter.read_all(voltage), self._ammeter.read_all(current), level)
            )

    def _cut_off(self) -> None:
        self.end_operation()
        self.finish_list(True)
        self.apply()

    def end_operation(self) -> None:
        super().end_operation()
        if self._playback:
            self._playback.stop()
            self._playback = None
