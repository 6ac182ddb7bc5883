"""What sampling a stepped current does to V/I, and how to undo it.

A step has power far above the sample rate, where a cell is inductive, and that part of the response folds
onto the measured lines. The amount follows from the source's edge and from the cell. Both are fitted to the
record: the edge to the measured current, the cell as a series of R, L, C and RC pairs. For these, sampling
through an aperture has a closed form, so the fit is made to what was really measured.
"""

from dataclasses import dataclass

import numpy as np

from bench.signals.edge import Edge, Sampler, plausible_edges
from bench.signals.lines import stack_parts
from bench.spectrum import Complexes, Floats

_MODEL_ERROR = 5e-4  # no line counts as better known than this, so that none can bend the fit
_PAIRS_A_DECADE = 4


@dataclass(frozen=True, eq=False)
class Groups:
    """Runs of neighbouring lines from any of the records, each as its weighted mean."""

    frequency: Floats
    spread: Floats  # standard deviation of the lines' frequencies
    impedance: Complexes
    variance: Floats
    response: Complexes  # the measured current over the current asked for
    current_power: Floats
    sample_period: Floats
    aperture: Floats

    @property
    def nodes(self) -> Floats:
        """Two frequencies a group, whose mean stands for the mean over its lines."""
        return self.frequency + np.multiply.outer([-1, 1], self.spread)


@dataclass(frozen=True, eq=False)
class Correction:
    impedance: Complexes
    variance: Floats
    removed: Floats  # the aliasing that was taken out, in ohms
    left: Floats  # an estimate of what remains, in ohms


def correct(groups: Groups, averaging: Floats, frequency: Floats, *, dealias: bool) -> Correction:
    """The impedance at each `frequency`, from the groups that its row of `averaging` weighs.

    The points stay measurements: the model only supplies the small difference between its own value and what
    it would have measured. That also removes the bias of averaging along a curve.
    """
    best, *rivals = _edges(groups)
    model = _Model(groups)
    sampled = model.sampled(best)
    solver, covariance = model.solver(sampled)
    measured = stack_parts(groups.impedance)
    exact = model.exact(frequency)
    unaliased = averaging @ model.exact(groups.nodes).mean(axis=0)
    aliasing = averaging @ sampled - unaliased
    amounts = solver @ measured
    change = exact - unaliased - (aliasing if dealias else 0)
    impedance = averaging @ groups.impedance + change @ amounts
    # Each point is linear in the groups: its own average, plus the change, with which that is correlated.
    noisy_solver = solver * np.tile(groups.variance, 2)
    real, imaginary = (averaging @ part.T for part in np.hsplit(noisy_solver, 2))
    of_change = (change @ (noisy_solver @ solver.T) + 2 * (real + 1j * imaginary)) * change.conj()
    variance = averaging**2 @ groups.variance + of_change.real.sum(axis=1) / 2
    if not dealias:
        return Correction(impedance, variance, np.zeros(len(frequency)), np.abs(aliasing @ amounts))

    doubt = np.zeros(len(frequency))
    for rival in rivals:
        other = model.sampled(rival)
        other_aliasing = (averaging @ other - unaliased) @ (model.solver(other)[0] @ measured)
        doubt = np.maximum(doubt, np.abs(other_aliasing - aliasing @ amounts))
    unknown_cell = np.sum(aliasing @ covariance * aliasing.conj(), axis=1)
    return Correction(
        impedance, variance, np.abs(aliasing @ amounts), np.sqrt(doubt**2 + np.abs(unknown_cell))
    )


class _Model:
    """Any cell, as a sum of terms with free signs. Each term's prior size is the cell's own."""

    def __init__(self, groups: Groups) -> None:
        self._groups = groups
        slowest, fastest = groups.frequency.min(), 1 / groups.sample_period.min()
        corners = np.geomspace(
            slowest / 3, fastest, round(_PAIRS_A_DECADE * np.log10(3 * fastest / slowest)) + 1
        )
        self._rates = -2 * np.pi * corners
        order = np.argsort(groups.frequency)
        self._size = np.maximum(np.abs(groups.impedance), 1e-12)
        rising = np.minimum.accumulate(self._size[order])  # without the inductive rise
        pairs = 0.16 * np.interp(corners, groups.frequency[order], rising)
        self._priors = np.concatenate([[3 * rising[-1], 3e-5 * rising[-1]], pairs])

    def exact(self, frequency: Floats) -> Complexes:
        s = 2j * np.pi * frequency[..., None]
        return np.concatenate([np.ones_like(s), s, 1 / (1 - s / self._rates)], axis=-1) * self._priors

    def sampled(self, edge: Edge) -> Complexes:
        """Each term's V/I as the meter sees it, averaged over each group."""
        groups = self._groups
        sampler = Sampler(
            groups.nodes[..., None], groups.sample_period[:, None], groups.aperture[:, None], edge
        )
        modes = [(rate, size, sampler.exponential(rate)) for rate, size in edge.modes()]
        current = sampler.constant() + sum(size * seen for _, size, seen in modes)
        slope = sum(rate * size * seen for rate, size, seen in modes)
        own = sampler.exponential(self._rates.astype(complex))
        pairs = sampler.constant() - own
        for rate, size, seen in modes:
            pairs = pairs + size * self._rates / (self._rates - rate) * (seen - own)
        terms = np.concatenate([current, slope, pairs], axis=-1) / current
        return terms.mean(axis=0) * self._priors

    def solver(self, sampled: Complexes) -> tuple[Floats, Floats]:
        """The matrix from the groups' two parts to the terms' amounts, and their covariance."""
        groups = self._groups
        # Two nodes stand less well for a group that spans much of the sample rate.
        trust = _MODEL_ERROR + 3 * (2 * np.pi * groups.spread * groups.sample_period) ** 3
        weight = np.tile(1 / np.sqrt(groups.variance + (trust * self._size) ** 2), 2)
        rows = stack_parts(sampled) * weight[:, None]
        covariance = np.linalg.inv(rows.T @ rows + np.eye(rows.shape[1])).astype(float)
        return covariance @ rows.T * weight, covariance


def _edges(groups: Groups) -> list[Edge]:
    """The fastest records show the edge best."""
    fastest = np.flatnonzero(groups.sample_period <= 1.5 * groups.sample_period.min())
    fastest = fastest[np.argsort(groups.frequency[fastest])]
    used = fastest[np.unique(np.linspace(0, len(fastest) - 1, 14).round().astype(int))]
    nodes = groups.nodes[:, used]
    columns = (groups.sample_period, groups.aperture, groups.response, groups.current_power)
    return plausible_edges(nodes, *(column[used] for column in columns))
