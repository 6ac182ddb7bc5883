import threading

import pytest

from bench.errors import CellbenchError
from bench.storage import ownership
from bench.storage.ownership import hold_run, hold_to_mend, is_held
from tests.storage.runs import names_in


def test_one_holder_at_a_time_and_no_litter(tmp_path, monkeypatch):
    monkeypatch.setattr(ownership, "_PATIENCE", 0.02)
    monkeypatch.chdir(tmp_path)
    assert not is_held("run.h5")
    with hold_run(tmp_path / "run.h5"):
        assert is_held("run.h5")
        with pytest.raises(CellbenchError, match="in use"), hold_run("run.h5"):
            pass
        assert is_held("run.h5")
    assert not is_held("run.h5")
    assert names_in(tmp_path) == []


def test_a_lock_file_left_behind_blocks_nobody(tmp_path):
    (tmp_path / "run.h5.lock").touch()
    assert not is_held(tmp_path / "run.h5")
    with hold_run(tmp_path / "run.h5"):
        assert is_held(tmp_path / "run.h5")


def test_a_taker_waits_for_a_mender_and_a_mender_yields_to_a_holder(tmp_path):
    path, taken = tmp_path / "run.h5", threading.Event()

    def take():
        with hold_run(path):
            taken.set()

    taker = threading.Thread(target=take)
    with hold_to_mend(path) as free:
        assert free and not is_held(path)
        taker.start()
        assert not taken.wait(0.2)
    taker.join()
    assert taken.is_set()
    with hold_run(path), hold_to_mend(path) as free:
        assert not free
