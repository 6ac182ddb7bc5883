"""Complex non-linear least squares: weights, outliers, the choice of circuit, and the result."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bench.errors import CellbenchError, InputError
from bench.estimators.circuit import NAMED_CIRCUITS, Circuit, parse_circuit
from bench.estimators.diagnostics import (
    UNDETERMINED,
    misfit_warnings,
    undetermined_warnings,
    unit_errors,
)
from bench.estimators.fit_options import Options
from bench.estimators.fit_result import Fit
from bench.estimators.information import information
from bench.estimators.layout import layout_of
from bench.estimators.outliers import without_outliers
from bench.estimators.points import Points, relative_rms, square_sum
from bench.estimators.problem import COST, Deadline, Problem
from bench.estimators.search import polished, search
from bench.estimators.time_constants import misordered, sort_arcs
from bench.spectrum import Floats

RESOLUTION = 1e-6  # no spectrum is known better than this share of |Z|, not even a computed one
STRONG_EVIDENCE = 10.0  # the lead in BIC at which a series changes its circuit
NEGLIGIBLE = 1e-5  # the share of |Z| below which an element might as well be absent


def least_squares(points: Points, options: Options, time_limit: float, starts: Floats | None = None) -> Fit:
    """Fit by the search, or from the given rows of `starts` alone."""
    deadline = Deadline(time_limit)
    weight = _weights(points, options.weighting)
    if options.circuit is None:
        fit = _best_named_circuit(points, weight, options, deadline)
    else:
        problem = _problem(options.circuit, points, weight, options)
        fit = _result(*_minimise(problem, options, deadline, starts), points, options)
    if deadline.missed:
        late = f"Stopped at the time limit of {time_limit:g} s, so a better fit may exist. Raise time_limit."
        return replace(fit, warnings=(*fit.warnings, late))
    return fit


def _weights(points: Points, weighting: str) -> Floats:
    if weighting == "modulus":
        return 1 / np.abs(points.impedance)
    if weighting == "unit":
        return np.ones(len(points.frequency))
    sigma = points.uncertainty
    if sigma is None or not ((sigma > 0) & np.isfinite(sigma)).all():
        raise InputError(
            "Weighting by uncertainty needs a positive uncertainty at every point, and this spectrum "
            "lacks one. Weight by modulus instead."
        )
    return 1 / sigma


def _problem(circuit: Circuit, points: Points, weight: Floats, options: Options) -> Problem:
    free = len(circuit.parameter_names) - sum(low == high for low, high in options.limits.values())
    points.require(free // 2 + 1, f"fitting the {free} parameters of {circuit.text}")
    return Problem(layout_of(circuit), points.frequency, points.impedance, weight, options.limits)


def _minimise(
    problem: Problem, options: Options, deadline: Deadline, starts: Floats | None = None
) -> tuple[Problem, Floats]:
    """The best coordinates, and the problem that they solve: without the outliers, in a robust fit."""
    start = _start(problem, options)
    if starts is not None:
        starts = problem.layout.coordinates(starts)
    elif options.method == "local":
        starts = np.zeros((1, problem.size)) if start is None else np.nan_to_num(start[None])

    def solve(task: Problem) -> Floats:
        if starts is None:
            return search(task, deadline, start)
        states = polished(task, starts, deadline)
        return states[states[:, COST].argmin(), :COST]

    return without_outliers(problem, solve, deadline) if options.robust else (problem, solve(problem))


def _start(problem: Problem, options: Options) -> Floats | None:
    """The coordinates of the user's start for this circuit, with NaN for those not given."""
    start, circuit = options.start, problem.layout.circuit
    if isinstance(start, Fit):
        start = start.parameters if start.circuit == circuit.text else None
    if not start:
        return None
    return problem.layout.coordinates(np.array([start.get(name, np.nan) for name in circuit.parameter_names]))


def _best_named_circuit(points: Points, weight: Floats, options: Options, deadline: Deadline) -> Fit:
    circuits = sorted(map(parse_circuit, NAMED_CIRCUITS), key=lambda circuit: len(circuit.parameter_names))
    points.require(len(circuits[0].parameter_names), "choosing a circuit")
    fits: list[Fit] = []
    kept = 0  # circuits must be compared on as many points: those that the most tolerant robust fit keeps
    for circuit in circuits:
        if len(circuit.parameter_names) <= points.distinct and not (fits and deadline.check()):
            problem, best = _minimise(_problem(circuit, points, weight, options), options, deadline)
            fits.append(_result(problem, best, points, options))
            kept = max(kept, len(problem.frequency))
    previous = options.start.circuit if isinstance(options.start, Fit) else None
    return min(
        fits,
        key=lambda fit: information(fit, points, weight, kept) - STRONG_EVIDENCE * (fit.circuit == previous),
    )


