"""From a band and an amplitude to the lists that a particular player can play."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bench.errors import InputError
from bench.signals.players import (
    entries_per_step,
    hertz,
    highest_frequency,
    on_timer,
    playlist_for,
    require_band,
    require_current,
    require_reach,
    shortest_period,
    usual_samples_per_step,
    with_periods,
)
from bench.signals.processing import process
from bench.signals.sequences import Burst, next_prime
from bench.spectrum import Spectrum, Waveform
from instruments.roles import PlayerRange, Playlist, Recording

_USABLE_SHARE = 0.45  # of the rate of steps; Sihvo's (27)
_WIDEST_BAND = 450  # in lines. A wider one spreads the amplitude too thinly
_DENSE_LINE = 9  # from here up, odd lines lie closer than ten to a decade
_BAND_SECONDS = 2.0  # a band whose periods are short is repeated for this long
_QUICK_PERIOD = 5.0  # a period may grow to this, to give more points
_TOP_MARGIN = 1.08  # lines this far above a band are averaged into its top point
_SINE_SECONDS = 0.2
_SINE_SAMPLES = 1200
_SAMPLES_A_SINE_CYCLE = 40  # where the instrument is quick enough


@dataclass(frozen=True, eq=False)
class Excitation:
    """What to play, and how to turn what was recorded into a spectrum."""

    method: str
    bursts: tuple[Burst, ...]
    player: PlayerRange
    settings: Mapping[str, Any]  # of the processing
    description: str

    @cached_property
    def playlists(self) -> tuple[Playlist, ...]:
        return tuple(playlist_for(burst, self.player) for burst in self.bursts)

    @property
    def seconds(self) -> float:
        return _seconds(self.bursts)

    @property
    def samples(self) -> int:
        return sum(burst.samples for burst in self.bursts)

    def spectrum(self, recordings: Sequence[Recording]) -> Spectrum:
        """Never raises: a bad measurement comes back with `usable` false and the reason in `warnings`."""
        waveforms = tuple(
            Waveform(
                record.time,
                record.voltage,
                record.current,
                burst.settings() | {"aperture": float(record.aperture), "clipped": bool(record.clipped)},
            )
            for burst, record in zip(self.bursts, recordings, strict=False)
        )
        return process(self.method, waveforms, {**self.settings, "records": len(self.bursts)})


def design_prs(
    amplitude: float,
    low: float,
    high: float,
    player: PlayerRange,
    *,
    bias: float = 0.0,
    points: int = 50,
    periods: int | None = None,
    samples_per_step: int | None = None,
    design: str = "auto",
    drift: bool = True,
    dealias: bool = True,
    smooth: bool = False,
) -> Excitation:
    """Ternary sequences over a band. `periods` are averaged, after one more that lets the cell settle."""
    require_band(amplitude, bias, low, high, player)
    _require_counts(points=points, periods=periods, samples_per_step=samples_per_step)
    if design == "paper":
        bursts = [_paper_burst(amplitude, bias, low, high, player, samples_per_step or 1, periods)]
    elif design == "auto":
        bursts = [
            _band_burst("prs", amplitude, bias, band, player, samples_per_step, periods)
            for band in _split(low, high, points, player, samples_per_step)
        ]
    else:
        raise InputError(f"There is no design {design!r}. Write auto or paper.")
    settings = {"low": low, "high": high, "points": points, "drift": drift, "dealias": dealias}
    return _broadband("prs", bursts, player, settings | {"smooth": smooth})


def design_chirp(
    amplitude: float,
    low: float,
    high: float,
    player: PlayerRange,
    *,
    bias: float = 0.0,
    points: int = 50,
    seconds: float | None = None,
) -> Excitation:
    """Logarithmic chirps over a band. The slowest is repeated so that all last `seconds` at most."""
    require_band(amplitude, bias, low, high, player)
    _require_counts(points=points)
    bands = _split(low, high, points, player, None)
    bursts = [_band_burst("chirp", amplitude, bias, band, player, None, None) for band in bands]
    if seconds is not None:
        bursts[-1] = _filling(bursts[-1], seconds, _seconds(bursts[:-1]), player)
    return _broadband("chirp", bursts, player, {"low": low, "high": high, "points": points})


def design_sines(
    amplitude: float,
    frequencies: Sequence[float],
    player: PlayerRange,
    *,
    bias: float = 0.0,
    periods: int | None = None,
) -> Excitation:
    """One stepped sine a frequency, in the order given. At least `periods` of each are averaged."""
    if len(frequencies) == 0:
        raise InputError("A sweep needs at least one frequency.")
    require_current(amplitude, bias, player)
    require_reach(min(frequencies), max(frequencies), player)
    _require_counts(periods=periods)
    bursts = [_sine_burst(amplitude, bias, float(frequency), player, periods) for frequency in frequencies]
    description = (
        f"{len(bursts)} sines from {hertz(frequencies[0])} to {hertz(frequencies[-1])}"
        f" in {_seconds(bursts):.3g} s"
    )
    return Excitation("sines", tuple(bursts), player, {}, description)


@dataclass(frozen=True)
class _Band:
    low: float
    high: float
    first_line: int  # the line that falls on `low`

    @property
    def period(self) -> float:
        return self.first_line / self.low


def _split(
    low: float, high: float, points: int, player: PlayerRange, samples_per_step: int | None
) -> list[_Band]:
    """The fewest bands, highest first, that each fit the player and have strong lines."""
    per_step = samples_per_step or usual_samples_per_step(player)
    steps = min(player.max_levels // entries_per_step(per_step, player), player.max_samples // (3 * per_step))
    room = 0.85 * _USABLE_SHARE * steps
    widest = min(_WIDEST_BAND, room)
    if widest < 2 * _DENSE_LINE:
        raise InputError(
            f"{per_step} samples a step leave this instrument too short a sequence."
            f" Use {usual_samples_per_step(player)}, or leave samples_per_step out."
        )
    # Odd lines lie 2/k apart at line k, so each upper band begins where they are as dense as the points.
    dense = round(max(_DENSE_LINE, min(2 * points / math.log(high / low) - 2, widest / 4))) | 1
    count = 1
    while (product := high / low * dense ** (count - 1)) > widest**count:
        count += 1
    # A slow lowest band is averaged for longer than the others, so it can bear more of the lines.
    advantage = min(max(2 / low / _BAND_SECONDS, 1), 4)
    lowest = min((product * advantage ** (count - 1)) ** (1 / count), room, high / low / 2 ** (count - 1))
    edges = [low, *np.geomspace(low * lowest, high, count).tolist()] if count > 1 else [low, high]
    bands = [_Band(bottom, top, dense) for bottom, top in pairwise(edges)]
    bands[0] = _densest(low, edges[1], points if count == 1 else 0, widest)
    top = highest_frequency(player)
    if not player.tick and samples_per_step is None and high < top / 1.5:
        # With no timer, the aperture is under half of each sample, so the cell's response far above the
        # band folds in. A short burst at full speed measures that response, for the correction.
        bands.append(_Band(top / 8, top, 3))
    return bands[::-1]


def _densest(low: float, high: float, points: int, widest: float) -> _Band:
    """The lowest band: one cycle of `low` a period, or more where that costs little time."""
    line = 1
    while (line + 2) * high / low <= widest:
        period = (line + 2) / low
        sparse = line < _DENSE_LINE and 3 * period <= _BAND_SECONDS
        too_few = line * (high / low - 1) / 2 + 1 < points and period <= _QUICK_PERIOD
        if not (sparse or too_few or line * high / low < 5):
            break
        line += 2
    return _Band(low, high, line)


def _band_burst(
    signal: str,
    amplitude: float,
    bias: float,
    band: _Band,
    player: PlayerRange,
    samples_per_step: int | None,
    periods: int | None,
) -> Burst:
    # A chirp needs more steps a cycle than a sequence does, to be a sine at its top.
    share, usual = (
        (_USABLE_SHARE, usual_samples_per_step(player)) if signal == "prs" else (_USABLE_SHARE / 3, 2)
    )
    shortest = shortest_period(player)
    longest_step = share / band.high
    per_step = samples_per_step or max(1, min(usual, math.floor(longest_step / shortest)))
    if samples_per_step and per_step * shortest > longest_step:
        raise InputError(
            f"At {per_step} samples a step this instrument reaches {hertz(share / (per_step * shortest))},"
            f" not {hertz(band.high)}. Lower `to` to that, or take {math.floor(longest_step / shortest)}"
            " samples a step."
        )
    sample_period = on_timer(longest_step / per_step, player, math.floor)
    half = band.period / (2 * per_step * sample_period)
    steps = 2 * (next_prime(half) if signal == "prs" else round(half))
    sample_period = on_timer(band.period / (steps * per_step), player, round)
    top = band.high * steps * per_step * sample_period
    last_line = min(math.ceil(_TOP_MARGIN * top), steps // 2 - 1)
    burst = Burst(signal, amplitude, bias, steps, per_step, sample_period, 1, 0, band.first_line, last_line)
    return with_periods(burst, player, periods, _BAND_SECONDS)


def _paper_burst(
    amplitude: float,
    bias: float,
    low: float,
    high: float,
    player: PlayerRange,
    per_step: int,
    periods: int | None,
) -> Burst:
    """One sequence by Sihvo's (26) and (27), its rate rounded up to two figures as in the paper."""
    if high < 20 * low:
        raise InputError(
            "The paper's design has too few lines in so narrow a band."
            f" Use `design: auto`, or start from {hertz(high / 21)}."
        )
    unit = 10 ** (math.floor(math.log10(high / _USABLE_SHARE)) - 1)
    rate = math.ceil(high / _USABLE_SHARE / unit - 1e-9) * unit
    if per_step * shortest_period(player) > 1 / rate:
        most = math.floor(1 / (rate * shortest_period(player)))
        raise InputError(f"Steps at {hertz(rate)} leave time for {most} samples each, not {per_step}.")
    room = min(player.max_levels // entries_per_step(per_step, player), player.max_samples // per_step)
    steps = 2 * next_prime(rate / low / 2)
    if steps > room:
        raise InputError(
            f"The paper's design needs {steps} steps, and this instrument holds {room} at {per_step}"
            f" sample(s) a step. Use `design: auto`, or start from {hertz(1.06 * rate / room)}."
        )
    sample_period = on_timer(1 / (rate * per_step), player, round)
    last_line = min(math.ceil(_TOP_MARGIN * high * steps * per_step * sample_period), steps // 2 - 1)
    burst = Burst("prs", amplitude, bias, steps, per_step, sample_period, 1, 0, 1, last_line)
    return with_periods(burst, player, periods or 1, 0.0)


def _filling(burst: Burst, seconds: float, others: float, player: PlayerRange) -> Burst:
    """The slowest chirp, repeated for as much of `seconds` as the others leave and the buffer holds."""
    least = others + 2 / burst.fundamental
    if not seconds >= least:
        raise InputError(
            f"A chirp from {hertz(burst.first_line * burst.fundamental)} takes"
            f" {math.ceil(10 * least) / 10:g} s or more, not {seconds:g} s. Allow that long, or raise `from`."
        )
    periods = min((seconds - others) * burst.fundamental, player.max_samples / burst.samples_per_period)
    return replace(burst, periods=max(2, math.floor(periods)), settling_periods=1)


def _sine_burst(
    amplitude: float, bias: float, frequency: float, player: PlayerRange, periods: int | None
) -> Burst:
    seconds = max(3 / frequency, _SINE_SECONDS)
    longest = min(seconds / _SINE_SAMPLES, 1 / (_SAMPLES_A_SINE_CYCLE * frequency))
    sample_period = on_timer(longest, player, math.floor)
    # Two samples a step show how the source settles.
    per_step = 2 if frequency * sample_period <= 1 / 12 and player.tick else 1
    if not player.tick:
        steps = 2 * math.floor(0.5 / (frequency * sample_period))
        cycles, steps = (1, steps) if steps >= 16 else (7, 2 * math.floor(3.5 / (frequency * sample_period)))
    else:
        cycles, steps = _whole_cycles(frequency, per_step, sample_period, player)
    sample_period = on_timer(cycles / (frequency * steps * per_step), player, round)
    burst = Burst("sine", amplitude, bias, steps, per_step, sample_period, 1, 0, cycles, cycles)
    at_least = None if periods is None else math.ceil(periods / cycles)
    return with_periods(burst, player, at_least, _SINE_SECONDS)


def _whole_cycles(
    frequency: float, per_step: int, sample_period: float, player: PlayerRange
) -> tuple[int, int]:
    """The cycles and steps of the shortest period that puts a sine on its frequency, given the timer."""
    choices = []
    for cycles in range(1, max(2, math.floor(frequency * _SINE_SECONDS / 3) + 1), 2):
        nearest = 2 * round(cycles / (2 * frequency * per_step * sample_period))
        for steps in range(nearest - (nearest + 4) // 10 * 2, nearest + 2 + nearest // 8, 2):
            ticked = on_timer(cycles / (frequency * steps * per_step), player, round)
            miss = abs(cycles / (frequency * steps * per_step * ticked) - 1)
            choices.append((max(miss, 2e-4), cycles, abs(steps - nearest), steps))
        if min(choices)[0] == 2e-4:
            break
    _, cycles, _, steps = min(choices)
    return cycles, steps


def _broadband(method: str, bursts: list[Burst], player: PlayerRange, settings: dict[str, Any]) -> Excitation:
    parts = "; ".join(
        f"{burst.periods} × {burst.steps} steps at {hertz(burst.steps * burst.fundamental)},"
        f" {burst.samples_per_step} sample(s) each"
        for burst in bursts
    )
    description = (
        f"{hertz(settings['low'])} to {hertz(settings['high'])} in {_seconds(bursts):.3g} s ({parts})"
    )
    return Excitation(method, tuple(bursts), player, settings, description)


def _seconds(bursts: Sequence[Burst]) -> float:
    return sum(burst.samples * burst.sample_period for burst in bursts)


def _require_counts(**counts: int | None) -> None:
    for name, count in counts.items():
        least = 2 if name == "points" else 1
        if count is not None and count < least:
            raise InputError(f"`{name}` must be {least} or more, not {count}.")
