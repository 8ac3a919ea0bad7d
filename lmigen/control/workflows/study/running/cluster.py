"""The workers of a Dask scheduler. Dask itself gives a dead worker's runs to the others."""

import time
from concurrent.futures import CancelledError, Future
from typing import Any

from lmigen.base.errors import InputError

from .jobs import Job, perform
from .workers import Answer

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
        return self.executor.submit(perform, job)

    def release(self, future: Future[Answer]) -> None:
        if future.cancelled() or isinstance(future.exception(), CancelledError):
            raise self._lost()

    def close(self) -> None:
        self.client.close()

    def _lost(self) -> InputError:
        return InputError(
            f"the scheduler at {self.address} went away, or dropped the runs. Check that it runs and has lmigen "
            "installed, then start the study again: the finished runs are kept."
        )
