"""Seeded fault schedules on every bench. Run: python -m tests.benchmarks.fault_schedules [COUNT]

The plain cell's voltage follows from its true state at every instant, so each stored reading can be
held against the truth. Faults that falsify what an instrument measures, rather than what it says, can
only be noticed some readings later: those are counted apart.
"""

import random
import sys
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

from bench.engine.recorder import Observer, Recorder
from bench.engine.runner import Outcome
from bench.engine.sampler import Sampler
from bench.storage.records import Flag
from instruments.errors import Unreachable
from instruments.sim.settings import FAULTS
from tests.rehearsal import MODELS, bench_text, current_after, plain_cell, protocol_text, rehearse

OF_THE_LINK = ("late_reply", "split_reply", "garbled_reply", "missing_reply", "dropped_link", "full_buffer")
OF_THE_MEASUREMENT = {"frozen_reading", "open_sense", "missing_cell", "reversed_cell"}
SPECTRUM = {
    "smu": "prs: {amplitude: 0.3 A, from: 1 Hz, to: 20 Hz}",
    "supply-load": "sweep: {amplitude: 50 mA, bias: 0.1 A, from: 100 Hz, to: 0.1 Hz, points: 6}",
    "broadband": "prs: {amplitude: 0.3 A, from: 2 Hz, to: 100 Hz}",
}


def random_bench(kind, chance):
    """Half the schedules have only faults that a run should ride out."""
    grave = chance.sample(FAULTS, 2) if chance.random() < 0.5 else []
    extras = {}
    for name in MODELS[kind]:
        noise = {
            "kinds": chance.sample(OF_THE_LINK, 3),
            "mean_interval": f"{chance.choice([30, 100, 300])} s",
        }
        extras[name] = {"simulation": {"random_faults": noise}}
    for fault in grave:
        block = extras[chance.choice(list(MODELS[kind]))]["simulation"]
        block.setdefault("faults", []).append({"fault": fault, "at": f"{chance.uniform(0, 900):.2f} s"})
    return bench_text(kind, **extras), set(grave)


def run_schedule(seed, folder):
    """Returns how it ended, and how many readings a fault of the measurement spoilt before the trip."""
    chance = random.Random(seed)
    kind = list(MODELS)[seed % len(MODELS)]
    bench_file, grave = random_bench(kind, chance)
    protocol = protocol_text(
        "charge: {current: 1C, until: full}",
        "hold: {voltage: full, for: 1 min}",
        "discharge: {power: 2 W, for: 3 min}",
        SPECTRUM[kind],
        "rest: 1 min",
        sample_every="2 s",
    )
    labs, wrong, flowing_after = [], [], []

    def add_checked_sample(self, at, voltage, current, temperature, flags):
        cell = labs[0].cell
        is_fresh = self.now() - at < 0.5 and not flags & (Flag.BEYOND_LIMITS | Flag.EXCITED)
        if is_fresh and (abs(voltage - cell.voltage) > 0.01 or abs(current - cell.current) > 0.03):
            wrong.append((at, voltage, cell.voltage, current, cell.current))
        add_sample(self, at, voltage, current, temperature, flags)

    def absorb_unchecked(self, *arguments):
        with mock.patch.object(Recorder, "add_sample", add_sample):
            absorb(self, *arguments)

    class Ending(Observer):
        def happened(self, event):
            if event.kind == "tripped":
                flowing_after.append(abs(current_after(labs[0], 0.0)))

    add_sample, absorb = Recorder.add_sample, Sampler.absorb
    cell = plain_cell(soc=85, limits="max_temperature: 50 degC")
    with (
        mock.patch.object(Recorder, "add_sample", add_checked_sample),
        mock.patch.object(Sampler, "absorb", absorb_unchecked),
    ):
        path = Path(folder, f"{seed}.h5")
        try:
            done = rehearse(
                path, protocol, bench_file, cell, seed=seed, prepare=labs.append, observer=Ending()
            )
        except Unreachable as error:
            assert not path.exists() and abs(current_after(labs[0], 0.0)) < 2e-3, f"seed {seed}: {error}"
            return Outcome("not started", str(error)), bool(grave), 0
    story = f"seed {seed} on {kind} with {grave}: {done.outcome.message}"
    assert not done.run.events.where(kind="bug"), story
    assert not wrong or grave & OF_THE_MEASUREMENT, f"{story} A false reading was stored: {wrong[0]}"
    assert done.outcome.is_safe or done.run.events.where(kind="unsafe"), story
    if done.outcome.is_safe:
        assert max([*flowing_after, abs(current_after(done.lab))]) < 2e-3, f"{story} Current still flows."
    assert done.lab.cell.min_voltage > 2.95 and done.lab.cell.max_voltage < 4.055, (
        f"{story} Beyond the limits."
    )
    for spectrum in done.run.spectra:
        if spectrum.usable and not grave & OF_THE_MEASUREMENT:
            assert abs(spectrum.impedance / 0.05 - 1).max() < 0.05, f"{story} A false spectrum was stored."
    path.unlink()
    return done.outcome, bool(grave), len(wrong)


def main(count):
    endings, spoilt, failures = Counter(), [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            try:
                outcome, grave, wrong = run_schedule(seed, folder)
            except Exception as error:
                failures.append(f"seed {seed}: {error!r}")
                continue
            if (outcome.status != "completed" and not grave) or wrong > 50:
                print(f"seed {seed}, {wrong} readings spoilt: {outcome.message}", flush=True)
            endings["any fault" if grave else "link faults", outcome.status, outcome.is_safe] += 1
            spoilt.append(wrong)
    for (faults, status, is_safe), runs in sorted(endings.items()):
        print(f"{runs:5}  {faults:12} {status}{'' if is_safe else ', output not confirmed off'}")
    print(f"Runs with readings spoilt at the cell: {sum(map(bool, spoilt))}, at most {max(spoilt)} in one")
    print(f"{len(failures)} of {count} schedules broke a rule (target: 0)", *failures, sep="\n")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
