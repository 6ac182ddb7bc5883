"""What sampling a stepped current does to V/I, and how to undo it.

A step has power far above the sample rate, where a cell is inductive, and that part of the response folds
onto the measured lines. The amount follows from the source's edge and from the cell. Both are fitted to the
record: the edge to the measured current, the cell as a series of R, L, C and RC pairs. For these, sampling
through an aperture has a closed form, so the fit is made to what was really measured.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from bench.spectrum import Complexes, Floats

# An edge is a delay and then two poles. A damping of 0 is one pole, 1/4 a double one, and more overshoots.
_DAMPINGS = (1e-4, 0.1, 0.2, 0.3, 0.4, 0.55)
_DELAY_SHARES = (0.0, 0.15, 0.3, 0.5, 0.7)
_MODEL_ERROR = 5e-4  # no line counts as better known than this, so that none can bend the fit
_PAIRS_A_DECADE = 2.5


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
    aperture: Floats  # it closes at the end of the sample period


@dataclass(frozen=True)
class Edge:
    """How the source goes from one level to the next. Arrays of these broadcast against the groups."""

    lag: Floats  # the mean delay, in seconds
    damping: Floats
    delay_share: Floats

    def __getitem__(self, index: int) -> "Edge":
        return Edge(self.lag[index], self.damping[index], self.delay_share[index])

    @property
    def delay(self) -> Floats:
        return self.lag * self.delay_share

    def modes(self) -> list[tuple[Complexes, Complexes]]:
        """The rate and size of each exponential that, added to 1, makes the step response."""
        root = np.sqrt(1 - 4 * self.damping + 0j)
        slow, fast = (-2 / ((self.lag - self.delay) * (1 + sign * root)) for sign in (1, -1))
        return [(slow, fast / (slow - fast)), (fast, slow / (fast - slow))]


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
    best, *rivals = _plausible_edges(groups)
    model = _Model(groups)
    sampled = model.sampled(best, groups.aperture)
    solver, covariance = model.solver(sampled)
    measured = _parts(groups.impedance)
    exact = model.exact(frequency)
    unaliased = averaging @ (model.exact(groups.frequency - groups.spread) / 2)
    unaliased += averaging @ (model.exact(groups.frequency + groups.spread) / 2)
    aliasing = averaging @ sampled - unaliased
    amounts = solver @ measured
    change = exact - unaliased - (aliasing if dealias else 0)
    mapping = np.hstack([averaging, 1j * averaging]) + change @ solver
    impedance = mapping @ measured
    variance = np.abs(mapping) ** 2 @ np.tile(groups.variance, 2) / 2
    if not dealias:
        return Correction(impedance, variance, np.zeros(len(frequency)), np.abs(aliasing @ amounts))

    doubt = np.zeros(len(frequency))
    for rival in rivals:
        other = model.sampled(rival, groups.aperture)
        other_aliasing = (averaging @ other - unaliased) @ (model.solver(other)[0] @ measured)
        doubt = np.maximum(doubt, np.abs(other_aliasing - aliasing @ amounts))
    unknown_cell = np.einsum("pa,ab,pb->p", aliasing, covariance, aliasing.conj(), optimize=True).real
    return Correction(
        impedance, variance, np.abs(aliasing @ amounts), np.sqrt(doubt**2 + np.abs(unknown_cell))
    )


class _Model:
    """Any cell, as a sum of terms with free signs. Each term's prior size is the cell's own."""

    def __init__(self, groups: Groups) -> None:
        self._groups = groups
        self._nodes = groups.frequency + np.multiply.outer([-1, 1], groups.spread)
        slowest, fastest = groups.frequency.min(), 1 / groups.sample_period.min()
        corners = np.geomspace(
            slowest / 3, fastest, round(_PAIRS_A_DECADE * np.log10(3 * fastest / slowest)) + 1
        )
        self._rates = -2 * np.pi * corners
        order = np.argsort(groups.frequency)
        self._size = np.maximum(np.abs(groups.impedance), 1e-12)
        rising = np.minimum.accumulate(self._size[order])  # without the inductive rise
        pairs = 0.2 * np.interp(corners, groups.frequency[order], rising)
        self._priors = np.concatenate([[3 * rising[-1], 3e-5 * rising[-1]], pairs])

    def exact(self, frequency: Floats) -> Complexes:
        s = 2j * np.pi * frequency[:, None]
        return np.hstack([np.ones_like(s), s, 1 / (1 - s / self._rates)]) * self._priors

    def sampled(self, edge: Edge, aperture: Floats) -> Complexes:
        """Each term's V/I as the meter sees it, averaged over each group."""
        sampler = _Sampler(
            self._nodes[..., None], self._groups.sample_period[:, None], aperture[:, None], edge
        )
        modes = [(rate, size, sampler.exponential(rate)) for rate, size in edge.modes()]
        current = sampler.constant() + sum(size * seen for _, size, seen in modes)
        slope = sum(rate * size * seen for rate, size, seen in modes)
        own = sampler.exponential(self._rates + 0j)
        pairs = sampler.constant() - own
        for rate, size, seen in modes:
            pairs = pairs + size * self._rates / (self._rates - rate) * (seen - own)
        terms = np.concatenate([current, slope, pairs], axis=-1) / current
        return terms.mean(axis=0) * self._priors

    def solver(self, sampled: Complexes) -> tuple[Floats, Floats]:
        """The matrix from the groups' real and imaginary parts to the terms' amounts, and their covariance."""
        weight = np.tile(1 / np.sqrt(self._groups.variance + (_MODEL_ERROR * self._size) ** 2), 2)
        rows = _parts(sampled) * weight[:, None]
        covariance = np.linalg.inv(rows.T @ rows + np.eye(rows.shape[1]))
        return covariance @ rows.T * weight, covariance


