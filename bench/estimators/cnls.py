"""Complex non-linear least squares: weights, outliers, the choice of circuit, and the result."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bench.errors import CellbenchError, InputError
from bench.estimators.circuit import NAMED_CIRCUITS, Circuit, parse_circuit
from bench.estimators.diagnostics import (
    UNDETERMINED,
    misfit_warnings,
    stray_point_warnings,
    undetermined_warnings,
    unit_errors,
)
from bench.estimators.fit_options import Options
from bench.estimators.fit_result import Fit
from bench.estimators.information import information
from bench.estimators.layout import layout_of
from bench.estimators.outliers import without_outliers
from bench.estimators.points import Points, relative_rms
from bench.estimators.problem import COST, Deadline, Problem
from bench.estimators.search import polished, search
from bench.estimators.time_constants import misordered, sort_arcs
from bench.spectrum import Complexes, Floats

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


def _named(circuit: Circuit, values: Floats) -> dict[str, float]:
    return dict(zip(circuit.parameter_names, values.tolist(), strict=True))


def _result(problem: Problem, best: Floats, points: Points, options: Options) -> Fit:
    layout, circuit = problem.layout, problem.layout.circuit
    sort_arcs(circuit, best, held=problem.limits)
    model, normal = problem.linearise(best)
    if not np.isfinite(model).all():
        raise CellbenchError(f"The circuit {circuit.text} has no finite impedance at these values.")
    values, free = layout.values(best), problem.free
    for place, (lowest, highest) in problem.limits.items():
        values[place] = min(max(values[place], lowest), highest)  # exact, despite the logarithm
    noise, signal = _noise_and_signal(problem, model, len(free), options.weighting)
    errors = np.zeros(problem.size)
    errors[free] = unit_errors(normal[free][:, free])
    relative = max(noise, RESOLUTION * signal) * errors / np.where(layout.is_exponent, best, 1)
    idle = normal.diagonal() < (NEGLIGIBLE * signal) ** 2
    errors *= max(noise, 1e-300) * np.where(layout.is_exponent, 1, np.maximum(values, 1e-300))
    warnings = [
        *points.warnings,
        *_outlier_warnings(problem, points),
        *misfit_warnings(model, problem.impedance),
        *stray_point_warnings(problem.frequency, model, problem.impedance),
        *_parameter_warnings(problem, best, relative, idle),
    ]
    if len(model) < len(points.frequency):
        model = circuit.impedance(points.frequency, _named(circuit, values))
    rms = relative_rms(model, points.impedance)
    return Fit(
        circuit.text, options.method, _named(circuit, values), _named(circuit, errors), rms, tuple(warnings)
    )


def _noise_and_signal(problem: Problem, model: Complexes, free: int, weighting: str) -> tuple[float, float]:
    """The standard deviation of one part of a weighted residual, and the rms of the weighted data."""
    residual, data = problem.weight * (model - problem.impedance), problem.weight * problem.impedance
    noise = math.sqrt(np.vdot(residual, residual).real / max(2 * len(model) - free, 1))
    signal = math.sqrt(np.vdot(data, data).real / len(model))
    return max(noise, 1.0) if weighting == "uncertainty" else noise, signal


def _outlier_warnings(problem: Problem, points: Points) -> list[str]:
    count = len(points.frequency) - len(problem.frequency)
    if not count:
        return []
    where = ", ".join(f"{f:.4g}" for f in points.frequency[~np.isin(points.impedance, problem.impedance)][:8])
    return [
        f"Left out {count} of {len(points.frequency)} points as outliers, at {where}{', …' * (count > 8)} Hz."
    ]


def _parameter_warnings(
    problem: Problem, best: Floats, relative: Floats, idle: NDArray[np.bool_]
) -> list[str]:
    circuit, (lowest, highest) = problem.layout.circuit, problem.box.tolist()
    names, values = circuit.parameter_names, problem.layout.values(best)
    bounded, undetermined = [], []
    for place in problem.free.tolist():
        ran_off = idle[place] and not problem.layout.is_exponent[place]
        if ran_off or not lowest[place] + 1e-9 < best[place] < highest[place] - 1e-9:
            bounded.append(f"{names[place]} = {values[place]:.3g}" + " (no effect)" * bool(ran_off))
        if not relative[place] <= UNDETERMINED:
            undetermined.append(names[place])
    warnings = undetermined_warnings(undetermined)
    if bounded:
        warnings.append(f"At a bound: {', '.join(bounded)}.")
    if 2 * len(problem.frequency) - len(problem.free) < 10 and len(problem.free):
        warnings.append("There are few points for this circuit, so its standard errors are rough.")
    return warnings + [
        f"The arc of {first.name} is slower than that of {second.name}, though it is written first."
        for first, second in misordered(circuit, best)
    ]
