"""A one-channel Keysight B2900 source-measure unit, with lists of 100,000 points."""

from typing import ClassVar

import numpy as np

from instruments.sim.double import command, setting
from instruments.sim.ladder import Floats
from instruments.sim.noise import Scale
from instruments.sim.playback import Samples
from instruments.sim.regulation import Regulator
from instruments.sim.scpi import Choice, Number, ScpiError, boolean, integer, quoted
from instruments.sim.smu import FUNCTION, SourceMeter
from instruments.sim.world import ANY_VOLTAGE

_NOT_A_NUMBER = 9.91e37
_LONGEST = 100_000
_FIELDS = ("VOLT", "CURR", "RES", "TIME", "STAT", "SOUR")  # always sent in this order
_FIELD = Choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus", "SOURce")
_SENSED = Choice("VOLTage", "CURRent", "RESistance", "VOLTage:DC", "CURRent:DC")
_CLOCK = Choice("AINT", "TIMer")
_LINE_CYCLE = 0.02
_OVERHEAD = 100e-6  # of a reading that no timer paces, and of an automatic wait
_SETTLING = 20e-6
_FILTERED_SETTLING = 200e-6


def _channel(text: str) -> None:
    if text.replace(" ", "") != "(@1)":
        raise ScpiError(-224)


def _sensed(text: str) -> str:
    return _SENSED(quoted(text))[:4]


def _timer(text: str) -> float:
    return round(Number(20e-6, 1e5)(text), 6)


