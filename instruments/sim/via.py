"""The double of the VIA. The chip has no published commands, so these are our own, and it says so."""

import math

import numpy as np

from instruments.sim import via_chain
from instruments.sim.double import CommonCommands, command, setting
from instruments.sim.noise import OVERFLOW
from instruments.sim.scpi import Number, ScpiError, boolean

_SET_UP_SECONDS = 0.02


class ViaDouble(CommonCommands):
    identity = "CELLBENCH,VIA (simulated only),0,1.0"

    frequency = setting(":FREQuency", Number(1.0, 10e3), 1e3)
    amplitude = setting(":CURRent", Number(1e-4, 1e-3), 1e-4)  # peak
    output = setting(":OUTPut", boolean, False)
    # Off after a reset, which is how a controller can tell that there was one.
    remote = setting(":SYSTem:REMote", boolean, False)

    def reset(self) -> None:
        super().reset()
        self._reading: tuple[float, complex] | None = None
        self._last: complex | None = None

    def switch_off(self) -> None:
        self.output = False
        self._abort()

    def admit(self, pattern: str) -> None:
        if self.operating and pattern in (":FREQuency", ":CURRent", ":INITiate"):
            raise ScpiError(-221)

    @command(":OUTPut", boolean)
    def _switch(self, on: bool) -> None:
        if on:
            self.output = True
        else:
            self.switch_off()

    @command(":ABORt")
    def _abort(self) -> None:
        self._reading = None
        self.end_operation()

    @command(":INITiate")
    def _initiate(self) -> None:
        if not self.output:
            raise ScpiError(-221)
        self._reading = None
        self.begin_operation(_SET_UP_SECONDS + via_chain.CYCLES / self.frequency, self._finish)

    @command(":FETCh?")
    def _fetch(self) -> str:
        """The frequency, and the real and imaginary parts."""
        self.await_operation()
        if self._reading is None:
            raise ScpiError(-230)
        frequency, impedance = self._reading
        return f"{frequency:.6E},{impedance.real:.6E},{impedance.imag:.6E}"

    @command(":SYSTem:ERRor[:NEXT]?")
    def _next_error(self) -> str:
        if not self.errors:
            return '0,"No error"'
        error = self.errors.popleft()
        return f'{error.code},"{error.text}"'

    def _finish(self) -> None:
        if "frozen_reading" not in self.faults or self._last is None:
            self._last = self._measure()
        self._reading = self.frequency, self._last

    def _measure(self) -> complex:
        found = None
        if self.world.polarity and "open_sense" not in self.faults:
            found = via_chain.measure(self.frequency, self.amplitude, self._load, self.noise.generator())
        return complex(OVERFLOW, OVERFLOW) if found is None else found * (1 + self.flaws.gain_error)

    def _load(self, frequency: via_chain.Floats) -> via_chain.Complexes:
        leads = self.flaws.lead_resistance + 2j * math.pi * frequency * self.flaws.lead_inductance
        return np.asarray(self.world.cell.impedance(frequency) + leads)
