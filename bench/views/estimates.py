"""A run's summary for the terminal. It stays about a screen long, however long the run."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from bench.analysis.results import Entry
from bench.views.plain import digits, evenly, percent, say, table, with_unit

_MOST_ROWS = 8
_MOST_SPECTRA = 5
_MOST_NOTES = 4
_WORTH_SHOWING = 0.7  # rank correlation
_MOST_RUNS_IN_FULL = 3
_SHOWN = ("capacity", "resistance", "kk", "drt", "cramer_rao")


def print_summary(summary: Entry) -> None:
    sections = [
        list(section(summary)) for section in (_steps, _cycles, _ocv, _spectra, _trends, _others, _failures)
    ]
    say([_title(summary)])
    for lines in filter(None, sections):
        say(["", *lines])
    if not any(sections):
        say(["  There is nothing to estimate in it."])


def print_summaries(summaries: Sequence[Entry]) -> None:
    """A few runs in full, and more as one line each."""
    if len(summaries) > _MOST_RUNS_IN_FULL:
        header = ["run", "cycles", "capacity", "SOH", "end of life", "spectra", "warnings"]
        say([*table([header, *map(_run_row, summaries)], left=1), "", "Name one run to see it in full."])
        return
    for place, summary in enumerate(summaries):
        say([""] * (place > 0))
        print_summary(summary)


def _title(summary: Entry) -> str:
    about = [summary["name"], "simulated" * summary["simulated"], summary["status"]]
    return summary["file"] + f" ({', '.join(filter(None, about))})" * any(about)


def _run_row(summary: Entry) -> list[str]:
    aging, name = summary["aging"] or {}, summary["file"]
    capacity = aging.get("last_ah") or next((test["discharge_ah"] for test in reversed(summary["ocv"])), None)
    parts = [*summary["spectra"], *summary["ocv"], *summary["cycles"], *summary["resistances"], aging]
    end = aging.get("projected_cycle")
    return [
        name if len(name) <= 21 else "..." + name[-18:],
        str(len(summary["cycles"]) or ""),
        with_unit(capacity, "Ah"),
        percent(aging.get("soh")),
        f"{end}{'' if aging['reliable'] else ' unsafe'}" if end else "",
        str(len(summary["spectra"]) or ""),
        str(sum(len(part.get("warnings", ())) for part in parts) + len(summary["failures"])),
    ]


def _heading(what: str, shown: int, total: int) -> str:
    return f"{what} ({shown} of {total} shown)" if shown < total else what


def _notes(noted: Iterable[tuple[int, str]], what: str) -> Iterator[str]:
    """Warnings that differ only in their numbers are said once, with where they apply."""
    alike = defaultdict(list)
    for number, text in noted:
        alike[re.sub(r"\b\d[\d.e+-]*", "", text)].append((number, text))
    groups = sorted(alike.values(), key=len, reverse=True)
    for group in groups[:_MOST_NOTES]:
        first, *others = dict.fromkeys(number for number, _ in group)
        listed = ", ".join(map(str, others[:2])) + f" and {len(others) - 2} more" * (len(others) > 2)
        place = f"{what} {first}{f' (likewise {listed})' if others else ''}: " if what else ""
        yield f"  ! {place}{group[0][1]}"
    if len(groups) > _MOST_NOTES:
        yield f"  ! {len(groups) - _MOST_NOTES} more kinds of warning; --json has them all"


def _warnings(part: Entry) -> Iterator[str]:
    return (f"  ! {text}" for text in part["warnings"])


def _steps(summary: Entry) -> Iterator[str]:
    """Those outside the numbered cycles, which have their own table."""
    in_cycles = bool(summary["cycles"])
    steps = [step for step in summary["steps"] if not (in_cycles and step["cycle"])]
    steps = [step for step in steps if "capacity" in step] or [step for step in steps if "resistance" in step]
    if not steps:
        return
    shown = evenly(steps, _MOST_ROWS)
    yield _heading("Steps", len(shown), len(steps))
    yield from table([["step", "kind", "charge", "energy", "DC resistance"], *map(_step_row, shown)], left=2)
    noted = (
        (step["step"], text)
        for step in steps
        for name in ("capacity", "resistance")
        for text in step.get(name, {}).get("warnings", ())
    )
    yield from _notes(noted, "step")


def _step_row(step: Entry) -> list[str]:
    counted, found = step.get("capacity"), step.get("resistance")
    net = [
        with_unit(counted[f"charge_{unit.lower()}"] - counted[f"discharge_{unit.lower()}"], unit)
        if counted
        else ""
        for unit in ("Ah", "Wh")
    ]
    resistance = f"{with_unit(found['ohm'], 'ohm')} at {found['seconds']:.3g} s" if found else ""
    return [str(step["step"]), step["kind"], *net, resistance]


def _cycles(summary: Entry) -> Iterator[str]:
    cycles = summary["cycles"]
    if len(cycles) <= bool(summary["ocv"]):  # a lone cycle that is an OCV test is shown as that
        return
    shown = evenly(cycles, _MOST_ROWS)
    yield _heading("Cycles", len(shown), len(cycles))
    header = ["cycle", "charge", "discharge", "coulombic", "energy", "SOH", "resistance"]
    yield from table([header, *map(_cycle_row, shown)])
    noted = (
        (cycle["cycle"], f"not counted in the fade, as {text}" if cycle["partial"] else text)
        for cycle in cycles
        for text in (cycle["warnings"][-1:] if cycle["partial"] else cycle["warnings"])
    )
    yield from _notes(noted, "cycle")
    if aging := summary["aging"]:
        yield from _end_of_life(aging)
        yield from _warnings(aging)


def _cycle_row(cycle: Entry) -> list[str]:
    return [
        str(cycle["cycle"]),
        with_unit(cycle["charge_ah"] or None, "Ah"),
        with_unit(cycle["discharge_ah"] or None, "Ah"),
        percent(cycle["coulombic_efficiency"], 2),
        percent(cycle["energy_efficiency"]),
        "partial" if cycle["partial"] else percent(cycle["soh"], 2),
        with_unit(cycle["resistance"], "ohm"),
    ]


def _end_of_life(aging: Entry) -> Iterator[str]:
    cycle, (earliest, latest) = aging["projected_cycle"], aging["interval"]
    level = f"{100 * aging['end_of_life']:g} % of the first capacity"
    if aging["reached"]:
        yield f"  {level} was reached at cycle {cycle}"
    elif cycle is not None:
        span = f"{earliest} to {latest}" if latest else f"{earliest} or later"
        yield f"  {level} is projected at cycle {cycle} (95 %: {span})"


def _ocv(summary: Entry) -> Iterator[str]:
    tests = summary["ocv"]
    compared = {each["step"]: each for each in summary["resistances"]}
    shown = evenly(tests, 2)
    for test in shown:
        warm = "" if test["temperature"] is None else f", {test['temperature']:z.0f} degC"
        yield _heading(f"OCV from step {test['step']}{warm}", len(shown), len(tests))
        yield "  " + ", ".join(
            f"{way} {with_unit(test[f'{way}_ah'], 'Ah')}" for way in ("charge", "discharge")
        )
        rows = [round(soc * (len(test["soc"]) - 1)) for soc in (0, 0.1, 0.2, 0.5, 0.8, 0.9, 1)]
        yield from table(
            [
                ["SOC", *(percent(test["soc"][row], 0) for row in rows)],
                ["OCV, V", *(f"{test['voltage'][row]:.4f}" for row in rows)],
                ["half gap, mV", *(f"{1000 * test['half_gap'][row]:.1f}" for row in rows)],
            ],
            left=1,
        )
        errors = (f"{name} {with_unit(model['rms'], 'V', 3)}" for name, model in test["models"].items())
        yield f"  rms error: {', '.join(errors)}"
        r0h, r0, full = (with_unit(test[key], "ohm") for key in ("r0h", "r0", "r0_full"))
        yield f"  R0h {r0h}; hysteresis-free R0 {r0} ({full} at full)"
        yield from _warnings(test)
        if found := compared.get(test["step"]):
            eis = with_unit(found["eis"], "ohm")
            yield f"  spectrum {found['spectrum']} gives {eis} ({found['eis_source']})"
            yield from _warnings(found)


def _spectra(summary: Entry) -> Iterator[str]:
    spectra = summary["spectra"]
    families = defaultdict(list)
    for spectrum in spectra:
        for fit in (spectrum, *spectrum["other_fits"]):
            if fit["parameters"]:
                families[fit["circuit"], fit["method"]].append({**spectrum, **fit})
    largest = sorted(families.items(), key=lambda family: -len(family[1]))
    # A stray spectrum with a circuit of its own does not earn a table beside a long series.
    tabled = [family for family in largest[:3] if 5 * len(family[1]) >= len(largest[0][1])]
    for (circuit, method), fits in tabled:
        shown = evenly(fits, _MOST_SPECTRA)
        yield _heading(f"Fit of {circuit} by {method}", len(shown), len(fits))
        yield from table(_fit_rows(shown), left=2)
    if rest := sum(len(fits) for _, fits in largest[len(tabled) :]):
        yield f"  fits of other circuits: {rest}; --circuit makes them all the same"
    if spectra and not families:
        yield f"Spectra: {len(spectra)}, none fitted"
    yield from _checks(spectra)
    noted = [(spectrum["spectrum"], text) for spectrum in spectra for text in _spectrum_warnings(spectrum)]
    yield from _notes(noted, "spectrum" * (len(spectra) > 1))


def _checks(spectra: Sequence[Entry]) -> Iterator[str]:
    for spectrum in evenly([each for each in spectra if each["drt"]], 2):
        peaks = (
            f"{with_unit(peak['resistance'], 'ohm', 3)} at {with_unit(peak['tau'], 's', 3)}"
            for peak in spectrum["drt"]["peaks"]
        )
        yield f"  DRT of spectrum {spectrum['spectrum']}: {', '.join(peaks) or 'no peak'}"
    for spectrum in evenly([each for each in spectra if each["cramer_rao"]], 2):
        shares = spectrum["cramer_rao"]["relative"].items()
        bounds = (f"{name} {percent(share, 2) or 'none'}" for name, share in shares)
        yield f"  Cramér–Rao bounds of spectrum {spectrum['spectrum']}: {', '.join(bounds)}"


def _spectrum_warnings(spectrum: Entry) -> Iterable[str]:
    parts = [spectrum, *spectrum["other_fits"], *(spectrum[name] for name in ("kk", "drt") if spectrum[name])]
    return dict.fromkeys(text for part in parts for text in part["warnings"] if text != part.get("error"))


def _fit_rows(fits: Sequence[Entry]) -> list[list[str]]:
    """One column a spectrum. Beside it stand its errors, where there is room."""
    units = fits[0]["units"]
    columns = [
        ["spectrum", "cycle", "SOC", "T", *units, "rms", "KK"],
        ["", "", "%", "degC", *units.values(), "%", ""],
    ]
    for fit in fits:
        columns.append(_fit_column(fit))
        if len(fits) <= 2 and any(fit["stderr"].values()):
            columns.append(["+-", "", "", "", *(_error(fit["stderr"][name]) for name in units), "", ""])
    return [list(row) for row in zip(*columns, strict=True) if any(row[2:])]


def _fit_column(fit: Entry) -> list[str]:
    return [
        str(fit["spectrum"]),
        str(fit["cycle"] or ""),
        "" if fit["soc"] is None else f"{100 * fit['soc']:z.0f}",
        "" if fit["temperature"] is None else f"{fit['temperature']:z.1f}",
        *(digits(fit["parameters"][name]) for name in fit["units"]),
        digits(fit["rms"] and 100 * fit["rms"], 2),
        fit["kk"]["verdict"].replace("inconclusive", "unsure") if fit["kk"] else "",
    ]


def _error(error: float | None) -> str:
    return "fixed" if error == 0 else digits(error, 2) or "unknown"


def _trends(summary: Entry) -> Iterator[str]:
    by_condition = defaultdict(list)
    for trend in summary["trends"]:
        if trend["significant"] and abs(trend["monotonicity"]) >= _WORTH_SHOWING:
            by_condition[trend["against"], trend["measured_by"], trend["during"]].append(trend)
    if not by_condition:
        return
    rows = [["parameter", "against", "rank correlation", "change"]]
    for (against, _, during), trends in list(by_condition.items())[:4]:
        condition = against.replace("soc", "SOC") + f" on {during}" * (during != "rest")
        rows += (
            [each["parameter"], condition, f"{each['monotonicity']:+.2f}", f"{100 * each['change']:+.3g} %"]
            for each in trends[:3]
        )
    yield "Trends, most monotonic first"
    yield from table(rows, left=2)


def _others(summary: Entry) -> Iterator[str]:
    """The latest numbers from each estimator of another package."""
    found = {}
    for kind, key in (("step", "steps"), ("spectrum", "spectra")):
        for part in summary[key]:
            for name, values in part.items():
                if name not in _SHOWN and isinstance(values, dict) and "warnings" in values:
                    found[name] = f"{kind} {part[kind]}", values
    for name, (place, values) in found.items():
        numbers = [f"{key} {value:.4g}" for key, value in values.items() if isinstance(value, int | float)]
        yield f"{name}, {place}: {', '.join(numbers[:8]) or 'see --json'}"
        yield from _warnings(values)


def _failures(summary: Entry) -> Iterator[str]:
    noted = defaultdict(list)
    for failure in summary["failures"]:
        place = next(
            (key for key, none in (("spectrum", -1), ("step", -1), ("cycle", 0)) if failure[key] > none), ""
        )
        noted[place].append((failure.get(place, 0), f"{failure['estimator']}: {failure['error']}"))
    if noted:
        yield "Not estimated"
    for place, texts in noted.items():
        yield from _notes(texts, place)
