"""Helpers that tests and benchmarks share."""

import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED_DATA = ROOT.parent / "shared" / "data"
COMMAND = [sys.executable, "-m", "bench"]

needs_data = pytest.mark.skipif(
    not SHARED_DATA.is_dir(), reason="the measured reference data is not in ../shared/data"
)


def cellbench(*arguments, cwd=None, env=None, timeout=300):
    """Run the command in a process of its own."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        env=env,
        timeout=timeout,
    )


def wait_for(condition, what, deadline=60):
    """Poll until `condition` gives something true, and return that."""
    give_up = time.monotonic() + deadline
    while not (found := condition()):
        assert time.monotonic() < give_up, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found
