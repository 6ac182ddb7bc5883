"""Other people's files, against the values that come with them."""

import csv

import numpy as np
import pytest

from bench.errors import InputError
from bench.formats.reading import read_file
from tests.support import SHARED_DATA, needs_data

pytestmark = needs_data


def expected(name):
    if not SHARED_DATA.is_dir():
        return []
    with (SHARED_DATA / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("row", expected("expected.csv"), ids=lambda row: row["file"])
def test_spectra(row):
    path = SHARED_DATA / row["file"]
    if refusal := {".mpr": "Export as Text", "MissingFreq.mpt": "17 columns but the rows hold 18"}.get(
        ".mpr" if path.suffix == ".mpr" else path.name.rpartition("_")[2]
    ):
        with pytest.raises(InputError, match=refusal):
            read_file(path)
        return
    spectra = read_file(path).spectra
    sizes = [len(spectrum.frequency) for spectrum in spectra]
    assert [len(sizes), sum(sizes), sizes[0]] == [
        int(row[key]) for key in ("spectra", "points", "points_first")
    ]
    top = np.argmax(spectra[0].frequency)
    point = spectra[0].frequency[top], spectra[0].impedance[top].real, spectra[0].impedance[top].imag
    assert point == pytest.approx([float(row[key]) for key in ("f_hz", "re_ohm", "im_ohm")], rel=1e-5)
