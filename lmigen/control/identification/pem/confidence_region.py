"""From each output's fit to one set of models.

For an output with k coefficients θ = (B, F) of covariance WᵀW, the region is θ + √c δᵀW with ‖δ‖ ≤ 1, where c is
k + 3 times a quantile of Fisher's F. The regressors are the noise-free output's past and the inputs' past, so a dead
time adds states but no uncertainty. Several outputs share the risk by Šidák's rule, and one full Δ covers all their δ.
"""

from collections.abc import Sequence

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.model import ARMAX
from lmigen.control.design.signals import Sample
from lmigen.control.identification.models import Colour, Models, Structure
from lmigen.control.identification.precision import ARITHMETIC, NONZERO

from .fit import Fitted

# The poles, the zeros and the dead time are as a rule chosen from the same recording, and a lag too faint to be seen is
# left out. They count as three more coefficients. That is an allowance, tried by simulation, and no theorem.
_CHOSEN = 3


def radius(found: Fitted, confidence: float) -> float:
    """√c for one output."""
    from scipy.special import fdtri  # loaded late, as in `filtered`

    count = found.model.coefficients + _CHOSEN
    return float(np.sqrt(count * fdtri(count, found.log.freedom(found.model), confidence)))


def region(structure: Structure, fits: Sequence[Fitted], confidence: float) -> Models:
    """The set that holds every output's true equation with this probability."""
    regressors, past = _regressors(structure, fits)
    levels = {
        name: (found.log.means[0], found.log.scales[0]) for name, found in zip(structure.outputs, fits, strict=True)
    }
    levels |= zip(fits[0].log.inputs, zip(fits[0].log.means[1:], fits[0].log.scales[1:], strict=True), strict=True)
    means, scales = np.array([levels[entry.name] for entry in regressors]).T
    coefficients, blocks, sizes, rests = [], [], [], []
    for name, found in zip(structure.outputs, fits, strict=True):
        place, (mean, scale) = _placement(name, found, regressors), levels[name]
        coefficients.append(scale * np.concatenate([found.B, found.F[1:]]) @ place / scales)
        block = radius(found, confidence ** (1 / len(fits))) * found.root
        # A full Δ lends each output the others' blocks, so each is scaled to the same size over the recording.
        size = _size_on_log(found, block)
        blocks.append(block / size @ place)
        sizes.append(scale * size)
        rests.append(mean + scale * found.constant)
    right, units = np.vstack(blocks), np.array([levels[name][1] for name in structure.outputs])
    enters = structure.noise.directions(len(fits))
    return Models(
        regressors=regressors,
        coefficients=np.array(coefficients),
        left=np.diag(sizes),
        right=(np.linalg.qr(right, mode="r") if len(right) > right.shape[1] else right) / scales,
        enters=enters,
        to_state=np.diag(1 / scales[:past]),
        from_state=np.diag(scales[:past]),
        scales=np.concatenate([scales, units]),
        means=np.concatenate([means, rests]),
        noise_rms=np.abs(np.linalg.pinv(enters / units[:, None])) @ np.sqrt([found.variance for found in fits]),
        precision=ARITHMETIC,
        colours=tuple(Colour(found.C, found.D, on_sensor=found.model.kind != ARMAX) for found in fits),
    )


def _regressors(structure: Structure, fits: Sequence[Fitted]) -> tuple[tuple[Sample, ...], int]:
    """Each signal's past as far back as some equation reaches, then the present inputs; and the length of the past."""
    reach = {name: max(found.model.poles, 1) for name, found in zip(structure.outputs, fits, strict=True)}
    for path in (path for found in fits for path in found.model.paths):
        reach[path.source] = max(reach.get(path.source, 0), path.delay + path.zeros)
    delays = range(1, max(reach.values()) + 1)
    past = [Sample(name, delay) for delay in delays for name in structure.names if delay <= reach.get(name, 0)]
    return (*past, *(Sample(name, 0) for name in fits[0].log.inputs)), len(past)


def _placement(output: str, found: Fitted, regressors: tuple[Sample, ...]) -> Array:
    """The map from (B, F) to coefficients on the regressors."""
    model, unit = found.model, np.eye(len(regressors))
    on_inputs = [unit[regressors.index(Sample(path.source, delay))] for path in model.paths for delay in path.delays]
    return np.array([*on_inputs, *(-unit[regressors.index(Sample(output, k))] for k in range(1, model.poles + 1))])


def _size_on_log(found: Fitted, block: Array) -> float:
    """The rms error in the equation that the block's part for B allows. That for F would hold the sensor's noise."""
    log, model = found.log.longest(1, found.log.rows), found.model
    signals = log.stretches[0]
    rows = [
        signals[1 + log.inputs.index(path.source), model.lag - delay : signals.shape[1] - delay]
        for path in model.paths
        for delay in path.delays
    ]
    return float(np.linalg.norm(block[:, : len(rows)] @ np.array(rows)) / np.sqrt(len(rows[0]))) + NONZERO
