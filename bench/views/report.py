"""The report: one HTML file that needs nothing else."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from bench.analysis.summary import stored_summary
from bench.errors import InputError
from bench.storage.files import draft_of
from bench.storage.reading import Run, open_run
from bench.views.web.markup import GENERATOR, Html, asset, document, join, notes, tag
from bench.views.web.overview import badges, heading, overview
from bench.views.web.plot import COLOURS, colour, shade
from bench.views.web.sections import estimate_sections
from bench.views.web.subject import Entry, Subject
from bench.views.web.thinning import Outline
from bench.views.web.timeline import timeline_section

Where = str | os.PathLike[str]
_BUCKETS = 4000  # for all runs together


def write_report(
    runs: Iterable[Run | Where],
    out: Where,
    *,
    title: str = "",
    lead: Sequence[Html] = (),
    on_problem: Callable[[InputError], None] = lambda error: None,
) -> Path:
    """Several runs are overlaid. One that cannot be read is named in the report, unless it is the only one.

    `lead` comes before the runs, and is built with bench.views.web.markup and .plot.
    """
    out = check_destination(out)
    runs, subjects, problems = list(runs), [], []
    paths = [Path(run.path if isinstance(run, Run) else run) for run in runs]
    for given, name in zip(runs, _names(paths), strict=True):
        try:
            run = given if isinstance(given, Run) else open_run(given)
            outline = Outline(max(300, _BUCKETS // len(runs))).extend(run.samples)
            subjects.append(Subject(name, stored_summary(run), run, outline))
        except InputError as error:
            problems.append(str(error))
            on_problem(error)
    if problems and not subjects:
        raise InputError("\n".join(problems))
    return _write(out, title, subjects, [notes("Left out", problems, "bad"), *lead])


def write_summaries(summaries: Sequence[Entry], out: Where) -> Path:
    """A report on estimates that have no run file, such as those of `fit`."""
    names = _names([Path(summary["file"]) for summary in summaries])
    subjects = [Subject(name, summary) for name, summary in zip(names, summaries, strict=True)]
    return _write(check_destination(out), "", subjects, [])


def check_destination(out: Where) -> Path:
    """Only an earlier report is ever overwritten."""
    out = Path(out)
    if out.exists():
        if not out.is_file():
            raise InputError(f"{out} is not a file. Name one for the report, such as report.html.")
        with out.open("rb") as file:
            start = file.read(200)
        if start and GENERATOR.encode() not in start:
            raise InputError(
                f"{out} exists and is not a cellbench report. Choose another name for the report."
            )
    return out


def _names(paths: list[Path]) -> list[str]:
    """The shortest that tell the files apart."""
    for names in (
        [p.stem for p in paths],
        [p.name for p in paths],
        [f"{p.parent.name}/{p.stem}" for p in paths],
    ):
        if len(set(names)) == len(names):
            return names
    return [f"{number}: {path.stem}" for number, path in enumerate(paths, 1)]


def _write(out: Path, title: str, subjects: list[Subject], lead: list[Html]) -> Path:
    for number, subject in enumerate(subjects):
        subject.colour = (
            colour(number) if len(subjects) <= len(COLOURS) else shade(number, 0, len(subjects) - 1)
        )
    run = subjects[0].run if len(subjects) == 1 and not title else None
    title = title or (subjects[0].name if len(subjects) == 1 else f"{len(subjects)} runs compared")
    simulated = any(subject.summary.get("simulated") for subject in subjects)
    top = heading(run) if run else tag("header", tag("h1", tag("span", title), badges("", simulated)))
    body = tag(
        "main", top, *lead, overview(subjects), timeline_section(subjects), estimate_sections(subjects)
    )
    scripts = join(tag("script", Html(asset(name))) for name in ("plotly.js", "page.js"))
    page = document(title, "script-src 'unsafe-inline'", body, scripts)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(out) as draft:
            draft.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out} cannot be written ({error.strerror}). Choose another place.") from error
    return out
