"""What is wrong with some files, gathered so that the user sees all of it at once."""

import difflib
from collections.abc import Iterable

from bench.errors import InputError

MAX_ERRORS = 200
_LONGEST_LINE = 600


class _Enough(Exception):
    """Looking further would only take time."""


class Problems:
    """Errors and notes, each at a place written `file:line`. Leaving its `with` block raises the errors."""

    def __init__(self) -> None:
        self._errors: dict[tuple[str, str], str] = {}
        self._notes: dict[str, bool] = {}

    def add(self, where: str, message: str, when: str = "") -> None:
        """`when` names the values at hand. A fault that is the same for many values is listed once."""
        self._errors.setdefault((where, message), when)
        if len(self._errors) >= MAX_ERRORS:
            raise _Enough

    def note(self, message: str, *, explains_errors: bool = False) -> None:
        self._notes[printable(message)] = explains_errors

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._notes)

    def __enter__(self) -> "Problems":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._errors and kind in (None, _Enough):
            raise InputError(self._report()) from None

    def _report(self) -> str:
        files = list(dict.fromkeys(_split(where)[0] for where, _ in self._errors))

        def order(error: tuple[str, str]) -> tuple[int, int]:
            file, line = _split(error[0])
            return files.index(file), line

        lines = []
        for where, message in sorted(self._errors, key=order):
            when = self._errors[where, message]
            lines.append(printable(f"{where}: {message}" + (f" (with {when})" if when else "")))
        if len(lines) >= MAX_ERRORS:
            lines.append(f"Stopped after {MAX_ERRORS} errors; there may be more.")
        return "\n".join(lines + [note for note, explains in self._notes.items() if explains])


def _split(where: str) -> tuple[str, int]:
    file, _, line = where.rpartition(":")
    return (file, int(line)) if line.isdecimal() else (where, 0)


def printable(text: str) -> str:
    """One line that cannot steer a terminal, with the middle of a very long one left out."""
    if len(text) > _LONGEST_LINE:
        text = f"{text[: _LONGEST_LINE // 2]} ... {text[-_LONGEST_LINE // 2 :]}"
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def suggest(word: str, known: Iterable[str]) -> str:
    """The cure for an unknown name."""
    names = list(known)
    if not names:
        return "there are none"
    by_lower = {name.lower(): name for name in names}
    if close := difflib.get_close_matches(word[:100].lower(), by_lower, n=1, cutoff=0.7):
        return f"did you mean `{by_lower[close[0]]}`?"
    return f"choose from {', '.join(names)}"
