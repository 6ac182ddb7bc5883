"""Eight runs at once over TCP, and the watchdog's speed. Run: python -m tests.benchmarks.real_time"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import numpy as np

import bench
from tests.live_bench import live_bench
from tests.rehearsal import protocol_text
from tests.support import COMMAND, wait_for

RUNS, PERIOD = 8, 0.1
# Each sweep hands the estimators a fit of every named circuit, which runs during the steps after it.
PROTOCOL = protocol_text(
    "repeat: {times: 4, steps: [{sweep: {amplitude: 50 mA, from: 10 kHz, to: 10 Hz, points: 20,"
    " estimate: [{fit: {circuit: auto}}, kk, drt]}}, {charge: {current: C/4, for: 10 s}},"
    " {discharge: {current: C/4, for: 10 s}}]}",
    sample_every=f"{PERIOD} s",
)


def lateness(run):
    """Of each deadline of the timed steps: how long until the next sample. A missed one counts too."""
    for step in run.steps:
        if step.kind != "sweep":
            times = run.step(step.index).samples.time
            deadlines = times[0] + PERIOD * np.arange(100)
            yield np.abs(times[np.searchsorted(times, deadlines - 0.02)] - deadlines)


def eight_at_once(folder):
    (folder / "protocol.yaml").write_text(PROTOCOL, encoding="utf-8")
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen([*COMMAND, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.terminate)
            return process

        for number in range(RUNS):
            start("sim", "--bench", "smu", "--cell", "nca-18650", "--write", f"{number}.yaml")
        wait_for(lambda: all((folder / f"{number}.yaml").exists() for number in range(RUNS)), "the doubles")
        controllers = [
            start("run", "protocol.yaml", "--bench", f"{n}.yaml", "--cell", "nca-18650", "--out", f"{n}.h5")
            for n in range(RUNS)
        ]
        assert [controller.wait() for controller in controllers] == [0] * RUNS
    runs = [bench.open_run(folder / f"{number}.h5") for number in range(RUNS)]
    late = np.concatenate([part for run in runs for part in lateness(run)])
    starts = [datetime.fromisoformat(run.header.start_time).timestamp() for run in runs]
    fits = sum(len(run.results.where(estimator="fit")) for run in runs)
    print(f"{RUNS} runs that began within {np.ptp(starts):.1f} s, {len(late)} deadlines, {fits} fits")
    print(
        f"Within 20 ms: {np.mean(late <= 0.02):.2%} (target: 99 %). "
        f"99th percentile {np.percentile(late, 99) * 1e3:.1f} ms, worst {late.max() * 1e3:.0f} ms"
    )


def seconds_to_off(folder, bench_name, signal_number):
    folder.mkdir()
    with live_bench(folder, protocol_text("charge: {current: 0.5 A, until: full}"), bench_name) as live:
        controller = live.start()
        live.wait_for_samples(1)
        began = time.perf_counter()
        os.killpg(controller.pid, signal_number)
        live.wait_until_off()
        seconds = time.perf_counter() - began
        live.wait_for_event("watchdog")
        wait_for(lambda: not list(folder.glob("run.h5.*")), "the watchdog to close the run")
    return seconds


def main():
    with tempfile.TemporaryDirectory() as folder:
        eight_at_once(Path(folder))
        for name in ("smu", "supply-load", "broadband") if sys.platform != "win32" else ():
            died, hung = (
                seconds_to_off(Path(folder, f"{name}-{number}"), name, number)
                for number in (signal.SIGKILL, signal.SIGSTOP)
            )
            print(f"{name}: off {died:.2f} s after SIGKILL (target: 5 s), {hung:.2f} s after SIGSTOP")


if __name__ == "__main__":
    main()
