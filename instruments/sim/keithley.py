"""The Keithley 2450 and 2460 source meters."""

import math
from typing import Any, ClassVar

import numpy as np

from instruments.sim.double import command, setting
from instruments.sim.keithley_platform import ELEMENT, LINE_FREQUENCY, Row
from instruments.sim.keithley_trigger import TriggerModel
from instruments.sim.noise import Scale
from instruments.sim.playback import Samples
from instruments.sim.regulation import Regulator
from instruments.sim.scpi import Choice, Number, ScpiError, boolean, integer, quoted
from instruments.sim.smu import FUNCTION, OTHER, SourceMeter
from instruments.sim.world import ANY_VOLTAGE

_OFF_STATE = Choice("NORMal", "HIMPedance", "ZERO", "GUARd")
_SENSE_FUNCTION = Choice("CURRent", "VOLTage", "CURRent:DC", "VOLTage:DC")
_PROTECTION = Choice("NONE", *(f"PROT{volts}" for volts in (2, 5, 10, *range(20, 200, 20))))
_UNITS = {"CURR": "Amp DC", "VOLT": "Volt DC"}
_LOCKED_BY_A_MODEL = (":SOURce", ":SENSe", "[:SENSe", ":ROUTe", ":TRIGger", ":TRACe:DEL")
# At 0.01 NPLC these give about 3000 readings, or 1700 source-measure points, a second.
_CONVERSION_OVERHEAD = 130e-6
_SOURCE_OVERHEAD = 250e-6
_AUTOMATIC_DELAY = 1e-3
_SETTLING = 50e-6
_PER_COMMAND = 100  # values of a list


