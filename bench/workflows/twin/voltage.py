"""The fit of a cell's voltage in time: OCV, hysteresis and resistances, all at once.

Once each sample's state of charge is known the model is linear, so nothing is counted twice. The states
of charge come from the counted charge, with a few corrections that Gauss-Newton steps find.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from bench.spectrum import Floats
from bench.workflows.twin.linear import Block, Solution, hats, least_squares, wandering
from bench.workflows.twin.rows import TRANSITIONS, Table

GAP_KNOTS = np.r_[0, 0.01, 0.025, np.linspace(0.05, 0.95, 19), 0.975, 1]

_INDEPENDENT = 0.25  # a model's errors are smooth, so four rows count as one
_LEAST_NOISE = 2e-4
_SOC_NOISE = 3e-4
_MODEL_ERROR = 0.05  # of the overpotential


@dataclass(frozen=True, eq=False)
class Term:
    """A voltage, `response(table, soc)`, that is multiplied by an unknown curve against state of charge."""

    response: Callable[[Table, Floats], Floats]
    knots: Floats
    prior: Floats
    expected: float = 0.0
    lowest: float = 0.0


@dataclass(frozen=True, eq=False)
class Placing:
    """From a trace's own count of charge to the charge in the cell, in Ah. Trace 0 sets the scale."""

    offsets: Floats
    stretches: Floats  # since the capacity may differ between runs
    inefficiency: float = 0.0
    fade: float = 0.0  # a share for each cycle

    def charge(self, table: Table) -> Floats:
        own = table.charge * (1 + self.stretches[table.trace]) + self.offsets[table.trace]
        return own - self.inefficiency * table.charged + self.fade * table.aged

    def charge_after(self, trace: int, moved_ah: Floats, span_ah: float) -> float:
        """The same for one moment, from each interval's charge up to it."""
        own = moved_ah.sum() * (1 + self.stretches[trace]) + self.offsets[trace]
        aged = moved_ah @ np.cumsum(np.abs(moved_ah)) / (2 * span_ah)
        return float(own - self.inefficiency * np.maximum(moved_ah, 0).sum() + self.fade * aged)


@dataclass(frozen=True, eq=False)
class VoltageFit:
    """State of charge runs from 0 to 1 over the charge that the samples cover."""

    placing: Placing
    bottom_ah: float
    span_ah: float
    knots: Floats
    ocv: Floats
    weight: Floats
    transition: int | None  # its place in TRANSITIONS, or None for no hysteresis
    breadth: float  # the share of the cell's capacity that the samples cover
    gap_size: float = 0.02  # how large a half gap is expected
    gap: Floats = field(default_factory=lambda: np.zeros(len(GAP_KNOTS)))
    curves: Mapping[str, Floats] = field(default_factory=dict)  # by term
    residual: Floats = field(default_factory=lambda: np.zeros(0))
    cost: float = 0.0

    def soc(self, table: Table) -> Floats:
        return (self.placing.charge(table) - self.bottom_ah) / self.span_ah

    def slope(self, soc: Floats) -> Floats:
        """Of the OCV, in volts for the whole range."""
        low, high = np.clip(soc - 0.002, 0, 0.996), np.clip(soc + 0.002, 0.004, 1)
        return (np.interp(high, self.knots, self.ocv) - np.interp(low, self.knots, self.ocv)) / (high - low)

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.residual**2)))


def first_guess(table: Table, placing: Placing, transition: int | None, breadth: float) -> VoltageFit:
    charge = placing.charge(table)
    order, bottom, span = np.argsort(charge), float(charge.min()), float(np.ptp(charge))
    soc = np.linspace(0, 1, 1001)
    ocv = np.interp(bottom + span * soc, charge[order], isotonic_regression(table.voltage[order]).x)
    return VoltageFit(placing, bottom, span, soc, ocv, np.full(len(table), 100.0), transition, breadth)


def refine(fit: VoltageFit, table: Table, terms: Mapping[str, Term], steps: int) -> VoltageFit:
    """Each step spaces the OCV's knots anew, moves the traces, and weights the rows by how they fit."""
    for _ in range(steps):
        fit = solved(_respaced(fit, table), table, terms, move=True)
        fit = replace(fit, weight=_weights(fit, table))
    return solved(_respaced(fit, table), table, terms)


def solved(fit: VoltageFit, table: Table, terms: Mapping[str, Term], move: bool = False) -> VoltageFit:
    soc = fit.soc(table)
    blocks = {"ocv": Block(hats(soc, fit.knots), _straightness(fit), fit.ocv)}
    for name, term in terms.items():
        columns = hats(soc, term.knots, term.response(table, soc))
        blocks[name] = Block(columns, term.prior, term.expected, term.lowest)
    if fit.transition is not None:
        blocks |= _hysteresis(fit, table, soc, fit.transition)
    if move:
        blocks |= _moves(fit, table, soc)
    found = least_squares(blocks, table.voltage, fit.weight)
    return replace(
        fit,
        placing=_moved(fit.placing, found) if move else fit.placing,
        ocv=isotonic_regression(found.values["ocv"]).x,
        gap=found.values.get("gap", np.zeros(len(GAP_KNOTS))),
        curves={name: found.values[name] for name in terms},
        residual=found.residual,
        cost=found.cost,
    )


