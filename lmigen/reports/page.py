"""A result as one HTML page that needs no other file and no network."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..compiler.templating import environment
from ..results.recheck import rechecked
from ..results.result import Result
from ..runtime.files import write_atomically
from ..runtime.threads import solver_settings
from ..synthesis.lmi.formulation import Loader
from ..version import __version__
from . import wording
from .layout import lay_out
from .loop.tables import Table, margin_tables, step_tables
from .loop.trials import Trials
from .pictures import Picture, picture
from .plots import KINDS
from .subject import NothingToDraw, Subject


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
def write_report(result: Result, load: Loader, path: Path) -> None:
    """Write the page. A failure leaves an earlier file as it was."""
    result = rechecked(result, load)
    subject = Subject(result, load)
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
            margins=_tables(subject, lambda trials: margin_tables(trials, subject.units)),
            steps=_tables(subject, lambda trials: step_tables(trials, result)),
            sampled=len(subject.samples),
            has_channels=len(subject.inputs) * len(subject.outputs) > 1,
            pictures={kind: _picture(subject, kind) for kind in KINDS},
        )
    )
    # A file's name can hold bytes that are no text.
    write_atomically(path, page.encode(errors="replace"))


def _tables(subject: Subject, make: Callable[[Trials], list[Table]]) -> list[Table]:
    try:
        with solver_settings():
            return make(subject.trials)
    except (NothingToDraw, np.linalg.LinAlgError):
        return []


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
