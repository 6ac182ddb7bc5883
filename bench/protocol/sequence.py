"""The checks that depend on what has gone before a step."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bench.protocol.problems import Problems
from bench.protocol.steps import Action, Flow, Hold, Impedance, Loop, Ocv, Step, Temperature
from bench.protocol.values import Cell
from bench.quantities import exceeds, show
from instruments.roles import SourceRange

_MOST_INTERVALS = 16


class _Known(NamedTuple):
    """What is sure between two steps."""

    soc_known: bool = False
    climate: tuple[float, str] | None = None  # the last set point, and where it is written
    discharged_to: float | None = None  # the voltage, if the last current was a discharge that ended at one


def check_sequence(
    steps: Sequence[Step], cell: Cell, sources: Mapping[str, SourceRange], problems: Problems
) -> None:
    _Walk(cell, sources, problems).steps(steps, _Known(), 1)


class _Walk:
    def __init__(self, cell: Cell, sources: Mapping[str, SourceRange], problems: Problems) -> None:
        self._cell, self._sources, self._problems = cell, sources, problems
        self._walked: dict[tuple[int, _Known], _Known] = {}

    def steps(self, steps: Sequence[Step], known: _Known, pass_number: int) -> _Known:
        for step in steps:
            if not step.runs_on(pass_number):
                continue
            if isinstance(step, Loop):
                known = self._loop(step, known)
            elif isinstance(step, Action):
                self._check(step, known)
                known = self._after(step, known)
        return known

    def _loop(self, loop: Loop, known: _Known) -> _Known:
        key = id(loop), known
        if key not in self._walked:
            for pass_number in _telling_passes(loop):
                known = self.steps(loop.body(pass_number), known, pass_number)
            self._walked[key] = known
        return self._walked[key]

    def _check(self, step: Action, known: _Known) -> None:
        if isinstance(step, Flow | Hold) and step.end.soc is not None and not known.soc_known:
            self._problems.add(
                step.where,
                "until: the state of charge is not known before the cell has been full or empty; "
                "put a charge until `full` before this step, or give an amount as `for`",
            )
        holds_down = isinstance(step, Hold) and self._holds_down(step, known)
        if (
            holds_down
            and step.source in self._sources
            and not self._sources[step.source].holds_while_discharging
        ):
            self._problems.add(
                step.where,
                f"{step.source} cannot hold a voltage while discharging; remove this, or use an SMU",
            )
        coldest = self._cell.limits.min_charge_temperature
        if known.climate and coldest is not None and exceeds(coldest, known.climate[0]):
            celsius, where = known.climate
            if _charges(step) and not holds_down:
                self._problems.add(
                    step.where,
                    f"this charges the cell at {show(celsius, 'degC')} (set at {where}), below its "
                    f"min_charge_temperature; set {show(coldest, 'degC')} or more before it",
                )

    def _holds_down(self, hold: Hold, known: _Known) -> bool:
        return hold.voltage <= (self._cell.empty if known.discharged_to is None else known.discharged_to)

    def _after(self, step: Action, known: _Known) -> _Known:
        if isinstance(step, Temperature):
            return known._replace(climate=(step.celsius, step.where))
        if isinstance(step, Ocv):
            return known._replace(soc_known=True, discharged_to=None)
        if isinstance(step, Hold):
            below = step.voltage if self._holds_down(step, known) else None
            return known._replace(
                soc_known=known.soc_known or self._is_an_end(step.voltage), discharged_to=below
            )
        if isinstance(step, Flow):
            voltage = step.end.voltage
            reaches_end = self._is_an_end(voltage) if voltage is not None else self._outlasts_cell(step)
            below = None if step.charges else voltage
            return known._replace(soc_known=known.soc_known or reaches_end, discharged_to=below)
        return known

    def _is_an_end(self, voltage: float) -> bool:
        """True also of a voltage that could not be read, so that one error does not cause another."""
        return math.isnan(voltage + self._cell.full + self._cell.empty) or not (
            self._cell.empty < voltage < self._cell.full
        )

    def _outlasts_cell(self, flow: Flow) -> bool:
        """A flow with no voltage to end at is stopped at `full` or `empty`."""
        charge_ah = flow.end.charge_ah or abs(flow.current or 0) * (flow.end.seconds or 0) / 3600
        return charge_ah >= self._cell.capacity_ah


def _charges(step: Action) -> bool:
    if isinstance(step, Impedance):
        return step.bias > 0
    return isinstance(step, Hold | Ocv) or (isinstance(step, Flow) and step.charges)


def _telling_passes(loop: Loop) -> Sequence[int]:
    """Passes that between them put each step after whatever can come before it."""
    if len(loop.bodies) > 1:
        return range(1, loop.passes + 1)
    intervals = sorted({step.every for step in loop.bodies[0]})[:_MOST_INTERVALS]
    numbers = {1, loop.passes, *(every + offset for every in intervals for offset in (-1, 0, 1))}
    return sorted(number for number in numbers if 1 <= number <= loop.passes)