class _Sampler:
    """The transfer function from the list to the samples, for each kind of term in a step response."""

    def __init__(self, frequency: Floats, period: Floats, aperture: Floats, edge: Edge) -> None:
        self._shift = np.exp(-2j * np.pi * frequency * period)
        self._period, self._aperture = period, aperture
        self._closes = np.maximum(period - edge.delay, 0)  # counted from the start of the edge
        self._opens = self._closes - aperture

    def constant(self) -> Complexes:
        missed = np.maximum(-self._opens, 0) / self._aperture
        return 1 - missed * (1 - self._shift)

    def exponential(self, rate: Complexes) -> Complexes:
        first = self._mean(rate, np.maximum(self._opens, 0), self._closes)
        second = self._mean(rate, self._opens + self._period, self._closes + self._period)
        return (1 - self._shift) * (
            first + second * self._shift / (1 - np.exp(rate * self._period) * self._shift)
        )

    def _mean(self, rate: Complexes, start: Floats, end: Floats) -> Complexes:
        return np.exp(rate * start) * np.expm1(rate * (end - start)) / (rate * self._aperture)


def _plausible_edges(groups: Groups) -> list[Edge]:
    """The edge that best explains the measured current, then the two most unlike it that do about as well."""
    fastest = np.flatnonzero(groups.sample_period <= 1.5 * groups.sample_period.min())
    used = fastest[np.unique(np.linspace(0, len(fastest) - 1, 16).round().astype(int))]
    period, response = groups.sample_period[used], groups.response[used]
    weight = groups.current_power[used] / groups.current_power[used].sum()
    nodes = groups.frequency[used] + np.multiply.outer([-1, 1], groups.spread[used])[:, None, None, :]
    damping, delay_share = np.array(list(product(_DAMPINGS, _DELAY_SHARES))).T[..., None, None]

    lag, reach = np.full_like(damping, period.min() / 10), 100.0
    for _ in range(6):
        trial = Edge(lag * np.geomspace(1 / reach, reach, 7)[:, None], damping, delay_share)
        sampler = _Sampler(nodes, period, groups.aperture[used], trial)
        seen = sampler.constant() + sum(size * sampler.exponential(rate) for rate, size in trial.modes())
        seen = seen.mean(axis=0)
        gain = (seen.conj() * response).real @ weight / (np.abs(seen) ** 2 @ weight + 1e-30)
        misfit = np.abs(gain[..., None] * seen - response) ** 2 @ weight
        # A shade in favour of quick edges decides where the current had settled before it was read.
        misfit += 1e-9 * trial.lag[..., 0] / period.min()
        lag = np.take_along_axis(trial.lag, misfit.argmin(axis=1)[:, None, None], axis=1)
        reach **= 1 / 3
    edges = Edge(lag.ravel(), damping.ravel(), delay_share.ravel())
    misfit = misfit.min(axis=1)
    plausible = np.flatnonzero(misfit <= 2 * misfit.min() + 1e-3**2)
    # Where the record cannot tell them apart, the simplest is taken.
    best = plausible[0] if misfit[plausible[0]] <= misfit.min() + 3e-4**2 else int(misfit.argmin())
    return [edges[index] for index in dict.fromkeys([best, plausible[0], plausible[-1]])]


def _parts(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])
