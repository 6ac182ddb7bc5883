"""What a page is about."""

from dataclasses import dataclass, field
from typing import Any

from bench.storage.reading import Run
from bench.views.web.plot import COLOURS
from bench.views.web.thinning import Outline

Entry = dict[str, Any]  # part of a summary, as docs/analysis.md describes it


@dataclass
class Subject:
    """A run, or spectra that were fitted without one."""

    name: str
    summary: Entry
    run: Run | None = None
    outline: Outline = field(default_factory=Outline)
    colour: str = COLOURS[0]

    def part(self, key: str) -> list[Entry]:
        return self.summary.get(key) or []


def series_name(subjects: list[Subject], subject: Subject, what: str) -> str:
    """Where runs are overlaid, the legend names the runs."""
    return subject.name if len(subjects) > 1 else what