class KeysightB2900(SourceMeter):
    identity = "Keysight Technologies,B2901B,SIMULATED,5.0.2029.1911"
    scales: ClassVar = {
        "CURR": Scale((1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 1.5, 3.0), resolution=1e-6, noise=2e-6),
        "VOLT": Scale((0.2, 2.0, 20.0, 200.0), resolution=5e-7, noise=5e-7),
    }
    largest: ClassVar = {"CURR": 3.03, "VOLT": 210.0}
    default_limits: ClassVar = {"CURR": 1e-4, "VOLT": 2.0}

    function = setting(":SOURce[1]:FUNCtion:MODE", FUNCTION, "VOLT")
    current_mode = setting(":SOURce[1]:CURRent:MODE", Choice("FIXed", "LIST"), "FIX")
    voltage_mode = setting(":SOURce[1]:VOLTage:MODE", Choice("FIXed"), "FIX")
    off_mode = setting(":OUTPut[1]:OFF:MODE", Choice("NORMal", "HIZ", "ZERO"), "ZERO")
    on_by_itself = setting(":OUTPut[1]:ON:AUTO", boolean, True)
    off_by_itself = setting(":OUTPut[1]:OFF:AUTO", boolean, False)
    protected = setting(":OUTPut[1]:PROTection[:STATe]", boolean, False)
    filtered = setting(":OUTPut[1]:FILTer[:LPASs][:STATe]", boolean, True)
    remote_sense = setting(":SENSe[1]:REMote", boolean, False)
    source_waits = setting(":SOURce[1]:WAIT[:STATe]", boolean, True)
    meter_waits = setting(":SENSe[1]:WAIT[:STATe]", boolean, True)
    level_clock = setting(":TRIGger[1]:TRANsient:SOURce", _CLOCK, "AINT")
    level_period = setting(":TRIGger[1]:TRANsient:TIMer", _timer, 20e-6)
    level_count = setting(":TRIGger[1]:TRANsient:COUNt", integer(1, _LONGEST), 1)
    sample_clock = setting(":TRIGger[1]:ACQuire:SOURce", _CLOCK, "AINT")
    sample_period = setting(":TRIGger[1]:ACQuire:TIMer", _timer, 20e-6)
    sample_count = setting(":TRIGger[1]:ACQuire:COUNt", integer(1, _LONGEST), 1)
    sample_delay = setting(":TRIGger[1]:ACQuire:DELay", Number(0, 1e5), 0.0)
    byte_order = setting(":FORMat:BORDer", Choice("NORMal", "SWAPped"), "NORM")

    def reset(self) -> None:
        super().reset()
        self._aperture = 0.1 * _LINE_CYCLE
        self._sensed = ["VOLT", "CURR"]
        self._fields = list(_FIELDS)
        self._bits = 0  # of a binary number; 0 for text
        self._recording: list[Samples] = []

    def show(self, value: object) -> str:
        return f"{value:+.8E}" if isinstance(value, float) else super().show(value)

    def admit(self, pattern: str) -> None:
        if self.operating and pattern.startswith((":SOURce", ":SENSe", ":TRIGger")):
            raise ScpiError(-221)

    def reach(self, function: str, span: float) -> float:
        return min(span * 1.01, 3.03) if function == "CURR" and span > 1 else super().reach(function, span)

    def four_wire(self) -> bool:
        return self.remote_sense

    def connected(self) -> bool:
        return self.output or self.off_mode != "HIZ"

    def ceiling(self) -> float:
        """Its power allows 3 A up to 6 V, and 1.5 A up to 21 V."""
        amperes = self.limit["CURR"] if self.function == "VOLT" else abs(self.level["CURR"])
        return 6.0 if amperes > 1.515 else 21.0 if amperes > 0.105 else 210.0

    def terminals(self) -> tuple[tuple[Regulator, ...], tuple[float, float]]:
        if not self.output:
            return ((Regulator(0.0, -1e-4, 1e-4),) if self.connected() else ()), ANY_VOLTAGE
        regulators = self.while_on()
        if not self.protected:
            return regulators, ANY_VOLTAGE
        low, high = regulators[0].knees()
        return regulators, (low, high) if self.function == "VOLT" else (regulators[1].voltage, low)

    def apply(self) -> None:
        self.set_up_meters(self._aperture)
        super().apply()

    def end_operation(self) -> None:
        if self.operating and self.off_by_itself:
            self.output = False
        super().end_operation()

    @command(":OUTPut[1][:STATe]", boolean)
    def _set_output(self, on: bool) -> None:
        if not on:
            self.end_operation()
        self.output = on

    @command(":OUTPut[1][:STATe]?")
    def _get_output(self) -> str:
        if self.protected or self.operating:
            self.sync()
        return "1" if self.output else "0"

    @command(":SYSTem:ERRor[:NEXT]?")
    def _next_error(self) -> str:
        if not self.errors:
            return '+0,"No error"'
        error = self.errors.popleft()
        return f'{error.code:+d},"{error.text}"'

    @command(":SYSTem:ERRor:ALL?")
    def _all_errors(self) -> str:
        return ",".join(self._next_error() for _ in range(len(self.errors) or 1))

    @command(":SENSe[1]:<f>[:DC]:PROTection[:LEVel]", Number())
    def _set_limit(self, quantity: str, value: float) -> None:
        if not 0 < value <= self.largest[quantity]:
            raise ScpiError(-222)
        self.limit[quantity] = value

    @command(":SENSe[1]:<f>[:DC]:PROTection[:LEVel]?")
    def _get_limit(self, quantity: str) -> str:
        return self.show(self.limit[quantity])

    @command(":SENSe[1]:<f>[:DC]:PROTection:TRIPped?")
    def _in_compliance(self, quantity: str) -> str:
        return "1" if self.at_limit(quantity) else "0"

    @command(":SENSe[1]:<f>[:DC]:APERture", Number())
    def _set_aperture(self, _: str, seconds: float) -> None:
        self._aperture = min(max(seconds, 8e-6), 2.0)  # clamped, not refused

    @command(":SENSe[1]:<f>[:DC]:APERture?")
    def _get_aperture(self, _: str) -> str:
        return self.show(self._aperture)

    @command(":SENSe[1]:FUNCtion[:ON]", _sensed, more=_sensed)
    def _set_sensed(self, *functions: str) -> None:
        self._sensed = [field for field in _FIELDS if field in functions or field in self._sensed]

    @command(":SENSe[1]:FUNCtion[:ON]?")
    def _get_sensed(self) -> str:
        return ",".join(f'"{function}"' for function in self._sensed)

    @command(":FORMat:ELEMents:SENSe", _FIELD, more=_FIELD)
    def _set_fields(self, *fields: str) -> None:
        self._fields = [field for field in _FIELDS if field in fields]

    @command(":FORMat:ELEMents:SENSe?")
    def _get_fields(self) -> str:
        return ",".join(self._fields)

    @command(":FORMat[:DATA]", Choice("ASCii", "REAL"), optional=(Choice("32", "64"),))
    def _set_format(self, form: str, bits: str = "") -> None:
        if (form == "REAL") != bool(bits):
            raise ScpiError(-108 if bits else -109)
        self._bits = int(bits or 0)

    @command(":FORMat[:DATA]?")
    def _get_format(self) -> str:
        return f"REAL,{self._bits}" if self._bits else "ASC"

    def _render(self, values: list[float] | Floats) -> str | bytes:
        if not self._bits:
            return ",".join([f"{value:+.6E}" for value in values])
        data = np.array(values, f"{'<' if self.byte_order == 'SWAP' else '>'}f{self._bits // 8}").tobytes()
        return f"#{len(str(len(data)))}{len(data)}".encode() + data

    def _render_fields(self, time: float, voltage: float, current: float, level: float) -> str | bytes:
        known = {
            "VOLT": voltage,
            "CURR": current,
            "RES": _NOT_A_NUMBER,
            "TIME": time,
            "STAT": 0,
            "SOUR": level,
        }
        return self._render([known[field] for field in self._fields])

    def _switch_on_by_itself(self) -> None:
        if self.on_by_itself and not self.output:
            self.sync()
            self.output = True
            self.apply()

    def _spot(self) -> tuple[float, float]:
        if self.operating:
            self.await_operation()
        self._switch_on_by_itself()
        self.sync(self._aperture + _OVERHEAD)
        voltage, current = self.measure() if self.output else (_NOT_A_NUMBER, _NOT_A_NUMBER)
        return voltage, current

    @command(":MEASure?", optional=(_channel,))
    @command(":READ?", optional=(_channel,))
    def _measure_all(self, _: None = None) -> str | bytes:
        return self._render_fields(0.0, *self._spot(), self.level[self.function])

    @command(":MEASure:<f>[:DC]?", optional=(_channel,))
    def _measure_one(self, function: str, _: None = None) -> str | bytes:
        return self._render([self._spot()[function == "CURR"]])

    @command(":SOURce[1]:LIST:CURRent", Number(), more=Number())
    def _replace_list(self, *levels: float) -> None:
        self.set_list([], levels, _LONGEST)

    @command(":SOURce[1]:LIST:CURRent:APPend", Number(), more=Number())
    def _append_to_list(self, *levels: float) -> None:
        self.set_list(self.current_list, levels, _LONGEST)

    @command(":ABORt", optional=(_channel,))
    def _abort(self, _: None = None) -> None:
        self.end_operation()

    @command(":INITiate[:IMMediate]", optional=(_channel,))
    def _initiate(self, _: None = None) -> None:
        listed = self.function == "CURR" and self.current_mode == "LIST"
        if self.operating:
            raise ScpiError(-213)
        if not (self.output or self.on_by_itself) or (listed and not self.current_list):
            raise ScpiError(-221)
        self._switch_on_by_itself()
        self._recording = []
        wait = _OVERHEAD * (self.meter_waits + self.source_waits)
        unpaced = self._aperture + wait + _OVERHEAD
        delay = self.sample_delay + wait
        self.play(
            np.array(self.current_list if listed else [self.level["CURR"]]),
            stop_at_limit=self.protected,
            level_period=self.level_period if self.level_clock == "TIM" else unpaced,
            level_count=self.level_count,
            level_delay=_OVERHEAD * self.source_waits,
            settling=_FILTERED_SETTLING if self.filtered else _SETTLING,
            # A timer that is too quick for the aperture gives no error, just a slower record.
            sample_period=max(self.sample_period, self._aperture) if self.sample_clock == "TIM" else unpaced,
            sample_count=self.sample_count,
            aperture=self._aperture,
            voltage_delay=delay,
            current_delay=delay,
        )

    def store(self, samples: Samples) -> None:
        self._recording.append(samples)

    def finish_list(self, limited: bool) -> None:
        self.output &= not limited

    @command(":SENSe[1]:DATA:LATest?")
    def _latest(self) -> str | bytes:
        self.sync()
        if not self._recording:
            return self._render([_NOT_A_NUMBER] * len(self._fields))
        return self._render_fields(*(float(column[-1]) for column in self._recording[-1]))

    def _fetch(self, column: str) -> str | bytes:
        self.await_operation()
        return self._render(
            np.concatenate([getattr(part, column) for part in self._recording] or [[_NOT_A_NUMBER]])
        )

    @command(":FETCh:ARRay:<f>?", optional=(_channel,))
    def _fetch_readings(self, function: str, _: None = None) -> str | bytes:
        return self._fetch("voltage" if function == "VOLT" else "current")

    @command(":FETCh:ARRay:TIME?", optional=(_channel,))
    def _fetch_times(self, _: None = None) -> str | bytes:
        return self._fetch("time")
