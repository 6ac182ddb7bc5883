"""Spectra in layouts that are no table: PalmSens sessions, and Zahner, Ivium and Autolab FRA files."""

import json
import re

import numpy as np

from bench.errors import InputError
from bench.formats.table import Table

ZAHNER_MARK = b"\x00\x00\xff\xff\xff"  # then one more byte of the version
_PALMSENS_COLUMNS = {
    "Frequency": "freq / Hz",
    "ZRe": "Z' / ohm",
    "ZIm": "-Z'' / ohm",
    "time": "time / s",
    "mEdc": "Edc / V",
}
_FRA_NUMBERS_A_POINT = 9


def palmsens_tables(text: str) -> list[Table]:
    tables = []
    try:
        for measurement in json.loads(text.strip("\ufeff\r\n\0 "))["Measurements"]:
            for spectrum in measurement.get("EISDataList") or ():
                arrays = {each["Description"]: each["DataValues"] for each in spectrum["DataSet"]["Values"]}
                columns = [
                    (header, np.array([point["V"] for point in arrays[name]], dtype=float))
                    for name, header in _PALMSENS_COLUMNS.items()
                    if len(arrays.get(name, ())) == len(arrays["Frequency"]) > 0
                ]
                if columns:
                    tables.append(Table.of(columns, str(spectrum.get("Title") or "")))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"is not a whole PalmSens session ({error}). Save it again, or export it from PSTrace as CSV."
        ) from error
    if not tables:
        raise InputError("is a PalmSens session with no impedance spectrum in it.")
    return tables


def zahner_table(data: bytes) -> Table:
    count = int.from_bytes(data[6:12], "big") + 1
    if len(data) < 12 + 3 * 8 * count:
        raise InputError("is a Zahner file that is cut off. Copy it again, or export it from Thales as text.")
    arrays = np.frombuffer(data, ">f8", 3 * count, 12).reshape(3, count).astype(float)
    return Table.of(zip(("frequency / Hz", "|Z| / ohm", "phase / rad"), arrays, strict=True))


def ivium_table(lines: list[str]) -> Table:
    start = next(index for index, line in enumerate(lines) if line.strip() == "primary_data")
    counts = [line.strip() for line in lines[start + 1 : start + 3]]
    method = next((line for line in lines if line.startswith("Method=")), "")
    rows = []
    if len(counts) == 2 and counts[0] == "3" and counts[1].isdecimal():
        rows = [line.split() for line in lines[start + 3 : -1][: int(counts[1])]]
    if "impedance" not in method.lower() or not rows or any(len(row) != 3 for row in rows):
        raise InputError("is an Ivium file with no whole spectrum. Export the data from IviumSoft as text.")
    columns = ("\n".join(column) for column in zip(*rows, strict=True))
    table = Table.of(zip(("Z' / ohm", "Z'' / ohm", "frequency / Hz"), columns, strict=True))
    return _with_count(table, int(counts[1]))


def is_autolab_fra(text: str) -> bool:
    return bool(re.match(r"VERSION\d.*\s+\d+\s+\d+\s", text))


def autolab_fra_table(lines: list[str]) -> Table:
    _, count, _, *numbers = (line.strip() for line in lines if line.strip())
    whole = min(int(count), len(numbers) // _FRA_NUMBERS_A_POINT)
    if not whole:
        raise InputError("is an Autolab FRA file with no whole point. Export the data as text.")
    columns = ("\n".join(numbers[at::_FRA_NUMBERS_A_POINT][:whole]) for at in range(3))
    table = Table.of(zip(("frequency / Hz", "Z' / ohm", "-Z'' / ohm"), columns, strict=True))
    return _with_count(table, int(count))


def _with_count(table: Table, announced: int) -> Table:
    if len(table) < announced:
        table.notes.append(f"The file is cut off: it holds {len(table)} whole points of {announced}.")
    return table
