"""The operating point of a model that was fitted with a constant term.

With every signal constant, the difference equations become a linear system `gains · shift = constants` for the
signals' shifts from their means, in standard deviations. Its minimum-norm solution comes from a truncated SVD.
"""

from dataclasses import dataclass

import numpy as np

from lmigen.base.arrays import Array

from .models import ModelSet, Structure

# A steady-state gain within this many rounding errors of zero is zero: dividing by it would only magnify them.
_ZERO_GAIN_FACTOR = 100.0
# Beyond so many standard deviations from its range, the recording says little about a signal's level.
_MAX_SHIFT = 10.0


@dataclass(frozen=True)
class OperatingPoint:
    """A level for each recorded signal, with a warning if that is no equilibrium or lies far from the data."""

    offsets: dict[str, float]
    warnings: tuple[str, ...] = ()


def operating_point(structure: Structure, fit: ModelSet, recorded: Array) -> OperatingPoint:
    """Find the equilibrium of the nominal model that is nearest to the recording's means.

    Disturbances stay at their means if they can, since nobody sets them. An integrator is in equilibrium at any output
    but only at one input, so there it is the control that moves.
    """
    names = structure.names
    if not structure.constant:
        return OperatingPoint(dict.fromkeys(names, 0.0))
    signal = np.array([*(names.index(entry.name) for entry in fit.regressors), *range(len(structure.outputs))])
    selection = np.eye(len(names))[signal]
    means, sizes = (part @ selection / selection.sum(axis=0) for part in (fit.means, fit.scales))
    constraints = _constraints(fit.core or fit)
    gains, constants = constraints @ selection, constraints @ ((fit.means - means[signal]) / fit.scales)
    zero = _ZERO_GAIN_FACTOR * fit.precision
    for movable in (len(structure.outputs) + len(structure.controls), len(names)):
        axes, values, directions = np.linalg.svd(gains[:, :movable], full_matrices=False)
        kept, shift = values > zero, np.zeros(len(names))
        shift[:movable] = (constants @ axes[:, kept] / values[kept]) @ directions[kept]
        is_equilibrium = np.linalg.norm(gains @ shift - constants) <= zero * (1 + np.linalg.norm(shift))
        if is_equilibrium:
            break
    levels = means + sizes * shift
    offsets = dict(zip(names, levels.tolist(), strict=True))
    # The level before an early step lies many deviations from the mean, and yet the recording has been there.
    distances = np.abs(levels - np.clip(levels, np.nanmin(recorded, axis=0), np.nanmax(recorded, axis=0))) / sizes
    if not is_equilibrium:
        warning = (
            "The fitted model has no equilibrium: it drifts at every constant input. The offsets are the levels at "
            "which it drifts least, and that drift acts on the loop as a constant disturbance, outside the guarantee."
        )
    elif distances.max() > _MAX_SHIFT:
        warning = (
            f"The fitted model rests only far from the recording, at {distances.max():.3g} standard deviations "
            f"of {names[distances.argmax()]}. Check the offsets, or record near the operating point."
        )
    else:
        return OperatingPoint(offsets)
    return OperatingPoint(offsets, (warning,))


def _constraints(fit: ModelSet) -> Array:
    """Return unit rows that annihilate every scaled (r(t), y(t)) that the nominal model can produce.

    These are its difference equations, and the relations that confine the past to the excited subspace.
    """
    equations = np.hstack([-fit.coefficients, np.eye(len(fit.coefficients))]) * fit.scales
    complement = np.linalg.svd(fit.from_state / fit.scales[: fit.past, None])[0][:, fit.order :]
    constraints = np.vstack([equations, np.pad(complement.T, ((0, 0), (0, len(fit.scales) - fit.past)))])
    return constraints / np.linalg.norm(constraints, axis=1, keepdims=True)
