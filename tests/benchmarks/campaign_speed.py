"""The cost of a sample, and of starting. Run: python -m tests.benchmarks.campaign_speed"""

import statistics
import tempfile
import time
from pathlib import Path

import pyvisa

import bench
from tests.support import cellbench


def seconds_of(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def canned_query_seconds():
    """One query to pyvisa-sim's own example device, which has no physics behind it."""
    device = pyvisa.ResourceManager("@sim").open_resource(
        "ASRL1::INSTR", read_termination="\n", write_termination="\r\n"
    )
    assert device.query("?IDN")
    return statistics.median(seconds_of(lambda: device.query("?IDN"))[0] for _ in range(3000))


def main():
    canned = canned_query_seconds()
    print(f"One canned pyvisa-sim query: {canned * 1e6:.0f} us")
    with tempfile.TemporaryDirectory() as folder:
        for name in ("smu", "supply-load"):
            out = Path(folder, f"{name}.h5")
            files = {"bench": name, "cell": "nca-18650", "out": out}
            seconds, run = seconds_of(lambda files=files: bench.run("ocv-c26", sim=True, **files))
            span, count = run.samples.time[-1], len(run.samples)
            print(
                f"ocv-c26 on {name}: {span / 3600:.1f} h, {count} samples, in {seconds:.1f} s: "
                f"{span / seconds:.0f} times real time (target: 10000), "
                f"{seconds / count * 1e6:.0f} us a sample, {seconds / count / canned:.2f} canned queries"
            )
        helping = statistics.median(seconds_of(lambda: cellbench("--help"))[0] for _ in range(9))
        print(f"cellbench --help: {helping:.2f} s (target: 0.5 s)")
        seconds, done = seconds_of(lambda: cellbench("demo", cwd=folder))
        assert done.returncode == 0, done.stderr
        print(f"cellbench demo: {seconds:.1f} s (target: 60 s)")


if __name__ == "__main__":
    main()
