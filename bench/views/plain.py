"""Plain text that fits 80 columns and any console's encoding."""

import math
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO, TypeVar

T = TypeVar("T")

WIDTH = 79
_PREFIXES = {-12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M"}
_SPELLED = {"Ω": "ohm", "µ": "u", "μ": "u", "−": "-", "–": "-", "°": "deg", "±": "+-", "·": " ", "×": "x"}


def say(lines: Iterable[str], stream: TextIO | None = None) -> None:
    """Control characters in a user's names are not passed on, and what cannot be encoded is spelled out."""
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    for line in lines:
        text = "".join(_printable(character, encoding) for character in line)
        indent = " " * (len(text) - len(text.lstrip(" !")) or 2)
        parts = textwrap.wrap(
            text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
        print("\n".join(parts), file=stream)


def table(rows: Sequence[Sequence[str]], left: int = 0) -> list[str]:
    """The first row is the header. The first `left` columns are text, and one with no values is left out."""
    columns = [(place, column) for place, column in enumerate(zip(*rows, strict=True)) if any(column[1:])]
    padded = [
        [(cell.ljust if place < left else cell.rjust)(max(map(len, column))) for cell in column]
        for place, column in columns
    ]
    return ["  " + "  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def evenly(items: Sequence[T], most: int) -> list[T]:
    """At most `most` of them, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(place * (len(items) - 1) / (most - 1))] for place in range(most)]


def digits(value: float | None, count: int = 4) -> str:
    return "" if value is None else f"{value:#.{count}g}".rstrip(".").replace(".e", "e")


def with_unit(value: float | None, unit: str, count: int = 4) -> str:
    if value is None:
        return ""
    rounded = abs(float(f"{value:.{count}g}"))
    power = 3 * math.floor(math.log10(rounded) / 3) if rounded else 0
    power = power if power in _PREFIXES else 0
    return f"{digits(value / 10.0**power, count)} {_PREFIXES[power]}{unit}"


def percent(share: float | None, decimals: int = 1) -> str:
    return "" if share is None else f"{100 * share:.{decimals}f} %"


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to be told each further share that is done. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(what, total=1.0)
        yield lambda share: progress.advance(task, share)


def _printable(character: str, encoding: str) -> str:
    if " " <= character <= "~":
        return character
    if not character.isprintable():
        return " "
    try:
        character.encode(encoding)
    except UnicodeEncodeError:
        bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
        return _SPELLED.get(character) or bare or "?"
    return character
