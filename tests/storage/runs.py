"""Small runs whose every value follows from its position."""

import math

import numpy as np

from bench.spectrum import Spectrum, Waveform
from bench.storage.journal import Journal
from bench.storage.records import Event, Header, Result, StepRecord

HEADER = Header(
    "trial",
    True,
    7,
    "1.0",
    "2026-01-02T03:04:05+00:00",
    cell={"name": "Zelle µ", "capacity_ah": 2.5},
    texts={"protocol": "steps:\r\n  - rest: 1 h\r\n", "bench": "name: b", "cell": "name: 電池"},
    parameters={"cycles": "3"},
    identities={"smu/1": "KEITHLEY,2450"},
    calibrations={"analyzer": "short: []"},
)
SAMPLES_A_STEP = 50


def sample(number):
    step = number // SAMPLES_A_STEP
    return (float(number), 3 + number / 1e6, -0.5, math.nan, 0.25, step, step // 2 + 1, number % 2)


def spectrum(step):
    frequency = np.geomspace(1e3, 1, 7)
    wave = np.arange(2000.0) + step
    return Spectrum(
        frequency,
        step + 1 / (1j * frequency),
        uncertainty=np.full(7, 1e-4),
        uncorrected=frequency * (1 + 2j),
        method="prs",
        step=step,
        cycle=step // 2 + 1,
        soc=0.5,
        warnings=("drift",),
        settings={"amplitude": 0.1},
        waveforms=(Waveform(wave, wave * 2, wave * 3, {"periods": 4}),),
    )


def add_step(journal):
    """One more step, in two commits, with a spectrum, a result and an event at its end."""
    index = journal.sample_count // SAMPLES_A_STEP
    first = index * SAMPLES_A_STEP
    for end, reason in ((first + 20, ""), (first + SAMPLES_A_STEP, "time")):
        if end <= journal.sample_count:
            continue
        for number in range(journal.sample_count, end):
            journal.add_sample(sample(number))
        kind, label = ("charge", "up") if index % 2 == 0 else ("discharge", "down")
        journal.put_step(StepRecord(index, kind, first, end, first, end - 1, reason, label, index // 2 + 1))
        if reason:
            number = journal.add_spectrum(spectrum(index))
            journal.add_result(Result("fit", {"R0": index}, step=index, spectrum=number))
            journal.add_event(Event("note", f"step {index}", end - 1))
        journal.commit({"samples": end})


def make_run(path, steps, status="completed"):
    """With a status of None the run is left as a kill would leave it."""
    journal = Journal.create(path, HEADER)
    for _ in range(steps):
        add_step(journal)
    if status:
        assert journal.finish(status)
    else:
        journal.close()
    return path


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def assert_whole(run, steps):
    """`steps` finished steps, and perhaps the first commit of another, with nothing lost or doubled."""
    count = len(run.samples)
    assert count - steps * SAMPLES_A_STEP in (0, 20)
    expected = np.array([sample(number) for number in range(count)]).reshape(count, 8)
    for position, name in enumerate(run.samples):
        np.testing.assert_array_equal(run.samples[name], expected[:, position])
    assert [step.end_reason for step in run.steps] == ["time"] * steps + [""] * bool(count % SAMPLES_A_STEP)
    assert [one.waveforms[0].time[0] for one in run.spectra] == list(range(steps))
    assert [result.values["R0"] for result in run.results] == list(range(steps))
    assert [event.message for event in run.events] == [f"step {index}" for index in range(steps)]
