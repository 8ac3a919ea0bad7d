"""The measurements. Each runs in a process of its own: python -m benchmarks.speed.jobs NAME ARGUMENTS_AS_JSON."""

import json
import resource
import signal
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import lmigen.api.public  # before scipy, as in the command; see lmigen/runtime/threads.py

# isort: split
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from examples import simulate

from .solvers import SOLVERS, through_cvxpy
from .task import Task, recording

REPEAT_SECONDS = 3.0
SWEEP = np.geomspace(0.03, 30, 20)  # the usual workflow's values of α, around the scaled problem's 1


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The median time of as many runs as fit in a few seconds, and the last one's value."""
    times: list[float] = []
    while sum(times) < REPEAT_SECONDS:
        started = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - started)
    return statistics.median(times), value


def one_solve(solver: str, order: int, limit: int) -> dict[str, Any]:
    task = Task.of(order)
    SOLVERS[solver](Task.of(8), 1.0)
    signal.alarm(limit)
    seconds, values = timed(lambda: SOLVERS[solver](task, 1.0))
    signal.alarm(0)
    answer = {"seconds": seconds, "megabytes": _peak_megabytes(), **task.judge(values)}
    if solver == "lmigen":
        answer |= {"iterations": values["iterations"], "cholesky": _cholesky_seconds(values["unknowns"])}
    return answer


def synthesis(order: int) -> dict[str, Any]:
    """The whole job, from the samples to the checked certificate, with the module in the cache."""
    warm, experiment = recording(8), recording(order)
    Task.of(order)
    lmigen.synthesize(warm.design, warm.recording)
    seconds, result = timed(lambda: lmigen.synthesize(experiment.design, experiment.recording))
    counts = {"solves": result.solves, "iterations": result.iterations}
    return {"seconds": seconds, "megabytes": _peak_megabytes(), "bound": result.bound, **counts}


def cores(order: int) -> dict[str, Any]:
    """The whole job on one thread and with no limit, in turns, so that both meet the same load on the machine."""
    experiment, seconds = recording(order), {1: [], None: []}
    result = lmigen.synthesize(experiment.design, experiment.recording)
    while len(seconds[1]) < 3 or sum(seconds[1]) < 6 * REPEAT_SECONDS * min(1, order / 40):
        for limit, times in seconds.items():
            with threadpool_limits(limit):
                started = time.perf_counter()
                lmigen.synthesize(experiment.design, experiment.recording)
                times.append(time.perf_counter() - started)
    one, every = map(statistics.median, seconds.values())
    return {"one": one, "all": every, "iterations": result.iterations, "megabytes": _peak_megabytes()}


def workflow(order: int, solves: int) -> dict[str, Any]:
    """cvxpy and Clarabel on 20 values of α. With fewer `solves`, the time is scaled up from those in the middle."""
    task, alphas = Task.of(order), SWEEP[(20 - solves) // 2 :][:solves]
    through_cvxpy("CLARABEL", Task.of(8), 1.0)
    started = time.perf_counter()
    answers = [through_cvxpy("CLARABEL", task, alpha) for alpha in alphas]
    seconds = (time.perf_counter() - started) * len(SWEEP) / solves
    verdicts = [task.judge(values, alpha) for values, alpha in zip(answers, alphas, strict=True)]
    return {"seconds": seconds, "bound": min((v["bound"] for v in verdicts if v["bound"]), default=None)}


def samples(count: int) -> dict[str, Any]:
    """The paper's first example with a long recording. The memory is what the synthesis adds to the recording's."""
    import tracemalloc

    experiment = simulate.academic(samples=count)
    design = replace(experiment.design, noise=lmigen.Noise(margin=1.35, enters=experiment.design.noise.enters))
    lmigen.synthesize(design, experiment.recording)
    seconds, result = timed(lambda: lmigen.synthesize(design, experiment.recording))
    tracemalloc.start()
    lmigen.synthesize(design, experiment.recording)
    return {"seconds": seconds, "megabytes": tracemalloc.get_traced_memory()[1] / 1e6, "bound": result.bound}


def _cholesky_seconds(size: int) -> float:
    """The median of five factorisations in place, as the solver makes them."""
    times = []
    for _ in range(5):
        matrix = np.asfortranarray(size * np.eye(size) + 1)
        started = time.perf_counter()
        lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    job = {job.__name__: job for job in (one_solve, synthesis, cores, workflow, samples)}[sys.argv[1]]
    print(json.dumps(job(*json.loads(sys.argv[2]))))
