"""Short and load calibration of an analyzer against a reference (Crescentini et al. 2021).

The analyzer reads offset + gain · Z, with a complex offset and gain at each frequency.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bench.errors import InputError
from bench.spectrum import Complexes, Floats, Spectrum

_FORMAT = "cellbench calibration 1"
_COLUMNS = ("frequency_hz", "offset_real_ohm", "offset_imag_ohm", "gain_real", "gain_imag")
_ROUNDING = 2e-3  # an instrument sets a frequency this near to the one asked for


@dataclass(frozen=True, eq=False)
class Calibration:
    name: str  # for messages
    frequency: Floats  # rising
    offset: Complexes
    gain: Complexes
    origin: Mapping[str, Any] = field(default_factory=dict)  # how it was made, and its errors

    @classmethod
    def from_text(cls, text: str, name: str) -> "Calibration":
        cure = "Make it again with `cellbench calibrate`."
        try:
            content = json.loads(text.lstrip("\ufeff"))
        except json.JSONDecodeError as error:
            raise InputError(f"{name}:{error.lineno}: not a calibration ({error.msg}). {cure}") from None
        except (RecursionError, ValueError):
            content = None
        if not isinstance(content, dict) or content.get("format") != _FORMAT:
            raise InputError(f'{name}: not a calibration, which has "format": "{_FORMAT}". {cure}')
        points = content.get("points")
        if not isinstance(points, list) or not points:
            raise InputError(f"{name}: the calibration has no points. {cure}")
        for number, point in enumerate(points, 1):
            if fault := _fault_in(point):
                raise InputError(f"{name}: point {number} {fault}. {cure}")
        table = np.array(sorted([point[column] for column in _COLUMNS] for point in points), dtype=float)
        repeated = table[1:, 0][np.diff(table[:, 0]) == 0]
        if repeated.size:
            raise InputError(f"{name}: {repeated[0]:g} Hz is there twice. Remove one of the two points.")
        origin = {key: value for key, value in content.items() if key not in ("format", "points")}
        return cls(name, table[:, 0], table[:, 1] + 1j * table[:, 2], table[:, 3] + 1j * table[:, 4], origin)

    def to_text(self) -> str:
        """JSON, with one point a line."""
        table = np.column_stack(
            [self.frequency, self.offset.real, self.offset.imag, self.gain.real, self.gain.imag]
        )
        head = json.dumps({"format": _FORMAT, **self.origin}, indent=2, allow_nan=False)
        points = ",\n    ".join(json.dumps(dict(zip(_COLUMNS, row, strict=True))) for row in table.tolist())
        return f'{head[:-2]},\n  "points": [\n    {points}\n  ]\n}}\n'

    def require(self, frequencies: ArrayLike) -> None:
        """Refuse frequencies outside the calibrated band. Those inside it are interpolated."""
        asked = np.asarray(frequencies, dtype=float)
        low, high = self.frequency[0], self.frequency[-1]
        outside = asked[~((asked >= low * (1 - _ROUNDING)) & (asked <= high * (1 + _ROUNDING)))]
        if outside.size:
            farthest = outside.max() if outside.max() > high else outside.min()
            raise InputError(
                f"{farthest:.4g} Hz is outside the calibration {self.name}, which covers {low:.4g} Hz to"
                f" {high:.4g} Hz. Measure within that band, or calibrate over a wider one."
            )

    def apply(self, spectrum: Spectrum) -> Spectrum:
        """The corrected spectrum, with the analyzer's own readings in `uncorrected`."""
        self.require(spectrum.frequency)
        raw = spectrum.impedance if spectrum.uncorrected is None else spectrum.uncorrected
        offset, gain = self._at(spectrum.frequency)
        uncertainty = spectrum.uncertainty
        if uncertainty is not None and spectrum.uncorrected is None:
            uncertainty = uncertainty / np.abs(gain)
        return replace(
            spectrum,
            impedance=(raw - offset) / gain,
            uncorrected=raw,
            uncertainty=uncertainty,
            settings={**spectrum.settings, "calibration": self.name},
        )

    def _at(self, frequency: Floats) -> tuple[Complexes, Complexes]:
        # Against frequency itself, a lead's inductance and a delay's phase are straight lines.
        size = np.interp(frequency, self.frequency, np.abs(self.gain))
        phase = np.interp(frequency, self.frequency, np.unwrap(np.angle(self.gain)))
        return np.interp(frequency, self.frequency, self.offset), size * np.exp(1j * phase)


def _fault_in(point: object) -> str:
    if not isinstance(point, dict):
        return "is not a set of named numbers"
    for column in _COLUMNS:
        value = point.get(column)
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e30:
            return f"has no number for {column}"
    if point["frequency_hz"] <= 0:
        return "has a frequency that is not above zero"
    if point["gain_real"] == point["gain_imag"] == 0:
        return "has a gain of zero"
    return ""


@dataclass(frozen=True)
class Validation:
    """Root-mean-square error against the reference, as a share of |Z|, for each load in turn."""

    uncalibrated: tuple[float, ...]
    left_out: tuple[float, ...]  # calibrated on the other loads alone


def solve_gain(
    offset: Complexes, readings: Complexes, references: Complexes, weights: Floats | None = None
) -> Complexes:
    """The weighted least-squares gain at each frequency. Rows are loads, and columns frequencies.

    The default weights are 1/|Z|², since an analyzer's accuracy is a share of its reading.
    """
    power = np.abs(references) ** 2
    if weights is None:
        weights = 1 / power
    return np.sum(weights * references.conj() * (readings - offset), axis=0) / np.sum(weights * power, axis=0)


def leave_one_out(offset: Complexes, readings: Complexes, references: Complexes) -> Validation:
    corrected = [
        (readings[load] - offset)
        / solve_gain(offset, np.delete(readings, load, axis=0), np.delete(references, load, axis=0))
        for load in range(len(readings))
    ]
    return Validation(_rms_errors(list(readings), references), _rms_errors(corrected, references))


def _rms_errors(spectra: Sequence[Complexes], references: Complexes) -> tuple[float, ...]:
    return tuple(np.sqrt(np.mean(np.abs(np.array(spectra) / references - 1) ** 2, axis=1)).tolist())
