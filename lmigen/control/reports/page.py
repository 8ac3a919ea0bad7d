"""A result as one HTML page that needs no other file and no network."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lmigen.base.files import write_atomically
from lmigen.base.threads import solver_settings
from lmigen.base.writing.templating import environment
from lmigen.control.results.recheck import rechecked
from lmigen.control.results.result import Result
from lmigen.control.synthesis.lmi.formulation import Loader
from lmigen.version import __version__

from . import wording
from .layout import lay_out
from .pictures import Picture, picture
from .plots import KINDS
from .subject import NothingToDraw, Subject
from .tables import Table, margin_tables, side_by_side, step_tables


@contextmanager
def _uncollected() -> Iterator[None]:
    """A figure is many small objects that all stay in use. Searching them for garbage takes a sixth of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@_uncollected()
def write_report(result: Result, load: Loader, path: Path, ours: Result | None = None) -> None:
    """Write the page, with lmigen's result beside a user's controller. A failure leaves an earlier file as it was."""
    result, ours = rechecked(result, load), ours and rechecked(ours, load)
    rival = Subject(ours, load) if ours and ours.controller else None
    subject = Subject(result, load, rival)
    margins, steps = _tables(subject)
    page = (
        environment()
        .get_template("report.html.jinja")
        .render(
            result=result,
            version=__version__,
            headline=wording.headline(result),
            guarantee=wording.guarantee(result),
            assumptions=wording.assumptions(result),
            design=wording.design_facts(result),
            computation=wording.computation_facts(result),
            controller=wording.controller_facts(result),
            matrices=wording.matrices(result),
            gains=wording.gains(result),
            price=wording.price(result),
            margins=margins,
            steps=steps,
            sides=wording.sides(result, ours),
            compared=side_by_side(margins + steps, list(chain(*_tables(rival)))) if rival else [],
            sampled=len(subject.samples),
            has_channels=len(subject.inputs) * len(subject.outputs) > 1,
            pictures={kind: _picture(subject, kind) for kind in KINDS},
        )
    )
    # A file's name can hold bytes that are no text.
    write_atomically(path, page.encode(errors="replace"))


def _tables(subject: Subject) -> tuple[list[Table], list[Table]]:
    try:
        with solver_settings():
            return margin_tables(subject.trials, subject.units), step_tables(subject.trials, subject.result)
    except (NothingToDraw, np.linalg.LinAlgError):
        return [], []


def _picture(subject: Subject, kind: str) -> Picture:
    def plot(figure: Figure) -> str:
        caption = KINDS[kind](subject, figure)
        lay_out(figure)
        return caption

    try:
        return picture(plot)
    except NothingToDraw as reason:
        return Picture("", str(reason))
    except np.linalg.LinAlgError:
        return Picture("", "This plot could not be computed in floating point. The verdict does not depend on it.")
