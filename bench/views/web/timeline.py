"""Voltage, current and temperature over time, with the steps and the events."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bench.storage.records import Event, StepRecord
from bench.views.web.markup import NOTHING, Html, section
from bench.views.web.plot import COLOURS, GREY, Plot, numbers, spread
from bench.views.web.subject import Subject
from bench.views.web.thinning import COLUMNS, Outline
from bench.views.web.units import Unit, time_unit, unit_for

_SHARES = {"voltage": 3.8, "current": 2.5, "temperature": 2.5}
_LEAST_SPANS = {"voltage": 0.002, "current": 0.0, "temperature": 2.0}
_MOST_STEPS = 150
_LATEST_STEPS = 15
_MOST_LATEST_SAMPLES = 200_000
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
    run = shown[0].run if len(subjects) == len(shown) == 1 else None
    if run is None or len(run.steps) <= _MOST_STEPS:
        title = "The whole run" if run else shown[0].name if len(shown) == 1 else "The whole runs"
        return section("Over time", _timeline(title, shown, run.steps if run else ()))
    # Hundreds of cycles merge into a band, so the last few get a plot of their own.
    steps = run.steps[-_LATEST_STEPS:]
    first = max(steps[0].first_sample, len(run.samples) - _MOST_LATEST_SAMPLES)
    latest = replace(shown[0], outline=Outline(1000).extend(run.samples[first:]))
    return section(
        "Over time",
        _timeline(f"The last {_LATEST_STEPS} steps", [latest], steps),
        _timeline("The whole run", shown, (), width=0.5),
    )


def _timeline(title: str, shown: list[Subject], steps: Sequence[StepRecord], width: float = 1.4) -> Html:
    series = {name: [subject.outline.series(name) for subject in shown] for name in COLUMNS}
    series = {name: each for name, each in series.items() if any(x.size for x, _ in each)}
    if not series:
        return NOTHING
    times = np.concatenate([x for each in series.values() for x, _ in each])
    start, end = float(times.min()), float(max(times.max(), times.min() + 1))
    clock, strip = time_unit(end - start), int(bool(steps))
    amperes = unit_for("A", *(y for _, y in series.get("current", [])))
    units = {"voltage": Unit("V"), "current": amperes, "temperature": Unit("°C")}
    shares = [0.45] * strip + [_SHARES[name] for name in series]
    titles = [""] * strip + [units[name].title(name.capitalize()) for name in series]
    plot = Plot(
        title, clock.title("Time"), *titles, size="wide", height=round(110 + 50 * sum(shares)), shares=shares
    )
    plot.caption = _caption(shown, sum(x.size for x, _ in next(iter(series.values()))))
    margin = 0.008 * (end - start)
    plot.x_axis["autorangeoptions"] = {
        "clipmin": (start - margin) / clock.size,
        "clipmax": (end + margin) / clock.size,
    }
    plot.x_axis |= {"exponentformat": "none", "hoverformat": ".8~g"}
    for panel, (name, each) in enumerate(series.items(), strip):
        for subject, (x, y) in zip(shown, each, strict=True):
            ink, label = (COLOURS[panel - strip], "") if len(shown) == 1 else (subject.colour, subject.name)
            plot.line(clock.of(x), units[name].of(y), ink, width=width, name=label, panel=panel)
        plot.span_at_least(_LEAST_SPANS[name], units[name].of(np.concatenate([y for _, y in each])), panel)
    if steps:
        _draw_steps(plot, steps, clock)
    if len(shown) == 1 and shown[0].run:
        since = steps[0].start_time if steps else -math.inf
        _draw_events(plot, [event for event in shown[0].run.events if event.time >= since], clock, strip)
    return plot.html()


def _caption(shown: list[Subject], points: int) -> str:
    samples = sum(subject.outline.sample_count for subject in shown)
    thinned = f" {samples:,} samples are thinned to the extremes of short stretches, so every spike shows."
    return "Positive current charges the cell." + (thinned if samples > 1.1 * points else "")


def _draw_steps(plot: Plot, all_steps: Sequence[StepRecord], clock: Unit) -> None:
    plot.y_axes[0] |= {"visible": False, "range": [-0.5, 0.5], "fixedrange": True}
    kinds: dict[str, list[StepRecord]] = {}
    for step in all_steps:
        kinds.setdefault("impedance" if step.kind in _IMPEDANCE_STEPS else step.kind, []).append(step)
    for kind in sorted(kinds, key=lambda kind: kind == "impedance"):
        steps, labels = kinds[kind], [_describe(step) for step in kinds[kind]]
        start, end = clock.of([[step.start_time, step.end_time] for step in steps]).T
        level = np.zeros(len(steps))
        if kind == "impedance":
            # These are too short to show as bars.
            middle = (start + end) / 2
            plot.points(
                middle,
                level,
                _IMPEDANCE_COLOUR,
                symbol="diamond",
                size=8,
                name=kind,
                labels=labels,
                hoverinfo="text",
            )
        else:
            bar: dict[str, Any] = {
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


def _draw_events(plot: Plot, events: list[Event], clock: Unit, panel: int) -> None:
    if not (events := spread([each for each in events if each.kind not in _ROUTINE_EVENTS], _MOST_EVENTS)):
        return
    times = clock.of([event.time for event in events])
    line = {"color": _EVENT_COLOUR, "width": 1, "dash": "dot"}
    plot.shapes += [
        {"type": "line", "yref": "paper", "x0": t, "x1": t, "y0": 0, "y1": 1, "line": line} for t in times
    ]
    top = max(y for y in plot.traces[0]["y"] if y is not None)
    labels = [f"{event.kind}: {event.message[:120]}" for event in events]
    options: dict[str, Any] = {"symbol": "triangle-down", "size": 9, "labels": labels, "hoverinfo": "text"}
    plot.points(times, [top] * len(events), _EVENT_COLOUR, name="event", panel=panel, **options)
