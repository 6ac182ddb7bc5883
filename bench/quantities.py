"""Numbers with units, as people type them. `C` is a rate here, and `%` a share."""

import decimal
import math
import re
from typing import NamedTuple

from bench.errors import InputError


class Quantity(NamedTuple):
    value: float  # SI, but for Ah and degC; a rate is in C, a share is 0 to 1
    kind: str


EXAMPLES = {
    "time": "30 min",
    "voltage": "4.2 V",
    "current": "500 mA",
    "rate": "C/2",
    "charge": "250 mAh",
    "share": "50 %",
    "power": "2 W",
    "frequency": "1 kHz",
    "temperature": "25 degC",
    "temperature difference": "0.5 K",
    "resistance": "2 mohm",
    "inductance": "50 nH",
    "heat capacity": "70 J/K",
    "thermal resistance": "10 K/W",
}
_CELSIUS = ("degc", "°c", "oc", "c", "celsius")
# Kind -> unit in lower case -> its size. These take no prefix.
_PLAIN: dict[str, dict[str, float]] = {
    "time": {
        **dict.fromkeys(("sec", "secs", "second", "seconds"), 1),
        **dict.fromkeys(("min", "mins", "minute", "minutes"), 60),
        **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
        **dict.fromkeys(("d", "day", "days"), 86400),
        **dict.fromkeys(("week", "weeks"), 604800),
    },
    "share": {"%": 1},
    "temperature": dict.fromkeys((*_CELSIUS, "k", "degf", "°f"), 1),
    "temperature difference": dict.fromkeys((*_CELSIUS, "k"), 1),
    "thermal resistance": {"k/w": 1},
}
_PREFIXED = {
    "time": ("s",),
    "voltage": ("v", "volt", "volts"),
    "current": ("a", "amp", "amps"),
    "rate": ("c",),
    "charge": ("ah", "a.h", "a·h"),
    "power": ("w", "watt", "watts"),
    "frequency": ("hz",),
    "resistance": ("ohm", "ohms", "ω"),
    "inductance": ("h",),
    "heat capacity": ("j/k",),
}
_EXPONENTS = {"": 0, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3}
_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "º": "°", "˚": "°", "℃": "°C", "％": "%"})
NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_QUANTITY = re.compile(rf"({NUMBER})\s*([^0-9]*)")
_RATE_FRACTION = re.compile(rf"({NUMBER})?\s*[cC]\s*(?:/\s*({NUMBER}))?")
_LONGEST = 100
_LARGEST, _SMALLEST = 1e15, 1e-30  # beyond these, products of values overflow


def parse_number(text: str) -> float:
    plain = _tidy(text)
    if not re.fullmatch(NUMBER, plain):
        raise InputError(f"`{text}` is not a number; write one with no unit, such as 10 or 1e-3")
    return _in_range(float(plain), text)


def parse_quantity(text: str, *kinds: str) -> Quantity:
    """Read `text` as one of `kinds`."""
    plain = _tidy(text)
    if "rate" in kinds and (fraction := _RATE_FRACTION.fullmatch(plain)):
        times, over = (_in_range(float(part or 1), text) for part in fraction.groups())
        if over == 0:
            raise InputError(f"`{text}` divides by zero; write a rate such as C/2")
        return Quantity(times / over, "rate")
    parts = _QUANTITY.fullmatch(plain)
    if parts is None:
        raise InputError(f"`{text}` is not one number and its unit; write it like {examples(kinds)}")
    number, unit = _in_range(float(parts[1]), text), "".join(parts[2].split())
    if not unit:
        like = " or ".join(f"{plain} {_usual_unit(kind)}" for kind in kinds)
        raise InputError(f"`{text}` has no unit; write it like {like}")
    for kind in kinds:
        if (value := _convert(number, unit, kind, text)) is not None:
            return Quantity(value, kind)
    raise InputError(f"`{text}` is not a {' or '.join(kinds)}; write it like {examples(kinds)}")


def examples(kinds: tuple[str, ...]) -> str:
    return " or ".join(EXAMPLES[kind] for kind in kinds)


def _usual_unit(kind: str) -> str:
    return {"rate": "C", "current": "A", "charge": "Ah", "frequency": "Hz"}.get(
        kind, EXAMPLES[kind].split()[-1]
    )


def _tidy(text: str) -> str:
    if len(text) > _LONGEST:
        raise InputError(f"`{text[:20]}...` is too long for a number; use under {_LONGEST} characters")
    if re.search(r"[0-9],[0-9]", text):
        raise InputError(
            f"`{text}` has a comma in its number; write decimals with a point, as in "
            f"{text.replace(',', '.')}, and thousands with no separator"
        )
    return text.translate(_LOOKALIKES).strip()


def _in_range(number: float, text: str) -> float:
    if number and not _SMALLEST <= abs(number) <= _LARGEST:
        raise InputError(f"`{text}` is out of range; use a size from {_SMALLEST:g} to {_LARGEST:g}")
    return number


def _convert(number: float, unit: str, kind: str, text: str) -> float | None:
    lower = unit.lower()
    if lower in _PLAIN.get(kind, ()):
        if kind == "temperature" and lower == "k":
            return round(number - 273.15, 9)
        if kind == "temperature" and lower.endswith("f"):
            return (number - 32) / 1.8
        return number / 100 if kind == "share" else number * _PLAIN[kind][lower]
    for base in _PREFIXED.get(kind, ()):
        prefix = lower.removesuffix(base)
        if not lower.endswith(base) or prefix not in _EXPONENTS:
            continue
        if unit == "MHz":
            return number * 1e6
        # People write mhz for MHz, but nobody means megaamperes by ma.
        if prefix == "m" and (unit[0] == "M" or (kind == "frequency" and unit != "mHz")):
            cure = "mHz or MHz" if kind == "frequency" else "a small m for milli"
            raise InputError(f"`{text}` could be milli or mega; write {cure}")
        exponent = _EXPONENTS[prefix]
        return number * 10**exponent if exponent >= 0 else number / 10**-exponent
    return None


def show(value: float, unit: str) -> str:
    """A value as one would write it in a file, to four figures."""
    if unit == "%":
        return f"{100 * value:.4g} %"
    if unit == "degC":
        return f"{value:.4g} degC"
    for prefix, size in (("k", 1e3), ("", 0.1 if unit in ("Hz", "V") else 1), ("m", 1e-3), ("u", 1e-6)):
        if abs(value) >= size:
            return f"{value / (size if prefix else 1):.4g} {prefix}{unit}"
    return f"{value:.4g} {unit}"


def at_most(limit: float, unit: str) -> str:
    """Rounded down, so that the value can be copied into the file."""
    return show(_rounded(limit, decimal.ROUND_FLOOR), unit)


def at_least(limit: float, unit: str) -> str:
    return show(_rounded(limit, decimal.ROUND_CEILING), unit)


def _rounded(value: float, rounding: str) -> float:
    return float(decimal.Context(prec=4, rounding=rounding).create_decimal(f"{value:.10g}"))


def show_time(seconds: float) -> str:
    for unit, size, start in (("days", 86400, 5 * 86400), ("h", 3600, 3600), ("min", 60, 60)):
        if seconds >= start:
            count = seconds / size
            return f"{count:,.0f} {unit}" if count >= 1000 else f"{count:.3g} {unit}"
    return f"{seconds:.3g} s"


def exceeds(value: float, limit: float) -> bool:
    """Above the limit by more than rounding. False where either is NaN, which stands for unknown."""
    return value > limit and not math.isclose(value, limit, rel_tol=1e-9)
