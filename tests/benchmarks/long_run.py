"""A long aging run, computed instead of simulated, for the benchmarks that need a large file."""

import numpy as np

from bench.storage.journal import Journal
from bench.storage.ownership import hold_run
from bench.storage.records import Event, Header, StepRecord

CAPACITY_AH = 2.5
# Kind, current in C, and hours for a new cell.
_CYCLE = (("charge", 0.5, 2.0), ("rest", 0, 0.5), ("discharge", -0.5, 2.0), ("rest", 0, 0.5))
_CELL = {"name": "computed", "capacity_ah": CAPACITY_AH, "full": 4.2, "empty": 3.0}


def capacity_ah(cycle):
    """The true capacity, which falls with the root of the cycle number."""
    return CAPACITY_AH * (1 - 0.005 * np.sqrt(cycle - 1))


def add_cycles(journal, cycles, samples_a_cycle):
    """Commits each step, and then yields, so that the caller may publish or measure."""
    noise, time = np.random.default_rng(0), 0.0
    for cycle in range(1, cycles + 1):
        soc = 0.0
        for kind, rate, hours in _CYCLE:
            count, amperes = round(samples_a_cycle * hours / 5), rate * CAPACITY_AH
            seconds = 3600 * hours * capacity_ah(cycle) / CAPACITY_AH
            socs = soc + np.sign(rate) * np.linspace(0, 1, count)
            volts = 3.45 + 0.7 * socs - 0.4 * np.exp(-15 * socs) + amperes * (0.04 + 2e-5 * cycle)
            first, index, moved = journal.sample_count, journal.step_count, abs(amperes) * seconds / 3600
            journal.add_samples(
                {
                    "time": time + np.linspace(0, seconds, count),
                    "voltage": np.round(volts + noise.normal(0, 5e-5, count), 6),
                    "current": np.round(amperes + noise.normal(0, 2e-5, count), 6),
                    "temperature": np.round(25 + abs(amperes) + noise.normal(0, 0.02, count), 3),
                    "soc": socs,
                    "step": np.full(count, index),
                    "cycle": np.full(count, cycle),
                }
            )
            counted = {f"{kind}_ah": moved, f"{kind}_wh": moved * volts.mean()} if rate else {}
            span = first, first + count, time, time + seconds
            journal.put_step(StepRecord(index, kind, *span, "time", cycle=cycle, **counted))
            journal.commit()
            soc, time = socs[-1], time + seconds + 1
            yield


def new_journal(path):
    return Journal.create(path, Header("long run", True, 0, "0", "2026-01-01T00:00:00+00:00", _CELL))


def build_long_run(path, cycles=1000, samples=10_000_000):
    """Each cycle is a charge, a rest, a discharge and a rest. No results are stored."""
    with hold_run(path):
        journal = new_journal(path)
        for _ in add_cycles(journal, cycles, samples // cycles):
            pass
        journal.add_event(Event("completed", "The protocol is complete."))
        if not journal.finish("completed"):
            raise OSError(f"{path} could not be written")
    return path
