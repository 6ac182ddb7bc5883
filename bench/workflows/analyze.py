"""The estimators again, over stored runs."""

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from dataclasses import replace
from pathlib import Path
from typing import Any

from bench.analysis.requests import Overrides, parse_overrides
from bench.analysis.results import Entry, reason
from bench.analysis.spectra import Spread
from bench.analysis.summary import (
    Advance,
    empty_summary,
    fresh_results,
    overall_results,
    summarize,
    unmet_requests,
)
from bench.errors import CellbenchError
from bench.storage.reading import Run, open_run
from bench.storage.records import Result
from bench.storage.writing import add_results
from bench.workflows.parallel import pool, spread_over, worker_count

Source = str | os.PathLike[str] | Run

_BYTES_WORTH_A_POOL = 2_000_000


def analyze(
    runs: Source | Iterable[Source],
    estimates: Mapping[str, Mapping[str, Any] | None] | Iterable[str] | None = None,
    *,
    save: bool = False,
    jobs: int | None = None,
) -> list[dict[str, Any]]:
    """Run the estimators again from the raw data, and give one summary a run, as `analyze --json` does.

    runs: a run file, a folder of them, a pattern such as "data/*.h5", an open run, or a list of these.
    estimates: estimators to add, or to give other settings, as in {"fit": {"circuit": "two-arc"}, "drt": {}}.
    save: add the results to each run, beside the earlier ones.
    jobs: how many processes may work; by default, one a core.

    A file that cannot be analysed does not stop the others. Its summary is empty, but for `error`.
    """
    sources = [runs] if isinstance(runs, str | os.PathLike | Run) else list(runs)
    return analyze_files(run_files(sources), parse_overrides(estimates), save=save, jobs=jobs)


def run_files(sources: Iterable[Source]) -> list[Path]:
    """A Windows shell leaves patterns to the program. What matches nothing is kept, to be reported."""
    paths = []
    for source in sources:
        path = source.path if isinstance(source, Run) else Path(source)
        pattern = os.path.join(glob.escape(str(path)), "*.h5") if path.is_dir() else str(path)  # noqa: PTH118
        found = [] if path.is_file() else sorted(glob.glob(pattern))  # noqa: PTH207
        paths += [Path(each) for each in found] or [path]
    return paths


def analyze_files(
    paths: Sequence[Path],
    overrides: Overrides,
    *,
    save: bool = False,
    jobs: int | None = None,
    advance: Advance = lambda share: None,
) -> list[Entry]:
    distinct = list(dict.fromkeys(paths))
    workers = min(worker_count(jobs), len(distinct))
    size = sum(path.stat().st_size for path in distinct if path.is_file())

    def advance_one(share: float) -> None:
        advance(share / len(distinct))

    found = {}
    if workers > 1 and (jobs or size > _BYTES_WORTH_A_POOL):
        found = _in_parallel(distinct, overrides, save, workers, advance_one)
        # A worker that dies takes the pool with it. Alone, only the guilty file fails again.
        for path in (path for path in distinct if path not in found):
            lost = empty_summary(str(path), f"{path}: its analysis crashed, perhaps for want of memory.")
            found[path] = _in_parallel([path], overrides, save, 1, advance_one).get(path, lost)
    else:
        with spread_over(jobs) as spread:
            for path in distinct:
                found[path] = _analyze_file(path, overrides, save, spread, advance_one)
    return [found[path] for path in paths]


def _in_parallel(
    paths: Sequence[Path], overrides: Overrides, save: bool, workers: int, advance: Advance
) -> dict[Path, Entry]:
    found = {}
    with pool(workers) as executor:
        futures = {executor.submit(_analyze_file, path, overrides, save): path for path in paths}
        for future in as_completed(futures):
            if not isinstance(future.exception(), BrokenExecutor):
                found[futures[future]] = future.result()
                advance(1.0)
    return found


def _analyze_file(
    path: Path, overrides: Overrides, save: bool, spread: Spread = map, advance: Advance = lambda share: None
) -> Entry:
    try:
        with open_run(path, catch_up=False) as run:
            results = fresh_results(run, overrides, spread, advance)
            summary = summarize(run, results)
            summary["failures"] += unmet_requests(overrides, results)
    except CellbenchError as error:
        return empty_summary(str(path), str(error))
    except Exception as error:
        return empty_summary(str(path), f"{path} could not be analysed: {reason(error)}")
    if save:
        summary["error"] = _save(path, results + overall_results(summary))
    return summary


def _save(path: Path, results: Iterable[Result]) -> str:
    try:
        add_results(path, [replace(result, origin="analyze") for result in results])
    except CellbenchError as error:
        return f"The results were not saved: {error}"
    return ""
