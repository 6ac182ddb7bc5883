"""The open-circuit voltage, its models and slopes, and the resistances that go with it."""

from typing import Any

import numpy as np

from bench.views.web.conditions import CONDITIONS, condition_text
from bench.views.web.markup import NOTHING, Html, section
from bench.views.web.plot import COLOURS, GREY, INK, Plot, colour, spread
from bench.views.web.subject import Entry, Subject
from bench.views.web.units import PERCENT, Unit, floats, quantity, unit_for

_SOC = CONDITIONS["soc"][0]
_MILLIVOLTS = Unit("mV", 1e-3)
_BRANCHES = {"charge": COLOURS[0], "discharge": COLOURS[1]}
_MODELS = {"combined": "Combined", "combined3": "Combined+3", "hysteresis_free": "Hysteresis-free"}
_RESISTANCES = {"r0h": "OCV test, with hysteresis", "r0": "OCV test, without", "eis": "Impedance"}
_MOST_TESTS = 9
_MOST_POINTS = 600

Tests = list[tuple[Entry, str, str]]  # each with its colour and its name


def ocv_section(subjects: list[Subject]) -> Html:
    found = [(subject, test) for subject in subjects for test in subject.part("ocv")]
    if not found:
        return NOTHING
    tests: Tests = []
    for number, (subject, test) in enumerate(spread(found, _MOST_TESTS)):
        words = [subject.name] if len(subjects) > 1 else []
        if len(subject.part("ocv")) > 1:
            words.append(f"step {test['step']}")
            words += (
                [] if test["temperature"] is None else [condition_text("temperature", test["temperature"])]
            )
        one_a_run = len({id(each) for each, _ in found}) == len(found)
        tests.append((test, subject.colour if one_a_run else colour(number), ", ".join(words)))
    return section(
        "Open-circuit voltage" + (f" of {found[0][0].name}" if len(found) == 1 < len(subjects) else ""),
        _curve(tests, len(found)),
        _model_errors(tests[0]),
        _slope(tests, "Incremental capacity", "dq_dv"),
        _slope(tests, "Differential voltage", "dv_dq"),
        _hysteresis(tests),
        _resistances(subjects),
    )


def _curve(tests: Tests, total: int) -> Html:
    plot = Plot(
        "OCV curve", _SOC, "Voltage (V)", caption="The OCV is the mean of a slow charge and a slow discharge."
    )
    if total > len(tests):
        plot.caption += f" {len(tests)} of {total} tests are drawn."
    for test, ink, name in tests:
        soc = PERCENT.of(test["soc"])
        if len(tests) > 1:
            plot.band(soc, test["discharge_voltage"], test["charge_voltage"], ink, name=name, legend=False)
            plot.line(soc, test["voltage"], ink, name=name)
            continue
        for branch, ink in _BRANCHES.items():
            label = f"{branch} at {quantity(test[f'{branch}_current'], 'A', 3)}"
            plot.line(soc, test[f"{branch}_voltage"], ink, width=1.3, name=label)
        plot.line(soc, test["voltage"], INK, width=2.2, name="OCV")
    return plot.html()


def _model_errors(first: tuple[Entry, str, str]) -> Html:
    test, _, name = first
    title = f"OCV models, {name}" if name else "OCV models"
    plot = Plot(
        title,
        _SOC,
        "Voltage (V)",
        "Error (mV)",
        shares=(3, 2),
        caption="The error is the model less the OCV.",
    )
    soc, voltage = PERCENT.of(test["soc"]), floats(test["voltage"])
    plot.points(soc[::4], voltage[::4], GREY, symbol="circle-open", size=5, name="OCV")
    for number, (key, model) in enumerate((test["models"] or {}).items()):
        label = f"{_MODELS.get(key, key)} ({_MILLIVOLTS.text(model['rms'], 2)} rms)"
        plot.line(soc, model["voltage"], colour(number + 2), width=1.5, name=label)
        plot.line(
            soc,
            _MILLIVOLTS.of(floats(model["voltage"]) - voltage),
            colour(number + 2),
            width=1.5,
            name=label,
            panel=1,
        )
    return plot.html() if test["models"] else NOTHING


