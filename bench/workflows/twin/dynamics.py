"""Which model of the voltage in time the samples call for: first alone, then on top of the spectra."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from bench.spectrum import Floats
from bench.workflows.twin.circuit import GROUPS, CircuitMap, merged
from bench.workflows.twin.linear import hats, wandering
from bench.workflows.twin.rows import TIME_CONSTANTS, TRANSITIONS, Table, jumps, tabulate
from bench.workflows.twin.traces import Trace
from bench.workflows.twin.voltage import (
    GAP_KNOTS,
    Placing,
    Term,
    VoltageFit,
    best_offset,
    first_guess,
    refine,
    solved,
)
from instruments.sim.ladder import fit_ladder, time_constants

USUAL_SLOWEST = 100.0
# Added RC pairs, by name, and their places in TIME_CONSTANTS: 1 s, 4.6 s, 22 s, 100 s and 460 s.
PAIRS = {f"pair {place}": place for place in (6, 10, 14, 18, 22)}

_SLOWEST = (10.0, 21.5, 46.4, 100.0, 215.0, 464.0, 1000.0, 2150.0, 4640.0)
_USUAL_TRANSITION = 3
_CLEARLY_BETTER = 6.0  # in chi-squared
_LEAST_GAP = 5e-4
_NARROW = 0.05  # over less of the capacity, hysteresis does not show
_KNOTS = np.r_[0, 0.01, 0.025, 0.05, np.linspace(0.1, 0.9, 9), 0.95, 1]
_FINE_KNOTS = np.r_[0, 0.005, 0.012, 0.025, np.linspace(0.05, 1, 20)]
# For each group's factor: how far it is from 1 at a spectrum, and how far it may wander between spectra.
_FACTORS = {"ohmic": (0.02, 0.1), "arcs": (0.01, 0.7), "diffusion": (0.03, 1.5)}
_ANY_FACTOR = 15.0
_LEAST_FACTOR = 0.02
_LEADS = (3.0, 0.03)  # the same for R0, where leads make it differ everywhere alike


@dataclass(frozen=True, eq=False)
class Dynamics:
    table: Table
    fit: VoltageFit
    terms: Mapping[str, Term]
    ohms: float  # the size of the cell's resistance
    both_ways: bool  # the samples charge and discharge over the same range
    slowest: float = USUAL_SLOWEST
    slowest_is_found: bool = False
    transition_is_found: bool = False

    def curve(self, name: str, soc: Floats) -> Floats:
        return np.interp(soc, self.terms[name].knots, self.fit.curves[name])

    @property
    def capacity_ah(self) -> float:
        """Of the samples' range, by the count of the first discharge, which a replay should repeat."""
        table = self.table.where((self.table.trace == 0) & (self.table.current < 0))
        table = table.where(table.passed - table.charged < self.fit.span_ah)
        covered = float(np.ptp(self.fit.soc(table))) if len(table) else 0.0
        return float(np.ptp(table.charge)) / covered if covered > 0.5 else self.fit.span_ah

    @property
    def pairs(self) -> list[str]:
        """The added pairs that matter."""
        added = (name for name in PAIRS if name in self.terms)
        return [name for name in added if self.fit.curves[name].max() > 0.01 * self.ohms]


def fit_samples(traces: Sequence[Trace], rated_ah: float) -> Dynamics:
    """A resistor and a few RC pairs. The first trace is fitted alone, and the others are placed by it."""
    span = traces[0].span_ah
    breadth = span / float(np.fmax(span, rated_ah))
    table, ohms = tabulate(traces, span), _typical_resistance(traces, span / breadth)
    prior = wandering(_KNOTS, ohms / 5 * breadth**0.5, 2 * ohms)
    terms = {"series": Term(lambda rows, soc: rows.current, _KNOTS, prior, ohms)}
    terms |= _pairs(ohms, breadth, np.inf)

    def fitted(rows: Table, placing: Placing, steps: int) -> VoltageFit:
        transition = _USUAL_TRANSITION if breadth > _NARROW and _both_ways(rows, placing) else None
        return refine(first_guess(rows, placing, transition, breadth), rows, terms, steps)

    placing = Placing(np.zeros(len(traces)), np.zeros(len(traces)))
    if len(traces) > 1:
        alone = fitted(table.where(table.trace == 0), placing, 1)
        offsets = [best_offset(alone, table.where(table.trace == n), terms) for n in range(1, len(traces))]
        placing = replace(placing, offsets=np.array([0.0, *offsets]))
    fit = fitted(table, placing, 5)
    return Dynamics(table, fit, terms, ohms, both_ways=fit.transition is not None)


