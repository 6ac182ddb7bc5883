"""Takes a run through its protocol, and leaves the bench safe on every way out."""

import traceback
from dataclasses import dataclass

from bench.engine.control import Control
from bench.engine.cursor import Cursor
from bench.engine.endings import Halt, Pause, Trip
from bench.engine.impedance import Spectrometer
from bench.engine.recorder import Recorder
from bench.engine.relaxation import doubt_about
from bench.engine.sampler import Sampler
from bench.engine.state import CellState
from bench.engine.steps import Steps
from bench.engine.supervisor import Supervisor
from bench.errors import CellbenchError
from bench.protocol.steps import Action, Flow, Hold
from bench.protocol.values import Campaign
from instruments import catalog
from instruments.errors import BadReading, InstrumentError, MeasurementLost, PowerCycled, SwitchedOff
from instruments.rig import Rig

# A step is taken up again after this many upsets, unless it runs well for a good while between.
_MOST_UPSETS = 3
_GOOD_WHILE = 3600.0
# Seconds for which switching off is tried again, and the same after a signal, when someone is waiting.
_INSIST, _INSIST_BRIEFLY = 40.0, 8.0


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    end_reason: str = ""  # of the step that was left open
    is_safe: bool = True


@dataclass(frozen=True)
class Resumption:
    force: bool = False  # go on although the voltage suggests another cell
    skip: bool = False  # leave out the rest of the interrupted step


class AnotherCell(Exception):
    pass


