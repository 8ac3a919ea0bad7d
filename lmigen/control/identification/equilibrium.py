"""The operating point of a model that was fitted with a constant."""

from dataclasses import dataclass

import numpy as np

from lmigen.base.arrays import Array

from .models import Models, Structure

# A steady-state gain within this many rounding errors of zero is zero: dividing by it would only magnify them.
_NO_GAIN = 100.0
# Beyond so many standard deviations from its mean, the recording says little about a signal's level.
_FAR = 10.0


@dataclass(frozen=True)
class OperatingPoint:
    """A level for each recorded signal, and what to tell the user if the plant may not rest there."""

    offsets: dict[str, float]
    warnings: tuple[str, ...] = ()


def operating_point(structure: Structure, fit: Models) -> OperatingPoint:
    """The equilibrium of the fitted model that is nearest to the recording's means, in standard deviations.

    Disturbances stay at their means if they can, since nobody sets them. An integrator rests at any output, but
    only at one input, so there it is the control that moves.
    """
    names = structure.names
    if not structure.constant:
        return OperatingPoint(dict.fromkeys(names, 0.0))
    signal = np.array([*(names.index(entry.name) for entry in fit.regressors), *range(len(structure.outputs))])
    holds = np.eye(len(names))[signal]
    means, sizes = (part @ holds / holds.sum(axis=0) for part in (fit.means, fit.scales))
    laws = _laws(fit.core or fit)
    gains, constants = laws @ holds, laws @ ((fit.means - means[signal]) / fit.scales)
    zero = _NO_GAIN * fit.precision
    for movable in (len(structure.outputs) + len(structure.controls), len(names)):
        axes, values, directions = np.linalg.svd(gains[:, :movable], full_matrices=False)
        kept, shift = values > zero, np.zeros(len(names))
        shift[:movable] = (constants @ axes[:, kept] / values[kept]) @ directions[kept]
        if rests := bool(np.linalg.norm(gains @ shift - constants) <= zero * (1 + np.linalg.norm(shift))):
            break
    offsets = dict(zip(names, (means + sizes * shift).tolist(), strict=True))
    if not rests:
        warning = (
            "The fitted model has no equilibrium: it drifts at every constant input. The offsets are the levels at "
            "which it drifts least, and that drift acts on the loop as a constant disturbance, outside the guarantee."
        )
    elif np.abs(shift).max() > _FAR:
        warning = (
            f"The fitted model rests only far from the recording, at {np.abs(shift).max():.3g} standard deviations "
            f"of {names[np.abs(shift).argmax()]}. Check the offsets, or record near the operating point."
        )
    else:
        return OperatingPoint(offsets)
    return OperatingPoint(offsets, (warning,))


def _laws(fit: Models) -> Array:
    """Unit rows that vanish on each scaled window of the model: its equations, and those that bind its past."""
    equations = np.hstack([-fit.coefficients, np.eye(len(fit.coefficients))]) * fit.scales
    unvisited = np.linalg.svd(fit.from_state / fit.scales[: fit.past, None])[0][:, fit.order :]
    laws = np.vstack([equations, np.pad(unvisited.T, ((0, 0), (0, len(fit.scales) - fit.past)))])
    return laws / np.linalg.norm(laws, axis=1, keepdims=True)
