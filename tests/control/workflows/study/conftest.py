from concurrent.futures import Future

import pytest

from lmigen.control.workflows.study.running import jobs, workers


@pytest.fixture
def tables():
    """A study of a first-order plant, whose runs take a few hundredths of a second."""
    return {
        "design": {
            "data": {"outputs": ["y"], "controls": ["u"], "disturbances": ["w"], "lag": 1},
            "noise": {"rms": 0.12},
            "controller": {"measures": ["y[t-1]"]},
            "performance": {"goal": "hinf", "outputs": ["y[t-1]", "0.5*u[t]"]},
        },
        "simulation": {"samples": 200, "sigma": 0.1},
        "plant": {"equations": {"y": "0.8*y[t-1] + u[t-1] + 0.5*w[t-1]"}},
    }


class InProcess:
    """Stands in for the local workers, where a test is about what is run and not about where."""

    def __init__(self):
        self.made = []

    def capacity(self):
        return 2

    def submit(self, job):
        self.made.append(job.run.key)
        future = Future()
        future.set_result(jobs.perform(job))
        return future

    def release(self, future):
        pass

    def close(self):
        pass


@pytest.fixture
def made(monkeypatch):
    """The keys of the runs that were carried out."""
    pool = InProcess()
    monkeypatch.setattr(workers, "LocalPool", lambda count: pool)
    return pool.made
