"""Recorded waveforms to a spectrum."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.errors import InputError
from bench.signals import faults
from bench.signals.aliasing import Correction, Groups, correct
from bench.signals.lines import Lines, measure_lines
from bench.spectrum import Complexes, Floats, Spectrum, Waveform

_DEFAULTS = {"drift": True, "dealias": True, "smooth": False}
_GROUP_WIDTH = 0.22  # in ln f: the most that is averaged together
_WINDOWS = (20, 120)  # lines in Sihvo's two moving averages
_ONLY_NOISE = 0.2  # median uncertainty, as a share of |Z|
_NOISY = 0.05
_ALIASED = 0.01
_DISTORTED = 0.02


def process(method: str, waveforms: Sequence[Waveform], settings: Mapping[str, Any]) -> Spectrum:
    """Never raises over what the records hold. Those that can be read are used, even if others cannot."""
    settings = _DEFAULTS | dict(settings)
    records, problems = _read(waveforms, settings)
    spectrum = Spectrum(
        np.empty(0),
        np.empty(0, dtype=complex),
        np.empty(0),
        method=method,
        voltage=_mean([waveform.voltage for waveform in waveforms]),
        current=waveforms[0].settings["bias"] if waveforms else math.nan,
        usable=False,
        warnings=tuple(problems),
        settings=settings,
        waveforms=tuple(waveforms),
    )
    if not records:
        return spectrum
    try:
        with np.errstate(all="ignore"):
            frequency, found = _points(method, records, settings)
    except np.linalg.LinAlgError:
        return replace(spectrum, warnings=(*problems, "No impedance could be computed from the records."))
    size = np.maximum(np.abs(found.impedance), 1e-30)
    uncertainty = np.sqrt(found.variance)
    distortions = [lines.distortion for lines in records if not math.isnan(lines.distortion)]
    distortion = max(distortions, default=math.nan)
    if not problems and not np.median(uncertainty / size) <= _ONLY_NOISE:
        problems.append("Most points are only noise. Raise the amplitude.")
    cautions = [] if problems else _cautions(frequency, uncertainty / size, found.left / size, distortion)
    aliasing = {"aliasing_removed": found.removed / size, "aliasing_left": found.left / size}
    return replace(
        spectrum,
        frequency=frequency,
        impedance=found.impedance,
        uncertainty=uncertainty,
        distortion=distortion,
        usable=not problems,
        warnings=(*problems, *cautions),
        settings=settings | {key: np.nan_to_num(share).round(6).tolist() for key, share in aliasing.items()},
    )


def reprocess(
    spectrum: Spectrum,
    *,
    points: int | None = None,
    drift: bool | None = None,
    dealias: bool | None = None,
    smooth: bool | None = None,
) -> Spectrum:
    """The spectrum again from its stored waveforms, uncalibrated. An option left out stays as it was."""
    if not spectrum.waveforms:
        raise InputError(f"This spectrum ({spectrum.method}) has no waveforms to process again.")
    if points is not None and points < 2:
        raise InputError(f"`points` must be 2 or more, not {points}.")
    options = {"points": points, "drift": drift, "dealias": dealias, "smooth": smooth}
    settings = spectrum.settings | {name: value for name, value in options.items() if value is not None}
    settings.pop("calibration", None)
    fresh = process(spectrum.method, spectrum.waveforms, settings)
    measured = ("frequency", "impedance", "uncertainty", "uncorrected", "distortion", "usable", "warnings")
    return replace(spectrum, settings=fresh.settings, **{name: getattr(fresh, name) for name in measured})


def _read(waveforms: Sequence[Waveform], settings: Mapping[str, Any]) -> tuple[list[Lines], list[str]]:
    records, problems = [], []
    for number, waveform in enumerate(waveforms, 1):
        fault = faults.unreadable(waveform)
        if not fault:
            records.append(measure_lines(waveform, drift=settings["drift"]))
            fault = faults.spoiled(waveform, records[-1])
        if fault:
            problems.append(f"Record {number} {fault}.")
    if len(problems) > 3:
        problems[3:] = [f"{len(problems) - 3} more records have faults."]
    if len(waveforms) < settings["records"]:
        problems.append(
            f"The measurement is truncated: {len(waveforms)} of {settings['records']} records arrived."
        )
    return records, problems


def _points(method: str, records: list[Lines], settings: Mapping[str, Any]) -> tuple[Floats, Correction]:
    """Give each line to a point or to the model alone, and correct the points' averages."""
    if method == "sines":
        frequency = np.array([lines.frequency[lines.in_band][0] for lines in records])
        owners = [np.where(lines.in_band, point, -1) for point, lines in enumerate(records)]
    else:
        frequency = _choose_frequencies(records, settings["low"], settings["high"], settings["points"])
        owners = [_owners(lines, frequency) for lines in records]
    shortest = min(lines.sample_period for lines in records)
    labels = [
        _labels(lines, owner, beyond=lines.sample_period <= 1.5 * shortest)
        for lines, owner in zip(records, owners, strict=True)
    ]
    parts = [_group(lines, label) for lines, label in zip(records, labels, strict=True)]
    groups = Groups(*(np.concatenate(column) for column in zip(*(part for part, _ in parts), strict=True)))
    point_of_group = np.concatenate([owner[first] for owner, (_, first) in zip(owners, parts, strict=True)])
    averaging = (point_of_group == np.arange(len(frequency))[:, None]) / groups.variance
    averaging /= averaging.sum(axis=1, keepdims=True)
    found = correct(groups, averaging, frequency, dealias=settings["dealias"])
    if settings["smooth"] and method != "sines":
        found = _moving_average(records, frequency, found, found.impedance - averaging @ groups.impedance)
    return frequency, found


