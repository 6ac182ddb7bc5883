"""An estimator's settings, read from YAML or command-line text or given as Python values."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bench.errors import InputError
from bench.quantities import parse_quantity

Reader = Callable[[Any], Any]

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def word(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"needs a word, not {value!r}")
    return value.strip()


def truth(value: Any) -> bool:
    if str(value).strip().lower() not in _TRUTHS:
        raise InputError(f"needs true or false, not {value!r}")
    return _TRUTHS[str(value).strip().lower()]


def number(value: Any) -> float:
    try:
        found = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        found = math.nan
    if not math.isfinite(found):
        raise InputError(f"needs a plain number with a decimal point, such as 4.3e-3, not {value!r}")
    return found


def whole(value: Any) -> int:
    if not number(value).is_integer():
        raise InputError(f"needs a whole number, not {value!r}")
    return int(number(value))


def quantity(kind: str) -> Reader:
    """Text must carry its unit. A Python number is taken as already in SI units."""
    return lambda value: parse_quantity(value, kind).value if isinstance(value, str) else number(value)


seconds = quantity("time")
share = quantity("share")
volts = quantity("voltage")
ohms = quantity("resistance")


def within(reader: Reader, low: float, high: float, span: str) -> Reader:
    def read(value: Any) -> Any:
        if not low <= (found := reader(value)) <= high:
            raise InputError(f"must be from {span}, not {value!r}")
        return found

    return read


def by_parameter(reader: Reader, example: str) -> Reader:
    def read(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise InputError(f"needs a value for each parameter, such as {example}, not {value!r}")
        return {str(name): reader(item) for name, item in value.items()}

    return read


def interval(value: Any) -> list[float | None]:
    """`[low, high]` or `low:high`. A side left empty or infinite is open, and comes out as None."""
    sides = value.split(":") if isinstance(value, str) else value
    if not isinstance(sides, Sequence) or len(sides) != 2:
        raise InputError(f"needs a lowest and a highest value, such as [0, 0.01] or 0:0.01, not {value!r}")
    open_sides = ("", "none", "null", "inf", ".inf", "-inf")
    return [None if str(side).strip().lower() in open_sides else number(side) for side in sides]


def inferred(value: Any) -> Any:
    """For settings whose types are not declared: text that reads as a number or as true or false is one."""
    if isinstance(value, Mapping):
        return {str(key): inferred(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [inferred(item) for item in value]
    if not isinstance(value, str):
        return value
    if value.lower() in ("true", "false"):
        return truth(value)
    try:
        return int(value) if value.lstrip("+-").isdecimal() else number(value)
    except ValueError:
        return value
