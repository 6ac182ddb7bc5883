"""A player and a cell in state space, which share no code with the processing or with the doubles."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from instruments.catalog import model
from instruments.roles import Recording

B2900 = model("keysight-b2900").player
KEITHLEY = model("keithley-2450").player


@dataclass(frozen=True)
class Cell:
    resistance: float = 5e-3
    inductance: float = 75e-9
    pairs: tuple = ((6e-4, 3e-4), (1e-3, 4e-3), (5e-4, 0.05), (1e-3, 0.9), (6e-3, 12.0))  # ohms, seconds

    def impedance(self, frequency):
        s = 2j * np.pi * np.asarray(frequency)
        return self.resistance + s * self.inductance + sum(r / (1 + s * tau) for r, tau in self.pairs)

    def error(self, spectrum):
        return np.abs(spectrum.impedance / self.impedance(spectrum.frequency) - 1)


@dataclass(frozen=True)
class Player:
    edge: tuple = (20e-6, 1.0)  # the denominator of the source's transfer function, in falling powers of s
    delay: float = 0.0
    aperture: float = 1.0  # share of the sample period
    pace: float = 1.0  # the true sample period over the one asked for
    noise: float = 0.0  # volts, in each sample

    def measure(self, excitation, cell, drift=lambda time: 0.0, seed=0):
        return excitation.spectrum(self.record(excitation, cell, drift, seed))

    def record(self, excitation, cell, drift=lambda time: 0.0, seed=0):
        recordings, start = [], 0.0
        for playlist in excitation.playlists:
            period = playlist.sample_period * self.pace
            asked = np.tile(np.repeat(playlist.levels, playlist.samples_per_level), playlist.repeats)
            time = period * np.arange(len(asked))
            voltage, current = (
                signal.fftconvolve(np.diff(asked, prepend=0.0), step)[: len(asked)]
                for step in self._step_responses(cell, time + period, period * self.aperture)
            )
            voltage += 3.3 + drift(start + time)
            recordings.append(Recording(time, voltage, current, period * self.aperture))
            start += len(asked) * period
        return with_noise(recordings, self.noise, seed)

    def _step_responses(self, cell, closes, aperture):
        """The voltage and current after a unit step, averaged over each aperture."""
        source, drive, output, _ = signal.tf2ss([1.0], self.edge)
        order, (ohms, taus) = len(source), np.array(cell.pairs).T
        system = np.block(
            [[source, np.zeros((order, len(taus)))], [output / taus[:, None], np.diag(-1 / taus)]]
        )
        drive = np.append(drive, np.zeros(len(taus)))
        current = np.append(output, np.zeros(len(taus)))
        voltage = (
            cell.resistance * current + cell.inductance * current @ system + np.append(np.zeros(order), ohms)
        )
        rates, vectors = np.linalg.eig(system)
        shares = np.linalg.solve(vectors, drive) / rates
        begin, end = (np.maximum(t - self.delay, 0)[:, None] for t in (closes - aperture, closes))
        states = shares * (np.exp(rates * begin) * np.expm1(rates * (end - begin)) / rates - (end - begin))
        direct = cell.inductance * (current @ drive) * (end - begin)[:, 0]
        return ((states @ (voltage @ vectors)).real + direct) / aperture, (
            states @ (current @ vectors)
        ).real / aperture


def with_noise(recordings, volts, seed):
    rng = np.random.default_rng(seed)
    return [
        Recording(r.time, r.voltage + rng.normal(0, volts, len(r.time)), r.current, r.aperture)
        for r in recordings
    ]
