"""The controller of one run, from connecting the instruments to closing the file."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from bench.engine.control import Control
from bench.engine.estimating import Estimating
from bench.engine.notify import VARIABLE, notify
from bench.engine.recorder import Observer, Recorder
from bench.engine.runner import Outcome, Resumption, Runner
from bench.engine.state import RunState
from bench.engine.supervisor import Supervisor
from bench.errors import CellbenchError
from bench.protocol.values import Campaign
from bench.storage.journal import Journal
from bench.workflows.setups import Setup
from instruments.rig import Rig

# Seconds for which the estimators may finish. What they leave is taken up on resume.
_ESTIMATORS_MAY_FINISH = {"completed": float("inf"), "tripped": 60.0, "failed": 60.0}
_BRIEFLY = 3.0


@dataclass(frozen=True)
class Audience:
    """Who hears about a run."""

    observer: Observer = field(default_factory=Observer)
    trace: bool = False  # log the SCPI traffic beside the run
    notify: bool = False


def trace_path(run: Path) -> Path:
    return run.with_name(run.name + ".scpi.log")


class Controller:
    def __init__(self, campaign: Campaign, path: Path, state: RunState, audience: Audience) -> None:
        self._campaign = campaign
        self._path = path
        self._state = state
        self._audience = audience
        self._control = Control(path)
        self._recorder: Recorder | None = None
        self._supervisor: Supervisor | None = None

    def conduct(
        self,
        setting_up: AbstractContextManager[Setup],
        open_journal: Callable[[dict[str, str]], Journal],
        opening: list[tuple[str, str]],
        resumption: Resumption | None = None,
    ) -> Outcome:
        """`open_journal` is given the instruments' identities. `opening` holds the first events."""
        with ExitStack() as whole:
            # The bench is given back first, since the estimators and the file may take a while.
            with ExitStack() as bench:
                began = time.monotonic()
                setup = bench.enter_context(setting_up)
                rig = self._connect(setup, bench)
                if resumption is not None:
                    self._state.time += time.monotonic() - began
                whole.enter_context(self._control.listening())
                journal = open_journal(rig.identities)
                estimating = Estimating(self._path)
                whole.callback(estimating.close)
                self._recorder = recorder = Recorder(
                    self._campaign,
                    journal,
                    self._state,
                    setup.clock,
                    estimating,
                    self._audience.observer,
                    setup.surroundings,
                )
                for kind, message in (*opening, *(("note", note) for note in setup.notes)):
                    recorder.event(kind, message)
                self._supervisor = supervisor = Supervisor(
                    recorder, setup.clock, self._control, self._path, setup.promise, rig.keep_alive
                )
                outcome = Runner(self._campaign, rig, recorder, supervisor, self._control).run(resumption)
            return self._conclude(outcome, recorder, estimating)

    def _connect(self, setup: Setup, bench: ExitStack) -> Rig:
        trace = None
        if self._audience.trace:
            trace = bench.enter_context(trace_path(self._path).open("a", encoding="utf-8", buffering=1))
        rig = Rig(
            self._campaign.bench.instruments,
            setup.connect,
            setup.clock,
            limits=self._campaign.cell.limits,
            on_event=lambda message: self._recorder.event("link", message) if self._recorder else None,
            on_wait=lambda seconds: self._supervisor.before_exchange(seconds) if self._supervisor else None,
            trace=trace,
        )
        bench.callback(rig.close)
        rig.open()
        return rig

    def _conclude(self, outcome: Outcome, recorder: Recorder, estimating: Estimating) -> Outcome:
        journal = recorder.journal
        try:
            if outcome.status == "completed":
                if ("run", 0) not in self._state.unestimated:
                    recorder.estimate("run", 0)
                self._wait_for_estimators(outcome, recorder, estimating)
            recorder.event(outcome.status, outcome.message)
            journal.set_status(outcome.status)
            recorder.announce(outcome.status)
            recorder.commit(outcome.end_reason)
        except (CellbenchError, OSError) as error:
            outcome = replace(
                outcome, status="failed", message=f"{outcome.message} Its end could not be stored. {error}"
            )
        self._tell(outcome, recorder)
        with suppress(CellbenchError, OSError):
            if outcome.status != "completed":
                self._wait_for_estimators(outcome, recorder, estimating)
        estimating.close()
        with suppress(CellbenchError, OSError):
            if journal.finish(outcome.status):
                return outcome
        behind = (
            f"{self._path.name} could not be brought up to date: is it open in a viewer, or the disk full? "
            "Nothing is lost, and cellbench reads the run as it is. Keep the journal that lies beside it."
        )
        return replace(outcome, message=f"{outcome.message} {behind}")

    def _wait_for_estimators(self, outcome: Outcome, recorder: Recorder, estimating: Estimating) -> None:
        give_up = time.monotonic() + _ESTIMATORS_MAY_FINISH.get(outcome.status, _BRIEFLY)
        signals = 1 if outcome.status == "interrupted" else 0
        while self._state.unestimated and time.monotonic() < give_up and self._control.signals <= signals:
            if outcome.status == "completed":
                recorder.announce("finishing the estimates")
            recorder.commit(outcome.end_reason)
            if self._state.unestimated:
                estimating.wait(0.5)

    def _tell(self, outcome: Outcome, recorder: Recorder) -> None:
        was_asked_for = outcome.status == "stopped" or self._control.signal_name == "Ctrl-C"
        if not self._audience.notify or (was_asked_for and outcome.is_safe):
            return
        if not notify(f"cellbench: {self._path.name} {outcome.status}", outcome.message):
            recorder.event("warning", f"The notification was not delivered. Check {VARIABLE}.")
