"""The parts of a cell's voltage that are not linear: its OCV, and charge transfer."""

import math
from bisect import bisect_right
from typing import Self

import numpy as np

from instruments.sim.ladder import Floats
from instruments.sim.settings import Curve, Nonlinearity

_RUNAWAY = 20.0  # volts per whole capacity, so 0.2 V for each 1 % of overcharge
_FAR = 1e6


class Polyline:
    """Straight lines between points, carried on beyond the ends at the given slopes."""

    def __init__(self, xs: list[float], ys: list[float], before: float = 0.0, after: float = 0.0) -> None:
        self._xs, self._ys = [xs[0], *xs], [ys[0], *ys]
        self._slopes = [before, *(np.diff(ys) / np.diff(xs)).tolist(), after]
        self._far = [xs[0] - _FAR, *xs, xs[-1] + _FAR], [ys[0] - before * _FAR, *ys, ys[-1] + after * _FAR]

    @classmethod
    def running_away(cls, ocv: Curve) -> Self:
        """An OCV that goes on steeply beyond 0 and 100 %, so that an overcharge shows."""
        socs, voltages = list(ocv.soc), list(ocv.voltage)
        slopes = np.diff(voltages) / np.diff(socs)
        first, last = (float(slopes[0]), float(slopes[-1])) if len(slopes) else (0.0, 0.0)
        if socs[0] > 0:
            socs, voltages = [0.0, *socs], [voltages[0] - first * socs[0], *voltages]
        if socs[-1] < 1:
            socs, voltages = [*socs, 1.0], [*voltages, voltages[-1] + last * (1 - socs[-1])]
        return cls(socs, voltages, max(_RUNAWAY, 2 * first), max(_RUNAWAY, 2 * last))

    def at(self, x: float) -> float:
        piece = bisect_right(self._xs, x, 1) - 1
        return self._ys[piece] + self._slopes[piece] * (x - self._xs[piece])

    def at_all(self, x: Floats) -> Floats:
        return np.interp(x, *self._far)


class ButlerVolmer:
    """i = i0 (exp(a x) - exp((a - 1) x)), with the overpotential x scaled so that its slope at rest is 1."""

    def __init__(self, settings: Nonlinearity) -> None:
        self._exchange, self._symmetry = settings.exchange_current, settings.symmetry

    def effective(self, current: float) -> float:
        """The current that would give the same overpotential across the small-signal resistance."""
        ratio = abs(current) / self._exchange
        share = self._symmetry if current > 0 else 1 - self._symmetry
        # Newton's method on the logarithm, which is concave: from below the root it cannot overshoot.
        x = math.log1p(ratio)
        if x < 1e-9:
            return current
        for _ in range(50):
            change = (math.log(ratio / -math.expm1(-x)) - share * x) / (
                share + math.exp(-x) / -math.expm1(-x)
            )
            x += change
            if change < 1e-7 * x:
                break
        return math.copysign(x * self._exchange, current)

    def effective_all(self, current: Floats) -> Floats:
        grid = np.linspace(current.min(), current.max(), 512)
        return np.interp(current, grid, [self.effective(value) for value in grid.tolist()])

    def slope(self, current: float) -> float:
        """The small-signal resistance under this bias, as a share of that at rest."""
        x, a = self.effective(current) / self._exchange, self._symmetry
        return 1 / (a * math.exp(a * x) + (1 - a) * math.exp((a - 1) * x))
