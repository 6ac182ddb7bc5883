"""State of health, and the cycle at which capacity reaches its end of life."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from bench.errors import InputError
from bench.estimators.fade import FadeCurve, FadeModel, fade_curve, fit_fade
from bench.spectrum import Floats

FEWEST_CYCLES = 6
_ENOUGH_CYCLES = 20
_SAFE_REACH = 3  # times the history
_HORIZON = 100  # times the history
_KNEE_SPEED_UP = 2.0
_KNEE_LOSS = 0.01  # the share of capacity that a knee must have cost
_CURVE_POINTS = 120


@dataclass(frozen=True, eq=False)
class Aging:
    cycles: int
    first_ah: float
    last_ah: float
    soh: float
    end_of_life: float
    end_of_life_ah: float
    projected_cycle: int | None = None
    interval: tuple[int | None, int | None] = (None, None)  # 95 %; None where it is open
    reached: bool = False  # measured, not projected
    reliable: bool = False
    knee_cycle: int | None = None
    model: FadeModel | None = None
    curve: FadeCurve | None = None
    warnings: tuple[str, ...] = ()


def project_fade(cycle: ArrayLike, capacity_ah: ArrayLike, *, end_of_life: float = 0.8) -> Aging:
    """When capacity falls to `end_of_life` of the first cycle's. Give whole cycles only."""
    if not 0 < end_of_life < 1:
        raise InputError(f"end_of_life is a share of the first capacity, such as 0.8, not {end_of_life!r}")
    n, q, dropped = _checked(cycle, capacity_ah)
    first, last = float(q[0]), float(q[-1])
    found = Aging(n.size, first, last, last / first, end_of_life, end_of_life * first)
    if n.size >= FEWEST_CYCLES:
        found = _projected(found, n, q)
    measured = _measured_end(found, n, q)
    found = measured or replace(found, warnings=tuple(_doubts(found, n, q)))
    reliable = found.reached or not found.warnings
    return replace(found, reliable=reliable, warnings=found.warnings + dropped)


def _checked(cycle: ArrayLike, capacity_ah: ArrayLike) -> tuple[Floats, Floats, tuple[str, ...]]:
    try:
        n, q = np.asarray(cycle, dtype=float), np.asarray(capacity_ah, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"cycle and capacity must be arrays of numbers: {error}") from error
    if n.ndim != 1 or n.shape != q.shape:
        raise InputError(f"cycle and capacity must be equally long, not {n.shape} and {q.shape}")
    good = np.isfinite(n) & np.isfinite(q) & (q > 0)
    if not good.any():
        raise InputError("there is no cycle with a positive capacity")
    numbers, rows = np.unique(n[good], return_index=True)
    if numbers.size < good.sum():
        raise InputError("a cycle number is repeated: give one cell's cycles, each once")
    dropped = (
        () if good.all() else (f"left out for want of a positive capacity: {(~good).sum()} of the cycles",)
    )
    return numbers, q[good][rows], dropped


def _projected(found: Aging, n: Floats, q: Floats) -> Aging:
    knee = _knee(n, q)
    history = n[-1] - n[0] + 1
    # What came before a knee says little of what comes next.
    fitted = slice(knee if knee is not None and n.size - knee >= FEWEST_CYCLES else 0, None)
    model = fit_fade(n[fitted], q[fitted], float(n[fitted][0] - 1))
    ahead = n[-1] + np.geomspace(1, _HORIZON * history, 150)
    at = np.r_[np.linspace(n[fitted][0], n[-1], 40), ahead]
    band = fade_curve(n[fitted], q[fitted], model, at)
    earliest, middle, latest = (
        _crossing(ahead, values[-ahead.size :], found.end_of_life_ah)
        for values in (band.low_ah, band.capacity_ah, band.high_ah)
    )
    if middle is not None and not _fades(q[fitted]):
        middle = None
    shown = max(min(latest or math.inf, 1.5 * middle), n[-1] + 0.1 * history) if middle else n[-1] + history
    return replace(
        found,
        projected_cycle=middle,
        interval=(earliest, latest),
        knee_cycle=None if knee is None else int(n[knee]),
        model=model,
        curve=_resampled(band, np.linspace(at[0], shown, _CURVE_POINTS)),
    )


