"""What a twin's fit found, and what its runs could not determine, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from bench.protocol.values import Cell, CellSimulation
from bench.quantities import show
from bench.simulation import true_cell
from bench.spectrum import Floats
from bench.workflows.twin.circuit import CircuitMap, relative_miss
from bench.workflows.twin.dynamics import Dynamics, middle_gap
from bench.workflows.twin.states import Scale

Remark = tuple[bool, str]  # whether it was determined, and the words

_POOR_VOLTAGE = 0.02
_POOR_SPECTRUM = 0.05
_WIDE_HOLE = 0.35  # of the capacity, with no spectrum
_SLOW = 0.11  # as a C-rate

_NEVER = "Heating, resistance growth and charge-transfer non-linearity are never fitted, and are off."
_NO_CAPACITY = "Capacity: the cell did not go from full to empty, so the rated one is taken. Add an OCV test."
_UNDER_LOAD = (
    "The OCV and the capacity were measured under load, so they cannot be told well from the resistance. "
    "Trust the twin only near the currents of these runs, or add an OCV test."
)
_NO_SPECTRA = (
    "The impedance: with no spectrum, R0 stands for all that is faster than the samples. The resistances are "
    "sure only where the current changed. Elsewhere they cannot be told from hysteresis. Add spectra."
)
_LEADS = "One of the two includes its leads: check the wiring, and calibrate the analyzer."
_ONE_TEMPERATURE = "The circuit's change with temperature: add spectra at several."
_FEW_STATES = "The circuit at states of charge far from any spectrum. Add one every 10 %, and one near empty."


def remarks(
    cell: Cell, scale: Scale, dynamics: Dynamics | None, circuit: CircuitMap | None, discharges: int
) -> tuple[list[str], list[str]]:
    """The findings and the doubts."""
    simulation = cell.simulation
    assert simulation
    every = [
        *_ocv(simulation, scale, dynamics),
        *_hysteresis(simulation, dynamics),
        *(_spectra(cell, circuit) if circuit else _no_spectra(simulation)),
        *_slow_response(simulation, dynamics, circuit),
        *_aging(simulation, discharges),
        (False, _NEVER),
    ]
    return [text for found, text in every if found], [text for found, text in every if not found]


def listed(findings: Sequence[str], doubts: Sequence[str]) -> Iterator[str]:
    for heading, items in (("Fitted:", findings), ("Not determined, or to be checked:", doubts)):
        yield from ("", heading)
        yield from (f"- {item}" for item in items)


def _between(values: Floats, unit: str) -> str:
    low, high = (f"{value:z.0f}" for value in (values.min(), values.max()))
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def _ocv(simulation: CellSimulation, scale: Scale, dynamics: Dynamics | None) -> Iterator[Remark]:
    if scale.is_whole:
        low, *_, high = simulation.ocv.voltage
        yield True, f"Capacity {show(scale.capacity_ah, 'Ah')}, and the OCV from {low:.3f} to {high:.3f} V."
    else:
        yield False, _NO_CAPACITY
        through = f", through the voltages at {scale.points} of the spectra" if scale.points else ""
        if scale.covered is None:
            yield False, f"The OCV: it runs straight from `empty` to `full`{through}."
        else:
            covered = _between(100 * scale.covered, "%")
            yield True, f"The OCV from {covered}."
            yield False, f"The OCV outside {covered}: it runs straight to `empty` and `full`{through}."
    if dynamics:
        slow = np.abs(dynamics.table.current) < _SLOW * scale.capacity_ah
        tenths = np.floor(9.99 * dynamics.fit.soc(dynamics.table)[slow].clip(0, 1))
        if len(np.unique(tenths)) < 7:
            yield False, _UNDER_LOAD


def _hysteresis(simulation: CellSimulation, dynamics: Dynamics | None) -> Iterator[Remark]:
    if dynamics is None or not dynamics.both_ways:
        yield False, "Hysteresis: it takes a charge and a discharge over the same range, so it is off."
    elif simulation.hysteresis is None:
        yield True, "No hysteresis: the resistance explains the gap between charge and discharge."
    else:
        yield True, f"Hysteresis, with a median half gap of {1000 * middle_gap(dynamics.fit):.1f} mV."
        if not dynamics.transition_is_found:
            yield False, "How quickly the hysteresis changes side: `transition` is unproven."


def _no_spectra(simulation: CellSimulation) -> Iterator[Remark]:
    yield True, f"The circuit {simulation.circuit}, from the voltage's answer to changes of current."
    yield False, _NO_SPECTRA
    yield False, _ONE_TEMPERATURE


def _spectra(cell: Cell, circuit: CircuitMap) -> Iterator[Remark]:
    """The misses are those of the file's own circuit, with all that the samples changed in it."""
    assert cell.simulation
    true, spectra = true_cell(cell), [spectrum for row in circuit.spectra for spectrum in row]
    socs = np.sort([spectrum.soc for spectrum in spectra])
    misses = np.array(
        [relative_miss(true.impedance(s.frequency, s.soc, s.temperature), s.impedance) for s in spectra]
    )
    where = f"at {_between(100 * socs, '%')} and {_between(circuit.temperatures, 'degC')}"
    how_well = f"one spectrum {where}. It misses it by {100 * misses[0]:.2g} % rms"
    if len(spectra) > 1:
        how_well = (
            f"{len(spectra)} spectra {where}. It misses the median one by {100 * np.median(misses):.2g} % "
            f"rms, and the worst by {100 * misses.max():.2g} %"
        )
    yield True, f"The circuit {cell.simulation.circuit}, from {how_well}."
    if poor := int(np.sum(misses > _POOR_SPECTRUM)):
        yield False, f"The circuit misses {poor} of the spectra by over 5 %. Look at them with `fit`."
    if socs[0] > 0.15 or socs[-1] < 0.85 or np.diff(socs).max(initial=0) > _WIDE_HOLE:
        yield False, _FEW_STATES
    if len(circuit.temperatures) == 1:
        yield False, _ONE_TEMPERATURE


def _slow_response(
    simulation: CellSimulation, dynamics: Dynamics | None, circuit: CircuitMap | None
) -> Iterator[Remark]:
    slowest = f"{simulation.slowest_time_constant:g} s"
    if dynamics and dynamics.slowest_is_found:
        yield True, f"The slowest time constant, {slowest}, which sets the DC resistance."
    elif circuit:
        yield False, f"The DC resistance: a slowest time constant of {slowest} is unproven. Add long pulses."
    if dynamics and circuit and abs((factor := float(np.median(dynamics.fit.curves["ohmic"]))) - 1) > 0.1:
        yield False, f"R0 follows the samples, and is {factor:.2g} times that of the spectra. {_LEADS}"
    if dynamics:
        misses = 1000 * np.abs(dynamics.fit.residual)
        follows = f"{1000 * dynamics.fit.rms:.1f} mV rms, and half of it to {np.median(misses):.1f} mV"
        yield True, f"The fit follows the measured voltage to {follows}."
        if np.quantile(misses, 0.8) > 1000 * _POOR_VOLTAGE:
            yield False, "The fit is poor. Are the runs all of one cell, at one age and one temperature?"


def _aging(simulation: CellSimulation, discharges: int) -> Iterator[Remark]:
    if simulation.aging:
        fade = f"{100 * simulation.aging.capacity_fade:.3g} % a cycle"
        yield True, f"A capacity fade of {fade}, as a straight line through {discharges} discharges."
    elif discharges:
        yield True, f"No capacity fade over {discharges} discharges."
    else:
        yield False, "Capacity fade: it takes five like discharges, so it is off."