def _result(problem: Problem, best: Floats, points: Points, options: Options) -> Fit:
    circuit = problem.layout.circuit
    sort_arcs(circuit, best, held=problem.limits)
    model, normal = problem.linearise(best)
    data = problem.weight * problem.impedance
    cost = square_sum(problem.weight * model - data)
    if not math.isfinite(cost):
        raise CellbenchError(f"The circuit {circuit.text} has no finite impedance at these values.")
    noise = math.sqrt(cost / max(2 * len(model) - len(problem.free), 1))
    noise = max(noise, 1.0 if options.weighting == "uncertainty" else 1e-150)
    estimates = _estimates(problem, best, normal, noise, signal=math.sqrt(square_sum(data) / len(data)))
    parameters = {each.name: each.value for each in estimates}
    warnings = [
        *points.warnings,
        *_outlier_warnings(problem, points),
        *misfit_warnings(problem.frequency, model, problem.impedance),
        *_parameter_warnings(problem, best, estimates),
    ]
    if len(model) < len(points.frequency):
        model = circuit.impedance(points.frequency, parameters)
    stderr, rms = {each.name: each.stderr for each in estimates}, relative_rms(model, points.impedance)
    return Fit(circuit.text, options.method, parameters, stderr, rms, tuple(warnings))


class _Estimate(NamedTuple):
    name: str
    value: float
    stderr: float = 0.0
    undetermined: bool = False
    at_bound: bool = False
    no_effect: bool = False


def _estimates(
    problem: Problem, best: Floats, normal: Floats, noise: float, signal: float
) -> list[_Estimate]:
    """`noise` is that of one part of a weighted residual, and `signal` the rms of the weighted data.

    The few numbers here are quicker as lists than as arrays.
    """
    circuit, free = problem.layout.circuit, problem.free
    errors = unit_errors(normal if len(free) == problem.size else normal[free][:, free])
    error_at = dict(zip(free, errors.tolist(), strict=True))
    estimates = []
    for place, (name, x, effect, (lowest, highest)) in enumerate(
        zip(circuit.parameter_names, best.tolist(), normal.diagonal().tolist(), problem.ranges, strict=True)
    ):
        exponent = name in circuit.exponents
        value = x if exponent else math.exp(x)
        if limits := problem.limits.get(place):
            value = min(max(value, limits[0]), limits[1])  # exact, despite the logarithm
        if place not in error_at:
            estimates.append(_Estimate(name, value))
            continue
        relative = error_at[place] / (x if exponent else 1)
        undetermined = not max(noise, RESOLUTION * signal) * relative <= UNDETERMINED
        at_bound = not lowest + 1e-9 < x < highest - 1e-9
        no_effect = not exponent and effect < (NEGLIGIBLE * signal) ** 2
        estimates.append(_Estimate(name, value, noise * relative * value, undetermined, at_bound, no_effect))
    return estimates


def _outlier_warnings(problem: Problem, points: Points) -> list[str]:
    count = len(points.frequency) - len(problem.frequency)
    if not count:
        return []
    where = ", ".join(f"{f:.4g}" for f in points.frequency[~np.isin(points.impedance, problem.impedance)][:8])
    return [
        f"Left out {count} of {len(points.frequency)} points as outliers, at {where}{', …' * (count > 8)} Hz."
    ]


def _parameter_warnings(problem: Problem, best: Floats, estimates: list[_Estimate]) -> list[str]:
    warnings = undetermined_warnings([each.name for each in estimates if each.undetermined])
    bounded = [
        f"{each.name} = {each.value:.3g}" + " (no effect)" * each.no_effect
        for each in estimates
        if each.at_bound or each.no_effect
    ]
    if bounded:
        warnings.append(f"At a bound: {', '.join(bounded)}.")
    if 2 * len(problem.frequency) - len(problem.free) < 10 and problem.free:
        warnings.append("There are few points for this circuit, so its standard errors are rough.")
    return warnings + [
        f"The arc of {first.name} is slower than that of {second.name}, though it is written first."
        for first, second in misordered(problem.layout.circuit, best)
    ]
