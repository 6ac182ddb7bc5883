"""Weighted least squares over named blocks of unknowns, each with a Gaussian prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, solve

from bench.spectrum import Floats


@dataclass(frozen=True, eq=False)
class Block:
    columns: sparse.csr_array  # what each unknown adds to each row
    prior: Floats  # `prior @ (unknowns - expected)` has unit variance
    expected: Floats | float = 0.0
    lowest: float = -np.inf


@dataclass(frozen=True, eq=False)
class Solution:
    values: dict[str, Floats]
    residual: Floats  # the target less the fit
    cost: float


def hats(x: Floats, knots: Floats, times: Floats | float = 1.0) -> sparse.csr_array:
    """The columns that join values at the knots by straight lines, and hold the last ones beyond them."""
    place = np.interp(x, knots, np.arange(len(knots)))
    left = place.astype(int)
    shares = np.column_stack([(1 + left - place) * times, (place - left) * times])
    columns = np.column_stack([left, np.minimum(left + 1, len(knots) - 1)])
    return sparse.csr_array(
        (shares.ravel(), columns.ravel(), 2 * np.arange(len(x) + 1)), shape=(len(x), len(knots))
    )


def wandering(knots: Floats, by: float, level: Floats | float) -> Floats:
    """The prior of a curve that moves by about `by` from 0 to 1, and lies within `level` of the expected."""
    # A nearly empty cell changes far more quickly than at any other state of charge.
    stretched = knots - 2 * np.exp(-np.maximum(knots, 0) / 0.015)
    steps = np.diff(np.eye(len(knots)), axis=0) / (by * np.sqrt(np.diff(stretched)))[:, None]
    return np.vstack([steps, np.eye(len(knots)) / level])


def least_squares(blocks: Mapping[str, Block], target: Floats, weight: Floats) -> Solution:
    parts = list(blocks.values())
    sizes = [block.prior.shape[1] for block in parts]
    expected = np.concatenate([np.broadcast_to(b.expected, n) for b, n in zip(parts, sizes, strict=True)])
    lowest = np.repeat([block.lowest for block in parts], sizes) - expected
    design = sparse.hstack([block.columns for block in parts], format="csr")
    weighted, prior = sparse.diags_array(weight) @ design, block_diag(*(b.prior.T @ b.prior for b in parts))
    left = target - design @ expected
    change = _above(lowest, (weighted.T @ weighted).toarray() + prior, weighted.T @ (left * weight))
    residual = left - design @ change
    values = np.split(expected + change, list(accumulate(sizes))[:-1])
    cost = float(np.sum((residual * weight) ** 2) + change @ prior @ change)
    return Solution(dict(zip(blocks, values, strict=True)), residual, cost)


def _above(lowest: Floats, normal: Floats, right: Floats) -> Floats:
    """Solve the normal equations, pinning each unknown that would fall below its bound."""
    scale = 1 / np.sqrt(np.diag(normal))
    normal, right, bound = normal * np.outer(scale, scale), right * scale, lowest / scale
    pinned = np.zeros(len(right), bool)
    for _ in range(8):
        x, free = np.where(pinned, bound, 0.0), ~pinned
        among = normal[np.ix_(free, free)] + 1e-12 * np.eye(free.sum())
        x[free] = solve(among, (right - normal @ x)[free], assume_a="pos", check_finite=False)
        wanted = (x < bound) | (pinned & (normal @ x > right))
        if (wanted == pinned).all():
            break
        pinned = wanted
    return np.maximum(x, bound) * scale
