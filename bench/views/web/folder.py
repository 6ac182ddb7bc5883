"""The runs in a folder, as parts of the live page. Each part is made again only when its run has changed."""

import contextlib
import functools
import logging
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from bench.analysis.summary import stored_summary
from bench.errors import InputError
from bench.storage.files import JOURNAL, beside, signature
from bench.storage.reading import Run, open_run
from bench.views.web.cards import Card, card_of, unreadable_card
from bench.views.web.markup import NOTHING, Html, join, notes, tag
from bench.views.web.overview import overview
from bench.views.web.sections import estimate_sections
from bench.views.web.subject import Subject
from bench.views.web.thinning import Outline
from bench.views.web.timeline import timeline_section
from bench.views.web.units import counted

PARTS = ("card", "overview", "timeline", "estimates")
_ORDER = ("not responding", "tripped", "failed", "interrupted", "running", "paused", "stopped")
_PAUSE_PER_SECOND_OF_WORK = 3  # the processor is for the runs
_MOST_RUNS_KEPT = 16
_log = logging.getLogger(__name__)


def link_name(path: Path) -> str:
    return quote(os.fsencode(path.name), safe="")


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._settled: dict[Path, tuple[object, Card]] = {}
        self._followed = functools.lru_cache(_MOST_RUNS_KEPT)(_Followed)

    def runs(self) -> dict[str, Path]:
        """By the name that links use. These are the only files ever opened: no request makes a path."""
        try:
            names = {path.name.removesuffix(JOURNAL) for path in self.path.iterdir() if _is_run(path)}
        except OSError:
            return {}
        paths = (self.path / name for name in sorted(names))
        return {
            link_name(path): path
            for path in paths
            if self._holds(path) and self._holds(beside(path, JOURNAL))
        }

    def _holds(self, path: Path) -> bool:
        return not path.is_symlink() or Path(os.path.realpath(path)).is_relative_to(self.path)

    def index(self) -> Html:
        cards = {name: self._card(path) for name, path in self.runs().items()}
        now = time.time()

        def place(name: str) -> tuple[int, float]:
            state, card = cards[name].state(now), cards[name]
            rank = _ORDER.index(state) if state in _ORDER else len(_ORDER)
            return rank, 0.0 if state == "running" else -(card.last_sample or 0.0)

        states = [card.state(now) for card in cards.values()]
        tally = ", ".join(f"{states.count(state)} {state}" for state in _ORDER if state in states)
        lead = (
            f"{counted(len(cards), 'run')}{': ' + tally if tally else ''}" if cards else "No runs here yet."
        )
        shown = (cards[name].html(now, f"run?name={quote(name)}") for name in sorted(cards, key=place))
        return join([tag("p.lead", lead), tag("div.runs", *shown)])

    def part(self, path: Path, name: str) -> Html:
        if name == "card":
            return self._card(path).html(time.time())
        try:
            run = open_run(path, catch_up=False)
            return self._followed(path, run.run_id).part(run, name)
        except InputError as error:
            # Where the run cannot be opened at all, its card says so.
            return (
                NOTHING
                if self._card(path).status == "unreadable"
                else notes("Cannot be shown", [str(error)], "bad")
            )
        except Exception as error:
            _log.exception("%s could not be drawn", path)
            return notes("Cannot be shown", [repr(error)], "bad")

    def _card(self, path: Path) -> Card:
        seen = None if beside(path, JOURNAL).exists() else signature(path)
        known = self._settled.get(path)
        if known and known[0] == seen:
            return known[1]
        try:
            card = card_of(open_run(path, catch_up=False))
        except Exception as error:  # one file, however odd, must not take the page down
            return unreadable_card(path.name, str(error).replace(str(path), "It"))
        if seen and card.status not in ("running", "paused"):
            self._settled[path] = seen, card
        return card


def _is_run(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return path.suffix.lower() in (".h5", ".hdf5", JOURNAL) and path.is_file()
    return False


class _Kept:
    """Pieces of HTML that are costly to make."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._key: object = None
        self._parts: dict[str, Html] = {}
        self._rest_until = 0.0

    def get(self, key: object, make: Callable[[], dict[str, Html]]) -> dict[str, Html]:
        with self._lock:
            if key != self._key and time.monotonic() >= self._rest_until:
                started = time.thread_time()
                self._parts, self._key = make(), key
                self._rest_until = time.monotonic() + _PAUSE_PER_SECOND_OF_WORK * min(
                    time.thread_time() - started, 20
                )
            return self._parts


class _Followed:
    """One run's figures. The id tells it from an earlier run of the same name."""

    def __init__(self, path: Path, run_id: str) -> None:
        self._name = path.stem
        self._outline = Outline(1000)
        self._timeline = _Kept()
        self._estimates = _Kept()

    def part(self, run: Run, name: str) -> Html:
        records = (run.status, len(run.steps), len(run.spectra), len(run.results), len(run.events))
        if name == "timeline":
            return self._timeline.get((records, len(run.samples)), lambda: self._draw_timeline(run))[name]
        return self._estimates.get(records, lambda: self._draw_estimates(run))[name]

    def _draw_timeline(self, run: Run) -> dict[str, Html]:
        return {
            "timeline": timeline_section([Subject(self._name, {}, run, self._outline.extend(run.samples))])
        }

    def _draw_estimates(self, run: Run) -> dict[str, Html]:
        subjects = [Subject(self._name, stored_summary(run), run)]
        return {"overview": overview(subjects), "estimates": estimate_sections(subjects)}
