"""Sihvo, Roinila and Stroe (2021), section III: make `one-arc` pass through a few points of the curve."""

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bench.estimators.circuit import parse_circuit
from bench.estimators.curve import LEAST_POINTS, Curve, Reading, smoothed
from bench.estimators.fit_result import MissingFeature
from bench.estimators.points import usable_points
from bench.spectrum import Complexes, Floats

ITERATIONS = 300
STEP = 0.5  # of equation (20), which oscillates at full step
LEAST_EXPONENT = 0.05


@dataclass(frozen=True)
class Cell:
    """The parameters of `one-arc`, in its order."""

    inductance: float
    resistance: float
    r_arc: float
    c_arc: float
    alpha_arc: float
    c_tail: float
    alpha_tail: float

    def arc(self, omega: Floats) -> Complexes:
        return self.r_arc / (1 + self.r_arc * self.c_arc * np.power(1j * omega, self.alpha_arc))

    def tail(self, omega: Floats) -> Complexes:
        return 1 / (self.c_tail * np.power(1j * omega, self.alpha_tail))

    def impedance(self, omega: Floats) -> Complexes:
        return 1j * omega * self.inductance + self.resistance + self.arc(omega) + self.tail(omega)


# The landmarks: two points of the tail, the end of diffusion, the top of the semicircle, the least real part.
FIRST, SECOND, END, TOP, LEAST = range(5)


def geometric_start(frequency: ArrayLike, impedance: ArrayLike) -> dict[str, float]:
    """The method's initialization alone, as start values for `one-arc`."""
    points = usable_points(frequency, impedance)
    points.require(LEAST_POINTS, "the method geometric")
    try:
        with np.errstate(all="ignore"):
            cell = _initialized(smoothed(points))[0]
    except MissingFeature as missing:
        raise missing.told("geometric", points.warnings) from None
    return dict(zip(parse_circuit("one-arc").parameter_names, map(float, astuple(cell)), strict=True))


def iterated(curve: Curve) -> Reading:
    """The parameters of `one-arc`."""
    cell, settled = curve.closest(_iterations(*_initialized(curve)), ITERATIONS)
    return Reading(astuple(cell), settled)


def _initialized(curve: Curve) -> tuple[Cell, Floats, Complexes]:
    """The first estimate, and the landmarks' angular frequencies and impedances."""
    inductance, bare = 0.0, curve
    try:
        places = _landmarks(curve)
    except MissingFeature:
        # The inductance can flatten a small arc into a shoulder.
        inductance = max(curve.smooth[-1].imag, 0) / curve.omega[-1]
        bare = replace(curve, smooth=curve.smooth - 1j * curve.omega * inductance)
        places = _landmarks(bare)
    cell = _first_estimate(curve.omega[places], bare.smooth[places])
    cell = replace(cell, inductance=cell.inductance + inductance)
    if not cell.inductance > 0 and cell.c_arc > 0:
        raise MissingFeature("it has no inductive part where its real part is least")
    if not _is_physical(cell):
        raise MissingFeature("its arc's top is not between the least real part and the end of diffusion")
    return cell, curve.omega[places], curve.smooth[places]


def _landmarks(curve: Curve) -> list[int]:
    (top,) = curve.tops(1)
    end = curve.end_of_diffusion(top)
    return [0, curve.halfway_to(end), end, top, top + 1 + int(curve.smooth.real[top + 1 :].argmin())]


def _first_estimate(omega: Floats, z: Complexes) -> Cell:
    """Equations (7) to (15)."""
    resistance, r_arc = z[LEAST].real, (z[END] - z[LEAST]).real
    alpha_arc = _exponent(4 / math.pi * math.atan2(-z[TOP].imag, r_arc / 2))
    cell = Cell(0.0, resistance, r_arc, math.nan, alpha_arc, *_tail(omega, z))
    own = (z - resistance - cell.tail(omega))[TOP].real
    cell = replace(cell, c_arc=_arc_capacitance(cell, omega[TOP], own))
    return replace(cell, inductance=(z - cell.arc(omega))[LEAST].imag / omega[LEAST])


def _iterations(cell: Cell, omega: Floats, z: Complexes) -> Iterator[Cell]:
    """Equations (16) to (24), with all the other elements subtracted in each.

    R_CT comes from the real part at the end of diffusion, the paper's alternative to (17) to (19).
    """

    def missed() -> Complexes:
        return z - cell.impedance(omega)

    while _is_physical(cell):
        yield cell
        cell = replace(cell, resistance=cell.resistance + missed()[LEAST].real)
        own = missed() + cell.arc(omega)
        cell = replace(cell, r_arc=cell.r_arc * own[END].real / cell.arc(omega)[END].real)
        correction = 4 / math.pi * math.atan(2 * missed()[TOP].imag / cell.r_arc)
        cell = replace(cell, alpha_arc=_exponent(cell.alpha_arc - STEP * correction))
        cell = replace(cell, c_arc=_arc_capacitance(cell, omega[TOP], own[TOP].real))
        cell = replace(cell, inductance=cell.inductance + missed()[LEAST].imag / omega[LEAST])
        c_tail, alpha_tail = _tail(omega, missed() + cell.tail(omega))
        cell = replace(cell, c_tail=c_tail, alpha_tail=alpha_tail)


def _is_physical(cell: Cell) -> bool:
    return all(0 < value < math.inf for value in vars(cell).values())


def _exponent(value: float) -> float:
    return min(max(value, LEAST_EXPONENT), 1.0)


def _tail(omega: Floats, z: Complexes) -> tuple[float, float]:
    """Equations (7) and (8): the tail's slope gives its exponent, and its height its capacitance."""
    rise = z[FIRST] - z[SECOND]
    alpha = _exponent(2 / math.pi * math.atan2(-rise.imag, rise.real))
    return -math.sin(math.pi * alpha / 2) / (omega[FIRST] ** alpha * z[FIRST].imag), alpha


def _arc_capacitance(cell: Cell, omega: float, real: float) -> float:
    """Equation (14), solved for R·C·ω^α; `real` is the arc's own real part at `omega`."""
    share, cosine = real / cell.r_arc, math.cos(math.pi * cell.alpha_arc / 2)
    if not 0 < share < 1:
        return math.nan
    half_b = cosine * (share - 0.5)
    root = (math.sqrt(half_b**2 + share * (1 - share)) - half_b) / share
    return root / (cell.r_arc * omega**cell.alpha_arc)
