"""A run that release 1 stored. Every later release must open all of it, so never write this file again."""

import json
import shutil

import h5py
import numpy as np
import pytest
from pytest import approx

import bench
from tests.support import ROOT

SAMPLE = ROOT / "data" / "format-1.h5"


@pytest.fixture(scope="module")
def run():
    return bench.open_run(SAMPLE)


@pytest.fixture(scope="module")
def file():
    with h5py.File(SAMPLE) as opened:
        yield opened


def stored(dataset):
    return dataset.asstr()[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]


def test_the_header(run, file):
    header = run.header
    assert (file.attrs["format_version"], run.status, header.simulated, header.seed) == (
        1,
        "completed",
        True,
        1,
    )
    assert header.texts == {name: stored(file["config"][name]) for name in ("protocol", "bench", "cell")}
    assert (header.name, header.parameters) == ("format 1 sample", {"cycles": "2"})
    assert set(header.identities) == {"smu", "analyzer", "chamber", "thermometer"}
    assert header.cell["capacity_ah"] == 0.05


def test_every_sample(run, file):
    assert len(file["samples"]) == 8
    for name, column in file["samples"].items():
        np.testing.assert_array_equal(run.samples[name], column[()])


@pytest.mark.parametrize("table", ["steps", "results", "events"])
def test_every_row(run, file, table):
    records = getattr(run, table)
    assert len(records) > 0
    for name, column in file[table].items():
        found = [getattr(record, name) for record in records]
        if name in ("settings", "values", "warnings"):
            assert json.loads(json.dumps(found)) == [json.loads(text) for text in stored(column)]
        else:
            np.testing.assert_array_equal(found, stored(column))


def test_every_spectrum_and_waveform(run, file):
    assert [spectrum.method for spectrum in run.spectra] == ["analyzer", "prs"]
    assert run.spectra[1].waveforms
    for spectrum, group in zip(run.spectra, file["spectra"].values(), strict=True):
        np.testing.assert_array_equal(spectrum.frequency, group["frequency"])
        np.testing.assert_array_equal(spectrum.impedance, group["real"][()] + 1j * group["imag"][()])
        for name in ("step", "soc", "temperature", "voltage", "current", "time", "usable"):
            assert getattr(spectrum, name) == group.attrs[name]
        for number, waveform in enumerate(spectrum.waveforms):
            for name in ("time", "voltage", "current"):
                np.testing.assert_array_equal(getattr(waveform, name), group[f"waveforms/{number}/{name}"])
    np.testing.assert_array_equal(run.spectra[1].uncertainty, file["spectra/000001/uncertainty"])


def test_it_still_gives_the_cell_that_it_was_made_from(run):
    (summary,) = bench.analyze(SAMPLE, {"impedance": {}}, jobs=1)
    assert summary["spectra"][0]["parameters"]["R0"] == approx(0.2, rel=0.02)
    assert summary["spectra"][1]["real"] == approx(run.spectra[1].impedance.real, rel=0.01)
    assert summary["ocv"][0]["discharge_ah"] == approx(0.05, rel=0.01)
    assert np.interp(0.5, summary["ocv"][0]["soc"], summary["ocv"][0]["voltage"]) == approx(3.8, abs=0.003)
    assert [cycle["cycle"] for cycle in summary["cycles"]] == [1, 2]
    assert len(run.label("Entladung bei 30 °C").steps) == 2


@pytest.mark.parametrize(
    "command", [["status"], ["report"], ["export", "--to", "csv"], ["analyze", "--save"]]
)
def test_the_commands_take_it(cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    done = cli(*command, shutil.copy(SAMPLE, tmp_path))
    assert done.returncode == 0, done.stderr
