"""How each parameter moves with state of charge, temperature or cycle, ranked by how monotonic it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.errors import InputError
from bench.estimators.diagnostics import UNDETERMINED
from bench.spectrum import Floats

Rows = NDArray[np.intp]

_FEWEST_POINTS = 3
# Condition -> the spread within which it counts as held, and the least over which it counts as varied.
_CONDITIONS = {"soc": (0.045, 0.1), "voltage": (0.04, 0.05), "temperature": (4.0, 5.0), "cycle": (0.0, 2.0)}


@dataclass(frozen=True, eq=False)
class TrendSeries:
    held: dict[str, float]  # the other conditions
    spectra: Rows  # positions in the arrays given
    x: Floats
    value: Floats
    stderr: Floats


@dataclass(frozen=True, eq=False)
class Trend:
    parameter: str
    against: str
    monotonicity: float  # Spearman's rank correlation, averaged over the series
    change: float  # from the first point to the last, as a share of the first
    significant: bool  # the parameter is determined, and its change is over three standard errors
    series: tuple[TrendSeries, ...]


def parameter_trends(
    parameters: Mapping[str, ArrayLike],
    conditions: Mapping[str, ArrayLike],
    *,
    stderr: Mapping[str, ArrayLike] | None = None,
    labels: Sequence[str] = (),
) -> list[Trend]:
    """Each parameter against each condition that varies while the others are held, most monotonic first.

    Every array has one value a spectrum, and NaN where it is not known. The conditions are `soc`, `voltage`,
    `temperature` and `cycle`; voltage stands in for a state of charge that is not known. Spectra with
    different `labels`, such as those of two cells, are followed through the cycles apart.
    """
    if unknown := set(conditions) - set(_CONDITIONS):
        raise InputError(f"unknown condition {min(unknown)!r}; choose from {', '.join(_CONDITIONS)}")
    values, known, errors = (
        {name: np.asarray(column, dtype=float) for name, column in table.items()}
        for table in (parameters, conditions, stderr or {})
    )
    shapes = {column.shape for table in (values, known, errors) for column in table.values()}
    shapes |= {(len(labels),)} if len(labels) else set()
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        raise InputError("parameters, conditions and standard errors must each have one value a spectrum")
    known = {name: column for name, column in known.items() if np.isfinite(column).sum() >= _FEWEST_POINTS}
    if "soc" in known:
        known.pop("voltage", None)
    trends = []
    for against in known:
        groups = _groups(against, known, labels)
        for name, value in values.items():
            error = errors.get(name, np.full(value.shape, np.nan))
            series = [_series(held, rows, known[against], value, error) for held, rows in groups]
            if series := [each for each in series if np.unique(each.x).size >= _FEWEST_POINTS]:
                trends.append(_trend(name, against, series))
    return sorted(trends, key=rank)


def rank(trend: Trend) -> tuple[bool, float, float]:
    """Changes that are lost in their errors come last, and of equally monotonic ones the largest first."""
    return not trend.significant, -round(abs(trend.monotonicity), 6), -abs(trend.change)


def _groups(
    against: str, known: Mapping[str, Floats], labels: Sequence[str]
) -> list[tuple[dict[str, float], Rows]]:
    x = known[against]
    others = [name for name in known if name != against]
    # Files often number their sweeps as cycles. Numbers that never repeat cannot be held.
    if "cycle" in others and np.unique(known["cycle"]).size == x.size:
        others.remove("cycle")
    groups = [np.flatnonzero(np.isfinite(x))]
    names, which = np.unique(labels, return_inverse=True)
    if against == "cycle" and 0 < _FEWEST_POINTS * names.size <= x.size:
        groups = _split(groups[0], which.astype(float), 0)
    for name in others:
        # A cell's state at the same point of each cycle drifts as it ages.
        width = _CONDITIONS[name][0] * (2 if against == "cycle" and name != "temperature" else 1)
        groups = [part for rows in groups for part in _split(rows, known[name], width)]
    return [
        (
            {
                name: float(np.median(known[name][rows]))
                for name in others
                if np.isfinite(known[name][rows[0]])
            },
            rows,
        )
        for rows in groups
        if np.ptp(x[rows]) >= _CONDITIONS[against][1]
    ]


def _split(rows: Rows, condition: Floats, width: float) -> list[Rows]:
    """Cut at the widest gap until no part is wider than `width`."""
    unknown = ~np.isfinite(condition[rows])
    parts, pending = [rows[unknown]], [rows[~unknown][np.argsort(condition[rows[~unknown]], kind="stable")]]
    while pending:
        part = pending.pop()
        if part.size and np.ptp(condition[part]) > width:
            cut = int(np.diff(condition[part]).argmax()) + 1
            pending += [part[cut:], part[:cut]]
        else:
            parts.append(np.sort(part))
    return [part for part in parts if part.size]


def _series(held: dict[str, float], rows: Rows, x: Floats, value: Floats, error: Floats) -> TrendSeries:
    rows = rows[np.isfinite(value[rows])]
    rows = rows[np.argsort(x[rows], kind="stable")]
    return TrendSeries(held, rows, x[rows], value[rows], error[rows])


def _trend(name: str, against: str, series: list[TrendSeries]) -> Trend:
    weights = [each.x.size for each in series]
    changes = [(each.value[-1] - each.value[0]) / (abs(each.value[0]) or 1) for each in series]
    return Trend(
        parameter=name,
        against=against,
        monotonicity=float(np.average([_spearman(each.x, each.value) for each in series], weights=weights)),
        change=float(np.median(changes)),
        significant=bool(np.average([_significant(each) for each in series], weights=weights) >= 0.5),
        series=tuple(series),
    )


def _significant(series: TrendSeries) -> bool:
    change = abs(series.value[-1] - series.value[0])
    errors = np.where(np.isnan(series.stderr), 0.0, series.stderr)
    if np.mean(errors > UNDETERMINED * np.abs(series.value)) > 1 / 3:
        return False
    error = max(np.sqrt(2) * np.median(errors), np.hypot(errors[0], errors[-1]))
    return bool(change > max(3 * error, 1e-6 * abs(series.value[0])))


def _spearman(x: Floats, y: Floats) -> float:
    a, b = _centred_ranks(x), _centred_ranks(y)
    return float(a @ b / np.sqrt((a @ a) * (b @ b))) if b.any() else 0.0


def _centred_ranks(values: Floats) -> Floats:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[which] - (values.size + 1) / 2
