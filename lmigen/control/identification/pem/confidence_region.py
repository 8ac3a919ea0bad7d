"""The asymptotic confidence ellipsoid of prediction-error fits, as a model set.

For one output, let θ = (B, F) have k entries, the estimate θ̂ and the covariance P = WᵀW. The ellipsoid

    (θ - θ̂)ᵀ P⁻¹ (θ - θ̂) ≤ c,    that is    θ = θ̂ + √c Wᵀ δ with ‖δ‖ ≤ 1,

has c = (k + 3) times a quantile of Fisher's F with k + 3 and the residual's degrees of freedom. The regressors are the
past of the noise-free output and of the inputs, so a dead time adds states but no uncertainty. Each of p outputs gets
the confidence to the power 1/p (Šidák's correction), and one full block Δ covers all their δ.
"""

from collections.abc import Sequence

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.model import ARMAX
from lmigen.control.design.signals import Sample
from lmigen.control.identification.models import LoadStep, ModelSet, NoiseModel, Structure
from lmigen.control.identification.precision import ARITHMETIC_RTOL, TINY

from .fit import PemFit

# The poles, the zeros and the dead time are as a rule chosen from the same recording, and a lag too faint to be seen is
# left out. They count as three more coefficients. That is an allowance, tried by simulation, and no theorem.
_SELECTION_ALLOWANCE = 3


def radius(fit: PemFit, confidence: float) -> float:
    """Return √c for one output."""
    from scipy.special import fdtri  # loaded late, as in `apply_filter`

    count = fit.model.coefficients + _SELECTION_ALLOWANCE
    return float(np.sqrt(count * fdtri(count, fit.data.dof(fit.model), confidence)))


def confidence_region(structure: Structure, fits: Sequence[PemFit], confidence: float) -> ModelSet:
    """Build the set that holds every output's true equation with this probability, asymptotically."""
    regressors, past = _regressors(structure, fits)
    levels = {name: (fit.data.means[0], fit.data.scales[0]) for name, fit in zip(structure.outputs, fits, strict=True)}
    levels |= zip(fits[0].data.inputs, zip(fits[0].data.means[1:], fits[0].data.scales[1:], strict=True), strict=True)
    means, scales = np.array([levels[entry.name] for entry in regressors]).T
    coefficients, blocks, sizes, equilibria = [], [], [], []
    load_steps: list[LoadStep] = []
    for name, fit in zip(structure.outputs, fits, strict=True):
        place, (mean, scale) = _placement(name, fit, regressors), levels[name]
        row = np.concatenate([fit.B, fit.F[1:]]) @ place
        if fit.model.integrating:
            row[regressors.index(Sample(name, 1))] += 1
        coefficients.append(scale * row / scales)
        steps = zip(fit.data.usable(fit.model).load_steps(fit.model), scale * fit.loads, strict=True)
        load_steps += [LoadStep(name, first, terms[0], terms[1:]) for first, terms in steps]
        block = radius(fit, confidence ** (1 / len(fits))) * fit.covariance_factor
        # A full Δ lends each output the others' blocks, so each is scaled to the same size over the recording.
        size = _equation_error_rms(fit, block)
        blocks.append(block / size @ place)
        sizes.append(scale * size)
        equilibria.append(mean + scale * fit.constant)
    right, units = np.vstack(blocks), np.array([levels[name][1] for name in structure.outputs])
    enters = structure.noise.directions(len(fits))
    return ModelSet(
        regressors=regressors,
        coefficients=np.array(coefficients),
        left=np.diag(sizes),
        right=(np.linalg.qr(right, mode="r") if len(right) > right.shape[1] else right) / scales,
        enters=enters,
        to_state=np.diag(1 / scales[:past]),
        from_state=np.diag(scales[:past]),
        scales=np.concatenate([scales, units]),
        means=np.concatenate([means, equilibria]),
        noise_rms=np.abs(np.linalg.pinv(enters / units[:, None])) @ np.sqrt([fit.variance for fit in fits]),
        precision=ARITHMETIC_RTOL,
        noise_models=tuple(NoiseModel(fit.C, fit.D, on_sensor=fit.model.kind != ARMAX) for fit in fits),
        load_steps=tuple(load_steps),
    )


def _regressors(structure: Structure, fits: Sequence[PemFit]) -> tuple[tuple[Sample, ...], int]:
    """List each signal's past up to its longest lag, then the present inputs. Also return the past's length."""
    longest_lag = {name: max(fit.model.order, 1) for name, fit in zip(structure.outputs, fits, strict=True)}
    for path in (path for fit in fits for path in fit.model.paths):
        longest_lag[path.source] = max(longest_lag.get(path.source, 0), path.delay + path.zeros)
    delays = range(1, max(longest_lag.values()) + 1)
    past = [Sample(name, delay) for delay in delays for name in structure.names if delay <= longest_lag.get(name, 0)]
    return (*past, *(Sample(name, 0) for name in fits[0].data.inputs)), len(past)


def _placement(output: str, fit: PemFit, regressors: tuple[Sample, ...]) -> Array:
    """Return the matrix that maps (B, F) to coefficients on the regressors."""
    model, unit = fit.model, np.eye(len(regressors))
    on_inputs = [unit[regressors.index(Sample(path.source, delay))] for path in model.paths for delay in path.delays]
    on_output = -unit[[regressors.index(Sample(output, k)) for k in range(1, model.order + 1)]]
    return np.array([*on_inputs, *(on_output[:-1] - on_output[1:] if model.integrating else on_output)])


def _equation_error_rms(fit: PemFit, block: Array) -> float:
    """Return the rms equation error that the uncertainty in B allows. F's part would hold sensor noise."""
    data, model = fit.data.longest(1, fit.data.rows), fit.model
    signals = data.segments[0]
    if data.begins_at_rest(model):
        signals = np.hstack([np.tile(data.rest_levels(model)[:, None], model.lag), signals])
    rows = [
        signals[1 + data.inputs.index(path.source), model.lag - delay : signals.shape[1] - delay]
        for path in model.paths
        for delay in path.delays
    ]
    return float(np.linalg.norm(block[:, : len(rows)] @ np.array(rows)) / np.sqrt(len(rows[0]))) + TINY
