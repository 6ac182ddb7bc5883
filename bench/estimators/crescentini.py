"""Crescentini et al. (2021): where least squares starts, for each of the paper's two circuits."""

import numpy as np

from bench.estimators.curve import Curve
from bench.estimators.fit_result import MissingFeature
from bench.estimators.points import Points
from bench.spectrum import Floats

RANDOM_STARTS = 100


def start_by_rule(curve: Curve) -> Floats:
    """For `crescentini-1`. The rule takes Q from a reactance, so it suits only cells of about an ohm."""
    try:
        (top,) = curve.tops(1)
    except MissingFeature:
        top = int(curve.height.argmax())  # the top may lie just outside the band, and this is only a start
        if curve.height[top] <= 0:
            raise
    crossed = np.flatnonzero(curve.height[top:] <= 0)
    intercept = curve.smooth[top + crossed[0] if len(crossed) else -1].real
    return np.array([[intercept, curve.smooth[top].real, curve.height[top], 0.5, 10.0, 0.5]])


def random_starts(points: Points) -> Floats:
    """For `crescentini-2`. The paper gives no distribution; this one is log-uniform about the median |Z|."""
    size = np.median(np.abs(points.impedance))
    resistance, q, exponent = (1e-2 * size, size), (1e-4 / size, 1e2 / size), (0.3, 1.0)
    inductance = 1e-8 * size, 1e-4 * size
    low, high = np.log([inductance, resistance, *[resistance, q, exponent] * 2, resistance]).T
    return np.exp(np.random.RandomState(0).uniform(low, high, (RANDOM_STARTS, len(low))))
