"""Spectra for the tests and benchmarks of fitting: the papers' cells, random cells and measured ones."""

import csv
from functools import cache

import numpy as np

from bench.estimators.circuit import parse_circuit
from tests.support import SHARED_DATA

SWEEP = np.logspace(4, -2, 61)
DENSE_SWEEP = np.logspace(-2, 4, 901)
ABASPOUR = {"L0": 0.32e-6, "R0": 0.23, "R1": 8e-3, "C1": 0.05, "R2": 0.02, "W2": 0.01, "C2": 1.5}
ISLAM = {"L0": 0.323e-6, "R0": 0.23, "R1": 18.7e-3, "W1": 8.17e-3, "C1": 1.35}
SIHVO = {
    "L0": 6.6e-8,
    "R0": 4.3e-3,
    "R1": 1.4e-3,
    "CPE1_0": 17.7,
    "CPE1_1": 0.48,
    "CPE2_0": 854,
    "CPE2_1": 0.68,
}
COIN = {"R0": 0.35, "R1": 0.6, "CPE1_0": 0.05, "CPE1_1": 0.6, "CPE2_0": 10.0, "CPE2_1": 0.5}
TWO_ARCS = {
    "L0": 1e-7, "R0": 0.02, "R1": 0.007, "CPE1_0": 0.4, "CPE1_1": 0.8,
    "R2": 0.011, "CPE2_0": 4.0, "CPE2_1": 0.85, "CPE3_0": 250.0, "CPE3_1": 0.55,
}  # fmt: skip

# Between them, these have every element. CPE9 and C9 are tails; other capacitors belong to arcs.
RANDOM_CIRCUITS = (
    "L0-R0-p(R1,C1)-p(R2-W2,C2)",
    "L0-R0-p(R1,CPE1)-p(R2,CPE2)-CPE9",
    "R0-p(R1,C1)-p(R2-Wo1,C2)",
    "La0-R0-Zarc1-Ws1",
    "R0-K1-K2-K3",
    "R0-p(R1,CPE1)-G1",
    "L0-R0-p(R1,C1)-TLMQ1",
    "R0-p(R1,C1)-T1",
    "R0-Zarc1-Gs1",
    "R0-p(R1-p(R2,C2),C1)-C9",
)


def spectrum(circuit, parameters, frequency=SWEEP):
    return parse_circuit(circuit).impedance(frequency, parameters)


def noisy(impedance, deviation, random):
    return impedance + deviation * (
        random.normal(size=len(impedance)) + 1j * random.normal(size=len(impedance))
    )


def worst_error(found, truth):
    return max(abs(found[name] / value - 1) for name, value in truth.items())


def random_cell(circuit, random, ohms=1.0):
    """Parameters whose features lie within SWEEP, at a scale of about `ohms`."""

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    taus = iter([between(5e-5, 5e-4), between(2e-3, 2e-2), between(0.1, 1)])
    parameters, resistor = {}, ohms
    for element in parse_circuit(circuit).elements:
        r, alpha, slow = ohms * between(0.2, 3), random.uniform(0.6, 0.99), between(0.3, 10)
        resistor = r if element.kind == "R" else resistor
        tau = next(taus) if element.kind in ("C", "CPE", "K", "Zarc") and element.name[-1] != "9" else slow
        values = {
            "L": [r * 1e-5],
            "La": [r ** (1 / alpha) * 1e-5, alpha],
            "C": [tau / resistor],
            "CPE": [tau**alpha / resistor, alpha],
            "W": [r / 7],
            "Gs": [r, tau / 10, between(0.5, 2)],
            "TLMQ": [r, (tau / 10) ** alpha / r, alpha],
            "T": [r, ohms * between(0.2, 2), between(0.3, 5), tau / 10],
        }.get(element.kind, [r, tau, alpha])
        parameters.update(zip(element.parameter_names, values, strict=False))
    return parameters


def _rows(name):
    with (SHARED_DATA / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@cache
def measured_spectra():
    """Frequency and impedance of the 107 spectra of the fitting benchmark, by name."""
    points = {}
    for row in _rows("fit_spectra.csv"):
        point = float(row["f_hz"]), complex(float(row["re_ohm"]), float(row["im_ohm"]))
        points.setdefault(row["spectrum"], []).append(point)
    return {name: tuple(map(np.array, zip(*found, strict=True))) for name, found in points.items()}


@cache
def best_rms():
    """The lowest rms that other fitters found, by spectrum and circuit."""
    return {(row["spectrum"], row["circuit"]): float(row["best_rms"]) for row in _rows("fit_best.csv")}
