"""The model structures that may be tried on a recording, and those that are related to a given one."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from lmigen.control.design.model import ARMAX, BOX_JENKINS, MAX_DELAY, OUTPUT_ERROR, Branch, Model
from lmigen.control.identification.periodicity import repeating_shifts
from lmigen.control.identification.prior import Prior

from .fit import with_noise_model
from .output_data import OutputData

MAX_POLES, MAX_ZEROS, MAX_NOISE_ORDER = 6, 5, 3
_SCANNED_DELAYS = (1, 2, 4, 7, 11, 17, 26, 40, 60, 90, 135, 200)  # where a dead time is first looked for
_MAX_LAG_FRACTION = 1 / 3  # of the rows
# A structure with an unknown initial state could win by leaving out a hard beginning, or the test itself. It may leave
# out the first fraction of the rows, unless its dead time is given, and the second of an input's moves.
_MAX_SKIPPED_ROWS, _MAX_SKIPPED_MOVES = 0.1, 0.45
_MIN_DOF_PER_COEFFICIENT = 3  # rows left over for each coefficient, below which a variance means little
_MAX_ALIASES = 2  # in each direction: one of each sign
_REST_DIGITS = 8
MAX_FEW_MOVES = 12
_TRANSIENT_Z = 5.0  # standard errors by which a periodic test's first period must differ from the others

Rest = tuple[tuple[str, float], ...]


def is_admissible(data: OutputData, model: Model, feedthrough_inputs: Collection[str]) -> bool:
    """Tell whether a structure is causal, within the search's limits, and small enough for the data."""
    max_noise_zeros = MAX_NOISE_ORDER + model.order if model.kind == ARMAX else MAX_NOISE_ORDER
    for path in model.paths:
        least, largest = delay_range(model, path.source)
        causal = path.delay > 0 or path.source in feedthrough_inputs
        if not (causal and least <= path.delay <= largest and 0 <= path.zeros <= MAX_ZEROS):
            return False
    return (
        0 <= model.poles <= MAX_POLES
        and 0 <= model.noise_poles <= MAX_NOISE_ORDER
        and 0 <= model.noise_zeros <= max_noise_zeros
        and bool(model.paths)
        and _predicts_enough(data, model)
    )


def _predicts_enough(data: OutputData, model: Model) -> bool:
    fraction = _MAX_LAG_FRACTION if data.begins_at_rest(model) or model.delay_range else _MAX_SKIPPED_ROWS
    return (
        model.lag <= max(fraction * data.rows, MAX_POLES)
        and data.dof(model) >= max(_MIN_DOF_PER_COEFFICIENT * model.coefficients, data.rows / 2)
        and predicts_the_test(data, model)
    )


def predicts_the_test(data: OutputData, model: Model) -> bool:
    """Tell whether most of each input's moves come after the rows that the structure leaves out."""
    return data.skipped_moves(model) <= _MAX_SKIPPED_MOVES


def delay_range(model: Model, source: str) -> tuple[int, int]:
    """Return the least and the largest delay that an input may have."""
    return dict(model.delay_range).get(source, (0, MAX_DELAY))


def neighbours(model: Model) -> Iterator[Model]:
    """Yield the structures one change away. Some may not be admissible."""
    for change in (1, -1):
        other = replace(model, poles=model.poles + change)
        if model.kind == ARMAX:
            yield other
            other = replace(other, noise_zeros=model.noise_zeros + change)
        yield other
        yield replace(other, paths=tuple(path._replace(zeros=path.zeros + change) for path in model.paths))
        yield replace(other, paths=tuple(path._replace(delay=path.delay - change) for path in model.paths))
    for place, path in enumerate(model.paths):
        for later, more in ((-1, 0), (1, 0), (0, 1), (0, -1), (-1, 1), (1, -1), (0, 2)):
            yield with_path(model, place, delay=path.delay + later, zeros=path.zeros + more)
        yield replace(model, paths=model.paths[:place] + model.paths[place + 1 :])
    plain = with_noise_model(model, OUTPUT_ERROR)
    if model.kind == ARMAX:
        yield from (replace(model, noise_zeros=zeros) for zeros in (model.noise_zeros + 1, model.noise_zeros - 1, 0))
        yield from (plain, replace(plain, kind=BOX_JENKINS, noise_poles=1, noise_zeros=1))
        return
    for poles, zeros in ((1, 0), (0, 1), (1, 1), (-1, 0), (0, -1), (-1, -1)):
        orders = model.noise_poles + poles, model.noise_zeros + zeros
        yield with_noise_model(model, BOX_JENKINS, *orders) if any(orders) else plain
    yield from (replace(plain, kind=ARMAX, noise_zeros=zeros) for zeros in (model.order, 0))


def with_path(model: Model, place: int, **changes: int) -> Model:
    """Return the structure with another delay or number of zeros on one path."""
    path = model.paths[place]
    changed = Branch(path.source, changes.get("delay", path.delay), changes.get("zeros", path.zeros))
    return replace(model, paths=(*model.paths[:place], changed, *model.paths[place + 1 :]))


def aliases(data: OutputData, model: Model) -> Iterator[Model]:
    """Yield the structures whose dead time differs by whole half periods of a periodic input.

    Half a period later a square wave is its own negative, so in its steady state they all fit alike, with gains of
    alternating sign. For each path, these are the shortest such dead times and the next longer ones.
    """
    for place, path in enumerate(model.paths):
        shifts = _repeating_shifts(data, path.source)
        least, largest = delay_range(model, path.source)
        least = max(least, 1)
        # A rough model's dead time may be too short by a fraction of the half period.
        shorter = [max(path.delay - shift, least) for shift in shifts if path.delay - shift >= least - shifts[0] / 3]
        longer = [path.delay + shift for shift in shifts if path.delay + shift <= largest]
        for delay in (*shorter[-_MAX_ALIASES:], *longer[:_MAX_ALIASES]):
            yield with_path(model, place, delay=delay)


