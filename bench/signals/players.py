"""What a waveform player can do: its timer, list, buffer and current."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bench.errors import InputError
from bench.signals.sequences import Burst
from instruments.roles import PlayerRange, Playlist

LOWEST_FREQUENCY = 1e-4
_FEWEST_SAMPLES_A_CYCLE = 5


def highest_frequency(player: PlayerRange) -> float:
    return 1 / (_FEWEST_SAMPLES_A_CYCLE * shortest_period(player))


def with_periods(burst: Burst, player: PlayerRange, periods: int | None, seconds: float) -> Burst:
    """Add the periods to average, and those that let the cell settle where the buffer has room."""
    room = player.max_samples // burst.samples_per_period
    if periods is None:
        played = min(room, max(3, math.floor(seconds * burst.fundamental)))
        return replace(burst, periods=played, settling_periods=min(played - 1, max(1, played // 20)))
    if periods > room:
        raise InputError(
            f"The instrument's buffer of {player.max_samples} samples holds {room} period(s) of this signal,"
            f" not {periods}. Ask for {room} or fewer."
        )
    settling = min(1, room - periods)
    return replace(burst, periods=periods + settling, settling_periods=settling)


def playlist_for(burst: Burst, player: PlayerRange) -> Playlist:
    copies = entries_per_step(burst.samples_per_step, player)
    levels = np.repeat(burst.bias + burst.amplitude * burst.shape(), copies)
    return Playlist(levels, burst.sample_period, burst.samples_per_step // copies, burst.periods)


def usual_samples_per_step(player: PlayerRange) -> int:
    """Six keeps aliasing small. A player that spends a list entry on each sample gets fewer."""
    return 6 if player.max_samples_per_level >= 6 else 4


def entries_per_step(samples_per_step: int, player: PlayerRange) -> int:
    """List entries a step: a player that cannot hold a level for several samples is given it again."""
    return 1 if samples_per_step <= player.max_samples_per_level else samples_per_step


def on_timer(seconds: float, player: PlayerRange, rounding: Callable[[float], int]) -> float:
    if player.tick:
        seconds = round(rounding(seconds / player.tick + 1e-6) * player.tick, 12)
    return max(seconds, shortest_period(player))


def shortest_period(player: PlayerRange) -> float:
    if not player.tick:
        return player.min_sample_period
    return round(math.ceil(player.min_sample_period / player.tick - 1e-6) * player.tick, 12)


def hertz(frequency: float) -> str:
    return f"{frequency / 1000:.4g} kHz" if frequency >= 1000 else f"{frequency:.4g} Hz"


def require_band(amplitude: float, bias: float, low: float, high: float, player: PlayerRange) -> None:
    require_current(amplitude, bias, player)
    require_reach(low, high, player)
    if high < 1.5 * low:
        raise InputError(
            f"{hertz(low)} to {hertz(high)} is too narrow for a broadband signal."
            f" Start from {hertz(high / 2)} or lower, or use a sweep."
        )


def require_current(amplitude: float, bias: float, player: PlayerRange) -> None:
    if not amplitude > 0:
        raise InputError(f"The amplitude must be above zero, not {amplitude:g} A.")
    if not abs(bias) < player.max_current:
        raise InputError(
            f"A bias of {abs(bias):g} A leaves no room in this instrument's {player.max_current:g} A."
            f" Lower it to {max(player.max_current - amplitude, 0):g} A."
        )
    if amplitude + abs(bias) > player.max_current * (1 + 1e-9):
        raise InputError(
            f"A peak of {amplitude + abs(bias):g} A is beyond this instrument's {player.max_current:g} A."
            f" The nearest design that works has an amplitude of {player.max_current - abs(bias):g} A."
        )


def require_reach(low: float, high: float, player: PlayerRange) -> None:
    top = highest_frequency(player)
    if not (low >= LOWEST_FREQUENCY and high <= top * (1 + 1e-9)):
        nearest_high = min(max(high, 10 * LOWEST_FREQUENCY), top)
        nearest_low = max(low, LOWEST_FREQUENCY) if low <= top / 1.5 else top / 10
        raise InputError(
            f"This instrument reaches {hertz(LOWEST_FREQUENCY)} to {hertz(top)}, since it takes"
            f" {1000 * shortest_period(player):g} ms a sample."
            f" The nearest design that works is from {hertz(nearest_low)} to {hertz(nearest_high)}."
        )
