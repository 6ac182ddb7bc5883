"""Roles, the SCPI link and the clock. Knows nothing of bench. Exports what a third-party driver needs."""

import importlib
from typing import Any

# Loaded on first use, since the command imports this package before it prints its help.
_EXPORTS = {
    "catalog": ("Model", "Option"),
    "drivers.base": ("IDENTITY", "Driver"),
    "drivers.setting": ("Setting",),
    "errors": (
        "BadReading",
        "InstrumentError",
        "MeasurementLost",
        "PowerCycled",
        "SettingRefused",
        "SwitchedOff",
    ),
    "link": ("Marker",),
    "roles": (
        "Analyzer",
        "AnalyzerRange",
        "Chamber",
        "Player",
        "PlayerRange",
        "Playlist",
        "Point",
        "Reading",
        "Recording",
        "Source",
        "SourceRange",
        "Thermometer",
    ),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