def _choose_frequencies(records: list[Lines], low: float, high: float, points: int) -> Floats:
    """Excited lines from end to end of the band, as evenly spaced in log f as they allow."""
    available = np.empty(0)
    for lines in sorted(records, key=lambda lines: lines.burst.fundamental):
        frequency = lines.frequency[lines.in_band]
        available = np.concatenate([available, frequency[frequency > 1.01 * available.max(initial=0)]])
    place = np.log(available)
    first, last = (int(np.argmin(np.abs(place - math.log(end)))) for end in (low, high))
    chosen = [first]
    while chosen[-1] < last:
        remaining = points - len(chosen)
        target = place[chosen[-1]] + (place[last] - place[chosen[-1]]) / remaining
        above = min(int(np.searchsorted(place, target)), last)
        nearest = above - int(target - place[above - 1] < place[above] - target)
        chosen.append(max(chosen[-1] + 1, min(nearest, last - remaining + 1)))
    return available[chosen]


def _owners(lines: Lines, frequency: Floats) -> NDArray[np.intp]:
    """The point that each line is averaged into: the nearest, if that is near, and otherwise -1."""
    nearest = np.searchsorted(np.sqrt(frequency[1:] * frequency[:-1]), lines.frequency)
    is_near = np.abs(np.log(lines.frequency / frequency[nearest])) < _GROUP_WIDTH / 2
    return np.where(lines.in_band & is_near, nearest, -1)


def _labels(lines: Lines, owner: NDArray[np.intp], *, beyond: bool) -> NDArray[np.intp]:
    """A number for each line that is the same within a group, and -1 where the line is not used.

    Lines that belong to no point still shape the model. Above its band, the fastest record shows the
    source's edge and the cell's inductance.
    """
    spare = owner.max() + 1 + (np.log(lines.number) / _GROUP_WIDTH).astype(int)
    wanted = lines.in_band | (beyond & (lines.number > lines.burst.last_line))
    return np.where(owner >= 0, owner, np.where(wanted, spare, -1))


def _group(lines: Lines, labels: NDArray[np.intp]) -> tuple[tuple[Any, ...], NDArray[np.intp]]:
    """The columns of `Groups` for one record, and each group's first line."""
    used = np.flatnonzero(labels >= 0)
    starts = np.flatnonzero(np.diff(labels[used], prepend=-1))
    weight = 1 / lines.variance[used]
    total = np.add.reduceat(weight, starts)

    def mean(values: Any) -> Any:
        return np.add.reduceat(weight * values[used], starts) / total

    frequency = mean(lines.frequency)
    columns = (
        frequency,
        np.sqrt(np.maximum(mean(lines.frequency**2) - frequency**2, 0)),
        mean(lines.impedance),
        1 / total,
        mean(lines.response),
        np.add.reduceat(lines.current_power[used], starts),
        np.full(len(starts), lines.sample_period),
        np.full(len(starts), lines.aperture),
    )
    return columns, used[starts]


def _moving_average(
    records: list[Lines], frequency: Floats, found: Correction, change: Complexes
) -> Correction:
    """Sihvo's filter: the plain mean of 20 lines about each point, or of 120 where they are dense enough."""
    impedance, variance = found.impedance.copy(), found.variance.copy()
    for lines in records:
        band = lines.in_band
        centres = np.searchsorted(lines.frequency[band], frequency)
        count = np.count_nonzero(band)
        for point in np.flatnonzero(np.isin(frequency, lines.frequency[band])):
            centre = centres[point]
            window = _WINDOWS[1] if centre >= 5 * _WINDOWS[1] else _WINDOWS[0]
            half = min(window // 2, centre // 2, count - 1 - centre)  # centred, so narrower at the ends
            about = slice(centre - half, centre + half + 1)
            impedance[point] = lines.impedance[band][about].mean() + change[point]
            variance[point] = lines.variance[band][about].mean() / (2 * half + 1)
    return replace(found, impedance=impedance, variance=variance)


def _cautions(frequency: Floats, noise: Floats, aliasing: Floats, distortion: float) -> list[str]:
    cautions = []
    if noisy := np.count_nonzero(noise > _NOISY):
        cautions.append(f"{noisy} point(s) are uncertain by over {_NOISY:.0%}. Raise the amplitude.")
    if (aliasing > _ALIASED).any():
        cautions.append(
            f"Aliasing may leave an error of up to {aliasing.max():.1%}, and over {_ALIASED:.0%} from"
            f" {frequency[aliasing > _ALIASED].min():.3g} Hz. Lower the top of the band, or sample faster."
        )
    if distortion > _DISTORTED:
        cautions.append(f"The response is {distortion:.1%} non-linear. Lower the amplitude.")
    return cautions


def _mean(columns: Sequence[Floats]) -> float:
    means = [float(np.mean(column)) for column in columns if len(column) and np.all(np.abs(column) < 1e30)]
    return sum(means) / len(means) if means else math.nan
