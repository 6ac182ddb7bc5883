"""Time and memory against a campaign's length. Run: python -m tests.benchmarks.long_campaign"""

import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import bench
from tests.rehearsal import protocol_text
from tests.support import COMMAND

CYCLE = (
    "cycle: {times: %d, steps: [{charge: {current: 1C, until: full}}, {hold: {voltage: full, until: C/20}},"
    " {sweep: {amplitude: 50 mA, from: 3 kHz, to: 1 Hz, points: 25, every: 10}},"
    " {discharge: {current: 1C, until: empty}}, {rest: 5 min}]}"
)


def measure(folder, cycles):
    """Seconds, and the most megabytes held by the controller and by its estimators' process."""
    protocol, out = folder / f"{cycles}.yaml", folder / f"{cycles}.h5"
    protocol.write_text(protocol_text(CYCLE % cycles), encoding="utf-8")
    arguments = ["run", protocol, "--bench", "broadband", "--cell", "lfp-26650", "--sim", "--out", out]
    began, controller_peak, helper_peak = time.perf_counter(), 0, 0
    process = psutil.Popen([*COMMAND, *arguments], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            controller_peak = max(controller_peak, process.memory_info().rss)
            helper_peak = max(helper_peak, sum(child.memory_info().rss for child in process.children()))
        time.sleep(0.05)
    seconds, run = time.perf_counter() - began, bench.open_run(out)
    assert (run.status, run.steps[-1].cycle) == ("completed", cycles)
    print(
        f"{cycles} cycles, {len(run.samples)} samples: {seconds:.1f} s, "
        f"controller {controller_peak / 1e6:.0f} MB (target: 300), estimators {helper_peak / 1e6:.0f} MB"
    )
    return seconds, controller_peak


def main():
    with tempfile.TemporaryDirectory() as folder:
        short, long = (measure(Path(folder), cycles) for cycles in (100, 1000))
    print(f"Time: {long[0] / short[0]:.1f} times (target: 12)")
    print(f"Memory: {long[1] / short[1]:.2f} times (target: 1.2)")


if __name__ == "__main__":
    main()
