"""What `replay` prints."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from bench.analysis.results import plain
from bench.views.plain import evenly, table, with_unit
from bench.workflows.replay.comparing import StepDifference
from bench.workflows.replay.replaying import Replay

_MOST_ROWS = 40
_EVEN_ROWS = 18
_WORST_ROWS = 6
_WHAT = {
    "seed": "Ran the protocol of {} again, with its seed.",
    "protocol": "Ran the protocol of {} on the doubles.",
    "current": "Put the current of {} through a simulated cell.",
}


def replay_json(replay: Replay) -> dict[str, Any]:
    return plain({**asdict(replay), "voltage_rms": replay.voltage_rms})


def replay_lines(replay: Replay) -> Iterator[str]:
    yield _WHAT[replay.mode].format(replay.source)
    yield from replay.notes
    if replay.identical:
        yield "The samples are identical."
    elif replay.steps:
        yield ""
        yield from _steps(replay.steps)
        yield f"In all, the voltages differ by {_millivolts(replay.voltage_rms, '')} mV rms."
    yield f"Replay: {replay.replay}"


def _steps(steps: Sequence[StepDifference]) -> Iterator[str]:
    shown = list(steps)
    if len(steps) > _MOST_ROWS:
        worst = sorted((s for s in steps if math.isfinite(s.voltage_rms)), key=lambda s: -s.voltage_rms)
        flows = [step for step in steps if step.kind in ("discharge", "ocv")] or steps
        chosen = {step.step for step in (*worst[:_WORST_ROWS], *evenly(flows, _EVEN_ROWS))}
        shown = [step for step in steps if step.step in chosen]
    header = ["step", "kind", "cycle", "capacity", "differs", "mean mV", "rms mV", "most mV"]
    yield from table([header, *map(_row, shown)], left=2)
    yield ""
    if len(shown) < len(steps):
        yield f"These are the worst of {len(steps)} steps, and a few others. --json has them all."
    yield "Each difference is the replay less the source."


def _row(step: StepDifference) -> list[str]:
    moves = step.kind in ("charge", "discharge", "hold", "ocv") and step.capacity_ah > 0
    return [
        str(step.step),
        step.kind,
        str(step.cycle or ""),
        with_unit(step.capacity_ah, "Ah") if moves else "",
        f"{100 * (step.replay_capacity_ah / step.capacity_ah - 1):+z.2f} %" if moves else "",
        _millivolts(step.voltage_mean, "+"),
        _millivolts(step.voltage_rms, ""),
        _millivolts(step.voltage_max, "+"),
    ]


def _millivolts(volts: float, sign: str) -> str:
    return f"{1000 * volts:{sign}z.1f}" if math.isfinite(volts) else ""
