"""The scaling plot."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure


def draw(curves: Mapping[str, Mapping[int, float]], path: Path) -> None:
    """Each route's time for a design against the order."""
    figure = Figure((6.4, 4), layout="constrained")
    axes, orders = figure.subplots(), sorted(set().union(*curves.values()))
    for (name, seconds), marker in zip(curves.items(), "os", strict=True):
        axes.loglog(list(seconds), list(seconds.values()), marker=marker, label=name)
    axes.set_xticks(orders, labels=map(str, orders))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="order of the data", ylabel="seconds from the file to the certificate, one thread")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
