"""Fits along a series of spectra: each starts from the last, and a circuit is kept while it serves."""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bench.errors import CellbenchError
from bench.estimators.fit_result import Fit
from bench.estimators.fitting import fit
from bench.spectrum import Floats, Spectrum

_WORSE = 1.5  # a fit this much worse than when its circuit was chosen has the choice made again
_CLEARLY_BETTER = 0.7
_GOOD_ENOUGH = 1e-3
_SAME_BAND = 0.9  # decades, at each end


class FitSeries:
    """Spectra that are measured and fitted alike form one series."""

    def __init__(self) -> None:
        self._previous: dict[Hashable, Fit] = {}
        self._rms_when_chosen: dict[Hashable, float] = {}
        self._bands: list[Floats] = []

    def remember(self, spectrum: Spectrum, settings: Mapping[str, Any], found: Fit) -> None:
        key = self._key(spectrum, settings)
        self._previous[key], self._rms_when_chosen[key] = found, found.rms

    def survey(self, fits: Iterable[tuple[Spectrum, Mapping[str, Any]]]) -> None:
        """Choose for each series the fullest circuit that its start, middle or end calls for."""
        members = defaultdict(list)
        for spectrum, settings in fits:
            if spectrum.usable and _is_automatic(settings):
                members[self._key(spectrum, settings)].append((spectrum, settings))
        for key, series in members.items():
            chosen = []
            for index in sorted({0, len(series) // 2, len(series) - 1} if len(series) > 1 else ()):
                with suppress(CellbenchError):  # its own fit will say why
                    chosen.append(_fit(*series[index]))
            if chosen:
                self._previous[key] = max(chosen, key=lambda found: len(found.parameters))
                self._rms_when_chosen[key] = max(found.rms for found in chosen)

    def fit(self, spectrum: Spectrum, settings: Mapping[str, Any]) -> Fit:
        key = self._key(spectrum, settings)
        previous = self._previous.get(key)
        if previous is None:
            found = _fit(spectrum, settings)
            self._rms_when_chosen[key] = found.rms
        elif _is_automatic(settings):
            found = self._with_kept_circuit(spectrum, settings, key)
        elif settings.get("method", "cnls") == "cnls":
            found = _fit(spectrum, {"start": previous, **settings})
        else:
            found = _fit(spectrum, settings)
        self._previous[key] = found
        return found

    def _key(self, spectrum: Spectrum, settings: Mapping[str, Any]) -> Hashable:
        frequency = spectrum.frequency[np.isfinite(spectrum.frequency) & (spectrum.frequency > 0)]
        ends = np.log10([frequency.min(), frequency.max()]) if frequency.size else np.zeros(2)
        near = [place for place, band in enumerate(self._bands) if np.abs(band - ends).max() < _SAME_BAND]
        if not near:
            near.append(len(self._bands))
            self._bands.append(ends)
        return spectrum.method, spectrum.instrument, near[0], json.dumps(settings, sort_keys=True)

    def _with_kept_circuit(self, spectrum: Spectrum, settings: Mapping[str, Any], key: Hashable) -> Fit:
        previous = self._previous[key]
        try:
            kept = _fit(spectrum, {**settings, "circuit": previous.circuit, "start": previous})
        except CellbenchError:
            return _fit(spectrum, settings)  # it may have too few points for that circuit
        if kept.rms <= max(_WORSE * self._rms_when_chosen[key], _GOOD_ENOUGH):
            return kept
        fresh = _fit(spectrum, settings)
        found = fresh if fresh.rms < _CLEARLY_BETTER * kept.rms else kept
        self._rms_when_chosen[key] = found.rms
        return found


def _fit(spectrum: Spectrum, settings: Mapping[str, Any]) -> Fit:
    uncertainty = spectrum.uncertainty if settings.get("weighting") == "uncertainty" else None
    return fit(spectrum.frequency, spectrum.impedance, uncertainty=uncertainty, **settings)


def _is_automatic(settings: Mapping[str, Any]) -> bool:
    return settings.get("method", "cnls") == "cnls" and settings.get("circuit", "auto").lower() == "auto"
