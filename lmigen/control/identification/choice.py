"""The search for every output's model, and the other models that a design could be given."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial

from lmigen.control.design.design import Design
from lmigen.control.design.model import KINDS
from lmigen.control.recordings.recording import Recording

from .models import Structure
from .pem.estimate import logs_of
from .pem.structure_search import Search
from .validation import Feedback, find_feedback

# The search's time grows with the square of the inputs. Beyond so many paths it is made only on request.
MOST_PATHS = 16
_SHORTER_LAGS = 3


def searches(
    recording: Recording,
    structure: Structure,
    feedback: Feedback,
    kinds: Collection[str] = KINDS,
    progress: Callable[[str], None] | None = None,
) -> Iterator[Search]:
    """A finished search for each output. A control may act in its own row only if its loop was open."""
    at_once = (*structure.disturbances, *feedback.free, *feedback.tied)
    for name, log in zip(structure.outputs, logs_of(recording, structure), strict=True):
        search = Search(log, at_once, kinds, progress and partial(_tell, progress, name))
        search.run()
        yield search


def _tell(progress: Callable[[str], None], output: str, text: str) -> None:
    progress(f"{output}: {text}")


def paths_of(design: Design) -> int:
    """How many there are from an input to an output."""
    return len(design.outputs) * (len(design.controls) + len(design.disturbances))


def other_models(design: Design, recording: Recording) -> Iterator[tuple[str, Design]]:
    """Designs that differ only in their model, each with the change in words. None of them has been tried."""
    if design.noise.confidence is not None and paths_of(design) <= MOST_PATHS:
        structure = Structure.of(design)
        feedback = replace(find_feedback(recording, structure), tied=())
        found = [search.chosen for search in searches(recording, structure, feedback)]
        models = {name: fit.model for name, fit in zip(design.outputs, found, strict=True) if fit}
        if len(models) == len(found) and models != design.model:
            listed = "; ".join(f"[model.{name}] as {model}" for name, model in models.items())
            yield f"{listed}, which lmigen inspect can write", replace(design, model=models, lag=0)
    if not design.model and design.noise.phi is None:
        lags = range(design.lag - 1, 0, -1)
        for lag in lags[:: -(-len(lags) // _SHORTER_LAGS) or 1]:
            yield f"lag = {lag}", replace(design, lag=lag)