def _crossing(cycle: Floats, capacity: Floats, level: float) -> int | None:
    below = np.flatnonzero(capacity <= level)
    if not below.size:
        return None
    around = slice(max(below[0] - 1, 0), below[0] + 1)
    return math.ceil(np.interp(level, capacity[around][::-1], cycle[around][::-1]))


def _resampled(band: FadeCurve, cycle: Floats) -> FadeCurve:
    columns = (band.capacity_ah, band.low_ah, band.high_ah)
    return FadeCurve(cycle, *(np.maximum(np.interp(cycle, band.cycle, column), 0) for column in columns))


def _scatter(q: Floats) -> float:
    """The usual spread of the change from one cycle to the next, whatever jumps there are."""
    changes = np.diff(q)
    return float(1.4826 * np.median(np.abs(changes - np.median(changes))))


def _fades(q: Floats) -> bool:
    third = max(q.size // 3, 1)
    fall = q.max() - q[-third:].mean() if q.argmax() > third else q[:third].mean() - q[-third:].mean()
    return bool(fall > max(3 * _scatter(q), 1e-5 * q[0]))


def _knee(n: Floats, q: Floats) -> int | None:
    """Where two straight lines meet, if the second is much steeper and has already cost capacity."""
    if n.size < 10:
        return None
    x = (n - n[0]) / (n[-1] - n[0])

    def hinge(row: int) -> tuple[float, int, Floats]:
        design = np.array([np.ones_like(x), x, np.maximum(x - x[row], 0)]).T
        found = np.linalg.lstsq(design, q, rcond=None)[0]
        return float(np.sqrt(np.mean((design @ found - q) ** 2))), row, found

    rows = np.linspace(max(3, n.size // 5), n.size - 3, 100).astype(int)
    rows = np.unique(np.r_[rows, n.size - np.arange(3, min(n.size // 2, 30))])
    rms, row, (_, slope, extra) = min(map(hinge, rows), key=lambda fitted: fitted[0])
    steeper = -(slope + extra) > _KNEE_SPEED_UP * abs(slope)
    return int(row) if steeper and -extra * (1 - x[row]) > max(_KNEE_LOSS * q[0], 6 * rms) else None


def _measured_end(found: Aging, n: Floats, q: Floats) -> Aging | None:
    """The first cycle at the end of life, unless that was a lone low reading."""
    below = q <= found.end_of_life_ah
    lasting = np.flatnonzero(below & np.r_[below[1:], True])
    if not lasting.size:
        return None
    first, settled = int(n[lasting[0]]), np.flatnonzero(~below)[-1] + 1
    latest = int(n[settled]) if settled < n.size else None
    back = (f"capacity came back above {found.end_of_life:.0%} after cycle {first}",) * (latest != first)
    return replace(found, projected_cycle=first, interval=(first, latest), reached=True, warnings=back)


def _doubts(found: Aging, n: Floats, q: Floats) -> Iterator[str]:
    if found.model is None:
        yield f"no projection: too few whole cycles ({n.size}, and it needs {FEWEST_CYCLES})"
        return
    if found.projected_cycle is None:
        yield "no projection: so far there is too little fade to carry forward"
        return
    if n.size < _ENOUGH_CYCLES:
        yield f"the projection is unsafe: it rests on only {n.size} cycles"
    if (reach := (found.projected_cycle - n[0] + 1) / (n[-1] - n[0] + 1)) > _SAFE_REACH:
        yield f"the projection is unsafe: it lies {reach:.0f} times as far as the cycles measured"
    if found.knee_cycle is not None:
        yield f"the projection is unsafe: the fade has a knee near cycle {found.knee_cycle}"
    elif found.model.exponent > 1.5:
        yield "the projection is unsafe: the fade is quickening, as it does before a knee"
    if jumps := int((np.diff(q) > max(0.005 * q[0], 5 * _scatter(q))).sum()):
        yield f"the projection is unsafe: capacity recovers in jumps ({jumps} so far), as after a rest"
    earliest, latest = found.interval
    if latest is None or (earliest is not None and latest - earliest > found.projected_cycle - n[0] + 1):
        yield "the projection is unsafe: its interval is wider than the life that it projects"
