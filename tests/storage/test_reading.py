import os
import pickle
from dataclasses import asdict, replace

import h5py
import numpy as np
import pytest

from bench.errors import InputError
from bench.spectrum import Spectrum
from bench.storage.reading import open_run
from bench.storage.records import Result
from bench.storage.writing import add_results, write_run
from tests.storage.runs import HEADER, assert_whole, make_run, names_in, spectrum


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return make_run(tmp_path_factory.mktemp("finished") / "run.h5", 6)


@pytest.fixture(scope="module", params=["file", "journal"])
def run(request, finished, tmp_path_factory):
    path = (
        finished if request.param == "file" else make_run(tmp_path_factory.mktemp("live") / "run.h5", 6, None)
    )
    return open_run(path, catch_up=False)


def test_all_comes_back_as_it_went_in(run):
    assert_whole(run, 6)
    assert run.header == HEADER
    np.testing.assert_equal(asdict(run.spectra[3]), asdict(spectrum(3)))
    assert run.events[0].utc.endswith("+00:00")


def test_selections(run):
    assert run.step(-1).samples.time.tolist() == list(range(250, 300))
    cycle = run.cycle(2)
    assert [step.index for step in cycle.steps] == [one.step for one in cycle.spectra] == [2, 3]
    assert [result.spectrum for result in cycle.results] == [2, 3]
    assert cycle.samples["time"].tolist() == list(range(100, 200))
    assert run.label("down").samples[48:52].time.tolist() == [98, 99, 150, 151]
    assert run.results.where(estimator="fit", spectrum=np.int64(4))[0].values == {"R0": 4}
    assert run.spectra.without_waveforms()[1:][0].waveforms == ()


def test_slices_and_chunks_behave_as_a_list_does(run):
    samples = run.label("up").samples
    times = samples.time.tolist()
    for key in (slice(-3, None), slice(None, -60), slice(70, 10), slice(40, 999)):
        assert samples[key].time.tolist() == times[key]
    assert [len(chunk) for chunk in samples.chunks(64)] == [64, 64, 22]


def test_changing_an_array_does_not_change_the_run(run):
    run.samples[:5].time[:] = -1
    assert run.samples[:5].time.tolist() == [0, 1, 2, 3, 4]


def test_a_selection_that_is_not_there_is_named(run):
    for select, key in ((run.step, 6), (run.cycle, 4), (run.label, "sideways")):
        with pytest.raises(InputError, match=f"has no .*{key}"):
            select(key)


def test_data_frames(run):
    assert run.cycle(1).samples.to_pandas()["time"].tolist() == list(range(100))
    assert run.steps.where(kind="discharge").to_pandas()["first_sample"].to_dict() == {1: 50, 3: 150, 5: 250}


def test_a_run_can_be_sent_to_another_process(run):
    assert_whole(pickle.loads(pickle.dumps(run)), 6)


def test_plain_h5py_reads_the_format(finished):
    with open_run(finished), h5py.File(finished) as file:
        attributes = file.attrs
        assert (attributes["format_version"], attributes["status"], attributes["seed"]) == (1, "completed", 7)
        assert attributes["simulated"] and attributes["start_time"] == HEADER.start_time
        assert file["config/cell"].asstr()[()] == "name: 電池"
        assert list(file["spectra"]) == [f"00000{number}" for number in range(6)]
        assert file["spectra/000002/real"][0] == 2 and file["spectra/000002"].attrs["soc"] == 0.5
        assert file["samples/temperature"].attrs["unit"] == "degC"
        names = []
        file.visit(names.append)
        for dataset in (file[name] for name in names if isinstance(file[name], h5py.Dataset)):
            assert dataset.compression in (None, "gzip")
            assert "unit" in dataset.attrs or h5py.check_string_dtype(dataset.dtype) == ("utf-8", None)


def test_a_whole_run_is_written_with_absent_columns_filled(tmp_path):
    path = tmp_path / "new" / "run.h5"
    spectra = [Spectrum(np.empty(0), np.empty(0, complex), usable=False), replace(spectrum(0), label="cold")]
    write_run(path, HEADER, {"time": np.arange(40000)}, spectra=spectra)
    run = open_run(path)
    assert run.samples.time.tolist() == list(range(40000))
    assert np.isnan(run.samples.voltage).all() and not run.samples.cycle.any()
    assert (run.status, run.spectra[0].usable, run.label("cold").spectra.numbers) == ("completed", False, [1])
    assert names_in(path.parent) == ["run.h5"]


def test_a_write_that_fails_leaves_nothing(tmp_path):
    with pytest.raises(TypeError):
        write_run(tmp_path / "run.h5", HEADER, {}, results=[Result("fit", {"x": object()})])
    assert names_in(tmp_path) == []


def test_added_results_follow_the_earlier_ones(tmp_path):
    path = make_run(tmp_path / "run.h5", 1)
    before = open_run(path)
    added = Result("fit", {"R0": None}, {"circuit": "R0"}, warnings=("loose",), origin="analyze")
    add_results(path, [added])
    assert list(open_run(path).results)[1:] == [added]
    assert_whole(before, 1)


def test_a_run_replaced_after_opening_is_not_mixed_with_the_first(tmp_path):
    path = make_run(tmp_path / "run.h5", 1)
    run = open_run(path)
    path.unlink()
    make_run(path, 2)
    with pytest.raises(InputError, match="replaced"):
        run.samples["time"]


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2


def zeroed(path):
    data = bytearray(path.read_bytes())
    heap = data.index(b"GCOL")
    data[heap + 512 : heap + 1024] = bytes(512)
    path.write_bytes(data)


def uneven(path):
    with h5py.File(path, "r+") as file:
        file["samples/voltage"].resize((3,))


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (os.remove, "does not exist"),
        (lambda path: (path.unlink(), path.mkdir()), "is a folder"),
        (lambda path: os.truncate(path, 0), "is empty"),
        (lambda path: os.truncate(path, path.stat().st_size // 2), "is truncated"),
        (lambda path: path.write_text("time,voltage\n0,3.7\n"), "cellbench import"),
        (lambda path: h5py.File(path, "w").close(), "not a cellbench run"),
        (newer, "format 2.*Upgrade"),
        (zeroed, "is damaged"),
        (uneven, "differ in length"),
    ],
)
def test_a_file_that_is_no_sound_run_gets_a_message(finished, tmp_path, harm, message):
    path = tmp_path / "bad.h5"
    path.write_bytes(finished.read_bytes())
    harm(path)
    with pytest.raises(InputError, match=rf"bad\.h5 .*{message}"):
        open_run(path)


def test_a_changed_bit_among_the_samples_is_noticed(finished, tmp_path):
    with h5py.File(finished) as file:
        offset = file["samples/voltage"].id.get_chunk_info(0).byte_offset
    data = bytearray(finished.read_bytes())
    data[offset + 40] ^= 1
    (tmp_path / "bad.h5").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        open_run(tmp_path / "bad.h5").samples["voltage"]
