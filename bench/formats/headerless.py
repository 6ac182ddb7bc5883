"""Roles for the columns of a spectrum that has no header, where its numbers prove them."""

import numpy as np

from bench.formats.columns import Columns
from bench.formats.shape import phase_misfit
from bench.formats.sweeps import split_sweeps
from bench.formats.vocabulary import Heading
from bench.spectrum import Floats

_WORST_MISFIT = 0.45


def recognise_spectrum(columns: Columns) -> None:
    """Give the columns roles if they hold a spectrum, and leave them without if that is not sure."""
    numbers = {index: columns.numbers(index) for index in range(len(columns.table.columns))}
    numbers = {index: values for index, values in numbers.items() if np.isfinite(values).mean() > 0.8}
    if not 3 <= len(numbers) <= 30:
        return
    whole = np.all([np.isfinite(values) for values in numbers.values()], axis=0)
    numbers = {index: values[whole] for index, values in numbers.items()}
    unevenness = {index: _unevenness(values) for index, values in numbers.items()}
    at = min(unevenness, key=lambda index: (round(unevenness[index], 1), index))
    if unevenness[at] > 0.6:
        return
    frequency = numbers.pop(at)
    if 0 in numbers and (np.diff(numbers[0]) == 1).all():
        del numbers[0]  # a count of the rows
    roles = _two_parts(frequency, numbers) if len(numbers) == 2 else _parts_by_modulus(numbers)
    if roles:
        roles |= _counters(frequency, {index: numbers[index] for index in numbers if index < at})
        columns.found = {role: [(index, Heading(role))] for role, index in {"frequency": at, **roles}.items()}
        columns.notes.append("There is no header, so the columns were told by their numbers (see --columns).")


def _unevenness(values: Floats) -> float:
    """0 for numbers in even steps on a logarithmic scale, as frequencies are; 1 or more for most others."""
    if len(values) < 3 or values.min() <= 0 or values.max() < 8 * values.min():
        return np.inf
    steps, linear = np.abs(np.diff(np.log(values))), np.abs(np.diff(values))
    if np.median(steps) == 0 or np.ptp(linear) < 0.1 * linear.max():
        return np.inf
    return float(np.percentile(np.abs(steps / np.median(steps) - 1), 75))


def _two_parts(frequency: Floats, numbers: dict[int, Floats]) -> dict[str, int]:
    (real_at, first), (imag_at, second) = numbers.items()
    rows = max(split_sweeps(frequency), key=len)
    frequency, first, second = frequency[rows], first[rows], second[rows]
    misfit = phase_misfit(frequency, np.hypot(first, second), np.arctan2(second, first))
    others = [phase_misfit(frequency, first, phase) for phase in (second, np.radians(second))]
    if np.mean(first > 0) < 0.8 or misfit > _WORST_MISFIT or any(other < 0.6 * misfit for other in others):
        return {}
    return {"real": real_at, "imag": imag_at}


def _parts_by_modulus(numbers: dict[int, Floats]) -> dict[str, int]:
    """Two neighbours whose hypotenuse is a third column are Re and Im."""
    for at, real in numbers.items():
        if at + 1 not in numbers or np.mean(real > 0) < 0.8 or not numbers[at + 1].any():
            continue
        modulus = np.hypot(real, numbers[at + 1])
        for index, values in numbers.items():
            if index not in (at, at + 1) and np.allclose(values, modulus, rtol=2e-3, atol=0):
                return {"real": at, "imag": at + 1, "modulus": index}
    return {}


def _counters(frequency: Floats, numbers: dict[int, Floats]) -> dict[str, int]:
    """Among the columns before the frequency, a clock and a number for each sweep."""
    sweeps = split_sweeps(frequency)
    roles = {}
    for index, values in numbers.items():
        whole = np.array_equal(values, np.round(values))
        if whole and len(sweeps) > 1 and not any(np.ptp(values[rows]) for rows in sweeps):
            if (np.diff([values[rows[0]] for rows in sweeps]) > 0).all():
                roles["cycle"] = index
        elif not whole and (np.diff(values) > 0).all():
            roles["time"] = index
    return roles
