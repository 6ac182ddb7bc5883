"""Which kind of replay a run calls for, and what came of it."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bench.engine.endings import Halt
from bench.engine.recorder import Observer
from bench.errors import InputError
from bench.formats.csv_writing import require_new
from bench.protocol.loading import load_campaign, load_cell
from bench.protocol.values import Campaign, Cell
from bench.simulation import true_cell
from bench.storage.reading import Run, open_run
from bench.version import __version__
from bench.workflows.campaign import start_run, stored_campaign
from bench.workflows.controller import Audience
from bench.workflows.replay.comparing import StepDifference, first_difference, step_differences
from bench.workflows.replay.driving import drive
from bench.workflows.replay.starting import starting_state
from bench.workflows.twin.cell_text import as_file
from bench.workflows.twin.fitting import fit_twin
from bench.workflows.twin.traces import Trace, closed_count, read_traces
from instruments.sim.cell import SimulatedCell

Advance = Callable[[float], None]

_SAMPLES_TO_START = 200_000
_BREAKS = ("resumed", "paused")


@dataclass(frozen=True)
class Replay:
    source: str
    replay: str
    mode: str  # seed, protocol or current
    identical: bool
    steps: list[StepDifference]
    notes: list[str]
    error: str = ""  # why the replay did not do what it should

    @property
    def voltage_rms(self) -> float:
        """Over all the time that the steps share."""
        known = [step for step in self.steps if math.isfinite(step.voltage_rms)]
        weights = [min(step.seconds, step.replay_seconds) + 1e-9 for step in known]
        squares = sum(weight * step.voltage_rms**2 for weight, step in zip(weights, known, strict=True))
        return math.sqrt(squares / sum(weights)) if known else math.nan


def replay(
    path: Path, out: Path | None = None, cell: str | None = None, advance: Advance = lambda share: None
) -> Replay:
    """`cell` is a cell file or a shipped name. `advance` is told each further share that is done."""
    given = load_cell(cell) if cell else None
    if given:
        true_cell(given)  # refuses a file with no simulation
    with open_run(path, catch_up=False) as source:
        if not len(source.samples):
            raise InputError(
                f"{path} has no samples, so there is nothing to replay. `cellbench fit` reads spectra."
            )
        out = out or _free_name(path)
        require_new([out])
        if "protocol" not in source.header.texts:
            return _replay_current(source, out, given, advance)
        if source.header.simulated and given is None:
            return _replay_seed(source, out, advance)
        return _replay_protocol(source, out, given, advance)


def _free_name(source: Path) -> Path:
    names = (f"{source.stem}-replay{f'-{number}' * (number > 1)}.h5" for number in itertools.count(1))
    return next(path for name in names if not (path := Path("data", name)).exists())


class _AsFarAs(Observer):
    """Stops the replay where a source that was cut short stopped."""

    def __init__(self, source: Run, advance: Advance) -> None:
        self._count, self._advance = len(source.steps), advance
        self._is_cut_short = source.status != "completed"

    def step_began(self, index: int, cycle: int, description: str) -> None:
        if self._is_cut_short and index >= self._count:
            raise Halt("The source run went no further.", "stopped")
        self._advance(bool(index) / self._count)


def _carry_out(campaign: Campaign, source: Run, out: Path, advance: Advance) -> tuple[Run, str]:
    """The new run, and why it ended too soon, if it did."""
    outcome = start_run(campaign, out, True, source.header.seed, Audience(_AsFarAs(source, advance)))
    run = open_run(out)
    as_far = source.status != "completed" and len(run.steps) >= len(source.steps)
    if outcome.status == "completed" or (as_far and outcome.status != "interrupted"):
        return run, ""
    return run, f"The replay ended early, as {outcome.status}. {outcome.message}"


def _replay_seed(source: Run, out: Path, advance: Advance) -> Replay:
    run, error = _carry_out(stored_campaign(source.header), source, out, advance)
    first, notes = first_difference(source, run), list(_cut_short(source))
    # Whatever cuts a run short takes one last sample, off the grid.
    if first == len(source.samples) - 1 and source.status != "completed":
        first = None
        notes.append("Its last sample was taken as it stopped, and is not compared.")
    elif first is None and source.status == "completed" and len(run.samples) > len(source.samples):
        first = len(source.samples)
    if first is not None:
        differ = f"The samples differ from number {first} on"
        if reason := _reason_to_differ(source):
            notes.append(f"{differ}, because {reason}")
        else:
            error = error or (
                f"{differ}, although the seed and the files are the same. Was the source made on another "
                "machine or with other libraries, or changed since?"
            )
    steps = step_differences(source, run, {})
    return Replay(str(source.path), str(out), "seed", first is None, steps, notes, error)


def _reason_to_differ(source: Run) -> str:
    if broken := next((event for event in source.events if event.kind in _BREAKS), None):
        return (
            f"the source was interrupted and then resumed, {broken.time:.0f} s into the run. Its cell rested "
            "meanwhile and its instruments were set up anew, which the replay does not repeat."
        )
    if (version := source.header.software_version) != __version__:
        return f"the source was made by cellbench {version}, and this is {__version__}."
    return ""


def _replay_protocol(source: Run, out: Path, given: Cell | None, advance: Advance) -> Replay:
    """The stored ratings stay, so that C-rates and end voltages are those of the source."""
    stored, traces = stored_campaign(source.header), _traces(source, _SAMPLES_TO_START)
    model, known_soc, notes = _model(source, given)
    assert model.simulation
    simulated = SimulatedCell(true_cell(model))
    soc, _ = starting_state(simulated, traces[0], known_soc)
    room = traces[0].temperature[0] if math.isfinite(traces[0].temperature[0]) else simulated.temperature
    simulation = replace(model.simulation, soc=round(soc, 5), room_temperature=round(float(room), 2))
    cell = as_file(replace(stored.cell, simulation=simulation), "cell (for the replay)", notes)
    campaign = load_campaign(stored.protocol.document, stored.bench, cell, source.header.parameters)
    run, error = _carry_out(campaign, source, out, advance)
    notes += [_started(soc, traces[0]), *_cut_short(source)]
    if any(event.kind in _BREAKS for event in source.events):
        notes.append(
            "The source was interrupted and resumed. Its cell rested meanwhile, and the replay's did not."
        )
    steps = step_differences(source, run, {})
    if not error and len(run.steps) != len(source.steps) and source.status == "completed":
        notes.append(
            f"A loop ended elsewhere: the replay has {len(run.steps)} steps, not {len(source.steps)}."
        )
    return Replay(str(source.path), str(out), "protocol", False, steps, notes, error)


def _replay_current(source: Run, out: Path, given: Cell | None, advance: Advance) -> Replay:
    traces = _traces(source, None)
    cell, known_soc, notes = _model(source, given)
    driven = drive(source, traces, cell, known_soc, out, advance)
    notes.append(_started(driven.first_soc, traces[0]))
    if len(traces) > 1:
        notes.append(f"After each of {len(traces) - 1} gaps it starts again from the measured voltage.")
    if driven.held_back:
        notes.append(
            f"In {driven.held_back} samples the simulated cell was full or empty and at its voltage limit, "
            "so their current was cut back."
        )
    if abs((factor := closed_count(max(traces, key=lambda trace: len(trace.time)))[1]) - 1) > 0.02:
        notes.append(
            f"Between two moments at which the cell was full, the source counts {100 / factor:.0f} % as much "
            "charge in as out. A simulated cell keeps every coulomb, so it drifts from the measured one."
        )
    with open_run(out) as run:
        return Replay(
            str(source.path),
            str(out),
            "current",
            False,
            step_differences(source, run, driven.to_cut_off),
            notes,
        )


def _traces(source: Run, most: int | None) -> list[Trace]:
    traces = [trace for trace in read_traces(source, 0, list(source.steps), most) if trace.trusted.any()]
    if not traces:
        raise InputError(f"{source.path} has no good sample to start from, so it cannot be replayed.")
    return traces


def _model(source: Run, given: Cell | None) -> tuple[Cell, float | None, list[str]]:
    """The cell to simulate, the state of charge at which the run began if a fit has found it, and a note."""
    if given:
        return given, None, [f"The simulated cell is that of {given.document.name}."]
    try:
        cell = fit_twin([source]).cell
    except InputError as error:
        raise InputError(f"{error} Or name a cell file that has a simulation, with --cell.") from None
    assert cell.simulation
    note = (
        "The simulated cell is a twin fitted to this same run, so agreement is no prediction. "
        "`cellbench twin` says what the run leaves open."
    )
    return cell, cell.simulation.soc, [note]


def _started(soc: float, trace: Trace) -> str:
    voltage = trace.voltage[trace.trusted.argmax()]
    return f"It starts at {100 * soc:.1f} %, where the source was at {voltage:.4f} V."


def _cut_short(source: Run) -> Iterator[str]:
    if source.status != "completed":
        last = len(source.steps) - 1
        yield f"The source is {source.status}, so the replay ends with its last step, number {last}."
