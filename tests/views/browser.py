"""A headless browser that keeps off the network, and a live page to point it at."""

import re
import shutil
import subprocess
from contextlib import closing, contextmanager

from tests.support import COMMAND, ROOT

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with (
        sync_playwright() as driver,
        closing(driver.chromium.launch(executable_path=CHROMIUM, args=_QUIET)) as browser,
    ):
        yield browser


@contextmanager
def in_background(*arguments):
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, encoding="utf-8", cwd=ROOT
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def watching(folder):
    """The address of the folder's live page."""
    with in_background("watch", folder, "--port", 0) as server:
        yield re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
