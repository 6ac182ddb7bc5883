"""Voltage, current and temperature over time, with the steps and the events."""

import math

import numpy as np

from bench.storage.reading import Run
from bench.storage.records import StepRecord
from bench.views.web.markup import NOTHING, Html, section
from bench.views.web.plot import COLOURS, GREY, Plot, numbers, spread
from bench.views.web.subject import Subject
from bench.views.web.thinning import COLUMNS
from bench.views.web.units import Unit, time_unit, unit_for

_SHARES = {"voltage": 3.8, "current": 2.5, "temperature": 2.5}
_LEAST_SPANS = {"voltage": 0.002, "current": 0.0, "temperature": 2.0}
_MOST_STEPS = 400
_MOST_EVENTS = 100
_ROUTINE_EVENTS = ("started", "completed", "note", "assumed", "warning")
_IMPEDANCE_STEPS = ("sweep", "prs", "chirp")
_STEP_COLOURS = {
    "charge": "#7fb8e0",
    "hold": "#c3def2",
    "discharge": "#f0a878",
    "rest": "#dde2e7",
    "ocv": "#8fd3bb",
    "temperature": "#f2d98c",
}
_IMPEDANCE_COLOUR = "#6b4fbb"
_EVENT_COLOUR = "#c0262d"


def timeline_section(subjects: list[Subject]) -> Html:
    shown = [subject for subject in subjects if subject.outline.sample_count]
    series = {name: [subject.outline.series(name) for subject in shown] for name in COLUMNS}
    series = {name: each for name, each in series.items() if any(x.size for x, _ in each)}
    if not series:
        return NOTHING
    end = max(1.0, *(float(x[-1]) for each in series.values() for x, _ in each if x.size))
    clock = time_unit(end)
    currents = [y for _, y in series.get("current", [])]
    units = {"voltage": Unit("V"), "current": unit_for("A", *currents), "temperature": Unit("°C")}
    run = shown[0].run if len(shown) == 1 else None
    strip = int(run is not None and 0 < len(run.steps) <= _MOST_STEPS)
    shares = [0.45] * strip + [_SHARES[name] for name in series]
    plot = Plot(
        ", ".join(series).capitalize(),
        clock.title("Time"),
        *[""] * strip,
        *(units[name].title(name.capitalize()) for name in series),
        size="wide",
        height=round(130 + 50 * sum(shares)),
        shares=shares,
        caption=_caption(shown, sum(x.size for x, _ in next(iter(series.values())))),
    )
    for panel, (name, each) in enumerate(series.items()):
        for subject, (x, y) in zip(shown, each, strict=True):
            ink, label = (COLOURS[panel], "") if len(subjects) == 1 else (subject.colour, subject.name)
            plot.line(clock.of(x), units[name].of(y), ink, width=1.4, name=label, panel=strip + panel)
        plot.span_at_least(
            _LEAST_SPANS[name], units[name].of(np.concatenate([y for _, y in each])), strip + panel
        )
    if run and strip:
        _draw_steps(plot, run, clock)
    if run:
        _draw_events(plot, run, clock, strip)
    plot.x_axis["autorangeoptions"] = {
        "clipmin": -0.005 * end / clock.size,
        "clipmax": 1.01 * end / clock.size,
    }
    return section("Over time", plot.html())


def _caption(shown: list[Subject], points: int) -> str:
    samples = sum(subject.outline.sample_count for subject in shown)
    thinned = f" {samples:,} samples are thinned to the extremes of short stretches, so every spike shows."
    return "Positive current charges the cell." + (thinned if samples > 1.1 * points else "")


def _draw_steps(plot: Plot, run: Run, clock: Unit) -> None:
    plot.y_axes[0] |= {"visible": False, "range": [-0.5, 0.5], "fixedrange": True}
    kinds: dict[str, list[StepRecord]] = {}
    for step in run.steps:
        kinds.setdefault("impedance" if step.kind in _IMPEDANCE_STEPS else step.kind, []).append(step)
    for kind in sorted(kinds, key=lambda kind: kind == "impedance"):
        steps, labels = kinds[kind], [_describe(step) for step in kinds[kind]]
        start, end = clock.of([[step.start_time, step.end_time] for step in steps]).T
        level = np.zeros(len(steps))
        if kind == "impedance":
            # These are too short to show as bars.
            options = {"symbol": "diamond", "size": 8, "labels": labels, "hoverinfo": "text"}
            plot.points((start + end) / 2, level, _IMPEDANCE_COLOUR, name=kind, **options)
        else:
            bar = {
                "type": "bar",
                "orientation": "h",
                "base": numbers(start, 9),
                "width": 1,
                "textposition": "none",
            }
            marker = {"color": _STEP_COLOURS.get(kind, GREY), "line": {"width": 0}}
            plot.add(end - start, level, name=kind, labels=labels, marker=marker, hoverinfo="text", **bar)


def _describe(step: StepRecord) -> str:
    cycle = f", cycle {step.cycle}" if step.cycle else ""
    label = f" “{step.label}”" if step.label else ""
    ended = f" → {step.end_reason}" if step.end_reason else ""
    return f"Step {step.index}{cycle}{label}: {step.settings.get('description', step.kind)}{ended}"


def _draw_events(plot: Plot, run: Run, clock: Unit, panel: int) -> None:
    events = [each for each in run.events if each.kind not in _ROUTINE_EVENTS and math.isfinite(each.time)]
    if not (events := spread(events, _MOST_EVENTS)):
        return
    times = clock.of([event.time for event in events])
    line = {"color": _EVENT_COLOUR, "width": 1, "dash": "dot"}
    plot.shapes += [
        {"type": "line", "yref": "paper", "x0": t, "x1": t, "y0": 0, "y1": 1, "line": line} for t in times
    ]
    top = max(y for trace in plot.traces[:1] for y in [*trace["y"], -math.inf] if y is not None)
    labels = [f"{event.kind}: {event.message[:120]}" for event in events]
    options = {"symbol": "triangle-down", "size": 9, "labels": labels, "hoverinfo": "text"}
    plot.points(times, [top] * len(events), _EVENT_COLOUR, name="event", panel=panel, **options)
