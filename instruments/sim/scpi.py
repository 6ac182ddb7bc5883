"""SCPI syntax: messages, headers and arguments. It knows no instrument."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

_ERROR_TEXTS = {
    -102: "Syntax error",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -213: "Init ignored",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
    1115: "Buffer name already exists",
    1133: "Element not allowed in a binary format",
}
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_UNIT = re.compile(r"(:?\*[A-Z]+\??|:?[A-Z]\w*(?::[A-Z]\w*)*\??)(?:\s+(.*))?", re.ASCII | re.I | re.S)
_PATTERN_PART = re.compile(r"<[fp]>|[A-Z]+[a-z]*|.")
_PATTERN_SIGNS = {
    "[": "(?:",
    "]": ")?",
    "#": r"(\d{0,3})",
    "<f>": "(CURR(?:ENT)?|VOLT(?:AGE)?)",
    "<p>": "(OCP|OVP)",
}
_QUANTITIES = {"CURR": "CURR", "VOLT": "VOLT", "OCP": "CURR", "OVP": "VOLT"}

Argument = Callable[[str], Any]


class ScpiError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code
        self.text = _ERROR_TEXTS[code]

    @property
    def is_command_error(self) -> bool:
        """The parser lost its way, so the rest of the message is discarded."""
        return -200 < self.code <= -100


def short_form(mnemonic: str) -> str:
    return re.sub("[a-z]", "", mnemonic)


def split_message(message: str) -> Iterator[tuple[str, list[str]]]:
    """Each command's full header, in capitals, and its arguments."""
    path = ":"
    for unit in _split(message, ";"):
        if not unit:
            continue
        match = _UNIT.fullmatch(unit)
        if not match:
            raise ScpiError(-102)
        header = match[1].upper().replace(":*", "*")
        if not header.startswith("*"):
            # Without a leading colon, a header continues from the branch of the one before it.
            header = header if header.startswith(":") else path + header
            path = header[: header.rindex(":") + 1]
        arguments = _split(match[2], ",") if match[2] else []
        yield header, arguments[:-1] if arguments[-1:] == [""] else arguments


def _split(text: str, separator: str) -> list[str]:
    """Split, but not inside quotes."""
    if '"' not in text and "'" not in text:
        return [part.strip() for part in text.split(separator)]
    parts = [""]
    for piece in re.findall(f"\"[^\"]*\"|'[^']*'|[^\"'{separator}]+|.", text):
        if piece == separator:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


@dataclass(frozen=True)
class Number:
    low: float = -1e37
    high: float = 1e37
    whole: bool = False

    def __call__(self, text: str) -> float:
        if not _DECIMAL.fullmatch(text):
            raise ScpiError(-104)
        value = float(text)
        if not self.low <= value <= self.high:
            raise ScpiError(-222)
        return round(value) if self.whole else value


def integer(low: int, high: int) -> Number:
    return Number(low, high, whole=True)


class Choice:
    """One of some keywords, short or long. Gives the short form."""

    def __init__(self, *keywords: str) -> None:
        self._forms = {
            form: short_form(word) for word in keywords for form in (word.upper(), short_form(word))
        }

    def __call__(self, text: str) -> str:
        if text.upper() not in self._forms:
            raise ScpiError(-224)
        return self._forms[text.upper()]


def boolean(text: str) -> bool:
    return Choice("ON", "OFF", "1", "0")(text) in ("ON", "1")


def quoted(text: str) -> str:
    if len(text) < 2 or text[0] not in "\"'" or text[-1] != text[0]:
        raise ScpiError(-104)
    return text[1:-1]


@dataclass(frozen=True)
class Command:
    """A header as manuals print it, what it takes, and what it does.

    In `pattern`, brackets mark what is optional, `<f>` is CURRent or VOLTage, `<p>` OCP or OVP, and
    `#` a numeric suffix. The handler gets the double, then those (as CURR, VOLT or a number that is 0
    when absent), then the arguments.
    """

    pattern: str
    handler: Callable[..., str | bytes | None]
    required: Sequence[Argument] = ()
    optional: Sequence[Argument] = ()
    more: Argument | None = None  # any number of further arguments

    @cached_property
    def _regex(self) -> re.Pattern[str]:
        return re.compile("".join(map(_part_regex, _PATTERN_PART.findall(self.pattern))))

    def match(self, header: str) -> list[str | int] | None:
        found = self._regex.fullmatch(header)
        if not found:
            return None
        return [
            _QUANTITIES[part[:4]] if part and part.isalpha() else int(part or 0) for part in found.groups()
        ]

    def parse(self, texts: list[str]) -> list[Any]:
        if len(texts) < len(self.required) or "" in texts:
            raise ScpiError(-109)
        kinds = [*self.required, *self.optional]
        if self.more:
            kinds += [self.more] * (len(texts) - len(kinds))
        if len(texts) > len(kinds):
            raise ScpiError(-108)
        return [kind(text) for kind, text in zip(kinds, texts, strict=False)]


def _part_regex(part: str) -> str:
    if part in _PATTERN_SIGNS:
        return _PATTERN_SIGNS[part]
    short = short_form(part)
    return f"(?:{short}|{part.upper()})" if short != part else re.escape(part)
