"""A fit that resists outliers: find them under Cauchy's loss, then fit the other points as usual."""

from collections.abc import Callable

import numpy as np

from bench.estimators.problem import COST, Deadline, Problem
from bench.estimators.search import polished
from bench.spectrum import Floats

# Both in medians of the size of a residual. Gaussian noise passes the second once in 65,000 points.
KNEE = 2.5
OUTLIER = 4.0
LEAST_OUTLIER = 1e-4  # of |Z|, so that rounding is never taken for one


def without_outliers(
    problem: Problem, solve: Callable[[Problem], Floats], deadline: Deadline
) -> tuple[Problem, Floats]:
    """The problem without its outliers, and its minimum. `solve` gives the minimum of a problem."""
    size = problem.weight * np.abs(problem.impedance)
    floor = LEAST_OUTLIER * float(np.median(size))
    if len(size) < max(problem.size, 3):
        return problem, solve(problem)
    # Before there is a fit, neighbouring points are the only guide to the scatter.
    roughness = np.median(problem.weight[1:-1] * np.abs(np.diff(problem.impedance, 2)))
    problem.knee = max(KNEE * float(roughness), floor)
    best = solve(problem)
    for _ in range(3):
        problem.knee = max(KNEE * float(np.median(_distances(problem, best))), floor)
        best = polished(problem, best[None], deadline)[0, :COST]
    distance = _distances(problem, best)
    spare = 2 * len(size) - len(problem.free)
    # A fit hugs its points, the more so the fewer they are.
    kept = distance <= max(OUTLIER * float(np.median(distance)) * 2 * len(size) / spare, floor)
    clean = Problem(
        problem.layout, problem.frequency[kept], problem.impedance[kept], problem.weight[kept], problem.limits
    )
    states = polished(clean, np.array([best, solve(clean)]), deadline)
    return clean, states[states[:, COST].argmin(), :COST]


def _distances(problem: Problem, coordinates: Floats) -> Floats:
    return problem.weight * np.abs(problem.linearise(coordinates)[0] - problem.impedance)
