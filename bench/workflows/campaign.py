"""Starting a campaign, and going on with one."""

import itertools
import os
import re
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from bench.engine.notify import check_notifications
from bench.engine.runner import Outcome, Resumption
from bench.engine.state import RunState
from bench.engine.supervisor import DISK_RESERVE
from bench.errors import CellbenchError, InputError
from bench.protocol.forecast import forecast
from bench.protocol.loading import load_bench, load_campaign
from bench.protocol.values import Campaign, Document
from bench.signals.calibration import Calibration
from bench.storage.journal import Journal
from bench.storage.ownership import hold_run, is_held
from bench.storage.reading import Run, open_run
from bench.storage.records import Header
from bench.version import __version__
from bench.workflows.controller import Audience, Controller
from bench.workflows.setups import Setup, real_setup, simulated_setup
from bench.workflows.steering import resume_in_its_controller
from instruments.errors import InstrumentError

File = str | os.PathLike[str]

_ROOM_TO_GET_GOING = 500_000_000


def run(
    protocol: File,
    *,
    bench: File,
    cell: File,
    out: File | None = None,
    sim: bool = False,
    seed: int | None = None,
    parameters: Mapping[str, object] | None = None,
) -> Run:
    """Run a campaign, and return it opened for reading.

    `protocol`, `bench` and `cell` are paths, or names of shipped files. `sim` swaps in the doubles and a
    virtual clock. Raises `InputError` before anything is switched on if the files are wrong, and
    `CellbenchError` if the run does not complete, in which case the file holds all that was measured.
    """
    campaign = load_campaign(protocol, bench, cell, parameters)
    path = new_run_path(campaign, out)
    with _as_our_own_error():
        require_completed(path, start_run(campaign, path, sim, seed, Audience(notify=True)))
    return open_run(path)


def resume(path: File, *, force: bool = False, skip: bool = False, bench: File | None = None) -> Run:
    """Go on with a paused, stopped or interrupted run, and return it opened for reading.

    `force` goes on after a trip, or although the voltage suggests another cell. `skip` leaves out the
    rest of the interrupted step. `bench` is a bench file with the instruments' new addresses.
    """
    with _as_our_own_error():
        outcome = resume_run(Path(path), Resumption(force, skip), bench, Audience(notify=True))
    if outcome is not None:
        require_completed(Path(path), outcome)
    return open_run(path)


def run_campaign(campaign: Campaign, out: Path, *, sim: bool = False, seed: int | None = None) -> Run:
    """Run without telling anyone, and return the run whatever its status."""
    start_run(campaign, new_run_path(campaign, out), sim, seed, Audience())
    return open_run(out)


@contextmanager
def _as_our_own_error() -> Iterator[None]:
    """A script then has one exception to catch, whether an instrument fails before the run or in it."""
    try:
        yield
    except InstrumentError as error:
        raise CellbenchError(str(error)) from error


def require_completed(path: Path, outcome: Outcome) -> None:
    if outcome.status == "completed":
        return
    force = " --force" if outcome.status == "tripped" else ""
    raise CellbenchError(
        f"{path}: {outcome.status}. {outcome.message}\n"
        f'What was measured is stored. To go on: cellbench resume "{path}"{force}'
    )


def new_run_path(campaign: Campaign, out: File | None) -> Path:
    if out is not None:
        if Path(out).exists():
            raise InputError(
                f"{out} exists, and a run never overwrites. Choose another --out, or resume that run."
            )
        return Path(out)
    name = re.sub(r"[^\w-]+", "-", campaign.protocol.name).strip("-")[:60] or "run"
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    candidates = (
        Path("data", f"{stem}-{number}.h5" if number > 1 else f"{stem}.h5") for number in itertools.count(1)
    )
    return next(path for path in candidates if not path.exists() and not is_held(path))


def start_run(campaign: Campaign, path: Path, sim: bool, seed: int | None, audience: Audience) -> Outcome:
    seed = seed or 0
    if not 0 <= seed < 2**63:
        raise InputError(f"The seed {seed} is out of range. Give a whole number from 0 up to 2**63 - 1.")
    if audience.notify:
        check_notifications()
    where = "simulated instruments" if sim else f"bench {campaign.bench.name}"
    started = f"Started {campaign.protocol.name} on {where}, into {path}."
    path = path.absolute()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path.parent} cannot be made a folder ({error.strerror}). Choose another --out."
        ) from None
    notes = (*campaign.notes, *_check_disk(campaign, path))
    opening = [("started", started), *(("note", note) for note in notes)]

    def create(identities: dict[str, str]) -> Journal:
        opening.extend(("warning", doubt) for doubt in _calibration_doubts(campaign, sim, identities))
        return Journal.create(path, _header(campaign, sim, seed, identities))

    state = RunState()
    with hold_run(path):
        setup = _setup(campaign, path, sim, seed, state, downtime=0.0)
        return Controller(campaign, path, state, audience).conduct(setup, create, opening)


