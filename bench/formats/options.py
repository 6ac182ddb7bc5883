"""What the user can say about a file that does not say it itself."""

from dataclasses import dataclass

from bench.errors import InputError
from bench.formats.units import EXAMPLES, conversion
from bench.formats.vocabulary import QUANTITIES

_CHOICES = {
    "positive_current": ("charge", "discharge"),
    "positive_imag": ("inductive", "capacitive"),
    "decimal": ("point", "comma"),
}
_SHORT_ROLES = {"f": "frequency", "freq": "frequency", "re": "real", "im": "imag"}


@dataclass(frozen=True)
class Choice:
    """One item of --columns."""

    role: str
    column: str  # a header, or a number counted from 1
    negated: bool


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
        self.choices()
        self.unit_by_quantity()

    @property
    def in_order(self) -> bool:
        """Whether --columns lists the columns in order, so that the header has no say."""
        return self.columns is not None and "=" not in self.columns

    def choices(self) -> list[Choice]:
        found: dict[str, Choice] = {}
        for number, item in enumerate(self.columns.split(",") if self.columns else (), start=1):
            name, _, column = (part.strip() for part in item.partition("="))
            role = name.lower().removeprefix("-")
            role = _SHORT_ROLES.get(role, role)
            if self.in_order and role in ("", "_"):
                continue
            if role not in QUANTITIES:
                raise InputError(f"--columns: {name!r} is not a role. The roles are {', '.join(QUANTITIES)}.")
            if role in found:
                raise InputError(f"--columns names {role} twice.")
            if not self.in_order and not column:
                raise InputError(f"--columns: give {role} a header or a number too, as in {role}={number}.")
            if name.startswith("-") and role not in ("imag", "phase", "current"):
                raise InputError(f"--columns: only imag, phase and current take a minus sign, not {role}.")
            found[role] = Choice(role, column or str(number), name.startswith("-"))
        return list(found.values())

    def unit_by_quantity(self) -> dict[str, str]:
        found = {}
        for item in self.units.split(",") if self.units else ():
            quantity, _, unit = (part.strip() for part in item.partition("="))
            if quantity not in EXAMPLES:
                raise InputError(
                    f"--units: write QUANTITY=UNIT, such as current=mA, not {item!r}. "
                    f"The quantities are {', '.join(EXAMPLES)}."
                )
            if not conversion(unit, quantity):
                raise InputError(f"--units: give {quantity} in {EXAMPLES[quantity]}, not {unit!r}.")
            found[quantity] = unit
        return found
