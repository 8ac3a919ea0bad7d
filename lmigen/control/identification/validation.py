"""Model validation: the tests of what a confidence region assumes.

Whiteness
    The residual is uncorrelated with its own past. `residuals` computes the statistic.
Cross-correlation
    The residual is uncorrelated with past inputs, and with their squares and cubes. With R² from a regression of N
    residuals on k such columns, N R² is approximately χ²(k). Only past inputs enter, so this holds under feedback.
Feedback
    A signal's innovation is the residual of its regression on the past. In open loop, a control's innovation is
    uncorrelated with the outputs' earlier innovations, so that √N times each correlation (a z-score) is about N(0,
    1).
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.recordings.recording import Recording, Rows

from .models import Estimate, Structure
from .periodicity import square_wave_controls
from .precision import TINY
from .residuals import NEGLIGIBLE_CORRELATION, SIGNIFICANCE_LEVEL, chi_square_tail, subsample

logger = logging.getLogger(__name__)

_PREDICTOR_LAG = 10  # samples of each signal that predict a control or an output in the test for feedback
# The longest delay at which a control is tested against the outputs' innovations.
_MAX_FEEDBACK_DELAY = 3
# Thresholds on z-scores. Chance exceeds the first once in 15,000 tries. The second applies only after the first.
_FEEDBACK_Z, _SAME_ROW_Z = 4.0, 3.0
# A correlation within one row above this, with none at earlier rows, is direct feedthrough and not feedback.
_FEEDTHROUGH_CORRELATION = 0.5
# A control is collinear with its row's outputs if they leave less than the first fraction of its innovation, or less
# than the second of the control itself.
_COLLINEAR_RTOL, _PROPORTIONAL_RTOL = 0.1, 1e-3
# A control has no excitation if the outputs' past leaves less than the first fraction of its innovation, and in no row
# more than the second multiple.
_UNEXCITED_RTOL, _MAX_SURPRISE = 0.4, 2.0
# An error of this many standard deviations is an outlier, and a warning names at most so many rows.
_OUTLIER_SIGMAS, _MAX_LISTED_ROWS = 10.0, 5
# The median absolute deviation of a standard normal variable.
_NORMAL_MAD = 0.6745
# Least trimmed squares: how often the regression is repeated, and on what fraction of the rows.
_TRIM_ITERATIONS, _TRIM_FRACTION = 6, 0.6
_CROSS_CORRELATION_DELAYS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40)
# A regression on a long recording uses blocks of this many rows.
_BLOCK_ROWS = 1500
_RIDGE = 1e-12  # on regressors of unit length, for those that depend on others
_MIN_ROWS_PER_REGRESSOR = 5  # rows for each regressor, below which a test is not made
# A regression that leaves less than this fraction of a signal has explained all but rounding.
_ZERO_RESIDUAL_RTOL = 1e-7


@dataclass(frozen=True)
class Feedback:
    """The result of the feedback test.

    Attributes
    ----------
    controls
        The controls that depend on the outputs' innovations, and so were set in closed loop.
    same_row
        Whether one of them depends on the outputs of its own row, with no delay.
    open_loop
        The controls that were demonstrably set without regard to their row's outputs.
    collinear
        The controls that their row's outputs almost determine, as under a controller whose set point never moved.
    unexcited
        The same for the controls that the earlier rows almost determine.
    """

    controls: tuple[str, ...] = ()
    same_row: bool = False
    open_loop: tuple[str, ...] = ()
    collinear: tuple[str, ...] = ()
    unexcited: tuple[str, ...] = ()


def find_feedback(recording: Recording, structure: Structure) -> Feedback:
    """Test each control for feedback from the outputs. A recording that is too short gives no finding."""
    values, outputs = recording.values, len(structure.outputs)
    lag = min(_PREDICTOR_LAG, len(values) // (2 * _MIN_ROWS_PER_REGRESSOR * values.shape[1]))
    rows = subsample(recording.rows(lag + _MAX_FEEDBACK_DELAY), _BLOCK_ROWS)
    if not lag or len(rows) < _MIN_ROWS_PER_REGRESSOR * values.shape[1] * (lag + 1):
        logger.info("Feedback test skipped: too few rows")
        return Feedback()
    y, inputs, delays = values[rows, :outputs], values[:, outputs:], range(1, lag + 1)
    past_signals = _delayed_columns(values, rows, delays)
    past_inputs = _delayed_columns(inputs, rows, delays)

    output_innovations = _regression_residual(y, past_signals)
    noise = np.zeros((len(values), outputs))
    noise[rows] = _regression_residual(y, np.hstack([past_signals, inputs[rows]]))
    past_noise = _delayed_columns(noise, rows, range(1, _MAX_FEEDBACK_DELAY + 1))

    controls = inputs[rows, : len(structure.controls)]
    control_innovations = _regression_residual(controls, past_inputs)
    given_past = _regression_residual(controls, past_signals)
    given_outputs = _regression_residual(controls, np.hstack([past_signals, y]))

    closed_loop, open_loop, collinear, same_row = [], [], [], False
    for index, name in enumerate(structure.controls):
        control, innovation = controls[:, index], control_innovations[:, index]
        # Ranks keep a set point's rare jumps from drowning the noise. A stepwise control has nothing but its jumps.
        stepwise = np.mean(control == inputs[rows - 1, index]) > 0.5 or not innovation.any()
        ranks = innovation if stepwise else _robust_innovation_ranks(control, past_inputs, innovation)
        z_rank = _max_z_score(ranks, output_innovations)
        z_linear = _max_z_score(innovation, output_innovations)
        # Direct feedthrough shows best in the control's large moves, and feedback in its small ones.
        z_feedback = max(_max_z_score(ranks, past_noise), z_rank - z_linear)
        logger.info("Feedback test of %s: z = %.1f, against a threshold of %g", name, z_feedback, _FEEDBACK_Z)
        if _is_collinear(control, y, None if stepwise else innovation, given_past[:, index], given_outputs[:, index]):
            collinear.append(name)
        elif z_feedback > _FEEDBACK_Z:
            closed_loop.append(name)
            same_row |= z_rank > _SAME_ROW_Z
        elif stepwise or z_linear > _FEEDTHROUGH_CORRELATION * math.sqrt(len(rows)):
            open_loop.append(name)
    unexcited = _unexcited_controls(recording, structure, rows, lag)
    return Feedback(tuple(closed_loop), same_row, tuple(open_loop), tuple(collinear), unexcited)


def _unexcited_controls(recording: Recording, structure: Structure, rows: Rows, lag: int) -> tuple[str, ...]:
    """Find the controls that move only as the earlier outputs make them.

    Such a control is hard to predict from the inputs' past, and easy once the outputs' past is added. A move of the set
    point is a surprise to both predictions, so it is looked for in every row, and not only in the fitted `rows`.
    """
    values, outputs, delays = recording.values, len(structure.outputs), range(1, lag + 1)
    scaled = (values - np.nanmean(values, axis=0)) / (np.nanstd(values, axis=0) + TINY)
    past = np.hstack([_delayed_columns(scaled, rows, delays), np.ones((len(rows), 1))])
    every_row, found = recording.rows(lag), []
    for place, name in enumerate(structure.controls, outputs):
        control = scaled[rows, place]
        if np.mean(control == scaled[rows - 1, place]) > 0.5:
            continue
        innovation = _regression_residual(control[:, None], _delayed_columns(scaled[:, outputs:], rows, delays)).std()
        weights = np.linalg.lstsq(past, control)[0]
        errors = scaled[every_row, place] - weights[-1]
        for delay, row in zip(delays, weights[:-1].reshape(lag, -1), strict=True):
            errors -= scaled[every_row - delay] @ row
        if errors.std() < _UNEXCITED_RTOL * innovation and np.abs(errors).max() < _MAX_SURPRISE * innovation:
            found.append(name)
    return tuple(found)


def fixed_set_point_message(controls: Sequence[str]) -> str:
    """Explain to the user what `Feedback.unexcited` means, and what to record."""
    return (
        f"{', '.join(controls)} follows almost exactly from the earlier outputs, as in automatic with a set point that "
        "never moves. Such a log cannot tell the plant from its disturbances and its controller. Record again with "
        "steps in the set point, or with a signal added to the control."
    )


def _is_collinear(
    control: Array, outputs: Array, innovation: Array | None, given_past: Array, given_outputs: Array
) -> bool:
    """Tell whether the outputs of its own row almost determine a control.

    `given_past` is the control's residual on the past of all signals, and `given_outputs` that on its row's outputs
    as well. Direct feedthrough looks the same, and is assumed if the control is white or stepwise (no `innovation`).
    """
    size = float(np.linalg.norm(control - control.mean()))
    if np.linalg.norm(_regression_residual(control[:, None], outputs)) < _PROPORTIONAL_RTOL * size:
        return True
    if innovation is None:
        return False
    r_squared = max(1 - float(innovation @ innovation) / size**2, 0)
    is_white = chi_square_tail(len(innovation) * r_squared, _PREDICTOR_LAG) > SIGNIFICANCE_LEVEL
    return not is_white and bool(np.linalg.norm(given_outputs) < _COLLINEAR_RTOL * np.linalg.norm(given_past))


def no_excitation_message(controls: Sequence[str]) -> str:
    """Explain to the user what `Feedback.collinear` means, and what to record."""
    return (
        f"{', '.join(controls)} follows almost exactly from the outputs of its own row. If a controller set it, the "
        "recording shows that controller and not the plant. Record again with steps in the set point, or with a "
        "signal added to the control."
    )


def outlier_warnings(estimate: Estimate, structure: Structure) -> list[str]:
    """Return a warning for each output with a few prediction errors far beyond the robust deviation."""
    warnings = []
    for name, errors, noisy in zip(structure.outputs, estimate.residuals().T, estimate.fit.enters, strict=True):
        typical = np.nanmedian(np.abs(errors)) / _NORMAL_MAD
        far = np.abs(errors) > _OUTLIER_SIGMAS * typical
        firsts = np.flatnonzero(far & ~np.append(False, far[:-1])) + 1
        if noisy.any() and 0 < far.sum() < NEGLIGIBLE_CORRELATION * len(far):
            listed = ", ".join(map(str, firsts[:_MAX_LISTED_ROWS]))
            if len(firsts) > _MAX_LISTED_ROWS:
                listed += ", …"
            warnings.append(
                f"{name} is far from its prediction in row {listed} of those used. If these are glitches of the "
                'sensor, they widen the set and hide detail: blank them, and use missing = "drop".'
            )
    return warnings


def _robust_innovation_ranks(control: Array, earlier: Array, innovation: Array) -> Array:
    """Return the centred ranks of a control's innovation, refitted by least trimmed squares."""
    regressors = np.hstack([earlier - earlier.mean(axis=0), np.ones((len(control), 1))])
    regressors /= np.linalg.norm(regressors, axis=0) + TINY
    centred = control - control.mean()
    for _ in range(_TRIM_ITERATIONS):
        kept = np.abs(innovation) <= np.quantile(np.abs(innovation), _TRIM_FRACTION)
        part = regressors[kept]
        gram = part.T @ part + _RIDGE * np.eye(part.shape[1])
        innovation = centred - regressors @ np.linalg.solve(gram, centred[kept] @ part)
    return np.asarray(innovation.argsort().argsort() - (len(innovation) - 1) / 2, float)


