"""Puts what happens into the journal, always together with the state that it belongs to."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass, replace
from typing import Any

from bench.engine.cursor import Cursor
from bench.engine.estimating import Estimating
from bench.engine.state import RunState, StepState
from bench.protocol.forecast import describe, expected_seconds
from bench.protocol.steps import Action, Loop
from bench.protocol.values import Campaign
from bench.spectrum import Spectrum
from bench.storage.journal import Journal
from bench.storage.records import Event, Progress, Sample, StepRecord
from instruments.clock import Clock


class Observer:
    """Told what a run is doing. It must return at once: the cell is not watched meanwhile."""

    def step_began(self, index: int, cycle: int, description: str) -> None:
        pass

    def step_ended(self, step: StepRecord) -> None:
        pass

    def happened(self, event: Event) -> None:
        pass

    def progressed(self, progress: Progress, latest: Sample | None) -> None:
        pass


class Recorder:
    step: StepState  # the latest, which is also `state.step` while it is open

    def __init__(
        self,
        campaign: Campaign,
        journal: Journal,
        state: RunState,
        clock: Clock,
        estimating: Estimating,
        observer: Observer,
        surroundings: Callable[[], dict[str, Any]],
    ) -> None:
        self.state = state
        self.journal = journal
        self._campaign = campaign
        self._clock = clock
        self._origin = clock.now() - state.time
        self._estimating = estimating
        self._observer = observer
        self._surroundings = surroundings
        self._action: Action | None = None
        self._description = "starting"
        self._forecast: tuple[float, float] | None = None
        self._settings: dict[str, Any] = {}
        self._latest: Sample | None = None
        self._needs_publishing = False

    def now(self) -> float:
        """Seconds from the start of the run."""
        return self._clock.now() - self._origin

    def add_sample(self, at: float, voltage: float, current: float, temperature: float, flags: int) -> None:
        step = self.step
        self._latest = (at, voltage, current, temperature, self.state.cell.soc, step.index, step.cycle, flags)
        self.journal.add_sample(self._latest)

    def add_spectrum(self, spectrum: Spectrum) -> None:
        number = self.journal.add_spectrum(replace(spectrum, step=self.step.index, cycle=self.step.cycle))
        self.estimate("spectrum", number)
        for warning in spectrum.warnings:
            self.event("warning", f"Spectrum {number}: {warning}")
        self._needs_publishing = True

    def event(self, kind: str, message: str) -> None:
        event = Event(kind, message, self.now(), step=self.state.step.index if self.state.step else -1)
        self.journal.add_event(event)
        self._observer.happened(event)

    def estimate(self, subject: str, number: int) -> None:
        self.state.unestimated.append((subject, number))

    def open_step(self, action: Action, cursor: Cursor) -> None:
        """Begin a step, or take up the one that was interrupted."""
        state, cycle = self.state, cursor.cycle
        if state.step is None:
            soc = None if math.isnan(state.cell.soc) else state.cell.soc
            state.step = StepState(state.steps_begun, self.journal.sample_count, self.now(), cycle, soc)
            state.steps_begun += 1
        self.step, self._action, self._cursor = state.step, action, cursor
        self._description = describe(action)
        self._forecast = None
        self._settings = {"description": self._description, **_plain(action)}
        self._observer.step_began(self.step.index, cycle, self._description)

    def close_step(self) -> None:
        self._observer.step_ended(self._put_step(self.step.end_reason))
        self.estimate("step", self.step.index)
        self.state.step = self._action = None
        self._needs_publishing = True

    def commit(self, left_because: str = "") -> None:
        """Make everything so far durable. `left_because` is the end reason of a step left open."""
        state = self.state
        for results in self._estimating.collect():
            del state.unestimated[0]
            for result in results:
                self.journal.add_result(result)
        if self._action is not None:
            self._put_step(left_because)
        state.time, state.unix_time, state.surroundings = self.now(), time.time(), self._surroundings()
        progress = self._progress()
        self.journal.commit(state.to_checkpoint(), progress)
        # Only now can the estimators see their data.
        self._estimating.keep_up_with(state.unestimated)
        if self._needs_publishing:
            self._needs_publishing = False
            self.journal.publish()
        self._observer.progressed(progress, self._latest)

    def announce(self, description: str) -> None:
        self._description = description

    def _put_step(self, end_reason: str) -> StepRecord:
        step, action = self.step, self._action
        assert action is not None
        record = StepRecord(
            index=step.index,
            kind=action.kind,
            first_sample=step.first_sample,
            end_sample=self.journal.sample_count,
            start_time=step.start_time,
            end_time=self.now(),
            end_reason=end_reason,
            label=action.label,
            cycle=step.cycle,
            charge_ah=step.charge_ah,
            discharge_ah=step.discharge_ah,
            charge_wh=step.charge_wh,
            discharge_wh=step.discharge_wh,
            settings=self._settings,
        )
        self.journal.put_step(record)
        return record

    def _progress(self) -> Progress:
        left = self._seconds_left()
        return Progress(
            description=self._description,
            fraction=self.state.time / (self.state.time + left) if left else 1.0,
            seconds_left=left,
            sample_every=self._action.sample_every if self._action else 1.0,
            updated=self.state.unix_time,
        )

    def _seconds_left(self) -> float:
        if (action := self._action) is None:
            return 0.0
        if self._forecast is None:  # only once a commit needs it, since a simulation passes most steps by
            soc = math.nan if self.step.start_soc is None else self.step.start_soc
            alone, with_the_rest = (
                expected_seconds(
                    Loop(kind="repeat", where="", passes=1, bodies=(steps,)), self._campaign, soc
                )
                for steps in ((action,), (action, *self._cursor.ahead()))
            )
            self._forecast = alone, with_the_rest
        alone, with_the_rest = self._forecast
        return with_the_rest - min(self.step.seconds, 0.99 * alone)


def _plain(value: Any) -> Any:
    """A step as JSON, less what has a column or a dataset of its own."""
    if is_dataclass(value):
        stored_elsewhere = ("kind", "label", "frequencies", "waveform_samples")
        value = {
            name: part
            for name, part in vars(value).items()
            if name not in stored_elsewhere and part is not None
        }
    if isinstance(value, Mapping):
        return {name: _plain(part) for name, part in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(part) for part in value]
    return value
