"""When faults happen, and what those of the link do to a reply."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from instruments.sim.noise import random_stream
from instruments.sim.settings import Flaws

# These wait for the next reply or recording, unless given a length.
REPLY_FAULTS = ("missing_reply", "garbled_reply", "split_reply", "late_reply")
_USUAL_SECONDS = {
    "late_reply": 10.0,
    "split_reply": 10.0,
    "garbled_reply": 0.0,
    "missing_reply": 0.0,
    "dropped_link": 1.0,
    "power_cycle": 5.0,
    "switched_off": 0.0,
    "full_buffer": 0.0,
    "frozen_reading": 600.0,
    "open_sense": math.inf,
    "hot_cell": 1800.0,
    "missing_cell": math.inf,
    "reversed_cell": math.inf,
}
_SHORTEST_INTERVAL = 1e-3


class Fault(NamedTuple):
    at: float
    kind: str
    seconds: float


def usual_seconds(kind: str) -> float:
    return _USUAL_SECONDS[kind]


def timetable(flaws: Flaws, seed: int, name: str) -> Iterator[Fault]:
    """One instrument's faults in order of time. The same arguments give the same faults."""
    scheduled = sorted(
        Fault(each.at, each.fault, usual_seconds(each.fault) if each.seconds is None else each.seconds)
        for each in flaws.faults
    )
    return iter(heapq.merge(scheduled, _random_faults(flaws, seed, name)))


def _random_faults(flaws: Flaws, seed: int, name: str) -> Iterator[Fault]:
    plan = flaws.random_faults
    if not plan or not plan.kinds:
        return
    random = random_stream(seed if plan.seed is None else plan.seed, f"faults of {name}")
    at = 0.0
    while True:
        at += max(random.exponential(plan.mean_interval), _SHORTEST_INTERVAL)
        kind = plan.kinds[random.integers(len(plan.kinds))]
        harmless_split = kind == "split_reply" and random.random() < 0.5
        yield Fault(at, kind, 0.05 if harmless_split else usual_seconds(kind))


def spoil(
    reply: bytes, ready: float, kind: str, seconds: float, random: np.random.Generator
) -> list[tuple[float, bytes]]:
    """The pieces in which a reply arrives under a fault, each with its time."""
    if kind == "late_reply":
        return [(ready + seconds, reply)]
    if kind == "split_reply":
        cut = int(random.integers(1, max(2, len(reply))))
        return [(ready, reply[:cut]), (ready + seconds, reply[cut:])]
    if kind == "garbled_reply":
        garbled = bytearray(reply)
        for place in random.choice(len(reply), min(len(reply), int(random.integers(1, 4))), replace=False):
            garbled[place] ^= int(random.integers(1, 256))
        return [(ready, bytes(garbled))]
    return []
