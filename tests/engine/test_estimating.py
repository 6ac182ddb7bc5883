"""Estimators that misbehave, installed as another package's would be."""

import pytest
from pytest import approx

from bench.analysis import plugins
from bench.engine import estimating
from tests.rehearsal import protocol_text, rehearse

PLUGIN = """
import os, time as clock

def raises(time, voltage, current):
    raise RuntimeError("on purpose")

def hangs(time, voltage, current):
    open(os.environ["HANG_MARKER"], "w").close()
    clock.sleep(3600)

def crashes(time, voltage, current):
    os._exit(3)

def chatters(time, voltage, current):
    print("noise on standard output", flush=True)
    return {"samples": len(time)}
"""
NAMES = ("raises", "hangs", "crashes", "chatters")


@pytest.fixture
def unruly_package(tmp_path, monkeypatch):
    (tmp_path / "unruly.py").write_text(PLUGIN, encoding="utf-8")
    info = tmp_path / "unruly-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: unruly\nVersion: 1\n", encoding="utf-8")
    entries = "".join(f"{name} = unruly:{name}\n" for name in NAMES)
    (info / "entry_points.txt").write_text(f"[cellbench.estimators]\n{entries}", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    plugins.installed.cache_clear()
    yield
    plugins.installed.cache_clear()


@pytest.fixture
def time_runs_out_on_a_hang(tmp_path, monkeypatch):
    """Stands in for the time limit, so that the test neither waits for it nor races it."""
    marker = tmp_path / "hanging"
    monkeypatch.setenv("HANG_MARKER", str(marker))

    class Timer(estimating.threading.Timer):
        def run(self):
            while not self.finished.wait(0.05):
                if marker.exists():
                    marker.unlink()
                    self.function()

    monkeypatch.setattr(estimating.threading, "Timer", Timer)


def test_no_estimator_costs_the_run_anything(tmp_path, unruly_package, time_runs_out_on_a_hang):
    steps = [f"discharge: {{current: 1C, for: 36 s, estimate: [capacity, {name}]}}" for name in NAMES]
    run = rehearse(tmp_path / "run.h5", protocol_text(*steps, sample_every="1 s"), estimators=True).run
    assert (run.status, len(run.samples)) == ("completed", 4 * 37)
    capacities = [result.values["discharge_ah"] for result in run.results.where(estimator="capacity")]
    assert capacities == approx([0.01] * 4, rel=0.01)
    errors = {result.step: result.error for result in run.results if result.error}
    assert "on purpose" in errors[0] and "took over" in errors[1] and "crashed" in errors[2]
    assert run.results.where(estimator="chatters")[0].values == {"samples": 37}
