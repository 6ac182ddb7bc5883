"""Seeded noise, and the meters that add it to readings."""

import math
import zlib
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

OVERFLOW = 9.9e37
_BLOCK = 1024
_OVER_RANGE = 1.06
_LINE_CYCLE = 0.02


def random_stream(seed: int, name: str, number: int = 0) -> np.random.Generator:
    """A generator that no other name or number disturbs."""
    return np.random.default_rng([seed % 2**64, zlib.crc32(name.encode()), number])


class Noise:
    """One instrument's randomness. Its whole state is three integers, so that a run can resume it."""

    def __init__(self, seed: int, name: str) -> None:
        self._seed, self._name = seed, name
        self._streams = 0
        self._block_stream = 0
        self._block: list[float] = []

    def generator(self) -> np.random.Generator:
        """A fresh generator, for drawing many numbers at once."""
        self._streams += 1
        return random_stream(self._seed, self._name, self._streams)

    def draw(self) -> float:
        """One standard normal number."""
        if not self._block:
            self._block = self.generator().standard_normal(_BLOCK).tolist()
            self._block_stream = self._streams
        return self._block.pop()

    def snapshot(self) -> list[int]:
        return [self._streams, self._block_stream, len(self._block)]

    def restore(self, state: Sequence[int]) -> None:
        self._streams, self._block_stream, left = state
        self._block = random_stream(self._seed, self._name, self._block_stream).standard_normal(left).tolist()


@dataclass(frozen=True)
class Scale:
    """A meter's ranges, and its resolution and rms noise floor as shares of the range."""

    ranges: tuple[float, ...]
    resolution: float
    noise: float

    def holding(self, value: float) -> float:
        """The lowest range that holds `value` with its 5 % of headroom, or else the highest."""
        return self.ranges[bisect_left(self.ranges, abs(value) / 1.05 * (1 - 1e-12), 0, len(self.ranges) - 1)]


class Meter:
    def __init__(self, scale: Scale, noise: Noise, gain_error: float, offset: float) -> None:
        self._scale, self._noise = scale, noise
        self._gain, self._offset = 1 + gain_error, offset
        self._last: float | None = None
        self.frozen = False
        self.set_up(None, _LINE_CYCLE)

    def set_up(self, fixed_range: float | None, aperture: float) -> None:
        self._range = fixed_range
        # White noise, which averages away, on a floor that it equals at one line cycle.
        self._sigma = self._scale.noise * math.sqrt(1 + _LINE_CYCLE / aperture)

    def read(self, true: float) -> float:
        if self.frozen and self._last is not None:
            return self._last
        value = true * self._gain + self._offset
        span = self._range or self._scale.holding(value)
        if abs(value) > _OVER_RANGE * span:
            value = OVERFLOW
        else:
            step = span * self._scale.resolution
            value = round((value + span * self._sigma * self._noise.draw()) / step) * step
        self._last = value
        return value

    def read_all(self, true: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.frozen:
            return np.full(len(true), self.read(float(true[0])))
        values = true * self._gain + self._offset
        span = self._range or self._scale.holding(float(np.abs(values).max()))
        step = span * self._scale.resolution
        noisy = values + span * self._sigma * self._noise.generator().standard_normal(len(values))
        readings = np.where(np.abs(values) > _OVER_RANGE * span, OVERFLOW, np.round(noisy / step) * step)
        self._last = float(readings[-1])
        return readings
