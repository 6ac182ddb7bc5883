"""Fitted curves as the short tables of a cell file."""

import numpy as np
from numpy.typing import NDArray

from bench.protocol.values import ParameterTable
from bench.spectrum import Floats
from instruments.sim.settings import Curve

_VOLTAGE_TOLERANCE = 2e-4
_PARAMETER_TOLERANCE = 1e-3


def curve(soc: Floats, voltage: Floats) -> Curve:
    soc, first = np.unique(soc.round(5), return_index=True)
    kept = _corners(soc, voltage[first][None], _VOLTAGE_TOLERANCE)
    return Curve(tuple(soc[kept].tolist()), tuple(voltage[first][kept].round(4).tolist()))


def parameter_table(values: Floats, socs: Floats, temperatures: Floats) -> ParameterTable:
    """`values` has one row a temperature. An axis along which they hardly change is left out."""
    socs, first = np.unique(socs.round(3), return_index=True)
    values = values[:, first]
    tolerance = _PARAMETER_TOLERANCE * np.median(values, axis=1, keepdims=True)
    kept = _corners(socs, values, tolerance) if (np.ptp(values, axis=1) > 2 * tolerance[:, 0]).any() else None
    values = np.median(values, axis=1, keepdims=True) if kept is None else values[:, kept]
    by_temperature = bool(np.ptp(values, axis=0).any())
    rows = tuple(tuple(float(f"{value:.4g}") for value in row) for row in values)
    return ParameterTable(
        rows if by_temperature else rows[:1],
        () if kept is None else tuple(socs[kept].tolist()),
        tuple(temperatures.tolist()) if by_temperature else (),
    )


def _corners(x: Floats, rows: Floats, tolerance: Floats | float) -> NDArray[np.bool_]:
    """A few of the points, such that straight lines between them pass near the others in every row."""
    kept = np.zeros(len(x), bool)
    kept[[0, -1]] = True
    while True:
        joined = np.array([np.interp(x, x[kept], row[kept]) for row in rows])
        excess = (np.abs(joined - rows) - tolerance).max(axis=0)
        if not excess.max() > 0:
            return kept
        kept[excess.argmax()] = True
