"""Estimators from other packages, found through the entry-point group `cellbench.estimators`."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from importlib import metadata
from typing import Any

from bench.errors import InputError

# A function says what it works on by the names of its first parameters.
_SUBJECTS = {("frequency", "impedance"): "spectrum", ("time", "voltage", "current"): "step"}


@cache
def installed() -> dict[str, metadata.EntryPoint]:
    return {entry.name: entry for entry in metadata.entry_points(group="cellbench.estimators")}


def load(name: str) -> Callable[..., Any]:
    entry = installed()[name]
    try:
        return entry.load()
    except Exception as error:
        raise InputError(f"estimator '{name}' ({entry.value}) cannot be loaded: {error}") from error


def _arrays(name: str) -> tuple[str, ...]:
    parameters = tuple(inspect.signature(load(name)).parameters)
    for arrays in _SUBJECTS:
        if parameters[: len(arrays)] == arrays:
            return arrays
    raise InputError(
        f"estimator '{name}' must take (frequency, impedance, ...) or (time, voltage, current, ...)"
    )


def subject(name: str) -> str:
    return _SUBJECTS[_arrays(name)]


def check_settings(name: str, settings: Mapping[str, Any]) -> None:
    try:
        inspect.signature(load(name)).bind(*_arrays(name), **settings)
    except TypeError as error:
        raise InputError(f"estimator '{name}': {error}") from error