def settle(dynamics: Dynamics, keep_gap: bool = False) -> Dynamics:
    """Choose the hysteresis, or unless `keep_gap` perhaps none, and finish the fit."""
    table, terms, fit = dynamics.table, dynamics.terms, dynamics.fit
    if fit.transition is None:
        return replace(dynamics, fit=refine(fit, table, terms, 2))
    tried = [solved(replace(fit, transition=place), table, terms) for place in range(len(TRANSITIONS))]
    fit = min(tried, key=lambda each: each.cost)
    is_found = _stands_out(dict(zip(TRANSITIONS, (each.cost for each in tried), strict=True)))
    if tried[_USUAL_TRANSITION].cost < fit.cost + 1:
        fit = tried[_USUAL_TRANSITION]
    for _ in range(3):
        fit = refine(replace(fit, gap_size=max(middle_gap(fit), _LEAST_GAP / 5)), table, terms, 1)
    if not keep_gap:
        without = solved(replace(fit, transition=None), table, terms)
        if without.cost - fit.cost < _CLEARLY_BETTER or middle_gap(fit) < _LEAST_GAP:
            fit = refine(without, table, terms, 2)
    return replace(dynamics, fit=fit, transition_is_found=is_found)


def _stands_out(costs: Mapping[float, float]) -> bool:
    """Whether the best value is clearly better than any that is three times as large or small."""
    best = min(costs, key=costs.__getitem__)
    rivals = [cost for each, cost in costs.items() if not 1 / 3 < each / best < 3]
    return min(rivals, default=-np.inf) > costs[best] + _CLEARLY_BETTER


def middle_gap(fit: VoltageFit) -> float:
    return float(np.median(np.interp(np.linspace(0.1, 0.9, 17), GAP_KNOTS, fit.gap)))


def fit_on_spectra(
    dynamics: Dynamics, circuit: CircuitMap, socs: Floats, temperature: float, shortest: float
) -> Dynamics:
    """The spectra's circuit, corrected where the samples know better.

    `socs` holds the circuit's states of charge at the two ends of the samples' range. The slowest time
    constant is no less than `shortest`.
    """
    # The spectra know the first moments after a change of current better than a sample does.
    later = ~dynamics.table.at_onset
    table, usual = dynamics.table.where(later), max(USUAL_SLOWEST, shortest)
    dynamics = replace(dynamics, table=table, fit=replace(dynamics.fit, weight=dynamics.fit.weight[later]))
    has_leads = _has_leads(dynamics, partial(_circuit_terms, circuit, socs, temperature, usual))
    terms_for = cache(partial(_circuit_terms, circuit, socs, temperature, has_leads=has_leads))

    def refitted(fit: VoltageFit, slowest: float) -> VoltageFit:
        terms, fit = terms_for(slowest), replace(fit, transition=dynamics.fit.transition)
        return settle(replace(dynamics, fit=refine(fit, table, terms, 1), terms=terms), keep_gap=True).fit

    def costs_of(fit: VoltageFit, candidates: Sequence[float]) -> dict[float, float]:
        allowed = {float(f"{each:.3g}") for each in candidates if each >= shortest}
        costs = {each: solved(fit, table, terms_for(each)).cost for each in sorted(allowed)}
        return {each: cost - _CLEARLY_BETTER * (each == usual) for each, cost in costs.items()}

    fit = refitted(dynamics.fit, usual)
    costs = costs_of(fit, [usual, *_SLOWEST])
    if (slowest := min(costs, key=costs.__getitem__)) != usual:
        fit = refitted(fit, slowest)
    near = costs_of(fit, [slowest * 1.2**power for power in range(-2, 3)])
    slowest = min(near, key=near.__getitem__)
    terms = terms_for(slowest)
    more = terms | _pairs(dynamics.ohms, fit.breadth, slowest)
    if solved(fit, table, more).cost < 0.8 * near[slowest] - 2 * _CLEARLY_BETTER:
        terms = more
    return settle(
        replace(dynamics, fit=fit, terms=terms, slowest=slowest, slowest_is_found=_stands_out(costs))
    )


