"""Abaspour, Pattipati, Shahrrava and Balasingam (2022), sections 6 and 7: fit each region by itself."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from itertools import islice

import numpy as np

from bench.estimators.curve import Curve, Reading
from bench.estimators.fit_result import MissingFeature
from bench.spectrum import Complexes, Floats

CORRELATION = 0.98
LEAST_ON_AN_ARC = 3
PASSES = 80
NO_SEI = "it has no second (SEI) arc between the first and the real axis"


@dataclass(frozen=True)
class Regions:
    diffusion: slice
    transfer: slice
    sei: slice | None
    inductive: slice


@dataclass(frozen=True)
class Cell:
    """The parameters of `randles-sei`, in its order."""

    inductance: float = 0.0
    resistance: float = 0.0
    r_sei: float = 0.0
    c_sei: float = 0.0
    r_transfer: float = 0.0
    sigma: float = 0.0
    c_layer: float = 0.0

    def warburg(self, omega: Floats) -> Complexes:
        return self.sigma * (1 - 1j) / np.sqrt(omega)

    def impedance(self, omega: Floats) -> Complexes:
        faradaic = _shunted(self.r_transfer + self.warburg(omega), self.c_layer, omega)
        return (
            1j * omega * self.inductance
            + self.resistance
            + _shunted(self.r_sei, self.c_sei, omega)
            + faradaic
        )


def one_arc(curve: Curve) -> Reading:
    """The parameters of `randles`."""
    cell, settled = curve.closest(_passes(curve, feature_points(curve, sei=False)), PASSES)
    return Reading([cell.inductance, cell.resistance, cell.r_transfer, cell.sigma, cell.c_layer], settled)


def two_arcs(curve: Curve) -> Reading:
    """The parameters of `randles-sei`."""
    whole, split = feature_points(curve, sei=False), feature_points(curve, sei=True)
    try:
        cell, settled = curve.closest(_passes(curve, split), PASSES)
    except MissingFeature:
        raise MissingFeature(NO_SEI) from None
    # Any run of points gives some circle. It is an arc only if it explains more than noise would.
    with_one = min(map(curve.misfit, islice(_passes(curve, whole), PASSES)), default=np.inf)
    gain = (with_one / max(curve.misfit(cell), 1e-4)) ** 2
    if gain < 1 + 8 / len(curve.omega) or cell.r_sei * cell.c_sei >= cell.r_transfer * cell.c_layer:
        raise MissingFeature(NO_SEI)
    return Reading(astuple(cell), settled)


def feature_points(curve: Curve, sei: bool) -> Regions:
    """Section 7: a region ends where it stops correlating with a line or a circle, or at its valley."""
    tops = curve.tops(2 if sei else 1)
    x, y = curve.smooth.real, curve.height
    valley = curve.end_of_diffusion(tops[0])
    k1 = _last_correlated(x, y, 1, 0, range(valley, 1, -1)) or valley
    k3 = curve.first_inductive(tops[-1])
    k2 = k3 - 1
    if sei:
        latest = curve.valley(*tops) if len(tops) == 2 else k3 - 1 - LEAST_ON_AN_ARC
        k2 = _last_correlated(x, y**2, 2, valley, range(latest, tops[0], -1)) or latest
        if k2 <= tops[0] or k3 - 1 - k2 < LEAST_ON_AN_ARC:
            raise MissingFeature(NO_SEI)
    if k2 - valley < LEAST_ON_AN_ARC:
        raise MissingFeature(f"its charge-transfer arc has fewer than {LEAST_ON_AN_ARC} points")
    return Regions(
        slice(k1 + 1), slice(valley + 1, k2 + 1), slice(k2 + 1, k3) if sei else None, slice(k3, None)
    )


def _last_correlated(x: Floats, y: Floats, degree: int, first: int, ends: range) -> int | None:
    """The first of `ends` up to which a polynomial in x follows y, by (77) and (84)."""
    for end in ends:
        along, target = x[first : end + 1], y[first : end + 1]
        powers = np.vander((along - along.mean()) / (np.ptp(along) or 1.0), degree + 1)
        missed = target - powers @ np.linalg.lstsq(powers, target)[0]
        if missed @ missed <= (1 - CORRELATION**2) * len(target) * target.var():
            return end
    return None


def _passes(curve: Curve, regions: Regions) -> Iterator[Cell]:
    """Section 6, repeated: each pass takes from a region what the other elements are thought to add."""
    omega, cell = curve.omega, Cell()

    def unexplained(region: slice) -> Complexes:
        return curve.measured[region] - cell.impedance(omega[region])

    while True:
        w = omega[regions.diffusion]
        cell = replace(cell, sigma=_warburg(w, (unexplained(regions.diffusion) + cell.warburg(w)).real))
        w = omega[regions.transfer]
        r, c = _arc(w, unexplained(regions.transfer) + _shunted(cell.r_transfer, cell.c_layer, w))
        cell = replace(cell, r_transfer=r, c_layer=c)
        if regions.sei:
            w = omega[regions.sei]
            r, c = _arc(w, unexplained(regions.sei) + _shunted(cell.r_sei, cell.c_sei, w))
            cell = replace(cell, r_sei=r, c_sei=c)
        w, rest = omega[regions.inductive], unexplained(regions.inductive)
        inductance = cell.inductance + float(rest.imag @ w / (w @ w))  # (70), weighted by ω²
        cell = replace(cell, inductance=inductance, resistance=cell.resistance + rest.real.mean())  # (69)
        if not all(
            v > 0 for v in (cell.sigma, cell.r_transfer, cell.c_layer, r, c, inductance, cell.resistance)
        ):
            return
        yield cell


def _warburg(omega: Floats, real: Floats) -> float:
    """Equations (36) to (39), which pair the tail's points from both ends."""
    b = omega**-0.5 - omega[::-1] ** -0.5
    return float(b @ (real - real[::-1]) / (b @ b))


def _arc(omega: Floats, z: Complexes) -> tuple[float, float]:
    """A circle centred on the real axis gives R, by (41) to (50), and its admittance C, by (66) to (68)."""
    z = z - z.real.mean()
    square = np.abs(z) ** 2
    centre = z.real @ square / (2 * z.real @ z.real)
    radius = np.sqrt(square.mean() + centre**2)
    branch = z - (centre - radius)
    weight = (omega * np.abs(branch) ** 2) ** 2  # the inverse variance of each point's estimate
    return 2 * radius, np.sum(weight * (1 / branch).imag / omega) / weight.sum()


def _shunted(branch: Complexes | float, capacitance: float, omega: Floats) -> Complexes:
    return branch / (1 + 1j * omega * capacitance * branch)
