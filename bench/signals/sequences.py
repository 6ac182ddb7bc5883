"""The periodic currents that are played.

The second half of each period is the negative of the first. So no charge is passed, only odd lines are
excited, and the even lines are left to show drift, noise and distortion.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from bench.spectrum import Complexes, Floats


@dataclass(frozen=True)
class Burst:
    """One signal played for some periods. Line k is at k cycles a period."""

    signal: str  # prs, chirp or sine
    amplitude: float
    bias: float
    steps: int  # in a period
    samples_per_step: int
    sample_period: float
    periods: int  # played
    settling_periods: int  # played first, and not used
    first_line: int  # these two bound the lines that points are made from
    last_line: int

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Burst":
        return cls(**{field.name: settings[field.name] for field in fields(cls)})

    def settings(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def samples_per_period(self) -> int:
        return self.steps * self.samples_per_step

    @property
    def samples(self) -> int:
        return self.samples_per_period * self.periods

    @property
    def fundamental(self) -> float:
        return 1 / (self.samples_per_period * self.sample_period)

    def shape(self) -> Floats:
        """The steps of one period, with a peak of 1."""
        if self.signal == "prs":
            return ternary_sequence(self.steps // 2)
        if self.signal == "chirp":
            half = _chirp(self.steps // 2, self.first_line, self.last_line)
        else:
            half = np.sin(2 * np.pi * self.first_line * (np.arange(self.steps // 2) + 0.5) / self.steps)
        return np.concatenate([half, -half])

    def odd_lines(self) -> Complexes:
        """The DFT of one period of the samples asked for, at lines 1, 3, 5 ... below half the sample rate."""
        number = np.arange(1, self.samples_per_period // 2, 2)
        if self.signal == "prs":
            # The residues are their own DFT (Gauss), which spares a transform of prime length.
            prime = self.steps // 2
            root = math.sqrt(prime) * (1 if prime % 4 == 1 else -1j)
            of_steps = 2 * root * _residues(prime)[(number + prime) // 2 % prime]
        else:
            of_steps = np.fft.fft(self.shape())[number % self.steps]
        if self.samples_per_step > 1:
            turn = -2j * np.pi * number / self.samples_per_period
            of_steps = of_steps * np.expm1(turn * self.samples_per_step) / np.expm1(turn)
        return self.amplitude * of_steps.astype(complex)


def ternary_sequence(prime: int) -> Floats:
    """The 2·prime steps of Sihvo's sequence: the quadratic residues, with every other sign reversed."""
    sequence = np.tile(_residues(prime), 2)
    sequence[1::2] *= -1
    return sequence + 0.0  # no negative zero goes to an instrument


def next_prime(at_least: float) -> int:
    """The smallest odd prime that is not below a number."""
    candidate = max(3, math.ceil(at_least - 1e-9)) | 1
    while any(candidate % divisor == 0 for divisor in range(3, math.isqrt(candidate) + 1, 2)):
        candidate += 2
    return candidate


def _residues(prime: int) -> Floats:
    residues = np.full(prime, -1.0)
    residues[np.arange(1, prime // 2 + 1, dtype=np.int64) ** 2 % prime] = 1.0
    residues[0] = 0.0
    return residues


def _chirp(steps: int, first_line: int, last_line: int) -> Floats:
    # The sweep begins below the band, because a chirp's spectrum is weak at its ends.
    start = 0.7 * first_line
    growth = math.log(1.1 * last_line / start)
    progress = (np.arange(steps) + 0.5) / steps
    return np.sin(np.pi * start * np.expm1(growth * progress) / growth)
