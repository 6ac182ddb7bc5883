"""Starting our helper processes, and telling a process from a later one with the same id."""

import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from bench.threads import ONE_THREAD


def start_apart(module: str, *arguments: str) -> subprocess.Popen[bytes]:
    """Run a module outside our process group, so that Ctrl-C, or a kill of the group, does not reach it."""
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    # It must find the very modules that we did, and not a user's `bench.py` in the current folder.
    search_path = {
        "PYTHONPATH": os.pathsep.join(folder or str(Path(__file__).parents[2]) for folder in sys.path)
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | ONE_THREAD | search_path,
        start_new_session=True,
        creationflags=flags,
    )


def end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        if pipe is not None:
            with suppress(OSError):
                pipe.close()


@dataclass(frozen=True)
class Identity:
    pid: int
    born: float

    @classmethod
    def of_this_process(cls) -> "Identity":
        return cls(os.getpid(), _birth(psutil.Process()))

    def kill(self) -> None:
        """End the process if it is still the one meant."""
        with suppress(psutil.Error):
            process = psutil.Process(self.pid)
            if abs(_birth(process) - self.born) < 1.5:
                process.kill()


def _birth(process: psutil.Process) -> float:
    # Linux works the creation time out from the boot time, which moves when the clock is set.
    return process.create_time() - (psutil.boot_time() if sys.platform == "linux" else 0.0)
