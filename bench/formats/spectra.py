"""Spectra from a table's columns."""

import math
import re
from collections.abc import Iterator

import numpy as np

from bench.errors import InputError
from bench.formats.clock import start_and_times
from bench.formats.columns import Columns, Mask
from bench.formats.imported import Imported
from bench.formats.shape import phase_ratio
from bench.formats.sweeps import Rows, group_rows, split_sweeps
from bench.spectrum import Complexes, Floats, Spectrum

_PARTS = ("real", "imag", "modulus", "phase")
_CONDITIONS = ("soc", "temperature", "voltage", "current")
_CURE = (
    "Give --positive-imag inductive if the file holds Im Z, or --positive-imag capacitive if it holds -Im Z."
)
_SAMPLED_SWEEPS = 25


def holds_spectra(columns: Columns) -> bool:
    return columns.has("frequency") and (columns.has("real", "imag") or columns.has("modulus", "phase"))


def side_by_side(columns: Columns) -> Iterator[Columns]:
    """One view of the table for each spectrum, where several stand in neighbouring columns."""
    pair = ("real", "imag") if columns.has("real", "imag") else ("modulus", "phase")
    count = len(columns.found[pair[0]])
    if (
        count == 1
        or len(columns.found[pair[1]]) != count
        or len(columns.found["frequency"]) not in (1, count)
    ):
        columns.require_one("frequency", *pair)
        yield columns
        return
    for number in range(count):
        view = Columns(columns.table, columns.vendor, columns.options)
        view.found = dict(columns.found)
        for role, found in columns.found.items():
            if len(found) == count:
                view.found[role] = [found[number]]
            elif role in _PARTS:
                del view.found[role]
        yield view


def read_spectra(columns: Columns, capacity_ah: float) -> tuple[Imported, list[Rows]]:
    """The spectra, and the table's rows for each."""
    frequency = columns["frequency"]
    pair = ("real", "imag") if columns.has("real", "imag") else ("modulus", "phase")
    rows = np.flatnonzero(_points(columns, pair))
    if not len(rows):
        return Imported(), []
    sweeps = [rows[sweep] for sweep in _sweeps(columns, rows)]
    impedance = _impedance(columns, sweeps)
    start, time = start_and_times(columns)
    conditions = {role: columns.optional(role) for role in _CONDITIONS}
    conditions["soc"] = _soc(columns, conditions["soc"], capacity_ah)
    if not np.nansum(np.abs(conditions["voltage"])):
        conditions["voltage"] = conditions["voltage"] * np.nan  # a column that was never filled in
    cycle = np.zeros(len(frequency)) if columns.vendor.counts_from_full else columns.optional("cycle")
    labels = columns.cells("sweep") if columns.has("sweep") else None
    stated = _stated_conditions(columns.table.above)
    spectra = []
    for sweep in sweeps:
        known = {role: _typical(values[sweep]) for role, values in conditions.items()}
        known |= {"time": float(time[sweep[0]]), "cycle": _typical(cycle[sweep])}
        known = {
            role: stated.get(role, value) if math.isnan(value) else value for role, value in known.items()
        }
        number = known.pop("cycle")
        spectra.append(
            Spectrum(
                frequency[sweep],
                impedance[sweep],
                label=labels[sweep[0]].strip().removesuffix("e0") if labels else columns.table.name,
                cycle=int(number) if 0 < number < 2**31 and number.is_integer() else 0,
                time=known["time"],
                soc=known["soc"],
                temperature=known["temperature"],
                voltage=known["voltage"],
                current=known["current"],
                usable=bool(stated.get("usable", True)),
            )
        )
    return Imported(spectra, start=start), sweeps


