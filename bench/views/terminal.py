"""A run as it goes: a live display on a terminal, and plain log lines anywhere else."""

import math
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bench.engine.recorder import Observer
from bench.protocol.problems import printable
from bench.storage.records import Event, Progress, Sample, StepRecord

_LOG_READINGS_EVERY = 60.0
# A reader that has stopped reading must not fill the memory.
_MOST_LINES_WAITING = 10_000
_STYLES = {"warning": "yellow", "note": "yellow", "link": "yellow", "gap": "yellow", "unsafe": "bold red"}
# The command's last words say these.
_ENDINGS = ("tripped", "failed", "stopped", "interrupted", "bug")


def clock_text(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{second:02d}"


def readings_text(voltage: float, current: float, temperature: float | None, soc: float | None) -> str:
    parts = [f"{voltage:.4f} V", f"{current:+.4f} A" if abs(current) >= 0.1 else f"{current * 1e3:+.3f} mA"]
    if temperature is not None and not math.isnan(temperature):
        parts.append(f"{temperature:.1f} degC")
    if soc is not None and not math.isnan(soc):
        parts.append(f"SOC {soc * 100:.1f} %")
    return "  ".join(parts)


def status_text(status: dict[str, Any]) -> str:
    """What `cellbench status` prints."""
    rows = {
        "run": status["name"] + (" (simulated)" if status["simulated"] else ""),
        "status": status["status"],
    }
    if status["step"]:
        rows["step"] = f"{status['steps'] - 1}: {status['step']}"
    if status["cycle"]:
        rows["cycle"] = status["cycle"]
    if status["voltage"] is not None and status["current"] is not None:
        readings = readings_text(*(status[name] for name in ("voltage", "current", "temperature", "soc")))
        rows["last sample"] = f"{readings}  at {clock_text(status['time'])}"
    if status["fraction"] is not None and status["status"] != "completed":
        rows["progress"] = f"{status['fraction']:.0%}, about {clock_text(status['seconds_left'])} left"
    rows["stored"] = f"samples {status['samples']:,}, spectra {status['spectra']:,}"
    if status["seconds_since_update"] is not None:
        rows["updated"] = f"{status['seconds_since_update']:.0f} s ago"
    if status["last_event"]:
        rows["last event"] = status["last_event"]
    return "\n".join(f"{name:<12} {printable(str(value))}" for name, value in rows.items())


class _View(Observer):
    """Only queues what it is told. A frozen terminal or a full pipe then stops the view, not the run."""

    def __init__(self) -> None:
        self.lines: queue.Queue[Text | None] = queue.Queue()
        self._heading = "starting"
        self._progress: Progress | None = None
        self._readings = ""
        self._elapsed = 0.0
        self._logged = time.monotonic()
        self.logs_progress = False

    def step_began(self, index: int, cycle: int, description: str) -> None:
        self._heading = f"step {index}{f', cycle {cycle}' if cycle else ''}: {description}"

    def step_ended(self, step: StepRecord) -> None:
        moved = [
            f"{amount:.4g} Ah {way}"
            for amount, way in ((step.charge_ah, "in"), (step.discharge_ah, "out"))
            if amount and step.kind in ("charge", "discharge", "hold", "ocv")
        ]
        took = clock_text(step.end_time - step.start_time)
        self._say(step.end_time, f"{self._heading} -> {', '.join([took, *moved])} ({step.end_reason})")

    def happened(self, event: Event) -> None:
        if event.kind not in _ENDINGS:
            self._say(event.time, event.message, _STYLES.get(event.kind, ""))

    def progressed(self, progress: Progress, latest: Sample | None) -> None:
        self._progress = progress
        if latest is not None:
            self._elapsed, self._readings = latest[0], readings_text(*latest[1:5])
        if self.logs_progress and time.monotonic() - self._logged > _LOG_READINGS_EVERY:
            self._logged = time.monotonic()
            self._say(self._elapsed, f"{self._heading}  {self._readings}  {self._time_left(progress)}")

    def __rich__(self) -> RenderableType:
        if (progress := self._progress) is None:
            return Text(self._heading)
        bar = Table.grid(padding=(0, 2))
        bar.add_row(ProgressBar(total=1.0, completed=progress.fraction, width=30), self._time_left(progress))
        heading = self._heading if self._heading.endswith(progress.description) else progress.description
        return Group(Text(heading, "bold", no_wrap=True, overflow="ellipsis"), Text(self._readings), bar)

    def _time_left(self, progress: Progress) -> str:
        return f"{progress.fraction:.0%}, about {clock_text(progress.seconds_left)} of bench time left"

    def _say(self, at: float, message: str, style: str = "") -> None:
        if self.lines.qsize() < _MOST_LINES_WAITING:
            self.lines.put(Text.assemble((f"{clock_text(at):>9}  ", "dim"), (printable(message), style)))


@contextmanager
def terminal_view() -> Iterator[Observer]:
    view, console = _View(), Console(soft_wrap=True, highlight=False)
    view.logs_progress = not console.is_terminal

    def show() -> None:
        # A reader that goes away must not take the run with it.
        with suppress(OSError, ValueError):
            if console.is_terminal:
                with Live(
                    view, console=console, transient=True, redirect_stdout=False, redirect_stderr=False
                ):
                    for line in iter(view.lines.get, None):
                        console.print(line)
            else:
                for line in iter(view.lines.get, None):
                    print(line.plain, flush=True)

    thread = threading.Thread(target=show, name="terminal", daemon=True)
    thread.start()
    try:
        yield view
    finally:
        view.lines.put(None)
        thread.join()
