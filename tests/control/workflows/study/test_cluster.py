"""Against a real Dask scheduler and worker processes, all on loopback."""

import os
import socket
import sys

import pytest

from lmigen import InputError, run_study
from lmigen.control.workflows.study.running import cluster, jobs
from lmigen.control.workflows.study.study_file import read_study

distributed = pytest.importorskip("distributed")


def local_cluster(workers):
    """Its HTTP server cannot be switched off, so it gets no routes, and a free port on loopback."""
    import dask

    with dask.config.set({"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}):
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
        )


def test_a_worker_killed_in_a_run_changes_nothing(tables, tmp_path, monkeypatch):
    tables["design"]["performance"]["goal"], tables["simulation"]["draws"] = "stabilize", 6
    runs, mark, perform = read_study(tables).runs(), tmp_path / "killed", jobs.perform

    def dying_once(job):
        answer = perform(job)
        if job.run.draw == 3 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), 9)
        return answer

    monkeypatch.setattr(cluster, "perform", dying_once)
    with local_cluster(2) as started:
        result = run_study(tables, tmp_path / "out", scheduler=started.scheduler_address)
    assert mark.exists() and result.counts["certified"] == 6
    for run, row in zip(runs, result.rows, strict=True):
        outcome, saved = perform(jobs.Job.pack(run))
        assert (row["true"], (result.folder / row["result"]).read_text()) == (outcome.true, saved)


def test_a_scheduler_that_goes_away_ends_the_study(tables, tmp_path, monkeypatch):
    submit = cluster.DaskPool.submit

    def then_close(pool, job):
        future = submit(pool, job)
        started.close()
        return future

    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    monkeypatch.setattr(cluster.DaskPool, "submit", then_close)
    with local_cluster(0) as started, pytest.raises(InputError, match="scheduler"):
        run_study(tables, tmp_path, scheduler=started.scheduler_address)


def test_unfit_workers_are_named_and_live_on_whether_they_join_early_or_late(tables, tmp_path, monkeypatch):
    def pretend_an_old_version():
        import lmigen

        lmigen.__version__ = "0.0.1"

    def uninstall():
        for name in [name for name in sys.modules if name.partition(".")[0] == "lmigen"]:
            sys.modules[name] = None

    with local_cluster(1) as started, distributed.Client(started, set_as_default=False) as client:
        before = client.run(os.getpid)
        (address,) = before
        for spoil, fault in ((pretend_an_old_version, "has lmigen 0.0.1"), (uninstall, "cannot import lmigen")):
            client.run(spoil)
            with pytest.raises(InputError, match=f"the worker {address} {fault}"):
                run_study(tables, tmp_path, scheduler=started.scheduler_address)
        monkeypatch.setattr(cluster.DaskPool, "_check_workers", lambda _: None)  # as if it had joined after the check
        with pytest.raises(InputError, match="a worker cannot import what a run needs"):
            run_study(tables, tmp_path, scheduler=started.scheduler_address)
        assert client.run(os.getpid) == before


def test_a_missing_scheduler_and_a_missing_dask_are_explained(tables, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            run_study(tables, tmp_path, scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"lmigen\[dask\]"):
            run_study(tables, tmp_path, scheduler=address)
