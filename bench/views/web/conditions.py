"""Telling spectra apart: by run, by name, or on a colour scale of the condition that varies."""

from dataclasses import dataclass

import numpy as np

from bench.spectrum import Floats
from bench.views.web.plot import Plot, colour, shade, spread
from bench.views.web.subject import Entry, Subject
from bench.views.web.units import PERCENT, Unit, floats

# Condition -> its axis title, its unit, and the spread beyond which it is taken to have been varied.
CONDITIONS = {
    "temperature": ("Temperature (°C)", Unit("°C"), 5.0),
    "soc": ("State of charge (%)", PERCENT, 0.1),
    "voltage": ("Cell voltage (V)", Unit("V"), 0.05),
    "cycle": ("Cycle (number)", Unit(""), 1.5),
    "spectrum": ("Spectrum (number)", Unit(""), 0.0),
}
_MOST_NAMED = 5
_MOST_DRAWN = 14
_MOST_GROUPS = 8


@dataclass(frozen=True)
class Styled:
    entry: Entry
    colour: str
    name: str


@dataclass(frozen=True)
class Family:
    """Spectra that are drawn together."""

    spectra: list[Styled]
    total: int  # before some were left out
    scale: tuple[str, float, float] | None = None
    held: str = ""

    def title(self, plot: str) -> str:
        return f"{plot}, {self.held}" if self.held else plot

    def explain(self, plot: Plot) -> None:
        if self.scale:
            plot.colour_bar(*self.scale)
        if self.total > len(self.spectra):
            plot.caption += f" {len(self.spectra)} of {self.total:,} spectra are drawn, evenly spaced."


def condition_text(condition: str, value: float) -> str:
    if condition in ("cycle", "spectrum"):
        return f"{condition} {value:.0f}"
    if condition == "voltage":
        return f"{value:.3f} V"
    return f"{round(100 * value)} % SOC" if condition == "soc" else f"{round(value)} °C".replace("-", "−")


def family_of(subjects: list[Subject]) -> Family:
    having = [(subject, entries) for subject in subjects if (entries := _drawable(subject))]
    total = sum(len(entries) for _, entries in having)
    if len(having) == 1:
        entries = having[0][1]
        return _named(entries) if total <= _MOST_NAMED else _scaled(entries, entries)
    most = max(1, _MOST_DRAWN // max(len(having), 1))
    styled = [
        Styled(each, subject.colour, subject.name)
        for subject, entries in having
        for each in spread(entries, most)
    ]
    return Family(styled, total)


def subfamilies(subjects: list[Subject]) -> list[Family]:
    """One family a run, or one a temperature where another condition varies at each. Else none."""
    groups = {subject.name: entries for subject in subjects if (entries := _drawable(subject))}
    everything = [entry for entries in groups.values() for entry in entries]
    if len(groups) == 1 and "temperature" in _varied(everything):
        groups = _by_temperature(everything)
    if not 1 < len(groups) <= _MOST_GROUPS or len(everything) < 3 * len(groups):
        return []
    return [_scaled(entries, everything, held) for held, entries in groups.items()]


def cross_section(families: list[Family]) -> Family | None:
    """From families by temperature, the spectrum of each that is nearest to half full, if they are alike."""
    known = [[one.entry for one in family.spectra if one.entry["soc"] is not None] for family in families]
    if not known or not all(known):
        return None
    entries = [min(each, key=lambda entry: abs(entry["soc"] - 0.5)) for each in known]
    socs, temperatures = _values(entries, "soc"), _values(entries, "temperature")
    if np.ptp(socs) > CONDITIONS["soc"][2]:
        return None
    inks = [shade(each, temperatures.min(), temperatures.max()) for each in temperatures]
    styled = [Styled(*each) for each in zip(entries, inks, (family.held for family in families), strict=True)]
    return Family(styled, len(styled), held=condition_text("soc", float(np.median(socs))))


def _drawable(subject: Subject) -> list[Entry]:
    """A spectrum that is only noise would set the scale for all."""
    entries = [entry for entry in subject.part("spectra") if entry["frequency"]]
    return [entry for entry in entries if entry["usable"]] or entries


def _values(entries: list[Entry], condition: str) -> Floats:
    return floats([entry.get(condition) for entry in entries])


def _varied(entries: list[Entry]) -> list[str]:
    varied = []
    for condition, (_, _, least) in CONDITIONS.items():
        known = (values := _values(entries, condition))[np.isfinite(values)]
        if 2 * known.size > len(entries) and np.ptp(known) > least:
            varied.append(condition)
    return varied


def _by_temperature(entries: list[Entry]) -> dict[str, list[Entry]]:
    entries = sorted((e for e in entries if e["temperature"] is not None), key=lambda e: -e["temperature"])
    temperatures = _values(entries, "temperature")
    groups = np.split(np.arange(len(entries)), np.flatnonzero(np.diff(temperatures) < -4) + 1)
    return {
        condition_text("temperature", float(np.median(temperatures[rows]))): [entries[row] for row in rows]
        for rows in groups
    }


def _name(entry: Entry, conditions: list[str]) -> list[str]:
    return [condition_text(each, entry[each]) for each in conditions if entry.get(each) is not None]


def _named(entries: list[Entry]) -> Family:
    varied = [each for each in _varied(entries) if each != "spectrum"][:1]
    styled = []
    for number, entry in enumerate(entries):
        words = [entry["label"]] if entry["label"] else [entry["measured_by"], *_name(entry, varied)]
        styled.append(Styled(entry, colour(number), f"{entry['spectrum']}: {', '.join(words)}"))
    return Family(styled, len(entries))


def _scaled(entries: list[Entry], everything: list[Entry], held: str = "") -> Family:
    varied = _varied(entries) or ["spectrum"]
    # In an aging run the other conditions drift with the cycle, and are not what it is about.
    cycles = _values(entries, "cycle")
    ages = "cycle" in varied and np.ptp(cycles) + 1 != len(entries)
    condition = "cycle" if ages and "temperature" not in varied else varied[0]
    title, unit, _ = CONDITIONS[condition]
    values = _values(everything, condition)
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    ordered = [entries[row] for row in np.argsort(_values(entries, condition), kind="stable")]
    styled = [
        Styled(entry, shade(entry.get(condition), low, high), ", ".join(_name(entry, varied)))
        for entry in spread(ordered, _MOST_DRAWN)
    ]
    return Family(styled, len(entries), (title, low / unit.size, high / unit.size), held)
