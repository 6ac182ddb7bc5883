"""Which way the current flows: by the user's word, the file's labels and counters, and the voltage."""

import re

import numpy as np

from bench.errors import InputError
from bench.formats.columns import Columns
from bench.formats.sweeps import Rows
from bench.spectrum import Floats

_CURE = "Give --positive-current charge or --positive-current discharge."
_DISCHARGE = re.compile(
    r"d$|.*(dchg|dch\b|disch|dsg|entlad|décharg|放电)|(.*[\s_])?(dis|ela)$|d[-_ ]?c[cvpr]$"
)
_CHARGE = re.compile(r"c$|.*(chg|charg|充电)|(.*[\s_])?(cha|lad|laden)$|c[-_ ]?c[cvp]$")
_COUNTERS = "the capacity counters"
_LEAST_VOLTS = 0.005


def signed_current(columns: Columns, rows: Rows, voltage: Floats, current: Floats) -> Floats:
    """The current, positive where it charges."""
    given, name = columns.options.positive_current, columns.name("current")
    flowing = np.abs(current) > rest_threshold(current)
    if not flowing.any():
        return current
    told, teller = _told_direction(columns, rows)
    if current[flowing].min() > 0 and (told[flowing] < 0).any() and (told[flowing] > 0).any():
        columns.notes.append(f"{name} has no sign, so {teller} gave its direction.")
        if (unknown := flowing & (told == 0)).any():
            # A counter is silent at a step's first sample; a label such as "end" marks its last.
            known, every = np.flatnonzero(told), np.arange(len(told))
            nearest = np.searchsorted(known, every) - (teller != _COUNTERS)
            told = np.where(unknown, told[known[np.clip(nearest, 0, len(known) - 1)]], told)
        return np.where(told < 0, -current, current)
    if given:
        columns.notes.append(f"Positive current in {name} {given}s the cell, as given.")
        return current if given == "charge" else 0.0 - current
    # A log of discharges alone leaps back to full at each new cycle.
    unbroken = flowing & ~(np.diff(columns.optional("cycle")[rows], prepend=np.nan) > 0)
    if np.ptp(np.sign(current[flowing])) == 0 and _goes_both_ways(voltage, current, unbroken):
        raise InputError(
            f"{name} keeps one sign while the voltage both rises and falls, so it may lack its sign. "
            "Name the column that says charge or discharge with --columns state=HEADER. "
            f"If the current does flow only one way: {_CURE}"
        )
    by_labels = _verdict(told[flowing] * np.sign(current[flowing]), 0.8, 0)
    by_voltage = _by_voltage(voltage, current, flowing)
    by_name = -1 if columns.negated("current") else 1 if columns.vendor.charge_positive else 0
    evidence = {teller: by_labels, "the voltage": by_voltage, f"the {columns.vendor.name} layout": by_name}
    sides = {sign: ", ".join(what for what, says in evidence.items() if says == sign) for sign in (1, -1)}
    if sides[1] and sides[-1]:
        raise InputError(
            f"positive current in {name} charges the cell going by {sides[1]}, "
            f"but discharges it going by {sides[-1]}. {_CURE}"
        )
    if sides[-1]:
        columns.notes.append(
            f"Positive current discharges the cell, going by {sides[-1]}: its sign was turned."
        )
        return 0.0 - current
    reason = f"going by {sides[1]}" if sides[1] else "by assumption alone (see --positive-current)"
    columns.notes.append(f"Positive current charges the cell, {reason}.")
    return current


def rest_threshold(current: Floats) -> float:
    """The largest current that is only an offset or noise."""
    size = np.abs(current)
    largest = float(np.percentile(size[size > 0], 99.9)) if size.any() else 0.0
    small = (size[1:] < 0.02 * largest) & (size[:-1] < 0.02 * largest)
    flips = small & (current[1:] * current[:-1] < 0)
    noise = 1.5 * float(np.maximum(size[1:], size[:-1])[flips].max()) if flips.sum() >= 5 else 0.0
    return max(1e-3 * largest, noise)


def _told_direction(columns: Columns, rows: Rows) -> tuple[Floats, str]:
    """+1 where the file says that the cell charges, -1 where it discharges, else 0; and what says so."""
    if columns.has("state"):
        cells = columns.cells("state")
        words = {cell: cell.strip().casefold() for cell in set(cells)}
        signs = {
            cell: -1 if _DISCHARGE.match(w) else int(bool(_CHARGE.match(w))) for cell, w in words.items()
        }
        if any(signs.values()):
            columns.mention("state")
            return np.array([signs[cell] for cell in cells], dtype=float)[rows], columns.name("state")
    if columns.usable("charge_capacity") and columns.usable("discharge_capacity"):
        counters = (np.abs(columns[role][rows]) for role in ("charge_capacity", "discharge_capacity"))
        inward, outward = (np.diff(counter, prepend=counter[0]) > 0 for counter in counters)
        return inward.astype(float) - outward, _COUNTERS
    return np.zeros(len(rows)), "nothing"


def _verdict(votes: Floats, majority: float, least: float) -> int:
    total = votes.sum()
    return int(np.sign(total)) if abs(total) > max(majority * np.abs(votes).sum(), least) else 0


def _by_voltage(voltage: Floats, current: Floats, flowing: np.ndarray) -> int:
    """+1 if the voltage rises as positive current flows or as the current steps up; -1 if it falls."""
    change = np.diff(current)
    jumps = np.abs(change) > 0.1 * np.abs(current).max()
    expected = np.where(jumps, np.sign(change), np.sign(current[1:]) * flowing[1:])
    if not len(expected):
        return 0
    stretches = np.flatnonzero(np.diff(expected, prepend=np.inf))
    votes = np.add.reduceat(np.diff(voltage) * expected, stretches)
    noise = 5 * float(np.median(np.abs(np.diff(voltage, 2)))) if len(voltage) > 10 else 0.0
    return _verdict(votes, 0.5, max(_LEAST_VOLTS, noise))


def _goes_both_ways(voltage: Floats, current: Floats, flowing: np.ndarray) -> bool:
    """Whether the voltage crosses most of its range both up and down under a steady current."""
    span = np.ptp(voltage)
    unsteady = np.abs(np.diff(current)) > 0.02 * np.abs(current[1:])
    # Lifting each steady stretch above the last keeps a running extreme from reaching across them.
    lift = 2 * span * np.concatenate([[0], np.cumsum(unsteady | ~flowing[1:])])
    fall, rise = (np.max(np.maximum.accumulate(v + lift) - (v + lift)) for v in (voltage, -voltage))
    return bool(span > 0.3 and min(fall, rise) > 0.5 * span)
