"""`analyze` of 10 million samples in under 500 MB, and the 784 coin-cell spectra fitted in under 10 s.

Each figure is of the whole command, in a process of its own and with its workers.
"""

import json
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from bench.analysis.after import after_cycle, after_step
from bench.formats.importing import import_files
from bench.storage.ownership import hold_run
from bench.storage.reading import open_run
from tests.analysis.made_runs import Script
from tests.benchmarks.long_run import add_cycles, new_journal
from tests.support import COMMAND, SHARED_DATA

SAMPLES = 10_000_000


def measure(*arguments):
    """The command's JSON, the time it took, and the most megabytes that it held."""
    with tempfile.TemporaryFile() as output:
        began, peak, busy = time.perf_counter(), 0, {}
        process = psutil.Popen([*COMMAND, *map(str, arguments), "--json"], stdout=output)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = process, *process.children()
                peak = max(peak, sum(each.memory_info().rss for each in family))
                busy |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
            time.sleep(0.02)
        took = f"{time.perf_counter() - began:.1f} s ({sum(busy.values()):.1f} s of CPU)"
        assert process.returncode == 0, arguments
        output.seek(0)
        return json.load(output), took, peak / 1e6


def long_runs(folder):
    shapes = {
        "1,000 cycles": lambda: Script(soc=0, samples=SAMPLES // 2000).cycles(2 - 3e-4 * np.arange(1000)),
        "one ocv step": lambda: Script(samples=SAMPLES // 2).flow(0.1, 0).flow(0.1, 1).join(2, kind="ocv"),
        "one discharge step": lambda: Script(samples=SAMPLES).rest().flow(0.1, 0),
    }
    for name, script in shapes.items():
        path = script().write(folder / f"{name}.h5").path
        (summary,), took, megabytes = measure("analyze", path)
        found = f"{len(summary['cycles'])} cycles, {len(summary['ocv'])} OCV curves"
        print(f"10 million samples in {name}: {megabytes:.0f} MB (target 500), {took}; {found}")


def live_costs(path):
    """What the worker does after each step and cycle: open the journal, and estimate."""
    with hold_run(path):
        journal = new_journal(path)
        for _ in add_cycles(journal, 100, 2000):
            pass
        for name, estimate, numbers in (
            ("charge", after_step, range(0, 400, 4)),
            ("cycle", after_cycle, range(1, 101)),
        ):
            began = time.process_time()
            for number in numbers:
                assert list(estimate(open_run(path), number))
            print(f"after each {name} of a live run: {10 * (time.process_time() - began):.1f} ms")
        journal.close()


def coin_cells(folder):
    files = sorted((SHARED_DATA / "eis" / "eunicell_lr2032").glob("*.txt"))
    path = import_files(files, folder / "coin.h5").path
    measure(
        "fit", SHARED_DATA / "eis" / "impedance_py" / "exampleData.csv"
    )  # compiles the kernel, once a machine
    for circuit in ("auto", "two-arc"):
        fits, took, _ = measure("fit", path, "--circuit", circuit)
        rms = [each["rms"] for each in fits if each["parameters"]]
        quality = f"median rms {np.median(rms):.2%}, worst {max(rms):.2%}"
        print(f"fit, {circuit}: {len(rms)} of {len(fits)} spectra in {took}, target 10 s; {quality}")
    print(f"analyze, which adds Kramers-Kronig and trends: {measure('analyze', path)[1]}")


def main():
    with tempfile.TemporaryDirectory() as name:
        long_runs(Path(name))
        live_costs(Path(name) / "live.h5")
        coin_cells(Path(name))


if __name__ == "__main__":
    main()
