"""Charge, energy and DC resistance from samples of time, voltage and current."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.errors import CellbenchError, InputError
from bench.spectrum import Floats

SECONDS_PER_HOUR = 3600.0
_STEADY_CURRENT = 0.1  # the current may wander by this share of its change


@dataclass(frozen=True)
class Series:
    """Samples that have been checked. Nothing is known of the time just before one marked `after_gap`."""

    time: Floats
    voltage: Floats
    current: Floats
    after_gap: NDArray[np.bool_]

    def widths(self) -> Floats:
        """The seconds between neighbours; none across a gap."""
        return np.where(self.after_gap[1:], 0.0, np.diff(self.time))

    def areas(self, rate: Floats) -> Floats:
        """The trapezoids under `rate` between neighbours, with time in hours."""
        return (rate[1:] + rate[:-1]) * self.widths() / (2 * SECONDS_PER_HOUR)


@dataclass(frozen=True)
class Capacity:
    """What went in and what came out, as magnitudes."""

    charge_ah: float
    discharge_ah: float
    charge_wh: float
    discharge_wh: float
    seconds: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Resistance:
    ohm: float
    seconds: float  # from the change of current to the sample that was used
    first_ohm: float  # at the first sample after the change
    first_seconds: float
    current_change: float
    warnings: tuple[str, ...] = ()


def checked_series(
    time: ArrayLike, voltage: ArrayLike, current: ArrayLike, after_gap: ArrayLike | None = None
) -> Series:
    """Samples with no reading are dropped. One alone is bridged; two or more in a row leave a gap."""
    try:
        t, v, i = (np.asarray(column, dtype=float) for column in (time, voltage, current))
    except (TypeError, ValueError) as error:
        raise InputError(f"time, voltage and current must be arrays of numbers: {error}") from error
    gaps = np.zeros(t.shape, bool) if after_gap is None else np.asarray(after_gap, dtype=bool)
    if t.ndim != 1 or not t.shape == v.shape == i.shape == gaps.shape:
        raise InputError(
            f"time, voltage and current must be equally long, not {t.shape}, {v.shape}, {i.shape}"
        )
    good = np.isfinite(t) & np.isfinite(v) & np.isfinite(i)
    if not good.all():
        kept = np.flatnonzero(good)
        gaps = (np.diff(np.cumsum(gaps)[kept], prepend=0) > 0) | (np.diff(kept, prepend=kept[:1]) > 2)
        t, v, i = t[kept], v[kept], i[kept]
    backwards = np.flatnonzero((np.diff(t) < 0) & ~gaps[1:])
    if backwards.size:
        raise InputError(
            f"time runs backwards after {t[backwards[0]]:g} s: sort the samples, or mark the gap"
        )
    return Series(t, v, i, gaps)


def count_charge(
    time: ArrayLike, voltage: ArrayLike, current: ArrayLike, *, after_gap: ArrayLike | None = None
) -> Capacity:
    """Count charge and energy by trapezoids, never across a gap. Positive current charges."""
    series = checked_series(time, voltage, current, after_gap)
    if not series.time.size:
        raise InputError("there is no sample with a time, a voltage and a current")
    charge, energy = series.areas(series.current), series.areas(series.current * series.voltage)
    inward = charge > 0
    return Capacity(
        charge_ah=float(charge[inward].sum()),
        discharge_ah=abs(float(charge[~inward].sum())),
        charge_wh=float(energy[inward].sum()),
        discharge_wh=abs(float(energy[~inward].sum())),
        seconds=float(series.widths().sum()),
        warnings=("nothing is counted across a gap in the samples",) if series.after_gap[1:].any() else (),
    )


def dc_resistance(
    time: ArrayLike,
    voltage: ArrayLike,
    current: ArrayLike,
    *,
    after: float = 10.0,
    after_gap: ArrayLike | None = None,
) -> Resistance:
    """ΔV/ΔI from the first sample, the last before the change, to the one nearest `after` seconds on.

    The result says which time that was, since a coarse log or a short pulse has no sample at `after`.
    """
    series = checked_series(time, voltage, current, after_gap)
    if series.time.size < 2 or series.after_gap[1]:
        raise CellbenchError("no resistance: it needs a sample on each side of the change of current")
    elapsed = series.time[1:] - series.time[0]
    rise, change = series.voltage[1:] - series.voltage[0], series.current[1:] - series.current[0]
    unbroken = np.cumsum(series.after_gap[1:]) == 0
    chosen = int(np.argmin(np.where(unbroken, np.abs(elapsed - after), math.inf)))
    if change[chosen] == 0:
        raise CellbenchError("no resistance: the current did not change")
    ohm = float(rise[chosen] / change[chosen])
    if ohm <= 0:
        raise CellbenchError(
            "no resistance: the voltage did not follow the current. The change is lost in noise, "
            "or the current has the wrong sign"
        )
    # A cycler may log its first sample before the source has got there.
    steady = np.abs(change[: chosen + 1] / change[chosen] - 1) <= _STEADY_CURRENT
    first = int(np.argmax(steady))
    wandered = first > 1 or not steady[first:].all()
    return Resistance(
        ohm=ohm,
        seconds=float(elapsed[chosen]),
        first_ohm=float(rise[first] / change[first]),
        first_seconds=float(elapsed[first]),
        current_change=float(change[chosen]),
        warnings=("the current was not steady after its change, so the resistance is rough",) * wandered,
    )
