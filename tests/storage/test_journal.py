import math
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import h5py
import numpy as np
import pytest

from bench.errors import CellbenchError, InputError
from bench.storage import publishing
from bench.storage.journal import Journal
from bench.storage.ownership import hold_run
from bench.storage.reading import open_run
from bench.storage.records import Event, Progress, Result, StepRecord
from bench.storage.writing import add_results
from tests.storage.runs import HEADER, add_step, assert_whole, make_run, names_in, sample
from tests.support import wait_for


@pytest.fixture(autouse=True)
def publish_promptly(monkeypatch):
    monkeypatch.setattr(publishing, "_SHORTEST_PAUSE", 0.01)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.fixture
def journal(path):
    with hold_run(path), closing(Journal.create(path, HEADER)) as journal:
        yield journal


def filed(path):
    """The status and the steps' end reasons, as plain h5py sees them."""
    try:
        with h5py.File(path) as file:
            return file.attrs["status"], list(file["steps/end_reason"].asstr())
    except BlockingIOError:
        return None


def test_the_file_exists_from_the_start_and_is_never_overwritten(path, journal):
    assert filed(path) == ("running", [])
    with pytest.raises(InputError, match="never overwritten"):
        Journal.create(path, HEADER)


def test_readers_see_only_what_was_committed(path, journal):
    progress = Progress("rest", 0.5, math.inf, 1.0, 1e9)
    journal.add_sample(sample(0))
    assert (journal.sample_count, len(open_run(path).samples)) == (1, 0)
    journal.commit(progress=progress)
    run = open_run(path)
    assert (len(run.samples), run.status, run.progress) == (1, "running", progress)


def test_publishing_extends_the_file_and_closes_an_open_step(path, journal):
    add_step(journal)
    journal.put_step(StepRecord(1, "rest", 50, 50, 50.0, 50.0))
    journal.commit()
    journal.publish()
    wait_for(lambda: filed(path) == ("running", ["time", ""]), "the open step")
    add_step(journal)
    journal.publish()
    wait_for(lambda: filed(path) == ("running", ["time", "time"]), "the closed step")
    assert_whole(open_run(shutil.copy(path, path.with_name("copy.h5"))), 2)


def test_a_viewer_delays_the_file_but_not_the_run(path, journal):
    with h5py.File(path) as viewer:
        for _ in range(3):
            add_step(journal)
            journal.publish()
        assert_whole(open_run(path), 3)
        assert len(viewer["samples/time"]) == 0
    wait_for(lambda: filed(path) == ("running", ["time"] * 3), "the file to catch up unasked")


def test_a_viewer_at_the_end_loses_nothing(path):
    with hold_run(path):
        journal = Journal.create(path, HEADER)
        add_step(journal)
        with h5py.File(path):
            journal.finish("completed")
    assert_whole(open_run(path), 1)
    assert filed(path) == ("completed", ["time"])
    assert names_in(path.parent) == ["run.h5"]


def test_a_file_that_cannot_be_replaced_is_caught_up_by_the_next_reader(path, monkeypatch):
    def refuse(*_):
        raise PermissionError("as Windows does while a viewer has the file open")

    with hold_run(path), monkeypatch.context() as patch:
        journal = Journal.create(path, HEADER)
        add_step(journal)
        patch.setattr(type(path), "replace", refuse)
        with h5py.File(path):
            assert not journal.finish("completed")
    assert open_run(path, catch_up=False).status == "completed"
    assert filed(path) == ("running", [])
    assert_whole(open_run(path), 1)
    assert filed(path) == ("completed", ["time"])
    assert names_in(path.parent) == ["run.h5"]


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_bytes(b"junk")])
def test_a_file_harmed_during_the_run_is_rebuilt(path, journal, harm):
    add_step(journal)
    harm(path)
    journal.publish()
    wait_for(lambda: h5py.is_hdf5(path) and filed(path) == ("running", ["time"]), "a new file")


def test_the_journal_is_kept_if_the_file_reads_back_wrong(path, journal, monkeypatch):
    add_step(journal)
    put = publishing.Hdf5Writer.put_samples

    def flip(writer, start, columns):
        put(writer, start, columns | {"voltage": -columns["voltage"]})

    monkeypatch.setattr(publishing.Hdf5Writer, "put_samples", flip)
    assert not journal.finish("completed")
    assert_whole(open_run(path), 1)


def test_a_stopped_run_resumes_from_its_file_alone(path):
    make_run(path, 2, "stopped")
    assert names_in(path.parent) == ["run.h5"]
    journal = Journal.reopen(path)
    assert (journal.status, journal.checkpoint, journal.header) == ("stopped", {"samples": 100}, HEADER)
    add_step(journal)
    assert journal.finish("completed")
    assert_whole(open_run(path), 3)