def _points(columns: Columns, pair: tuple[str, str]) -> Mask:
    """The rows that hold a point of a spectrum."""
    values = {role: columns[role] for role in ("frequency", *pair)}
    frequency = values["frequency"]
    if (negative := np.flatnonzero(frequency < 0)).size:
        raise InputError(
            f"line {columns.table.lines[negative[0]]}: the frequency in {columns.name('frequency')} is "
            "negative. Name the right columns with --columns."
        )
    blank = np.all([np.isnan(column) for column in values.values()], axis=0)
    if blank.any():
        cells = columns.cells("frequency")
        blank &= np.array([cell.strip().lower() in ("", "nan", "-") for cell in cells])
    others = blank | (frequency == 0)
    if others.any() and not others.all():
        columns.notes.append(f"{others.sum()} rows have no frequency, and are part of no spectrum.")
    return columns.whole_rows(values, ~others)


def _sweeps(columns: Columns, rows: Rows) -> list[Rows]:
    frequency = columns["frequency"][rows]
    groups = [np.arange(len(rows))]
    if columns.vendor.one_sweep:
        return groups
    if columns.has("sweep"):
        cells = columns.cells("sweep")
        named = group_rows([cells[row].strip() for row in rows])
        # A name on each sweep's first row alone, or a new one on every row, groups nothing.
        if np.median([len(group) for group in named]) > 1:
            groups = named
            columns.mention("sweep")
    if len(groups) == 1 and np.mean(np.diff(frequency, prepend=0) == 0) >= 0.4:
        # Sorted by frequency, with the sweeps interleaved
        for role in ("cycle", "soc", "temperature"):
            split = group_rows(np.nan_to_num(columns.optional(role)[rows]).tolist())
            if all(1 < len(group) == len(set(frequency[group])) for group in split):
                groups = split
                break
    return [group[sweep] for group in groups for sweep in split_sweeps(frequency[group])]


def _impedance(columns: Columns, sweeps: list[Rows]) -> Complexes:
    if columns.has("real", "imag"):
        role, impedance = "imag", columns["real"] + 1j * columns["imag"]
        _check_modulus(columns, impedance, np.concatenate(sweeps))
    else:
        _settle_phase_unit(columns, sweeps)
        if np.nanmin(columns["modulus"]) < 0:
            raise InputError(f"{columns.name('modulus')} is negative, so it is no modulus. Check --columns.")
        role, impedance = "phase", columns["modulus"] * np.exp(1j * columns["phase"])
    return impedance.conj() if _is_negated(columns, role, impedance, sweeps) else impedance


def _check_modulus(columns: Columns, impedance: Complexes, rows: Rows) -> None:
    if not columns.usable("modulus") or {"real", "imag"} <= columns.chosen:
        return
    modulus, expected = columns["modulus"][rows], np.abs(impedance[rows])
    given = modulus > 0
    if given.any() and np.mean(np.abs(modulus - expected)[given] > 0.05 * modulus[given]) > 0.3:
        raise InputError(
            f"{columns.name('modulus')} is not the modulus of {columns.name('real')} and "
            f"{columns.name('imag')}: columns are shifted or units differ. "
            "Name the two to trust with --columns real=N,imag=N."
        )


