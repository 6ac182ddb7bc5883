"""A power law of capacity fade, and a band about its future that allows for correlated departures from it.

Real capacity wanders about any smooth law for tens of cycles at a time, and the rate of fade itself drifts.
An interval that takes the residuals as independent is several times too narrow. So the departures are a
Gaussian process of three parts (white, exponentially correlated, and a slope that wanders), and the
band is averaged over their sizes and over the exponent, each weighted by how well it explains the data.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from bench.spectrum import Floats

_EXPONENTS = (0.3, 3.0)
_MOST_POINTS = 100  # longer histories are averaged in blocks
_DRAWS = 2000
_LAW_DOUBT = 0.15  # as if the exponent of the fade to come were this uncertain
_RESOLUTION = 1e-6  # of capacity; keeps an exact curve from having no residual at all

# (white share of the scatter, correlation length as a share of the history), and the slope's variance.
_SCATTERS = ((1.0, 1.0), *product((0.02, 0.3, 0.7), (0.02, 0.06, 0.2, 0.6)))
_WANDERS = (0.0, 0.1, 1.0, 10.0, 1e2, 1e4)
_SLOPE_MEMORY = 0.3  # as a share of the history


@dataclass(frozen=True)
class FadeModel:
    """capacity = initial_ah − fade_ah · (cycle − origin)^exponent. SEI growth has an exponent of 0.5."""

    initial_ah: float
    fade_ah: float
    exponent: float
    origin: float
    rms: float  # Ah

    def capacity(self, cycle: ArrayLike) -> Floats:
        return (
            self.initial_ah - self.fade_ah * (np.asarray(cycle, dtype=float) - self.origin) ** self.exponent
        )


@dataclass(frozen=True, eq=False)
class FadeCurve:
    """The median and the 95 % band of the capacity, scatter from one cycle to the next aside."""

    cycle: Floats
    capacity_ah: Floats
    low_ah: Floats
    high_ah: Floats


def fit_fade(cycle: Floats, capacity_ah: Floats, origin: float) -> FadeModel:
    from scipy.optimize import minimize_scalar

    span = cycle[-1] - origin

    def model(exponent: float) -> FadeModel:
        shape = ((cycle - origin) / span) ** exponent
        slope, initial = np.polyfit(shape, capacity_ah, 1)
        rms = np.sqrt(np.mean((initial + slope * shape - capacity_ah) ** 2))
        return FadeModel(float(initial), float(-slope / span**exponent), float(exponent), origin, float(rms))

    best = minimize_scalar(
        lambda z: model(z).rms, bounds=_EXPONENTS, method="bounded", options={"xatol": 1e-7}
    )
    return model(best.x)


def fade_curve(cycle: Floats, capacity_ah: Floats, model: FadeModel, at: Floats) -> FadeCurve:
    span, scale = cycle[-1] - model.origin, capacity_ah.max()
    blocks = np.arange(cycle.size) * min(cycle.size, _MOST_POINTS) // cycle.size
    x, y = (
        np.bincount(blocks, weights=values) / np.bincount(blocks)
        for values in ((cycle - model.origin) / span, capacity_ah / scale)
    )
    exponents, log_prior = _exponent_grid(model.exponent)
    hypotheses = [
        _Hypothesis(x, y, exponents, *scatter, wander) for scatter, wander in product(_SCATTERS, _WANDERS)
    ]
    log_weight = np.array([each.log_evidence + log_prior for each in hypotheses])
    log_weight[[each.wander == 0 for each in hypotheses]] += np.log(len(_WANDERS) - 1)  # even odds of none
    weight = np.exp(log_weight - log_weight.max()).ravel()
    random = np.random.default_rng(0)
    which, exponent = np.divmod(random.choice(weight.size, _DRAWS, p=weight / weight.sum()), exponents.size)
    deviates = random.standard_t(x.size - 2, (_DRAWS // 2, 1))
    deviates = np.concatenate([deviates, -deviates])
    draws = np.empty((_DRAWS, at.size))
    for index in np.unique(which):
        mean, deviation = hypotheses[index].predict((at - model.origin) / span)
        rows = which == index
        draws[rows] = mean[exponent[rows]] + deviates[rows] * deviation[exponent[rows]]
    median = np.median(draws, axis=0) * scale
    # However well a law fits so far, it may not last: the fade still to come is rescaled by chance.
    reach = np.log(np.maximum((at - model.origin) / span, 1))
    now = draws[:, [np.abs(at - cycle[-1]).argmin()]]
    draws = now + (draws - now) * np.exp(_LAW_DOUBT * reach * random.standard_normal((_DRAWS, 1)))
    low, high = np.quantile(draws, [0.025, 0.975], axis=0) * scale
    return FadeCurve(at, median, low, high)


def _exponent_grid(best: float) -> tuple[Floats, Floats]:
    """Dense near the best exponent, which clean data fixes closely. The prior favours 0.5 to 1.5."""
    offsets = 1e-4 * np.sinh(np.linspace(-10, 10, 61))
    low, high = np.log(_EXPONENTS)
    logs = np.unique(np.clip(np.r_[np.linspace(low, high, 40), np.log(best) + offsets], low, high))
    return np.exp(logs), np.log(np.gradient(logs)) - 0.5 * ((logs - np.log(0.9)) / 0.5) ** 2


class _Hypothesis:
    """One shape of the departures. Their size, the level and the amount of fade are integrated out."""

    def __init__(
        self, x: Floats, y: Floats, exponents: Floats, white: float, length: float, wander: float
    ) -> None:
        from scipy.linalg import solve_triangular

        self.x, self.exponents, self.white, self.length, self.wander = x, exponents, white, length, wander
        factor = np.linalg.cholesky(self._covariance(x[:, None], x) + white * np.eye(x.size))
        self.whiten = solve_triangular(factor, np.eye(x.size), lower=True)
        self.ones, self.y = self.whiten.sum(axis=1), self.whiten @ y
        # With the constant projected out, each exponent is a regression on one column.
        shapes = self.whiten @ x[:, None] ** exponents
        self.norm = self.ones @ self.ones
        self.level, self.shape_levels = self.ones @ self.y / self.norm, self.ones @ shapes / self.norm
        self.shapes = shapes - np.outer(self.ones, self.shape_levels)
        self.shape_norms = (self.shapes**2).sum(axis=0)
        self.slopes = self.y @ self.shapes / self.shape_norms
        self.residuals = (self.y - self.level * self.ones)[:, None] - self.shapes * self.slopes
        freedom = x.size - 2
        floor = _RESOLUTION**2 * (self.whiten**2).sum()
        self.variances = ((self.residuals**2).sum(axis=0) + floor) / freedom
        self.log_evidence = -np.log(np.diag(factor)).sum() - 0.5 * (
            np.log(self.norm * self.shape_norms) + freedom * np.log(self.variances)
        )

    def predict(self, at: Floats) -> tuple[Floats, Floats]:
        """Mean and scale of Student's t, one row an exponent and one column a place."""
        links = self.whiten @ self._covariance(self.x[:, None], at)
        shapes = at ** self.exponents[:, None] - self.shape_levels[:, None]
        mean = self.level + self.slopes[:, None] * shapes + self.residuals.T @ links
        unexplained = (
            np.maximum(self._covariance(at, at) - (links**2).sum(axis=0), 0)
            + (1 - self.ones @ links) ** 2 / self.norm
            + (shapes - self.shapes.T @ links) ** 2 / self.shape_norms[:, None]
        )
        return mean, np.sqrt(self.variances[:, None] * unexplained)

    def _covariance(self, a: Floats, b: Floats) -> Floats:
        apart = np.abs(a - b)
        # The integral of a slope whose own correlation decays exponentially.
        wandered = 2 * np.minimum(a, b) / _SLOPE_MEMORY + np.expm1(-a / _SLOPE_MEMORY)
        wandered = wandered + np.expm1(-b / _SLOPE_MEMORY) - np.expm1(-apart / _SLOPE_MEMORY)
        return (1 - self.white) * np.exp(-apart / self.length) + self.wander * wandered
