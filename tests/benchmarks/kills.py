"""SIGKILL at random moments. Run: python -m tests.benchmarks.kills [KILLS]

A simulated campaign is killed and resumed until it completes, and then the next one, up to KILLS in all.
Each controller reports every sample as it takes it, which shows what a kill then cost.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import h5py
import numpy as np

import bench
from tests.rehearsal import plain_cell, protocol_text
from tests.support import ROOT

CYCLES = 40
PROTOCOL = protocol_text(
    f"cycle: {{times: {CYCLES}, steps: [{{charge: {{current: 1C, for: 10 %}}}}, {{rest: 1 min}},"
    " {sweep: {amplitude: 50 mA, from: 1 kHz, to: 1 Hz, points: 6, estimate: []}},"
    " {discharge: {current: 1C, for: 10 %}}]}",
    sample_every="2 s",
)
# When to strike: at any time once it runs, on a mark from the controller, or while a resume starts up.
MOMENTS = ("running", "running", "hdf5", "recovery")


def controller(folder):
    """The command as it is, but slowed to last some seconds, and telling what it does."""
    from bench.cli.main import main
    from bench.storage import hdf5_writer
    from bench.storage.journal import Journal

    log = os.open(folder / "taken.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    add_sample, reopen, file_class = Journal.add_sample, Journal.reopen.__func__, hdf5_writer.h5py.File

    def add_and_tell(self, sample):
        add_sample(self, sample)
        os.write(log, f"{self.sample_count} {time.time()}\n".encode())
        time.sleep(0.0003)

    def tell_and_reopen(cls, path):
        (folder / "recovery").touch()
        return reopen(cls, path)

    class TellingFile(file_class):
        def __init__(self, name, mode="r", *arguments, **options):
            super().__init__(name, mode, *arguments, **options)
            if mode != "r":
                (folder / "hdf5").touch()

    Journal.add_sample, Journal.reopen = add_and_tell, classmethod(tell_and_reopen)
    hdf5_writer.h5py.File = TellingFile
    os.chdir(folder)
    files = ["protocol.yaml", "--bench", "smu", "--cell", "cell.yaml", "--sim", "--out", "run.h5"]
    sys.argv = ["cellbench", *(["resume", "run.h5"] if Path("run.h5").exists() else ["run", *files])]
    main()


def strike(folder, moment, chance):
    """Start a controller and kill it. Returns the time of the kill, or None if it finished first."""
    for name in ("taken.log", "hdf5", "recovery"):
        (folder / name).unlink(missing_ok=True)
    command = [sys.executable, "-m", "tests.benchmarks.kills", "--controller", str(folder)]
    process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL)
    taken = folder / "taken.log"

    def wait_until(condition):
        while process.poll() is None and not condition():
            time.sleep(0.001)

    if moment == "recovery":
        wait_until((folder / "recovery").exists)
        time.sleep(chance.uniform(0, 0.15))
    elif moment:
        wait_until(lambda: taken.exists() and taken.stat().st_size)
        time.sleep(chance.uniform(0, 2.0))
        if moment == "hdf5":
            (folder / "hdf5").unlink(missing_ok=True)
            wait_until((folder / "hdf5").exists)
            time.sleep(chance.uniform(0, 0.02))
    if moment and process.poll() is None:
        process.kill()
        killed = time.time()
        process.wait()
        return killed
    assert process.wait() == 0, "the controller failed"
    return None


def kill_until_complete(folder, most_kills, chance):
    """Returns each kill's moment, and the seconds of wall time whose samples it lost."""
    (folder / "protocol.yaml").write_text(PROTOCOL, encoding="utf-8")
    (folder / "cell.yaml").write_text(plain_cell(), encoding="utf-8")
    kills, kept = [], np.empty(0)
    while True:
        moment = MOMENTS[(len(kills) + 2) % len(MOMENTS)] if len(kills) < most_kills else None
        if (killed := strike(folder, moment, chance)) is None:
            break
        if not (folder / "run.h5").exists():
            continue
        run = bench.open_run(folder / "run.h5", catch_up=False)
        voltage = run.samples.voltage
        assert np.array_equal(voltage[: len(kept)], kept), "a stored sample changed"
        kept = voltage
        lines = (folder / "taken.log").read_text(encoding="utf-8").split("\n")[:-1]
        lost = [float(line.split()[1]) for line in lines if int(line.split()[0]) > len(kept)]
        kills.append((moment, killed - lost[0] if lost else 0.0))
    check_finished_run(folder / "run.h5", kept)
    return kills


def check_finished_run(path, kept):
    with h5py.File(path) as file:
        assert file.attrs["status"] == "completed"
        assert np.array_equal(file["samples/voltage"][: len(kept)], kept)
        assert (np.diff(file["samples/time"][:]) > 0).all(), "a sample is doubled or out of order"
        assert list(file["steps/kind"].asstr()) == ["charge", "rest", "sweep", "discharge"] * CYCLES
        assert np.allclose(file["steps/charge_ah"][::4], 0.1, rtol=1e-3)
        assert len(file["spectra"]) == CYCLES
    results = Counter((result.estimator, result.step) for result in bench.open_run(path).results)
    assert [results["capacity", step] for step in range(0, 4 * CYCLES, 4)] == [1] * CYCLES
    assert sorted(file.name for file in path.parent.glob("run.h5*")) == ["run.h5"]


def main(total):
    chance, kills, runs = random.Random(1), [], 0
    while len(kills) < total:
        with tempfile.TemporaryDirectory() as folder:
            kills += kill_until_complete(Path(folder), total - len(kills), chance)
        runs += 1
    print(f"{len(kills)} kills {dict(Counter(moment for moment, _ in kills))} over {runs} runs")
    print("Every run resumed and completed, with no sample doubled or changed.")
    print(f"Most wall time lost: {max(lost for _, lost in kills):.2f} s (target: 2 s)")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--controller"]:
        controller(Path(sys.argv[2]))
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 200)
