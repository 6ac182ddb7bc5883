"""Capacity, efficiency and resistance by cycle, and which cycles are fit to compare."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from statistics import median
from typing import Any

import numpy as np

from bench.analysis import samples
from bench.analysis.halves import Half, half_cycles
from bench.analysis.requests import Estimate, Overrides
from bench.analysis.results import Entry, attempt, entry
from bench.analysis.steps import is_cut_short, step_estimates
from bench.errors import CellbenchError
from bench.storage.reading import Run
from bench.storage.records import Result, StepRecord

_BY_AMOUNT = ("time", "charge", "soc")
_MOST_EFFICIENT = 1.05  # beyond this, the two halves did not span the same states
_MOST_EFFICIENT_AT_FIRST = 1.005
# How far a discharge may be from the usual one: a share, and an amount.
_UNLIKE = {
    "end_voltage": (0.02, 0.0, "ended at another voltage"),
    "discharge_current": (0.25, 0.0, "ran at another current"),
    "temperature": (0.0, 8.0, "began at another temperature"),
}
_LONE_DIP, _LONE_PEAK = 0.05, 0.15
_NEARBY = 5  # cycles on each side


def steps_by_cycle(run: Run, steps: Sequence[StepRecord]) -> dict[int, list[StepRecord]]:
    """The numbered cycles or, in a run with none, those that its steps plainly make."""
    numbered = defaultdict(list)
    for step in steps:
        if step.cycle > 0:
            numbered[step.cycle].append(step)
    return dict(sorted(numbered.items())) or _unnumbered(run, steps)


def estimate_cycle(run: Run, cycle: int, steps: Sequence[StepRecord], overrides: Overrides) -> Result:
    estimate = Estimate("efficiency", overrides.get("resistance", {}))
    return attempt(estimate, partial(_cycle_values, run, cycle, steps, overrides), cycle=cycle)


def cycle_entries(results: Sequence[Result]) -> list[Entry]:
    """Each cycle held against the others, which adds its state of health and may show that it is partial."""
    cycles = [{"cycle": result.cycle, **entry(result)} for result in results if not result.error]
    for key in _UNLIKE:
        _mark_unlike(_whole(cycles), key)
    _mark_lone(_whole(cycles))
    whole = _whole(cycles)
    for cycle in cycles:
        comparable = not cycle["partial"] and cycle["ends_at_voltage"]
        cycle["soh"] = cycle["discharge_ah"] / whole[0]["discharge_ah"] if comparable else None
        del cycle["settings"]
    return cycles


def _unnumbered(run: Run, steps: Sequence[StepRecord]) -> dict[int, list[StepRecord]]:
    pairs = []
    for halves in half_cycles(run, steps):
        sizes = [abs(half.charge_ah) for half in halves]
        # Pulses between which the cell is moved along are not cycles, and nor is a first move to one end.
        if len(halves) < 4 or not 0.7 < median(sizes[1::2]) / median(sizes[2::2]) < 1 / 0.7:
            continue
        if all(_is_a_staircase(half) for half in halves if not half.charging):
            continue
        first = int(not halves[0].charging and len(halves) % 2 == 1 and sizes[0] < 0.95 * sizes[2])
        pairs += [halves[index : index + 2] for index in range(first, len(halves), 2)]
    return {
        number: list(steps[pair[0].steps[0].index : pair[-1].steps[-1].index + 1])
        for number, pair in enumerate(pairs, 1)
        if len(pair) == 2 or not pair[0].charging
    }


def _is_a_staircase(half: Half) -> bool:
    """Steps from one state of charge to the next, as in a survey of impedance."""
    return len(half.steps) > 2 and all(step.end_reason in _BY_AMOUNT for step in half.steps)


def _cycle_values(run: Run, cycle: int, steps: Sequence[StepRecord], overrides: Overrides) -> Entry:
    # An OCV test among a cycle's steps is a check-up, and would double its capacity.
    moving = [step for step in steps if step.kind in samples.FLOW_KINDS]
    counted = [step for step in steps if step.kind != "ocv"] if moving else steps
    by_step = {step.index: samples.totals(run, step) for step in counted}
    total = {name: sum(each[name] for each in by_step.values()) for name in samples.TOTALS}
    down = [step for step in moving if by_step[step.index]["discharge_ah"] > by_step[step.index]["charge_ah"]]
    up = [step for step in moving if by_step[step.index]["charge_ah"] > by_step[step.index]["discharge_ah"]]
    main = max(down, key=lambda step: by_step[step.index]["discharge_ah"], default=None)
    starts_down = bool(down and up and down[0].index < up[0].index)
    fault = _fault(run, moving or steps, total)
    if not fault and cycle == 1 and starts_down and total["discharge_ah"] < 0.95 * total["charge_ah"]:
        fault = "its discharge began part of the way down" * (not _follows_a_charge(run, down[0]))
    efficiencies, doubt = _efficiencies(total, first=cycle == 1)
    if fault:
        efficiencies, doubt = dict.fromkeys(efficiencies), ""
    elif run.header.sources and down and down[-1].end_sample == len(run.samples) > 0:
        short = total["discharge_ah"] < 0.9 * total["charge_ah"]
        doubt = doubt or "the log ends in its discharge, which may have been cut off" * short
    return {
        **total,
        **efficiencies,
        **_of_discharge(run, main, down, overrides),
        "ends_at_voltage": not down or any(step.end_reason not in _BY_AMOUNT for step in down),
        "partial": bool(fault),
        "warnings": [text for text in (fault, doubt, _several_discharges(run, moving)) if text],
    }


def _several_discharges(run: Run, steps: Sequence[StepRecord]) -> str:
    """As when a cycler's count stands still through the formation cycles."""
    sizes = [-half.charge_ah for halves in half_cycles(run, steps) for half in halves if not half.charging]
    count = sum(size > 0.5 * max(sizes) for size in sizes)
    return f"it holds {count} discharges with charges between, and they are added up" * (count > 1)


