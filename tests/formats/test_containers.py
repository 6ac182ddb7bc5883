"""Workbooks, MAT files and the like, and files that cannot be read at all."""

import gzip
import io
import random
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from bench.errors import InputError
from tests.formats import test_series, test_spectra
from tests.formats.made_up import FREQUENCY, IMPEDANCE, LOG, ROWS, assert_log, assert_spectrum, read, said

HEAD = ["Data_Point", "Test_Time(s)", "Cycle_Index", "Current(A)", "Voltage(V)"]
CELLS = [[row[name] for name in ("n", "t", "cycle", "i", "v")] for row in ROWS]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.active.append(["Test report", datetime(2024, 1, 1)])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def mat(**variables):
    savemat(data := io.BytesIO(), variables)
    return data.getvalue()


def test_a_log_runs_on_across_sheets_and_its_summary_is_not_counted_twice(tmp_path):
    summary = [[*HEAD[1:], "Discharge_Capacity(Ah)"], [6120, 1, -1, 3.2, 0.9], [12240, 2, -1, 3.3, 1.8]]
    assert_log(read(tmp_path, workbook(one=[HEAD, *CELLS[:25]], two=[HEAD, *CELLS[25:]], statistics=summary)))


def test_two_channels_are_not_joined(tmp_path):
    data = workbook(one=[HEAD, *CELLS[:25]], two=[HEAD, *CELLS])
    with pytest.raises(InputError, match="--sheet"):
        read(tmp_path, data)
    assert_log(read(tmp_path, data, sheet="two"))


def test_durations_and_numbers_typed_as_text(tmp_path):
    rows = [[None, timedelta(seconds=r["t"]), r["i"], f"{r['v']:.4f}".replace(".", ",")] for r in ROWS]
    rows[5][3] = round(ROWS[5]["v"], 3)
    assert_log(
        read(tmp_path, workbook(log=[[], [None, "Total Time", "I (A)", "U (V)", None, "a note"], *rows]))
    )


@pytest.mark.parametrize(
    "variables",
    [
        {"f": FREQUENCY, "Z": IMPEDANCE, "note": "text", "soc": 0.5},
        {"test": {"eis": {"freq": FREQUENCY[:, None], "Zreal": IMPEDANCE.real, "Zimag": IMPEDANCE.imag}}},
        {"data": np.array([FREQUENCY, IMPEDANCE.real, -IMPEDANCE.imag])},
        {"data": np.c_[FREQUENCY, IMPEDANCE]},
    ],
)
def test_spectra_in_mat_files(tmp_path, variables):
    (spectrum,) = read(tmp_path, mat(**variables)).spectra
    assert_spectrum(spectrum)


def test_a_matrix_keeps_the_units_in_its_column_names(tmp_path):
    names = np.array(["f (Hz)", "Zre (mOhm)", "Zim (mOhm)"], dtype=object)
    data = mat(data=np.c_[FREQUENCY, 1e3 * IMPEDANCE.real, 1e3 * IMPEDANCE.imag], colheaders=names)
    assert_spectrum(read(tmp_path, data).spectra[0])


def test_a_matrix_of_sweeps_beside_their_frequencies(tmp_path):
    first, second = read(tmp_path, mat(f=FREQUENCY, Z=np.array([IMPEDANCE, 2 * IMPEDANCE]))).spectra
    assert_spectrum(first)
    assert_spectrum(second, 2 * IMPEDANCE)


def test_a_sheet_with_whole_lines_in_its_first_column(tmp_path):
    data = workbook(eis=[[line] for line in test_spectra.PLAIN.splitlines()])
    assert_spectrum(read(tmp_path, data).spectra[0])


def test_an_array_of_structs_with_a_clock_each(tmp_path):
    steps = [LOG.step + 4 * LOG.cycle == number for number in range(5, 13)]
    data = [{"Time": LOG.ts[s], "Current_measured": LOG.i[s], "Voltage_measured": LOG.v[s]} for s in steps]
    assert_log(read(tmp_path, mat(cell={"cycle": [{"type": "step", "data": each} for each in data]})))


def test_a_mat_file_of_version_7_3(tmp_path):
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        file.create_group("meas").update(Time=LOG.t[None], Current=LOG.i[None], Voltage=LOG.v[None])
    assert_log(read(tmp_path, b"MATLAB 7.3 MAT-file".ljust(512) + (tmp_path / "new.mat").read_bytes()[512:]))


def test_gzip_and_parquet(tmp_path):
    assert_log(read(tmp_path, gzip.compress(test_series.LAYOUTS["bdf"].encode())))
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    frame = pandas.DataFrame({"test_time_second": LOG.t, "voltage_volt": LOG.v, "current_ampere": LOG.i})
    assert_log(read(tmp_path, frame.to_parquet()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xff\xfe\r\0\n\0", "is empty"),
        (b"time,current,voltage\n", "no rows of numbers"),
        (b"BIO-LOGIC MODULAR FILE\x1a", "Export as Text"),
        (b"NEWARE20200101", "BTSDA"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as xlsx"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (bytes(range(256)) * 9, "binary file"),
        (workbook(log=[HEAD, *CELLS])[:-300], "not a whole xlsx"),
        (mat(f=FREQUENCY, Z=IMPEDANCE)[:-30], "not a whole MAT"),
        (gzip.compress(b"t,I,U\n" * 99)[:-9], "not a whole gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"sample.dat: .*{message}"):
        read(tmp_path, content)


@pytest.mark.filterwarnings("error")
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path):
    chance = random.Random(1)
    texts = [*test_spectra.LAYOUTS.values(), *test_series.LAYOUTS.values()]
    for text in texts * 2:
        at = chance.randrange(len(text))
        noise = chance.choice(["", "\n", ",", '"', "\t", "e999", "-", "nan"])
        damaged = chance.choice([text[:at], text[at:], text[:at] + noise + text[at + chance.randrange(9) :]])
        try:
            found = read(tmp_path, damaged)
        except InputError as error:
            assert "sample.dat" in str(error)
        else:
            assert "Columns:" in said(found)
            assert (np.diff(found.samples.get("time", [0])) >= 0).all()
