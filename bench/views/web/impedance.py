"""Spectra with their fits, residuals, Kramers–Kronig test and distribution of relaxation times."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.estimators.circuit import parse_circuit
from bench.spectrum import Complexes, Floats
from bench.views.web.conditions import Family, Styled, condition_text, cross_section, family_of, subfamilies
from bench.views.web.markup import NOTHING, Html, folded, join, section, table, tag
from bench.views.web.plot import Plot, spread
from bench.views.web.subject import Entry, Subject
from bench.views.web.units import PERCENT, UNKNOWN, Unit, counted, floats, quantity, unit_for

_FREQUENCY = "Frequency (Hz)"
_MOST_POINTS = 300
_MOST_ROWS = 200
_MOST_SIDE_BY_SIDE = 6
_POINTS_ON_A_FIT = 100


def impedance_section(subjects: list[Subject]) -> Html:
    family = family_of(subjects)
    if not family.spectra:
        return NOTHING
    parts = subfamilies(subjects)
    leading = (cross_section(parts) if len(subjects) == 1 else None) or family
    return section(
        "Impedance",
        _nyquist(leading, 400),
        _bode(leading),
        *(_nyquist(part, 320) for part in parts),
        _fit_residuals(family),
        _kramers_kronig(family, [entry for subject in subjects for entry in subject.part("spectra")]),
        _relaxation_times(family),
        *(_fit_tables(subject, named=len(subjects) > 1) for subject in subjects),
    )


def _curves(entry: Entry) -> tuple[Floats, Complexes, Complexes]:
    """Frequency, rising, with the measured and the fitted impedance. The last is NaN without a fit."""
    frequency = floats(entry["frequency"])
    rows = spread(np.argsort(frequency).tolist(), _MOST_POINTS)
    unfitted = [None] * frequency.size
    measured = floats(entry["real"]) + 1j * floats(entry["imag"])
    fitted = floats(entry.get("fitted_real") or unfitted) + 1j * floats(entry.get("fitted_imag") or unfitted)
    return frequency[rows], measured[rows], fitted[rows]


def _fitted_curve(entry: Entry) -> tuple[Floats, Complexes]:
    """Smooth, however few the measured points are. Empty without a fit."""
    frequency = floats(entry["frequency"])
    if not entry["fitted_real"]:
        return np.empty(0), np.empty(0, complex)
    dense = np.geomspace(np.nanmin(frequency[frequency > 0]), np.nanmax(frequency), _POINTS_ON_A_FIT)
    with np.errstate(all="ignore"):
        return dense, parse_circuit(entry["circuit"]).impedance(dense, entry["parameters"])


def _ohms(family: Family) -> Unit:
    return unit_for("ohm", *(abs(_curves(one.entry)[1]) for one in family.spectra))


def _style(family: Family, one: Styled) -> dict[str, Any]:
    return {"name": one.name, "legend": family.scale is None}


def _draw(
    plot: Plot,
    family: Family,
    one: Styled,
    measured: Any,
    fitted: Any,
    panel: int = 0,
    labels: Sequence[str] = (),
) -> None:
    """`measured` and `fitted` are each an x and a y."""
    style: dict[str, Any] = _style(family, one) | {"panel": panel}
    size = 6 if len(family.spectra) <= 5 else 4.5
    plot.points(measured[0], measured[1], one.colour, symbol="circle-open", size=size, labels=labels, **style)
    if len(fitted[0]):
        plot.line(fitted[0], fitted[1], one.colour, width=1.4, hoverinfo="skip", **style)


def _nyquist(family: Family, height: int) -> Html:
    ohms = _ohms(family)
    circuits = sorted({one.entry["circuit"] for one in family.spectra if one.entry["parameters"]})
    fits = (
        f"Lines are fits of {circuits[0]}." if len(circuits) == 1 else "Lines are fits." if circuits else ""
    )
    plot = Plot(family.title("Nyquist"), ohms.title("Re Z"), ohms.title("−Im Z"), height=height, caption=fits)
    plot.equal_axes()
    for one in family.spectra:
        frequency, measured, _ = _curves(one.entry)
        parts = [(ohms.of(z.real), ohms.of(-z.imag)) for z in (measured, _fitted_curve(one.entry)[1])]
        _draw(plot, family, one, parts[0], parts[1], labels=[quantity(each, "Hz", 3) for each in frequency])
    if len(family.spectra) == 1:
        _mark_decades(plot, family.spectra[0].entry, ohms)
    family.explain(plot)
    return plot.html()


def _mark_decades(plot: Plot, entry: Entry, ohms: Unit) -> None:
    frequency, measured, _ = _curves(entry)
    usable = np.isfinite(measured) & (frequency > 0)
    if not usable.any():
        return
    frequency, points = frequency[usable], measured[usable].conj() / ohms.size
    decades, marked = np.log10(frequency), np.empty(0, complex)
    room = 0.1 * max(np.ptp(points.real), np.ptp(points.imag))
    for decade in range(round(decades[0]), round(decades[-1]) + 1):
        row = abs(decades - decade).argmin()
        if (abs(marked - points[row]) > room).all():
            marked = np.append(marked, points[row])
            place = {"x": points[row].real, "y": points[row].imag, "ax": -22, "ay": -24, "standoff": 4}
            style = {"arrowwidth": 1, "arrowhead": 0, "arrowcolor": "#9aa5b1", "font": {"size": 11}}
            plot.annotations.append(place | style | {"text": quantity(frequency[row], "Hz", 2)})


def _bode(family: Family) -> Html:
    ohms = _ohms(family)
    plot = Plot(family.title("Bode"), _FREQUENCY, ohms.title("|Z|"), "−Phase (°)", height=400)
    measured = [_curves(one.entry)[:2] for one in family.spectra]
    plot.log_x(*(frequency for frequency, _ in measured))
    plot.log_y(*(abs(impedance) for _, impedance in measured))
    for one, points in zip(family.spectra, measured, strict=True):
        curves = points, _fitted_curve(one.entry)
        moduli = [(frequency, ohms.of(abs(z))) for frequency, z in curves]
        phases = [(frequency, -np.angle(z, deg=True)) for frequency, z in curves]
        for panel, (circles, line) in enumerate((moduli, phases)):
            _draw(plot, family, one, circles, line, panel)
    family.explain(plot)
    return plot.html()


def _residuals(
    title: str, caption: str, family: Family, found: list[tuple[Styled, Floats, Complexes]]
) -> Html:
    plot = Plot(title, _FREQUENCY, "Real (%)", "Imaginary (%)", caption=caption)
    plot.log_x(*(frequency for _, frequency, _ in found))
    for one, frequency, residual in found:
        for panel, part in enumerate((residual.real, residual.imag)):
            plot.points(
                frequency,
                PERCENT.of(part),
                one.colour,
                size=3.5,
                joined=True,
                panel=panel,
                **_style(family, one),
            )
    family.explain(plot)
    return plot.html()


def _fit_residuals(family: Family) -> Html:
    found = []
    for one in family.spectra:
        frequency, measured, fitted = _curves(one.entry)
        if np.isfinite(fitted).any():
            with np.errstate(all="ignore"):
                found.append((one, frequency, (measured - fitted) / abs(measured)))
    return _residuals("Residuals of the fit", "Measured less fitted, as a share of |Z|.", family, found)


def _kramers_kronig(family: Family, entries: list[Entry]) -> Html:
    tests = [entry["kk"] for entry in entries if entry.get("kk")]
    passed = sum(bool(test["valid"]) for test in tests)
    verdict = f"{passed:,} of {len(tests):,} pass" if len(tests) != 1 else "passes" if passed else "fails"
    found = []
    for one in family.spectra:
        if test := one.entry.get("kk"):
            rows = spread(np.argsort(floats(test["frequency"])).tolist(), _MOST_POINTS)
            residual = floats(test["residual_real"]) + 1j * floats(test["residual_imag"])
            found.append((one, floats(test["frequency"])[rows], residual[rows]))
    caption = "What no linear, steady system explains, as a share of |Z|. A smooth trend means drift."
    return _residuals(f"Kramers–Kronig test: {verdict}", caption, family, found)


def _relaxation_times(family: Family) -> Html:
    found = [(one, one.entry["drt"]) for one in family.spectra if one.entry.get("drt")]
    ohms = unit_for("ohm", *(drt["gamma"] for _, drt in found))
    caption = "Each peak is a process, and its area over ln τ is its resistance."
    plot = Plot("Distribution of relaxation times", "Time constant τ (s)", ohms.title("γ"), caption=caption)
    plot.log_x(*(drt["tau"] for _, drt in found))
    for one, drt in found:
        plot.line(drt["tau"], ohms.of(drt["gamma"]), one.colour, **_style(family, one))
    if len(found) == 1 < len(family.spectra):
        plot.title += f" ({found[0][0].name})"
    family.explain(plot)
    return plot.html()


def _fit_tables(subject: Subject, *, named: bool) -> Html:
    """One table a circuit."""
    circuits: dict[str, list[Entry]] = {}
    for entry in subject.part("spectra"):
        for fit in (entry, *(entry.get("other_fits") or ())):
            if fit["parameters"]:
                circuits.setdefault(f"{fit['circuit']} by {fit['method']}", []).append(entry | fit)
    tables = []
    for circuit, fits in circuits.items():
        shown = spread(fits, _MOST_ROWS)
        count = (
            counted(len(fits), "fit") if len(shown) == len(fits) else f"{len(shown)} of {len(fits):,} fits"
        )
        title = f"{subject.name + ': ' if named else ''}{count} of {circuit}, with standard errors"
        content = _fit_table(shown)
        tables.append(
            tag("div.card.half" if len(fits) <= 3 else "div.card", tag("h3", title), content)
            if len(subject.part("spectra")) <= _MOST_SIDE_BY_SIDE and not named
            else folded(title, content)
        )
    return join(tables)


def _fit_table(fits: list[Entry]) -> Html:
    units = {
        name: unit_for(
            fits[0]["units"].get(name, ""),
            np.median(np.nan_to_num(floats([f["parameters"].get(name) for f in fits]))),
        )
        for name in fits[0]["parameters"]
    }
    heading = [
        "Spectrum",
        "Conditions",
        *(unit.title(name) for name, unit in units.items()),
        "Rms (%)",
        "K–K",
    ]
    rows = [_fit_row(fit, units) for fit in fits]
    if len(fits) > _MOST_SIDE_BY_SIDE:
        return table(heading, rows)
    top, *others = zip(heading, *rows, strict=True)
    return table(top, [row for row in others if any(row[1:])])


def _fit_row(fit: Entry, units: dict[str, Unit]) -> list[object]:
    known = [name for name in ("soc", "temperature", "cycle") if fit.get(name) is not None]
    conditions = [condition_text(name, fit[name]) for name in known if name != "cycle" or fit[name]]
    values = []
    for name, unit in units.items():
        bare = Unit("", unit.size)
        error = fit["stderr"].get(name)
        values.append(
            join([bare.text(fit["parameters"].get(name)), tag("small", f" ± {bare.text(error, 2)}")])
        )
    verdict = ("passes" if fit["kk"]["valid"] else "fails") if fit.get("kk") else UNKNOWN
    first = f"{fit['spectrum']}: {fit['label'] or fit['measured_by']}"
    return [first, ", ".join(conditions), *values, Unit("", 0.01).text(fit["rms"], 2), verdict]
