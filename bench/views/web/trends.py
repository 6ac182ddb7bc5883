"""Fitted parameters against state of charge, temperature or cycle."""

import numpy as np

from bench.spectrum import Floats
from bench.views.web.conditions import CONDITIONS, condition_text
from bench.views.web.markup import Html, folded, join, section, tag
from bench.views.web.plot import Plot, colour, shade, spread
from bench.views.web.subject import Entry, Subject
from bench.views.web.units import floats, unit_for

_MOST_OPEN = 9
_MOST_PLOTS = 18
_MOST_SERIES = 12
_MOST_POINTS = 1000  # in a plot
_MOST_NAMED = 3
_LOGARITHMIC_BEYOND = 30  # largest over smallest

Trends = list[tuple[Subject, Entry]]


def trend_sections(subjects: list[Subject]) -> Html:
    by_condition: dict[str, dict[tuple[str, str], Trends]] = {}
    for subject in subjects:
        for trend in subject.part("trends"):
            parameters = by_condition.setdefault(trend["against"], {})
            parameters.setdefault((trend["parameter"], trend["circuit"]), []).append((subject, trend))
    sections = []
    for against, parameters in by_condition.items():
        circuits = sorted({circuit for _, circuit in parameters})
        plots = [
            _plot(trends, overlaid=len(subjects) > 1, caption=circuit if len(circuits) > 1 else "")
            for (_, circuit), trends in list(parameters.items())[:_MOST_PLOTS]
        ]
        lead = tag(
            "p.lead",
            f"Fits of {' and '.join(circuits)}, the most monotonic first. Bars are one standard error.",
        )
        rest = (
            folded("The other parameters", tag("div.blocks", *plots[_MOST_OPEN:]))
            if plots[_MOST_OPEN:]
            else Html()
        )
        title = CONDITIONS[against][0].partition(" (")[0].lower()
        sections.append(section(f"Parameters against {title}", lead, *plots[:_MOST_OPEN], rest))
    return join(sections)


def _plot(trends: Trends, *, overlaid: bool, caption: str) -> Html:
    first = trends[0][1]
    x_title, x_unit, _ = CONDITIONS[first["against"]]
    series = [(subject, each) for subject, trend in trends for each in spread(trend["series"], _MOST_SERIES)]
    values = np.concatenate([floats(each["value"]) for _, each in series])
    unit = unit_for(first["unit"], np.nanmedian(values))
    plot = Plot(
        first["parameter"], x_title, unit.title(first["parameter"]), size="small", height=280, caption=caption
    )
    styles = (
        [(s.colour, s.name) for s, _ in series] if overlaid else _styles(plot, [each for _, each in series])
    )
    for (_, each), (ink, name) in zip(series, styles, strict=True):
        rows = spread(range(len(each["x"])), max(3, _MOST_POINTS // len(series)))
        x, y, error = x_unit.of(each["x"])[rows], unit.of(each["value"])[rows], unit.of(each["stderr"])[rows]
        legend = overlaid or len(series) <= _MOST_NAMED
        plot.points(
            x, y, ink, error=error, joined=True, size=6 if len(rows) < 40 else 3.5, name=name, legend=legend
        )
    _fit_range(plot, unit.of(values), np.concatenate([unit.of(each["stderr"]) for _, each in series]))
    return plot.html()


def _styles(plot: Plot, series: list[Entry]) -> list[tuple[str, str]]:
    """A colour and a name for each series, from the condition that differs most between them."""
    held = {name: floats([each["held"].get(name) for each in series]) for name in series[0]["held"]}
    if len(series) == 1 or not held:
        return [(colour(number), "") for number in range(len(series))]
    condition = max(
        held, key=lambda name: (np.nanmax(held[name]) - np.nanmin(held[name])) / CONDITIONS[name][2]
    )
    values, (title, unit, _) = held[condition], CONDITIONS[condition]
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if len(series) > _MOST_NAMED:
        plot.colour_bar(title, low / unit.size, high / unit.size)
    return [
        (shade(value, low, high), condition_text(condition, value) if np.isfinite(value) else "")
        for value in values
    ]


def _fit_range(plot: Plot, values: Floats, errors: Floats) -> None:
    """The values set the scale. The bar of one that is not determined runs off the plot."""
    low, high = np.nanmin(values), np.nanmax(values)
    if low > 0 and high > _LOGARITHMIC_BEYOND * low:
        plot.log_y(values)
        plot.y_axes[0]["range"] = [np.log10(low) - 0.15, np.log10(high) + 0.15]
    else:
        typical = min(float(np.median(np.nan_to_num(errors))), max(abs(low), abs(high)))
        margin = max(0.08 * (high - low) + 1.3 * typical, 1e-3 * abs(high), 1e-12)
        plot.y_axes[0]["range"] = [low - margin, high + margin]
