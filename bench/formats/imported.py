"""What was read from a file, and how several such parts become one."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from bench.spectrum import Spectrum
from bench.storage.records import Flag, StepRecord


@dataclass
class Imported:
    spectra: list[Spectrum] = field(default_factory=list)
    samples: dict[str, NDArray] = field(default_factory=dict)  # every column of a run, or none
    steps: list[StepRecord] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    start: float = math.nan  # Unix time at which `time` is 0
    capacity_ah: float = math.nan  # rated
    numbered: bool = False  # the cycles are the file's own, and not counted by us


def join(parts: list[Imported]) -> Imported:
    """Lay the parts end to end, or at their dates where they have them, with a gap before each."""
    if len(parts) == 1:
        return parts[0]
    whole = Imported(start=float(np.min([part.start for part in parts])))
    whole.capacity_ah = next((part.capacity_ah for part in parts if part.capacity_ah > 0), math.nan)
    pieces: list[dict[str, NDArray]] = []
    count, end, last_cycle = 0, 0.0, 0
    for part in parts:
        shift = 0.0 if math.isnan(whole.start) else part.start - whole.start
        cycles = 0
        if part.steps:
            shift = max(shift, end - part.steps[0].start_time) if whole.steps else shift
            first_cycle = min((step.cycle for step in part.steps if step.cycle), default=last_cycle + 1)
            cycles = max(last_cycle + 1 - first_cycle, 0)
            if cycles and part.numbered:
                whole.assumptions.append("Cycle numbers start again, so they were made to run on.")
        moved = _moved(part, shift, count, len(whole.steps), cycles)
        whole.spectra += moved.spectra
        whole.steps += moved.steps
        whole.assumptions += part.assumptions
        if moved.steps:
            end, last_cycle = moved.steps[-1].end_time, max(last_cycle, *(s.cycle for s in moved.steps))
        if moved.samples:
            moved.samples["time"] = np.maximum(moved.samples["time"], pieces[-1]["time"][-1] if pieces else 0)
            pieces.append(moved.samples)
            count += len(moved.samples["time"])
    if pieces:
        whole.samples = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    whole.numbered = any(part.numbered for part in parts)
    if not whole.numbered:
        count_cycles(whole)
    return whole


def _moved(part: Imported, seconds: float, samples: int, steps: int, cycles: int) -> Imported:
    moved = Imported()
    moved.steps = [
        replace(
            step,
            index=step.index + steps,
            first_sample=step.first_sample + samples,
            end_sample=step.end_sample + samples,
            start_time=step.start_time + seconds,
            end_time=step.end_time + seconds,
            cycle=step.cycle and step.cycle + cycles,
        )
        for step in part.steps
    ]
    moved.spectra = [
        replace(
            spectrum,
            time=spectrum.time + seconds,
            step=spectrum.step + steps if spectrum.step >= 0 else -1,
            cycle=spectrum.cycle and spectrum.cycle + cycles,
        )
        for spectrum in part.spectra
    ]
    if columns := part.samples:
        flags = columns["flags"].copy()
        flags[0] |= Flag.AFTER_GAP if samples else 0
        moved.samples = columns | {
            "time": columns["time"] + seconds,
            "step": columns["step"] + steps,
            "cycle": np.where(columns["cycle"] > 0, columns["cycle"] + cycles, 0),
            "flags": flags,
        }
    return moved


def count_cycles(part: Imported) -> None:
    """Number the cycles: a new one starts each time that the cell sets off in its first direction again."""
    if not part.samples:
        return
    level = np.cumsum([0.0] + [step.charge_ah - step.discharge_ah for step in part.steps])
    least = 0.1 * np.ptp(level)  # a smaller swing is a pulse, or braking in a drive cycle
    starts = np.zeros(len(part.steps), dtype=np.int64)
    first = heading = turn = 0
    for index in range(1, len(level)):
        swing = level[index] - level[turn]
        if heading * swing > 0 or (heading and swing == 0):
            turn = index
        elif abs(swing) > least:
            heading = 1 if swing > 0 else -1
            starts[turn] = heading == first
            first, turn = first or heading, index
    cycles = (1 + np.cumsum(starts)).tolist()
    part.steps = [replace(step, cycle=cycle) for step, cycle in zip(part.steps, cycles, strict=True)]
    part.samples["cycle"] = np.array(cycles)[part.samples["step"]]
    part.spectra = [replace(s, cycle=cycles[s.step]) if s.step >= 0 else s for s in part.spectra]
