"""Units that suit the size of what is shown."""

import math
from typing import Any, NamedTuple

import numpy as np

from bench.spectrum import Floats

UNKNOWN = "–"
_SYMBOLS = {"ohm": "Ω", "degC": "°C", "ohm s^-1/2": "Ω/√s", "s^alpha/ohm": "S·sᵅ"}
_PREFIXES = (("k", 1e3), ("", 1.0), ("m", 1e-3), ("µ", 1e-6), ("n", 1e-9))
_TIMES = (("days", 86400.0, 10 * 86400), ("h", 3600.0, 7200), ("min", 60.0, 180), ("s", 1.0, 0))


class Unit(NamedTuple):
    symbol: str
    size: float = 1.0

    def title(self, quantity: str) -> str:
        return f"{quantity} ({self.symbol or UNKNOWN})"

    def of(self, values: Any) -> Floats:
        return floats(values) / self.size

    def text(self, value: float | None, figures: int = 4) -> str:
        if value is None or not math.isfinite(value):
            return UNKNOWN
        return f"{number(value / self.size, figures)} {self.symbol}".strip()


PERCENT = Unit("%", 0.01)


def floats(values: Any) -> Floats:
    """None becomes NaN."""
    return np.asarray(values, dtype=float)


def finite(*arrays: Any) -> Floats:
    """All the known values, in one flat array."""
    values = np.concatenate([np.empty(0), *(np.ravel(floats(each)) for each in arrays)])
    return values[np.isfinite(values)]


def number(value: float, figures: int = 4) -> str:
    rounded = float(f"{value:.{figures}g}")
    text = f"{rounded:,.0f}" if 10 ** (figures - 1) <= abs(rounded) < 1e7 else f"{rounded:.{figures}g}"
    return text.replace("-", "−", rounded < 0)


def unit_for(stored: str, *values: Any) -> Unit:
    """The prefix with which the largest of `values` lies between 1 and 1,000."""
    symbol = _SYMBOLS.get(stored, stored)
    sizes = np.abs(finite(*values))
    largest = sizes.max(initial=0.0)
    if stored in ("", "degC") or not largest:
        return Unit(symbol)
    prefixes = _PREFIXES if stored in ("ohm", "Hz") else _PREFIXES[1:]
    prefix, size = next((pair for pair in prefixes if largest >= pair[1]), prefixes[-1])
    return Unit(prefix + symbol, size)


def quantity(value: float | None, stored: str, figures: int = 4) -> str:
    return unit_for(stored, value).text(value, figures)


def time_unit(seconds: float) -> Unit:
    return next((Unit(symbol, size) for symbol, size, start in _TIMES if seconds >= start), Unit("s"))


def duration(seconds: float) -> str:
    return time_unit(seconds).text(seconds, 3)


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