def validate(estimate: Estimate, recording: Recording, structure: Structure) -> dict[str, str]:
    """Run all tests. Return the key in `DOUBTS` of each that fails, with a sentence that gives the figures."""
    doubts = {}
    test = estimate.whiteness
    if test:
        logger.info("Whiteness test: p = %.2g, largest autocorrelation %.2f", test.p_value, test.correlation)
    if test and not test.white:
        doubts["residual"] = (
            f"The residual is not white: its correlation with itself at delay {test.delay} is {test.correlation:.2f}. "
            "The confidence is then only a rough guide. The cause may be a model that does not suit the noise, which "
            "lmigen inspect would show, or drift, or a nonlinear plant."
        )
    correlations = _input_correlations(estimate.residuals(), recording)
    for name, correlation, noisy in zip(structure.outputs, correlations, estimate.fit.enters, strict=True):
        if noisy.any() and correlation:
            doubts["inputs"] = (
                f"Past inputs and their powers explain some of the residual of {name}, with a correlation of "
                f"{correlation:.2f}. So the model lacks part of the plant, or the plant is not linear."
            )
    feedback = find_feedback(recording, structure)
    if feedback.collinear:
        doubts["feedback"] = no_excitation_message(feedback.collinear)
    elif feedback.unexcited:
        doubts["feedback"] = fixed_set_point_message(feedback.unexcited)
    elif feedback.same_row and _inputs_with_feedthrough(structure) & set(feedback.controls):
        doubts["feedback"] = (
            f"The recording was taken under feedback: {', '.join(feedback.controls)} follows the output of its own "
            "row. The model's term in that row's control then fits the controller and not the plant. Use a [model] "
            "whose delays are 1 or more, as lmigen inspect writes it."
        )
    square_waves = [] if structure.model else square_wave_controls(recording, structure)
    if square_waves:
        doubts["dead_time"] = (
            f"{', '.join(square_waves)} is a square wave. The ARX model cannot tell its effect from the opposite one "
            "half a period later, so its gain may have the wrong sign. Use a [model], as lmigen inspect writes it."
        )
    return doubts | estimate.specific_doubts()


