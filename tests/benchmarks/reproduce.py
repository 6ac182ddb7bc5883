"""How long each paper's reproduction takes, with the solver not yet compiled."""

import json
import os
import tempfile
import time
from pathlib import Path

from tests.support import cellbench

TARGET_SECONDS = 180


def main():
    for paper in ("islam", "abaspour", "sihvo", "crescentini"):
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "numba"))}
            began = time.perf_counter()
            done = cellbench(
                "reproduce", paper, "--json", "--out", Path(folder, "runs"), env=environment, timeout=900
            )
            seconds = time.perf_counter() - began
        assert done.returncode == 0, done.stderr
        print(f"reproduce {paper}: {seconds:.0f} s (target: under {TARGET_SECONDS} s)", flush=True)
        for claim in json.loads(done.stdout)["claims"]:
            if claim["key"] == "speed":
                print(f"  paper: {claim['paper']}\n  ours:  {claim['ours']}")


if __name__ == "__main__":
    main()
