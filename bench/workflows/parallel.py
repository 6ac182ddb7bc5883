"""Work spread over the cores."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from bench.analysis.spectra import Spread
from bench.errors import InputError
from bench.threads import ONE_THREAD

_BLOCKS_WORTH_A_POOL = 8


def worker_count(jobs: int | None) -> int:
    from loky import cpu_count

    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be 1 or more, not {jobs}.")
    if multiprocessing.current_process().daemon:  # a worker of the user's own pool may not start others
        return 1
    return jobs or cpu_count()


@contextmanager
def pool(workers: int) -> Iterator[Executor]:
    """Unlike the standard library's, these workers never import the user's script, so it needs no guard."""
    from loky import ProcessPoolExecutor

    environment = {name: os.environ.get(name, value) for name, value in ONE_THREAD.items()}
    executor = ProcessPoolExecutor(workers, env=environment)
    try:
        yield executor
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    executor.shutdown()


@contextmanager
def spread_over(jobs: int | None) -> Iterator[Spread]:
    """A `map` that uses the other cores where there is enough work to pay for starting them."""
    with ExitStack() as stack:
        executor = cache(lambda: stack.enter_context(pool(worker_count(jobs))))

        def spread(function: Callable[[Any], Any], blocks: Sequence[Any]) -> Iterable[Any]:
            if len(blocks) < _BLOCKS_WORTH_A_POOL or worker_count(jobs) == 1:
                return map(function, blocks)
            return executor().map(function, blocks)

        yield spread
