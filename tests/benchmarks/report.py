"""The report of a run of 10 million samples and 1,000 cycles, by the command, start-up included.

python -m tests.benchmarks.report
"""

import tempfile
import time
from pathlib import Path

from tests.benchmarks.long_run import build_long_run
from tests.support import cellbench


def timed(*arguments):
    started = time.perf_counter()
    cellbench(*arguments).check_returncode()
    return time.perf_counter() - started


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run = build_long_run(Path(folder) / "long.h5")
        print(
            f"With no estimates stored, as after an import: {timed('report', run):.1f} s (target: under 10)"
        )
        timed("analyze", run, "--save")
        print(f"With estimates stored, as after a run: {timed('report', run):.1f} s (target: under 10)")
        print(f"Size: {run.with_suffix('.html').stat().st_size / 1e6:.1f} MB (target: under 10)")