def _inputs_with_feedthrough(structure: Structure) -> set[str]:
    if not structure.model:
        return set(structure.controls)
    return {path.source for model in structure.model.values() for path in model.paths if not path.delay}


def _input_correlations(errors: Array, recording: Recording) -> list[float]:
    """Run the cross-correlation test: each residual's multiple correlation R, or 0 if insignificant."""
    inputs = recording.values[:, errors.shape[1] :]
    inputs = (inputs - np.nanmean(inputs, axis=0)) / (np.nanstd(inputs, axis=0) + TINY)
    delays = [
        delay
        for delay in _CROSS_CORRELATION_DELAYS
        if _MIN_ROWS_PER_REGRESSOR * delay * inputs.shape[1] < len(inputs) / 2
    ]
    rows = recording.rows(max(delays, default=0))
    rows = subsample(rows[~np.isnan(errors[rows]).any(axis=1)], _BLOCK_ROWS)
    if not delays or len(rows) < _MIN_ROWS_PER_REGRESSOR * len(delays) * inputs.shape[1]:
        return [0.0] * errors.shape[1]
    few = _delayed_columns(inputs, rows, delays[::3])
    regressors = np.hstack([_delayed_columns(inputs, rows, delays), few**2, few**3])
    total, unexplained = errors[rows].var(axis=0), _regression_residual(errors[rows], regressors).var(axis=0)
    correlations = []
    for r_squared in ((total - unexplained) / (total + TINY)).tolist():
        significant = (
            r_squared > NEGLIGIBLE_CORRELATION**2
            and chi_square_tail(len(rows) * r_squared, regressors.shape[1]) < SIGNIFICANCE_LEVEL
        )
        logger.info("Cross-correlation test: R² = %.2g, %s", r_squared, "failed" if significant else "passed")
        correlations.append(math.sqrt(r_squared) if significant else 0.0)
    return correlations


def _delayed_columns(values: Array, rows: Rows, delays: range | list[int]) -> Array:
    return np.hstack([values[rows - delay] for delay in delays])


def _regression_residual(targets: Array, regressors: Array) -> Array:
    """Regress the targets on the regressors and a constant. A residual at rounding level becomes 0."""
    targets, regressors = targets - targets.mean(axis=0), regressors - regressors.mean(axis=0)
    regressors /= np.linalg.norm(regressors, axis=0) + TINY
    left = targets - regressors @ np.linalg.lstsq(regressors, targets)[0]
    return left * (np.linalg.norm(left, axis=0) > _ZERO_RESIDUAL_RTOL * np.linalg.norm(targets, axis=0))


def _max_z_score(signal: Array, others: Array) -> float:
    """Return the largest correlation of the signal with a column of `others`, in standard errors."""
    sizes = np.linalg.norm(signal) * np.linalg.norm(others, axis=0) + TINY
    return math.sqrt(len(signal)) * float(np.abs(signal @ others / sizes).max())
