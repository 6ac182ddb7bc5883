"""The OCV models of Islam, Park and Balasingam (2020), and a monotone table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bench.estimators.ocv_branches import Branch
from bench.spectrum import Floats

_TERMS: dict[str, Callable[[Floats], Floats]] = {
    "1": np.ones_like,
    "1/s": lambda s: 1 / s,
    "1/s^2": lambda s: s**-2,
    "1/s^3": lambda s: s**-3,
    "1/s^4": lambda s: s**-4,
    "s": lambda s: s,
    "ln(s)": np.log,
    "ln(1-s)": lambda s: np.log1p(-s),
}
# In the order of the paper's Tables 1 and 2, which is not that of its equations (10) and (11).
_COMBINED = ("1", "1/s", "s", "ln(s)", "ln(1-s)")
# Name -> the OCV's terms, and how many powers of s the resistance has.
MODELS = {"combined": (_COMBINED, 1), "combined3": (tuple(_TERMS), 1), "hysteresis_free": (_COMBINED, 3)}
_MOST_ROWS = 20_000  # of each branch; more add time and no accuracy


@dataclass(frozen=True)
class OcvModel:
    """V = Σ coefficient·term(s) + current·Σ resistance_coefficient[n]·sⁿ, where s = ε + (1 − 2ε)·SOC."""

    terms: tuple[str, ...]
    coefficients: tuple[float, ...]
    resistance_coefficients: tuple[float, ...]
    epsilon: float
    rms: float  # volts, of the measured branches about the model

    def voltage(self, soc: ArrayLike) -> Floats:
        s = _scaled(soc, self.epsilon)
        return np.stack([_TERMS[term](s) for term in self.terms], axis=-1) @ self.coefficients

    def resistance(self, soc: ArrayLike) -> Floats:
        return np.asarray(np.polyval(self.resistance_coefficients[::-1], _scaled(soc, self.epsilon)), float)


@dataclass(frozen=True, eq=False)
class OcvTable:
    """Voltage rises strictly with state of charge, so it can be read either way along straight lines."""

    soc: Floats
    voltage: Floats
    max_error: float  # volts, from the mean of the branches


def fit_model(name: str, branches: Sequence[Branch], epsilon: float) -> OcvModel:
    """Least squares over the samples, each weighted by its share of the charge, however it was logged."""
    terms, powers = MODELS[name]
    soc, voltage, current, weight = np.concatenate([_rows(branch) for branch in branches], axis=1)
    s = _scaled(soc, epsilon)
    design = np.array([_TERMS[term](s) for term in terms] + [current * s**n for n in range(powers)]).T
    # Scaled columns and an SVD: the normal equations would square a condition number of about 5e6.
    root = np.sqrt(weight)
    scale = np.linalg.norm(design, axis=0)
    found = np.linalg.lstsq(design * root[:, None] / scale, voltage * root, rcond=None)[0] / scale
    rms = float(np.sqrt(np.average((design @ found - voltage) ** 2, weights=weight)))
    return OcvModel(terms, tuple(found[:-powers].tolist()), tuple(found[-powers:].tolist()), epsilon, rms)


def monotone_table(soc: Floats, voltage: Floats, points: int) -> OcvTable:
    """At most `points` rows, each placed in turn where the table is furthest from the rising curve."""
    from scipy.optimize import isotonic_regression

    rising = isotonic_regression(voltage).x
    # A level stretch becomes one point, at its middle.
    levels, which = np.unique(np.round(rising, 6), return_inverse=True)
    places = np.bincount(which, weights=soc) / np.bincount(which)
    places[0], places[-1] = soc[0], soc[-1]
    chosen = [0, levels.size - 1]
    while len(chosen) < points:
        error = np.abs(np.interp(places, places[chosen], levels[chosen]) - levels)
        if error.max() < 1e-5:
            break
        chosen = sorted([*chosen, int(error.argmax())])
    worst = np.abs(np.interp(soc, places[chosen], levels[chosen]) - voltage).max()
    return OcvTable(places[chosen], levels[chosen], float(worst))


def _scaled(soc: ArrayLike, epsilon: float) -> Floats:
    return epsilon + (1 - 2 * epsilon) * np.asarray(soc, dtype=float)


def _rows(branch: Branch) -> Floats:
    rows = np.unique(
        np.linspace(0, branch.soc.size - 1, min(_MOST_ROWS, branch.soc.size)).round().astype(int)
    )
    soc = branch.soc[rows]
    weight = np.diff(np.r_[0, (soc[1:] + soc[:-1]) / 2, 1])
    return np.array([soc, branch.voltage[rows], branch.current[rows], weight])