def best_offset(fit: VoltageFit, other: Table, terms: Mapping[str, Term]) -> float:
    """Where another trace lies, as the charge in the cell at its start."""
    other = other.where(np.unique(np.linspace(0, len(other) - 1, 200).astype(int)))
    own = other.charge / fit.span_ah
    starts = np.linspace(-0.05 - own.max(), 1.05 - own.min(), 800)
    soc, middle = starts[:, None] + own, np.full(len(other), 0.5)
    beyond = soc - np.clip(soc, 0, 1)
    voltage = np.interp(soc, fit.knots, fit.ocv) + beyond * np.ptp(fit.ocv)
    for name, term in terms.items():
        voltage += np.interp(soc, term.knots, fit.curves[name]) * term.response(other, middle)
    if fit.transition is not None:
        voltage += np.interp(soc, GAP_KNOTS, fit.gap) * other.sides[:, fit.transition]
    misses = np.sqrt(np.mean((voltage - other.voltage) ** 2, axis=1))
    return fit.bottom_ah + fit.span_ah * float(starts[misses.argmin()])


def _respaced(fit: VoltageFit, table: Table) -> VoltageFit:
    """Knots at even steps along the curve, so that they crowd where it is steep."""
    charge = fit.placing.charge(table)
    bottom, span = float(charge.min()), float(np.ptp(charge))
    soc = np.linspace(0, 1, 2001)
    ocv = np.interp((bottom + span * soc - fit.bottom_ah) / fit.span_ah, fit.knots, fit.ocv)
    length = soc * fit.breadth / 0.012 + (ocv - ocv[0]) / max(0.02, float(np.ptp(ocv)) / 80)
    count = int(np.clip(length[-1], 2, max(2, len(table) // 3)))
    knots = np.interp(np.linspace(0, length[-1], count), length, soc)
    return replace(fit, bottom_ah=bottom, span_ah=span, knots=knots, ocv=np.interp(knots, soc, ocv))


def _straightness(fit: VoltageFit) -> Floats:
    """A weak prior, which carries the OCV across knots that no sample lies near."""
    same = np.eye(len(fit.knots))
    return np.vstack([np.diff(same, axis=0) / 0.05, same / 1.0])


def _by_trace(table: Table, count: int, values: Floats) -> sparse.csr_array:
    return sparse.csr_array((values, table.trace, np.arange(len(table) + 1)), shape=(len(table), count))


def _hysteresis(fit: VoltageFit, table: Table, soc: Floats, transition: int) -> dict[str, Block]:
    count, size = len(fit.placing.offsets), fit.gap_size
    unforgotten = np.exp(-table.passed / (TRANSITIONS[transition] * fit.span_ah))
    prior = wandering(GAP_KNOTS, 2 * size, 20 * size)
    return {
        "gap": Block(hats(soc, GAP_KNOTS, table.sides[:, transition]), prior, lowest=0.0),
        "first side": Block(_by_trace(table, count, unforgotten), np.eye(count) / size),
    }


def _moves(fit: VoltageFit, table: Table, soc: Floats) -> dict[str, Block]:
    """The unknowns are changes to the placing, so a prior of no correction expects minus the present one."""
    placing, slope = fit.placing, fit.slope(soc) / fit.span_ah
    count = len(placing.offsets)
    free = np.r_[1e-6, np.ones(count - 1)]
    return {
        "offsets": Block(_by_trace(table, count, slope), np.diag(1 / (0.02 * fit.span_ah * free))),
        "stretches": Block(
            _by_trace(table, count, slope * table.charge), np.diag(1 / (0.005 * free)), -placing.stretches
        ),
        "drifts": Block(
            sparse.csr_array(np.column_stack([-slope * table.charged, slope * table.aged])),
            np.diag([1 / 5e-4, 1 / 3e-3]),
            -np.array([placing.inefficiency, placing.fade]),
        ),
    }


def _moved(placing: Placing, found: Solution) -> Placing:
    inefficiency, fade = found.values["drifts"]
    return Placing(
        placing.offsets + found.values["offsets"],
        placing.stretches + found.values["stretches"],
        placing.inefficiency + inefficiency,
        placing.fade + fade,
    )


def _weights(fit: VoltageFit, table: Table) -> Floats:
    """Less weight where the OCV is steep or the load is heavy, and least where the model cannot follow."""
    soc = fit.soc(table)
    noise = max(_LEAST_NOISE, 1.5 * float(np.median(np.abs(fit.residual))))
    overpotential = table.voltage - np.interp(soc, fit.knots, fit.ocv)
    variance = noise**2 + (_SOC_NOISE * fit.slope(soc)) ** 2 + (_MODEL_ERROR * overpotential) ** 2
    return np.sqrt(_INDEPENDENT / np.maximum(variance, np.sqrt(variance) * np.abs(fit.residual) / 2))
