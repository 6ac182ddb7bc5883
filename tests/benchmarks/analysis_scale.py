"""`analyze` of 10 million samples in under 500 MB, and the 784 coin-cell spectra fitted in under 10 s.

Each figure is of the whole command, in a process of its own and with its workers.
"""

import json
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from bench.analysis.after import after_cycle, after_step
from bench.formats.importing import import_files
from bench.storage.reading import open_run
from tests.analysis.made_runs import Script
from tests.support import COMMAND, SHARED_DATA

SAMPLES = 10_000_000


def measure(*arguments):
    """The command's JSON, its seconds, and the most megabytes that it held."""
    with tempfile.TemporaryFile() as output:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [*COMMAND, *map(str, arguments), "--json"], stdout=output, stderr=subprocess.DEVNULL
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))
            time.sleep(0.02)
        seconds = time.perf_counter() - began
        assert process.returncode == 0, arguments
        output.seek(0)
        return json.load(output), seconds, peak / 1e6


def long_runs(folder):
    shapes = {
        "1,000 cycles": lambda: Script(soc=0, samples=SAMPLES // 2000).cycles(2 - 3e-4 * np.arange(1000)),
        "one ocv step": lambda: Script(samples=SAMPLES // 2).flow(0.1, 0).flow(0.1, 1).join(2, kind="ocv"),
        "one discharge step": lambda: Script(samples=SAMPLES).rest().flow(0.1, 0),
    }
    for name, script in shapes.items():
        path = script().write(folder / f"{name}.h5").path
        (summary,), seconds, megabytes = measure("analyze", path)
        found = f"{len(summary['cycles'])} cycles, {len(summary['ocv'])} OCV curves"
        print(f"10 million samples in {name}: {megabytes:.0f} MB (target 500), {seconds:.1f} s; {found}")


def live_costs(path):
    for name, estimate, numbers in (
        ("step", after_step, range(4, 4000, 40)),
        ("cycle", after_cycle, range(1, 1000, 10)),
    ):
        runs = [open_run(path) for _ in numbers]
        began = time.process_time()
        for run, number in zip(runs, numbers, strict=True):
            assert list(estimate(run, number))
        print(f"after each {name} of the 1,000 cycles: {10 * (time.process_time() - began):.1f} ms")


def coin_cells(folder):
    files = sorted((SHARED_DATA / "eis" / "eunicell_lr2032").glob("*.txt"))
    path = import_files(files, folder / "coin.h5").path
    measure(
        "fit", SHARED_DATA / "eis" / "impedance_py" / "exampleData.csv"
    )  # compiles the kernel, once a machine
    for circuit in ("auto", "two-arc"):
        fits, seconds, _ = measure("fit", path, "--circuit", circuit)
        rms = [each["rms"] for each in fits if each["parameters"]]
        quality = f"median rms {np.median(rms):.2%}, worst {max(rms):.2%}"
        print(f"fit, {circuit}: {len(rms)} of {len(fits)} spectra in {seconds:.1f} s (target 10); {quality}")
    print(f"analyze, which adds Kramers-Kronig and trends: {measure('analyze', path)[1]:.1f} s")


def main():
    with tempfile.TemporaryDirectory() as name:
        long_runs(Path(name))
        live_costs(Path(name) / "1,000 cycles.h5")
        coin_cells(Path(name))


if __name__ == "__main__":
    main()
