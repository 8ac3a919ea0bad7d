"""Handing runs to workers, and the workers on this machine."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from typing import Any, Protocol

from lmigen.base.errors import InputError
from lmigen.control.workflows.study.cases import Run

from .jobs import Job, perform
from .outcome import Outcome

Answer = tuple[Outcome, str | None]

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS")
_POLL_SECONDS = 1.0


class Pool(Protocol):
    """Workers that take jobs."""

    def capacity(self) -> int:
        """Return how many jobs to keep submitted."""

    def submit(self, job: Job) -> Future[Answer]: ...

    def release(self, future: Future[Answer]) -> None:
        """Take note of a future that is done. Raises InputError if the study cannot go on."""

    def close(self) -> None: ...


def work_through(runs: Iterable[Run], pool: Pool, keep: Callable[[Run, Outcome, str | None], None]) -> None:
    """Call `keep` for each run as it ends, and once more for the latest if the study is cut short."""
    waiting, running, ended = iter(runs), dict[Future[Answer], Run](), dict[Future[Answer], Run]()

    def fill() -> None:
        while len(running) < pool.capacity() and (run := next(waiting, None)):
            try:
                job = Job.pack(run)
            except InputError as error:
                keep(run, Outcome("failed", message=str(error)), None)
            else:
                running[pool.submit(job)] = run

    try:
        fill()
        while running:
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                pool.release(future)
                ended[future] = running.pop(future)
            fill()  # first, so that no worker waits for the disk
            for future, run in ended.items():
                keep(run, *_answer(future))
            ended.clear()
    except (KeyboardInterrupt, InputError):
        for future, run in (ended | running).items():
            if future.done() and not future.cancelled() and not future.exception():
                keep(run, *future.result())
        raise


def _answer(future: Future[Answer]) -> Answer:
    if (error := future.exception()) is None:
        return future.result()
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
        return Outcome("failed", message="The worker died during this run, perhaps for lack of memory."), None
    return Outcome("failed", message=f"{type(error).__name__}: {error}"), None


class LocalPool:
    """An executor for each worker. A death breaks a whole executor, so this way it costs exactly the run at fault."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.idle: list[Any] = []
        self.busy: dict[Future[Answer], Any] = {}

    def capacity(self) -> int:
        return self.workers

    def submit(self, job: Job) -> Future[Answer]:
        from loky import ProcessPoolExecutor  # unlike multiprocessing, it does not run the user's script again

        if self.idle:
            executor = self.idle.pop()
        else:
            env = dict.fromkeys(_THREADS, "1")
            executor = ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=env)
        try:
            future = executor.submit(perform, job)
        except BrokenExecutor:  # it died between two runs
            executor.shutdown()
            return self.submit(job)
        self.busy[future] = executor
        return future

    def release(self, future: Future[Answer]) -> None:
        self.idle.append(self.busy.pop(future))

    def close(self) -> None:
        for executor in (*self.busy.values(), *self.idle):
            executor.shutdown(kill_workers=True)


def cores() -> int:
    """Count the cores that this process may use, within the limits of its container."""
    from loky import cpu_count

    return cpu_count()


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the study, and do not outlive it."""

    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            study = psutil.Process(parent)
            while study.is_running() and study.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
