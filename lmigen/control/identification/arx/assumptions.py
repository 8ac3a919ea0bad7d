"""The paper's assumptions on a recording, each tested against the rounding of the signals that take part."""

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.signals import Sample
from lmigen.control.identification.models import Structure
from lmigen.control.identification.precision import NONZERO

from .data_matrix import Windows
from .regression import Regression, unexplained

# Rounding tilts the visited directions by about its size over the weakest one's. Up to so many times that is excused,
# but never more than the steepest tilt, or a real way out of them would pass.
_TILTS, _STEEPEST = 10.0, 1e-2

# The drop from the last direction that is kept to the first that is cut must be this many times any drop before it.
_CLIFF = 500.0


class Escapes(InputError):
    """The plant can leave the directions in which the past varies beyond rounding."""


def check_cliff(windows: Windows, order: int) -> None:
    """Assumption 1: what is taken for a law of the plant must not be just the next of ever fainter directions.

    Each further pole of a plant that is sampled fast shows some hundred times less. One that has sunk into the rounding
    still decides what the plant does at low frequencies, and no set of the lower order holds it.
    """
    past = slice(windows.past)
    levels = np.linalg.svd(windows.triangle[past, past] / windows.errors[past], compute_uv=False)
    block = (windows.triangle if windows.steady is None else windows.steady)[past, past]
    sizes = np.linalg.svd(block / (np.linalg.norm(block, axis=0) + NONZERO), compute_uv=False)[:order]
    if levels[order - 1] * (sizes[1:] / sizes[:-1]).min(initial=1) < _CLIFF * levels[order]:
        raise Escapes(
            f"the past samples span {order} of {windows.past} directions, and their rounding, up to "
            f"{windows.errors.max():.1g} of a signal's size, may hide more (assumption 1, the data covers every "
            "reachable state). Save the recording with more digits, or sample more slowly. If the plant's lag is "
            "shorter than the design's, shorten that."
        )


def check_invariance(structure: Structure, regression: Regression, residual: Array, pushed: Array) -> None:
    """Assumption 1: neither the model nor noise along `pushed` may lead out of the pasts that were visited."""
    windows, basis, sizes = regression.windows, regression.basis, regression.sizes
    past, outputs = windows.past, len(structure.outputs)
    unvisited = np.linalg.svd(basis)[0][:, len(sizes) :]
    following = np.zeros((len(windows.entries), past))
    for place, entry in enumerate(windows.entries[:past]):
        following[windows.entries.index(Sample(entry.name, entry.delay - 1)), place] = 1
    following[:, :outputs] -= residual
    rounding = np.linalg.norm(windows.errors[:past, None] * unvisited, 2)
    leaving = following @ unvisited
    allowed = _TILTS * (rounding + np.linalg.norm(windows.errors[:, None] * leaving, 2))
    summary = f"the past samples span {len(sizes)} of {past} directions"
    tilt = min(_TILTS * rounding / sizes[-1], _STEEPEST)
    # The recorded inputs may have been too smooth to lead out, but a controller's can be anything.
    reachable = np.vstack([basis.T @ leaving[:past], leaving[past:]])
    escapes = np.linalg.norm(reachable, 2) > tilt
    if escapes or np.linalg.norm(windows.triangle @ leaving, 2) > allowed:
        raise Escapes(
            f"{summary}, and the plant can leave those (assumption 1, the data covers every reachable state). "
            "Record for longer with inputs that excite the plant more richly, or shorten the lag."
        )
    if pushed.shape[1] and np.linalg.norm(unvisited[:outputs].T @ np.linalg.qr(pushed)[0], 2) > tilt:
        raise InputError(
            f"{summary}, and the noise would drive the plant out of those (assumption 1, the data covers every "
            "reachable state). Shorten the lag, or set enters to the directions in which noise really enters. "
            "If the data is exact, write energy = 0 and use recorded disturbances as the inputs."
        )


def check_outputs(structure: Structure, windows: Windows) -> None:
    """Assumption 2: the latest sample of each output, which leads the window, must add a direction."""
    columns = np.eye(len(windows.entries))
    for place, name in enumerate(structure.outputs):
        diagonal = windows.triangle[place, place]
        if not diagonal or windows.excess(unexplained(columns, windows.triangle, place, 1)) <= 1:
            earlier = ", ".join(structure.outputs[:place])
            cause = f"is a combination of {earlier}" if earlier else "is zero in nearly every row"
            raise InputError(
                f"the output {name} {cause} (assumption 2, independent outputs). "
                "Remove it from outputs; an expression can still form it from the others."
            )


def check_excitation(structure: Structure, regression: Regression) -> None:
    """Assumption 3: each input must add a direction to the past and to the inputs before it."""
    for place, name in enumerate((*structure.controls, *structure.disturbances)):
        if regression.windows.excess(regression.new_in_input(place)) <= 1:
            raise InputError(
                f"{name} does not excite the plant enough for lag {structure.lag}: it follows from the past samples "
                "and the other inputs, so its effect cannot be told from theirs (assumption 3, persistent excitation). "
                f"Record again with an independent random signal added to {name}, or shorten the lag."
            )


def noise_combinations(structure: Structure, windows: Windows, residual: Array, directions: Array) -> Array:
    """The combinations that give d(t). Assumption 3: the residual must lie in the `directions` that noise enters."""
    channels = directions.shape[1]
    # Measured in rounding errors, a precise output is not blamed for the rounding of a coarse one.
    weights = 1 / np.linalg.norm(windows.errors[:, None] * residual, axis=0)
    axes, triangle = np.linalg.qr(directions * weights[:, None], mode="complete")
    rotated = residual * weights @ axes
    if windows.excess(rotated[:, channels:]) > 1:
        raise InputError(
            "no plant explains the recording, whatever the noise bound: the outputs hold noise in a direction that "
            "enters leaves out (assumption 3, a set that is not empty). Remove enters to allow noise on every output, "
            f"save the recording with more digits, or check the offset and the lag, which is {structure.lag}."
        )
    return np.linalg.solve(triangle[:channels], rotated[:, :channels].T).T
