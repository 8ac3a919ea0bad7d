"""What the best-fitting model does when it is given the recorded inputs alone."""

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.signals import Sample
from lmigen.control.lti.state_space import spectral_radius
from lmigen.control.recordings.recording import Recording

from .models import Models

_SETTLING = 2000  # rows of a stretch to which its starting state is fitted
_GROWTH = 10.0  # a model that grows by more than e to this over a stretch shows only its own divergence


def simulate(fit: Models, recording: Recording, first: int = 0, end: int | None = None) -> Array:
    """The outputs for each row of the recording, from `first` up to `end`, and NaN elsewhere.

    Each stretch starts from the state that suits it best. One over which the model diverges stays NaN.
    """
    outputs, lag = len(fit.coefficients), max(entry.delay for entry in fit.regressors)
    signals = np.array([recording.names.index(entry.name) for entry in fit.regressors])
    own, inputs = np.flatnonzero(signals < outputs), np.flatnonzero(signals >= outputs)
    delays = np.array([entry.delay for entry in fit.regressors])
    constant = fit.means[-outputs:] - fit.coefficients @ fit.means[:-outputs]
    A = _recursion([fit.regressors[place] for place in own], fit.coefficients[:, own])
    growth = np.log(max(spectral_radius(A), 1))
    simulated = np.full((len(recording.values), outputs), np.nan)
    for span in recording.stretches():
        rows = np.arange(max(span.start + lag, first), span.stop if end is None else min(span.stop, end))
        if len(rows) > len(A) and growth * len(rows) < _GROWTH:
            drive = np.tile(constant, (len(rows), 1))
            for place in inputs:
                drive += np.outer(recording.values[rows - delays[place], signals[place]], fit.coefficients[:, place])
            simulated[rows] = _respond(A, drive, recording.values[rows, :outputs], fit.scales[-outputs:])
    return simulated


def _recursion(past: list[Sample], coefficients: Array) -> Array:
    """The matrix that moves the past outputs on by one sample. They begin with each y(t-1)."""
    A = np.zeros((len(past), len(past)))
    A[: len(coefficients)] = coefficients
    for place, entry in enumerate(past):
        if entry.delay > 1:
            A[place, past.index(Sample(entry.name, entry.delay - 1))] = 1
    return A


def _respond(A: Array, drive: Array, measured: Array, scales: Array) -> Array:
    outputs, early = drive.shape[1], min(len(drive), _SETTLING)
    # The first column is the response from rest, and the others are the free responses.
    states, seen = np.eye(len(A), len(A) + 1, 1), np.empty((early, outputs, len(A) + 1))
    for row in range(early):
        states = A @ states
        states[:outputs, 0] += drive[row]
        seen[row] = states[:outputs]
    free, wanted = seen[:, :, 1:] / scales[:, None], (measured[:early] - seen[:, :, 0]) / scales
    weights = np.append(1, np.linalg.lstsq(free.reshape(-1, len(A)), wanted.ravel())[0])
    response, state = np.vstack([seen @ weights, drive[early:]]), states @ weights
    for later in response[early:]:
        state = A @ state
        state[:outputs] += later
        later[:] = state[:outputs]
    return response
