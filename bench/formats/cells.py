"""The text of cells, as numbers."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from bench.spectrum import Floats

_DIGITS = r"(?:\d{1,3}(?:[ \u00a0\u202f\u2009'’.,]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+−–])?(?P<digits>{_DIGITS})(?:[eEdD](?P<power>[-+−]?\d+))?"
    r"(?(open)\)|(?P<minus>-)?)\s*(?P<unit>(?![eE]$)[^\W\d_]{1,5}|%|°[CF]?)?"
)
_UNSIGNED = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
COMPLEX = re.compile(rf"\(?([-+]?{_UNSIGNED})\s*([-+])\s*({_UNSIGNED})[ij]\)?")
_CLOCK = r"\d+:\d\d?(:\d\d?){0,2}([.,:]\d+)?( ?[AaPp][Mm])?"
_CLOCK_OR_DATE = re.compile(
    rf"(\d+ ?d[a-z]*,? *|\d+[.-])?{_CLOCK}"
    rf"|\d{{1,4}}([-/.]\d\d?[-/.]|[- ][A-Za-z]{{3}}[- ])\d{{1,4}}([ T_]+{_CLOCK} ?(Z|UTC|[-+][\d:]+)?)?"
)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


class UnsureDecimal(Exception):
    """A cell such as 1,234 that nothing else in the table explains."""


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a time or a date, as data are and headers are not."""
    cell = cell.strip()
    return bool(_NUMBER.fullmatch(cell) or _CLOCK_OR_DATE.fullmatch(cell) or COMPLEX.fullmatch(cell))


def unit_in(cell: str) -> str:
    """The unit typed beside a number, if any."""
    number = _NUMBER.fullmatch(cell.strip())
    return (number and number["unit"]) or ""


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: 0,5 and 1.234,5 prove a comma; 1,234 proves nothing."""
    marks = set()
    for cell in cells:
        number = _NUMBER.fullmatch(cell.strip())
        if number and not number["power"] and (mark := _own_mark(number["digits"])):
            marks.add(mark)
    return marks


def to_numbers(cells: Sequence[str], table_marks: set[str], given: str | None) -> Floats:
    """Numbers, less any units beside them. NaN where a cell holds none."""
    joined = "\n".join(cells)
    plain = None
    if "," not in joined and given != "," and "," not in table_marks:
        plain = joined
    elif "." not in joined and (given or table_marks) in (",", {","}):
        plain = joined.replace(",", ".")
    if plain is not None and "_" not in plain:
        try:
            values = np.array([float(cell) if cell else math.nan for cell in plain.split("\n")])
            return np.where(np.isfinite(values), values, np.nan)
        except ValueError:
            pass
    mark = given or _column_mark(cells, table_marks)
    return np.array([_number(cell, mark) for cell in cells])


def _own_mark(digits: str) -> str:
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0:
        return ""
    mark = digits[last]
    if _GROUPED[mark].fullmatch(digits):
        return _OTHER[mark] if digits.count(mark) > 1 else ""
    return mark


def _column_mark(cells: Sequence[str], table_marks: set[str]) -> str:
    """The column's decimal mark; empty where each cell must speak for itself."""
    if own := decimal_marks(cells):
        return own.pop() if len(own) == 1 else ""
    if not table_marks and not any("," in cell for cell in cells):
        return "."
    if len(table_marks) == 1:
        (mark,) = table_marks
        # Three digits after the other mark in every cell look more like decimals than thousands.
        if not all(_OTHER[mark] in cell for cell in cells if cell.strip()):
            return mark
    return ""


def _number(cell: str, mark: str) -> float:
    number = _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell).strip())
    if not number:
        return math.nan
    digits = re.sub(r"[^\d.,]", "", number["digits"])
    if number["power"]:
        mark = "," if digits.rfind(",") > digits.rfind(".") else "."
    elif not mark:
        mark = _own_mark(number["digits"])
        if not mark and not digits.isdigit():
            raise UnsureDecimal(cell.strip())
    elif _own_mark(number["digits"]) == _OTHER[mark]:
        return math.nan
    mark = mark or "."
    power = (number["power"] or "0").replace("−", "-")
    try:
        value = float(f"{digits.replace(_OTHER[mark], '').replace(mark, '.')}e{power}")
    except ValueError:
        return math.nan
    negative = number["open"] or number["minus"] or number["sign"] not in (None, "+")
    return (-value if negative else value) if math.isfinite(value) else math.nan


def looks_cut(last: str, before: Sequence[str]) -> bool:
    """Whether a file's last cell is shorter than the way in which its column is written allows."""
    if len(before) < 5 or not all(_NUMBER.fullmatch(cell.strip()) for cell in before):
        return False
    shapes = np.array([_shape(cell) for cell in before])
    (digits, decimals, power), (least_digits, least_decimals, least_power) = _shape(last), shapes.min(axis=0)
    if power or least_power:
        return bool(power < least_power)
    if least_decimals == shapes[:, 1].max():
        return bool(decimals < least_decimals)
    # Where trailing zeros are left off, a number may well be a digit shorter than any before it.
    return bool(digits < least_digits - 1 or decimals == 0 < least_decimals - 1)


def _shape(cell: str) -> tuple[int, int, int]:
    """How many digits a number has that are significant, after its decimal mark, and in its exponent."""
    mantissa, _, power = cell.strip().lower().partition("e")
    decimals = re.search(r"[.,](\d*)(?!.*[.,])", mantissa)
    digits = re.sub(r"\D", "", mantissa).lstrip("0")
    return len(digits), len(decimals[1]) if decimals else 0, len(re.sub(r"\D", "", power))
