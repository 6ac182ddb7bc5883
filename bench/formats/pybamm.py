"""A simulated cell as the parameters of PyBaMM's Thevenin model."""

import json
import math
import pprint
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from bench.formats.csv_writing import new_file
from bench.spectrum import Floats
from instruments.sim.electrochemistry import Polyline
from instruments.sim.ladder import fit_ladder, time_constants
from instruments.sim.settings import Heating, TrueCell

_FASTEST = 0.1  # seconds; what is faster counts as R0
_PAIRS_PER_DECADE = 3
_SOC_STEP = 0.025
_TEMPERATURE_STEP = 5.0
_LEAST_RESISTANCE = 1e-9
_JUST_INSIDE = 1e-4  # PyBaMM ends a solve when the state of charge is 0 or 1
_KELVIN = 273.15
_NO_HEATING = Heating(heat_capacity=1e9, thermal_resistance=1.0)

_MODULE = '''"""A cell for PyBaMM's Thevenin model, exported by cellbench. Positive current discharges.

    simulation = pybamm.Simulation(get_model(), parameter_values=get_parameter_values())
"""

import numpy as np
import pybamm

# Each resistance has one row for each of "Temperature [degC]", and one column for each of "SoC".
CELL = {cell}


def get_model():
    return pybamm.equivalent_circuit.Thevenin(options=dict(CELL["options"]))


def get_parameter_values():
    values = dict(CELL["constants"])
    values["Open-circuit voltage [V]"] = _open_circuit_voltage
    for name, rows in CELL["resistances"].items():
        values[name] = _resistance(rows)
    for number, seconds in enumerate(CELL["Time constants [s]"], 1):
        values[f"C{{number}} [F]"] = _capacitance(values[f"R{{number}} [Ohm]"], seconds)
    return pybamm.ParameterValues(values)


def _open_circuit_voltage(soc):
    curve = CELL["Open-circuit voltage [V]"]
    return pybamm.Interpolant(np.array(curve["SoC"]), np.array(curve["voltage"]), soc)


def _resistance(rows):
    socs, temperatures = np.array(CELL["SoC"]), CELL["Temperature [degC]"]

    def resistance(temperature, current, soc):
        by_soc = [pybamm.Interpolant(socs, np.array(row), soc) for row in rows]
        total = by_soc[0]
        for low, high, below, above in zip(temperatures, temperatures[1:], by_soc, by_soc[1:]):
            share = pybamm.minimum(pybamm.maximum((temperature - low) / (high - low), 0), 1)
            total = total + share * (above - below)
        return total

    return resistance


def _capacitance(resistance, seconds):
    return lambda temperature, current, soc: seconds / resistance(temperature, current, soc)
'''


def write_pybamm(
    path: Path, cell: TrueCell, name: str, rated_ah: float, window: tuple[float, float]
) -> list[str]:
    """A Python module, or its tables alone if `path` ends in .json. Returns the effects left out."""
    tables = _thevenin(cell, name, rated_ah, window)
    with new_file(path) as file:
        if path.suffix.lower() == ".json":
            json.dump(tables, file, indent=1)
        else:
            file.write(_MODULE.format(cell=pprint.pformat(tables, width=100, compact=True, sort_dicts=False)))
    effects = {"hysteresis": cell.hysteresis, "aging": cell.aging, "non-linearity": cell.nonlinearity}
    return [effect for effect, present in effects.items() if present]


def _thevenin(cell: TrueCell, name: str, rated_ah: float, window: tuple[float, float]) -> dict[str, Any]:
    slowest, room = cell.slowest_time_constant, cell.room_temperature
    count = max(1, 1 + round(_PAIRS_PER_DECADE * math.log10(slowest / _FASTEST)))
    few = slowest * 10 ** (np.arange(1 - count, 1) / _PAIRS_PER_DECADE)
    socs = _grid((0.0, *cell.soc_knots, 1.0), _SOC_STEP if cell.soc_knots else 1.0)
    temperatures = _grid(cell.temperature_knots or (room,), _TEMPERATURE_STEP)
    ohms = np.array([[_resistances(cell, soc, celsius, few) for soc in socs] for celsius in temperatures])
    matters = np.r_[True, (ohms[..., 1:] > 1e-4 * ohms.sum(axis=2, keepdims=True)).any(axis=(0, 1))]
    matters[-1] |= matters.sum() == 1
    ohms, few = np.maximum(ohms[..., matters], _LEAST_RESISTANCE), few[matters[1:]]
    ocv_socs = sorted({0.0, *cell.ocv.soc, 1.0})
    return {
        "name": name,
        "options": {"number of rc elements": len(few)},
        "constants": _constants(cell, rated_ah, window, len(few)),
        "Open-circuit voltage [V]": {
            "SoC": ocv_socs,
            "voltage": Polyline.running_away(cell.ocv).at_all(np.array(ocv_socs)).round(6).tolist(),
        },
        "Time constants [s]": _short(few),
        "SoC": socs.tolist(),
        "Temperature [degC]": temperatures.tolist(),
        "resistances": {f"R{k} [Ohm]": [_short(row) for row in ohms[..., k]] for k in range(len(few) + 1)},
    }


def _resistances(cell: TrueCell, soc: float, celsius: float, few: Floats) -> Floats:
    slowest = cell.slowest_time_constant
    ladder = fit_ladder(lambda frequency: cell.impedance(frequency, soc, celsius), slowest)
    lumped = ladder.lumped(time_constants(slowest), few)
    lumped[0] += np.minimum(lumped[1:], 0).sum()  # an inductive loop has pairs below zero, which PyBaMM lacks
    return lumped


def _constants(cell: TrueCell, rated_ah: float, window: tuple[float, float], pairs: int) -> dict[str, float]:
    """A jig too heavy to warm stands for the air."""
    heating, kelvin = cell.heating or _NO_HEATING, cell.room_temperature + _KELVIN
    return {
        "Cell capacity [A.h]": cell.capacity_ah,
        "Nominal cell capacity [A.h]": rated_ah,
        "Initial SoC": min(max(cell.soc, _JUST_INSIDE), 1 - _JUST_INSIDE),
        "Current function [A]": rated_ah,
        "Lower voltage cut-off [V]": window[0],
        "Upper voltage cut-off [V]": window[1],
        "Entropic change [V/K]": 0.0,
        "Initial temperature [K]": kelvin,
        "Ambient temperature [K]": kelvin,
        "Cell thermal mass [J/K]": heating.heat_capacity,
        "Cell-jig heat transfer coefficient [W/K]": 1 / heating.thermal_resistance,
        "Jig thermal mass [J/K]": 1e9,
        "Jig-air heat transfer coefficient [W/K]": 1e9,
        **{f"Element-{k} initial overpotential [V]": 0.0 for k in range(1, pairs + 1)},
    }


def _grid(knots: tuple[float, ...], widest: float) -> Floats:
    """The knots, with more between those that are far apart: a circuit is not linear in its parameters."""
    spans = pairwise(sorted(knots))
    parts = [np.linspace(low, high, 1 + math.ceil((high - low) / widest - 1e-9)) for low, high in spans]
    return np.unique(np.concatenate([knots, *parts]).round(5))


def _short(values: Floats) -> list[float]:
    return [float(f"{value:.5g}") for value in values]
