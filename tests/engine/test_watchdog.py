import time
from unittest import mock

import pytest

from bench.engine import watchdog
from bench.engine.locks import InstrumentBusy, hold_instruments, holder_of
from bench.engine.notify import check_notifications
from bench.errors import InputError
from instruments.transport import InstrumentSpec
from tests.support import wait_for


def test_beats_stop_when_the_engine_breaks_its_promise(monkeypatch, tmp_path):
    process = mock.Mock(**{"poll.return_value": None})
    monkeypatch.setattr(watchdog, "start_apart", lambda module: process)
    monkeypatch.setattr(watchdog, "_BEAT_EVERY", 0.01)
    monkeypatch.setattr(watchdog, "GRACE", 0.05)
    writes = process.stdin.write

    def is_silent():
        before = writes.call_count
        time.sleep(0.3)
        return writes.call_count == before

    dog = watchdog.Watchdog([], tmp_path)
    wanted, give_up = writes.call_count + 30, time.monotonic() + 60
    while writes.call_count < wanted:  # an engine between two samples promises nothing, but keeps calling
        dog.promise(0.0)
        time.sleep(0.001)
        assert time.monotonic() < give_up
    wait_for(is_silent, "the beats to stop")
    dog.promise(600.0)
    wait_for(lambda: not is_silent(), "the beats to come back")
    dog.dismiss()
    assert writes.call_args.args == (watchdog.DISMISSED,)


def test_one_instrument_under_two_spellings_has_one_lock(monkeypatch, tmp_path):
    monkeypatch.setenv("CELLBENCH_LOCKS", str(tmp_path))
    one = InstrumentSpec("a", "keithley-2450", "TCPIP0::127.0.0.1::5025::SOCKET")
    same = InstrumentSpec("b", "keithley-2450", "tcpip::localhost::5025::socket")
    with hold_instruments([one], tmp_path / "first.h5"):
        assert holder_of(same).run.name == "first.h5"
        with pytest.raises(InstrumentBusy, match=r"first\.h5"), hold_instruments([same], patience=0.1):
            pass
    assert holder_of(one) is None


def test_a_mistyped_notification_url_is_refused_without_repeating_it(monkeypatch):
    monkeypatch.setenv("CELLBENCH_NOTIFY", "json://127.0.0.1/ nonsense://s3cr3t")
    with pytest.raises(InputError, match="entry 2") as refusal:
        check_notifications()
    assert "s3cr3t" not in str(refusal.value)
