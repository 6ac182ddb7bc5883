"""The search for the least-squares minimum, from starts spread over the band."""

from functools import lru_cache

import numpy as np

from bench.estimators.circuit import Element, Parallel
from bench.estimators.layout import Layout, blocks_of
from bench.estimators.points import square_sum
from bench.estimators.problem import COST, DAMPING, Deadline, Problem
from bench.estimators.starts import start_table
from bench.estimators.time_constants import misordered, traded, unlike_arcs
from bench.spectrum import Floats

SEARCH_POINTS = 24  # at least; three for each parameter
SAME_MINIMUM = 1.02  # as a ratio of costs
PLAIN = {"R", "L", "C", "W", "CPE"}
FINALISTS = 3
BEHIND, MOVING_BEHIND = 1.5, 4.0  # how far a finalist's cost may trail the best, at rest and still descending
EXACT = 1e-11  # a relative misfit that is only rounding

# Iterations and tolerance: for every start, for the finalists, and for the winner.
ROUGH, CLOSE, FINE = (30, 2e-3), (100, 1e-4), (500, 1e-9)


def search(problem: Problem, deadline: Deadline, start: Floats | None = None) -> Floats:
    """The best coordinates found.

    `start`, which may have NaN for some, is one more start. It wins a tie, so that trends do not jump.
    """
    candidates = _distinct_best(_explore(problem.thinned(max(SEARCH_POINTS, 3 * problem.size)), deadline))
    if start is not None:
        candidates = np.vstack([np.where(np.isnan(start), candidates[0], start), candidates])
    pairs = unlike_arcs(problem.layout.circuit)[:FINALISTS]
    if len(candidates) == 1 and not pairs:
        return polished(problem, candidates, deadline)[0, :COST]
    states = polished(problem, candidates, deadline, CLOSE)
    if pairs:
        # Unlike arcs in each other's places make a minimum of nearly the same depth.
        swaps = [traded(*pair, states[states[:, COST].argmin(), :COST]) for pair in pairs]
        states = np.vstack([states, polished(problem, np.array(swaps), deadline, CLOSE)])
    winner = _choose(problem, states, prefer_first=start is not None)
    return polished(problem, states[winner : winner + 1, :COST], deadline)[0, :COST]


def polished(
    problem: Problem, starts: Floats, deadline: Deadline, effort: tuple[int, float] = FINE
) -> Floats:
    """The states at the minimum below each start."""
    states = problem.states(starts)
    problem.descend(states, *effort, deadline)
    return states


def _explore(problem: Problem, deadline: Deadline) -> Floats:
    """Descend from one round of starts after another, until several agree on the best."""
    count, rounds, agreeing = _effort(problem.layout)
    states = problem.states(start_table(problem.layout, count, rounds).at(problem.log_extent, *problem.band))
    for end in range(count, len(states) + 1, count):
        problem.descend(states[end - count : end], *ROUGH, deadline, rescale=True)
        costs = sorted(states[:end, COST].tolist())
        if (
            costs[agreeing - 1] <= SAME_MINIMUM * costs[0]
            or costs[0] < _rounding(problem)
            or deadline.check()
        ):
            break
    return states[:end]


@lru_cache(maxsize=256)
def _effort(layout: Layout) -> tuple[int, int, int]:
    """The starts in a round, the most rounds, and how many starts must agree.

    One or two plain arcs in series have few minima. Other circuits have many more.
    """
    size = len(layout.ohms)
    blocks = [block.parts if isinstance(block, Parallel) else (block,) for block in blocks_of(layout.circuit)]
    plain = all(isinstance(part, Element) and part.kind in PLAIN for block in blocks for part in block)
    if plain and size <= 10:
        return 6 if size <= 7 else 9, 9, 3
    return min(max(9, 2 * size - 5), 42), 6, 4


def _distinct_best(states: Floats) -> Floats:
    """The best state, and the next few that lie elsewhere and are close behind or still on their way down."""
    costs, moving = states[:, COST].tolist(), states[:, DAMPING].tolist()
    first, *others = sorted(range(len(costs)), key=costs.__getitem__)
    chosen = [first]
    for row in others:
        behind = MOVING_BEHIND if moving[row] else BEHIND
        if SAME_MINIMUM * costs[chosen[-1]] < costs[row] < behind * costs[first]:
            chosen.append(row)
    return states.take(chosen[:FINALISTS], axis=0)[:, :COST]


def _choose(problem: Problem, states: Floats, prefer_first: bool) -> int:
    """Of the minima that the noise cannot tell apart, take one with its arcs in the order written."""
    costs = states[:, COST].tolist()
    spare = max(2 * len(problem.frequency) - problem.size, 1)
    tie = min(costs) * (1 + min(9 / spare, 0.02)) + _rounding(problem)
    circuit = problem.layout.circuit

    def rank(row: int) -> tuple[int, bool, float]:
        return len(misordered(circuit, states[row])), not (prefer_first and row == 0), costs[row]

    return min((row for row, cost in enumerate(costs) if cost <= tie), key=rank)


def _rounding(problem: Problem) -> float:
    return EXACT**2 * square_sum(problem.weight * problem.impedance)