def test_a_checkpoint_comes_back_exactly(path, journal):
    checkpoint = {"random": 2**127 + 1, "soc": 0.1 + 0.2, "cap": math.inf, "states": np.array([1e-300])}
    journal.commit(checkpoint)
    journal.finish("stopped")
    with closing(Journal.reopen(path)) as again:
        assert again.checkpoint == checkpoint | {"states": [1e-300]}


def test_a_run_that_nobody_holds_is_interrupted_and_its_file_says_so(path):
    make_run(path, 2, None)
    assert open_run(path).status == "interrupted"
    assert filed(path) == ("interrupted", ["time"] * 2)
    written = path.stat().st_mtime_ns
    open_run(path)
    assert path.stat().st_mtime_ns == written


def test_a_snapshot_stays_as_it_was_while_the_run_goes_on_and_ends(path, journal):
    add_step(journal)
    for number in range(50, 70):
        journal.add_sample(sample(number))
    journal.put_step(StepRecord(1, "discharge", 50, 70, 50.0, 69.0))
    journal.commit()
    run = open_run(path)
    add_step(journal)
    add_step(journal)
    journal.finish("completed")
    assert_whole(run, 1)
    assert len(run.cycle(1).spectra) == 1


def test_tiny_commits_are_joined_and_read_back_from_any_place(path, journal):
    journal._database.execute("PRAGMA synchronous = OFF")
    for number in range(2100):
        journal.add_sample(sample(number))
        journal.commit()
    journal.add_samples({"time": np.arange(2100.0, 40000)})
    journal.add_sample(sample(40000))
    journal.commit()
    with closing(sqlite3.connect(f"{path}.journal")) as database:
        assert database.execute("SELECT count(*) FROM samples").fetchone()[0] < 10
    samples = open_run(path).samples
    for start, stop in np.sort(np.random.default_rng(0).integers(0, 40002, (40, 2))):
        np.testing.assert_array_equal(samples[start:stop].time, np.arange(start, stop))


def test_a_journal_left_by_a_deleted_run_is_set_aside_and_stays_readable(path):
    make_run(path, 2, None)
    path.unlink()
    make_run(path, 1)
    assert_whole(open_run(path), 1)
    assert_whole(open_run(path.with_name("run.orphan-1.h5")), 2)


def test_a_journal_is_not_applied_to_another_run_copied_over_its_file(path):
    make_run(path, 2, None)
    shutil.copy(make_run(path.with_name("other.h5"), 3, "stopped"), path)
    assert_whole(open_run(path), 3)
    with closing(Journal.reopen(path)) as journal:
        assert journal.step_count == 3


def test_an_old_copy_of_the_journal_does_not_undo_the_run(path, tmp_path_factory):
    make_run(path, 1, None)
    backup = shutil.copytree(path.parent, tmp_path_factory.mktemp("backup") / "data") / path.name
    assert_whole(open_run(backup), 1)
    journal = Journal.reopen(path)
    add_step(journal)
    journal.finish("completed")
    shutil.copy(path, backup)
    assert_whole(open_run(backup), 2)


def test_a_damaged_journal_is_named_with_the_cure(path):
    make_run(path, 1, None)
    path.with_name("run.h5.journal").write_bytes(b"junk" * 2000)
    with pytest.raises(InputError, match=r"Move run\.h5\.journal elsewhere"):
        open_run(path)


@pytest.mark.parametrize("name", ["50% #1 [a]&b=c;.h5", "zelle ü 電池.h5", "no extension"])
def test_odd_names(tmp_path, name):
    path = make_run(tmp_path / name / name, 1, None)
    assert_whole(open_run(path, catch_up=False), 1)
    assert Journal.reopen(path).finish("completed")
    assert names_in(path.parent) == [name]


def test_text_that_hdf5_cannot_hold_does_not_stop_a_run(path):
    text = "a\0b\udcffc µ😀"
    journal = Journal.create(path, replace(HEADER, name=text, seed=2**70, texts={"protocol": text}))
    journal.put_step(StepRecord(0, "rest", 0, 0, 0.0, 0.0, label=text, settings={text: text}))
    journal.add_event(Event("link", text))
    assert journal.finish("completed")
    run = open_run(path)
    stored = {
        run.header.name,
        run.header.texts["protocol"],
        run.label(text).steps[0].label,
        run.events[0].message,
    }
    assert stored == {"a\ufffdb\ufffdc µ😀"}
    assert (run.steps[0].settings, run.header.seed) == ({text: text}, 2**70)


def test_results_are_not_added_to_a_live_run(path, journal):
    with pytest.raises(CellbenchError, match="in use"):
        add_results(path, [Result("fit")])


def test_results_added_to_an_interrupted_run_survive_its_resume(path):
    make_run(path, 1, None)
    add_results(path, [Result("drt", origin="analyze")])
    assert open_run(path).status == "interrupted"
    journal = Journal.reopen(path)
    add_step(journal)
    journal.finish("completed")
    assert [result.estimator for result in open_run(path).results] == ["fit", "drt", "fit"]
