"""The sheets of an xlsx workbook, as rows of text."""

import io
import warnings
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any

from bench.errors import InputError
from bench.formats.delimited import split_rows
from bench.formats.table import Row, Table, find_tables
from bench.formats.vendors import flatten_levels


def workbook_tables(data: bytes) -> list[Table]:
    import openpyxl

    tables = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles that it cannot keep
        try:
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some exporters state too few rows
                for table in find_tables(flatten_levels(_rows(sheet)), grid=True) or _in_one_column(sheet):
                    table.name = sheet.title
                    tables.append(table)
        except Exception as error:  # a damaged archive fails in many ways
            raise InputError(
                f"is not a whole xlsx workbook ({error}). Save it again as xlsx or CSV, or unpack it."
            ) from error
    return tables


def _in_one_column(sheet: Any) -> list[Table]:
    """A text file that was opened with the wrong separator has each whole line in one cell."""
    lines = [str(row[0] or "") if row else "" for row in sheet.iter_rows(values_only=True)]
    return find_tables(split_rows(lines))


def _rows(sheet: Any) -> Iterator[Row]:
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield number, [_text(value) for value in values]


def _text(value: object) -> str:
    if isinstance(value, float):
        # With an exponent, 1.234 cannot be taken for a number with a thousands separator.
        return repr(value) if "e" in repr(value) else f"{value!r}e0"
    if isinstance(value, time):
        value = timedelta(0, value.second, value.microsecond, minutes=value.minute, hours=value.hour)
    elif isinstance(value, datetime) and value.year <= 1900:
        # A duration shown as a time of day. Spreadsheets count a 29 February 1900.
        value = value - datetime(1899, 12, 31 if value < datetime(1900, 3, 1) else 30)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else " ".join(str(value).split())
