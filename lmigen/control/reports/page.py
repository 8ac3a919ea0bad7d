"""A result as one HTML page that needs no other file and no network."""

import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lmigen.base.files import write_atomically
from lmigen.base.threads import solver_settings
from lmigen.base.writing.templating import environment
from lmigen.control.results import claims
from lmigen.control.results.recheck import rechecked
from lmigen.control.results.result import Result
from lmigen.control.synthesis.lmi.formulation import Loader
from lmigen.version import __version__

from . import facts
from .context import NothingToDraw, PlotContext
from .layout import lay_out
from .pictures import Picture, picture
from .plots import KINDS
from .tables import Table, margin_tables, side_by_side, step_tables

logger = logging.getLogger(__name__)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the collector. Scanning a figure's many small objects, all in use, would take a sixth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@_without_garbage_collection()
def write_report(result: Result, load: Loader, path: Path, ours: Result | None = None) -> None:
    """Write the page, with lmigen's result beside a user's controller. A failure leaves an earlier file as it was."""
    result, ours = rechecked(result, load), ours and rechecked(ours, load)
    compared = PlotContext(ours, load) if ours and ours.controller else None
    context = PlotContext(result, load, compared)
    margins, steps = _tables(context)
    page = (
        environment()
        .get_template("report.html.jinja")
        .render(
            result=result,
            version=__version__,
            headline=claims.headline(result),
            against_the_peak=claims.against_the_peak(result),
            failed=claims.failed_tests(result),
            untested=claims.untested(result),
            overview=facts.overview(result),
            guarantee=claims.guarantee_points(result),
            assumptions=claims.assumptions(result),
            design=facts.design_facts(result),
            computation=facts.computation_facts(result),
            controller=facts.controller_facts(result),
            matrices=facts.matrices(result),
            gains=facts.gains(result),
            price=facts.structure_cost_sentence(result),
            margins=margins,
            steps=steps,
            sides=facts.comparison(result, ours),
            compared=side_by_side(margins + steps, list(chain(*_tables(compared)))) if compared else [],
            sampled=len(context.samples),
            has_channels=len(context.inputs) * len(context.outputs) > 1,
            pictures={kind: _picture(context, kind) for kind in KINDS},
        )
    )
    # A file's name can hold bytes that are no text.
    write_atomically(path, page.encode(errors="replace"))


def _tables(context: PlotContext) -> tuple[list[Table], list[Table]]:
    try:
        with solver_settings():
            return margin_tables(context.figures, context.units), step_tables(context.figures, context.result)
    except (NothingToDraw, np.linalg.LinAlgError) as reason:
        logger.info("The report has no margins and no step figures: %s", reason)
        return [], []


def _picture(context: PlotContext, kind: str) -> Picture:
    def plot(figure: Figure) -> str:
        caption = KINDS[kind](context, figure)
        lay_out(figure)
        return caption

    try:
        return picture(plot)
    except NothingToDraw as reason:
        return Picture("", str(reason))
    except np.linalg.LinAlgError as error:
        logger.info("The plot %s failed: %s", kind, error)
        return Picture("", "This plot could not be computed in floating point. The verdict does not depend on it.")