def _has_leads(dynamics: Dynamics, terms_for: Callable[[bool], Mapping[str, Term]]) -> bool:
    """Whether the samples plainly saw another series resistance than the spectra did."""
    firm, loose = (solved(dynamics.fit, dynamics.table, terms_for(each)) for each in (False, True))
    change = abs(float(np.median(loose.curves["ohmic"])) - 1)
    return loose.cost < firm.cost / 2 - _CLEARLY_BETTER and change > 0.1


def _pairs(ohms: float, breadth: float, slowest: float) -> dict[str, Term]:
    prior = wandering(_KNOTS, ohms / 2 * breadth**0.5, 5 * ohms)
    return {
        name: Term(partial(_lagged, place), _KNOTS, prior)
        for name, place in PAIRS.items()
        if TIME_CONSTANTS[place] < 1.01 * slowest
    }


def _lagged(place: int, table: Table, soc: Floats) -> Floats:
    return table.lagged[:, place]


def _circuit_terms(
    circuit: CircuitMap, socs: Floats, temperature: float, slowest: float, has_leads: bool
) -> dict[str, Term]:
    """One term for each group of elements, as a factor on what the spectra gave."""

    def in_range(soc: Floats) -> Floats:
        return (soc - socs[0]) / (socs[1] - socs[0])

    def ladders(factors: Mapping[str, float]) -> Floats:
        scaled = circuit.scaled(circuit.socs, factors)
        spectra = (
            partial(scaled.circuit.impedance, parameters=scaled.at(s, temperature)) for s in scaled.socs
        )
        return np.array(
            [fit_ladder(each, slowest).lumped(time_constants(slowest), TIME_CONSTANTS) for each in spectra]
        )

    whole, fast = ladders({}), ladders({"diffusion": 1e-9})
    ohmic = np.zeros_like(whole)
    ohmic[:, 0] = [circuit.at(soc, temperature)["R0"] for soc in circuit.socs]
    parts = dict(zip(GROUPS, (ohmic, fast - ohmic, whole - fast), strict=True))
    measured = in_range(circuit.measured_socs(temperature))
    knots = merged(measured, _FINE_KNOTS, 0.004)
    terms = {}
    for group in GROUPS:
        if group in circuit.groups().values():
            at_spectra, between = _LEADS if has_leads and group == "ohmic" else _FACTORS[group]
            level = np.where(np.isin(knots, measured), at_spectra, _ANY_FACTOR)
            prior = wandering(knots, between * np.ptp(socs) ** 0.5, level)
            response = partial(_response, in_range(circuit.socs), parts[group])
            terms[group] = Term(response, knots, prior, expected=1.0, lowest=_LEAST_FACTOR)
    return terms


def _response(socs: Floats, ladders: Floats, table: Table, soc: Floats) -> Floats:
    resistances = hats(soc, socs) @ ladders
    return resistances[:, 0] * table.current + np.einsum("ij,ij->i", resistances[:, 1:], table.lagged)


def _typical_resistance(traces: Sequence[Trace], capacity_ah: float) -> float:
    """From the sudden changes of current, or failing those from a drop of 0.1 V at 1C."""
    found = []
    for trace in traces:
        at = 1 + np.flatnonzero(jumps(trace)[1:])
        found += (
            (trace.voltage[at] - trace.voltage[at - 1]) / (trace.current[at] - trace.current[at - 1])
        ).tolist()
    positive = [ohms for ohms in found if ohms > 0]
    return float(np.quantile(positive, 0.3)) if positive else 0.1 / capacity_ah


def _both_ways(table: Table, placing: Placing) -> bool:
    charge = placing.charge(table)
    ways = [charge[sign * table.sides[:, _USUAL_TRANSITION] > 0.9] for sign in (1, -1)]
    if not all(way.size for way in ways):
        return False
    return bool(min(way.max() for way in ways) - max(way.min() for way in ways) > 0.2 * np.ptp(charge))
