"""Model structure selection for all outputs, and alternative models to offer when a design has no controller."""

import logging
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial

from lmigen.control.design.design import Design
from lmigen.control.design.model import KINDS, Model
from lmigen.control.recordings.recording import Recording

from .models import Structure
from .pem.estimate import output_data
from .pem.structure_search import StructureSearch
from .prior import Prior
from .validation import Feedback, find_feedback

logger = logging.getLogger(__name__)

# The search's time grows with the square of the inputs. Beyond so many paths it is made only on request.
MAX_SEARCH_PATHS = 16
_MAX_SHORTER_LAGS = 3


def search_structures(
    recording: Recording,
    structure: Structure,
    feedback: Feedback,
    kinds: Collection[str] = KINDS,
    progress: Callable[[str], None] | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Iterator[StructureSearch]:
    """Yield a finished structure search for each output.

    A control may have direct feedthrough (delay 0) only if the feedback test lists it as `open_loop` or `collinear`.
    """
    feedthrough_inputs = (*structure.disturbances, *feedback.open_loop, *feedback.collinear)
    for name, data in zip(structure.outputs, output_data(recording, structure), strict=True):
        logger.info("Selecting a model structure for %s among %s", name, ", ".join(kinds))
        report = progress and partial(_report_progress, progress, name)
        search = StructureSearch(data, feedthrough_inputs, kinds, report, (priors or {}).get(name))
        search.run()
        yield search


def _report_progress(progress: Callable[[str], None], output: str, text: str) -> None:
    progress(f"{output}: {text}")


def count_paths(design: Design) -> int:
    """Count the input-output pairs."""
    return len(design.outputs) * (len(design.controls) + len(design.disturbances))


def other_models(design: Design, recording: Recording) -> Iterator[tuple[str, Design]]:
    """Yield designs that differ only in their model, each with a description of the change.

    First comes the structure that `inspect` would select, and then ARX models of shorter lags. The caller must
    find out whether they have a controller.
    """
    if design.noise.confidence is not None and count_paths(design) <= MAX_SEARCH_PATHS:
        models = _selected_models(design, recording)
        if models and models != design.model:
            listed = "; ".join(f"[model.{name}] as {model}" for name, model in models.items())
            yield f"{listed}, which lmigen inspect can write", replace(design, model=models, lag=0)
    if not design.model and design.noise.phi is None:
        lags = range(design.lag - 1, 0, -1)
        step = max(math.ceil(len(lags) / _MAX_SHORTER_LAGS), 1)
        for lag in lags[::step]:
            yield f"lag = {lag}", replace(design, lag=lag)


def _selected_models(design: Design, recording: Recording) -> dict[str, Model] | None:
    """Return the best structure of each output, or None if some output has none."""
    structure = Structure.of(design)
    feedback = replace(find_feedback(recording, structure), collinear=())
    priors = {name: Prior.of(model) for name, model in (design.model or {}).items()}
    searches, models = search_structures(recording, structure, feedback, priors=priors), {}
    for name, search in zip(design.outputs, searches, strict=True):
        if search.chosen is None:
            return None
        models[name] = search.chosen.model
    return models
