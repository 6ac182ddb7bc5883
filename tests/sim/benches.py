"""Small labs, and a client that talks to a double without any of our drivers."""

import numpy as np

from instruments.clock import VirtualClock
from instruments.sim.lab import Lab
from instruments.sim.settings import Curve, Flaws, TrueCell
from instruments.transport import InstrumentSpec

R0, R1, TAU = 0.05, 0.03, 10.0
LINE = Curve((0.0, 1.0), (3.0, 4.0))
FLAT = Curve((0.0, 1.0), (3.5, 3.5))


def resistor(frequency, soc, temperature):
    return np.full(len(frequency), R0, complex)


def one_pair(frequency, soc, temperature):
    return R0 + R1 / (1 + 2j * np.pi * frequency * TAU)


def paper_cell(frequency, soc=0.5, temperature=25):
    """Sihvo, Roinila and Stroe (2021), Table III."""
    s = 2j * np.pi * frequency
    return s * 6.6e-8 + 4.3e-3 + 1 / (1 / 1.4e-3 + 17.7 * s**0.48) + 1 / (854 * s**0.68)


def make_lab(*models, flaws=None, options=None, seed=1, clock=None, **cell):
    """1 Ah, half full, from 3 V to 4 V behind 50 mΩ unless told otherwise. Instruments go by their models."""
    cell = {"capacity_ah": 1.0, "soc": 0.5, "ocv": LINE, "impedance": resistor} | cell
    specs = [InstrumentSpec(model, model, "", options or {}) for model in models]
    return Lab(TrueCell(**cell), specs, {models[0]: flaws or Flaws()}, clock or VirtualClock(), seed)


class Client:
    def __init__(self, lab, model=None):
        self.lab, self.cell = lab, lab.cell
        self.name = model or next(iter(lab.doubles))
        self.wire = lab.connect(lab.doubles[self.name].spec)
        self.wire.open(1)

    def send(self, *messages):
        for message in messages:
            self.wire.write(message.encode() + b"\n", 1)
        return self

    def ask(self, message, timeout=2):
        return self.send(message).wire.read_line(timeout).decode("latin-1").strip()

    def numbers(self, message, timeout=2):
        return [float(part) for part in self.ask(message, timeout).replace(";", ",").split(",")]

    def number(self, message):
        (value,) = self.numbers(message)
        return value

    def error(self):
        return int(self.ask(":SYST:ERR?").partition(",")[0])

    def wait(self, seconds):
        self.lab.clock.sleep(seconds)
        self.lab.advance()
        return self.cell


def connect(*models, **keywords):
    return Client(make_lab(*models, **keywords))


def keithley(**keywords):
    return connect("keithley-2450", **keywords).send(":OUTP:SMOD HIMP;:SENS:CURR:RSEN ON;:SENS:VOLT:RSEN ON")


def sourcing_current(amperes, **keywords):
    return keithley(**keywords).send(f':SENS:FUNC "VOLT";:SOUR:FUNC CURR;CURR {amperes};:OUTP ON')


def sourcing_voltage(volts, limit, **keywords):
    return keithley(**keywords).send(f":SOUR:VOLT {volts};VOLT:ILIM {limit};:OUTP ON")
