"""One circuit for all the spectra, with its parameters by state of charge and temperature."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from bench.estimators.circuit import NAMED_CIRCUITS, Circuit, Element, Series, parse_circuit
from bench.estimators.fitting import fit
from bench.spectrum import Complexes, Floats, Spectrum

GROUPS = ("ohmic", "arcs", "diffusion")
SAME_TEMPERATURE = 3.0

_CANDIDATES = (
    "L0-R0",
    "L0-R0-p(R1,CPE1)",
    *(NAMED_CIRCUITS[name] for name in ("randles", "one-arc", "randles-sei", "crescentini-2", "two-arc")),
    "L0-R0-p(R1,CPE1)-p(R2,CPE2)-p(R3,C3)-W4",
)
_SAME_SOC = 0.024
_TRIED = 4  # spectra on which the candidates are compared
# How an impedance that is scaled by k scales each parameter, as a power of k.
_POWERS = {"ohm": 1, "ohm s^-1/2": 1, "F": -1, "s^alpha/ohm": -1}


@dataclass(frozen=True, eq=False)
class _Fitted:
    logs: Floats  # of the parameters
    score: float  # the rms, and how far the circuit strays half way to its neighbour, as when two arcs swap


@dataclass(frozen=True, eq=False)
class CircuitMap:
    circuit: Circuit
    temperatures: Floats
    socs: Floats
    values: Floats  # by temperature, state of charge and parameter
    spectra: Sequence[Sequence[Spectrum]]  # by temperature

    def measured_socs(self, temperature: float) -> Floats:
        nearest = int(np.abs(self.temperatures - temperature).argmin())
        return np.array([each.soc for each in self.spectra[nearest]])

    def at(self, soc: float, temperature: float) -> dict[str, float]:
        return {
            name: float(
                np.interp(temperature, self.temperatures, [np.interp(soc, self.socs, r) for r in rows])
            )
            for name, rows in zip(self.circuit.parameter_names, np.moveaxis(self.values, 2, 0), strict=True)
        }

    def groups(self) -> dict[str, str]:
        """The group of each parameter that sets the size of an impedance."""
        root = self.circuit.root
        alone = root.parts if isinstance(root, Series) else (root,)

        def group(element: Element) -> str:
            if element.kind == "W" or (element.kind == "CPE" and element in alone):
                return "diffusion"
            return "ohmic" if element in alone else "arcs"

        return {
            name: group(element)
            for element in self.circuit.elements
            for name in element.parameter_names
            if self.circuit.units[name] in _POWERS
        }

    def scaled(self, socs: Floats, factors: Mapping[str, Floats | float]) -> Self:
        """At other states of charge, with the impedance of each group multiplied by its factor."""
        values = np.array([[list(self.at(soc, t).values()) for soc in socs] for t in self.temperatures])
        for name, group in self.groups().items():
            place, power = self.circuit.parameter_names.index(name), _POWERS[self.circuit.units[name]]
            values[:, :, place] *= np.power(factors.get(group, 1.0), power)
        return replace(self, socs=socs, values=values)


def one_for_each_state(spectra: Sequence[Spectrum]) -> list[list[Spectrum]]:
    """By rising temperature and state of charge. Of several in one state, the first at rest is kept."""
    temperatures = np.sort([spectrum.temperature for spectrum in spectra])
    edges = temperatures[1:][np.diff(temperatures) > SAME_TEMPERATURE]
    rows: list[list[Spectrum]] = [[] for _ in range(len(edges) + 1)]
    for spectrum in sorted(spectra, key=lambda each: (abs(each.current) > 0, -_decades(each))):
        row = rows[np.searchsorted(edges, spectrum.temperature, side="right")]
        if all(abs(other.soc - spectrum.soc) > _SAME_SOC for other in row):
            row.append(spectrum)
    return [sorted(row, key=lambda spectrum: spectrum.soc) for row in rows]


def _decades(spectrum: Spectrum) -> int:
    return round(np.log10(spectrum.frequency.max() / spectrum.frequency.min()))


def fit_circuit_map(rows: Sequence[Sequence[Spectrum]]) -> CircuitMap:
    """Each fit starts from its neighbour's, so that the parameters can be interpolated between them."""
    richest = max(range(len(rows)), key=lambda row: (len(rows[row]), -abs(rows[row][0].temperature - 25)))
    circuit, walked = _simplest_good_circuit(rows[richest])
    walks = {richest: walked}
    for row, before in _outward(richest, len(rows)):
        if before is not None:
            walks[row] = _walk(circuit, rows[row], walks[before][_middle(rows[before])].logs)
    logs = [np.array([each.logs for each in walks[row]]) for row in range(len(rows))]
    measured = tuple(np.array([spectrum.soc for spectrum in row]) for row in rows)
    socs = merged(measured[richest], np.concatenate(measured), _SAME_SOC)
    values = np.array(
        [_filled(socs, *own, measured[richest], logs[richest]) for own in zip(measured, logs, strict=True)]
    )
    values = np.minimum(values, _highest(circuit))
    temperatures = np.array([np.median([spectrum.temperature for spectrum in row]) for row in rows])
    return CircuitMap(circuit, temperatures.round(1), socs, values, rows)


