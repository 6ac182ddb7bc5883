"""The search for the least-squares minimum, from starts spread over the band."""

import numpy as np

from bench.estimators.problem import COST, DAMPING, Deadline, Problem
from bench.estimators.starts import start_table
from bench.estimators.time_constants import arc_pairs, misordered, traded
from bench.spectrum import Floats

SEARCH_POINTS = 60
ROUNDS = 6
AGREEING_STARTS = 4
SAME_MINIMUM = 1.005  # as a ratio of costs
FINALISTS = 3
EXACT = 1e-11  # a relative misfit that is only rounding

ROUGH = 40, 1e-3  # iterations and tolerance
FINE = 400, 1e-9


def search(problem: Problem, deadline: Deadline, start: Floats | None = None) -> Floats:
    """The best coordinates found.

    `start`, which may have NaN for some, is one more start. It wins a tie, so that trends do not jump.
    """
    thin = problem.thinned(SEARCH_POINTS)
    candidates = _distinct_best(_explore(thin, deadline))
    if start is not None:
        candidates = np.vstack([np.where(np.isnan(start), candidates[0], start), candidates])
    states = polished(problem, candidates, deadline)
    states = np.vstack(
        [states, _with_arcs_traded(problem, states[states[:, COST].argmin(), :COST], deadline)]
    )
    return _choose(problem, states, prefer_first=start is not None)


def polished(problem: Problem, starts: Floats, deadline: Deadline) -> Floats:
    """The states at the minimum below each start."""
    states = problem.states(starts)
    problem.descend(states, *FINE, deadline)
    return states


def _explore(problem: Problem, deadline: Deadline) -> Floats:
    """Descend from one round of starts after another, until several agree on the best."""
    count = min(max(6, 2 * problem.size - 6), 40)
    states = problem.states(start_table(problem.layout, count, ROUNDS).at(problem.log_extent, *problem.band))
    floor = _rounding_cost(problem)
    for end in range(count, len(states) + 1, count):
        problem.descend(states[end - count : end], *ROUGH, deadline, rescale=True)
        costs = states[:end, COST]
        best = costs.min()
        if (
            best < floor
            or np.count_nonzero(costs <= SAME_MINIMUM * best) >= AGREEING_STARTS
            or deadline.check()
        ):
            break
    return states[:end]


def _distinct_best(states: Floats) -> Floats:
    """The best state, and the next few that lie elsewhere or are still on their way down."""
    order = states[:, COST].argsort(kind="stable")
    chosen = [order[0]]
    for row in order[1:]:
        cost = states[row, COST]
        moving = states[row, DAMPING] > 0
        if cost > SAME_MINIMUM * states[chosen[-1], COST] and (moving or cost < 1.2 * states[order[0], COST]):
            chosen.append(row)
        if len(chosen) == FINALISTS:
            break
    return states[chosen, :COST]


def _with_arcs_traded(problem: Problem, best: Floats, deadline: Deadline) -> Floats:
    """Unlike arcs in each other's places make a minimum of nearly the same depth: try those too."""
    swaps = [
        traded(first, second, best)
        for first, second in arc_pairs(problem.layout.circuit)
        if first.shape != second.shape and len(first.core) == len(second.core) > 1
    ]
    return polished(problem, np.reshape(swaps[:FINALISTS], (-1, problem.size)), deadline)


def _choose(problem: Problem, states: Floats, prefer_first: bool) -> Floats:
    """Of the minima that the noise cannot tell apart, take one with its arcs in the order written."""
    costs = states[:, COST]
    spare = max(2 * len(problem.frequency) - problem.size, 1)
    tie = costs.min() * (1 + min(9 / spare, 0.02)) + _rounding_cost(problem)
    circuit = problem.layout.circuit

    def rank(row: int) -> tuple[int, bool, float]:
        return len(misordered(circuit, states[row])), not (prefer_first and row == 0), costs[row]

    return states[min((costs <= tie).nonzero()[0], key=rank), :COST].copy()


def _rounding_cost(problem: Problem) -> float:
    weighted = problem.weight * problem.impedance
    return EXACT**2 * np.vdot(weighted, weighted).real
