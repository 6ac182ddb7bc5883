"""From runs to a twin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.formats.csv_writing import new_file, require_new
from bench.protocol.loading import load_cell
from bench.protocol.values import Cell, CellSimulation, ParameterTable
from bench.storage.reading import Run, open_run
from bench.version import __version__
from bench.workflows.twin import remarks
from bench.workflows.twin.aging import capacity_fade
from bench.workflows.twin.cell_text import as_file
from bench.workflows.twin.circuit import GROUPS, CircuitMap, fit_circuit_map, merged, one_for_each_state
from bench.workflows.twin.dynamics import PAIRS, USUAL_SLOWEST, Dynamics, fit_on_spectra, fit_samples, settle
from bench.workflows.twin.evidence import ROOM, Evidence, gather
from bench.workflows.twin.ratings import inferred_ratings, stated_capacity, stored_ratings
from bench.workflows.twin.rows import TIME_CONSTANTS, TRANSITIONS
from bench.workflows.twin.states import Scale, counted_soc, make_scale, placed
from bench.workflows.twin.tables import curve, parameter_table
from bench.workflows.twin.voltage import GAP_KNOTS
from instruments.sim.settings import Aging, Hysteresis

_FIRST_PAIR = 11  # the added pairs are K11, K12, ..., clear of the spectra's elements


@dataclass(frozen=True)
class Twin:
    cell: Cell  # its document holds the file's text
    findings: tuple[str, ...]
    doubts: tuple[str, ...]  # what the runs could not determine


def fit_twin(runs: Sequence[Run], ratings: Cell | None = None) -> Twin:
    """From measurements alone. `ratings` gives the name, rated capacity, voltages and limits."""
    cell, warnings = ratings or stored_ratings(runs), list[str]()
    rated_ah = cell.capacity_ah if cell else stated_capacity(runs)
    evidence = gather(runs, rated_ah)
    dynamics = fit_samples(evidence.moving, rated_ah) if evidence.moving else None
    if cell is None:
        cell, warnings = inferred_ratings(runs, evidence, dynamics.capacity_ah if dynamics else math.nan)
    scale = make_scale(cell, evidence, dynamics)
    room = _room_temperature(runs, evidence)
    circuit, shortest = _fit_spectra(cell, evidence, dynamics, scale, room)
    if dynamics and circuit and scale.covered is not None:
        warmth = room if math.isnan(evidence.temperature) else evidence.temperature
        dynamics = fit_on_spectra(dynamics, circuit, scale.covered, warmth, shortest)
    elif dynamics:
        dynamics = settle(dynamics)
    scale = make_scale(cell, evidence, dynamics)
    fade, discharges = capacity_fade(runs, scale.capacity_ah)
    text, parameters = _circuit(circuit, dynamics, scale)
    simulation = CellSimulation(
        capacity_ah=float(f"{scale.capacity_ah:.5g}"),
        soc=_first_soc(runs[0], evidence, dynamics, scale),
        ocv=curve(scale.soc, scale.ocv),
        circuit=text,
        parameters=parameters,
        room_temperature=room,
        slowest_time_constant=_slowest(dynamics, shortest),
        hysteresis=_hysteresis(dynamics, scale) if dynamics else None,
        aging=Aging(float(f"{fade:.3g}")) if fade else None,
    )
    cell = replace(cell, simulation=simulation)
    findings, doubts = remarks.remarks(cell, scale, dynamics, circuit, discharges)
    doubts = [*warnings, *evidence.doubts, *doubts]
    comments = [
        f"A twin, fitted by cellbench {__version__} to {', '.join(run.path.name for run in runs)}.",
        *remarks.listed(findings, doubts),
    ]
    return Twin(as_file(cell, "twin", comments), tuple(findings), tuple(doubts))


def _room_temperature(runs: Sequence[Run], evidence: Evidence) -> float:
    """Where the cell was before any chamber acted. An imported run's only temperature is kept."""
    if evidence.moving:
        trace = evidence.moving[0]
        had_protocol = "protocol" in runs[trace.run].header.texts
        seen = [runs[trace.run].samples[:1].temperature[0] if had_protocol else evidence.temperature]
    else:
        seen = [reading.spectrum.temperature for reading in evidence.readings]
    known = [float(each) for each in seen if math.isfinite(each)]
    return round(min(known, key=lambda each: abs(each - ROOM), default=ROOM), 1)


