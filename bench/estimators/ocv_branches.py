"""The slow charge and the slow discharge of an OCV test, picked out of its samples."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bench.estimators.capacity import Series
from bench.spectrum import Floats

_RESTING = 0.03  # a current under this share of the usual one is a rest
_MINOR = 0.01  # a reversal that moves less than this share of the largest swing does not end a branch


@dataclass(frozen=True, eq=False)
class Trace:
    """Samples, perhaps thinned, with the charge and the gaps counted over all of them."""

    charge_ah: Floats  # signed, from the first sample
    voltage: Floats
    current: Floats
    gaps: Floats  # how many lie before each sample


@dataclass(frozen=True, eq=False)
class Branch:
    """Samples in order of rising state of charge, which is scaled to the branch's own capacity."""

    soc: Floats
    voltage: Floats
    current: Floats
    capacity_ah: float
    interrupted: bool

    @property
    def charging(self) -> bool:
        return bool(self.current[0] > 0)

    @property
    def mean_current(self) -> float:
        """A magnitude, averaged over charge, so that a long constant-voltage tail hardly counts."""
        return float(np.trapezoid(np.abs(self.current), self.soc))

    @property
    def hours(self) -> float:
        """The inverse of the C-rate."""
        return self.capacity_ah / self.mean_current

    def voltage_at(self, soc: Floats, half_width: float) -> Floats:
        """The mean voltage about each `soc`, against noise. The window narrows to nothing at the ends."""
        half = np.minimum(half_width, np.minimum(soc, 1 - soc))
        inside = half > 1e-9
        voltage = np.interp(soc, self.soc, self.voltage)
        area = self._area_to(soc + half) - self._area_to(soc - half)
        voltage[inside] = area[inside] / (2 * half[inside])
        return voltage

    def _area_to(self, soc: Floats) -> Floats:
        areas = np.cumsum(np.r_[0, np.diff(self.soc) * (self.voltage[1:] + self.voltage[:-1]) / 2])
        before = np.clip(np.searchsorted(self.soc, soc, side="right") - 1, 0, None)
        mean = (self.voltage[before] + np.interp(soc, self.soc, self.voltage)) / 2
        return areas[before] + (soc - self.soc[before]) * mean


def trace(pieces: Iterable[Series], stride: int = 1) -> Trace:
    """Join pieces that each begin with the last sample of the one before, keeping every `stride`th sample."""
    kept = [np.empty((4, 0))]
    charge = gaps = 0.0
    for piece in pieces:
        if not piece.time.size:
            continue
        charges = np.cumsum(np.r_[charge, piece.areas(piece.current)])
        counts = np.cumsum(np.r_[gaps, piece.after_gap[1:]])
        rows = np.unique(np.r_[0 : charges.size : stride, charges.size - 1])
        kept.append(np.array([charges[rows], piece.voltage[rows], piece.current[rows], counts[rows]]))
        charge, gaps = charges[-1], counts[-1]
    return Trace(*np.concatenate(kept, axis=1))


def find_branches(samples: Trace) -> list[Branch]:
    """Each stretch of current of one sign, in order of time. Rests and small reversals do not end one."""
    moved = np.abs(np.diff(samples.charge_ah))
    if not moved.sum() > 0:
        return []
    usual = np.average(np.abs(samples.current[1:]), weights=moved)
    rows = np.flatnonzero(np.abs(samples.current) > _RESTING * usual)
    starts, ends = _stretches(samples, rows)
    swings = np.abs(samples.charge_ah[rows[ends - 1]] - samples.charge_ah[rows[starts]])
    rows = rows[np.repeat(swings > _MINOR * swings.max(), ends - starts)]
    if not rows.size:
        return []
    return [_branch(samples, rows[start:end]) for start, end in zip(*_stretches(samples, rows), strict=True)]


def _stretches(samples: Trace, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    turns = np.flatnonzero(np.diff(samples.current[rows] > 0)) + 1
    return np.r_[0, turns], np.r_[turns, rows.size]


def _branch(samples: Trace, rows: np.ndarray) -> Branch:
    interrupted = bool(samples.gaps[rows[-1]] > samples.gaps[rows[0]])
    if samples.current[rows[0]] < 0:
        rows = rows[::-1]
    charge = np.maximum.accumulate(samples.charge_ah[rows] - samples.charge_ah[rows[0]])
    return Branch(
        charge / charge[-1], samples.voltage[rows], samples.current[rows], float(charge[-1]), interrupted
    )
