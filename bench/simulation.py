"""From a bench file and a cell file to the doubles that stand in for them."""

import numpy as np
from numpy.typing import NDArray

from bench.errors import InputError
from bench.estimators.circuit import parse_circuit
from bench.protocol.values import Bench, Cell, ParameterTable
from instruments.clock import Clock
from instruments.sim.lab import DOUBLES, Lab
from instruments.sim.settings import TrueCell


def true_cell(cell: Cell) -> TrueCell:
    simulation = cell.simulation
    if simulation is None:
        raise InputError(
            f"{cell.document.name} has no `simulation` block, so the cell cannot be simulated. "
            "Copy one from a file that `cellbench init DIR` writes, or fit one with `cellbench twin`."
        )
    circuit, tables = parse_circuit(simulation.circuit), simulation.parameters

    def impedance(frequency: NDArray[np.float64], soc: float, temperature: float) -> NDArray[np.complex128]:
        return circuit.impedance(
            frequency, {name: _look_up(tables[name], soc, temperature) for name in tables}
        )

    return TrueCell(
        capacity_ah=simulation.capacity_ah,
        soc=simulation.soc,
        ocv=simulation.ocv,
        impedance=impedance,
        soc_knots=tuple(sorted({soc for table in tables.values() for soc in table.soc})),
        temperature_knots=tuple(sorted({knot for table in tables.values() for knot in table.temperature})),
        room_temperature=simulation.room_temperature,
        slowest_time_constant=simulation.slowest_time_constant,
        hysteresis=simulation.hysteresis,
        heating=simulation.heating,
        aging=simulation.aging,
        nonlinearity=simulation.nonlinearity,
    )


def _look_up(table: ParameterTable, soc: float, temperature: float) -> float:
    """Straight lines between the entries, and the last value beyond them."""
    column = [np.interp(soc, table.soc, row) if table.soc else row[0] for row in table.values]
    return float(np.interp(temperature, table.temperature, column) if table.temperature else column[0])


def build_lab(bench: Bench, cell: Cell, clock: Clock, seed: int) -> Lab:
    for spec in bench.instruments:
        if spec.model not in DOUBLES:
            raise InputError(
                f"{bench.document.name}: `{spec.name}` cannot be simulated, since a {spec.model} has no "
                f"double. Use one of {', '.join(DOUBLES)}."
            )
    return Lab(true_cell(cell), bench.instruments, bench.flaws, clock, seed)
