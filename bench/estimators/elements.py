"""The circuit elements, with the names, parameters and formulas of impedance.py."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.spectrum import Complexes


@dataclass(frozen=True)
class ElementKind:
    """`impedance` takes s = jω, then the parameters. `exponent` is the place of one that is at most 1."""

    units: tuple[str, ...]
    impedance: Callable[..., Complexes]
    exponent: int | None = None


def _open_warburg(s: Complexes, resistance: float, tau: float) -> Complexes:
    x = np.sqrt(s * tau)
    return resistance / (x * np.tanh(x))


def _short_warburg(s: Complexes, resistance: float, tau: float) -> Complexes:
    x = np.sqrt(s * tau)
    return np.divide(resistance * np.tanh(x), x)


def _finite_gerischer(s: Complexes, resistance: float, tau: float, phi: float) -> Complexes:
    x = np.sqrt(1 + s * tau)
    return resistance / (x * np.tanh(phi * x))


def _transmission_line(s: Complexes, resistance: float, q: float, gamma: float) -> Complexes:
    x = np.sqrt(resistance * q * s**gamma)
    return resistance / (x * np.tanh(x))


def _porous_electrode(s: Complexes, first: float, second: float, a: float, b: float) -> Complexes:
    beta = np.sqrt(a + s * b)
    decay = np.exp(-beta)  # 1/sinh is written with this, which cannot overflow
    return (first / np.tanh(beta) + second * 2 * decay / -np.expm1(-2 * beta)) / beta


ELEMENTS: dict[str, ElementKind] = {
    "R": ElementKind(("ohm",), lambda s, r: np.full_like(s, r)),
    "C": ElementKind(("F",), lambda s, c: 1 / (s * c)),
    "L": ElementKind(("H",), lambda s, inductance: s * inductance),
    "W": ElementKind(("ohm s^-1/2",), lambda s, sigma: sigma * np.sqrt(2 / s)),
    "CPE": ElementKind(("s^alpha/ohm", ""), lambda s, q, alpha: 1 / (q * s**alpha), exponent=1),
    "La": ElementKind(("H", ""), lambda s, inductance, alpha: (s * inductance) ** alpha, exponent=1),
    "Wo": ElementKind(("ohm", "s"), _open_warburg),
    "Ws": ElementKind(("ohm", "s"), _short_warburg),
    "G": ElementKind(("ohm", "s"), lambda s, r, tau: r / np.sqrt(1 + s * tau)),
    "Gs": ElementKind(("ohm", "s", ""), _finite_gerischer),
    "K": ElementKind(("ohm", "s"), lambda s, r, tau: r / (1 + s * tau)),
    "Zarc": ElementKind(("ohm", "s", ""), lambda s, r, tau, gamma: r / (1 + (s * tau) ** gamma), exponent=2),
    "TLMQ": ElementKind(("ohm", "s^alpha/ohm", ""), _transmission_line, exponent=2),
    "T": ElementKind(("ohm", "ohm", "", "s"), _porous_electrode),
}
