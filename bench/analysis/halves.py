"""A run's steps gathered into half cycles: stretches in which charge moves one way."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from bench.analysis import samples
from bench.storage.reading import Run
from bench.storage.records import StepRecord

_MINOR = 0.02  # of the largest half cycle: a pulse or a dither, which does not end the half cycle around it


@dataclass(frozen=True)
class Half:
    steps: tuple[StepRecord, ...]  # those that move charge this way
    charge_ah: float  # signed

    @property
    def charging(self) -> bool:
        return self.charge_ah > 0

    @property
    def seconds(self) -> float:
        return sum(step.end_time - step.start_time for step in self.steps)


def half_cycles(run: Run, steps: Sequence[StepRecord]) -> list[list[Half]]:
    """Sequences of half cycles that alternate. An `ocv` step goes both ways, and ends a sequence."""
    stretches = (
        list(group) for is_ocv, group in groupby(steps, lambda step: step.kind == "ocv") if not is_ocv
    )
    return [_alternating(run, stretch) for stretch in stretches]


def _alternating(run: Run, steps: Sequence[StepRecord]) -> list[Half]:
    counted = ((step, samples.totals(run, step)) for step in steps if step.kind in samples.FLOW_KINDS)
    halves = _joined([Half((step,), total["charge_ah"] - total["discharge_ah"]) for step, total in counted])
    largest = max((abs(half.charge_ah) for half in halves), default=0.0)
    return _joined([half for half in halves if abs(half.charge_ah) > _MINOR * largest])


def _joined(halves: list[Half]) -> list[Half]:
    moving = (half for half in halves if abs(half.charge_ah) > 0)
    groups = (list(group) for _, group in groupby(moving, lambda half: half.charging))
    return [
        Half(tuple(step for half in group for step in half.steps), sum(half.charge_ah for half in group))
        for group in groups
    ]
