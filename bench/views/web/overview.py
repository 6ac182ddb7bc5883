"""What a page opens with: the outcome, the cell, the headline estimates and the warnings."""

from collections.abc import Iterator
from datetime import UTC, datetime

from bench.storage.reading import Run
from bench.views.web.cautions import warnings_of
from bench.views.web.conditions import condition_text
from bench.views.web.cycling import projection_text
from bench.views.web.markup import NOTHING, Html, join, notes, table, tag
from bench.views.web.subject import Entry, Subject
from bench.views.web.units import PERCENT, UNKNOWN, counted, duration, quantity

_TONES = {"completed": "good", "running": "live", "paused": "warning", "stopped": "warning"}
_ENDINGS = ("stopped", "tripped", "failed", "interrupted", "paused", "watchdog")

Headline = tuple[str, str, str]  # what, its value, and a remark


def tone_of(status: str) -> str:
    return _TONES.get(status, "bad")


def badges(status: str, simulated: bool) -> Html:
    state = tag(f"span.badge.{tone_of(status)}", status) if status else NOTHING
    return join([state, tag("span.badge.simulated", "simulated") if simulated else NOTHING])


def heading(run: Run) -> Html:
    facts = [_cell_text(run.header.cell), run.path.name, *_extent(run)]
    title = tag("h1", tag("span", run.header.name), badges(run.status, run.header.simulated))
    return tag("header", title, tag("p.lead", " · ".join(filter(None, facts))), _outcome(run))


def overview(subjects: list[Subject]) -> Html:
    """Headline estimates and warnings: tiles for one run, and a table for several."""
    warnings = [
        f"{subject.name}: {sentence}" if len(subjects) > 1 else sentence
        for subject in subjects
        for sentence in warnings_of(subject)
    ]
    if len(subjects) > 1:
        estimates = _comparison(subjects)
    else:
        found = [headline for subject in subjects for headline in _headlines(subject)]
        tiles = [
            tag("div.tile", tag("span", what), tag("b", value), tag("small", remark))
            for what, value, remark in found
        ]
        estimates = tag("div.tiles", *tiles) if tiles else NOTHING
    return join([estimates, notes(counted(len(warnings), "warning"), warnings)])


def _comparison(subjects: list[Subject]) -> Html:
    found = [{what: (value, remark) for what, value, remark in _headlines(subject)} for subject in subjects]
    columns = list(dict.fromkeys(what for each in found for what in each))
    rows = []
    for subject, headlines in zip(subjects, found, strict=True):
        summary, swatch = subject.summary, tag("i.swatch", style=f"background:{subject.colour}")
        cells = [headlines.get(what, (UNKNOWN, "")) for what in columns]
        state = badges(summary.get("status", ""), bool(summary.get("simulated")))
        first = [join([swatch, subject.name]), state, _cell_text(summary.get("cell") or {})]
        rows.append([*first, *(join([value, tag("small.under", remark)]) for value, remark in cells)])
    return tag("div.card", table(["Run", "Outcome", "Cell", *columns], rows))


def _cell_text(cell: Entry) -> str:
    rated = f"rated {quantity(cell['capacity_ah'], 'Ah')}" if cell.get("capacity_ah") else ""
    return ", ".join(filter(None, [cell.get("name"), rated]))


def _extent(run: Run) -> Iterator[str]:
    if not run.header.sources:
        try:
            start = datetime.fromisoformat(run.header.start_time).astimezone(UTC)
            yield f"started {start:%Y-%m-%d %H:%M} UTC"
        except ValueError:
            yield run.header.start_time
    if run.samples:
        yield duration(float(run.samples[-1:].time[0]))
    for items, *words in ((run.steps, "step"), (run.samples, "sample"), (run.spectra, "spectrum", "spectra")):
        if items:
            yield counted(len(items), *words)


def _outcome(run: Run) -> Html:
    if run.status in ("completed", "running"):
        return NOTHING
    reasons = [event.message for event in run.events[-3:] if event.kind in _ENDINGS]
    reasons = reasons[-1:] or (
        ["Its controller ended without closing the run."] if run.status == "interrupted" else []
    )
    return notes(
        f"This run {'is' if run.status == 'paused' else 'did not complete:'} {run.status}",
        reasons,
        tone_of(run.status),
    )


def _headlines(subject: Subject) -> Iterator[Headline]:
    yield from _capacity_headlines(subject)
    resistances = [
        step["resistance"] for step in subject.part("steps") if (step.get("resistance") or {}).get("ohm")
    ]
    if resistances:
        last = resistances[-1]
        where = "last measured" if last.get("soc") is None else f"at {condition_text('soc', last['soc'])}"
        yield (
            "DC resistance",
            quantity(last["ohm"], "ohm", 3),
            f"after {quantity(last['seconds'], 's', 2)}, {where}",
        )
    spectra = subject.part("spectra")
    if fits := [entry for entry in spectra if entry["parameters"]]:
        yield from _fit_headlines(fits)
    if tests := [entry["kk"]["valid"] for entry in spectra if entry.get("kk")]:
        yield "Kramers–Kronig", f"{sum(tests):,} of {len(tests):,}", "spectra pass"


def _capacity_headlines(subject: Subject) -> Iterator[Headline]:
    cycles = [cycle for cycle in subject.part("cycles") if not cycle.get("partial") and cycle["discharge_ah"]]
    if tests := subject.part("ocv"):
        test = tests[-1]
        remark = f"discharge at {quantity(test['discharge_current'], 'A', 3)}"
        yield "Slow capacity", quantity(test["discharge_ah"], "Ah"), remark
    if cycles:
        last = cycles[-1]
        share = f", {PERCENT.text(last['soh'])} of the first" if len(cycles) > 1 and last.get("soh") else ""
        yield "Capacity", quantity(last["discharge_ah"], "Ah"), f"cycle {last['cycle']}{share}"
        if last.get("coulombic_efficiency"):
            remark = f"cycle {last['cycle']}; energy {PERCENT.text(last['energy_efficiency'], 3)}"
            yield "Coulombic efficiency", f"{100 * last['coulombic_efficiency']:.2f} %", remark
    elif not tests:
        counts = [
            (step["capacity"]["discharge_ah"], step["step"])
            for step in subject.part("steps")
            if step.get("capacity")
        ]
        if counts and (largest := max(counts))[0]:
            yield "Largest discharge", quantity(largest[0], "Ah"), f"step {largest[1]}"
    aging = subject.summary.get("aging") or {}
    if aging.get("projected_cycle") is not None and (aging["reliable"] or aging["reached"]):
        yield (
            f"Life to {PERCENT.text(aging['end_of_life'])}",
            f"{aging['projected_cycle']:,.0f} cycles",
            projection_text(aging),
        )


def _fit_headlines(fits: list[Entry]) -> Iterator[Headline]:
    series = sorted(fit["parameters"]["R0"] for fit in fits if fit["parameters"].get("R0") is not None)
    if series:
        span = f"median; {quantity(series[0], 'ohm', 3)} to {quantity(series[-1], 'ohm', 3)}"
        middle = (series[len(series) // 2] + series[(len(series) - 1) // 2]) / 2
        remark = span if len(series) > 1 else f"± {quantity(fits[0]['stderr'].get('R0'), 'ohm', 2)}"
        yield "Fitted R0", quantity(middle, "ohm", 3), remark
    if errors := [fit["rms"] for fit in fits if fit["rms"] is not None]:
        yield (
            "Fit error",
            PERCENT.text(max(errors), 2),
            "rms" + (f", the worst of {len(errors):,}" if errors[1:] else ""),
        )
