"""How a run was made: its steps, events, instruments and files."""

from collections.abc import Sequence
from typing import TypeVar

from bench.storage.reading import Run
from bench.storage.records import StepRecord
from bench.views.web.markup import NOTHING, Html, folded, section, table, tag
from bench.views.web.subject import Subject
from bench.views.web.units import counted, duration, quantity, time_unit

T = TypeVar("T")
_MOST_ROWS = 300
_MOST_CHARACTERS = 50_000


def record_section(subjects: list[Subject]) -> Html:
    runs = {subject.name: subject.run for subject in subjects if subject.run}
    most = max(20, _MOST_ROWS // max(len(runs), 1))
    if len(runs) > 1:
        blocks = [folded(name, tag("div.blocks", *_blocks(run, most))) for name, run in runs.items()]
    else:
        blocks = [block for run in runs.values() for block in _blocks(run, most)]
    return section("Protocol and instruments", *blocks)


def _blocks(run: Run, most: int) -> list[Html]:
    header = run.header
    facts = [*header.identities.items(), *((f"${name}", value) for name, value in header.parameters.items())]
    facts += [("calibrated", ", ".join(header.calibrations))] if header.calibrations else []
    facts += [("imported from", ", ".join(header.sources))] if header.sources else []
    facts += [("seed", str(header.seed))] if header.simulated else []
    facts += [("cellbench", header.software_version)]
    steps = table(
        ["Step", "Cycle", "What", "Start", "Took", "Ended by", "In", "Out"],
        map(_step_row, _ends(run.steps, most)),
    )
    events = table(
        ["At", "Kind", "Message"],
        ([duration(e.time), e.kind, tag("span.prose", e.message)] for e in _ends(run.events, most)),
    )
    return [
        tag("div.card", table([], ([name, tag("span.prose", value)] for name, value in facts))),
        *(
            folded(f"The {name} file", _listing(header.texts[name]), opened=name == "protocol")
            for name in ("protocol", "bench", "cell")
            if name in header.texts
        ),
        folded(_title(len(run.steps), "step", most), steps),
        folded(_title(len(run.events), "event", most), events),
    ]


def _listing(text: str) -> Html:
    cut = tag("p", "The rest is in the run file.") if len(text) > _MOST_CHARACTERS else NOTHING
    return Html(tag("pre", text[:_MOST_CHARACTERS]) + cut)


def _ends(records: Sequence[T], most: int) -> list[T]:
    return list(records) if len(records) <= most else [*records[: most // 2], *records[-(most // 2) :]]


def _title(count: int, word: str, most: int) -> str:
    return counted(count, word) + (f": the first and the last {most // 2}" if count > most else "")


def _step_row(step: StepRecord) -> list[object]:
    what = step.settings.get("description", step.kind) + (f" “{step.label}”" if step.label else "")
    moved = [quantity(ah, "Ah") if ah else "" for ah in (step.charge_ah, step.discharge_ah)]
    start, took = (
        time_unit(step.start_time).text(step.start_time, 5),
        duration(step.end_time - step.start_time),
    )
    return [step.index, step.cycle or "", tag("span.prose", what), start, took, step.end_reason, *moved]
