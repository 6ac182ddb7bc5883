"""Other people's files, against the values that come with them."""

import csv
import json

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


def analyzed(cli, tmp_path, *files):
    paths = [SHARED_DATA / file for file in dict.fromkeys(files)]
    assert cli("import", *paths, "--out", tmp_path / "run.h5").returncode == 0
    return json.loads(cli("analyze", tmp_path / "run.h5", "--json").stdout)[0]


@pytest.mark.parametrize("row", expected("expected_ocv.csv"), ids=lambda row: row["test"])
def test_slow_curves(cli, tmp_path, row):
    (ocv,) = analyzed(cli, tmp_path, row["discharge_file"], row["charge_file"])["ocv"]
    for name in ("charge_ah", "discharge_ah"):
        assert ocv[name] == pytest.approx(float(row[name]), rel=0.005)
    voltages = np.interp([0.2, 0.5, 0.8], ocv["soc"], ocv["voltage"])
    assert voltages == pytest.approx([float(row[name]) for name in ("v20", "v50", "v80")], abs=0.003)


@pytest.mark.parametrize(
    ("file", "count", "capacities"),
    [
        (
            "calce_cs2/CS2_35_9_8_10.xlsx",
            7,
            dict(enumerate([1.0292, 1.0280, 1.0255, 1.0341, 1.0344, 1.0243, 0.9168], start=1)),
        ),
        ("cellpy_neware/nw_regular_export_ife_example.csv", 20, {1: 0.33067, 20: 0.26320}),
        ("nasa_pcoe/B0005.csv", 168, {1: 1.8565, 168: 1.3251}),
        ("nasa_pcoe/B0018.csv", 132, {1: 1.8550, 132: 1.3411}),
    ],
)
def test_capacity_by_cycle(cli, tmp_path, file, count, capacities):
    cycles = {
        each["cycle"]: each["discharge_ah"] for each in analyzed(cli, tmp_path, f"aging/{file}")["cycles"]
    }
    assert len(cycles) == count
    assert {number: cycles[number] for number in capacities} == pytest.approx(capacities, abs=6e-5)


def test_digatron_spectra_keep_their_conditions():
    path = SHARED_DATA / "eis/panasonic_18650pf/25degC/3541_EIS00002.csv"
    (spectrum,) = read_file(path).spectra
    assert (spectrum.soc, spectrum.voltage) == pytest.approx((1 - 0.14501 / 2.9, 4.0997), abs=1e-3)
    assert spectrum.temperature == pytest.approx(26.6, abs=0.2)
    assert read_file(path, capacity_ah=1.45).spectra[0].soc == pytest.approx(0.9, abs=1e-3)