def _repeating_shifts(data: OutputData, source: str) -> list[int]:
    return repeating_shifts(max(data.segments, key=np.size)[1 + data.inputs.index(source)])


def _may_begin_at_rest(data: OutputData) -> bool:
    """Tell whether a start from rest is worth trying: the inputs move in steps, or mostly in the first rows."""
    if any(_in_periodic_steady_state(data, name) for name in data.inputs):
        return False
    inputs = data.segments[0][1:-1]
    stepwise = (np.mean(inputs[:, 1:] == inputs[:, :-1], axis=1) > 0.5).any() if inputs.shape[1] > 1 else False
    longest = Model(OUTPUT_ERROR, 0, (Branch(data.inputs[0], int(_MAX_SKIPPED_ROWS * data.rows)),))
    return bool(stepwise) or not predicts_the_test(data, longest)


def _in_periodic_steady_state(data: OutputData, source: str) -> bool:
    """Tell whether the first period of a periodic test looks like the others. Then nothing shows when it began."""
    shifts, signals = _repeating_shifts(data, source), data.segments[0]
    period = 2 * shifts[0] if shifts else signals.shape[1]
    if signals.shape[1] < 3 * period:
        return False
    changes = (signals[:, period:] - signals[:, :-period])[[0, 1 + data.inputs.index(source)]]
    changes -= np.median(changes, axis=1, keepdims=True)
    first, usual = np.mean(changes[:, :period] ** 2, axis=1), np.mean(changes[:, -changes.shape[1] // 2 :] ** 2, axis=1)
    return bool((first <= usual * (1 + _TRANSIENT_Z * np.sqrt(2 / period))).all())


def has_few_moves(data: OutputData) -> bool:
    """Tell whether some input moves only a few times."""
    return any(len(data.move_rows(name)) <= MAX_FEW_MOVES for name in data.inputs)


def _rest_candidates(data: OutputData) -> list[Rest]:
    """List the inputs' likely values before the first row: their first ones, midway between their extremes, and least.

    The others cover a test that began with the log, about an operating point or from off.
    """
    if not (data.constant and data.origin in data.starts):
        return []
    inputs = data.segments[data.starts.index(data.origin)][1:-1]
    least, largest = inputs.min(axis=1), inputs.max(axis=1)
    candidates = []
    for levels in (inputs[:, 0], (least + largest) / 2, least):
        # Undoing the scaling leaves an error of rounding, relative to the signal's size.
        digits = _REST_DIGITS - np.floor(np.log10(data.scales[1:])).astype(int)
        values = map(round, (data.means[1:] + data.scales[1:] * levels).tolist(), digits.tolist())
        candidates.append(tuple((name, value + 0.0) for name, value in zip(data.inputs, values, strict=True)))
    return list(dict.fromkeys(candidates))


def initial_conditions(data: OutputData, prior: Prior) -> list[Rest]:
    """List the initial conditions to try, the most general first. An empty one is an unknown state."""
    if prior.at_rest:
        return _rest_candidates(data)
    if prior.at_rest is None and _may_begin_at_rest(data):
        return [(), *_rest_candidates(data)]
    return [()]


def scanned_delays(data: OutputData, model: Model, source: str) -> list[int]:
    """List a coarse grid of delays within the range that the user gave.

    From an unknown state, a periodic input cannot tell a dead time from one that is half a period longer, or a whole
    period if the gain's sign is known. So the grid ends there.
    """
    least, largest = delay_range(model, source)
    shifts = [] if model.rest else _repeating_shifts(data, source)
    if shifts:
        largest = min(largest, least + shifts[0] * (2 if source in dict(model.gain_sign) else 1))
    ends = (least, (least + largest) // 2, largest) if source in dict(model.delay_range) else ()
    return sorted({*ends, *(delay for delay in _SCANNED_DELAYS if least <= delay <= largest)})


def trades_with_dead_time(old: Model, new: Model) -> bool:
    """Tell whether a change calls for another dead time: a lag looks like one, and so does an inverse response."""
    if new.paths == old.paths:
        return new.poles != old.poles
    first_zero = [path._replace(zeros=1) if not path.zeros else path for path in old.paths]
    return new.poles == old.poles and all(path in old.paths or path in first_zero for path in new.paths)


def without_drift(model: Model) -> list[Model]:
    """List a structure, and its forms without the noise model or the pole that may have stood in for a load step."""
    armax = with_noise_model(model, ARMAX, 0, model.order)
    paths = tuple(path._replace(zeros=max(path.zeros - 1, 0)) for path in model.paths)
    reduced = replace(armax, poles=model.poles - 1, paths=paths, noise_zeros=model.order - 1)
    return [model, with_noise_model(model, OUTPUT_ERROR), armax, reduced]


def with_delay_moved(place: int, model: Model, step: int) -> Model:
    return with_path(model, place, delay=model.paths[place].delay + step)


def with_load_moved(place: int, model: Model, step: int) -> Model:
    rows = list(model.load_steps)
    rows[place] += step
    keeps_order = all(earlier < later for earlier, later in zip([0, *rows], rows, strict=False))
    return replace(model, load_steps=tuple(rows)) if keeps_order else model
