"""A reproduction's findings, as text and as the lead of a report."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bench.views import plain
from bench.views.report import write_report
from bench.views.web import markup
from bench.views.web.markup import Html, join, section, tag
from bench.views.web.plot import Plot, colour
from bench.workflows.papers.findings import Chart, Claim, Column, Findings, Printed, Table, Verdict

_NOTHING_MEASURED = "All of our figures are simulated. No cell or instrument was measured."
_TONES = {Verdict.AGREES: "good", Verdict.DIFFERS: "warning", Verdict.UNTESTED: "simulated"}
_UNTESTED = "`untested` marks a claim whose outcome here follows from what the simulation assumes."


def print_findings(findings: Findings) -> None:
    plain.say(_lines(findings))


def write_findings(findings: Findings, runs: Sequence[Path], out: Path) -> Path:
    lead = [
        tag("p.lead", _NOTHING_MEASURED),
        section(
            "The experiment",
            _list_card("Simulated", findings.simulated),
            _list_card("Assumed", findings.assumed),
        ),
        section("The paper's claims", *map(_claim_card, findings.claims)),
        section("Figures", *(_figure(chart, len(findings.charts)) for chart in findings.charts)),
        section("Tables", *map(_table_card, findings.tables)),
        tag("h2", "The runs"),
    ]
    return write_report(runs, out, title=findings.citation, lead=lead)


def _lines(findings: Findings) -> Iterator[str]:
    yield from (findings.citation, _NOTHING_MEASURED)
    for title, sentences in (("Simulated", findings.simulated), ("Assumed", findings.assumed)):
        yield from ("", title)
        for sentence in sentences:
            yield from _hanging("  - ", sentence)
    for table in findings.tables:
        yield from ("", table.title, *_text_table(table))
        if table.note:
            yield from _hanging("  ", table.note)
    yield from ("", "The paper's claims")
    for claim in findings.claims:
        yield f"  {claim.verdict.upper()} ({claim.source})"
        yield from (*_hanging("    paper: ", claim.paper), *_hanging("    ours:  ", claim.ours))
    if any(claim.verdict is Verdict.UNTESTED for claim in findings.claims):
        yield f"  {_UNTESTED}"


def _hanging(start: str, text: str) -> list[str]:
    """Short of the width, which leaves room for symbols that a console needs spelled out."""
    return textwrap.wrap(
        _unbroken(text),
        plain.WIDTH - 4,
        initial_indent=start,
        subsequent_indent=" " * len(start),
        break_on_hyphens=False,
    )


def _unbroken(text: str) -> str:
    return text.replace(" %", "\N{NO-BREAK SPACE}%")


def _text_table(table: Table) -> list[str]:
    spelled = str.maketrans({"Ω": "ohm", "√": "sqrt "})  # before padding, so that any console lines up
    headings = [column.heading.translate(spelled).partition("\n")[::2] for column in table.columns]
    head = [line for line in zip(*headings, strict=True) if any(line)]
    texts = [place for place, column in enumerate(table.columns) if not column.format]
    return plain.table([*head, *_cells(table)], left=max(texts, default=-1) + 1)


def _cells(table: Table) -> list[list[str]]:
    return [[_cell(*pair) for pair in zip(table.columns, row, strict=True)] for row in table.rows]


def _cell(column: Column, value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if math.isnan(value):
        return "-"
    if column.format == "d":
        return str(value)
    shown = value * column.scale
    if isinstance(value, Printed):
        return f"{shown:.5g}"
    if column.format.endswith("g") and 1e-4 <= abs(shown) < 1e5:  # without an exponent, and with its zeros
        whole_digits = math.floor(math.log10(abs(float(format(shown, column.format))))) + 1
        return f"{shown:.{max(0, int(column.format[1:-1]) - whole_digits)}f}"
    return format(shown, column.format)


def _prose(text: str) -> Html:
    """What stands between backticks is a name in the product."""
    return join(
        tag("code", part) if place % 2 else part for place, part in enumerate(_unbroken(text).split("`"))
    )


def _list_card(title: str, sentences: Sequence[str]) -> Html:
    return tag("div.card.half", tag("h3", title), tag("ul", *(tag("li", _prose(each)) for each in sentences)))


def _claim_card(claim: Claim) -> Html:
    meaning = {"title": _UNTESTED.replace("`", "")} if claim.verdict is Verdict.UNTESTED else {}
    return tag(
        "div.card.half",
        tag("h3", tag(f"span.badge.{_TONES[claim.verdict]}", claim.verdict, **meaning), " ", claim.source),
        tag("p", tag("b", "Paper: "), _prose(claim.paper)),
        tag("p", tag("b", "Ours: "), _prose(claim.ours)),
    )


def _table_card(table: Table) -> Html:
    heading = [column.heading.replace("\n", " ") for column in table.columns]
    note = tag("p", tag("small", _prose(table.note))) if table.note else markup.NOTHING
    return tag("div.card", tag("h3", table.title), markup.table(heading, _cells(table)), note)


def _figure(chart: Chart, count: int) -> Html:
    size = "small" if count > 6 else "half"
    plot = Plot(chart.title, chart.x_title, chart.y_title, size=size, caption=chart.caption)
    names = list(dict.fromkeys(series.name for series in chart.series))
    for series in chart.series:
        ink = colour(names.index(series.name))
        if series.style in ("points", "joined"):
            plot.points(series.x, series.y, ink, name=series.name, joined=series.style == "joined")
        else:
            dash = "dash" if series.style == "dashed" else "solid"
            plot.line(series.x, series.y, ink, name=series.name, dash=dash)
    if chart.axes == "log_y":
        plot.log_y(*(series.y for series in chart.series))
    elif chart.axes == "equal":
        plot.equal_axes()
    return plot.html()
