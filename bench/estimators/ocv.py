"""The open-circuit voltage from a slow discharge and a slow charge."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from bench.errors import InputError
from bench.estimators.capacity import checked_series
from bench.estimators.ocv_branches import Branch, find_branches, trace
from bench.estimators.ocv_models import MODELS, OcvModel, OcvTable, fit_model, monotone_table
from bench.estimators.ocv_slopes import (
    DifferentialVoltage,
    IncrementalCapacity,
    differential_voltage,
    incremental_capacity,
)
from bench.spectrum import Floats

SLOW_HOURS = 8.0  # C/10 on a cell that has lost a fifth of its capacity
AGREEING_CAPACITIES = 0.02
_COMPARABLE_CAPACITIES = 0.7
_SHORT_OF_THE_END = 0.02  # volts
_FEWEST_SAMPLES = 10
_NOISE_WINDOW = 0.001  # of state of charge, on each side


@dataclass(frozen=True, eq=False)
class OcvCurve:
    charge_ah: float
    discharge_ah: float
    charge_current: float  # both are magnitudes
    discharge_current: float
    soc: Floats
    voltage: Floats  # the mean of the branches
    charge_voltage: Floats
    discharge_voltage: Floats
    half_gap: Floats
    models: dict[str, OcvModel]
    r0h: float  # one resistance for all states of charge, hysteresis included
    r0: float  # Islam's (33): the hysteresis-free model at s = 1, which lies beyond full charge
    r0_full: float  # the same at 100 %
    table: OcvTable
    dq_dv: dict[str, IncrementalCapacity]
    dv_dq: dict[str, DifferentialVoltage]
    warnings: tuple[str, ...]


def ocv_curve(
    time: ArrayLike,
    voltage: ArrayLike,
    current: ArrayLike,
    *,
    after_gap: ArrayLike | None = None,
    epsilon: float = 0.15,
    points: int = 201,
    table_points: int = 21,
    smoothing: float = 0.005,
) -> OcvCurve:
    """The OCV, its models and its slopes, from samples that hold both branches in either order."""
    branches = find_branches(trace([checked_series(time, voltage, current, after_gap)]))
    return curve_from_branches(
        branches, epsilon=epsilon, points=points, table_points=table_points, smoothing=smoothing
    )


def curve_from_branches(
    branches: Sequence[Branch],
    *,
    epsilon: float = 0.15,
    points: int = 201,
    table_points: int = 21,
    smoothing: float = 0.005,
) -> OcvCurve:
    if not (0 < epsilon < 0.5 and points >= 3 and table_points >= 2 and smoothing > 0):
        raise InputError(
            "an OCV curve needs 0 < epsilon < 0.5, points >= 3, table_points >= 2 and smoothing > 0"
        )
    up, down = _pair(branches)
    _require_same_window(up, down)
    soc = np.linspace(0, 1, points)
    charging, discharging = (branch.voltage_at(soc, _NOISE_WINDOW) for branch in (up, down))
    mean = (charging + discharging) / 2
    models = {name: fit_model(name, (up, down), epsilon) for name in MODELS}
    free = models["hysteresis_free"]
    named = {"charge": up, "discharge": down}
    return OcvCurve(
        charge_ah=up.capacity_ah,
        discharge_ah=down.capacity_ah,
        charge_current=up.mean_current,
        discharge_current=down.mean_current,
        soc=soc,
        voltage=mean,
        charge_voltage=charging,
        discharge_voltage=discharging,
        half_gap=(charging - discharging) / 2,
        models=models,
        r0h=models["combined"].resistance_coefficients[0],
        r0=sum(free.resistance_coefficients),
        r0_full=float(free.resistance(1.0)),
        table=monotone_table(soc, mean, table_points),
        dq_dv={name: incremental_capacity(branch, smoothing) for name, branch in named.items()},
        dv_dq={name: differential_voltage(branch, soc) for name, branch in named.items()},
        warnings=(*_doubts_of_branches(up, down), *_doubts_of_models(models)),
    )


def _pair(branches: Sequence[Branch]) -> tuple[Branch, Branch]:
    """The neighbours whose smaller one is largest. Of near equals the later, since a top-up comes first."""
    pairs = [pair for pair in pairwise(branches) if pair[0].charging != pair[1].charging]
    if not pairs:
        found = (
            "no current" if not branches else "only a charge" if branches[0].charging else "only a discharge"
        )
        raise InputError(
            f"an OCV curve needs a slow charge and a slow discharge, and the samples hold {found}"
        )
    sizes = [min(one.capacity_ah, other.capacity_ah) for one, other in pairs]
    enough = (1 - AGREEING_CAPACITIES) * max(sizes)
    one, other = [pair for pair, size in zip(pairs, sizes, strict=True) if size >= enough][-1]
    return (one, other) if one.charging else (other, one)


def _require_same_window(up: Branch, down: Branch) -> None:
    """Scaling each branch to its own capacity is sound only if both span the same states."""
    if (fewest := min(up.soc.size, down.soc.size)) < _FEWEST_SAMPLES:
        raise InputError(
            f"a branch has only {fewest} samples, and an OCV curve needs {_FEWEST_SAMPLES} or more"
        )
    if max(up.voltage[-1] - up.voltage[0], down.voltage[-1] - down.voltage[0]) <= 0:
        raise InputError("the voltage does not rise on charge: check that positive current charges the cell")
    smaller, larger = sorted((up.capacity_ah, down.capacity_ah))
    if smaller < _COMPARABLE_CAPACITIES * larger:
        raise InputError(
            f"no OCV curve: {up.capacity_ah:.4g} Ah of charge and {down.capacity_ah:.4g} Ah of discharge "
            "do not cover the same states of charge. Both must run the whole way between full and empty"
        )
    if larger - smaller <= AGREEING_CAPACITIES * larger:
        return
    # Under current a cell reads above its OCV on charge and below it on discharge, never the reverse.
    if up.voltage[-1] < down.voltage[-1] - _SHORT_OF_THE_END:
        raise InputError(
            f"no OCV curve: the charge stops at {up.voltage[-1]:.3f} V, "
            f"short of the {down.voltage[-1]:.3f} V at which the discharge begins"
        )
    if down.voltage[0] > up.voltage[0] + _SHORT_OF_THE_END:
        raise InputError(
            f"no OCV curve: the discharge stops at {down.voltage[0]:.3f} V, "
            f"short of the {up.voltage[0]:.3f} V at which the charge begins"
        )


def _doubts_of_branches(up: Branch, down: Branch) -> Iterator[str]:
    if abs(up.capacity_ah / down.capacity_ah - 1) > AGREEING_CAPACITIES:
        yield (
            f"the branches' capacities disagree: the charge is {up.capacity_ah / down.capacity_ah:.1%} of "
            "the discharge. Each is scaled to its own, which shifts the curve and the resistances. A missing "
            "constant-voltage phase, a current offset or side reactions can cause this"
        )
    if not 0.8 < up.mean_current / down.mean_current < 1.25:
        yield (
            f"the currents differ ({up.mean_current:.3g} A in, {down.mean_current:.3g} A out), "
            "so the mean of the branches leans towards the faster one"
        )
    if (hours := min(up.hours, down.hours)) < SLOW_HOURS:
        yield f"a branch takes only {hours:.2g} h, which is too fast for the mean to be a true OCV"
    if (fewest := min(up.soc.size, down.soc.size)) < 50:
        yield f"a branch has only {fewest} samples, so the curve's ends and its slopes are coarse"
    if up.interrupted or down.interrupted:
        yield "a branch was interrupted: the cell relaxed there, and no charge is counted across the gap"


def _doubts_of_models(models: dict[str, OcvModel]) -> Iterator[str]:
    if models["combined"].resistance_coefficients[0] <= 0:
        yield "the charge lies below the discharge, so R0h and R0 mean nothing: is this one cell?"
    elif sum(models["hysteresis_free"].resistance_coefficients) <= 0:
        yield "the hysteresis-free R0 is not positive: a quadratic does not describe this cell's half gap"
