"""How the store scales: opening a large run, writing ten times as much, and reading a live one.

python -m tests.benchmarks.storage
"""

import multiprocessing
import statistics
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from bench.storage.journal import Journal
from bench.storage.ownership import hold_run
from bench.storage.reading import open_run
from tests.benchmarks.long_run import add_cycles, new_journal

SAMPLES_A_CYCLE = 10_000


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def write(path, cycles):
    """Processor time, peak memory, and the time to read the last step while the run is live."""
    process, peak, started = psutil.Process(), 0, time.process_time()
    with hold_run(path):
        journal = new_journal(path)
        for _ in add_cycles(journal, cycles, SAMPLES_A_CYCLE):
            journal.publish()
            peak = max(peak, process.memory_info().rss)
        live = seconds(lambda: open_run(path).step(-1).samples.voltage, 9)
        finishing = seconds(lambda: journal.finish("completed"))
    return time.process_time() - started, max(peak, process.memory_info().rss), live, finishing


def scaling(folder):
    found = []
    for cycles in (100, 1000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found.append(pool.submit(write, folder / f"{cycles}.h5", cycles).result())
    (time_a, memory_a, live_a, _), (time_b, memory_b, live_b, finishing) = found
    print(f"1,000 cycles against 100, processor time: {time_b / time_a:.1f} times (target: under 12)")
    print(f"  memory: {memory_b / memory_a:.2f} times, {memory_b / 1e6:.0f} MB (target: under 1.2)")
    print(f"  one step of the live run: {1e3 * live_b:.1f} ms against {1e3 * live_a:.1f} ms")
    print(f"  compressing and verifying at the end: {finishing:.1f} s")


def reading(path):
    run = open_run(path)
    print(f"{len(run.samples):,} samples, {path.stat().st_size / len(run.samples):.1f} bytes each")
    print(f"  open: {seconds(lambda: open_run(path), 9):.3f} s (target: under 0.1)")
    cycle, whole = (
        seconds(lambda: open_run(path).cycle(500).samples.voltage, 9),
        seconds(lambda: run.samples.voltage),
    )
    tracemalloc.start()
    open_run(path).cycle(500).samples["voltage"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"  open and read one cycle's voltage: {cycle:.3f} s and {peak / 1e6:.1f} MB; all: {whole:.2f} s")


def lateness(path):
    """How late a 10 ms loop wakes while the whole file is rebuilt beside it, as after a resume."""
    with hold_run(path):
        journal = Journal.reopen(path)
        before, late = path.stat().st_ino, []
        journal.publish()
        while path.stat().st_ino == before:
            late.append(seconds(lambda: time.sleep(0.01)) - 0.01)
        journal.close()
    print(
        f"  a 10 ms loop during a rebuild is late by {1e3 * np.percentile(late, 99):.1f} ms at the 99th "
        f"percentile, {1e3 * max(late):.1f} ms at most (target: 99 % under 20)"
    )


def tiny_commits(path, count=86_400):
    with hold_run(path):
        journal = new_journal(path)
        journal._database.execute("PRAGMA synchronous = OFF")  # the reader is what is measured
        for second in range(count):
            journal.add_sample((second, 3.7, 0.0, 25.0, 0.5, 0, 0, 0))
            journal.commit()
        taken = seconds(lambda: open_run(path).samples.voltage, 5)
        journal.close()
    print(f"A live day of one-second commits is opened and its voltage read in {1e3 * taken:.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        scaling(Path(name))
        reading(Path(name) / "1000.h5")
        lateness(Path(name) / "1000.h5")
        tiny_commits(Path(name) / "day.h5")