def resume_run(path: Path, resumption: Resumption, bench: File | None, audience: Audience) -> Outcome | None:
    """Returns None if the run was paused, and has gone on in the process that started it."""
    if resume_in_its_controller(path, resumption):
        return None
    if audience.notify:
        check_notifications()
    with open_run(path) as stored:
        header, status = stored.header, stored.status
        why = next((event.message for event in reversed(stored.events) if event.kind == "tripped"), "")
    if status == "tripped" and not (resumption.force or resumption.skip):
        raise CellbenchError(
            f"{path} tripped. {why}\nLook at the cell and the bench, then resume with --force."
        )
    if "protocol" not in header.texts:
        raise InputError(f"{path} was imported, so it has no protocol to go on with.")
    path = path.absolute()
    with hold_run(path):
        journal = Journal.reopen(path)
        if journal.status == "completed":
            journal.finish("completed")  # a kill may have left the file behind its journal
            return Outcome("completed", "The run was complete already.")
        try:
            campaign = stored_campaign(header, bench)
            state = RunState.from_checkpoint(journal.checkpoint)
            # The wall clock is all there is to go by, and may have been set back.
            downtime = max(0.0, time.time() - state.unix_time) if state.unix_time else 0.0
            opening = [
                ("gap", f"Nothing was measured for {downtime:.1f} s, from {state.time:.1f} s into the run.")
            ]
            state.time += downtime

            def reuse(identities: dict[str, str]) -> Journal:
                for name, identity in identities.items():
                    if identity != header.identities.get(name):
                        opening.append(
                            ("warning", f"{name} is now {identity}, not the instrument that began the run.")
                        )
                return journal

            setup = _setup(campaign, path, header.simulated, header.seed, state, downtime)
            return Controller(campaign, path, state, audience).conduct(setup, reuse, opening, resumption)
        except BaseException:
            journal.finish(status)
            raise


def stored_campaign(header: Header, bench: File | None = None) -> Campaign:
    """The campaign of a stored run, from the texts in it."""
    texts = {kind: Document(f"{kind} (as stored)", text) for kind, text in header.texts.items()}
    instruments = load_bench(bench or texts["bench"], header.calibrations)
    if bench and {spec.name for spec in instruments.instruments} != set(header.identities):
        raise InputError(
            f"{bench}: the run's instruments are named {', '.join(header.identities)}. "
            "Give a bench file with those names and no others, and their new addresses."
        )
    return load_campaign(texts["protocol"], instruments, texts["cell"], header.parameters)


def _setup(
    campaign: Campaign, path: Path, sim: bool, seed: int, state: RunState, downtime: float
) -> AbstractContextManager[Setup]:
    return simulated_setup(campaign, seed, state, downtime) if sim else real_setup(campaign, path)


def _check_disk(campaign: Campaign, path: Path) -> tuple[str, ...]:
    free = shutil.disk_usage(path.parent).free - DISK_RESERVE
    needed = forecast(campaign).peak_bytes
    if free >= needed:
        return ()
    shortage = (
        f"The disk that holds {path.parent} has {max(free, 0) / 1e6:.0f} MB to spare, "
        f"and the run may need {needed / 1e6:.0f} MB."
    )
    if free < _ROOM_TO_GET_GOING:
        raise CellbenchError(f"{shortage} Make room, or choose another --out.")
    return (f"{shortage} It will stop safely if the disk fills.",)


def _calibration_doubts(campaign: Campaign, sim: bool, identities: dict[str, str]) -> Iterator[str]:
    for name, document in campaign.bench.calibrations.items():
        origin = Calibration.from_text(document.text, document.name).origin
        if origin.get("simulated") and not sim:
            yield f"{document.name} was made with --sim, and does not hold for a real {name}."
        elif origin.get("analyzer", identities[name]) != identities[name]:
            yield f"{document.name} was made for {origin['analyzer']}, but {name} is {identities[name]}."


def _header(campaign: Campaign, sim: bool, seed: int, identities: dict[str, str]) -> Header:
    cell = campaign.cell
    return Header(
        name=campaign.protocol.name,
        simulated=sim,
        seed=seed,
        software_version=__version__,
        start_time=datetime.now(UTC).isoformat(timespec="milliseconds"),
        cell={"name": cell.name, "capacity_ah": cell.capacity_ah, "full": cell.full, "empty": cell.empty},
        texts={
            "protocol": campaign.protocol.document.text,
            "bench": campaign.bench.document.text,
            "cell": cell.document.text,
        },
        parameters=dict(campaign.protocol.parameters),
        identities=identities,
        calibrations={name: document.text for name, document in campaign.bench.calibrations.items()},
    )
