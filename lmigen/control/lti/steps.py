"""Step responses, and their settling time."""

import math

import numpy as np

from lmigen.base.arrays import Array

from .state_space import StateSpace

DENSE_SAMPLES = 1024  # a response is computed at each of so many samples, and after them ever more sparsely
SETTLING_BAND = 0.02
_ZERO_RTOL = 1e-9  # of the largest: a smaller response, or power of A, is zero
_AT_REST_RTOL = 1e-8  # of a state's own peak. Where the states' units differ widely, a small power may move it more
_MAX_SAMPLES = 2.0**45  # in which a pole within 10⁻⁹ of the unit circle comes to rest


def step_response(system: StateSpace, length: float = math.inf) -> tuple[Array, Array]:
    """Compute the response from rest to a unit step in each input, as times from 0 and values (time, output, input).

    The times reach `length`, or by default go on until a stable system is at rest. Each round doubles their span, by
    x(span + t) = A^span x(t) + x(span), so a slow pole costs only the logarithm of its time constant.
    """
    power, state_at_span, C, D = system
    span, sampled_times = 1, np.zeros(1)
    sampled_states = np.zeros((system.order, 1, D.shape[1]))
    times, values = [sampled_times], [np.tensordot(C, sampled_states, 1)]
    while times[-1][-1] < min(length, _MAX_SAMPLES):
        if length == math.inf and _is_at_rest(power, state_at_span, sampled_states):
            break
        if len(sampled_times) == DENSE_SAMPLES:
            sampled_times, sampled_states = sampled_times[::2], sampled_states[:, ::2]
        later_states = np.tensordot(power, sampled_states, 1) + state_at_span[:, None]
        times.append(span + sampled_times)
        values.append(np.tensordot(C, later_states, 1))
        sampled_times = np.r_[sampled_times, times[-1]]
        sampled_states = np.concatenate([sampled_states, later_states], axis=1)
        power, state_at_span, span = power @ power, power @ state_at_span + state_at_span, 2 * span
    if length == math.inf:
        times.append(np.array([span]))
        values.append((C @ state_at_span)[:, None])
    all_times = np.concatenate(times)
    end = np.searchsorted(all_times, length) + 1
    return all_times[:end], np.concatenate(values, axis=1).swapaxes(0, 1)[:end] + D


def settling_time(times: Array, values: Array, sizes: Array | None = None, target: float | None = None) -> float:
    """Find the first time from which every column of `values` stays within 2% of its size of its target.

    The target is by default the column's last value, and the size its largest distance from the target. The result is
    infinite if a column ends outside its band.
    """
    distances = abs(values - (values[-1] if target is None else target))
    if sizes is None:
        # A column that is zero but for rounding would never settle.
        sizes = np.maximum(distances.max(axis=0), _ZERO_RTOL * distances.max(initial=0))
    outside = np.flatnonzero((distances > SETTLING_BAND * sizes).any(axis=1))
    if not len(outside):
        return 0.0
    return float(times[outside[-1] + 1]) if outside[-1] + 1 < len(times) else math.inf


def _is_at_rest(power: Array, state_at_span: Array, earlier_states: Array) -> bool:
    """Test whether A^span is negligible, and doubling the span would move no state."""
    if abs(power).max(initial=0) > _ZERO_RTOL:
        return False
    peaks = np.maximum(abs(earlier_states).max(axis=1), abs(state_at_span))
    return not (abs(power @ state_at_span) > _AT_REST_RTOL * peaks).any()