def merged(first: Floats, more: Floats, apart: float) -> Floats:
    """`first`, and those of `more` that are not close to any other."""
    kept = first.tolist()
    for value in more.tolist():
        if all(abs(value - other) > apart for other in kept):
            kept.append(value)
    return np.sort(kept)


def _outward(middle: int, count: int) -> Iterator[tuple[int, int | None]]:
    """Each place, after its neighbour on the side of the middle."""
    yield middle, None
    yield from ((place, place - 1) for place in range(middle + 1, count))
    yield from ((place, place + 1) for place in range(middle - 1, -1, -1))


def _filled(socs: Floats, own_socs: Floats, own: Floats, richest_socs: Floats, richest: Floats) -> Floats:
    """Where a temperature has few spectra, it borrows the shape of the one that has the most."""

    def shape(at: Floats) -> Floats:
        return np.column_stack([np.interp(at, richest_socs, np.exp(column)) for column in richest.T])

    ratios = own - np.log(shape(own_socs))
    return shape(socs) * np.exp(np.column_stack([np.interp(socs, own_socs, column) for column in ratios.T]))


def _simplest_good_circuit(row: Sequence[Spectrum]) -> tuple[Circuit, list[_Fitted]]:
    """The first that fits about as well as any, and still does once its parameters must run smoothly."""
    tried = [row[place] for place in np.unique(np.linspace(0, len(row) - 1, _TRIED).round().astype(int))]
    misses = {}
    for circuit in map(parse_circuit, _CANDIDATES):
        if len(circuit.parameter_names) < min(len(each.frequency) for each in row):
            misses[circuit] = np.mean(
                [fit(each.frequency, each.impedance, circuit.text).rms for each in tried]
            )
    good = 1.25 * min(misses.values()) + 2e-4
    walks = []
    for circuit in (each for each in misses if misses[each] <= good):
        walk = _walk(circuit, row, None)
        walks.append((np.mean([each.score for each in walk]), circuit, walk))
        if walks[-1][0] < 2 * good + 0.003:
            break
    return min(walks, key=lambda each: each[0])[1:]


def _middle(row: Sequence[Spectrum]) -> int:
    return int(np.argmin([abs(spectrum.soc - 0.5) for spectrum in row]))


def _walk(circuit: Circuit, row: Sequence[Spectrum], neighbour: Floats | None) -> list[_Fitted]:
    found: dict[int, _Fitted] = {}
    for place, before in _outward(_middle(row), len(row)):
        found[place] = _fit_near(circuit, row[place], neighbour if before is None else found[before].logs)
    return [found[place] for place in range(len(row))]


def _highest(circuit: Circuit) -> Floats:
    return np.array([1.0 if name in circuit.exponents else np.inf for name in circuit.parameter_names])


def _fit_near(circuit: Circuit, spectrum: Spectrum, neighbour: Floats | None) -> _Fitted:
    """What the spectrum cannot tell stays as at the neighbour."""
    best = fit(spectrum.frequency, spectrum.impedance, circuit.text)
    free = np.log(np.clip(circuit.values(best.parameters), 1e-29, 1e29))
    if neighbour is None:
        return _Fitted(free, best.rms)
    stiffness = np.array([4.0 if name in circuit.exponents else 1.0 for name in circuit.parameter_names])
    pull = max(best.rms, 2e-4) * stiffness

    def impedance(values: Floats) -> Complexes:
        return circuit.impedance(spectrum.frequency, dict(zip(circuit.parameter_names, values, strict=True)))

    def residuals(logs: Floats) -> Floats:
        misses = impedance(np.exp(logs)) / spectrum.impedance - 1
        return np.r_[misses.real, misses.imag, pull * (logs - neighbour)]

    def descend(start: Floats) -> _Fitted:
        logs = least_squares(
            residuals, start, bounds=(-80, np.log(np.minimum(_highest(circuit), 1e30))), max_nfev=40
        ).x
        own, other = np.exp(logs), np.exp(neighbour)
        rms = relative_miss(impedance(own), spectrum.impedance)
        half_way = relative_miss(impedance((own + other) / 2), (impedance(own) + impedance(other)) / 2)
        return _Fitted(logs, rms + half_way / 2)

    return min(map(descend, (neighbour, free)), key=lambda each: each.score)


def relative_miss(impedance: Complexes, reference: Complexes) -> float:
    return float(np.sqrt(np.mean(np.abs(impedance / reference - 1) ** 2)))
