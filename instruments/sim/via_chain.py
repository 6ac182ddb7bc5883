"""The signal chain of the delta-sigma analyzer of Crescentini et al. (2021), from stored bits to a reading.

The paper gives the blocks, the filter's corners, the coupling, the gain and the 30 readings. The orders, the
oversampling, the full scale, the noise and the parasitic values are assumed. The firmware allows for what is
digital, and so known exactly. What the analog parts do is left in the reading, for calibration to remove.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_READINGS = 30
_CYCLES_A_READING = 8
_FILTER_ORDER = 3  # of the decimator, which takes this many readings to fill
CYCLES = (_READINGS + _FILTER_ORDER) * _CYCLES_A_READING

_BITS_A_CYCLE = 256  # twice the DAC's oversampling ratio, by (1)
_SAMPLES_A_CYCLE = 4  # by (3); the divider of (4) is then 64
_PASS_BAND = (1.0, 10e3)
_COUPLING_SECONDS = 1e-6 * 1e6
_GAIN = 2.0
_SOURCE_RESISTANCE = 1e3
_WIRE_RESISTANCE = 0.04
_WIRE_INDUCTANCE = 2e-7
_CROSSTALK_HENRIES = 1e-6  # from the drive into the receiver
_FULL_SCALE = 0.025  # volts
_OVERLOAD = 0.75  # of full scale, beyond which the modulator is unstable
_SAMPLE_NOISE = 1e-5  # volts rms, referred to the input

_HARMONICS = np.arange(1, 2 * _BITS_A_CYCLE)


def measure(
    frequency: float, amplitude: float, load: Callable[[Floats], Complexes], rng: np.random.Generator
) -> complex | None:
    """What the analyzer reports for a load, or None if its converter is overloaded."""
    one_cycle = _converter_input(frequency, amplitude, load) / _FULL_SCALE
    if not np.abs(one_cycle).max() < _OVERLOAD:
        return None
    noise = rng.normal(0, _GAIN * _SAMPLE_NOISE / _FULL_SCALE, CYCLES * _SAMPLES_A_CYCLE)
    bits = modulate_band_pass(np.tile(one_cycle, CYCLES) + noise)
    return complex(_readings(bits).mean() * _FULL_SCALE / (_GAIN * amplitude * _integration()[0]))


def modulate_low_pass(signal: Floats) -> Floats:
    """One bit a sample, with the error shaped by (1 - 1/z)²."""
    bits, last, before = [], 0.0, 0.0
    for value in signal.tolist():
        wanted = value - 2 * last + before
        bit = 1.0 if wanted >= 0 else -1.0
        last, before = bit - wanted, last
        bits.append(bit)
    return np.array(bits)


def modulate_band_pass(signal: Floats) -> Floats:
    """The error is shaped by (1 + 1/z²)², whose zeros lie at a quarter of the sample rate.

    That is the low-pass modulator with -z² for z: one for the even samples and one for the odd.
    """
    signs = np.resize([1.0, -1.0], len(signal) // 2)
    paths = [signs * modulate_low_pass(signs * signal[start::2]) for start in (0, 1)]
    return np.column_stack(paths).ravel()


@cache
def _drive() -> Complexes:
    """The harmonics of the stored 1-bit sine as the port holds it, with the fundamental as 1."""
    sine = 0.5 * np.sin(2 * np.pi * np.arange(4 * _BITS_A_CYCLE) / _BITS_A_CYCLE)
    stored = modulate_low_pass(sine)[-_BITS_A_CYCLE:]
    harmonics = np.fft.fft(stored)[_HARMONICS % _BITS_A_CYCLE] * np.sinc(_HARMONICS / _BITS_A_CYCLE)
    return harmonics * np.exp(-1j * _HARMONICS * np.angle(harmonics[0])) / abs(harmonics[0])


def _integration() -> Floats:
    """The converter integrates over each sample period, which lets a little of the harmonics fold down."""
    return np.sinc(_HARMONICS / _SAMPLES_A_CYCLE)


def _converter_input(frequency: float, amplitude: float, load: Callable[[Floats], Complexes]) -> Floats:
    """One cycle of samples in the steady state."""
    tones = frequency * _HARMONICS.astype(np.float64)
    s = 2j * np.pi * tones
    low, high = (2 * np.pi * corner for corner in _PASS_BAND)
    wired = load(tones) + _WIRE_RESISTANCE + s * _WIRE_INDUCTANCE
    current = amplitude * _drive() * s / (s + low) * high / (s + high) / (1 + wired / _SOURCE_RESISTANCE)
    coupling = s * _COUPLING_SECONDS / (1 + s * _COUPLING_SECONDS)
    voltage = _GAIN * coupling * current * (wired + s * _CROSSTALK_HENRIES) * _integration()
    phases = 2j * np.pi * np.outer(np.arange(_SAMPLES_A_CYCLE), _HARMONICS) / _SAMPLES_A_CYCLE
    return (np.exp(phases) @ voltage).real


def _readings(bits: Floats) -> Complexes:
    """Down-conversion, which at a quarter of the sample rate is a matter of signs, then decimation."""
    baseband = 2 * bits * np.resize([1, -1j, -1, 1j], len(bits))
    length = _CYCLES_A_READING * _SAMPLES_A_CYCLE
    for _ in range(_FILTER_ORDER):
        baseband = np.convolve(baseband, np.full(length, 1 / length), mode="valid")
    return baseband[::-length][:_READINGS]
