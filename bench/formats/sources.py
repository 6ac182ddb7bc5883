"""A file's tables, whatever holds them. Formats are told by content, never by extension."""

import gzip
import io
import re
import zlib
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.formats import special, vendors
from bench.formats.cells import COMPLEX
from bench.formats.delimited import split_lines, split_rows
from bench.formats.matlab import matlab_tables
from bench.formats.table import Column, Table, find_tables
from bench.formats.vendors import Vendor
from bench.formats.vocabulary import heading
from bench.formats.workbook import workbook_tables
from bench.text import guess_encoding

_REFUSALS = {
    rb"BIO-LOGIC MODULAR FILE": "a binary BioLogic file. In EC-Lab, use Experiment > Export as Text (.mpt)",
    rb"NEWARE|PK\x03\x04(?s:.*)\.ndc": "a binary Neware file. In BTSDA, export it as CSV or xlsx",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": "an Arbin database. Export it from MITS Pro as CSV or xlsx",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV",
    rb"\x89HDF": "an HDF5 file. If it is a run, every command takes it as it is; if not, export it as CSV",
    rb"SQLite format 3": "a database. Export its measurements as CSV",
}
# Words for voltage, current and frequency show a code page that is not Western.
_CODE_PAGES = {"gb18030": ("电压", "电流", "频率"), "cp1251": ("Гц",)}


def read_tables(path: Path) -> tuple[list[Table], Vendor]:
    try:
        data = path.read_bytes()
    except OSError as error:
        reason = "it is a folder; name the files in it" if path.is_dir() else error.strerror
        raise InputError(f"cannot be read: {reason}.") from None
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"is not a whole gzip file ({error}). Unpack what is left of it.") from None
    for mark, what in _REFUSALS.items():
        if re.match(mark, data[:4000]):
            raise InputError(f"is {what}.")
    if data.startswith(b"PK\x03\x04"):
        return workbook_tables(data), vendors.GENERIC
    if re.match(rb"MATLAB \d\.\d MAT-file", data):
        return matlab_tables(data), vendors.GENERIC
    if data.startswith(b"PAR1"):
        return [_parquet_table(data)], vendors.GENERIC
    if data.startswith(special.ZAHNER_MARK):
        return [special.zahner_table(data)], vendors.ZAHNER
    return _text_tables(_decode(data))


def _decode(data: bytes) -> str:
    encoding = guess_encoding(data)
    if encoding == "cp1252":
        for page, words in _CODE_PAGES.items():
            if any(word.encode(page) in data[:20000] for word in words):
                encoding = page
    return data.decode(encoding, errors="replace").removesuffix("\ufffd")


def _text_tables(text: str) -> tuple[list[Table], Vendor]:
    if not text.strip("\ufeff\0 \t\r\n"):
        raise InputError("is empty. Export it again.")
    if re.match(r'\W*\{\s*"', text) and "PalmSens" in text[:5000]:
        return special.palmsens_tables(text), vendors.PALMSENS
    lines = split_lines(text)
    if re.search(r"primary_data *[\r\n]", text):
        return [special.ivium_table(lines)], vendors.IVIUM
    if special.is_autolab_fra(text):
        return [special.autolab_fra_table(lines)], vendors.AUTOLAB
    start = text[:5000].rstrip("\0")
    if len(re.findall(r"[\t-\r -~]", start)) < len(start) / 2 or start.count("\0") > len(start) / 10:
        raise InputError("is a binary file in a format that cannot be read. Export it as CSV or as text.")
    vendor = vendors.vendor_of_text("\n".join(lines[:2000]))
    lines = vendors.keep_sections(lines, vendor)
    tables = find_tables(vendors.flatten_levels(split_rows(lines)), open_ended=bool(lines[-1]))
    for table in tables:
        _split_complex(table)
    return tables, vendor


def _split_complex(table: Table) -> None:
    """Put two columns in the place of an impedance written as 0.02-0.005j."""
    for index, column in enumerate(table.columns):
        if not (isinstance(column, str) and COMPLEX.fullmatch(column[:100].partition("\n")[0].strip())):
            continue
        found = heading(table.headers[index])
        if table.headers[index] and not (found and found.role == "modulus"):
            continue
        parts = [COMPLEX.fullmatch(cell.strip()) for cell in table.cells(index)]
        real = "\n".join(part[1] if part else "not complex" for part in parts)
        imag = "\n".join(part[2] + part[3] if part else "" for part in parts)
        unit = f" / {found.unit}" if found and found.unit else ""
        table.columns[index : index + 1] = [real, imag]
        table.headers[index : index + 1] = [f"Re(Z){unit}", f"Im(Z){unit}"] if found else ["", ""]
        table.units[index : index + 1] = table.units[index : index + 1] * 2
        return


def _parquet_table(data: bytes) -> Table:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError("is a Parquet file. Run `pip install pyarrow`, or save it as CSV.") from None
    try:
        stored = parquet.read_table(io.BytesIO(data))
    except (ArrowException, OSError) as error:
        raise InputError(f"is not a whole Parquet file ({error}). Export it again.") from None
    if not stored.num_rows:
        raise InputError("has no rows. Export it again.")

    def column(values: np.ndarray) -> Column:
        if values.dtype.kind in "fiu":
            return values.astype(float)
        if values.dtype.kind == "m":
            return values / np.timedelta64(1, "s")
        return "\n".join("" if value is None else " ".join(str(value).split()) for value in values)

    return Table.of((name, column(stored[name].to_numpy())) for name in stored.column_names)
