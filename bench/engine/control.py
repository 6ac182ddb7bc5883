"""How a running controller is asked to do something: by a small file beside the run, or by a signal."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

_SIGNALS = {
    "SIGINT": "Ctrl-C",
    "SIGTERM": "SIGTERM",
    "SIGHUP": "the terminal closing",
    "SIGBREAK": "Ctrl-Break",
}


class Control:
    """A request is `pause`, `stop`, or `resume` with any of `force` and `skip`. It stands until cleared."""

    def __init__(self, run: Path) -> None:
        self._path = run.with_name(run.name + ".request")
        self.signal_name = ""
        self.signals = 0

    def send(self, request: str) -> None:
        self._path.write_text(request, encoding="utf-8")

    def peek(self) -> str:
        try:
            return self._path.read_text(encoding="utf-8", errors="replace")
        except OSError:
            return ""

    def clear(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Signals only leave a note, so that no number of them can cut short the way to safety."""
        self.clear()
        earlier = {}
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)):
                # nohup asks for the run to outlive its terminal.
                if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                    earlier[number] = signal.signal(number, self._note)
        try:
            yield
        finally:
            self.clear()
            for number, handler in earlier.items():
                signal.signal(number, handler)

    def _note(self, number: int, _frame: FrameType | None) -> None:
        self.signal_name = _SIGNALS[signal.Signals(number).name]
        self.signals += 1
