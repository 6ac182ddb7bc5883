"""The far end of `estimating`: takes jobs on standard input, and answers each with results and a None."""

import os
import pickle
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from bench.analysis import after
from bench.engine.estimating import Job, failure
from bench.storage.reading import open_run
from bench.storage.records import Result


def _results(path: Path, job: Job) -> Iterator[Result]:
    subject, number = job
    try:
        with open_run(path, catch_up=False) as run:
            if subject == "run":
                yield from after.after_run(run)
            else:
                estimate = {
                    "step": after.after_step,
                    "spectrum": after.after_spectrum,
                    "cycle": after.after_cycle,
                }
                yield from estimate[subject](run, number)
    except Exception as error:
        yield failure(job, f"{type(error).__name__}: {error}")


def _listen(jobs: queue.SimpleQueue[Job]) -> None:
    """Ends the process once the controller is gone, even in the middle of an estimator."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(sys.stdin.buffer))
    os._exit(0)


def main() -> None:
    with suppress(psutil.Error):
        psutil.Process().nice(getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10))
    # Whatever an estimator prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()
    while True:
        for result in _results(Path(sys.argv[1]), jobs.get()):
            pickle.dump(result, answers)
            answers.flush()
        pickle.dump(None, answers)
        answers.flush()


if __name__ == "__main__":
    main()
