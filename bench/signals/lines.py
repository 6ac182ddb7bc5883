"""One periodic record to its spectral lines: settling dropped, periods averaged, drift removed."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.errors import InputError
from bench.signals.sequences import Burst
from bench.spectrum import Complexes, Floats, Waveform

_WEAKEST_LINE = 0.02  # of the strongest, for a line to count as excited
_NOISE_WINDOW = 101  # empty bins whose mean power gives the noise beside a line
_DRIFT_BINS = 400
_DECAYS = (0.5, 0.12, 0.03)  # time constants of the drift, as shares of the record
_TURN_ON_DECAYS = (0.008, 0.002, 0.0004, 1e-9)  # added where no period could be spared for settling


@dataclass(frozen=True, eq=False)
class Lines:
    """The excited lines of one record, up to half its sample rate."""

    burst: Burst
    sample_period: float  # as recorded
    aperture: float
    number: NDArray[np.intp]
    frequency: Floats
    impedance: Complexes
    variance: Floats  # of each part of the impedance
    response: Complexes  # the measured current over the current asked for
    current_power: Floats
    distortion: float
    voltage_noise: float  # of one sample

    @property
    def in_band(self) -> NDArray[np.bool_]:
        return (self.number >= self.burst.first_line) & (self.number <= self.burst.last_line)


def measure_lines(waveform: Waveform, *, drift: bool) -> Lines:
    """`waveform` must be whole and finite."""
    burst = Burst.from_settings(waveform.settings)
    periods = burst.periods - burst.settling_periods
    kept = slice(burst.settling_periods * burst.samples_per_period, burst.samples)
    samples = kept.stop - kept.start
    voltage, current = _transforms(waveform.voltage[kept], waveform.current[kept])
    command = periods * burst.odd_lines()
    excited = np.abs(command) > _WEAKEST_LINE * np.abs(command).max()
    excited[burst.first_line // 2] = True
    number = 2 * np.flatnonzero(excited) + 1
    bins = periods * number
    empty = _empty_bins(len(voltage), periods)

    leak_variance = np.zeros(len(bins))
    if drift:
        decays = _DECAYS if burst.settling_periods else _DECAYS + _TURN_ON_DECAYS
        voltage, leak_variance = _remove_drift(voltage, empty[:_DRIFT_BINS], bins, samples, decays)
    current_power = np.maximum(np.abs(current[bins]) ** 2, 1e-60)
    impedance = voltage[bins] * current[bins].conj() / current_power
    # The source's own noise drives the cell too, and cancels in V - Z·I.
    residual = voltage - _interpolated(np.arange(len(voltage)), bins, impedance, burst) * current
    noise = _local_power(residual[empty], empty, bins)
    sample_period = _recorded_period(waveform.time[kept])
    return Lines(
        burst,
        sample_period,
        min(waveform.settings["aperture"], sample_period),
        number,
        bins / (samples * sample_period),
        impedance,
        np.maximum(noise * (0.5 + leak_variance) / current_power, 1e-18 * np.abs(impedance) ** 2 + 1e-40),
        current[bins] / command[excited],
        current_power,
        _distortion(burst, periods, number, voltage, impedance, current_power, residual, empty),
        math.sqrt(float(np.median(noise)) / samples),
    )


def sine_impedance(time: ArrayLike, voltage: ArrayLike, current: ArrayLike, frequency: float) -> Complexes:
    """The impedance at one frequency from sampled sines, by DFT (Abaspour et al. 2022, (2) to (7)).

    Samples run along the last axis, and any axes before it hold separate records. Each record may ride
    on a constant. Over whole periods of even sampling this is the DFT's ratio; otherwise it is the least-
    squares sine's, which does not leak.
    """
    phase = 2 * np.pi * frequency * np.asarray(time, dtype=float)
    signals = [np.asarray(signal, dtype=float) for signal in (voltage, current)]
    if phase.ndim != 1 or any(signal.shape[-1:] != phase.shape for signal in signals):
        raise InputError("Give one time for each sample of the voltage and of the current.")
    basis = np.column_stack([np.cos(phase), -np.sin(phase), np.ones_like(phase)])
    if len(phase) < 3 or not np.isfinite(basis).all() or np.linalg.matrix_rank(basis, tol=1e-6) < 3:
        raise InputError(f"These times cannot resolve {frequency:g} Hz. Take three or more samples a cycle.")
    real, imaginary, _ = np.linalg.pinv(basis)
    voltages, currents = (signal @ (real + 1j * imaginary) for signal in signals)
    return voltages / currents


def _transforms(voltage: Floats, current: Floats) -> tuple[Complexes, Complexes]:
    """Two real DFTs from one complex one, which at a length with a large prime factor costs half."""
    both = np.fft.fft(voltage - voltage.mean() + 1j * (current - current.mean()))
    count = len(both) // 2 + 1
    mirrored = np.concatenate([both[:1], both[:-count:-1]]).conj()
    return np.asarray(both[:count] + mirrored, dtype=complex) / 2, (both[:count] - mirrored) / 2j


def _recorded_period(time: Floats) -> float:
    """The slope of time against sample number. An instrument with no timer keeps its own pace."""
    index = np.arange(len(time)) - (len(time) - 1) / 2
    return float(index @ (time - time[0]) / (index @ index))


def _empty_bins(count: int, periods: int) -> NDArray[np.intp]:
    """The bins between lines, which distortion cannot reach; with one period, the even lines."""
    bins = np.arange(1, count - 1)
    return bins[bins % periods != 0] if periods > 1 else bins[1::2]


def _remove_drift(
    voltage: Complexes,
    empty: NDArray[np.intp],
    bins: NDArray[np.intp],
    samples: int,
    decays: tuple[float, ...],
) -> tuple[Complexes, Floats]:
    """Fit a ramp, a parabola and slow decays to the empty bins, and take them from every bin.

    Also gives the variance that this adds to each part of the `bins`, as a share of a bin's noise power.
    Terms that the record does not call for are left out, since each adds noise to the lowest lines.
    """
    shapes = _drift_shapes(empty, samples, decays)[:, : max(1, len(empty) // 3)]
    rows, wanted = stack_parts(shapes), stack_parts(voltage[empty])
    orthonormal, triangle = np.linalg.qr(rows)
    amounts = orthonormal.T @ wanted
    noise = np.sum((wanted - orthonormal @ amounts) ** 2) / max(1, len(wanted) - len(amounts))
    terms = min(len(amounts), 1 + max(np.flatnonzero(amounts**2 > 6 * noise), default=0))
    everywhere = _drift_shapes(np.arange(1, len(voltage)), samples, decays[: max(0, terms - 2)])[:, :terms]
    unit_drifts = everywhere @ np.linalg.inv(triangle[:terms, :terms])
    corrected = voltage.copy()
    corrected[1:] -= unit_drifts @ amounts[:terms]
    return corrected, np.sum(np.abs(unit_drifts[bins - 1]) ** 2, axis=1) / 4


def _drift_shapes(bins: NDArray[np.intp], samples: int, decays: tuple[float, ...]) -> Complexes:
    """The DFTs of a ramp, a parabola and each decay, but for constant factors."""
    delay = np.exp(-2j * np.pi / samples * bins)
    ramp = 1 / (1 - delay)
    tails = [1 / (1 - math.exp(-1 / (share * samples)) * delay) for share in decays]
    return np.array([ramp, ramp * (ramp - 1) / samples, *tails]).T


def stack_parts(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])


def _interpolated(
    at: NDArray[np.intp], bins: NDArray[np.intp], impedance: Complexes, burst: Burst
) -> Complexes:
    """A rough impedance in every bin, from the strong lines alone."""
    periods = burst.periods - burst.settling_periods
    strong = bins <= periods * burst.last_line
    return np.interp(at, bins[strong], impedance[strong])


def _local_power(values: Complexes, bins: NDArray[np.intp], at: NDArray[np.intp]) -> Floats:
    """The mean power of the `values`, which lie in `bins`, around each bin of `at`."""
    width = min(_NOISE_WINDOW, len(values))
    # Summed from the top, so that the strong low bins cannot swamp the others' precision.
    remaining = np.append(np.cumsum(np.abs(values[::-1]) ** 2)[::-1], 0.0)
    start = np.clip(np.searchsorted(bins, at) - width // 2, 0, len(values) - width)
    return (remaining[start] - remaining[start + width]) / width


def _distortion(
    burst: Burst,
    periods: int,
    number: NDArray[np.intp],
    voltage: Complexes,
    impedance: Complexes,
    current_power: Floats,
    residual: Complexes,
    empty: NDArray[np.intp],
) -> float:
    """The non-linear response over the linear one, in rms; 0 where it is lost in the noise.

    Even orders land on even lines. Odd orders land on a sine's odd harmonics, and under a broadband signal
    on the excited lines, where they scatter the impedance about its smooth curve.
    """
    if periods < 2:
        return math.nan  # the even lines have been spent on the noise
    band = (number >= burst.first_line) & (number <= burst.last_line)
    if burst.signal == "sine":
        harmonics = burst.first_line * np.arange(2, 6)
        unexcited = harmonics[harmonics < burst.steps // 2]
    else:
        unexcited = np.arange(2, burst.last_line + 1, 2)
    bins = periods * unexcited
    power = _above_noise(np.abs(residual[bins]) ** 2, _local_power(residual[empty], empty, bins))
    smooth = band & (number > 25)
    if np.count_nonzero(smooth) > 8:
        # A fourth difference removes the curve, and leaves the scatter and the noise.
        spread = np.convolve(1 / current_power[smooth], [1, 16, 36, 16, 1], mode="valid")
        scatter = np.abs(np.diff(impedance[smooth], 4)) ** 2 / spread
        noise = _local_power(residual[empty], empty, periods * number[smooth][2:-2])
        power += _above_noise(scatter, noise, sharing=3)
    return math.sqrt(power / max(float(np.sum(np.abs(voltage[periods * number[band]]) ** 2)), 1e-60))


def _above_noise(power: Floats, noise: Floats, sharing: int = 1) -> float:
    """The summed power beyond the noise's, if that is beyond chance. `sharing` neighbours are correlated."""
    if not len(power):
        return 0.0
    excess = float(np.sum(power - noise))
    chance = math.sqrt(sharing / len(power) + 1 / max(len(power), _NOISE_WINDOW)) * float(np.sum(noise))
    return excess if excess > 4 * chance + 8 * noise.max() else 0.0
