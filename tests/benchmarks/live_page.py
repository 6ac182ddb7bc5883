"""How far the live page, in a browser, is behind a real-time run over TCP.

python -m tests.benchmarks.live_page
"""

import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from bench.storage.reading import open_run
from tests.support import wait_for
from tests.views.browser import chromium, in_background, watching

PROTOCOL = "name: followed\nsample_every: 0.1 s\nsteps:\n  - discharge: {current: C/5, for: 170 s}\n"
LAST_TIME = "document.querySelector('.js-plotly-plot')?.data[0].x.at(-1)"  # in seconds, in so short a run


def lags(path, url, seconds=20):
    """The age of the newest sample drawn."""
    with chromium() as browser:
        page = browser.new_page()
        page.goto(f"{url}run?name={path.name}")
        wait_for(lambda: page.evaluate(LAST_TIME), "the first plot")
        start = datetime.fromisoformat(open_run(path).header.start_time).timestamp()
        found, end = [], time.monotonic() + seconds
        while time.monotonic() < end:
            page.wait_for_timeout(100)
            drawn = page.evaluate(LAST_TIME)
            found.append(time.time() - start - drawn)
        return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        protocol, served, path = folder / "protocol.yaml", folder / "bench.yaml", folder / "run.h5"
        protocol.write_text(PROTOCOL, encoding="utf-8")
        with in_background("sim", "--bench", "smu", "--cell", "nca-18650", "--write", served):
            wait_for(served.exists, "the doubles")
            with (
                in_background("run", protocol, "--bench", served, "--cell", "nca-18650", "--out", path),
                watching(folder) as url,
            ):
                wait_for(path.exists, "the run")
                found = lags(path, url)
    print(f"The plot is behind by {np.median(found):.1f} s, and at most {max(found):.1f} s (target: under 3)")
