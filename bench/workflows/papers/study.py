"""What the reproductions share: their folder, their runs, and timed fits."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from bench.errors import CellbenchError, InputError
from bench.estimators.fitting import Fit, MissingFeature, fit
from bench.protocol.documents import DocumentSource, read_document, shipped
from bench.protocol.loading import load_campaign, load_cell
from bench.protocol.nodes import MAX_BYTES
from bench.protocol.values import Campaign
from bench.simulation import true_cell
from bench.spectrum import Complexes, Floats, Spectrum
from bench.storage.reading import Run
from bench.workflows.campaign import run_campaign


@dataclass
class Study:
    folder: Path
    seed: int = 0
    quick: bool = False
    tell: Callable[[str], None] = lambda doing: None
    runs: list[Path] = field(default_factory=list)

    def run(
        self, name: str, protocol: str, bench: str | Path, cell: str | Path, parameters: Mapping[str, str]
    ) -> Run:
        """On the doubles. A `str` names a shipped file, whatever the current folder holds."""
        sources = _source(protocol, "protocol"), _source(bench, "bench"), _source(cell, "cell")
        return self.run_campaign(name, load_campaign(*sources, parameters))

    def run_campaign(self, name: str, campaign: Campaign) -> Run:
        path = self.folder / f"{name}.h5"
        self.tell(f"Running {campaign.protocol.name} on {campaign.cell.name}: {path}")
        run = run_campaign(campaign, path, sim=True, seed=self.seed + len(self.runs))
        self.runs.append(path)
        if run.status != "completed":
            with run:
                raise CellbenchError(f"{path}: {run.status}. {run.events[-1].message}")
        return run

    def write(self, name: str, content: Mapping[str, Any], comment: str) -> Path:
        """A bench or cell file, kept beside the runs that use it."""
        path = self.folder / f"{name}.yaml"
        text = yaml.safe_dump(dict(content), sort_keys=False, default_flow_style=None, width=100)
        path.write_text(f"# {comment}\n{text}", encoding="utf-8")
        return path


def new_folder(paper: str, out: Path | None) -> Path:
    if out is None:
        stem = f"reproduce-{paper}-{datetime.now():%Y%m%d-%H%M%S}"
        names = (f"{stem}-{number}" if number > 1 else stem for number in itertools.count(1))
        out = next(path for name in names if not (path := Path("data", name)).exists())
    try:
        out.mkdir(parents=True, exist_ok=True)
        taken = any(out.iterdir())
    except OSError as error:
        raise InputError(f"{out} cannot be made a folder ({error.strerror}). Choose another --out.") from None
    if taken:
        raise InputError(f"{out} is not empty, and nothing is ever overwritten. Choose another --out.")
    return out


def shipped_content(name: str, kind: str) -> dict[str, Any]:
    return dict(yaml.safe_load(read_document(shipped(kind)[name], MAX_BYTES).text))


def _source(given: str | Path, kind: str) -> DocumentSource:
    return shipped(kind)[given] if isinstance(given, str) else given


def true_errors(cell: str, spectra: Iterable[Spectrum]) -> Floats:
    """Each point's distance from a shipped cell's circuit, as a share of |Z|."""
    true = true_cell(load_cell(shipped("cell")[cell]))
    errors = []
    for each in spectra:
        temperature = true.room_temperature if math.isnan(each.temperature) else each.temperature
        errors.append(np.abs(each.impedance / true.impedance(each.frequency, each.soc, temperature) - 1))
    return np.concatenate(errors)


class Attempt(NamedTuple):
    fit: Fit | None  # None where a paper's method cannot read the spectrum
    seconds: float


def attempt(work: Callable[[], Fit]) -> Attempt:
    began = time.perf_counter()
    try:
        found = work()
    except MissingFeature:
        found = None
    return Attempt(found, time.perf_counter() - began)


def attempt_fit(frequency: Floats, impedance: Complexes, circuit: str, **options: Any) -> Attempt:
    # The first fit compiles the solver, which on a slow PC must not use up its time.
    return attempt(lambda: fit(frequency, impedance, circuit, time_limit=600, **options))


def typical_seconds(attempts: Iterable[Attempt]) -> float:
    """The median, which leaves out the first fit's compiling."""
    return median(each.seconds for each in attempts if each.fit)


def median(values: Iterable[float]) -> float:
    known = list(values)
    return float(np.median(known)) if known else math.nan


def mean(values: Iterable[float]) -> float:
    known = list(values)
    return float(np.mean(known)) if known else math.nan