def _fit_spectra(
    cell: Cell, evidence: Evidence, dynamics: Dynamics | None, scale: Scale, room: float
) -> tuple[CircuitMap | None, float]:
    """The circuit, and the shortest time constant at which the simulation still follows the spectra."""
    if not evidence.readings:
        return None, 0.0
    found = [
        placed(each, cell, evidence, dynamics.fit if dynamics else None, scale, room)
        for each in evidence.readings
    ]
    known = [spectrum for spectrum, is_known in found if is_known]
    if len(known) < len(found):
        outcome = "were left out" if known else "were taken to be at 50 %"
        evidence.doubts.append(f"Spectra with no state of charge and no voltage {outcome}.")
    rows = one_for_each_state(known or [spectrum for spectrum, _ in found])
    periods = [1 / each.spectrum.frequency[0] for each in evidence.readings if each.holds_ocv_slope]
    return fit_circuit_map(rows), float(f"{np.median(periods):.3g}") if periods else 0.0


def _slowest(dynamics: Dynamics | None, shortest: float) -> float:
    if dynamics is None:
        return max(USUAL_SLOWEST, shortest)
    return max([dynamics.slowest, *(_time_constant(name) for name in dynamics.pairs)])


def _time_constant(pair: str) -> float:
    return float(f"{TIME_CONSTANTS[PAIRS[pair]]:.3g}")


def _circuit(
    circuit: CircuitMap | None, dynamics: Dynamics | None, scale: Scale
) -> tuple[str, dict[str, ParameterTable]]:
    def resistance(name: str) -> ParameterTable:
        assert dynamics
        socs = np.clip(scale.from_fit(dynamics.terms[name].knots), 0, 1)
        return parameter_table(dynamics.fit.curves[name][None], socs, np.zeros(1))

    if circuit is None:
        text, parameters = "R0", {"R0": resistance("series")}
    else:
        if dynamics:
            socs = merged(circuit.socs, np.clip(scale.from_fit(dynamics.terms["ohmic"].knots), 0, 1), 0.002)
            groups = (group for group in GROUPS if group in dynamics.terms)
            circuit = circuit.scaled(
                socs, {each: dynamics.curve(each, scale.to_fit(socs)) for each in groups}
            )
        text = circuit.circuit.text
        parameters = {
            name: parameter_table(circuit.values[:, :, place], circuit.socs, circuit.temperatures)
            for place, name in enumerate(circuit.circuit.parameter_names)
        }
    for number, name in enumerate(dynamics.pairs if dynamics else (), _FIRST_PAIR if circuit else 1):
        text += f"-K{number}"
        parameters[f"K{number}_0"] = resistance(name)
        parameters[f"K{number}_1"] = ParameterTable(((_time_constant(name),),))
    return text, parameters


def _hysteresis(dynamics: Dynamics, scale: Scale) -> Hysteresis | None:
    fit = dynamics.fit
    if fit.transition is None:
        return None
    share = TRANSITIONS[fit.transition] * fit.span_ah / scale.capacity_ah
    return Hysteresis(curve(scale.from_fit(GAP_KNOTS), fit.gap), float(f"{share:.2g}"))


def _first_soc(run: Run, evidence: Evidence, dynamics: Dynamics | None, scale: Scale) -> float:
    """Where the first run began."""
    first = run.samples[:1]
    if not len(first) or math.isnan(first.voltage[0]):
        return 0.5
    soc = counted_soc(evidence, dynamics.fit, scale, 0, first.time[0]) if dynamics else math.nan
    return round(float(np.clip(scale.soc_at(first.voltage[0]) if math.isnan(soc) else soc, 0, 1)), 5)


def write_twin(paths: Sequence[Path], out: Path, ratings: str | None = None) -> Twin:
    """`ratings` is a cell file or the name of a shipped one. Its simulation is not read."""
    require_new([out])
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("One run is named twice. Name each run once.")
    twin = fit_twin([open_run(path) for path in paths], load_cell(ratings) if ratings else None)
    with new_file(out) as file:
        file.write(twin.cell.document.text)
    return twin
