"""Doubles served over TCP in real time, and a controller in a process of its own."""

import os
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

import bench
from bench.simulation import build_lab
from bench.workflows.serving import served_bench
from instruments.clock import WallClock
from instruments.sim.server import serve
from tests.rehearsal import campaign_of, plain_cell
from tests.support import COMMAND, wait_for


class JumpingClock(WallClock):
    """Real time, from which a test can leap ahead."""

    ahead = 0.0

    def now(self):
        return time.perf_counter() + self.ahead


class LiveBench:
    def __init__(self, folder, lab):
        self.folder, self.lab = Path(folder), lab
        self.path = self.folder / "run.h5"
        self.bench_file = self.folder / "bench.yaml"
        self.processes = []

    def start(self, *arguments, env=None):
        """Without arguments, starts the campaign."""
        files = ("protocol.yaml", "--bench", "bench.yaml", "--cell", "cell.yaml")
        with (self.folder / "log.txt").open("ab") as log:
            process = subprocess.Popen(
                [*COMMAND, *map(str, arguments or ("run", *files, "--out", self.path))],
                cwd=self.folder,
                stdout=log,
                stderr=log,
                env=os.environ | (env or {}),
                start_new_session=True,
            )
        self.processes.append(process)
        return process

    @property
    def log(self):
        return (self.folder / "log.txt").read_text(encoding="utf-8")

    @property
    def status(self):
        return bench.open_run(self.path).status

    def current(self):
        with self.lab.lock:
            self.lab.advance()
            return self.lab.cell.current

    def wait_for_current(self):
        wait_for(lambda: abs(self.current()) > 0.01, "current to flow")

    def wait_for_samples(self, count=3):
        wait_for(lambda: self.path.exists() and len(bench.open_run(self.path).samples) >= count, "samples")

    def wait_until_off(self):
        wait_for(lambda: abs(self.current()) < 1e-4, "the current to stop")

    def wait_for_event(self, kind):
        return wait_for(lambda: bench.open_run(self.path).events.where(kind=kind), f"a {kind} event")[-1]


def watchdog_of(controller):
    def find():
        for child in psutil.Process(controller.pid).children():
            with suppress(psutil.Error):
                if "bench.engine.watchdog_process" in child.cmdline():
                    return child
        return None

    return wait_for(find, "the watchdog")


@contextmanager
def live_bench(folder, protocol, bench_name="smu", cell=None):
    campaign = campaign_of(protocol, bench_name, cell or plain_cell())
    live = LiveBench(folder, build_lab(campaign.bench, campaign.cell, JumpingClock(), 0))
    with serve(live.lab) as addresses:
        live.bench_file.write_text(served_bench(campaign.bench, addresses), encoding="utf-8")
        for name, part in (("protocol", campaign.protocol), ("cell", campaign.cell)):
            (live.folder / f"{name}.yaml").write_text(part.document.text, encoding="utf-8")
        try:
            yield live
        finally:
            for process in live.processes:
                with suppress(psutil.Error):
                    for child in psutil.Process(process.pid).children() if process.poll() is None else ():
                        child.kill()
                process.kill()
                process.wait()
