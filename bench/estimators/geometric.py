"""Sihvo, Roinila and Stroe (2021), section III: make `one-arc` pass through a few points of the curve."""

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from bench.estimators.circuit import parse_circuit
from bench.estimators.curve import LEAST_POINTS, Curve, smoothed
from bench.estimators.fit_result import MissingFeature
from bench.estimators.points import relative_rms, usable_points
from bench.spectrum import Complexes, Floats

ITERATIONS = 300
STEP = 0.5  # of equation (20), which oscillates at full step
SETTLED = 1e-6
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
        return self.r_arc / (1 + self.r_arc * self.c_arc * (1j * omega) ** self.alpha_arc)

    def tail(self, omega: Floats) -> Complexes:
        return 1 / (self.c_tail * (1j * omega) ** self.alpha_tail)

    def impedance(self, omega: Floats) -> Complexes:
        return 1j * omega * self.inductance + self.resistance + self.arc(omega) + self.tail(omega)


# The landmarks: two points of the tail, the end of diffusion, the top of the semicircle, the least real part.
FIRST, SECOND, END, TOP, LEAST = range(5)


def geometric_start(frequency: ArrayLike, impedance: ArrayLike) -> dict[str, float]:
    """The method's initialization alone, as start values for `one-arc`."""
    points = usable_points(frequency, impedance)
    points.require(LEAST_POINTS, "the method geometric")
    try:
        cell = _initial(*_landmarks(smoothed(points)))
    except MissingFeature as missing:
        raise missing.told("geometric", points.warnings) from None
    return dict(zip(parse_circuit("one-arc").parameter_names, map(float, astuple(cell)), strict=True))


def iterated(curve: Curve) -> list[float]:
    """The parameters of `one-arc`: those of the iteration that follows the whole curve best."""
    omega, z = _landmarks(curve)
    cells = islice(_iterations(_initial(omega, z), omega, z), ITERATIONS)
    return list(
        astuple(min(cells, key=lambda cell: relative_rms(cell.impedance(curve.omega), curve.measured)))
    )


def _landmarks(curve: Curve) -> tuple[Floats, Complexes]:
    try:
        (top,) = curve.tops(1)
        end = curve.end_of_diffusion(top)
    except MissingFeature:
        # The inductance can flatten a small arc into a shoulder.
        inductive = 1j * curve.omega * max(curve.smooth[-1].imag, 0) / curve.omega[-1]
        bare = replace(curve, smooth=curve.smooth - inductive)
        (top,) = bare.tops(1)
        end = bare.end_of_diffusion(top)
    second = np.searchsorted(curve.omega, math.sqrt(curve.omega[0] * curve.omega[end]))
    places = [0, second, end, top, top + 1 + curve.smooth.real[top + 1 :].argmin()]
    return curve.omega[places], curve.smooth[places]


def _initial(omega: Floats, z: Complexes) -> Cell:
    """Equations (7) to (15)."""
    alpha_tail = _exponent(_tail_slope(z))
    resistance, r_arc = z[LEAST].real, (z[END] - z[LEAST]).real
    alpha_arc = _exponent(4 / math.pi * math.atan2(-z[TOP].imag, r_arc / 2))
    cell = Cell(
        0.0, resistance, r_arc, 1.0, alpha_arc, _tail_size(alpha_tail, omega, z[FIRST].imag), alpha_tail
    )
    cell = replace(
        cell, c_arc=_arc_capacitance(cell, omega[TOP], z[TOP].real - resistance - cell.tail(omega)[TOP].real)
    )
    cell = replace(cell, inductance=(z - cell.arc(omega))[LEAST].imag / omega[LEAST])
    if not cell.inductance > 0 and cell.c_arc > 0:
        raise MissingFeature("it has no inductive part where its real part is least")
    if not _is_physical(cell):
        raise MissingFeature(
            "its arc's top does not lie between the least real part and the end of diffusion"
        )
    return cell


def _iterations(cell: Cell, omega: Floats, z: Complexes) -> Iterator[Cell]:
    """Equations (16) to (24), with all the other elements subtracted in each."""
    while _is_physical(cell):
        yield cell
        before = cell
        cell = replace(cell, resistance=cell.resistance + (z - cell.impedance(omega))[LEAST].real)
        own = z - cell.impedance(omega) + cell.arc(omega)
        cell = replace(cell, r_arc=_arc_resistance(cell, omega[END], -own[END].imag))
        excess = (z - cell.impedance(omega))[TOP].imag
        cell = replace(
            cell,
            alpha_arc=_exponent(cell.alpha_arc - STEP * 4 / math.pi * math.atan(2 * excess / cell.r_arc)),
        )
        cell = replace(cell, c_arc=_arc_capacitance(cell, omega[TOP], own[TOP].real))
        cell = replace(
            cell, inductance=cell.inductance + (z - cell.impedance(omega))[LEAST].imag / omega[LEAST]
        )
        model = cell.impedance(omega)
        alpha = _exponent(cell.alpha_tail - _tail_slope(model) + _tail_slope(z))
        cell = replace(
            cell,
            alpha_tail=alpha,
            c_tail=_tail_size(alpha, omega, (z - model + cell.tail(omega))[FIRST].imag),
        )
        if relative_rms(before.impedance(omega), cell.impedance(omega)) < SETTLED * cell.r_arc / abs(z[TOP]):
            return


def _is_physical(cell: Cell) -> bool:
    return all(0 < value < math.inf for value in vars(cell).values())


def _exponent(value: float) -> float:
    return min(max(value, LEAST_EXPONENT), 1.0)


def _tail_slope(z: Complexes) -> float:
    """Equation (7): the tail's angle, in right angles."""
    rise = z[FIRST] - z[SECOND]
    return 2 / math.pi * math.atan2(-rise.imag, rise.real)


def _tail_size(alpha: float, omega: Floats, reactance: float) -> float:
    """Equation (8)."""
    return -math.sin(math.pi * alpha / 2) / (omega[FIRST] ** alpha * reactance)


def _arc_capacitance(cell: Cell, omega: float, real: float) -> float:
    """Equation (14), solved for R·C·ω^α; `real` is the arc's own real part at `omega`."""
    share, cosine = real / cell.r_arc, math.cos(math.pi * cell.alpha_arc / 2)
    return _positive_root(share, cosine * (2 * share - 1), share - 1) / (cell.r_arc * omega**cell.alpha_arc)


def _arc_resistance(cell: Cell, omega: float, height: float) -> float:
    """Equations (17) to (19), solved for R·C·ω^α; `height` is the arc's own −Im Z at `omega`."""
    admittance, angle = cell.c_arc * omega**cell.alpha_arc, math.pi * cell.alpha_arc / 2
    share = height * admittance
    return _positive_root(math.sin(angle) - share, -2 * share * math.cos(angle), -share) / admittance


def _positive_root(a: float, b: float, c: float) -> float:
    return (math.sqrt(b * b - 4 * a * c) - b) / (2 * a) if a > 0 > c else math.nan
