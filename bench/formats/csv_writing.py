"""CSV that is safe to open in a spreadsheet, in files that appear whole and replace nothing."""

import csv
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from numpy.typing import NDArray

from bench.errors import InputError
from bench.storage.files import cannot_write, draft_of

ROWS_AT_ONCE = 50_000


def require_new(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists already, and is never overwritten. Give --out a new name.")


@contextmanager
def new_file(path: Path) -> Iterator[TextIO]:
    require_new([path])
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            yield file
    except OSError as error:
        raise cannot_write(path, error) from error


def write_records(path: Path, names: Sequence[str], records: Iterable[Mapping[str, object]]) -> None:
    with new_file(path) as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, names))
        writer.writerows([_cell(record.get(name)) for name in names] for record in records)


def write_columns(path: Path, chunks: Iterable[Mapping[str, NDArray]]) -> None:
    """Stream numbers, with every digit, and words of our own. NaN becomes an empty cell."""
    with new_file(path) as file:
        for number, chunk in enumerate(chunks):
            if number == 0:
                file.write(",".join(chunk) + "\n")
            rows = zip(*(map(str, column.tolist()) for column in chunk.values()), strict=True)
            file.write("\n".join(map(",".join, rows)).replace("nan", "") + "\n")


def _cell(value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if not isinstance(value, str):
        return value
    # A spreadsheet set to another separator starts a new cell after a semicolon, a tab or a line end.
    pieces = " ".join(value.split()).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(tuple("=+-@＝＋－＠")) else p for p in pieces)
