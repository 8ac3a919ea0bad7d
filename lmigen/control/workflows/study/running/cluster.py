"""The workers of a Dask scheduler. Dask itself gives a dead worker's runs to the others.

A worker that cannot unpickle a task shuts down, and Dask then waits for another. So the workers are checked before the
first job, and a job travels as bytes that the task unpickles itself, which also covers a worker that joins later.
The functions that the workers are sent are nested ones: those are pickled by value, and need no lmigen to arrive.
"""

import logging
import time
from concurrent.futures import CancelledError, Future
from typing import Any

from lmigen.base.errors import InputError, listing
from lmigen.version import __version__

from .jobs import Job, perform
from .workers import Answer

logger = logging.getLogger(__name__)

CONNECT_SECONDS = 10.0
_RECOUNT_SECONDS = 2.0


class DaskPool:
    """Keeps two jobs submitted for each of the cluster's threads, and follows their number as workers come and go."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("a scheduler needs Dask. Install it with pip install 'lmigen[dask]'.") from None
        if not address.strip():
            raise InputError("the scheduler's address is empty. Write it as tcp://HOST:8786.")
        self.address, self.threads, self.recount = address, 0, 0.0
        try:
            self.client: Any = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {address} ({error}). Start one with dask scheduler, "
                "and give its address as tcp://HOST:8786."
            ) from None
        self.executor = self.client.get_executor(pure=False)
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def capacity(self) -> int:
        if self.client.status != "running":
            raise self._lost()
        if time.monotonic() >= self.recount:
            try:
                self.threads = sum(self.client.nthreads().values())
            except OSError:
                raise self._lost() from None
            self.recount = time.monotonic() + _RECOUNT_SECONDS
        return 2 * max(self.threads, 1)

    def submit(self, job: Job) -> Future[Answer]:
        from distributed.protocol.pickle import dumps

        def unpickle_and_perform(pickled: bytes) -> Any:
            import pickle

            try:
                function, argument = pickle.loads(pickled)
            except Exception as error:
                raise ImportError(f"{type(error).__name__}: {error}") from error
            return function(argument)

        return self.executor.submit(unpickle_and_perform, dumps((perform, job)))

    def release(self, future: Future[Answer]) -> None:
        if future.cancelled() or isinstance(future.exception(), CancelledError):
            raise self._lost()
        if isinstance(future.exception(), ImportError):
            raise _unfit_workers(f"a worker cannot import what a run needs ({future.exception()})")

    def close(self) -> None:
        self.client.close()

    def _check_workers(self) -> None:
        """Raise InputError unless each of the present workers can import this version of lmigen."""
        needed = Job.__module__

        def find_fault(wanted: str) -> str:
            from importlib import import_module

            try:
                found = import_module("lmigen").__version__
                if found == wanted:
                    import_module(needed)
            except Exception as error:
                return f"cannot import lmigen ({type(error).__name__}: {error})"
            return "" if found == wanted else f"has lmigen {found}"

        try:
            answers = self.client.run(find_fault, __version__, on_error="ignore")  # a worker may be leaving
        except OSError:
            raise self._lost() from None
        faults = [f"the worker {address} {fault}" for address, fault in sorted(answers.items()) if fault]
        if faults:
            raise _unfit_workers(listing(faults))
        if not answers:
            logger.info("the scheduler has no worker yet, so the study waits for one")

    def _lost(self) -> InputError:
        return InputError(
            f"the scheduler at {self.address} went away, or dropped the runs. Check that it runs, "
            "then start the study again: the finished runs are kept."
        )


def _unfit_workers(cause: str) -> InputError:
    return InputError(
        f"{cause}. Install lmigen {__version__} for every worker, restart them, and start the study again: "
        "the finished runs are kept."
    )
