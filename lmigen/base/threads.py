"""The use of threads in a solve.

numpy and scipy each bring a pool of BLAS threads, and on matrices of the LMIs' size the pools only slow each other
down. So a solve runs on one BLAS thread. Large problems widen it for the Cholesky factorisation alone, and share
their other work among Python threads. Limits that the caller has set, by threadpoolctl or the environment, are kept.
"""

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np

MIN_UNKNOWNS_FOR_BLAS_THREADS = 1000  # below this, a second thread costs more than it gains
MIN_UNKNOWNS_FOR_WORKERS = 3000  # below this, the other work is too short to be worth waking a Python thread
MAX_WORKERS = 4  # Python threads; more would only wait for the interpreter's lock
MAX_SERIAL_FACTORISATIONS = 30  # in a row, after all cores were slower than one

_cores: ContextVar[int] = ContextVar("cores", default=0)
Item = TypeVar("Item")
Value = TypeVar("Value")


def _load_lapack() -> None:
    """Load scipy's LAPACK with a short spin wait.

    After each call, OpenBLAS's threads spin for some 25 ms, on the very cores that the Python threads need next.

    It reads the length of that wait once, as it is loaded. If the caller has loaded scipy already, it stays.
    """
    name, unset = "OPENBLAS_THREAD_TIMEOUT", "OPENBLAS_THREAD_TIMEOUT" not in os.environ
    os.environ.setdefault(name, "22")
    try:
        import scipy.linalg  # noqa: F401
    finally:
        if unset:
            del os.environ[name]


_load_lapack()


@contextmanager
def solver_settings() -> Iterator[None]:
    """Limit BLAS to one thread, and silence warnings about overflow, which the checks of the answer catch."""
    pools = _pools()
    # The greatest, because other packages bring libraries that only ever have one thread.
    allowed = max((pool.num_threads for pool in pools.lib_controllers), default=1) if pools else 1
    token = _cores.set(_cores.get() or allowed)
    try:
        with _blas_threads(1) if allowed > 1 else nullcontext(), np.errstate(all="ignore"):
            yield
    finally:
        _cores.reset(token)


class ThreadPool:
    """The threads for a problem of some size. Where the cores are busy with other work, it falls back to one."""

    def __init__(self, unknowns: int) -> None:
        self._cores = max(_cores.get(), 1) if unknowns >= MIN_UNKNOWNS_FOR_BLAS_THREADS else 1
        self._workers = min(self._cores, MAX_WORKERS) if unknowns >= MIN_UNKNOWNS_FOR_WORKERS else 1
        self._serial_left = 1  # factorisations still to make on one thread
        self._serial_rate = 0.0  # the seconds for the last of those, over its cost

    @property
    def size(self) -> int:
        return 1 if self._serial_left else self._workers

    @contextmanager
    def blas(self, cost: float) -> Iterator[None]:
        """Give all cores to a factorisation, unless that has just been slower than one. `cost` is in any fixed unit."""
        if self._cores == 1:
            yield
            return
        started = time.perf_counter()
        with _blas_threads(1 if self._serial_left else self._cores):
            yield
        rate = (time.perf_counter() - started) / cost
        if self._serial_left:
            self._serial_left, self._serial_rate = self._serial_left - 1, rate
        elif rate > 1.1 * self._serial_rate:
            self._serial_left = min(math.ceil(rate / self._serial_rate) ** 2, MAX_SERIAL_FACTORISATIONS)

    def map(self, work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """Apply the work to each item. It must not depend on their order."""
        if self.size == 1 or len(items) < 2:
            return [work(item) for item in items]
        others = [_workers(os.getpid()).submit(copy_context().run, work, item) for item in items[1:]]
        try:
            first = work(items[0])
        finally:
            rest = [future.result() for future in others]
        return [first, *rest]


def _blas_threads(count: int) -> AbstractContextManager[Any]:
    return pools.limit(limits=count) if (pools := _pools()) else nullcontext()


@cache
def _workers(process: int) -> ThreadPoolExecutor:
    """Return this process's executor, as threads do not survive a fork."""
    return ThreadPoolExecutor(MAX_WORKERS - 1, "lmigen")


@cache
def _pools() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # a bundle needs only numpy and scipy
        return None
    return ThreadpoolController().select(user_api="blas")