def _ratio(frequency: Floats, modulus: Floats, phase: Floats, sweeps: list[Rows]) -> float:
    """`phase_ratio` over the file: NaN unless most of its sweeps are clear."""
    some = sweeps[:: len(sweeps) // _SAMPLED_SWEEPS + 1]
    ratios = np.array([phase_ratio(frequency[rows], modulus[rows], phase[rows]) for rows in some])
    return float(np.nanmedian(ratios)) if np.isfinite(ratios).mean() >= 0.5 else math.nan


def _settle_phase_unit(columns: Columns, sweeps: list[Rows]) -> None:
    if "phase" in columns.options.unit_by_quantity():
        return
    name, phase = columns.name("phase"), columns["phase"]
    wrapped = np.angle(np.exp(1j * phase)) if columns.unit("phase") else phase
    ratio = abs(_ratio(columns["frequency"], columns["modulus"], wrapped, sweeps))
    beyond_radians = np.nanmax(np.abs(phase)) > 2 * math.pi
    if columns.unit("phase"):
        if not (beyond_radians or ratio > 20 or ratio < 0.05):
            return
    elif beyond_radians or 0.3 < math.degrees(ratio) < 3:
        columns.settle("phase", "deg", f"{name} is too large for radians")
        return
    elif 0.3 < ratio < 3:
        columns.settle("phase", "rad", "that fits the slope of the modulus")
        return
    raise InputError(f"{name} may be in degrees or in radians. Give --units phase=deg or --units phase=rad.")


def _is_negated(columns: Columns, role: str, impedance: Complexes, sweeps: list[Rows]) -> bool:
    """Whether the column holds -Im or -phase, by the user's word, or the header's and the data's together."""
    said, name = columns.negated(role), columns.name(role)
    if given := columns.options.positive_imag:
        columns.notes.append(f"A positive value in {name} is {given}, as given.")
        return given == "capacitive"
    frequency = columns["frequency"]
    passive = np.where(impedance.real > 0, np.abs(impedance), np.nan)
    ratio = _ratio(frequency, passive, np.angle(impedance), sweeps)
    shown = ratio < 0 if 0.25 < abs(ratio) < 4 else None
    by_phase = _negated_by_phase(columns) if role == "imag" else None
    meaning = {False: "is positive when inductive", True: "is negated (positive when capacitive)"}
    if role not in columns.chosen and not columns.table.headers[columns.found[role][0][0]]:
        lowest = sweeps[0][np.argmin(frequency[sweeps[0]])]
        if shown is None and impedance[lowest].imag > 0:
            raise InputError(f"nothing shows whether {name} is Im Z or -Im Z. {_CURE}")
        reason = "as is usual" if shown is None else "as the spectrum's shape shows"
        columns.notes.append(f"The value in {name} {meaning[bool(shown)]}, {reason}.")
        return bool(shown)
    if not said and by_phase and (shown or (shown is None and columns.negated("phase"))):
        columns.notes.append(f"{name} {meaning[True]} despite its name, as {columns.name('phase')} shows.")
        return True
    if shown == (not said) or (shown is None and by_phase == (not said)):
        raise InputError(f"as it is named, {name} {meaning[said]}, but the data show the opposite. {_CURE}")
    support = "; the spectrum's shape agrees" if shown is not None else ""
    columns.notes.append(f"{name} {meaning[said]}{support}.")
    return said


def _negated_by_phase(columns: Columns) -> bool | None:
    """Whether the imaginary column is negated, going by a phase column beside it."""
    if not columns.has("phase"):
        return None
    phase = columns.numbers(columns.found["phase"][0][0])
    signs = np.sign(np.where(phase > 180, phase - 360, phase)) * np.sign(columns["imag"])
    agreement = np.nansum(signs) / max(np.nansum(np.abs(signs)), 1)
    return bool(agreement < 0) != columns.negated("phase") if abs(agreement) > 0.9 else None


def _soc(columns: Columns, stated: Floats, capacity_ah: float) -> Floats:
    if columns.usable("soc") or not (columns.vendor.counts_from_full and columns.usable("capacity")):
        return stated
    if math.isnan(capacity_ah):
        columns.notes.append("Give --capacity to turn the Ah counter into a state of charge.")
        return stated
    soc = 1 + columns["capacity"] / capacity_ah
    if not -0.1 <= _typical(soc) <= 1.05:
        columns.notes.append(f"The Ah counter gives no possible state of charge with {capacity_ah:g} Ah.")
        return stated
    columns.notes.append(
        f"SOC is 1 + {columns.name('capacity')} / {capacity_ah:g} Ah, taking the counter to be 0 when full."
    )
    return soc


def _stated_conditions(above: list[str]) -> dict[str, float]:
    """Conditions in lines such as "# soc = 0.5", which our own export writes above a spectrum."""
    pattern = re.compile(r"# (\w+?)(?:_s|_v|_a|_degc)? = (-?\d+\.?\d*(?:e[-+]?\d+)?)")
    matches = (pattern.fullmatch(line) for line in above)
    return {match[1]: float(match[2]) for match in matches if match}


def _typical(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan
