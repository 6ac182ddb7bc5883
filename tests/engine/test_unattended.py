"""Real processes, real sockets and real signals."""

import http.server
import json
import os
import signal
import sys
import threading

import h5py
import numpy as np
import pytest
from pytest import approx

import bench
from tests.live_bench import live_bench, watchdog_of
from tests.rehearsal import protocol_text
from tests.support import wait_for

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signal")
LONG_CHARGE = protocol_text("charge: {current: 0.5 A, until: full, estimate: []}", sample_every="0.1 s")


@pytest.fixture
def live(tmp_path):
    with live_bench(tmp_path, LONG_CHARGE) as served:
        yield served


@pytest.fixture
def inbox():
    """A web hook on loopback, with a secret in its URL."""
    messages = []

    class Hook(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"json://127.0.0.1:{server.server_port}/s3cr3t"
        yield messages, {"CELLBENCH_NOTIFY": url, "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
        server.shutdown()


@posix_only
def test_a_killed_run_goes_off_notifies_and_resumes(tmp_path, inbox):
    messages, notifying = inbox
    steps = protocol_text("charge: {current: 1C, for: 6 s}", sample_every="0.1 s")
    with live_bench(tmp_path, steps) as live:
        controller = live.start(env=notifying)
        live.wait_for_samples()
        os.killpg(controller.pid, signal.SIGKILL)
        live.wait_until_off()
        assert "died" in live.wait_for_event("watchdog").message
        wait_for(lambda: messages, "a notification")
        with h5py.File(live.path) as file:
            assert file.attrs["status"] == "interrupted"
        assert live.start("resume", live.path, "--trace", env=notifying).wait(120) == 0
    run = bench.open_run(live.path)
    assert run.steps[0].charge_ah == approx(6 / 3600, rel=0.02)
    assert (np.diff(run.samples.time) > 0).all()
    assert [message["title"] for message in messages] == [
        "cellbench: run.h5 interrupted",
        "cellbench: run.h5 completed",
    ]
    assert ":READ?" in (tmp_path / "run.h5.scpi.log").read_text(encoding="utf-8")
    assert not [file.name for file in tmp_path.iterdir() if b"s3cr3t" in file.read_bytes()]


@posix_only
def test_a_hung_controller_is_ended_even_after_its_first_watchdog_died(live):
    controller = live.start()
    live.wait_for_samples()
    first = watchdog_of(controller)
    first.kill()
    wait_for(lambda: not first.is_running(), "the controller to notice")
    count = len(bench.open_run(live.path).samples)
    second = watchdog_of(controller)
    wait_for(lambda: second.num_threads() > 1, "the second watchdog to listen")
    live.wait_for_samples(count + 1)
    os.killpg(controller.pid, signal.SIGSTOP)
    live.wait_until_off()
    assert controller.wait(60) == -signal.SIGKILL
    assert "hung" in live.wait_for_event("watchdog").message


@posix_only
@pytest.mark.parametrize("names", [["SIGINT"] * 5, ["SIGTERM"]])
def test_signals_leave_the_outputs_off_and_the_run_resumable(live, names):
    controller = live.start()
    live.wait_for_samples()
    for name in names:
        os.killpg(controller.pid, getattr(signal, name))
    assert controller.wait(60) == 1
    assert live.current() == approx(0, abs=1e-4)
    assert live.status == "interrupted"
    assert "cellbench resume" in live.log and "Traceback" not in live.log


def test_steering_from_another_terminal(live, cli):
    controller = live.start()
    live.wait_for_samples()
    status = json.loads(cli("status", live.path, "--json").stdout)
    assert (status["status"], status["current"]) == ("running", approx(0.5, rel=0.01))
    assert status["seconds_left"] == approx(3600, rel=0.1)
    assert "running already" in cli("resume", live.path).stderr

    files = (live.folder / "protocol.yaml", "--bench", live.bench_file, "--cell", live.folder / "cell.yaml")
    second = cli("run", *files, "--out", live.folder / "second.h5")
    assert (second.returncode, (live.folder / "second.h5").exists()) == (1, False)
    assert "in use by" in second.stderr and "run.h5" in second.stderr

    assert cli("pause", live.path).returncode == 0
    assert (live.status, live.current()) == ("paused", approx(0, abs=1e-4))
    live.lab.cell.soc += 0.3
    assert "another cell" in cli("resume", live.path).stderr
    assert live.status == "paused"
    live.lab.cell.soc -= 0.3
    assert cli("resume", live.path).returncode == 0
    live.wait_for_current()

    assert cli("stop", live.path).returncode == 0
    assert (controller.wait(60), live.status, live.current()) == (1, "stopped", approx(0, abs=1e-4))
    assert "stopped" in cli("status", live.path).stdout
    assert cli("pause", live.path).returncode == 1


@pytest.mark.parametrize("is_hung", [False, pytest.param(True, marks=posix_only)])
def test_off_takes_the_bench_from_its_controller(live, cli, is_hung):
    controller = live.start()
    live.wait_for_samples()
    if is_hung:
        watchdog = watchdog_of(controller)
        controller.send_signal(signal.SIGSTOP)
        watchdog.kill()
    assert cli("off", "--bench", live.bench_file).returncode == 0
    assert live.current() == approx(0, abs=1e-4)
    controller.wait(60)
    assert live.status in ("stopped", "interrupted")


@posix_only
def test_with_the_watchdog_dead_too_the_instrument_keeps_the_cell_safe(live):
    controller = live.start()
    live.wait_for_samples()
    watchdog = watchdog_of(controller)
    controller.send_signal(signal.SIGSTOP)
    watchdog.kill()
    controller.kill()
    assert live.current() == approx(0.5, rel=0.01)
    live.lab.clock.ahead += 48 * 3600
    assert live.current() == approx(0, abs=1e-4)
    assert live.lab.cell.max_voltage == approx(4.0, abs=0.005)


def test_an_unreachable_instrument_is_named_and_no_run_is_made(tmp_path, cli):
    with live_bench(tmp_path, LONG_CHARGE) as live:
        pass
    files = (tmp_path / "protocol.yaml", "--bench", live.bench_file, "--cell", tmp_path / "cell.yaml")
    done = cli("run", *files, "--out", live.path)
    assert (done.returncode, list(tmp_path.glob("run.h5*"))) == (1, [])
    assert "127.0.0.1" in done.stderr and "Check" in done.stderr
