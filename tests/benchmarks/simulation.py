"""What the doubles cost: a reading, two days alone with the cell, and a full-length waveform."""

import time

import numpy as np

from bench.protocol.loading import load_bench, load_cell
from bench.simulation import build_lab
from instruments.clock import VirtualClock
from tests.sim.benches import Client
from tests.sim.test_waveforms import fetch, start

READINGS = 50_000
READ = b':READ? "defbuffer1",SOUR,READ;:SOUR:VOLT:ILIM:TRIP?;:OUTP?\n'


def source_meter(bench, cell):
    return Client(build_lab(load_bench(bench), load_cell(cell), VirtualClock(), 0), "smu")


def cpu_seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def readings():
    smu = source_meter("smu", "nca-18650").send(":SOUR:VOLT 3;VOLT:ILIM 0.05;:OUTP ON")
    clock, wire = smu.lab.clock, smu.wire

    def read():
        for second in range(READINGS):
            clock.sleep(second - clock.now())
            wire.write(READ, 1)
            wire.read_line(1)

    each = cpu_seconds(read) / READINGS
    print(f"One reading a second: {each * 1e6:.0f} µs each, {1 / each:,.0f} times real time (target: 35 µs)")


def unattended():
    for cell, volts in (("lfp-26650", 3.6), ("nca-18650", 4.2)):
        smu = source_meter("smu", cell).send(f":SOUR:VOLT {volts};VOLT:ILIM 1;:OUTP ON")
        seconds = cpu_seconds(lambda smu=smu: smu.wait(48 * 3600))
        print(f"48 h of charge and hold, {cell}: {seconds:.2f} s (target: about 1 s)")


def waveforms():
    for per_level in (6, 1):
        levels = np.random.default_rng(0).choice([-1.35, 1.35], 100_000 // per_level)
        smu = start(source_meter("broadband", "lfp-26650"), levels, 21e-6, per_level)
        seconds = cpu_seconds(lambda smu=smu: fetch(smu))
        print(
            f"{len(levels) * per_level:,} samples, {per_level} a level: {seconds:.2f} s (target: under 1 s)"
        )


if __name__ == "__main__":
    readings()
    unattended()
    waveforms()
