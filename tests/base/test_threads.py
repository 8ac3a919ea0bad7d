import threading
from types import SimpleNamespace

import numpy as np
import pytest
import scs  # noqa: F401  (brings a BLAS that has one thread whatever the limit)
from threadpoolctl import threadpool_info, threadpool_limits

import lmigen
from examples import simulate
from lmigen.base import threads
from lmigen.lmi.sdp.solvers import gram, schur


def blas_threads():
    return {max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")}


def started(unknowns):
    """A pool after its first factorisation, which it makes on one thread."""
    pool = threads.ThreadPool(unknowns)
    with pool.blas(1):
        assert blas_threads() == {1}
    return pool


def test_a_pool_rests_after_all_cores_were_slower(monkeypatch):
    clock = iter(np.cumsum([0, 1, 0, 0.6, 0, 1.5, *[0, 1] * 4, 0, 0.6]))
    monkeypatch.setattr(threads, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    with threadpool_limits(2), threads.solver_settings():
        pool, used = threads.ThreadPool(10**4), []
        for _ in range(8):
            with pool.blas(1):
                used += blas_threads()
    assert used == [1, 2, 2, 1, 1, 1, 1, 2]


def test_the_callers_limit_is_kept_and_restored():
    for allowed in (1, 2):
        with threadpool_limits(allowed):
            with threads.solver_settings(), threads.solver_settings():
                assert blas_threads() == {1}
                assert (started(10).size, started(10**4).size) == (1, allowed)
            assert blas_threads() == {allowed}


def test_a_pool_shares_the_work_and_passes_errors_on():
    with threadpool_limits(2), threads.solver_settings():
        pool = started(10**4)
        assert len(set(pool.map(lambda _: threading.get_ident(), range(2)))) == 2
        assert pool.map(lambda x: np.float64(1) / x, [1, 0]) == [1, np.inf]
        with pytest.raises(ZeroDivisionError):
            pool.map(lambda x: 1 / x, [1, 0])


def test_the_means_for_large_problems_give_the_same_answer(monkeypatch):
    experiment = simulate.random_plant(8)
    alone = lmigen.synthesize(experiment.design, experiment.recording)
    monkeypatch.setattr(threads, "MIN_UNKNOWNS_FOR_BLAS_THREADS", 0)
    monkeypatch.setattr(threads, "MIN_UNKNOWNS_FOR_WORKERS", 0)
    monkeypatch.setattr(schur, "MIN_UNKNOWNS_FOR_BLAS_THREADS", 0)
    monkeypatch.setattr(gram, "FEW_UNKNOWNS", 0)
    monkeypatch.setattr(gram, "BAND", 100)
    with threadpool_limits(2):
        together = lmigen.synthesize(experiment.design, experiment.recording)
    assert (together.bound, together.solves) == (pytest.approx(alone.bound, rel=1e-4), 1)
