"""Rank tests of the method's assumptions on a recording, with tolerances from the signals' rounding.

1. The data covers every reachable state: the subspace that the past samples span is invariant under the model.
2. The outputs are linearly independent.
3. The inputs are persistently exciting, and some model explains the recording.

The numbers are those of the paper, and appear in the messages.
"""

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.signals import Sample
from lmigen.control.identification.models import Structure
from lmigen.control.identification.precision import TINY

from .data_matrix import DataMatrix
from .regression import Regression, unexplained

# Rounding turns the excited subspace by an angle of about its size over the least singular value. So many times that
# angle is tolerated, up to a limit beyond which a real lack of invariance would pass.
_ANGLE_SAFETY_FACTOR, _MAX_SUBSPACE_ANGLE = 10.0, 1e-2

# The gap between the last singular value kept and the first one cut must be this many times any gap before it.
_MIN_GAP_RATIO = 500.0


class NotInvariantError(InputError):
    """The subspace in which the past varies beyond rounding may not hold all the plant's states."""


def check_singular_value_gap(data: DataMatrix, order: int) -> None:
    """Check assumption 1: the numerical rank `order` must lie at a clear singular-value gap.

    Each further pole of a plant that is sampled fast has a singular value some hundred times smaller. One that has sunk
    into the rounding still decides what the plant does at low frequencies, and no set of the lower order holds it.
    """
    past = slice(data.past)
    levels = np.linalg.svd(data.R[past, past] / data.errors[past], compute_uv=False)
    block = (data.R if data.R_levelled is None else data.R_levelled)[past, past]
    sizes = np.linalg.svd(block / (np.linalg.norm(block, axis=0) + TINY), compute_uv=False)[:order]
    if levels[order - 1] * (sizes[1:] / sizes[:-1]).min(initial=1) < _MIN_GAP_RATIO * levels[order]:
        raise NotInvariantError(
            f"the past samples span {order} of {data.past} directions, and their rounding, up to "
            f"{data.errors.max():.1g} of a signal's size, may hide more (assumption 1, the data covers every "
            "reachable state). Save the recording with more digits, or sample more slowly. If the plant's lag is "
            "shorter than the design's, shorten that."
        )


def check_invariance(structure: Structure, regression: Regression, residual: Array, noise_directions: Array) -> None:
    """Check assumption 1: neither the model nor the noise may lead out of the excited subspace."""
    data, basis, sizes = regression.data, regression.basis, regression.sizes
    past, outputs = data.past, len(structure.outputs)
    complement = np.linalg.svd(basis)[0][:, len(sizes) :]
    next_past = np.zeros((len(data.entries), past))
    for place, entry in enumerate(data.entries[:past]):
        next_past[data.entries.index(Sample(entry.name, entry.delay - 1)), place] = 1
    next_past[:, :outputs] -= residual
    rounding = np.linalg.norm(data.errors[:past, None] * complement, 2)
    leaving = next_past @ complement
    allowed = _ANGLE_SAFETY_FACTOR * (rounding + np.linalg.norm(data.errors[:, None] * leaving, 2))
    summary = f"the past samples span {len(sizes)} of {past} directions"
    max_angle = min(_ANGLE_SAFETY_FACTOR * rounding / sizes[-1], _MAX_SUBSPACE_ANGLE)
    # The recorded inputs may have been too smooth to lead out, but a controller's can be anything.
    reachable = np.vstack([basis.T @ leaving[:past], leaving[past:]])
    escapes = np.linalg.norm(reachable, 2) > max_angle
    if escapes or np.linalg.norm(data.R @ leaving, 2) > allowed:
        raise NotInvariantError(
            f"{summary}, and the plant can leave those (assumption 1, the data covers every reachable state). "
            "Record for longer with inputs that excite the plant more richly, or shorten the lag."
        )
    if (
        noise_directions.shape[1]
        and np.linalg.norm(complement[:outputs].T @ np.linalg.qr(noise_directions)[0], 2) > max_angle
    ):
        raise InputError(
            f"{summary}, and the noise would drive the plant out of those (assumption 1, the data covers every "
            "reachable state). Shorten the lag, or set enters to the directions in which noise really enters. "
            "If the data is exact, write energy = 0 and use recorded disturbances as the inputs."
        )


def check_outputs(structure: Structure, data: DataMatrix) -> None:
    """Check assumption 2: each y(t-1), in the data matrix's first columns, must raise the rank."""
    columns = np.eye(len(data.entries))
    for place, name in enumerate(structure.outputs):
        diagonal = data.R[place, place]
        if not diagonal or data.rounding_ratio(unexplained(columns, data.R, place, 1)) <= 1:
            earlier = ", ".join(structure.outputs[:place])
            cause = f"is a combination of {earlier}" if earlier else "is zero in nearly every row"
            raise InputError(
                f"the output {name} {cause} (assumption 2, independent outputs). "
                "Remove it from outputs; an expression can still form it from the others."
            )


def check_excitation(structure: Structure, regression: Regression) -> None:
    """Check persistent excitation: each input must be independent of the past and of the inputs before it."""
    for place, name in enumerate((*structure.controls, *structure.disturbances)):
        if regression.data.rounding_ratio(regression.input_residual(place)) <= 1:
            raise InputError(
                f"{name} does not excite the plant enough for lag {structure.lag}: it follows from the past samples "
                "and the other inputs, so its effect cannot be told from theirs (assumption 3, persistent excitation). "
                f"Record again with an independent random signal added to {name}, or shorten the lag."
            )


def noise_combinations(structure: Structure, data: DataMatrix, residual: Array, directions: Array) -> Array:
    """Solve B_d d = residual for d, with B_d = `directions`. Refuse a residual outside that range."""
    channels = directions.shape[1]
    # Measured in rounding errors, a precise output is not blamed for the rounding of a coarse one.
    weights = 1 / np.linalg.norm(data.errors[:, None] * residual, axis=0)
    axes, R = np.linalg.qr(directions * weights[:, None], mode="complete")
    rotated = residual * weights @ axes
    if data.rounding_ratio(rotated[:, channels:]) > 1:
        raise InputError(
            "no plant explains the recording, whatever the noise bound: the outputs hold noise in a direction that "
            "enters leaves out (assumption 3, a set that is not empty). Remove enters to allow noise on every output, "
            f"save the recording with more digits, or check the offset and the lag, which is {structure.lag}."
        )
    return np.linalg.solve(R[:channels], rotated[:, :channels].T).T
