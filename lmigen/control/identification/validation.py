"""Tests of what a statistical set assumes: white noise that the inputs do not explain, and no feedback in one row."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.recordings.recording import Recording, Rows

from .models import Estimate, Structure
from .precision import NONZERO
from .residuals import HARMLESS, SIGNIFICANCE, chi_square_tail, spread_over

_PAST = 10  # samples of each signal that predict a control or an output in the test for feedback
_ECHOES = 3  # the delays at which a control is searched for the outputs' noise
# In standard errors. Chance passes the first once in 15,000 tries; the second is asked only after the first was passed.
_FEEDBACK, _SAME_ROW = 4.0, 3.0
# Feedback that tied a control this closely to its row's output would be seen in the rows before as well.
_DIRECT = 0.5
# An output leaves less than the first share of a control's news unexplained; or the second, with no past to help.
_TIED, _PROPORTIONAL = 0.1, 1e-3
_GLITCH, _LISTED = 10.0, 5  # deviations at which an error is no noise, and how many rows are named
_MEDIAN = 0.6745  # of a normal number's size
_TRIMS, _QUIET = 6, 0.6  # how often a regression is fitted again, and to what share of the rows
_DELAYS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40)  # at which the inputs are tried on the residual
_BLOCK = 1500  # rows in each stretch of a long recording that a regression looks at
_RIDGE = 1e-12  # on regressors of unit length, for those that depend on others
_ROWS_EACH = 5  # rows for each regressor, below which a test is not made
# A regression that leaves less than this share of a signal has explained all but rounding.
_EXPLAINED = 1e-7


@dataclass(frozen=True)
class Feedback:
    """The controls that follow the outputs' noise, and whether some do so within the very row.

    `free` are those that the recording shows to be set without regard to their row's outputs. `tied` are
    those that their row's outputs all but fix, as under a controller whose set point never moved.
    """

    controls: tuple[str, ...] = ()
    same_row: bool = False
    free: tuple[str, ...] = ()
    tied: tuple[str, ...] = ()


def find_feedback(recording: Recording, structure: Structure) -> Feedback:
    """In an open loop, what is new in a control cannot depend on what was new in an output before it."""
    values, outputs = recording.values, len(structure.outputs)
    past = min(_PAST, len(values) // (2 * _ROWS_EACH * values.shape[1]))
    rows = spread_over(recording.rows(past + _ECHOES), _BLOCK)
    if not past or len(rows) < _ROWS_EACH * values.shape[1] * (past + 1):
        return Feedback()
    inputs, delays = values[:, outputs:], range(1, past + 1)
    history = _columns(values, rows, delays)
    surprises = _left_over(values[rows, :outputs], history)
    noise = np.zeros((len(values), outputs))
    noise[rows] = _left_over(values[rows, :outputs], np.hstack([history, inputs[rows]]))
    earlier = _columns(inputs, rows, delays)
    controls = inputs[rows, : len(structure.controls)]
    beside = [_left_over(controls, known) for known in (history, np.hstack([history, values[rows, :outputs]]))]
    closed, free, tied, same_row = [], [], [], False
    for name, control, new, before, after in zip(
        structure.controls, inputs.T, _left_over(controls, earlier).T, beside[0].T, beside[1].T, strict=False
    ):
        # Ranks keep a set point's rare jumps from drowning the noise. A control that mostly holds has only its jumps.
        holds = np.mean(control[rows] == control[rows - 1]) > 0.5 or not new.any()
        ranks = new if holds else _ranks_between_jumps(control[rows], earlier, new)
        by_rank, by_size = _score(ranks, surprises), _score(new, surprises)
        if _is_tied(control[rows], values[rows, :outputs], None if holds else new, before, after):
            tied.append(name)
        # A plant that passed the control straight through would show its large moves best, not its small ones.
        elif max(_score(ranks, _columns(noise, rows, range(1, _ECHOES + 1))), by_rank - by_size) > _FEEDBACK:
            closed.append(name)
            same_row |= by_rank > _SAME_ROW
        elif holds or by_size > _DIRECT * math.sqrt(len(rows)):
            free.append(name)
    return Feedback(tuple(closed), same_row, tuple(free), tuple(tied))


def _is_tied(control: Array, outputs: Array, new: Array | None, before: Array, after: Array) -> bool:
    """A plant that passes its control straight through looks the same, unless that control is steps or white noise.

    `before` is what the past leaves unexplained of the control, and `after` what its row's outputs then leave.
    """
    size = float(np.linalg.norm(control - control.mean()))
    if np.linalg.norm(_left_over(control[:, None], outputs)) < _PROPORTIONAL * size:
        return True
    if new is None or chi_square_tail(len(new) * max(1 - float(new @ new) / size**2, 0), _PAST) > SIGNIFICANCE:
        return False
    return bool(np.linalg.norm(after) < _TIED * np.linalg.norm(before))


def tied_sentence(controls: Sequence[str]) -> str:
    """What `Feedback.tied` means, and what to record."""
    return (
        f"{', '.join(controls)} follows almost exactly from the outputs of its own row. If a controller set it, the "
        "recording shows that controller and not the plant. Record again with steps in the set point, or with a "
        "signal added to the control."
    )


def glitches(estimate: Estimate, structure: Structure) -> list[str]:
    """A warning for each output with a few prediction errors far beyond the rest."""
    warnings = []
    for name, errors, noisy in zip(structure.outputs, estimate.residuals().T, estimate.fit.enters, strict=True):
        typical = np.nanmedian(np.abs(errors)) / _MEDIAN
        far = np.abs(errors) > _GLITCH * typical
        firsts = np.flatnonzero(far & ~np.append(False, far[:-1])) + 1
        if noisy.any() and 0 < far.sum() < HARMLESS * len(far):
            listed = ", ".join(map(str, firsts[:_LISTED])) + ", …" * (len(firsts) > _LISTED)
            warnings.append(
                f"{name} is far from its prediction in row {listed} of those used. If these are glitches of the "
                'sensor, they widen the set and hide detail: blank them, and use missing = "drop".'
            )
    return warnings


def _ranks_between_jumps(control: Array, earlier: Array, new: Array) -> Array:
    """The centred ranks of what is new in a control, by a regression that is fitted to its quieter rows."""
    regressors = np.hstack([earlier - earlier.mean(axis=0), np.ones((len(control), 1))])
    regressors /= np.linalg.norm(regressors, axis=0) + NONZERO
    centred = control - control.mean()
    for _ in range(_TRIMS):
        quiet = np.abs(new) <= np.quantile(np.abs(new), _QUIET)
        part = regressors[quiet]
        gram = part.T @ part + _RIDGE * np.eye(part.shape[1])
        new = centred - regressors @ np.linalg.solve(gram, centred[quiet] @ part)
    return np.asarray(new.argsort().argsort() - (len(new) - 1) / 2, float)


def doubts_about(estimate: Estimate, recording: Recording, structure: Structure) -> dict[str, str]:
    """For each assumption that fails its test, a key of `DOUBTS` and a sentence with the figures."""
    doubts = {}
    if (test := estimate.whiteness) and not test.white:
        doubts["residual"] = (
            f"The residual is not white: its correlation with itself at delay {test.delay} is {test.correlation:.2f}. "
            "The confidence is then only a rough guide. The cause may be a model that does not suit the noise, which "
            "lmigen inspect would show, or drift, or a nonlinear plant."
        )
    shares = _explained(estimate.residuals(), recording)
    for name, share, noisy in zip(structure.outputs, shares, estimate.fit.enters, strict=True):
        if noisy.any() and share:
            doubts["inputs"] = (
                f"Past inputs and their powers explain some of the residual of {name}, with a correlation of "
                f"{share:.2f}. So the model lacks part of the plant, or the plant is not linear."
            )
    loop = find_feedback(recording, structure)
    if loop.tied:
        doubts["feedback"] = tied_sentence(loop.tied)
    elif loop.same_row and _acting_at_once(structure) & set(loop.controls):
        doubts["feedback"] = (
            f"The recording was taken under feedback: {', '.join(loop.controls)} follows the output of its own row. "
            "The model's term in that row's control then fits the controller and not the plant. Use a [model] whose "
            "delays are 1 or more, as lmigen inspect writes it."
        )
    return doubts | estimate.own_doubts()


def _acting_at_once(structure: Structure) -> set[str]:
    if not structure.model:
        return set(structure.controls)
    return {path.source for model in structure.model.values() for path in model.paths if not path.delay}


def _explained(errors: Array, recording: Recording) -> list[float]:
    """Each residual's multiple correlation with past inputs, or zero if chance would do. It holds under feedback."""
    inputs = recording.values[:, errors.shape[1] :]
    inputs = (inputs - np.nanmean(inputs, axis=0)) / (np.nanstd(inputs, axis=0) + NONZERO)
    delays = [delay for delay in _DELAYS if _ROWS_EACH * delay * inputs.shape[1] < len(inputs) / 2]
    rows = recording.rows(max(delays, default=0))
    rows = spread_over(rows[~np.isnan(errors[rows]).any(axis=1)], _BLOCK)
    if not delays or len(rows) < _ROWS_EACH * len(delays) * inputs.shape[1]:
        return [0.0] * errors.shape[1]
    few = _columns(inputs, rows, delays[::3])
    regressors = np.hstack([_columns(inputs, rows, delays), few**2, few**3])
    whole, left = errors[rows].var(axis=0), _left_over(errors[rows], regressors).var(axis=0)
    shares = ((whole - left) / (whole + NONZERO)).tolist()
    return [
        math.sqrt(share)
        if share > HARMLESS**2 and chi_square_tail(len(rows) * share, regressors.shape[1]) < SIGNIFICANCE
        else 0.0
        for share in shares
    ]


def _columns(values: Array, rows: Rows, delays: range | list[int]) -> Array:
    return np.hstack([values[rows - delay] for delay in delays])


def _left_over(targets: Array, regressors: Array) -> Array:
    """After a regression with a constant. A column of which only rounding is left becomes zero."""
    targets, regressors = targets - targets.mean(axis=0), regressors - regressors.mean(axis=0)
    regressors /= np.linalg.norm(regressors, axis=0) + NONZERO
    left = targets - regressors @ np.linalg.lstsq(regressors, targets)[0]
    return left * (np.linalg.norm(left, axis=0) > _EXPLAINED * np.linalg.norm(targets, axis=0))


def _score(signal: Array, others: Array) -> float:
    """The largest correlation with a column, in standard errors."""
    sizes = np.linalg.norm(signal) * np.linalg.norm(others, axis=0) + NONZERO
    return math.sqrt(len(signal)) * float(np.abs(signal @ others / sizes).max())