def _fault(run: Run, steps: Sequence[StepRecord], total: Mapping[str, float]) -> str:
    if any(is_cut_short(run, step) for step in steps):
        return "one of its steps did not reach its end"
    if any(samples.has_gap(samples.of_step(run, step)) for step in steps):
        return "it was interrupted while current flowed"
    if not total["discharge_ah"] > 0.01 * total["charge_ah"]:
        return "it has no discharge"
    return ""


def _follows_a_charge(run: Run, step: StepRecord) -> bool:
    before = (run.steps[index] for index in range(step.index - 1, -1, -1))
    last = next((each for each in before if each.kind in (*samples.FLOW_KINDS, "ocv")), None)
    return last is not None and (last.kind == "ocv" or last.charge_ah > last.discharge_ah)


def _efficiencies(total: Mapping[str, float], *, first: bool) -> tuple[dict[str, float | None], str]:
    found: dict[str, float | None] = {"coulombic_efficiency": None, "energy_efficiency": None}
    if not total["charge_ah"] > 0.01 * total["discharge_ah"]:
        return found, ""
    ratio = total["discharge_ah"] / total["charge_ah"]
    if ratio > (_MOST_EFFICIENT_AT_FIRST if first else _MOST_EFFICIENT):
        return found, "no efficiency: less went in than came out, so the charge was not a whole one"
    found["coulombic_efficiency"] = ratio
    if total["charge_wh"] > 0 and total["discharge_wh"] > 0:
        found["energy_efficiency"] = total["discharge_wh"] / total["charge_wh"]
    return found, ""


def _of_discharge(
    run: Run,
    main: StepRecord | None,
    down: Sequence[StepRecord],
    overrides: Overrides,
) -> Entry:
    found: Entry = dict.fromkeys(("resistance", "resistance_seconds", *_UNLIKE))
    if main is None or main.first_sample == main.end_sample:
        return found
    own = samples.of_step(run, main)
    found["discharge_current"] = abs(own[len(own) // 4 :][:1].current[0])
    found["temperature"] = own[:1].temperature[0]
    found["end_voltage"] = min(
        (
            np.nanmin(last)
            for step in down
            if np.isfinite(last := samples.of_step(run, step)[-2:].voltage).any()
        ),
        default=None,
    )
    settings: Any = next(
        (each.settings for each in step_estimates(main, overrides) if each.name == "resistance"), {}
    )
    with suppress(CellbenchError):  # the step's own estimate says why
        if resistance := samples.resistance_at_start(run, main, **settings):
            found["resistance"], found["resistance_seconds"] = resistance.ohm, resistance.seconds
    return found


def _whole(cycles: list[Entry]) -> list[Entry]:
    return [cycle for cycle in cycles if not cycle["partial"]]


def _mark(cycle: Entry, why: str) -> None:
    cycle["partial"] = True
    cycle["warnings"].append(why)


def _mark_unlike(cycles: list[Entry], key: str) -> None:
    known = [cycle for cycle in cycles if cycle[key] is not None]
    if len(known) == 2 and key == "end_voltage":
        _mark_shorter(*sorted(known, key=lambda cycle: cycle[key]))
    if len(known) < 3:
        return
    values = np.array([cycle[key] for cycle in known])
    usual = np.sort(values)[(values.size - 1) // 2]
    share, amount, how = _UNLIKE[key]
    allowed = share * abs(usual) + amount
    if key == "end_voltage":  # a coarse log stops above the cut-off, by an amount that varies
        allowed = max(allowed, 5 * np.median(np.abs(values - usual)))
    for index in np.flatnonzero(np.abs(values - usual) > allowed):
        _mark(known[index], f"its discharge {how} than the others")
        if key == "end_voltage":
            known[index] |= {"coulombic_efficiency": None, "energy_efficiency": None}


def _mark_shorter(lower: Entry, higher: Entry) -> None:
    """Of two cycles neither is the usual one, but one that stops early and gives less was cut short."""
    early = higher["end_voltage"] - lower["end_voltage"] > _UNLIKE["end_voltage"][0] * abs(
        lower["end_voltage"]
    )
    if early and higher["discharge_ah"] < (1 - _LONE_DIP) * lower["discharge_ah"]:
        _mark(higher, "its discharge ended at a higher voltage than the other")
        higher |= {"coulombic_efficiency": None, "energy_efficiency": None}


def _mark_lone(cycles: list[Entry]) -> None:
    """A capacity far from both its neighbours'. A last one that reached the cut-off may be a sudden death."""
    if len(cycles) < 4:
        return
    capacity = np.array([cycle["discharge_ah"] for cycle in cycles])
    changes = np.abs(np.diff(capacity))
    for index, cycle in enumerate(cycles):
        apart = capacity[index] - np.r_[capacity[max(index - 1, 0) : index], capacity[index + 1 : index + 2]]
        share = apart / (capacity[index] - apart)
        if not (share.max() < -_LONE_DIP or share.min() > _LONE_PEAK):
            continue
        if cycle is cycles[-1] and cycle["end_voltage"] is not None and share.max() < 0:
            continue
        usual = np.r_[changes[: max(index - 1, 0)][-_NEARBY:], changes[index + 1 :][:_NEARBY]]
        if np.abs(apart).min() > 5 * np.median(usual):
            _mark(cycle, "its capacity stands apart from its neighbours'")
