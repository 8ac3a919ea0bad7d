"""The measurements. Each runs in a process of its own: python -m benchmarks.speed.jobs NAME ARGUMENTS_AS_JSON."""

import json
import resource
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import lmigen.api.public  # before scipy, as in the command; see lmigen/base/threads.py

# isort: split
from scipy.linalg import solve_discrete_are

from examples import simulate
from lmigen.control.identification.identify import identify
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.synthesis.search import design_controller
from lmigen.control.workflows.synthesize.attempts import task_for
from lmigen.control.workflows.synthesize.modules import synthesis_module

from .solvers import SOLVERS
from .task import Task, recording

REPEAT_SECONDS = 0.8
UNIT_UP_TO = 200  # beyond this order, one of scipy's Riccati equations is itself too slow to time


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The median processor time of as many runs as fit in a moment, and the last one's value."""
    times: list[float] = []
    while sum(times) < REPEAT_SECONDS:
        started = time.process_time()
        value = work()
        times.append(time.process_time() - started)
    return statistics.median(times), value


@contextmanager
def saved(experiment: simulate.Experiment) -> Iterator[Path]:
    """The recording as a CSV file."""
    with tempfile.TemporaryDirectory() as folder:
        path, columns = Path(folder, "data.csv"), experiment.recording
        np.savetxt(path, np.column_stack(list(columns.values())), "%.17g", ",", header=",".join(columns), comments="")
        yield path


def synthesis(order: int, goal: str, lmis: bool) -> dict[str, Any]:
    """The whole job, from the file to the reduced and certified controller. With `lmis`, by that route too."""
    warm, experiment = recording(12), recording(order, goal)
    lmigen.synthesize(warm.design, warm.recording)
    with saved(experiment) as path:
        if lmis:
            synthesis_module(goal, identify(experiment.design, path).plants.sizes())
        seconds, result = timed(lambda: lmigen.synthesize(experiment.design, path))
        answer = {"seconds": seconds, "megabytes": _peak_megabytes(), "bound": result.bound, "gap": result.gap}
        if lmis:
            answer["lmis"], other = timed(lambda: lmigen.synthesize(experiment.design, path, solver="structured"))
            answer["lmi bound"] = other.bound
    if order <= UNIT_UP_TO:
        A, B = result.plants.A, result.plants.B
        answer["unit"] = timed(lambda: solve_discrete_are(A, B, np.eye(order), np.eye(B.shape[1])))[0]
    return answer | {"solver": result.solver}


def against_slicot(order: int) -> dict[str, Any]:
    """From the set of plants on. lmigen's time includes its certificate."""
    from . import slicot

    experiment = recording(order)
    task = task_for(identify(experiment.design, experiment.recording))

    def theirs(every: bool) -> float:
        scaling = task.scaling()
        return scaling.gain * slicot.least_bound(scaling.apply(task.plants), every)

    def ours() -> float:
        return design_controller(task, SolverOptions.named(synthesis_module, None, 200, 3600)).found.bound

    return {"lmigen": timed(ours), "every": timed(lambda: theirs(True)), "last": timed(lambda: theirs(False))}


def one_solve(solver: str, order: int, forms: list[bool], limit: int) -> dict[str, Any]:
    """The faster of the forms, which say whether At is eliminated."""
    task, answers = Task.of(order), []
    SOLVERS[solver](Task.of(4), True)
    for eliminated in forms:
        signal.setitimer(signal.ITIMER_PROF, limit)
        seconds, values = timed(lambda eliminated=eliminated: SOLVERS[solver](task, eliminated))
        signal.setitimer(signal.ITIMER_PROF, 0)
        answers.append({"seconds": seconds, "eliminated": eliminated, **task.judge(values)})
    return min(answers, key=lambda answer: (answer["bound"] is None, answer["seconds"]))


def resolves(states: int) -> dict[str, Any]:
    from .resolves import races

    return {"cells": races(states)}


def embedded(states: int) -> dict[str, Any]:
    from benchmarks.embedded.race import race

    return {"cells": race(states)}


def report(order: int) -> dict[str, Any]:
    """The first page of a process, which imports matplotlib, and the second."""
    experiment = recording(order)
    with saved(experiment) as path:
        result = lmigen.synthesize(experiment.design, path)
        pages = [timed(lambda: lmigen.report(result, path.with_suffix(".html")))[0] for _ in range(2)]
    return {"first": pages[0], "second": pages[1]}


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


def inspection(family: str, rows: int) -> dict[str, Any]:
    """The choice of a model, for three logs of a family of the reliability benchmark."""
    from benchmarks.reliability import benches

    benches.ROWS = rows
    logs = [benches.BENCHES[family](np.random.default_rng(seed)) for seed in range(3)]
    return {"seconds": max(timed(lambda each=each: lmigen.inspect(each.log, **each.roles))[0] for each in logs)}


def tuning(options: dict[str, Any]) -> dict[str, Any]:
    """`tune` from the samples to its printed summary, and the choice of the model alone."""
    from .tuning import ROLES, bump_test

    log = bump_test()
    lmigen.tune(log, **ROLES)
    return {
        "seconds": timed(lambda: str(lmigen.tune(log, **ROLES, **options)))[0],
        "inspect": timed(lambda: lmigen.inspect(log, **ROLES))[0],
    }


def literature(name: str, states: int, limit: float) -> dict[str, Any]:
    from .literature import race

    return race(name, states, limit)


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    jobs = synthesis, against_slicot, one_solve, resolves, literature, embedded, report, samples, inspection, tuning
    job = {job.__name__: job for job in jobs}[sys.argv[1]]
    print(json.dumps(job(*json.loads(sys.argv[2]))))
