"""Free-run simulation of the nominal model: its outputs from the recorded inputs alone, with no output fed back."""

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.signals import Sample
from lmigen.control.lti.state_space import spectral_radius
from lmigen.control.recordings.recording import Recording, Rows

from .models import LoadStep, ModelSet

# The initial state of a segment is fitted to at most this many rows.
_INITIAL_STATE_ROWS = 2000
# A model that grows by more than e to this power over a segment counts as divergent.
_MAX_LOG_GROWTH = 10.0


def simulate(fit: ModelSet, recording: Recording, first: int = 0, end: int | None = None) -> Array:
    """Simulate the outputs for the rows from `first` up to `end`. All other rows are NaN.

    Each unbroken segment has its own initial state, fitted by least squares. One over which the model diverges stays
    NaN.
    """
    outputs, lag = len(fit.coefficients), max(entry.delay for entry in fit.regressors)
    signals = np.array([recording.names.index(entry.name) for entry in fit.regressors])
    own, inputs = np.flatnonzero(signals < outputs), np.flatnonzero(signals >= outputs)
    delays = np.array([entry.delay for entry in fit.regressors])
    constant = fit.means[-outputs:] - fit.coefficients @ fit.means[:-outputs]
    A = companion_matrix([fit.regressors[place] for place in own], fit.coefficients[:, own])
    growth = np.log(max(spectral_radius(A), 1))
    simulated = np.full((len(recording.values), outputs), np.nan)
    for span in recording.segments():
        rows = np.arange(max(span.start + lag, first), span.stop if end is None else min(span.stop, end))
        if len(rows) > len(A) and growth * len(rows) < _MAX_LOG_GROWTH:
            forcing = np.tile(constant, (len(rows), 1))
            for place in inputs:
                forcing += np.outer(recording.values[rows - delays[place], signals[place]], fit.coefficients[:, place])
            for load in fit.load_steps:
                forcing[:, recording.names.index(load.output)] += _load_forcing(load, rows)
            simulated[rows] = _simulate_segment(A, forcing, recording.values[rows, :outputs], fit.scales[-outputs:])
    return simulated


def _load_forcing(load: LoadStep, rows: Rows) -> Array:
    """Return what a load adds to the equation at these rows, counted from its final level."""
    terms = np.concatenate([[-load.size], load.impulses, [0]])
    return terms[np.clip(rows - load.row + 1, 0, len(terms) - 1)]


def companion_matrix(past: list[Sample], coefficients: Array) -> Array:
    """Build the matrix that advances the past outputs by one sample. They begin with each y(t-1)."""
    A = np.zeros((len(past), len(past)))
    A[: len(coefficients)] = coefficients
    for place, entry in enumerate(past):
        if entry.delay > 1:
            A[place, past.index(Sample(entry.name, entry.delay - 1))] = 1
    return A


def _simulate_segment(A: Array, forcing: Array, measured: Array, scales: Array) -> Array:
    """Simulate x⁺ = A x + (forcing, 0) from the initial state that best matches `measured`."""
    outputs, early = forcing.shape[1], min(len(forcing), _INITIAL_STATE_ROWS)
    # The first column is the response from rest, and the others are the free responses.
    states, responses = np.eye(len(A), len(A) + 1, 1), np.empty((early, outputs, len(A) + 1))
    for row in range(early):
        states = A @ states
        states[:outputs, 0] += forcing[row]
        responses[row] = states[:outputs]
    free, wanted = responses[:, :, 1:] / scales[:, None], (measured[:early] - responses[:, :, 0]) / scales
    weights = np.append(1, np.linalg.lstsq(free.reshape(-1, len(A)), wanted.ravel())[0])
    response, state = np.vstack([responses @ weights, forcing[early:]]), states @ weights
    for later in response[early:]:
        state = A @ state
        state[:outputs] += later
        later[:] = state[:outputs]
    return response
