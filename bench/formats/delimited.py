"""Lines of text, split into cells."""

import csv
import re
from collections.abc import Iterator

from bench.formats.cells import is_value
from bench.formats.table import Row

# With a handicap each: text that is split by something else often holds commas and spaces too.
_SEPARATORS = {"\t": 1.0, ";": 0.99, "|": 0.98, ",": 0.9, " ": 0.7}
_LINES_IN_A_CELL = 5
_ONE_CELL = re.compile(r'"(?:[^"]|"")*+"')


def split_lines(text: str) -> list[str]:
    """Lines with any ends. The last one is empty if the text ends as a whole file does."""
    text = text.replace("\x00", "").replace("\x1a", "").replace("\ufeff", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def split_rows(lines: list[str]) -> Iterator[Row]:
    lines = _unwrapped(lines)
    separator = _separator(lines)
    opening = re.compile(rf'(^|{re.escape(separator)})"[^"]*$')
    resume = 0
    for index, line in enumerate(lines):
        if index < resume or not line:
            continue
        if '"' in line and line.count('"') % 2 and opening.search(line):
            # A quoted cell that runs over several lines
            following = lines[index + 1 : index + _LINES_IN_A_CELL]
            if count := next((n for n, more in enumerate(following, 1) if more.count('"') % 2), 0):
                line, resume = " ".join([line, *following[:count]]), index + count + 1
        yield index + 1, _split(line, separator)


def _unwrapped(lines: list[str]) -> list[str]:
    """A spreadsheet that took each line for one cell saves it in quotes, or with empty cells after it."""
    sample = [line for line in lines[:: max(len(lines) // 60, 1)] if line]
    if sample and all(re.fullmatch(r"[^;]*,[^;]*,[^;]*;+", line) for line in sample):
        lines, sample = ([line.rstrip(";") for line in each] for each in (lines, sample))
    if 2 * sum(bool(_ONE_CELL.fullmatch(line)) for line in sample) <= len(sample):
        return lines
    return [line[1:-1].replace('""', '"') if _ONE_CELL.fullmatch(line) else line for line in lines]


def _split(line: str, separator: str) -> list[str]:
    if '"' in line and len(line) < csv.field_size_limit():
        line = line.strip() if separator == " " else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(None if separator == " " else separator)


def _separator(lines: list[str]) -> str:
    """The one that turns most of the file into numbers."""
    filled = [line for line in lines if line]
    sample = [line[:2000] for line in filled[:: max(len(filled) // 60, 1)]]

    def score(separator: str) -> float:
        total = 0.0
        for line in sample:
            cells = [cell for cell in _split(line, separator) if cell.strip()]
            if (values := sum(map(is_value, cells))) > 1:
                total += values / len(cells)
        return total * _SEPARATORS[separator]

    scores = {separator: score(separator) for separator in _SEPARATORS}
    # Spaces also split "a; 1; 2 3", so they count only where nothing else makes a table.
    if max(scores[separator] for separator in "\t;|") > 0.4 * scores[" "]:
        del scores[" "]
    return max(scores, key=lambda separator: scores[separator])
