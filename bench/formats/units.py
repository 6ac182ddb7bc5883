"""Units as other tools spell them."""

import math
import re

# Each quantity's spellings, as patterns over folded text, with the factor to our own unit.
_OHM = r"(?:ohms?|ω|\$?\\omega\$?|ом|\?|\ufffd)(?:cm\^?2)?"
_SPELLINGS: dict[str, dict[str, float]] = {
    "frequency": {"hz|hertz|1/s|гц": 1, "khz": 1e3, "rad/s(ec)?|rads-1": 1 / (2 * math.pi)},
    "impedance": {_OHM: 1, f"(m|milli){_OHM}": 1e-3, f"(u|μ|micro){_OHM}": 1e-6, f"k(ilo)?{_OHM}": 1e3},
    # A degree sign comes out of a foreign code page as any one odd character.
    "phase": {
        r"deg(rees?)?|grad|o|'|\?|[^\x00-\x7f]": math.pi / 180,
        "rad(ians?)?": 1,
        "mrad": 1e-3,
    },
    "time": {
        r"s|secs?|seconds?|(d+:)?h+:m+(in)?:s+([.:]\w+)?": 1,
        r"mins?|minutes?|m+(in)?:s+(\.\w+)?": 60,
        "h|hrs?|hours?|h+:m+(in)?": 3600,
        "d|days?": 86400,
        "ms|msec|millis(econds?)?": 1e-3,
        "us|μs": 1e-6,
    },
    "voltage": {r"(v|volts?)(vs.*|dc)?": 1, r"mv(vs.*)?|m(illi)?volts?": 1e-3, "uv|μv": 1e-6},
    "current": {"a|amps?|amperes?": 1, "ma|m(illi)?amp(ere)?s?": 1e-3, "ua|μa": 1e-6, "na": 1e-9},
    "capacity": {
        "ah|ahr|amphr|amp(ere)?hours?": 1,
        "mah|mahr|mamphr": 1e-3,
        "uah|μah": 1e-6,
        "c|as|coulombs?": 1 / 3600,
    },
    "energy": {"wh": 1, "mwh": 1e-3, "kwh": 1e3, "j": 1 / 3600},
    "temperature": {r"(deg(rees?)?|o|'|\?|[^\x00-\x7f])?(c\d?|celsius)|\?|\ufffd": 1},
    "soc": {"%|percent|pct": 0.01, "1|fraction": 1},
    "count": {"1|#|n|no": 1},
}
_TEMPERATURE_SCALES = {r"k|kelvin": (1.0, -273.15), r"(deg|°)?(f|fahrenheit)": (5 / 9, -160 / 9)}
_EXACT = {"frequency": {"mHz": 1e-3, "MHz": 1e6}, "impedance": {"megaohm": 1e6}}

EXAMPLES = {
    "frequency": "Hz, kHz or rad/s",
    "impedance": "ohm, mohm, kohm or megaohm",
    "phase": "deg or rad",
    "time": "s, ms, min or h",
    "voltage": "V or mV",
    "current": "A, mA or uA",
    "capacity": "Ah or mAh",
    "energy": "Wh or mWh",
    "temperature": "degC, K or degF",
    "soc": "% or 1",
}


def conversion(unit: str, quantity: str) -> tuple[float, float] | None:
    """The factor and offset that turn `unit` into ours; None if it is no sure unit of `quantity`."""
    if exact := _EXACT.get(quantity, {}).get(unit):
        return exact, 0.0
    if quantity == "impedance" and unit.startswith("M") and not unit.lower().startswith(("milli", "micro")):
        return None  # mega as written, but more likely milli in capitals
    folded = unit.casefold()
    folded = re.sub(r"[\s_]" if ":" in unit else r"[\s_.,·⋅*]|-(?=[a-z])", "", folded)
    for pattern, factor in _SPELLINGS.get(quantity, {}).items():
        if re.fullmatch(pattern, folded):
            return factor, 0.0
    if quantity == "temperature":
        return next((to for name, to in _TEMPERATURE_SCALES.items() if re.fullmatch(name, folded)), None)
    return None


def is_unit(text: str) -> bool:
    return any(conversion(text, quantity) for quantity in _SPELLINGS)
