"""What only a whole run shows: aging, trends, and how the resistances of two methods compare."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bench.analysis.requests import Estimate
from bench.analysis.results import Entry, attempt, plain
from bench.errors import CellbenchError
from bench.estimators.aging import project_fade
from bench.estimators.trends import parameter_trends, rank
from bench.storage.records import Result

_AGREEING_RESISTANCES = 0.2
_SAME_TEMPERATURE = 3.0
_ROOM_TEMPERATURE = 25.0


def estimate_aging(cycles: Sequence[Entry], settings: Mapping[str, Any]) -> Result:
    return attempt(Estimate("aging", settings), partial(_aging, cycles, settings))


def trends(spectra: Sequence[Entry]) -> list[Entry]:
    """Only fits of one circuit, to spectra that were measured in one way, are set side by side."""
    families = defaultdict(list)
    for spectrum in spectra:
        if spectrum["parameters"]:
            direction = int(np.sign(spectrum["current"] or 0)) if spectrum["measured_by"] != "imported" else 0
            way = spectrum["circuit"], spectrum["method"], spectrum["measured_by"], spectrum["instrument"]
            families[*way, direction].append(spectrum)
    ranked = [
        pair for (*_, direction), family in families.items() for pair in _family_trends(family, direction)
    ]
    return [trend for _, trend in sorted(ranked, key=lambda pair: pair[0])]


def resistance_comparisons(tests: Sequence[Entry], spectra: Sequence[Entry]) -> list[Entry]:
    usable = [spectrum for spectrum in spectra if spectrum["usable"] and _finite_points(spectrum).size]
    return [_comparison(test, _nearest_spectrum(test, usable)) for test in tests] if usable else []


def _aging(cycles: Sequence[Entry], settings: Mapping[str, Any]) -> Entry:
    whole = [cycle for cycle in cycles if cycle["soh"] is not None]
    if not whole:
        if all(cycle["partial"] for cycle in cycles):
            raise CellbenchError("no state of health: the run has no whole cycle")
        raise CellbenchError(
            "no state of health: discharges that end after a set time or charge do not measure capacity"
        )
    numbers, capacities = zip(*((cycle["cycle"], cycle["discharge_ah"]) for cycle in whole), strict=True)
    return plain(project_fade(numbers, capacities, **settings))


def _family_trends(family: Sequence[Entry], direction: int) -> Iterator[tuple[Any, Entry]]:
    first = family[0]
    # A least-squares fit has no standard error only where it is infinite.
    unknown = np.inf if first["method"] in ("cnls", "local", "crescentini") else np.nan
    values, errors = (
        {name: [_or(spectrum[key].get(name), missing) for spectrum in family] for name in first["parameters"]}
        for key, missing in (("parameters", np.nan), ("stderr", unknown))
    )
    conditions = {
        name: [_or(each[name], np.nan) for each in family] for name in ("soc", "voltage", "temperature")
    }
    conditions["cycle"] = [spectrum["cycle"] or np.nan for spectrum in family]
    for trend in parameter_trends(
        values, conditions, stderr=errors, labels=[each["label"] for each in family]
    ):
        found = plain(trend)
        for series in found["series"]:
            series["spectra"] = [family[row]["spectrum"] for row in series["spectra"]]
        about = {
            "unit": first["units"][trend.parameter],
            "during": ("rest", "charge", "discharge")[direction],
        }
        yield rank(trend), {**found, **about, **{key: first[key] for key in ("circuit", "measured_by")}}


def _or(value: float | None, missing: float) -> float:
    return missing if value is None else value


def _nearest_spectrum(test: Entry, spectra: Sequence[Entry]) -> Entry:
    """At the test's temperature, as full as can be, and the closest in the run."""
    temperature = _or(test["temperature"], _ROOM_TEMPERATURE)
    apart = [abs(_or(spectrum["temperature"], temperature) - temperature) for spectrum in spectra]
    limit = min(apart) + _SAME_TEMPERATURE
    alike = [spectrum for spectrum, distance in zip(spectra, apart, strict=True) if distance <= limit]
    return min(alike, key=lambda each: (-round(_or(each["soc"], 0), 1), abs(each["step"] - test["step"])))


def _finite_points(spectrum: Entry) -> np.ndarray:
    points = np.array([spectrum["frequency"], spectrum["real"]], dtype=float).T
    return points[(points > 0).all(axis=1)]


def _comparison(test: Entry, spectrum: Entry) -> Entry:
    frequency, real = _finite_points(spectrum).T
    fitted, error = spectrum["parameters"].get("R0"), spectrum["stderr"].get("R0")
    in_series = "R0" in (spectrum["circuit"] or "").split("p(")[0].split("-")
    if in_series and fitted and _or(error, np.inf) < 0.1 * fitted:
        eis, source = fitted, "fitted R0"
    else:
        eis, source = float(real.min()), "least real part"
    found = {
        **{key: test[key] for key in ("step", "r0h", "r0", "r0_full")},
        "eis": eis,
        "eis_source": source,
        "eis_low_frequency": float(real[frequency.argmin()]),
        "spectrum": spectrum["spectrum"],
        "difference": test["r0"] / eis - 1,
    }
    return {**found, "warnings": list(_disagreement(found, test, spectrum))}


def _disagreement(found: Entry, test: Entry, spectrum: Entry) -> Iterator[str]:
    if abs(found["difference"]) <= _AGREEING_RESISTANCES:
        return
    if found["r0"] <= 0:
        yield "R0 cannot be held against the spectrum's resistance, since it is not positive"
        return
    if abs(test["charge_ah"] / test["discharge_ah"] - 1) > 0.02:
        cause = "the branches' capacities disagree, which distorts the gap between them"
    elif None not in (test["temperature"], spectrum["temperature"]) and (
        abs(test["temperature"] - spectrum["temperature"]) > _SAME_TEMPERATURE
    ):
        cause = "the two were measured at different temperatures"
    elif found["difference"] > 0:
        cause = (
            "a slow test also sees charge transfer, diffusion and any hysteresis that is left at full charge"
        )
    else:
        cause = "R0 is extrapolated beyond full charge, or the spectrum includes the resistance of its leads"
    yield f"R0 is {1 + found['difference']:.3g} times the spectrum's resistance; most likely {cause}"
