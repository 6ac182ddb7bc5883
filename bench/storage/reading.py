"""Opening a run: live, interrupted or finished."""

import operator
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Self

from bench.errors import InputError
from bench.storage import journal
from bench.storage.files import JOURNAL, beside, locate
from bench.storage.layout import RESULTS, SPECTRA, storable
from bench.storage.ownership import is_held
from bench.storage.sequences import Events, Results, Samples, Spectra, Steps
from bench.storage.snapshot import Snapshot
from bench.storage.sources import has_stray_journal


class Selection:
    """Some steps of a run, with their samples, spectra and results."""

    def __init__(
        self, snapshot: Snapshot, steps: Steps, cycles: Sequence[int] = (), labels: Sequence[str] = ()
    ) -> None:
        self._snapshot = snapshot
        self._cycles = cycles
        self._labels = labels
        self.steps = steps

    @cached_property
    def samples(self) -> Samples:
        return Samples(self._snapshot, [range(step.first_sample, step.end_sample) for step in self.steps])

    @cached_property
    def spectra(self) -> Spectra:
        found = self._snapshot.find(SPECTRA, step=self.steps.numbers, cycle=self._cycles, label=self._labels)
        return Spectra(self._snapshot, found)

    @cached_property
    def results(self) -> Results:
        steps, spectra = self.steps.numbers, self.spectra.numbers
        found = self._snapshot.find(RESULTS, step=steps, spectrum=spectra, cycle=self._cycles)
        return Results(self._snapshot, found)


class Run:
    """A run as it was when it was opened. Its parts are read on demand, and no file stays open."""

    def __init__(self, path: Path, snapshot: Snapshot, status: str) -> None:
        self._snapshot = snapshot
        self.path = path
        self.status = status
        self.run_id = snapshot.state.stamp.run_id
        self.header = snapshot.state.header
        self.progress = snapshot.state.progress
        self.samples = Samples(snapshot, [range(snapshot.state.sample_count)])
        self.steps = Steps(snapshot)
        self.spectra = Spectra(snapshot)
        self.results = Results(snapshot)
        self.events = Events(snapshot)

    def __repr__(self) -> str:
        return (
            f"<Run {self.path}: {self.status}, {len(self.steps)} steps, "
            f"{len(self.samples)} samples, {len(self.spectra)} spectra>"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Free what has been cached."""
        self._snapshot.forget()

    def step(self, index: int) -> Selection:
        """One row of `steps`: 0 is the first, and -1 the last."""
        if not -len(self.steps) <= index < len(self.steps):
            raise InputError(f"{self.path} has no step {index}: it has {len(self.steps)}, counted from 0.")
        return Selection(self._snapshot, Steps(self._snapshot, [self.steps.numbers[index]]))

    def cycle(self, number: int) -> Selection:
        """Cycles count from 1. Cycle 0 is all that lies outside them."""
        cycles = [operator.index(number)] if number else []
        selection = Selection(self._snapshot, self.steps.where(cycle=number), cycles=cycles)
        return self._unless_empty(selection, f"cycle {number}")

    def label(self, text: str) -> Selection:
        selection = Selection(self._snapshot, self.steps.where(label=text), labels=[storable(text)])
        return self._unless_empty(selection, f"step or spectrum labelled {text!r}")

    def _unless_empty(self, selection: Selection, what: str) -> Selection:
        if not selection.steps and not selection.spectra:
            raise InputError(f"{self.path} has no {what}.")
        return selection


def open_run(path: str | os.PathLike[str], *, catch_up: bool = True) -> Run:
    """Open a run for reading, without disturbing it if it is live.

    Where a crash, a viewer or a full disk has left the HDF5 file behind its journal, the file is first
    brought up to date, unless `catch_up` is false. The run reads the same either way.
    """
    located = locate(path)
    if not located.name:
        raise InputError(f"{path} is a folder. Name a run file in it.")
    held = is_held(located)
    if catch_up and not held and beside(located, JOURNAL).exists():
        journal.catch_up(located)
    snapshot = Snapshot(located, use_journal=held or not has_stray_journal(located))
    status = snapshot.state.stamp.status
    # Asked before and after, since a run may start or end in between.
    if status in journal.LIVE_STATUSES and not held and not is_held(located):
        status = "interrupted"
    return Run(Path(path), snapshot, status)
