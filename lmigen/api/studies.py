"""A study from its file to its table and report."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lmigen.base.errors import InputError
from lmigen.base.files import require_folder, write_atomically
from lmigen.control.design import settings
from lmigen.control.design.design import File
from lmigen.control.workflows.study.cases import Run
from lmigen.control.workflows.study.running.outcome import Outcome
from lmigen.control.workflows.study.running.store import Store
from lmigen.control.workflows.study.study_file import read_study
from lmigen.control.workflows.study.table import REPORT, TABLE, Row, StudyResult, as_csv


def run_study(
    study: Mapping[str, Any] | File,
    out: File | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> StudyResult:
    """Run the syntheses of a study that its folder does not hold yet, and write table.csv and report.html there.

    Parameters
    ----------
    study
        The path of a study file, or the same tables as a mapping, whose "design" may be a `Design`.
    out
        The folder. The default for lags.toml is lags-results, beside it.
    workers
        How many processes to start on this machine. The default is one for each core.
    scheduler
        The address of a Dask scheduler, whose workers are then used.
    progress
        Called with the numbers of finished runs and of all runs: at the start, and after each run.

    Returns
    -------
    StudyResult
        A row for each run.

    Raises
    ------
    InputError
        If the study or any of its designs is bad, before any run is made. What goes wrong in a run is in its row.

    Examples
    --------
    >>> import lmigen
    >>> _ = lmigen.example("suspension")
    >>> study = {"design": "suspension/exact.toml", "sweep": {"performance.goal": ["hinf", "h2"]}}
    >>> run_study(study, "goals", workers=1).counts["certified"]
    2
    """
    if workers is not None and scheduler is not None:
        raise InputError("a scheduler brings its own workers. Give either workers or a scheduler.")
    plan = read_study(study)
    # These load the solver and matplotlib, for which a refusal need not wait.
    from lmigen.control.reports.study.page import study_report
    from lmigen.control.workflows.study.running.workers import LocalPool, cores, work_through

    workers = cores() if workers is None else settings.count("workers", workers)
    if out is None:
        if isinstance(study, Mapping):
            raise InputError("a study that is not a file needs a folder. Pass out.")
        out = Path(study).with_name(f"{Path(study).stem}-results")
    store, runs = Store(Path(out)), plan.runs()
    require_folder(store.folder)

    distinct, stored = {run.key: run for run in runs}, store.finished()
    outcomes = {key: outcome for key in stored & distinct.keys() if (outcome := store.load(key))}
    reused = sum(run.key in outcomes for run in runs)

    def report_progress() -> None:
        if progress:
            progress(len(outcomes), len(distinct))

    def keep(run: Run, outcome: Outcome, result: str | None) -> None:
        if run.key not in outcomes:
            if outcome.status != "failed":
                store.save(run.key, outcome, result)
            outcomes[run.key] = outcome
            report_progress()

    report_progress()
    if missing := [run for key, run in distinct.items() if key not in outcomes]:
        from lmigen.control.workflows.study.running.cluster import DaskPool

        with closing(LocalPool(workers) if scheduler is None else DaskPool(scheduler)) as pool:
            work_through(missing, pool, keep)

    result = StudyResult(
        title=plan.title,
        keys=plan.keys,
        rows=tuple(_row(number, run, outcomes[run.key], store) for number, run in enumerate(runs, 1)),
        folder=store.folder,
        reused=reused,
        outdated=len(stored - distinct.keys()),
    )
    write_atomically(store.folder / TABLE, as_csv(result))
    write_atomically(store.folder / REPORT, study_report(result))
    return result


def _row(number: int, run: Run, outcome: Outcome, store: Store) -> Row:
    case = run.case
    source = {"goal": case.design.goal, "seed": case.simulation.seed if case.simulation else None, "draw": run.draw}
    return {"run": number, **case.labels, **source, **asdict(outcome), "result": store.result(run.key, outcome)}
