"""The best model of each kind, compared by Schwarz's criterion and by how it simulates held-out rows."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.model import ARMAX, Model
from lmigen.control.identification.arx.estimate import EquationError
from lmigen.control.identification.choice import searches
from lmigen.control.identification.models import STRONG, Estimate, Structure
from lmigen.control.identification.pem.estimate import PredictionError, assessed
from lmigen.control.identification.pem.fit import Fitted
from lmigen.control.identification.pem.structure_search import Search
from lmigen.control.identification.precision import NONZERO
from lmigen.control.identification.residuals import spread_over
from lmigen.control.identification.simulation import simulate
from lmigen.control.identification.validation import Feedback
from lmigen.control.recordings.recording import Recording

from .arx_lags import FITTED
from .findings import PAPER, ModelSummary

_SIMULATED = 20_000  # held-out rows, at most
# A search over dead times and orders finds this much in pure noise less than once in a hundred recordings.
_CHANCE = 2 * STRONG
# A control is compared with so many delayed copies. Two of them must leave this share of the others unexplained.
_COPIES, _PLAIN = 12, 0.01


@dataclass(frozen=True, eq=False)
class Comparison:
    """The estimate to recommend, why, and a summary of each that was compared."""

    chosen: Estimate
    reason: str
    summaries: tuple[ModelSummary, ...]


def compare_models(
    design: Design,
    recording: Recording,
    paper: EquationError | None,
    feedback: Feedback,
    kinds: Collection[str],
    progress: Callable[[str], None] | None,
) -> Comparison | None:
    """`paper` is the paper's model at its best lag, if it has one. None if there are too few rows for any other."""
    structure = Structure.of(design)
    _require_variety(design, recording)
    found = list(searches(recording, structure, feedback, kinds, progress))
    if not (winners := _complete([search.chosen for search in found])):
        return None
    _require_an_effect(design, found, winners)
    best = assessed(recording, structure, winners)
    others: list[Estimate] = [paper] if paper else []
    for kind in kinds:
        fits = _complete([search.best((kind,)) for search in found])
        if fits and any(winner.model.kind != kind for winner in winners):
            others.append(assessed(recording, structure, fits))
    criteria = {each: _criterion(each, recording) for each in (best, *others)}
    chosen, reason = _choose(best, paper, criteria, feedback)
    summaries = [
        _summary(each, recording, criteria[each] - criteria[chosen], each is chosen)
        for each in sorted(criteria, key=criteria.__getitem__)
    ]
    return Comparison(chosen, reason, tuple(summaries))


def _choose(
    best: PredictionError, paper: EquationError | None, criteria: dict[Estimate, float], feedback: Feedback
) -> tuple[Estimate, str]:
    if paper and feedback.same_row:
        return best, (
            "This has the least Schwarz's criterion of the models with no term in the same row's control, which under "
            "feedback would fit the controller."
        )
    if paper and criteria[paper] <= criteria[best]:
        return paper, "The paper's model has the least Schwarz's criterion."
    if paper and all(_is_the_papers(found.model) for found in best.fits):
        return paper, "The best model has the paper's form: white noise drives its equation, and it has no dead time."
    return best, "This has the least Schwarz's criterion of the models whose poles the recording pins down."


def _is_the_papers(model: Model) -> bool:
    return model.kind == ARMAX and not model.noise_zeros and model.lag <= max(model.poles, 1)


def _complete(fits: list[Fitted | None]) -> list[Fitted]:
    return [found for found in fits if found] if all(fits) else []


def _require_variety(design: Design, recording: Recording) -> None:
    """A ramp or one sine gives a gain and a phase at most, which any number of plants and dead times share."""
    longest = max(span.stop - span.start for span in recording.stretches())
    delays = np.unique(np.geomspace(1, max(longest // 5, 1), _COPIES).astype(int)) - 1
    rows = spread_over(recording.rows(int(delays[-1])))
    for name in design.controls if len(delays) > 2 else ():
        copies = recording.values[rows[:, None] - delays, recording.names.index(name)]
        spread = np.linalg.svd(copies - copies.mean(axis=0), compute_uv=False)
        steps = np.mean(copies[:, 0] == copies[:, 1]) > 0.5  # a lone one may come before these rows
        if not steps and len(spread) > 2 and spread[2] < _PLAIN * spread[0]:
            raise InputError(
                f"{name} is little more than a ramp or one sine, which many plants answer alike. Record again with "
                "steps of several lengths, some held until the outputs settle."
            )


def _require_an_effect(design: Design, found: Sequence[Search], winners: Sequence[Fitted]) -> None:
    if all(search.evidence(winner) < _CHANCE for search, winner in zip(found, winners, strict=True)):
        raise InputError(
            f"the recording shows no clear effect of the inputs on {', '.join(design.outputs)}: noise alone explains "
            "it as well as any model. Check the columns. Then record some hundreds of rows, from well before the first "
            f"of several steps in {', '.join(design.controls)} that move the outputs far beyond their noise."
        )


def _criterion(estimate: Estimate, recording: Recording) -> float:
    """Schwarz's for all outputs together, so that noise which they share counts once."""
    errors, rows = estimate.residuals(), len(recording.rows(0))
    errors = errors[~np.isnan(errors).any(axis=1)]
    sizes = np.linalg.norm(errors, axis=0) + NONZERO
    spread = np.linalg.svd(errors / sizes, compute_uv=False) + NONZERO
    return float(2 * rows * np.log(spread * sizes / math.sqrt(len(errors))).sum() + estimate.unknowns * math.log(rows))


def _summary(estimate: Estimate, recording: Recording, criterion: float, recommended: bool) -> ModelSummary:
    outputs, cut = len(estimate.fit.coefficients), int(FITTED * len(recording.values))
    measured, errors = recording.values[:, :outputs], None
    if early := estimate.part(0, cut):
        misses = simulate(early, recording, cut, cut + _SIMULATED) - measured
        if not np.isnan(misses).all():
            errors = tuple((np.sqrt(np.nanmean(misses**2, axis=0)) / np.nanstd(measured, axis=0)).tolist())
    summary = ModelSummary(
        kind=PAPER,
        lag=max(entry.delay for entry in estimate.fit.regressors),
        coefficients=estimate.unknowns,
        criterion=criterion,
        simulation=errors,
        white=estimate.whiteness.white if estimate.whiteness else None,
        recommended=recommended,
    )
    if isinstance(estimate, PredictionError):
        return replace(summary, kind=", ".join(dict.fromkeys(found.model.kind for found in estimate.fits)))
    return summary
