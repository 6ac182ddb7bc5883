"""PyBaMM's step strings, such as `Discharge at 1C for 1 hour or until 3.0 V (10 second period)`."""

import re

from bench.errors import InputError
from bench.quantities import parse_quantity

_SENTENCE = re.compile(
    r"(?:rest|(?P<verb>charge|discharge|hold) at (?P<value>.+?))"
    r"(?: for (?P<time>.+?))?"
    r"(?:(?(time) or) until (?P<side>[<>])? ?(?P<limit>.+?))?"
    r"(?: ?\((?P<period>.+?) period\))?",
    re.IGNORECASE,
)
_EXAMPLE = "`Discharge at 1C for 1 hour or until 3.0 V`, `Hold at 4.2 V until C/50` or `Rest for 10 minutes`"
_LONGEST = 200


def translate(sentence: str) -> tuple[str, dict[str, str]]:
    """The kind of step, and its keys."""
    parts = _SENTENCE.fullmatch(" ".join(sentence.split())) if len(sentence) <= _LONGEST else None
    if parts is None:
        raise InputError(f"`{sentence}` is not a step; write `KIND: {{...}}`, or a sentence like {_EXAMPLE}")
    kind, keys = _action(parts["verb"].lower(), parts["value"]) if parts["verb"] else ("rest", {})
    for key, text in (("for", parts["time"]), ("sample_every", parts["period"])):
        if text:
            keys[key] = re.sub(r"(?<=[0-9. ])m$", "min", text)
    if parts["limit"]:
        keys["until"] = parts["limit"]
        _check_side(kind, parts["side"], parts["limit"])
    return kind, keys


def _action(verb: str, value: str) -> tuple[str, dict[str, str]]:
    if verb == "hold" and value.lower() in ("full", "empty"):
        return verb, {"voltage": value}
    if re.search("(?i)(ohms?|ω)$", value):
        raise InputError(f"a load of fixed resistance ({value}) cannot be run; give a current or a power")
    number, quantity = parse_quantity(value, "current", "rate", "power", "voltage")
    if quantity == "voltage":
        if verb != "hold":
            raise InputError(f"a {verb} is at a current or a power; write `Hold at {value}`")
        return verb, {"voltage": value}
    if verb == "hold":  # in PyBaMM a positive current discharges
        verb, value = "discharge" if number > 0 else "charge", value.lstrip("-−")
    return verb, {"power" if quantity == "power" else "current": value}


def _check_side(kind: str, side: str | None, limit: str) -> None:
    """An end is always met from the side where the step starts, so `<` and `>` can only agree."""
    natural = {"charge": ">", "discharge": "<", "hold": "<"}.get(kind, side)
    if side and side != natural:
        raise InputError(f"a {kind} moves away from `{side} {limit}`; write `until {limit}`")