class _Keithley(SourceMeter, TriggerModel):
    function = setting(":SOURce[1]:FUNCtion[:MODE]", FUNCTION, "VOLT")
    readback = setting(":SOURce[1]:<f>:READ:BACK", boolean, True)
    source_delay = setting(":SOURce[1]:<f>:DELay", Number(0, 1e4), 0.0)
    automatic_delay = setting(":SOURce[1]:<f>:DELay:AUTO", boolean, True)
    protection = setting(":SOURce[1]:VOLTage:PROTection[:LEVel]", _PROTECTION, "NONE")
    off_state = setting(":OUTPut[1]:<f>[:DC]:SMODe", _OFF_STATE, "NORM")
    side = setting(":ROUTe:TERMinals", Choice("FRONt", "REAR"), "FRON")
    remote_sense = setting("[:SENSe[1]]:<f>[:DC]:RSENse", boolean, False)
    nplc = setting("[:SENSe[1]]:<f>[:DC]:NPLCycles", Number(0.01, 10), 1.0)
    autozero = setting("[:SENSe[1]]:<f>[:DC]:AZERo[:STATe]", boolean, True)

    def reset(self) -> None:
        super().reset()
        self.measured = "CURR"

    def admit(self, pattern: str) -> None:
        if self.operating and pattern.startswith(_LOCKED_BY_A_MODEL):
            raise ScpiError(-221)

    def four_wire(self) -> bool:
        return self.remote_sense[self.measured]

    def connected(self) -> bool:
        wired_to = str(self.spec.options.get("terminals", "front"))[:4].upper()
        return self.side == wired_to and (self.output or self.off_state[self.function] != "HIMP")

    def ceiling(self) -> float:
        return min(self.largest["VOLT"], math.inf if self.protection == "NONE" else int(self.protection[4:]))

    def terminals(self) -> tuple[tuple[Regulator, ...], tuple[float, float]]:
        if not self.connected():
            return (), ANY_VOLTAGE
        if self.output:
            return self.while_on(), ANY_VOLTAGE
        state = self.off_state[self.function]
        if state == "GUAR":
            return self.as_current_source(0.0), ANY_VOLTAGE
        # Off, but still a source of 0 V: it drains the cell.
        span = self.sense_range("CURR") or self.scales["CURR"].holding(self.limit["CURR"])
        leak = span / 10 if state == "NORM" else span
        return (Regulator(0.0, -leak, leak),), ANY_VOLTAGE

    def apply(self) -> None:
        self._fit_limit_to_range()
        self._aperture = self.nplc[self.measured] / LINE_FREQUENCY
        self._reads_back = self.readback[self.function] and self.measured != self.function
        conversions = 1 + self._reads_back + self.autozero[self.measured]
        self.reading_seconds = conversions * (self._aperture + _CONVERSION_OVERHEAD)
        self.set_up_meters(self._aperture)
        super().apply()

    def _fit_limit_to_range(self) -> None:
        """A fixed measure range moves the limit, with no error."""
        limited = OTHER[self.function]
        if span := self.sense_range(limited):
            self.limit[limited] = min(max(self.limit[limited], span / 1000), self.reach(limited, span))

    # Readings

    def take_reading(self) -> Row:
        self.sync(self.reading_seconds)
        return self.reading_now()

    def reading_now(self) -> Row:
        return self._row(*self.measure(), self.level[self.function], self.world.time)

    def _row(self, voltage: float, current: float, level: float, time: float) -> Row:
        if self.readback[self.function]:
            level = voltage if self.function == "VOLT" else current
        return voltage if self.measured == "VOLT" else current, level, time

    def units(self) -> tuple[str, str]:
        return _UNITS[self.measured], _UNITS[self.function]

    @command("[:SENSe[1]]:FUNCtion[:ON]", lambda text: _SENSE_FUNCTION(quoted(text))[:4])
    def _set_measured(self, function: str) -> None:
        self.measured = function

    @command("[:SENSe[1]]:FUNCtion[:ON]?")
    def _get_measured(self) -> str:
        return f'"{self.measured}:DC"'

    @command(":MEASure?", optional=(quoted,), more=ELEMENT)
    def _measure_as_set(self, *arguments: str) -> str | bytes:
        return self.read(*arguments)

    @command(":MEASure:<f>[:DC]?", optional=(quoted,), more=ELEMENT)
    def _measure_function(self, function: str, *arguments: str) -> str | bytes:
        self.sync()
        self.admit(":SENSe")
        self.measured = function
        self.apply()
        return self.read(*arguments)

    @command("[:SENSe[1]]:AZERo:ONCE")
    def _zero_once(self) -> None:
        self.time += 1.0 if self.nplc[self.measured] < 0.2 else 2 * self._aperture

    # Settings that do more than store a value

    @command("[:SENSe[1]]:<f>[:DC]:RSENse", boolean)
    def _set_remote_sense(self, function: str, on: bool) -> None:
        self.output &= on == self.remote_sense[function]
        self.remote_sense[function] = on

    @command(":ROUTe:TERMinals", Choice("FRONt", "REAR"))
    def _set_side(self, side: str) -> None:
        self.output &= side == self.side
        self.side = side

    @command(":OUTPut[1][:STATe]", boolean)
    def _set_output(self, on: bool) -> None:
        if self.sweep and not on:
            self.end_operation()
        self.output = on

    @command(":OUTPut[1][:STATe]?")
    def _get_output(self) -> str:
        if self.operating:
            self.sync()
        return "1" if self.output else "0"

    @command(":OUTPut[1]:SMODe", _OFF_STATE)
    def _set_off_states(self, state: str) -> None:
        self.off_state.update(CURR=state, VOLT=state)

    @command(":OUTPut[1]:SMODe?")
    def _get_off_state(self) -> str:
        return self.off_state[self.function]

    @command(":SOURce[1]:<f>:DELay", Number(0, 1e4))
    def _set_delay(self, function: str, seconds: float) -> None:
        self.source_delay[function], self.automatic_delay[function] = seconds, False

    @command(":SOURce[1]:VOLTage:PROTection[:LEVel]", _PROTECTION)
    def _set_protection(self, level: str) -> None:
        if level != "NONE" and int(level[4:]) > 0.9 * self.largest["VOLT"]:
            raise ScpiError(-224)
        self.protection = level

    @command(":SOURce[1]:VOLTage:PROTection[:LEVel]:TRIPped?")
    def _protecting(self) -> str:
        self.sync()
        return self.show(
            self.output and self.connected() and abs(self.world.cell.voltage) > self.ceiling() - 1e-3
        )

    def _set_limit(self, quantity: str, value: float) -> None:
        if not self.scales[quantity].ranges[0] / 10 <= value <= self.largest[quantity]:
            raise ScpiError(-222)
        self.limit[quantity] = value

    @command(":SOURce[1]:CURRent:VLIMit[:LEVel]", Number())
    def _set_voltage_limit(self, volts: float) -> None:
        self._set_limit("VOLT", volts)

    @command(":SOURce[1]:VOLTage:ILIMit[:LEVel]", Number())
    def _set_current_limit(self, amperes: float) -> None:
        self._set_limit("CURR", amperes)

    @command(":SOURce[1]:CURRent:VLIMit[:LEVel]?")
    def _get_voltage_limit(self) -> str:
        return self.show(self.limit["VOLT"])

    @command(":SOURce[1]:VOLTage:ILIMit[:LEVel]?")
    def _get_current_limit(self) -> str:
        return self.show(self.limit["CURR"])

    @command(":SOURce[1]:CURRent:VLIMit[:LEVel]:TRIPped?")
    def _voltage_limited(self) -> str:
        return "1" if self.at_limit("VOLT") else "0"

    @command(":SOURce[1]:VOLTage:ILIMit[:LEVel]:TRIPped?")
    def _current_limited(self) -> str:
        return "1" if self.at_limit("CURR") else "0"

    # Lists

    @command(":SOURce[1]:LIST:CURRent", Number(), more=Number())
    def _replace_list(self, *levels: float) -> None:
        self.set_list([], levels, _PER_COMMAND)

    @command(":SOURce[1]:LIST:CURRent:APPend", Number(), more=Number())
    def _append_to_list(self, *levels: float) -> None:
        self.set_list(self.current_list, levels, min(2500, len(self.current_list) + _PER_COMMAND))

    @command(
        ":SOURce[1]:SWEep:CURRent:LIST",
        integer(1, 2500),
        optional=(Number(0, 1e4), integer(0, 268_435_455), boolean, quoted),
    )
    def _build_sweep(
        self, start: int, delay: float = 0.0, count: int = 1, abort: bool = True, name: str = "defbuffer1"
    ) -> None:
        if start > len(self.current_list) or 0 < delay < 50e-6:
            raise ScpiError(-222)
        sweep = self.current_list[start - 1 :], delay, count or math.inf, abort, self.buffer(name)
        self.clear_model()
        self.sweep, self.state = sweep, "IDLE"

    def start_sweep(self, *sweep: Any) -> None:
        levels, delay, count, abort, self._sweep_buffer = sweep
        if self.function != "CURR":
            raise ScpiError(-221)
        self.require_level("CURR", max(map(abs, levels)))
        self.output = True
        self.apply()
        self._sweep_buffer.clear()
        self._sweep_start = self.world.time
        wait = (
            _SOURCE_OVERHEAD
            + delay
            + (_AUTOMATIC_DELAY if self.automatic_delay["CURR"] else self.source_delay["CURR"])
        )
        period = wait + self.reading_seconds
        self.play(
            np.array(levels),
            stop_at_limit=abort,
            level_period=period,
            level_count=len(levels) * count,
            level_delay=0.0,
            settling=_SETTLING,
            sample_period=period,
            sample_count=len(levels) * count,
            aperture=self._aperture,
            current_delay=wait,
            voltage_delay=wait + self._reads_back * (self._aperture + _CONVERSION_OVERHEAD),
        )

    def store(self, samples: Samples) -> None:
        for time, voltage, current, level in zip(*(column.tolist() for column in samples), strict=True):
            self._sweep_buffer.add(self._row(voltage, current, level, self._sweep_start + time))

    def finish_list(self, limited: bool) -> None:
        self.output, self.state = False, "ABORTED" if limited else "IDLE"

    def source_is_limited(self) -> bool:
        return self.is_limited(OTHER[self.function])


class Keithley2450(_Keithley):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,SIMULATED,1.7.16a"
    scales: ClassVar = {
        "CURR": Scale((1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0), resolution=1e-6, noise=2e-6),
        "VOLT": Scale((0.02, 0.2, 2.0, 20.0, 200.0), resolution=5e-7, noise=5e-7),
    }
    largest: ClassVar = {"CURR": 1.05, "VOLT": 210.0}
    default_limits: ClassVar = {"CURR": 105e-6, "VOLT": 21.0}


class Keithley2460(_Keithley):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2460,SIMULATED,1.7.16a"
    scales: ClassVar = {
        "CURR": Scale((1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 4.0, 5.0, 7.0), resolution=1e-6, noise=2e-6),
        "VOLT": Scale((0.2, 2.0, 7.0, 10.0, 20.0, 100.0), resolution=5e-7, noise=1e-6),
    }
    largest: ClassVar = {"CURR": 7.35, "VOLT": 105.0}
    default_limits: ClassVar = {"CURR": 105e-6, "VOLT": 7.35}
