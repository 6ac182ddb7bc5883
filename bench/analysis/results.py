"""What an estimator returns or raises, as a Result of plain JSON."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from bench.analysis.requests import Estimate
from bench.errors import CellbenchError
from bench.storage.records import Result

Entry = dict[str, Any]


def attempt(estimate: Estimate, work: Callable[[], Any], **place: Any) -> Result:
    """`work` gives a dataclass or a mapping, perhaps with `warnings`. No failure of it gets out."""
    settings = dict(estimate.settings)
    try:
        with np.errstate(all="ignore"):
            values = plain(work())
        if not isinstance(values, dict):
            raise TypeError("an estimator must return a mapping or a dataclass")
        given = values.pop("warnings", None) or ()
        warnings = (given,) if isinstance(given, str) else tuple(map(str, given))
    except Exception as error:
        return Result(estimate.name, settings=settings, error=reason(error), **place)
    return Result(estimate.name, values, settings, warnings=warnings, **place)


def reason(error: BaseException) -> str:
    return str(error) if isinstance(error, CellbenchError) else f"{type(error).__name__}: {error}"


def entry(result: Result) -> Entry:
    """A result as it stands in a summary."""
    return {**result.values, "settings": result.settings, "warnings": list(result.warnings)}


def exact(values: np.ndarray) -> list[float | None]:
    return values.tolist() if np.isfinite(values).all() else plain(values.tolist())


def plain(value: Any) -> Any:
    """Curves keep eight digits, which halves what is stored. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim == 1:
        return exact(np.array(("%.8g " * value.size % tuple(value.tolist())).split(), dtype=float))
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    raise TypeError(f"a result cannot hold a {type(value).__name__}")
