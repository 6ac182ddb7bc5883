"""The twin's scale of state of charge, its OCV over the whole of it, and each spectrum's place on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from bench.protocol.values import Cell
from bench.spectrum import Floats, Spectrum
from bench.workflows.twin.dynamics import Dynamics
from bench.workflows.twin.evidence import Evidence, Reading
from bench.workflows.twin.traces import Trace
from bench.workflows.twin.voltage import VoltageFit

_AT_END = 0.025  # volts
_CLEAR = 0.01  # of the capacity, between the samples' range and a point that extends it
_MOST_OF_REACTANCE = 0.9


@dataclass(frozen=True, eq=False)
class Scale:
    capacity_ah: float
    covered: Floats | None  # the states of charge at the ends of the samples' range
    soc: Floats
    ocv: Floats
    points: int  # spectra whose voltages are a part of the OCV

    @property
    def is_whole(self) -> bool:
        return self.covered is not None and self.covered.tolist() == [0, 1]

    def from_fit(self, soc: Floats) -> Floats:
        assert self.covered is not None
        return self.covered[0] + soc * np.ptp(self.covered)

    def to_fit(self, soc: Floats) -> Floats:
        assert self.covered is not None
        return (soc - self.covered[0]) / np.ptp(self.covered)

    def soc_at(self, voltage: float) -> float:
        return float(np.interp(voltage, self.ocv, self.soc))


def make_scale(cell: Cell, evidence: Evidence, dynamics: Dynamics | None) -> Scale:
    """What the samples leave open is filled by the spectra's voltages, and by straight lines to the ends."""
    fit = dynamics.fit if dynamics else None
    capacity, covered = (
        _covered(cell, evidence.moving, dynamics.capacity_ah) if dynamics else (cell.capacity_ah, None)
    )
    points: dict[float, float] = {}
    for spectrum in (reading.spectrum for reading in evidence.readings):
        soc = round(_stated_soc(spectrum, cell.capacity_ah / capacity), 3)
        outside = covered is None or not covered[0] - _CLEAR <= soc <= covered[1] + _CLEAR
        if 0 <= soc <= 1 and outside and spectrum.voltage > 0 and not abs(spectrum.current) > 0:
            points.setdefault(soc, spectrum.voltage)
    count = len(points)
    if fit and covered is not None:
        points |= zip(np.interp(fit.knots, [0, 1], covered).tolist(), fit.ocv.tolist(), strict=True)
    points.setdefault(0.0, min([cell.empty, *points.values()]))
    points.setdefault(1.0, max([cell.full, *points.values()]))
    socs, voltages = np.array(sorted(points.items())).T
    return Scale(capacity, covered, socs, isotonic_regression(voltages).x, count)


def _covered(cell: Cell, traces: Sequence[Trace], span_ah: float) -> tuple[float, Floats]:
    """Unless both ends were reached, the capacity is the rated one, and the rest is shared by voltage."""
    voltages = np.concatenate([trace.voltage[trace.trusted] for trace in traces])
    short = np.array([voltages.min() - cell.empty, cell.full - voltages.max()])
    short[short < _AT_END] = 0
    if not short.any():
        return span_ah, np.array([0.0, 1.0])
    capacity = max(cell.capacity_ah, 1.02 * span_ah)
    below, above = (1 - span_ah / capacity) * short / short.sum()
    return capacity, np.array([below, 1 - above])


def _stated_soc(spectrum: Spectrum, rated_share: float) -> float:
    """A stated state of charge is counted down from full, in shares of the rated capacity."""
    return 1 - (1 - spectrum.soc) * rated_share


def counted_soc(evidence: Evidence, fit: VoltageFit, scale: Scale, run: int, time: float) -> float:
    """NaN unless a fitted trace covers that moment."""
    for number, trace in enumerate(evidence.moving):
        if trace.run == run and trace.time[0] <= time <= trace.time[-1]:
            moved = trace.moved_ah * (trace.time <= time)
            charge = fit.placing.charge_after(number, moved, evidence.moving[0].span_ah)
            return float(scale.from_fit(np.array((charge - fit.bottom_ah) / fit.span_ah)))
    return math.nan


def placed(
    reading: Reading, cell: Cell, evidence: Evidence, fit: VoltageFit | None, scale: Scale, room: float
) -> tuple[Spectrum, bool]:
    """The spectrum of the circuit alone, at its state of charge, and whether anything told that state."""
    spectrum = reading.spectrum
    choices = (
        counted_soc(evidence, fit, scale, reading.run, spectrum.time)
        if fit and spectrum.step >= 0
        else math.nan,
        _stated_soc(spectrum, cell.capacity_ah / scale.capacity_ah),
        scale.soc_at(spectrum.voltage) if spectrum.voltage > 0 else math.nan,
    )
    soc = next((float(np.clip(choice, 0, 1)) for choice in choices if math.isfinite(choice)), None)
    temperature = room if math.isnan(spectrum.temperature) else spectrum.temperature
    spectrum = replace(spectrum, soc=0.5 if soc is None else soc, temperature=temperature)
    return _less_ocv_slope(spectrum, scale) if reading.holds_ocv_slope else spectrum, soc is not None


def _less_ocv_slope(spectrum: Spectrum, scale: Scale) -> Spectrum:
    """The OCV's slope acts as a capacitor in series, which the simulation adds by itself."""
    around = np.clip([spectrum.soc - 0.01, spectrum.soc + 0.01], 0, 1)
    elastance = np.ptp(np.interp(around, scale.soc, scale.ocv)) / np.ptp(around) / (3600 * scale.capacity_ah)
    omega = 2 * np.pi * spectrum.frequency
    elastance = min(elastance, max(0.0, -_MOST_OF_REACTANCE * spectrum.impedance[0].imag * omega[0]))
    return replace(spectrum, impedance=spectrum.impedance + 1j * elastance / omega)