class Runner:
    def __init__(
        self, campaign: Campaign, rig: Rig, recorder: Recorder, supervisor: Supervisor, control: Control
    ) -> None:
        self._cell = campaign.cell
        self._rig = rig
        self._recorder = recorder
        self._supervisor = supervisor
        self._control = control
        self._state = recorder.state
        self._source_ranges = catalog.source_ranges(campaign.bench.instruments)
        self._source_key = ""
        self._sampler = Sampler(rig, campaign.cell, recorder, supervisor)
        self._steps = Steps(rig, self._sampler, Spectrometer(rig, campaign.bench, self._sampler))
        self._cursor = Cursor(
            campaign.protocol.steps,
            self._state,
            on_cycle_end=lambda cycle: recorder.estimate("cycle", cycle),
            on_faded=lambda message: recorder.event("faded", message),
        )
        self._resumption: Resumption | None = None
        self._was_upset = False

    def run(self, resumption: Resumption | None = None) -> Outcome:
        self._resumption = resumption
        try:
            outcome = self._follow_to_outcome()
        finally:
            doubts = self._make_safe(cool=True)
        if doubts:
            warning = f"CHECK THE BENCH: not every output is known to be off. {' '.join(doubts)}"
            self._recorder.event("unsafe", warning)
            status = "failed" if outcome.status == "completed" else outcome.status
            return Outcome(status, f"{outcome.message} {warning}", outcome.end_reason, is_safe=False)
        return outcome

    def _make_safe(self, cool: bool) -> list[str]:
        """Outlasts a link that is down for a while. Returns what could not be confirmed."""
        self._supervisor.is_winding_down = True
        began = self._recorder.now()
        while doubts := self._rig.make_safe(cool=cool):
            if self._recorder.now() - began > (_INSIST_BRIEFLY if self._control.signals else _INSIST):
                break
            self._supervisor.linger(1.0)
        return doubts

    def _follow_to_outcome(self) -> Outcome:
        earlier_status = self._recorder.journal.status
        try:
            self._follow_protocol()
        except Trip as trip:
            return Outcome("tripped", str(trip), trip.end_reason)
        except (BadReading, SwitchedOff) as error:
            return Outcome("tripped", str(error), "tripped")
        except Halt as halt:
            return Outcome(halt.status, str(halt), halt.status)
        except AnotherCell as doubt:
            status = "interrupted" if earlier_status in ("running", "paused") else earlier_status
            return Outcome(status, str(doubt), status)
        except (InstrumentError, CellbenchError, OSError) as error:
            return Outcome("failed", str(error), "failed")
        except Exception as error:
            self._recorder.event("bug", traceback.format_exc())
            return Outcome("failed", f"A fault in cellbench: {error!r}. Please report it.", "failed")
        return Outcome("completed", "The protocol is complete.")

    def _follow_protocol(self) -> None:
        while (action := self._cursor.action()) is not None:
            self._recorder.open_step(action, self._cursor)
            step = self._recorder.step
            self._see_through(action)
            self._recorder.close_step()
            discharged_ah = step.discharge_ah if isinstance(action, Flow | Hold) else 0.0
            self._cursor.advance(discharged_ah, was_skipped=step.end_reason == "skipped")

    def _see_through(self, action: Action) -> None:
        upsets, last_upset = 0, self._recorder.now()
        while True:
            try:
                self._attempt(action)
                return
            except Pause:
                self._pause()
            except AnotherCell as doubt:
                if self._recorder.journal.status != "paused" or not self._was_upset:
                    raise
                self._pause(str(doubt))
            except (PowerCycled, MeasurementLost) as upset:
                upsets = 1 if self._recorder.now() - last_upset > _GOOD_WHILE else upsets + 1
                last_upset = self._recorder.now()
                if upsets > _MOST_UPSETS:
                    raise
                self._switch_off()
                self._recorder.event("gap", f"{upset} The step goes on from where it was.")

    def _attempt(self, action: Action) -> None:
        sampler, step = self._sampler, self._recorder.step
        self._use_source(action.source)
        if self._resumption is not None or self._was_upset:
            sampler.mark_gap()
            if self._resumption is not None:
                self._take_up(self._resumption)
            self._steps.restore_climate(action)
            self._was_upset = False
        if not step.end_reason:
            step.end_reason = self._steps.carry_out(action)
        # No current flows between steps. A cell that came loose under load shows here.
        sampler.resting_voltage()

    def _use_source(self, key: str) -> None:
        if self._source_key not in ("", key):
            self._sampler.source.off()
        self._source_key = key
        self._sampler.source, self._sampler.source_range = self._rig.sources[key], self._source_ranges[key]

    def _take_up(self, resumption: Resumption) -> None:
        """Go on after a time in which anything may have been done to the bench."""
        source = self._sampler.source
        source.rest()
        voltage = sorted(source.read().voltage for _ in range(3))[1]
        if doubt := doubt_about(self._state.cell, self._cell, voltage):
            if not resumption.force:
                raise AnotherCell(f"Not resumed. {doubt} To go on all the same, resume with --force.")
            self._recorder.event(
                "warning", f"{doubt} Resumed by force, so the state of charge is no longer known."
            )
            self._state.cell = CellState()
        if resumption.force:
            self._state.cell.taken_ah = self._state.cell.given_ah = 0.0
        if resumption.skip:
            self._recorder.step.end_reason = "skipped"
        self._resumption = None
        self._recorder.journal.set_status("running")
        self._recorder.event("resumed", f"Resumed with the cell at {voltage:.4f} V.")

    def _switch_off(self) -> None:
        self._was_upset = True
        doubts = self._make_safe(cool=False)
        self._supervisor.is_winding_down = False
        if doubts:
            raise CellbenchError(" ".join(doubts))

    def _pause(self, refusal: str = "") -> None:
        """Outputs off, but the chamber stays on and the instruments stay ours."""
        self._switch_off()
        paused_at = self._recorder.now()
        self._recorder.journal.set_status("paused")
        self._recorder.event("paused", refusal or "Paused on request. The outputs are off.")
        self._supervisor.commit()
        self._recorder.journal.publish()
        if self._control.peek() == "pause":
            self._control.clear()
        while not (request := self._control.peek()).startswith("resume"):
            try:
                self._supervisor.idle()
            except Pause:
                self._control.clear()
            self._sampler.watch_temperature(charging=False)
        self._control.clear()
        self._recorder.event("gap", f"Nothing was measured for {self._recorder.now() - paused_at:.1f} s.")
        self._resumption = Resumption(force="force" in request, skip="skip" in request)
