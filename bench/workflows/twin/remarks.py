"""What a twin's fit found, and what its runs could not determine, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from bench.protocol.quantities import show, show_time
from bench.protocol.values import CellSimulation
from bench.workflows.twin.circuit import CircuitMap
from bench.workflows.twin.dynamics import Dynamics, middle_gap
from bench.workflows.twin.states import Scale

Remark = tuple[bool, str]  # whether it was determined, and the words

_POOR_VOLTAGE = 0.02
_POOR_SPECTRUM = 0.05
_WIDE_HOLE = 0.35  # of the capacity, with no spectrum
_SLOW = 0.11  # as a C-rate


def remarks(
    simulation: CellSimulation,
    scale: Scale,
    dynamics: Dynamics | None,
    circuit: CircuitMap | None,
    discharges: int,
) -> tuple[list[str], list[str]]:
    """The findings and the doubts."""
    every = [
        *_ocv(simulation, scale, dynamics),
        *_hysteresis(simulation, dynamics),
        *_circuit(simulation, circuit),
        *_slow_response(simulation, dynamics, circuit),
        *_aging(simulation, discharges),
        (
            False,
            "Heating, resistance growth and charge-transfer non-linearity are never fitted, and are off.",
        ),
    ]
    return [text for found, text in every if found], [text for found, text in every if not found]


def listed(findings: Sequence[str], doubts: Sequence[str]) -> Iterator[str]:
    for heading, items in (("Fitted:", findings), ("Not determined, or to be checked:", doubts)):
        yield from ("", heading)
        yield from (f"- {item}" for item in items)


def _between(values: Sequence[float] | np.ndarray, factor: float, unit: str) -> str:
    low, high = (f"{factor * value:.0f}" for value in (min(values), max(values)))
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def _ocv(simulation: CellSimulation, scale: Scale, dynamics: Dynamics | None) -> Iterator[Remark]:
    if dynamics and scale.is_whole:
        ends = simulation.ocv.voltage
        yield (
            True,
            f"Capacity {show(scale.capacity_ah, 'Ah')}, and the OCV from {ends[0]:.3f} to {ends[-1]:.3f} V.",
        )
    else:
        yield (
            False,
            "Capacity: the cell did not go from full to empty, so the rated one is taken. Add an `ocv` step.",
        )
    if scale.covered is not None and not scale.is_whole:
        covered = _between(scale.covered, 100, "%")
        yield True, f"The OCV from {covered}."
        yield False, f"The OCV outside {covered}: straight lines lead to `empty` and `full`."
    elif scale.covered is None and scale.points:
        yield (
            False,
            f"The OCV: straight lines join the voltages at {scale.points} spectra with `empty` and `full`.",
        )
    elif scale.covered is None:
        yield False, "The OCV: it is a straight line from `empty` to `full`."
    if dynamics:
        table = dynamics.table
        slow = np.abs(table.current) < _SLOW * scale.capacity_ah
        if len(np.unique(np.floor(9.99 * dynamics.fit.soc(table)[slow].clip(0, 1)))) < 7:
            yield (
                False,
                (
                    "The OCV was measured under load, so it cannot be told well from the resistance. Trust the "
                    "twin near the currents of these runs, or add an `ocv` step."
                ),
            )


def _hysteresis(simulation: CellSimulation, dynamics: Dynamics | None) -> Iterator[Remark]:
    if dynamics is None or not dynamics.both_ways:
        yield False, "Hysteresis: it takes a charge and a discharge over the same range, so it is off."
    elif simulation.hysteresis is None:
        yield True, "No hysteresis: the resistance explains the gap between charge and discharge."
    else:
        yield True, f"Hysteresis, with a median half gap of {1000 * middle_gap(dynamics.fit):.1f} mV."
        if not dynamics.transition_is_found:
            yield False, "How quickly the hysteresis changes side: `transition` is a usual value."


def _circuit(simulation: CellSimulation, circuit: CircuitMap | None) -> Iterator[Remark]:
    if circuit is None:
        yield True, f"The circuit {simulation.circuit}, from the voltage's answer to changes of current."
        yield (
            False,
            (
                "The impedance faster than the samples: with no spectrum, R0 stands for all of it. Where the "
                "current never changed, the resistances are carried over from where it did. Add spectra."
            ),
        )
        yield False, "The circuit's change with temperature: add spectra at several."
        return
    socs, count = np.sort(np.concatenate(circuit.measured_socs)), len(circuit.rms)
    yield (
        True,
        (
            f"The circuit {circuit.circuit.text}, from {count} {'spectra' if count > 1 else 'spectrum'} at "
            f"{_between(socs, 100, '%')} and {_between(circuit.temperatures, 1, 'degC')}. "
            f"The fits miss by {100 * np.median(circuit.rms):.2g} % rms, and the worst by {100 * circuit.rms.max():.2g} %."
        ),
    )
    if poor := int(np.sum(circuit.rms > _POOR_SPECTRUM)):
        yield (
            False,
            f"The circuit misses {poor} of the spectra by over 5 %. Look at them with `cellbench fit`.",
        )
    if socs[0] > 0.11 or socs[-1] < 0.89 or np.diff(socs).max(initial=0) > _WIDE_HOLE:
        yield (
            False,
            "The circuit at states of charge far from any spectrum. Add one every 10 %, and near empty.",
        )
    if len(circuit.temperatures) == 1:
        yield False, "The circuit's change with temperature: add spectra at several."


def _slow_response(
    simulation: CellSimulation, dynamics: Dynamics | None, circuit: CircuitMap | None
) -> Iterator[Remark]:
    slowest = show_time(simulation.slowest_time_constant)
    if dynamics and dynamics.slowest_is_found:
        yield True, f"The slowest time constant, {slowest}, which sets the DC resistance."
    elif circuit:
        yield (
            False,
            f"The slowest time constant, and so the DC resistance: {slowest} is assumed. Add pulses with long rests.",
        )
    if dynamics:
        misses = np.abs(dynamics.fit.residual)
        follows = (
            f"{1000 * dynamics.fit.rms:.2g} mV rms, and half of it within {1000 * np.median(misses):.2g} mV"
        )
        yield True, f"The fit follows the measured voltage to {follows}."
        if np.quantile(misses, 0.8) > _POOR_VOLTAGE:
            yield False, "The fit is poor. Are the runs all of one cell, at one age and one temperature?"


def _aging(simulation: CellSimulation, discharges: int) -> Iterator[Remark]:
    if discharges:
        fade = simulation.aging.capacity_fade if simulation.aging else 0.0
        yield (
            True,
            f"A capacity fade of {100 * fade:.3g} % a cycle, as a straight line through {discharges} discharges.",
        )
    else:
        yield False, "Capacity fade: it takes five like discharges, so it is off."
