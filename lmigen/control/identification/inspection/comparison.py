"""The best model of each kind, compared by BIC and cross-validated by simulation on held-out rows."""

import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.model import ARMAX, Model
from lmigen.control.identification.arx.estimate import ArxEstimate
from lmigen.control.identification.model_selection import search_structures
from lmigen.control.identification.models import STRONG_BIC_DIFFERENCE, Estimate, Structure
from lmigen.control.identification.pem.estimate import PemEstimate, build_estimate
from lmigen.control.identification.pem.fit import PemFit
from lmigen.control.identification.pem.input_evidence import input_evidence
from lmigen.control.identification.pem.structure_search import StructureSearch
from lmigen.control.identification.precision import TINY
from lmigen.control.identification.prior import Prior
from lmigen.control.identification.residuals import subsample
from lmigen.control.identification.simulation import simulate
from lmigen.control.identification.validation import Feedback, fixed_set_point_message
from lmigen.control.recordings.recording import Recording

from .arx_lags import ESTIMATION_FRACTION
from .findings import ARX_KIND, ModelSummary

logger = logging.getLogger(__name__)

_MAX_SIMULATED_ROWS = 20_000  # held-out rows, at most
# A search over dead times and orders finds this much in pure noise less than once in a hundred recordings.
_MIN_INPUT_EVIDENCE = 2 * STRONG_BIC_DIFFERENCE
_MAX_VARIANCE_RATIO = 1.2  # by which a model with the given sign may predict worse than one with the other
# A control is compared with so many delayed copies. Two of them must leave this fraction of the others unexplained.
_DELAYED_COPIES, _EXCITATION_RTOL = 12, 0.01


@dataclass(frozen=True, eq=False)
class Comparison:
    """The estimate to recommend, why, and a summary of each that was compared."""

    chosen: Estimate
    reason: str
    summaries: tuple[ModelSummary, ...]


def compare_models(
    design: Design,
    recording: Recording,
    arx: ArxEstimate | None,
    feedback: Feedback,
    kinds: Collection[str],
    priors: Mapping[str, Prior],
    progress: Callable[[str], None] | None,
) -> Comparison | None:
    """Search the structures of these `kinds`, and choose between the best of them and `arx`.

    `arx` is the ARX estimate at its best lag, if that competes. Return None if the rows are too few for the search.
    """
    structure = Structure.of(design)
    _require_excitation(design, recording)
    found = list(search_structures(recording, structure, feedback, kinds, progress, priors))
    _require_the_given_signs(design, found)
    selected = _complete([search.chosen for search in found])
    if not selected:
        return None
    _require_an_effect(design, found, selected, feedback)
    best = build_estimate(recording, structure, selected)
    others: list[Estimate] = [arx] if arx else []
    for kind in kinds:
        fits = _complete([search.best((kind,)) for search in found])
        if fits and any(fit.model.kind != kind for fit in selected):
            others.append(build_estimate(recording, structure, fits))
    bics = {each: _joint_bic(each, recording) for each in (best, *others)}
    chosen, reason = _choose(best, arx, bics, feedback)
    logger.info("Model chosen. %s", reason)
    summaries = [
        _summary(each, recording, bics[each] - bics[chosen], each is chosen)
        for each in sorted(bics, key=bics.__getitem__)
    ]
    return Comparison(chosen, reason, tuple(summaries))


def _choose(
    best: PemEstimate, arx: ArxEstimate | None, bics: dict[Estimate, float], feedback: Feedback
) -> tuple[Estimate, str]:
    """Return the estimate to recommend, and the reason."""
    if arx and feedback.same_row:
        return best, (
            "This has the least BIC of the models with no term in the same row's control, which under "
            "feedback would fit the controller."
        )
    if arx and bics[arx] <= bics[best]:
        return arx, "The ARX model has the least BIC."
    if arx and all(_is_arx(found.model) for found in best.fits):
        return arx, "The best model is an ARX model: white noise drives its equation, and it has no dead time."
    return best, "This has the least BIC of the models whose poles the recording pins down."


def _is_arx(model: Model) -> bool:
    plain = not (model.noise_zeros or model.load_steps)
    return model.kind == ARMAX and plain and model.lag <= max(model.poles, 1)


def _complete(fits: list[PemFit | None]) -> list[PemFit]:
    """Return the fits if every output has one, or else an empty list."""
    return [found for found in fits if found] if all(fits) else []