def _slope(tests: Tests, title: str, key: str) -> Html:
    charge = unit_for("Ah", [test["discharge_ah"] for test, _, _ in tests])
    if key == "dq_dv":
        x_key, x_unit, y_unit = "voltage", Unit("V"), Unit(f"{charge.symbol}/V", charge.size)
        plot = Plot(title, "Voltage (V)", y_unit.title("dQ/dV"), caption="Discharge is drawn downward.")
    else:
        x_key, x_unit, y_unit = "ah", charge, Unit(f"V/{charge.symbol}", 1 / charge.size)
        caption = "Discharge is drawn downward. The steep ends run off the scale."
        plot = Plot(title, charge.title("Charge from empty"), y_unit.title("dV/dQ"), caption=caption)
    middles = [0.0]
    voltages: list[float] = []  # those at which the cell takes any charge to speak of
    for test, ink, name in tests:
        for branch, curve in (test[key] or {}).items():
            rows = spread(range(len(curve[key])), _MOST_POINTS)
            x, y = x_unit.of(curve[x_key])[rows], y_unit.of(curve[key])[rows]
            middles += np.nan_to_num(y[len(y) // 10 : -len(y) // 10]).tolist()
            style = (ink, name) if len(tests) > 1 else (_BRANCHES[branch], branch)
            plot.line(x, y if branch == "charge" else -y, style[0], name=style[1])
            if key == "dq_dv" and y.size:
                voltages += x[y >= 0.01 * np.nanmax(y)].tolist()
    if voltages:
        plot.x_axis["range"] = [min(voltages) - 0.03, max(voltages) + 0.03]
    if key == "dv_dq" and max(middles):
        plot.y_axes[0]["range"] = [-1.6 * max(middles), 1.6 * max(middles)]
    return plot.html()


def _hysteresis(tests: Tests) -> Html:
    caption = "Hysteresis, and the drop that the test current makes across the cell's resistance."
    plot = Plot("Half the gap between the branches", _SOC, "Half gap (mV)", caption=caption)
    plot.y_axes[0]["rangemode"] = "tozero"
    for test, ink, name in tests:
        plot.line(PERCENT.of(test["soc"]), _MILLIVOLTS.of(test["half_gap"]), ink, name=name)
    return plot.html()


def _resistances(subjects: list[Subject]) -> Html:
    found = [(subject, entry) for subject in subjects for entry in subject.part("resistances")]
    if not (found := spread(found, _MOST_TESTS)):
        return NOTHING
    ohms = unit_for("ohm", [entry[key] for _, entry in found for key in _RESISTANCES])
    caption = (
        "The slow test's resistance, with and without hysteresis, beside that of the spectrum nearest to it."
    )
    plot = Plot("Resistance by three methods", "", ohms.title("Resistance"), caption=caption)
    plot.x_axis |= {
        "tickvals": [0, 1, 2],
        "ticktext": list(_RESISTANCES.values()),
        "showgrid": False,
        "ticks": "",
    }
    width = 0.6 / len(found)
    for number, (subject, entry) in enumerate(found):
        values = [entry[key] for key in _RESISTANCES]
        name = f"{subject.name}, step {entry['step']}"
        bar: dict[str, Any] = {
            "type": "bar",
            "width": width,
            "marker": {"color": colour(number)},
            "textposition": "outside",
            "cliponaxis": False,
        }
        places = np.arange(3) + width * (number - (len(found) - 1) / 2)
        plot.add(
            places,
            ohms.of(values),
            name=name,
            labels=[ohms.text(v, 3) for v in values],
            hoverinfo="text+name",
            **bar,
        )
    return plot.html()
