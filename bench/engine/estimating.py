"""Runs the estimators in a process of their own, so that none can hold up the bench or take it down."""

import pickle
import queue
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

from bench.engine.processes import end, start_apart
from bench.storage.records import Result

# For one step, spectrum or cycle. The first fit on a machine also compiles its kernel.
TIME_LIMIT = 120.0

Job = tuple[str, int]  # step, spectrum, cycle or run; and which


class Estimating:
    """Jobs are done in order. They stay in the run's state until their results are stored."""

    def __init__(self, run: Path) -> None:
        self._run = run
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._finished: queue.SimpleQueue[list[Result]] = queue.SimpleQueue()
        self._in_hand = 0
        self._closed = False
        self._worker: subprocess.Popen[bytes] | None = None
        self._idle = threading.Event()
        self._thread = threading.Thread(target=self._work, name="estimating", daemon=True)
        self._thread.start()

    def keep_up_with(self, jobs: list[Job]) -> None:
        """`jobs` are all those whose results have not been collected."""
        for job in jobs[self._in_hand :]:
            self._idle.clear()
            self._jobs.put(job)
        self._in_hand = len(jobs)

    def collect(self) -> list[list[Result]]:
        finished = [self._finished.get() for _ in range(self._finished.qsize())]
        self._in_hand -= len(finished)
        return finished

    def wait(self, seconds: float) -> None:
        self._idle.wait(seconds)
        self._idle.clear()

    def close(self) -> None:
        self._closed = True
        self._jobs.put(None)
        if worker := self._worker:
            worker.kill()
        self._thread.join()

    def _work(self) -> None:
        with suppress(OSError):
            self._start_worker()  # now, so that its imports are done by the first job
        while (job := self._jobs.get()) is not None and not self._closed:
            self._finished.put(self._do(job))
            if self._jobs.empty():
                self._idle.set()
        self._end_worker()

    def _do(self, job: Job) -> list[Result]:
        results: list[Result] = []
        out_of_time = threading.Event()

        def give_up() -> None:
            out_of_time.set()
            if worker := self._worker:
                worker.kill()

        timer = threading.Timer(TIME_LIMIT, give_up)
        timer.daemon = True
        timer.start()
        try:
            worker = self._worker or self._start_worker()
            assert worker.stdin and worker.stdout
            pickle.dump(job, worker.stdin)
            worker.stdin.flush()
            while (result := pickle.load(worker.stdout)) is not None:
                results.append(result)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._end_worker()
            what = f"took over {TIME_LIMIT:g} s" if out_of_time.is_set() else "crashed"
            results.append(
                failure(job, f"An estimator {what}. The data are stored: try `cellbench analyze`.")
            )
        finally:
            timer.cancel()
        return results

    def _start_worker(self) -> subprocess.Popen[bytes]:
        self._worker = start_apart("bench.engine.estimator_process", str(self._run))
        return self._worker

    def _end_worker(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            end(worker)


def failure(job: Job, error: str) -> Result:
    subject, number = job
    return Result(
        "estimators",
        step=number if subject == "step" else -1,
        spectrum=number if subject == "spectrum" else -1,
        cycle=number if subject == "cycle" else 0,
        error=error,
    )