def _require_excitation(design: Design, recording: Recording) -> None:
    """Refuse a control that is not persistently exciting of order 3, such as a ramp or one sine.

    It gives a gain and a phase at most, which any number of plants and dead times share.
    """
    longest = max(span.stop - span.start for span in recording.segments())
    delays = np.unique(np.geomspace(1, max(longest // 5, 1), _DELAYED_COPIES).astype(int)) - 1
    rows = subsample(recording.rows(int(delays[-1])))
    for name in design.controls if len(delays) > 2 else ():
        copies = recording.values[rows[:, None] - delays, recording.names.index(name)]
        singular_values = np.linalg.svd(copies - copies.mean(axis=0), compute_uv=False)
        steps = np.mean(copies[:, 0] == copies[:, 1]) > 0.5  # a lone one may come before these rows
        if not steps and len(singular_values) > 2 and singular_values[2] < _EXCITATION_RTOL * singular_values[0]:
            raise InputError(
                f"{name} is little more than a ramp or one sine, which many plants answer alike. Record again with "
                "steps of several lengths, some held until the outputs settle."
            )


def _require_the_given_signs(design: Design, found: Sequence[StructureSearch]) -> None:
    """Refuse a gain's sign that the recording clearly contradicts."""
    for name, search in zip(design.outputs, found, strict=True):
        best = min((fit for fit in search.tried.values() if fit.identifiable), key=lambda fit: fit.bic, default=None)
        if not (best and best.wrong_signs):
            continue
        if search.chosen is None or search.chosen.variance > _MAX_VARIANCE_RATIO * best.variance:
            source = best.wrong_signs[0]
            raise InputError(
                f"the gain from {source} to {name} was given as {dict(best.model.gain_sign)[source]}, but the other "
                "sign fits the recording far better. Check the columns, or leave the sign out."
            )


def _require_an_effect(
    design: Design, found: Sequence[StructureSearch], selected: Sequence[PemFit], feedback: Feedback
) -> None:
    """Refuse a recording in which noise alone explains every output as well as its model does."""
    fits = (search.tried[fit.model] for search, fit in zip(found, selected, strict=True))
    if all(input_evidence(fit) < _MIN_INPUT_EVIDENCE for fit in fits):
        if feedback.unexcited:
            raise InputError(fixed_set_point_message(feedback.unexcited))
        raise InputError(
            f"the recording shows no clear effect of the inputs on {', '.join(design.outputs)}: noise alone explains "
            "it as well as any model. Check the columns. Then record some hundreds of rows, from well before the first "
            f"of several steps in {', '.join(design.controls)} that move the outputs far beyond their noise."
        )


def _joint_bic(estimate: Estimate, recording: Recording) -> float:
    """Compute N log det Σ + k log N, with Σ the covariance of all residuals, so that shared noise counts once."""
    errors, rows = estimate.residuals(), len(recording.rows(0))
    errors = errors[~np.isnan(errors).any(axis=1)]
    sizes = np.linalg.norm(errors, axis=0) + TINY
    singular_values = np.linalg.svd(errors / sizes, compute_uv=False) + TINY
    return float(
        2 * rows * np.log(singular_values * sizes / math.sqrt(len(errors))).sum() + estimate.unknowns * math.log(rows)
    )


def _summary(estimate: Estimate, recording: Recording, criterion: float, recommended: bool) -> ModelSummary:
    """Summarise an estimate. Its simulation error is that of a fit to the early rows, on the later ones."""
    outputs, cut = len(estimate.fit.coefficients), int(ESTIMATION_FRACTION * len(recording.values))
    measured, errors = recording.values[:, :outputs], None
    early = estimate.fit_to_rows(0, cut)
    if early:
        simulation_errors = simulate(early, recording, cut, cut + _MAX_SIMULATED_ROWS) - measured
        if not np.isnan(simulation_errors).all():
            errors = tuple((np.sqrt(np.nanmean(simulation_errors**2, axis=0)) / np.nanstd(measured, axis=0)).tolist())
    summary = ModelSummary(
        kind=ARX_KIND,
        lag=max(entry.delay for entry in estimate.fit.regressors),
        coefficients=estimate.unknowns,
        criterion=criterion,
        simulation=errors,
        white=estimate.whiteness.white if estimate.whiteness else None,
        recommended=recommended,
    )
    if isinstance(estimate, PemEstimate):
        return replace(summary, kind=", ".join(dict.fromkeys(found.model.kind for found in estimate.fits)))
    return summary
