"""OCV tests in a run: an `ocv` step, or a slow charge beside a slow discharge."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bench.analysis import samples
from bench.analysis.halves import Half, half_cycles
from bench.analysis.requests import Estimate
from bench.analysis.results import Entry, attempt, plain
from bench.estimators.ocv import AGREEING_CAPACITIES, SLOW_HOURS, curve_from_branches
from bench.estimators.ocv_branches import Branch
from bench.storage.reading import Run
from bench.storage.records import Result, StepRecord
from bench.storage.sequences import Samples

_LEAST_OF_RATED = 0.5
_LEAST_SPAN = 0.08  # of the top voltage. Less is a part of the range, even for a flat cell.


def ocv_values(own: Samples, settings: Mapping[str, Any], branches: Sequence[Branch] | None = None) -> Entry:
    options = {key: value for key, value in settings.items() if key != "min_duration"}
    curve = curve_from_branches(samples.branches(own) if branches is None else branches, **options)
    values = plain(curve)
    for name, model in curve.models.items():
        values["models"][name] |= plain(
            {"voltage": model.voltage(curve.soc), "resistance": model.resistance(curve.soc)}
        )
    return {**values, "temperature": samples.mean_temperature(own)}


def slow_pairs(
    run: Run,
    steps: Sequence[StepRecord],
    settings: Mapping[str, Any],
    *,
    skip: Collection[int] = (),
    most: int | None = None,
) -> Iterator[Result]:
    """A curve for each slow pair, or for `most` of them, or why there is none. `skip` holds first steps."""
    hours = settings.get("min_duration", SLOW_HOURS * 3600) / 3600
    found = [group for halves in half_cycles(run, steps) for group in _slow_groups(run, halves, hours)]
    pairs = [group for group in found if len(group) == 2]
    if most is not None and len(pairs) > most:
        pairs = [pairs[place * (len(pairs) - 1) // (most - 1)] for place in range(most)]
    for pair in pairs:
        if (first := pair[0].steps[0]).index not in skip:
            work = partial(_pair_values, run, pair, settings)
            yield attempt(Estimate("ocv", settings), work, step=first.index, cycle=first.cycle)
    if found and not pairs and not skip and not any(step.kind == "ocv" for step in steps):
        (lone,) = found[0]
        have, lack = ("charge", "discharge") if lone.charging else ("discharge", "charge")
        error = f"no OCV curve: there is a slow {have}, but no slow {lack} next to it, and it needs both"
        yield Result("ocv", settings=dict(settings), step=lone.steps[0].index, error=error)


def _slow_groups(run: Run, halves: Sequence[Half], hours: float) -> Iterator[Sequence[Half]]:
    """The slow half cycles, in pairs where they have a partner."""
    slow = [_is_slow(run, half, hours) for half in halves] + [False, False]
    index = 0
    while index < len(halves):
        paired = (
            slow[index]
            and slow[index + 1]
            and not (slow[index + 2] and _is_a_top_up(halves[index : index + 3]))
        )
        if slow[index]:
            yield halves[index : index + 1 + paired]
        index += 1 + paired


def _is_a_top_up(three: Sequence[Half]) -> bool:
    """Whether the second and the third make a clearly better pair."""
    first, second, third = (abs(half.charge_ah) for half in three)
    return first < min(second, third) * (1 - 2 * AGREEING_CAPACITIES)


def _samples(run: Run, halves: Sequence[Half]) -> Samples:
    return run.samples[halves[0].steps[0].first_sample : halves[-1].steps[-1].end_sample]


def _branch(run: Run, half: Half) -> Branch | None:
    found = [branch for branch in samples.branches(_samples(run, [half])) if branch.charging == half.charging]
    branch = max(found, key=lambda branch: branch.capacity_ah, default=None)
    spanned = [run.steps[index] for index in range(half.steps[0].index, half.steps[-1].index + 1)]
    if branch is None or len(found) > 1 or sum(step.kind == "rest" for step in spanned) < 2:
        return branch
    # Trapezoids from a sparsely logged rest into each pulse would add charge that never flowed.
    totals = (samples.totals(run, step) for step in spanned if step.kind != "rest")
    return replace(branch, capacity_ah=abs(sum(each["charge_ah"] - each["discharge_ah"] for each in totals)))


def _is_slow(run: Run, half: Half, hours: float) -> bool:
    """By the current that moved the charge, so that 1C followed by a long float is not slow."""
    rated = run.header.cell.get("capacity_ah") or 0.0
    if not half.seconds >= hours * 3600 or abs(half.charge_ah) < _LEAST_OF_RATED * rated:
        return False
    branch = _branch(run, half)
    if branch is None:
        return False
    return (
        branch.hours >= hours
        and abs(branch.voltage[-1] - branch.voltage[0]) > _LEAST_SPAN * branch.voltage.max()
    )


def _pair_values(run: Run, pair: Sequence[Half], settings: Mapping[str, Any]) -> Entry:
    branches = [branch for half in pair if (branch := _branch(run, half))]
    return ocv_values(_samples(run, pair), settings, branches)
