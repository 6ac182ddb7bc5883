"""Runs of an ideal cell, written directly, so that every figure in them follows from algebra."""

from dataclasses import replace

import numpy as np

from bench.spectrum import Spectrum
from bench.storage.reading import open_run
from bench.storage.records import Flag, Header, StepRecord
from bench.storage.writing import write_run

FREQUENCY = np.geomspace(1e4, 0.1, 31)
ARC = "R0-p(R1,C1)"


def arc_spectrum(r0=0.02, r1=0.01, c1=1.0, *, noise=1e-6, seed=0, **conditions):
    scatter = np.random.default_rng(seed).normal(0, noise, (FREQUENCY.size, 2)) @ [1, 1j]
    return Spectrum(FREQUENCY, r0 + r1 / (1 + 2j * np.pi * FREQUENCY * r1 * c1) + scatter, **conditions)


def asking(*estimates):
    """The settings of a step or spectrum whose protocol asked for these (name, settings)."""
    return {"estimates": [{"name": name, "settings": settings} for name, settings in estimates]}


class Script:
    """A cell whose OCV runs straight from 3 to 4 V, behind one resistor."""

    def __init__(self, soc=1.0, capacity_ah=2.0, ohms=0.05, samples=101):
        self.soc, self.capacity_ah, self.ohms, self.samples = soc, capacity_ah, ohms, samples
        self.cycle, self.time = 0, 0.0
        self.steps, self.spectra, self._rows = [], [], []
        self._count, self._gap = 0, False

    def flow(self, amperes, to, **record):
        """The sign of the current follows from where the state of charge is to go."""
        current = np.copysign(amperes, to - self.soc)
        seconds = (to - self.soc) * self.capacity_ah * 3600 / current
        record = {"kind": "charge" if current > 0 else "discharge", "end_reason": "voltage", **record}
        return self._step(seconds, np.full(self.samples, current), **record)

    def hold(self, amperes, seconds, decay):
        current = amperes * np.exp(-np.linspace(0, seconds, self.samples) / decay)
        return self._step(seconds, current, kind="hold", end_reason="current")

    def rest(self, seconds=600.0):
        return self._step(seconds, np.zeros(5), kind="rest", end_reason="time")

    def gap(self, seconds=1e5):
        self.time, self._gap = self.time + seconds, True
        return self

    def join(self, count, **record):
        """Make the last steps one."""
        parts, self.steps = self.steps[-count:], self.steps[:-count]
        names = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
        totals = {name: sum(getattr(part, name) for part in parts) for name in names}
        ends = {"end_sample": parts[-1].end_sample, "end_time": parts[-1].end_time}
        self.steps.append(replace(parts[0], **totals, **ends, **record))
        return self

    def cycles(self, capacities, *, numbered=True, amperes=2.0):
        for self.capacity_ah in capacities:
            self.cycle += numbered
            self.flow(amperes, 1).rest().flow(amperes, 0).rest()
        return self

    def write(self, path, cell=None, name="made"):
        header = Header(name, False, 0, "test", "2020-01-01T00:00:00+00:00", cell or {})
        names = ("time", "voltage", "current", "flags")
        samples = {
            key: np.concatenate(column)
            for key, column in zip(names, zip(*self._rows, strict=True), strict=False)
        }
        write_run(path, header, samples, self.steps, self.spectra)
        return open_run(path)

    def _step(self, seconds, current, **record):
        time = self.time + np.linspace(0, seconds, current.size)
        moved = np.cumsum(np.r_[0, np.diff(time) * (current[1:] + current[:-1]) / 7200])
        voltage = 3 + self.soc + moved / self.capacity_ah + self.ohms * current
        flags = np.zeros(current.size, np.uint8)
        flags[0] = Flag.AFTER_GAP if self._gap else 0
        self._rows.append((time, voltage, current, flags))
        way = "charge" if moved[-1] > 0 else "discharge"
        totals = {f"{way}_ah": abs(moved[-1]), f"{way}_wh": abs(np.trapezoid(voltage, moved))}
        place = {"first_sample": self._count, "end_sample": self._count + current.size, "cycle": self.cycle}
        times = {"start_time": time[0], "end_time": time[-1]}
        self.steps.append(StepRecord(index=len(self.steps), **{**place, **times, **totals, **record}))
        self.soc, self.time = self.soc + moved[-1] / self.capacity_ah, time[-1]
        self._count, self._gap = self._count + current.size, False
        return self


def spectra_run(path, spectra):
    script = Script().rest()
    script.spectra = list(spectra)
    return script.write(path)
