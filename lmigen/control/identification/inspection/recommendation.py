"""From a recording to a design to start from: offset → the paper's lags → the other models → a goal."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.filters import Filter
from lmigen.control.design.model import ARMAX, Model
from lmigen.control.identification.choice import MOST_PATHS, paths_of
from lmigen.control.identification.identify import described
from lmigen.control.identification.models import Structure
from lmigen.control.identification.pem.estimate import PredictionError
from lmigen.control.identification.pem.fit import Fitted
from lmigen.control.identification.validation import Feedback, find_feedback, glitches, tied_sentence
from lmigen.control.recordings.recording import Recording

from .arx_lags import FITTED, best_criterion, choose_lag, compare_lags, excitation
from .comparison import compare_models
from .findings import PAPER, Inspection

_EFFORT = 0.3  # the first weight of a control, against 1 for an output
_POOR = 0.05  # an input with less excitation than this gets a warning
_OFF_CENTRE = 0.25  # a mean of so many standard deviations suggests an operating point
# Decimation is offered where every output takes more samples than the first to respond, and aims at the second.
_OVERSAMPLED, _ENOUGH = 100, 25
_SLOWEST = 1000  # samples; an integrator counts as a lag of this length
_STATISTICAL = "The set holds the true plant with about this probability, if the model has the right form."
_EXACT = "The residual is no more than rounding, so the data is taken as exact."
_OFFSET = "A constant is fitted too, and the controller works on deviations from an equilibrium."


def recommend(
    design: Design,
    recording: Recording,
    kinds: Sequence[str],
    *,
    find_offset: bool,
    progress: Callable[[str], None] | None,
) -> Inspection:
    """All of an inspection but its columns. The design's lag is the longest to give the paper's model."""
    plain = _with_aims(replace(design, lag=_longest_lag(design, recording)), recording)
    # A constant costs the other models next to nothing, and a small offset that is left out would bias them.
    centred = replace(plain, offset="mean") if find_offset else plain
    plain = centred if find_offset and _needs_offset(plain, recording) else plain
    lags = compare_lags(plain, recording)
    paper, why = choose_lag(lags)
    others, notes = [kind for kind in kinds if kind != PAPER], []
    if PAPER in kinds and paths_of(design) > MOST_PATHS and others:
        others, notes = (
            [],
            [f"With over {MOST_PATHS} paths only the paper's model was tried. --model asks for another."],
        )
    elif PAPER in kinds and paper and not (paper.fit.noisy and paper.fit.enters.any(axis=1).all()):
        others = []  # an output with no noise has no likelihood, and the paper's model already explains it
    feedback = find_feedback(recording, Structure.of(plain))
    if feedback.tied and len(kinds) > 1:
        raise InputError(f"{tied_sentence(feedback.tied)} If the loop was open, choose a model with --model.")
    rival = paper if PAPER in kinds else None
    compared = compare_models(centred, recording, rival, feedback, others, progress) if others else None
    if not (chosen := compared.chosen if compared else rival):
        raise InputError(why if PAPER in kinds else f"the recording is too short for {kinds[0]}. Record more rows.")

    warnings, decimate = [], None
    if isinstance(chosen, PredictionError):
        final, why = _with_model(centred, chosen, recording), "This is how far back the model reaches."
        decimate = _decimation(chosen.fits)
    else:
        assert paper
        final = replace(plain, lag=paper.structure.lag, noise=paper.structure.noise)
        if final.lag == plain.lag and paper.fit.noisy:
            longer = (
                "Compare longer ones with --max-lag" if plain.lag == design.lag else "More rows would allow longer ones"
            )
            warnings.append(f"The recommended lag is the longest that was compared. {longer}.")
    found, shares = described(final, recording, chosen), excitation(paper.windows) if paper else {}
    warnings += [
        f"The past and the other inputs predict all but {100 * share:.2g}% of {name}, so the data says little about "
        "its effect. Add a fast random signal to it in the next recording."
        for name, share in shares.items()
        if share < _POOR and not final.model
    ]
    warnings += glitches(chosen, Structure.of(final)) if final.noise.confidence else []
    noise = _STATISTICAL if final.noise.confidence else _EXACT
    return Inspection(
        rows=len(recording.values),
        columns=(),
        sample_time=recording.sample_time,
        lags=tuple(candidate.summary for candidate in lags),
        excitation=shares,
        design=final,
        reasons={"lag": why, "noise": noise, "offset": _OFFSET, "model": compared.reason if compared else ""},
        notes=(*found.notes, *notes, *_remarks(final, feedback, decimate)),
        warnings=(*found.warnings, *warnings),
        models=compared.summaries if compared else (),
        feedback=feedback.controls,
        decimate=decimate and decimate * (design.decimate or 1),
    )


def _remarks(design: Design, feedback: Feedback, decimate: int | None) -> list[str]:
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
            f"The plant takes over {_OVERSAMPLED} samples to respond, so the rate is far above its dynamics. With "
            f"--decimate {decimate * (design.decimate or 1)} the controller would run more slowly, and a dead time "
            "would need fewer states."
        )
    return remarks


def _response_time(found: Fitted) -> float:
    """In samples: the shortest dead time, and the time constants of all the poles."""
    rates = np.abs(np.log(np.roots(np.trim_zeros(found.F, "b")).astype(complex)))
    return min(path.delay for path in found.model.paths) + float(np.sum(1 / np.maximum(rates, 1 / _SLOWEST)))


def _decimation(fits: Sequence[Fitted]) -> int | None:
    # A pole at 1 says nothing of how fast the loop should be.
    fastest = min(map(_response_time, fits))
    return int(fastest / _ENOUGH) if _OVERSAMPLED < fastest < _SLOWEST else None


def _with_model(design: Design, chosen: PredictionError, recording: Recording) -> Design:
    models: dict[str, Model] = {name: found.model for name, found in zip(design.outputs, chosen.fits, strict=True)}
    sizes = [float(f"{np.sqrt(found.variance) * found.log.scales[0]:.3g}") for found in chosen.fits]
    design = replace(design, model=models, lag=0, noise=replace(design.noise, enters=np.diag(sizes)))
    if design.disturbances or all(model.kind == ARMAX for model in models.values()):
        return design
    # Feedback can do nothing about white noise on a sensor, so the goal gets a slow load on each output as well.
    taken = [*design.columns]
    slow, loads = _unused("slow", taken), [_unused(f"load_{name}", taken) for name in design.outputs]
    rate = float(f"{1 / (1 + 3 * max(map(_response_time, chosen.fits))):.2g}")
    sizes = [float(f"{size:.3g}") for size in np.nanstd(recording.values[:, : len(loads)], axis=0)]
    loaded = [f"{y}[t-1] + {size:g} * {slow}({w}[t])" for y, size, w in zip(design.outputs, sizes, loads, strict=True)]
    aims = [f"({signal}) / {size:g}" for signal, size in zip(loaded, sizes, strict=True)]
    return replace(
        design,
        filters={slow: Filter(num=[rate], den=[1, round(rate - 1, 12)])},
        inputs=(*loads, *design.input_names),
        measures=loaded,
        performance=(*aims, *design.performance[len(aims) :]),
    )


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def _longest_lag(design: Design, recording: Recording) -> int:
    """The longest lag that leaves two fitted windows for each unknown."""
    lag, signals = 1, len(design.columns)
    while lag < design.lag and FITTED * len(recording.rows(lag + 1)) >= 2 * signals * (lag + 2):
        lag += 1
    if (windows := len(recording.rows(lag))) < (needed := 3 * signals + 4):
        raise InputError(
            f"the recording has {len(recording.values)} rows, which give {windows} windows at lag 1, but holding some "
            f"out needs at least {needed}. Record more samples."
        )
    return lag


def _with_aims(design: Design, recording: Recording) -> Design:
    """An H∞ goal that weighs outputs against effort, whatever their units."""
    deviations = dict(zip(design.columns, np.nan_to_num(np.nanstd(recording.values, axis=0), posinf=0), strict=True))
    aims = [f"{name}[t-1] / {deviations[name] or 1:.3g}" for name in design.outputs]
    aims += [f"{_EFFORT} * {name}[t] / {deviations[name] or 1:.3g}" for name in design.controls]
    return replace(design, goal="hinf", performance=aims, inputs=design.input_names)


def _needs_offset(design: Design, recording: Recording) -> bool:
    away = np.abs(np.nanmean(recording.values, axis=0)) > _OFF_CENTRE * np.nanstd(recording.values, axis=0)
    if not away.any() or away[len(design.outputs) :].any():
        return bool(away.any())
    # Under centred inputs, an output may only have wandered from its true zero, as an integrator's does.
    return best_criterion(replace(design, offset="mean"), recording) < best_criterion(design, recording)
