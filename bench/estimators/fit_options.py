"""The options of a fit, checked without a spectrum, so that a protocol can be refused before it runs."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bench.errors import InputError
from bench.estimators.circuit import NAMED_CIRCUITS, Circuit, parse_circuit
from bench.estimators.fit_result import Fit

AUTO = "auto"
WEIGHTINGS = ("modulus", "unit", "uncertainty")
METHODS = ("cnls", "local", "peaks", "arcs", "geometric", "crescentini")

# The circuits that a paper's method can fit, its default first.
OWN_CIRCUITS = {
    "peaks": ("randles-sei", "randles"),
    "arcs": ("randles-sei", "randles"),
    "geometric": ("one-arc",),
    "crescentini": ("crescentini-1", "crescentini-2"),
}
LEAST_SQUARES = ("cnls", "local", "crescentini")

Bounds = Mapping[str, Sequence[float | None]]
Start = Mapping[str, float] | Fit


@dataclass(frozen=True)
class Options:
    circuit: Circuit | None  # None leaves the choice to the method
    method: str
    weighting: str
    robust: bool
    limits: dict[int, tuple[float, float]]  # by the parameter's place; both the same if it is fixed
    start: dict[str, float] | Fit | None


def check_options(
    circuit: str | None = None,
    method: str = "cnls",
    weighting: str = "modulus",
    robust: bool = False,
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    start: Start | None = None,
) -> Options:
    _require_choice(method, "method", METHODS)
    _require_choice(weighting, "weighting", WEIGHTINGS)
    automatic = circuit is None or (isinstance(circuit, str) and circuit.strip().lower() == AUTO)
    parsed = None if automatic or circuit is None else parse_circuit(circuit)
    fixed, bounds = _mapping(fixed, "fixed"), _mapping(bounds, "bounds")
    values = {} if isinstance(start, Fit) else _mapping(start, "start")
    if method in OWN_CIRCUITS:
        _require_plain(method, robust=robust, fixed=fixed, bounds=bounds, start=values)
        if method not in LEAST_SQUARES and weighting != "modulus":
            raise InputError(f"The method {method} weights no points. Leave weighting out, or use cnls.")
        if parsed:
            own_circuit_name(method, parsed)
    if parsed is None and method == "local" and isinstance(start, Fit):
        parsed = parse_circuit(start.circuit)
    if parsed is None:
        if fixed or bounds or values or method == "local":
            what = "The method local" if method == "local" else "Giving fixed, bounds or start values"
            raise InputError(f"{what} needs a circuit. Name one, such as one-arc.")
        return Options(None, method, weighting, bool(robust), {}, start if isinstance(start, Fit) else None)
    limits = _limits(parsed, fixed, bounds) if fixed or bounds else {}
    if isinstance(start, Fit):
        values = dict(start.parameters) if start.circuit == parsed.text else {}
    parsed.require_known(values)
    values = {name: _value(parsed, name, value, "start value") for name, value in values.items()}
    if method == "local" and (missing := [n for n in parsed.parameter_names if n not in {**values, **fixed}]):
        raise InputError(f"The method local needs a start value for {', '.join(missing)}; cnls needs none.")
    return Options(parsed, method, weighting, bool(robust), limits, values or None)


def own_circuit_name(method: str, circuit: Circuit) -> str:
    """Which of a method's circuits this is, however its elements are numbered."""
    for name in OWN_CIRCUITS[method]:
        if re.sub(r"[0-9_]", "", NAMED_CIRCUITS[name]) == re.sub(r"[0-9_]", "", circuit.text):
            return name
    own = " or ".join(f"{name} ({NAMED_CIRCUITS[name]})" for name in OWN_CIRCUITS[method])
    raise InputError(f"The method {method} fits only {own}. Use cnls for {circuit.text}.")


def as_number(value: Any, what: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number):
        raise InputError(f"The {what} must be a number, not {value!r}.")
    return number


def _require_choice(value: str, what: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"There is no {what} {value!r}. Choose from {', '.join(choices)}.")


def _require_plain(method: str, **options: object) -> None:
    if given := [name for name, value in options.items() if value]:
        raise InputError(f"The method {method} takes no {' or '.join(given)} option. Use cnls for that.")


def _mapping(given: Any, what: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        example = "(0, 0.1)" if what == "bounds" else "0.02"
        raise InputError(f"Give {what} by the parameters' names, like {{'R0': {example}}}.")
    return dict(given)


def _limits(
    circuit: Circuit, fixed: dict[str, Any], bounds: dict[str, Any]
) -> dict[int, tuple[float, float]]:
    circuit.require_known({**fixed, **bounds})
    limits = {name: _range(circuit, name, pair) for name, pair in bounds.items()}
    for name, given in fixed.items():
        value = _value(circuit, name, given, "fixed value")
        lowest, highest = limits.get(name, (value, value))
        if not lowest <= value <= highest:
            raise InputError(f"{name} is fixed at {value:g}, outside its bounds. Leave one of the two out.")
        limits[name] = value, value
    return {circuit.parameter_names.index(name): pair for name, pair in limits.items()}


def _value(circuit: Circuit, name: str, given: Any, what: str) -> float:
    value = as_number(given, f"{what} of {name}")
    if name in circuit.exponents and not 0 <= value <= 1:
        raise InputError(f"The {what} of {name} is {value:g}, but an exponent lies between 0 and 1.")
    if not 0 <= value <= 1e60:
        raise InputError(f"The {what} of {name} is {value:g}, but it must be finite and not negative.")
    return value


def _range(circuit: Circuit, name: str, pair: Any) -> tuple[float, float]:
    """The part of the given range that the parameter can take at all."""
    if isinstance(pair, str | Mapping) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise InputError(f"The bounds of {name} must be two numbers, the lowest and the highest.")
    most = 1.0 if name in circuit.exponents else math.inf
    lowest = 0.0 if pair[0] is None else max(as_number(pair[0], f"lower bound of {name}"), 0.0)
    highest = most if pair[1] is None else min(as_number(pair[1], f"upper bound of {name}"), most)
    if not lowest <= min(highest, 1e60):
        raise InputError(
            f"The bounds of {name}, {pair[0]} and {pair[1]}, leave it no value. "
            f"Give the lower first; {name} lies between 0 and {most:g}."
        )
    return lowest, highest
