"""The score by which `auto` ranks circuits."""

import math

import numpy as np

from bench.estimators.diagnostics import UNDETERMINED
from bench.estimators.fit_result import Fit
from bench.estimators.points import Points
from bench.spectrum import Floats

TRIFLE = 1e-3  # a misfit, as a share of the spectrum's spread, that no further element is worth
UNDETERMINED_PRICE = 2.0  # a circuit with an undetermined parameter must divide the cost by this


def information(fit: Fit, points: Points, weight: Floats, kept: int) -> float:
    """The Bayesian information criterion, corrected for few points, over the `kept` nearest. Lower wins."""
    z = points.impedance
    squares = np.sort(np.abs(weight * (fit.predict(points.frequency) - z)) ** 2)
    spread = np.maximum(np.abs(z - np.median(z.real)), TRIFLE * np.abs(z))
    cost = squares[:kept].sum() + kept * np.median(TRIFLE * weight * spread) ** 2
    # Nearly every named circuit has L0, which a spectrum that ends early cannot determine in any of them.
    if any(fit.stderr[name] > UNDETERMINED * value for name, value in fit.parameters.items() if name != "L0"):
        cost *= UNDETERMINED_PRICE
    count, parameters = 2 * kept, len(fit.parameters)
    return count * math.log(cost) + parameters * math.log(count) * count / max(count - parameters - 1, 1)
