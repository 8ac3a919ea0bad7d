"""The scaling plot."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure


def draw(seconds: Mapping[tuple[str, int], float], limit: float, path: Path) -> None:
    """Each solver's time for one solve against the order."""
    figure = Figure((6.4, 4), layout="constrained")
    axes, orders = figure.subplots(), sorted({order for _, order in seconds})
    for solver, marker in zip(dict.fromkeys(solver for solver, _ in seconds), "os^vDP", strict=False):
        points = [(order, seconds[solver, order]) for order in orders if (solver, order) in seconds]
        axes.loglog(*zip(*points, strict=True), marker=marker, label=solver, linewidth=2.5 if solver == "lmigen" else 1)
    axes.axhline(limit, color="grey", linestyle=":", label="time limit")
    axes.set_xticks(orders, labels=map(str, orders))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="order of the data", ylabel="seconds for one solve, one thread")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
