"""The recommended design: the offset, then the ARX lag, then the other model structures, and last a goal."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.filters import Filter
from lmigen.control.design.model import ARMAX, Model
from lmigen.control.identification.arx.estimate import ArxEstimate
from lmigen.control.identification.identify import assemble_identification
from lmigen.control.identification.model_selection import MAX_SEARCH_PATHS, count_paths
from lmigen.control.identification.models import Estimate, Structure
from lmigen.control.identification.pem.estimate import PemEstimate
from lmigen.control.identification.pem.fit import PemFit
from lmigen.control.identification.periodicity import square_wave_controls
from lmigen.control.identification.prior import Prior
from lmigen.control.identification.validation import Feedback, find_feedback, no_excitation_message, outlier_warnings
from lmigen.control.recordings.recording import Recording

from .arx_lags import ESTIMATION_FRACTION, choose_lag, compare_lags, excitation, least_bic
from .comparison import Comparison, compare_models
from .findings import ARX_KIND, Inspection

logger = logging.getLogger(__name__)

_CONTROL_WEIGHT = 0.3  # the first weight of a control, against 1 for an output
_MIN_EXCITATION = 0.05  # an input with less excitation than this gets a warning
_MAX_CENTRED_MEAN = 0.25  # a mean of so many standard deviations suggests an operating point
# Decimation is offered where every output takes more samples than the first to respond, and aims at the second.
_MAX_RESPONSE_SAMPLES, _TARGET_RESPONSE_SAMPLES = 100, 25
_MAX_TIME_CONSTANT = 1000  # samples; an integrator counts as a lag of this length
_STATISTICAL = "The set holds the true plant with about this probability, if the model has the right form."
_EXACT = "The residual is no more than rounding, so the data is taken as exact."
_OFFSET = "A constant is fitted too, and the controller works on deviations from an equilibrium."


def recommend(
    design: Design,
    recording: Recording,
    kinds: Sequence[str],
    priors: Mapping[str, Prior],
    *,
    find_offset: bool,
    progress: Callable[[str], None] | None,
) -> Inspection:
    """Select a model among these `kinds`, and return all of an inspection but its columns.

    The design's lag is the longest to try for the ARX model.
    """
    arx_design, pem_design = _starting_designs(design, recording, find_offset=find_offset)
    lags = compare_lags(arx_design, recording)
    arx, lag_reason = choose_lag(lags)
    logger.info("ARX lag selection: %s", lag_reason)
    competing_arx = arx if ARX_KIND in kinds else None
    pem_kinds, notes = _pem_kinds(design, kinds, competing_arx, priors)
    if pem_kinds and (priors or square_wave_controls(recording, Structure.of(design))):
        competing_arx = None

    feedback = find_feedback(recording, Structure.of(arx_design))
    if feedback.collinear and len(kinds) > 1:
        cause = no_excitation_message(feedback.collinear)
        raise InputError(f"{cause} If the loop was open, choose a model with --model.")
    comparison = None
    if pem_kinds:
        comparison = compare_models(pem_design, recording, competing_arx, feedback, pem_kinds, priors, progress)

    excitations = excitation(arx.data) if arx else {}
    chosen: Estimate
    if comparison and isinstance(comparison.chosen, PemEstimate):
        chosen, decimate = comparison.chosen, _decimation(comparison.chosen.fits)
        final = _with_model(pem_design, comparison.chosen, recording)
        lag_reason, warnings = "This is how far back the model reaches.", []
    elif competing_arx:
        chosen, decimate = competing_arx, None
        final = replace(arx_design, lag=competing_arx.structure.lag, noise=competing_arx.structure.noise)
        warnings = _arx_warnings(competing_arx, excitations, compared_lag=arx_design.lag, requested_lag=design.lag)
    else:
        raise _no_model(kinds, priors, lag_reason)

    identified = assemble_identification(final, recording, chosen)
    if final.noise.confidence:
        warnings += outlier_warnings(chosen, Structure.of(final))
    return Inspection(
        rows=len(recording.values),
        columns=(),
        sample_time=recording.sample_time,
        lags=tuple(candidate.summary for candidate in lags),
        excitation=excitations,
        design=final,
        reasons=_reasons(final, lag_reason, comparison),
        notes=(*identified.notes, *notes, *_remarks(final, feedback, decimate)),
        warnings=(*identified.warnings, *warnings),
        models=comparison.summaries if comparison else (),
        process_models=identified.process_models,
        feedback=feedback.controls,
        decimate=_total_decimation(design, decimate),
    )


def _starting_designs(design: Design, recording: Recording, *, find_offset: bool) -> tuple[Design, Design]:
    """Return the designs for the ARX model and for the prediction-error models. They may differ in their offset."""
    plain = _with_default_goal(replace(design, lag=_longest_lag(design, recording)), recording)
    if not find_offset:
        return plain, plain
    # A constant costs a prediction-error model next to nothing, and a small offset that is left out would bias it.
    centred = replace(plain, offset="mean")
    if _needs_offset(plain, recording):
        return centred, centred
    return plain, centred


def _pem_kinds(
    design: Design, kinds: Sequence[str], arx: ArxEstimate | None, priors: Mapping[str, Prior]
) -> tuple[list[str], list[str]]:
    """Return the kinds of prediction-error model that are worth a search, and notes for the user."""
    others = [kind for kind in kinds if kind != ARX_KIND]
    if priors and not others:
        raise InputError(
            "the ARX model cannot use what you know of the plant. Leave that out, or choose another model."
        )
    if arx and not (arx.fit.noisy and arx.fit.enters.any(axis=1).all()):
        logger.info("No other model is tried: ARX explains an output exactly, which then has no likelihood")
        return [], [
            "The recording has an exact ARX model, so what you said of the plant was not used."
        ] if priors else []
    if ARX_KIND in kinds and others and count_paths(design) > MAX_SEARCH_PATHS and not priors:
        return [], [f"With over {MAX_SEARCH_PATHS} paths only the ARX model was tried. --model asks for another."]
    return others, []


def _no_model(kinds: Sequence[str], priors: Mapping[str, Prior], lag_reason: str) -> InputError:
    """Build the error for a recording to which no model could be fitted."""
    if priors:
        return InputError(
            "no model agrees both with the recording and with what you said of the plant. Check that, or record more "
            "rows: over three dead times, and from well before the first step."
        )
    if ARX_KIND in kinds:
        return InputError(lag_reason)
    return InputError(f"the recording is too short for {kinds[0]}. Record more rows.")


def _arx_warnings(
    arx: ArxEstimate, excitations: dict[str, float], *, compared_lag: int, requested_lag: int
) -> list[str]:
    """Warn of a lag at the end of the compared range, and of poorly exciting inputs."""
    warnings = []
    if arx.structure.lag == compared_lag and arx.fit.noisy:
        fix = "Compare longer ones with --max-lag"
        if compared_lag < requested_lag:
            fix = "More rows would allow longer ones"
        warnings.append(f"The recommended lag is the longest that was compared. {fix}.")
    for name, fraction in excitations.items():
        if fraction < _MIN_EXCITATION:
            warnings.append(
                f"The past and the other inputs predict all but {100 * fraction:.2g}% of {name}, so the data says "
                "little about its effect. Add a fast random signal to it in the next recording."
            )
    return warnings


def _reasons(design: Design, lag_reason: str, comparison: Comparison | None) -> dict[str, str]:
    return {
        "lag": lag_reason,
        "noise": _STATISTICAL if design.noise.confidence else _EXACT,
        "offset": _OFFSET,
        "model": comparison.reason if comparison else "",
    }


def _total_decimation(design: Design, further: int | None) -> int | None:
    """Combine a further decimation with the one that the design already has."""
    if further is None:
        return None
    return further * (design.decimate or 1)


def _remarks(design: Design, feedback: Feedback, decimate: int | None) -> list[str]:
    """Return notes on feedback, direct feedthrough and oversampling."""
    remarks, models = [], (design.model or {}).values()
    if feedback.controls:
        dropped = " So the model has no term in its own row." if models else ""
        remarks.append(
            f"The recording was taken under feedback: {', '.join(feedback.controls)} follows the outputs.{dropped}"
        )
    if any(not path.delay and path.source in design.controls for model in models for path in model.paths):
        remarks.append(
            "A control acts in its own row, and no feedback was noticed. If a controller did set it from that row's "
            "output, this term is the controller's: raise its delay to 1."
        )
    if decimate:
        remarks.append(
            f"The plant takes over {_MAX_RESPONSE_SAMPLES} samples to respond, so the rate is far above its "
            f"dynamics. With --decimate {_total_decimation(design, decimate)} the controller would run more slowly, "
            "and a dead time would need fewer states."
        )
    return remarks


def _response_time(found: PemFit) -> float:
    """Return the shortest dead time plus the time constants of all the poles, in samples."""
    rates = np.abs(np.log(np.roots(np.trim_zeros(found.denominator, "b")).astype(complex)))
    return min(path.delay for path in found.model.paths) + float(np.sum(1 / np.maximum(rates, 1 / _MAX_TIME_CONSTANT)))


def _decimation(fits: Sequence[PemFit]) -> int | None:
    """Suggest a decimation factor if every output is oversampled."""
    # A pole at 1 says nothing of how fast the loop should be.
    fastest = min(map(_response_time, fits))
    return int(fastest / _TARGET_RESPONSE_SAMPLES) if _MAX_RESPONSE_SAMPLES < fastest < _MAX_TIME_CONSTANT else None


def _with_model(design: Design, chosen: PemEstimate, recording: Recording) -> Design:
    """Put the chosen structures in the design, with a load disturbance if the noise is only on the sensor."""
    models: dict[str, Model] = {name: found.model for name, found in zip(design.outputs, chosen.fits, strict=True)}
    sizes = [float(f"{np.sqrt(found.variance) * found.data.scales[0]:.3g}") for found in chosen.fits]
    design = replace(design, model=models, lag=0, noise=replace(design.noise, enters=np.diag(sizes)))
    if design.disturbances or all(model.kind == ARMAX for model in models.values()):
        return design
    # Feedback can do nothing about white noise on a sensor, so the goal gets a slow load on each output as well.
    taken = [*design.columns]
    slow, loads = _unused_name("slow", taken), [_unused_name(f"load_{name}", taken) for name in design.outputs]
    rate = float(f"{1 / (1 + 3 * max(map(_response_time, chosen.fits))):.2g}")
    sizes = [float(f"{size:.3g}") for size in np.nanstd(recording.values[:, : len(loads)], axis=0)]
    loaded = [f"{y}[t-1] + {size:g} * {slow}({w}[t])" for y, size, w in zip(design.outputs, sizes, loads, strict=True)]
    performance = [f"({signal}) / {size:g}" for signal, size in zip(loaded, sizes, strict=True)]
    return replace(
        design,
        filters={slow: Filter(num=[rate], den=[1, round(rate - 1, 12)])},
        inputs=(*loads, *design.input_names),
        measures=loaded,
        performance=(*performance, *design.performance[len(performance) :]),
    )


def _unused_name(name: str, taken: Sequence[str]) -> str:
    return _unused_name(f"{name}_", taken) if name in taken else name


def _longest_lag(design: Design, recording: Recording) -> int:
    """Return the longest lag that leaves two rows of estimation data for each unknown."""
    lag, signals = 1, len(design.columns)
    while lag < design.lag and ESTIMATION_FRACTION * len(recording.rows(lag + 1)) >= 2 * signals * (lag + 2):
        lag += 1
    regression_rows, needed = len(recording.rows(lag)), 3 * signals + 4
    if regression_rows < needed:
        raise InputError(
            f"the recording has {len(recording.values)} rows, which give {regression_rows} regression rows at lag 1, "
            f"but holding some out needs at least {needed}. Record more samples."
        )
    return lag


def _with_default_goal(design: Design, recording: Recording) -> Design:
    """Add an H∞ goal that weighs the outputs against the controls, each over its standard deviation."""
    deviations = dict(zip(design.columns, np.nan_to_num(np.nanstd(recording.values, axis=0), posinf=0), strict=True))
    performance = [f"{name}[t-1] / {deviations[name] or 1:.3g}" for name in design.outputs]
    performance += [f"{_CONTROL_WEIGHT} * {name}[t] / {deviations[name] or 1:.3g}" for name in design.controls]
    return replace(design, goal="hinf", performance=performance, inputs=design.input_names)


def _needs_offset(design: Design, recording: Recording) -> bool:
    """Tell whether the ARX model needs a constant term."""
    away = np.abs(np.nanmean(recording.values, axis=0)) > _MAX_CENTRED_MEAN * np.nanstd(recording.values, axis=0)
    if not away.any() or away[len(design.outputs) :].any():
        return bool(away.any())
    # Under centred inputs, an output may only have wandered from its true zero, as an integrator's does.
    return least_bic(replace(design, offset="mean"), recording) < least_bic(design, recording)
