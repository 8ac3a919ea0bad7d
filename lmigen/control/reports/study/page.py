"""A study as one HTML page that needs no other file and no network."""

from collections.abc import Iterator, Sequence
from functools import partial

from lmigen.base.writing.templating import environment
from lmigen.control.reports.pictures import Plot, picture
from lmigen.control.workflows.study.table import TABLE, Row, StudyResult, findings, grouped, place, summary
from lmigen.version import __version__

from . import plots

MAX_LINES = 300  # in each list; the table has them all
HISTOGRAM_RUNS = 20


def study_report(result: StudyResult) -> bytes:
    """Render the page."""
    header, *cases = summary(result)
    infeasible = [row for row in result.rows if row["status"] == "infeasible"]
    warned = [row for row in result.rows if row["status"] == "certified" and row["message"]]
    lists = {
        "Claims that the true plant breaks": result.broken,
        "Runs with no answer": result.unanswered,
        "Infeasible runs": infeasible,
        "Warnings": warned,
    }
    page = (
        environment()
        .get_template("study.html.jinja")
        .render(
            title=result.title,
            version=__version__,
            table=TABLE,
            verdict=_verdict(result),
            findings=findings(result),
            header=header,
            cases=cases,
            most=MAX_LINES,
            pictures=[(title, picture(plot)) for title, plot in _plots(result)],
            lists={
                title: [(place(result, row), row["message"]) for row in rows] for title, rows in lists.items() if rows
            },
        )
    )
    return page.encode(errors="replace")


def _verdict(result: StudyResult) -> str:
    if result.broken:
        return "broken"
    return "unanswered" if result.unanswered else "answered"


def _plots(result: StudyResult) -> Iterator[tuple[str, Plot]]:
    """Yield the titled plots that the rows have values for. Goals measure different things, so each has its own."""
    for (goal,), rows in grouped(result.rows, ["goal"]).items():
        if _drawable(rows):
            yield from _plots_of_goal(rows, result.keys, plots.FIGURES[goal])


def _plots_of_goal(rows: Sequence[Row], keys: Sequence[str], name: str) -> Iterator[tuple[str, Plot]]:
    varied = [key for key in keys if len(grouped(rows, [key])) > 1]
    # The keys that [[cases]] set follow from the case, so they do not make series of their own.
    leader = "case" if "case" in varied else None
    free = [key for key in varied if not _follows(rows, key, leader)]
    for key in free:
        others = [other for other in free if other != key]
        yield f"The {name} against {key}", partial(plots.against, rows, key, others)
    if plots.finite(rows, "bound") and plots.finite(rows, "true"):
        yield f"The true {name} against its bound", partial(plots.true_against_bound, rows)
    cases = [case for case in grouped(rows, varied).values() if len(case) >= HISTOGRAM_RUNS and _drawable(case)]
    if cases:
        yield f"The {name} over the draws", partial(plots.histograms, cases, free)


def _drawable(rows: Sequence[Row]) -> bool:
    return bool(plots.finite(rows, "bound") or plots.finite(rows, "true"))


def _follows(rows: Sequence[Row], key: str, leader: str | None) -> bool:
    return leader is not None and key != leader and len(grouped(rows, [leader, key])) == len(grouped(rows, [leader]))
