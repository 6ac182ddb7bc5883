"""What the user can say about a file that does not say it itself."""

from dataclasses import dataclass

from bench.errors import InputError

_CHOICES = {
    "positive_current": ("charge", "discharge"),
    "positive_imag": ("inductive", "capacitive"),
    "decimal": ("point", "comma"),
}


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the text of the flag with its name. None leaves the matter to the file."""

    columns: str | None = None
    units: str | None = None
    positive_current: str | None = None
    positive_imag: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"--{name.replace('_', '-')} is {' or '.join(choices)}, not {value!r}.")
