"""A result's plots, by name."""

import io
from collections.abc import Callable

from matplotlib.figure import Figure

from lmigen.base.errors import InputError, suggestion
from lmigen.control.results.recheck import rechecked
from lmigen.control.results.result import Result
from lmigen.control.synthesis.lmi.formulation import Loader

from . import plot_alpha, plot_data, plot_loops
from .context import PlotContext
from .pictures import plot_settings

# Each draws into an empty figure, and returns the caption.
KINDS: dict[str, Callable[[PlotContext, Figure], str]] = {
    "frequency": plot_loops.frequency,
    "channels": plot_loops.channels,
    "step": plot_loops.step,
    "margins": plot_loops.margins,
    "poles": plot_loops.poles,
    "plant": plot_loops.plant,
    "controller": plot_loops.controller,
    "alpha": plot_alpha.alpha,
    "recording": plot_data.recording,
    "simulation": plot_data.simulation,
    "residuals": plot_data.residuals,
}


class NotebookFigure(Figure):
    """A figure that a notebook shows although pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def draw(result: Result, load: Loader, kind: str, figure: Figure | None = None) -> Figure:
    """Draw one plot, in a new figure or in place of what the given one holds."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"there is no plot {kind!r}.{suggestion(str(kind), KINDS)} The plots are {', '.join(KINDS)}.")
    if not isinstance(figure, Figure | None):
        raise InputError(f"figure must be a matplotlib Figure, not {type(figure).__name__}. Pass pyplot.figure().")
    result = rechecked(result, load)
    with plot_settings():
        figure = figure or NotebookFigure()
        figure.clear()
        KINDS[kind](PlotContext(result, load), figure)
    return figure
