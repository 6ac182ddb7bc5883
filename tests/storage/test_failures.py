"""Kills, full disks and read-only folders, each in a child process."""

import itertools
import os
import shutil
import signal
import sqlite3
import sys
import tempfile
import time
import traceback
from pathlib import Path

import pytest

from bench.storage.files import StorageError
from bench.storage.journal import Journal
from bench.storage.ownership import hold_run, is_held
from bench.storage.reading import open_run
from bench.storage.records import Result
from bench.storage.writing import add_results
from tests.storage.runs import HEADER, add_step, assert_whole, make_run, names_in, sample

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs fork and resource limits"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]
KILLED = -9


def in_child(work, *arguments):
    """The exit status of `work`, run in a copy of this process."""
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    try:
        work(*arguments)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def die_at(operation):
    """Kill this process as it begins its nth operation on a file or a database."""
    counter = itertools.count()

    def watch(frame, event, function):
        touches_disk = ("write", "fsync", "replace", "unlink", "truncate", "execute")
        if event == "c_call" and function.__name__ in touches_disk and next(counter) == operation:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.setprofile(watch)


def complete(path, acknowledged):
    """Take a run to three steps from wherever it is, with a stop on the way."""
    with hold_run(path):
        journal = Journal.reopen(path) if path.exists() else Journal.create(path, HEADER)
        while journal.spectrum_count < 3:
            add_step(journal)
            os.ftruncate(acknowledged.fileno(), journal.spectrum_count)
            journal._publisher.update()
            if journal.spectrum_count == 2:
                journal.finish("stopped")
                journal = Journal.reopen(path)
        assert journal.finish("completed")


def survives_kill(path, operation):
    """False once `operation` lies beyond the end of the run."""

    def doomed(at):
        die_at(at)
        complete(path, acknowledged)

    with tempfile.TemporaryFile() as acknowledged:
        status = in_child(doomed, operation)
        assert status in (0, KILLED) and not is_held(path)
        assert in_child(doomed, operation % 97) in (0, KILLED)  # again, during the recovery
        if path.exists():
            run = open_run(path, catch_up=bool(operation % 2))
            assert len(run.spectra) >= os.fstat(acknowledged.fileno()).st_size
            assert_whole(run, len(run.spectra))
        complete(path, acknowledged)
    assert_whole(open_run(path), 3)
    assert names_in(path.parent) == [path.name]
    return status == KILLED


def test_a_kill_at_any_stage_loses_and_doubles_nothing(tmp_path):
    operations = itertools.count(5, 233)
    kills = list(itertools.takewhile(lambda at: survives_kill(tmp_path / str(at) / "run.h5", at), operations))
    assert len(kills) >= 4


def test_a_kill_while_results_are_added_leaves_the_run_whole(tmp_path):
    path = make_run(tmp_path / "run.h5", 1)
    for operation in range(1, 14, 4):
        assert in_child(lambda at: (die_at(at), add_results(path, [Result("drt")])), operation) == KILLED
        assert_whole(open_run(path), 1)


def test_a_child_does_not_keep_its_dead_parents_run_held(tmp_path):
    path, (lifeline, keeper) = tmp_path / "run.h5", os.pipe()

    def parent():
        with hold_run(path):
            if not os.fork():
                os.close(keeper)
                os.read(lifeline, 1)
                os._exit(0)
            time.sleep(0.2)
            os.kill(os.getpid(), signal.SIGKILL)

    assert in_child(parent) == KILLED
    held = is_held(path)
    os.close(keeper)
    os.close(lifeline)
    assert not held


def limit_files_to(size):
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))


@pytest.mark.parametrize("size", [1_000, 30_000, 70_000, 150_000])
def test_a_write_that_fails_inside_hdf5_loses_nothing(tmp_path, size):
    path = tmp_path / "run.h5"

    def work():
        journal = Journal.create(path, HEADER)
        for _ in range(4):
            add_step(journal)
        journal.set_status("completed")
        journal.commit()
        limit_files_to(size)
        assert not journal._publisher.update()
        assert_whole(open_run(path), 4)

    assert in_child(work) == 0
    assert_whole(open_run(path), 4)
    assert names_in(tmp_path) == ["run.h5"]


def test_a_run_that_cannot_be_created_leaves_nothing(tmp_path):
    def work():
        limit_files_to(20_000)
        with pytest.raises(StorageError, match="room"):
            Journal.create(tmp_path / "run.h5", HEADER)

    assert in_child(work) == 0
    assert names_in(tmp_path) == []


def test_a_commit_that_does_not_fit_frees_the_reserve_and_can_be_repeated(tmp_path):
    journal = Journal.create(tmp_path / "run.h5", HEADER)
    journal._database.execute("PRAGMA max_page_count = 1")  # no more than it has
    for number in range(5000):
        journal.add_sample(sample(number))
    with pytest.raises(StorageError) as failure:
        journal.commit({"samples": 5000})
    assert failure.value.__cause__.sqlite_errorcode == sqlite3.SQLITE_FULL
    assert journal.checkpoint is None and "run.h5.reserve" not in names_in(tmp_path)
    journal._database.execute("PRAGMA max_page_count = 10000")
    assert journal.finish("failed")
    assert open_run(journal.path).samples.time.tolist() == list(range(5000))


@pytest.mark.parametrize("lost", [(), ("-shm",)])
def test_a_killed_run_is_read_from_a_read_only_folder(lost):
    folder = Path(tempfile.mkdtemp())  # pytest's own folders are closed to other users

    def write():
        journal = Journal.create(folder / "run.h5", HEADER)
        add_step(journal)
        os.kill(os.getpid(), signal.SIGKILL)

    def read():
        if os.geteuid() == 0:
            os.setuid(65534)
        assert_whole(open_run(folder / "run.h5"), 1)

    try:
        assert in_child(write) == KILLED
        for suffix in lost:
            (folder / f"run.h5.journal{suffix}").unlink()
        assert_whole(open_run(make_run(folder / "imports everything needed.h5", 1)), 1)
        folder.chmod(0o555)
        assert in_child(read) == 0
    finally:
        folder.chmod(0o755)
        shutil.rmtree(folder)
