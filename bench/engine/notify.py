"""Tells people that a run has ended, through Apprise. Its URLs hold secrets, and are never repeated."""

import logging
import os
import threading
from typing import Any

from bench.errors import InputError

VARIABLE = "CELLBENCH_NOTIFY"
_DEADLINE = 30.0


def check_notifications() -> None:
    """Find a mistyped URL now, rather than when the cell trips."""
    if os.environ.get(VARIABLE, "").strip():
        _services()


def notify(title: str, body: str) -> bool:
    """False if someone should have been told and was not."""
    if not os.environ.get(VARIABLE, "").strip():
        return True
    delivered = threading.Event()

    def send() -> None:
        try:
            if _services().notify(title=title, body=body, body_format="text"):
                delivered.set()
        except Exception:  # its text might quote a URL
            return

    sender = threading.Thread(target=send, daemon=True)
    sender.start()
    sender.join(_DEADLINE)
    return delivered.is_set()


def _services() -> Any:
    import apprise

    for name in ("apprise", "urllib3"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    services = apprise.Apprise()
    for number, url in enumerate(os.environ[VARIABLE].split(), start=1):
        if not services.add(url):
            raise InputError(
                f"{VARIABLE}: entry {number} is not a URL that Apprise knows. "
                "Give Apprise URLs with spaces between them, or unset the variable."
            )
    return services
