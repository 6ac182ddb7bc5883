"""A rig on the doubles, with the truth beside it."""

from dataclasses import replace
from functools import cache

import numpy as np

from bench.protocol.loading import load_cell
from bench.simulation import true_cell
from instruments.clock import VirtualClock
from instruments.rig import Rig
from instruments.roles import Playlist
from instruments.sim.lab import Lab
from instruments.transport import InstrumentSpec

SMUS = ["keithley-2450", "keithley-2460", "keysight-b2900"]
PAIR = "rigol-dp832 rigol-dl3021"
SOURCES = [*SMUS, PAIR]
HOUR = 3600.0

shipped_cell = cache(load_cell)


class Bench:
    """`models` are separated by spaces, and each instrument is named after its model."""

    def __init__(self, models, cell="nca-18650", soc=0.5, clock=None, flaws=None, seed=1, **options):
        self.cell = shipped_cell(cell)
        self.names = models.split()
        self.specs = [InstrumentSpec(name, name, f"SIM::{name}", options) for name in self.names]
        self.clock = clock or VirtualClock()
        self.lab = Lab(replace(true_cell(self.cell), soc=soc), self.specs, flaws or {}, self.clock, seed)
        self.events = []
        self.rig = self.new_rig(self.cell.limits)

    def new_rig(self, limits=None):
        return Rig(self.specs, self.lab.connect, self.clock, limits=limits, on_event=self.events.append)

    def open(self):
        self.rig.open()
        self.truth.forget_extremes()
        return self

    @property
    def source(self):
        return next(iter(self.rig.sources.values()))

    @property
    def truth(self):
        self.clock.sleep(0.01)  # for the last commands to take effect
        self.lab.advance()
        return self.lab.cell

    def drive(self, current, seconds=HOUR):
        self.source.drive(current, self.cell.full if current > 0 else self.cell.empty, seconds)

    def play(self, playlist):
        self.clock.sleep(self.source.begin_playing(playlist))
        return self.source.collect_recording()


def square_wave(amplitude, seconds=1.0, bias=0.0):
    """It ends on a charging level, which must not be left on."""
    return Playlist(bias + amplitude * np.repeat([-1.0, 1.0], 5), seconds / 100, repeats=10)
