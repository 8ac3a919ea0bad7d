"""Minimisation of one output's prediction errors, by the Levenberg-Marquardt method with variable projection.

The cost is V = Σ e(t)², called `energy`. `Predictor` eliminates the parameters that enter linearly. For the others, η,
with J = -∂e/∂η scaled to unit columns, a step solves

    (JᵀJ + λ I) Δη = Jᵀ e

by an SVD of J's triangular factor. The damping λ rises tenfold after a failed step and falls fivefold after a good one.
Roots that leave the unit circle are reflected into it, to keep the predictor stable. V has local minima, so the search
starts from Steiglitz-McBride iterations on several guesses of the poles.

For N rows and k parameters, the covariance is σ² (JᵀJ)⁻¹ with σ² = V / (degrees of freedom), and
BIC = N log(V / N) + k log N. A structure with an unknown initial state predicts none of the rows within its dead
time, so it is charged for the state and for each of those rows.
"""

import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.model import ARMAX, OUTPUT_ERROR, Model
from lmigen.control.identification.precision import ARITHMETIC_RTOL, TINY

from .output_data import OutputData
from .predictor import ONE, Predictor, with_integrator

logger = logging.getLogger(__name__)

_MAX_ITERATIONS, _MAX_DAMPING_TRIALS, _STEIGLITZ_MCBRIDE_ITERATIONS = 40, 8, 3
# The iteration ends when the predicted decrease of -2 log-likelihood is below this. The fine one is a tenth of a
# standard error, for a model set. The rough one is far below BIC's penalty for one coefficient, for a comparison.
_FINE_TOLERANCE, _ROUGH_TOLERANCE = 0.01, 0.3
# A fit is abandoned if this many times the predicted decrease would still leave its BIC above the limit.
_MAX_DECREASE_FACTOR = 3.0
_INITIAL_POLES = (0.3, 0.9, 0.99)  # poles to start from: a fast plant, a slow one, and one that is sampled very fast
# An integrator's pole must be free to fall on either side of 1. Over a segment, its response may grow by e to this.
_MAX_LOG_GROWTH = 3.0
# A polynomial may vanish at a point if its uncertainty there exceeds this fraction of its value.
_CANCELLATION_RTOL = 0.6
# A point of the unit circle this far from every fitted pole is not an observed, lightly damped mode.
_MIN_POLE_DISTANCE = 0.15
# A coefficient with a standard error of this many times the signals' size is not identifiable.
_MAX_STANDARD_ERROR = 1e6
# The squared radius of a 95% ellipsoid for k coefficients is about this times k + 1.
_SQUARED_RADIUS_PER_COEFFICIENT = 2.0
# Each row within the dead time has an unknown input before it, charged as a parameter of Akaike's criterion.
# The first few are free, since a structure's poles and zeros leave out as many.
_COST_PER_SKIPPED_ROW, _FREE_SKIPPED_ROWS = 2.0, 6
_LOAD_ROW_PARAMETERS = 3  # a load step's row is the best of N, which is worth several smooth parameters


@dataclass(frozen=True, eq=False)
class PemFit:
    """A fitted model of one output, in the scaled units of `data`.

    Attributes
    ----------
    F, B, C, D, constant
        The polynomials' coefficients in powers of q⁻¹, with each input's B in turn, and the equation's constant.
        F leaves out the integrator of a model that has one.
    loads
        As in `Predictor`.
    energy
        V, the sum of the squared prediction errors.
    R
        The triangular factor of (J, e), from `Predictor.linearised`.
    """

    data: OutputData
    model: Model
    F: Array
    B: Array
    C: Array
    D: Array
    constant: float
    loads: Array
    energy: float
    R: Array

    @property
    def unknowns(self) -> int:
        """The coefficients of the plant and of the noise, the constant, and the loads."""
        return len(self.R) - 1

    @property
    def denominator(self) -> Array:
        """F with its integrator, if it has one."""
        return with_integrator(self.model, self.F)

    @property
    def wrong_signs(self) -> list[str]:
        """The inputs that in the end move the output the other way than `gain_sign` says."""
        known = dict(self.model.gain_sign)
        if not known:
            return []
        sources = np.array([path.source for path in self.model.paths for _ in path.delays])
        signs = {name: "positive" if self.B[sources == name].sum() > 0 else "negative" for name in known}
        return [name for name in known if name in sources and signs[name] != known[name]]

    @property
    def variance(self) -> float:
        """The estimate of the innovation variance σ²."""
        return self.energy / self.data.dof(self.model)

    @cached_property
    def bic(self) -> float:
        """The Bayesian information criterion: -2 log-likelihood + k log N, up to a constant."""
        return _bic(self.data, self.model, self.energy) + _log_determinant(self.C, self.data.rows)

    @cached_property
    def covariance_factor(self) -> Array:
        """W such that WᵀW is the marginal covariance of (B, F).

        The constant, the noise model and the initial states are nuisance parameters, which the QR factorisation
        eliminates.
        """
        first, count = self.unknowns - _dynamic_count(self.model), self.model.coefficients
        order = [*range(first), *range(first + count, len(self.R) - 1), *range(first, first + count)]
        R = np.asarray(np.linalg.qr(self.R[:, order], mode="r"))[-count:, -count:]
        sizes = np.linalg.norm(R, axis=0) + ARITHMETIC_RTOL**2
        _, singular_values, axes = np.linalg.svd(R / sizes)
        return math.sqrt(self.variance) * axes / np.maximum(singular_values, ARITHMETIC_RTOL)[:, None] / sizes

    @cached_property
    def identifiable(self) -> bool:
        """Whether the data determines every coefficient of the plant."""
        return bool(np.abs(self.covariance_factor).max(initial=0) < _MAX_STANDARD_ERROR)

    @property
    def unstable(self) -> bool:
        """Whether a pole's response lasts through the recording, as an integrator's does, or grows."""
        return bool(np.abs(np.roots(self.F)).max(initial=0) * _max_pole_radius(self.data) > 1)

    @cached_property
    def near_cancellation(self) -> bool:
        """Whether the confidence region comes near a pole-zero cancellation on the unit circle.

        No controller can move such a pole. The test compares F and each B with their uncertainty on a grid of
        frequencies. An integrator passes, since no B vanishes at 1. A possible pole near -1, or far from every fitted
        pole, fails even without a zero: it mimics dead time, which zeros describe with no unstable plant.
        """
        model, first = self.model, 0
        if not (model.poles and model.paths):
            return False
        poles = np.roots(self.F)
        angles = np.concatenate([[0, np.pi], np.geomspace(1e-3, np.pi, 40), np.abs(np.angle(poles))])
        powers = np.exp(-1j * np.outer(np.arange(max(model.poles, *(p.zeros for p in model.paths)) + 1), angles))
        W = self.covariance_factor * math.sqrt(_SQUARED_RADIUS_PER_COEFFICIENT * (model.coefficients + 1))
        uncertainty = np.linalg.norm(W[:, -model.poles :] @ powers[1 : model.poles + 1], axis=0)
        size = np.abs(self.F @ powers[: model.poles + 1])
        may_vanish = uncertainty > _CANCELLATION_RTOL * size
        far_from_poles = np.abs(powers[1] - poles[:, None]).min(axis=0) > _MIN_POLE_DISTANCE
        at_nyquist = may_vanish[1]
        if at_nyquist or (uncertainty > size)[far_from_poles].any():
            return True
        for path in model.paths:
            own, terms = slice(first, first + path.zeros + 1), powers[: path.zeros + 1]
            may_vanish &= np.linalg.norm(W[:, own] @ terms, axis=0) > _CANCELLATION_RTOL * np.abs(self.B[own] @ terms)
            first = own.stop
        return bool(may_vanish.any())

    def predictor(self) -> Predictor:
        """Build the predictor of this fit."""
        return Predictor(self.data.usable(self.model), self.model, self.F, self.C, self.D)

    def errors(self) -> Array:
        """Return two rows: the recording's row numbers, and their prediction errors in the user's units."""
        predictor = self.predictor()
        firsts = (self.data.first_predicted(self.model, start) for start in predictor.data.starts)
        rows = [first + np.arange(len(errors)) for first, errors in zip(firsts, predictor.errors, strict=True)]
        return np.array([np.concatenate(rows), self.data.scales[0] * np.concatenate(predictor.errors)])


def with_noise_model(model: Model, kind: str, poles: int = 0, zeros: int = 0) -> Model:
    """Return the same structure of the plant, with another of the noise."""
    return replace(model, kind=kind, noise_poles=poles, noise_zeros=zeros)


def fit_model(data: OutputData, model: Model) -> PemFit:
    """Fit a model from several starting points, and refine the best. The data must leave degrees of freedom."""
    fits = [fit_from_pole(data, model, pole) for pole in _INITIAL_POLES]
    simpler = [replace(model, poles=model.poles - 1)] if model.poles > 1 else []
    if model.kind != OUTPUT_ERROR:
        simpler.append(with_noise_model(model, OUTPUT_ERROR))
    for other in simpler:
        if data.dof(other) > 0:
            starts = (fit_from_pole(data, other, pole) for pole in _INITIAL_POLES[:2])
            fits.append(refit(data, model, min(starts, key=_energy)))
    best = min(fits, key=_energy)
    point = Predictor(data.usable(model), model, best.F, best.C, best.D)
    return _levenberg_marquardt(data, point, _FINE_TOLERANCE, math.inf)


def fit_from_pole(data: OutputData, model: Model, pole: float, max_bic: float = math.inf) -> PemFit:
    """Fit roughly, from Steiglitz-McBride iterations that begin with the plant's poles at `pole`."""
    usable, F = data.usable(model), np.poly([pole] * min(model.poles, 2)) * ONE
    C, D = _initial_noise_model(model, ONE, ONE)
    for _ in range(_STEIGLITZ_MCBRIDE_ITERATIONS):
        C = _resized(F, model.noise_zeros) if model.kind == ARMAX else C
        F = _stabilised(Predictor(usable, model, F, C, D, prefilter=F).F, 1.0)
    return _levenberg_marquardt(data, Predictor(usable, model, F, C, D), _ROUGH_TOLERANCE, max_bic)


def refit(data: OutputData, model: Model, start: PemFit, max_bic: float = math.inf) -> PemFit:
    """Fit roughly, starting from the fit of a similar model or of the same model on other rows.

    The iteration is abandoned once its BIC cannot come below `max_bic`.
    """
    usable, old = data.usable(model), _stabilised(start.F, _max_pole_radius(data))
    F, (C, D) = _resized(old, model.poles), _initial_noise_model(model, start.C, start.D)
    if model.kind == ARMAX and start.model.kind != ARMAX:
        C = _resized(_stabilised(old, 1.0), model.noise_zeros)
    elif model.kind != ARMAX and start.model.kind == ARMAX:
        C, D = _initial_noise_model(model, ONE, ONE)
    starts = [Predictor(usable, model, F, C, D)]
    if model.kind != ARMAX and model.poles != start.model.poles:
        F = _stabilised(Predictor(usable, model, F, C, D, prefilter=old).F, 1.0)
        starts.append(Predictor(usable, model, F, C, D))
    return _levenberg_marquardt(data, min(starts, key=_energy), _ROUGH_TOLERANCE, max_bic)


def _levenberg_marquardt(data: OutputData, point: Predictor, tolerance: float, max_bic: float) -> PemFit:
    """Iterate from `point` until the decrease is below `tolerance`, or the BIC cannot reach `max_bic`."""
    model, damping = point.model, 0.0
    nonlinear = model.noise_zeros + model.noise_poles
    if model.kind != ARMAX:
        nonlinear += model.poles
    R = point.linearised()
    for iteration in range(_MAX_ITERATIONS if nonlinear else 0):
        # The trailing block of R is J with the linear parameters projected out, and beside it stands Qᵀe.
        jacobian, residual = R[-1 - nonlinear : -1, -1 - nonlinear : -1], R[-1 - nonlinear : -1, -1]
        predicted_decrease = data.rows * float(residual @ residual) / point.energy
        logger.debug("Levenberg-Marquardt %d: V = %.6g, damping %.2g", iteration, point.energy, damping)
        if predicted_decrease < tolerance:
            break
        if iteration and _bic(data, model, point.energy) - _MAX_DECREASE_FACTOR * predicted_decrease > max_bic:
            break
        trial, damping = _find_descent(point, jacobian, residual, damping)
        if trial is None:
            break
        decrease = data.rows * math.log(point.energy / trial.energy)
        point, damping, R = trial, damping / 5, trial.linearised()
        if decrease < tolerance / 10:
            break
    return PemFit(data, model, point.F, point.B, point.C, point.D, point.constant, point.loads, point.energy, R)


def _find_descent(point: Predictor, jacobian: Array, residual: Array, damping: float) -> tuple[Predictor | None, float]:
    """Raise the damping until a step lowers the cost. Return the new point, or None, and the damping."""
    for _ in range(_MAX_DAMPING_TRIALS):
        trial = _take_step(point, jacobian, residual, damping)
        if trial.energy < point.energy:
            return trial, damping
        least_singular_value = np.linalg.norm(jacobian / (np.linalg.norm(jacobian, axis=0) + TINY), -2)
        damping = max(10 * damping, float(least_singular_value) ** 2, ARITHMETIC_RTOL)
    return None, damping


def _damped_step(jacobian: Array, residual: Array, damping: float) -> Array:
    """Solve (JᵀJ + λ I) Δη = Jᵀe, with the columns of J scaled to unit length."""
    sizes = np.linalg.norm(jacobian, axis=0) + TINY
    left, singular_values, right = np.linalg.svd(jacobian / sizes, full_matrices=False)
    filter_factors = singular_values / (singular_values**2 + damping + ARITHMETIC_RTOL**2)
    return np.asarray((residual @ left * filter_factors) @ right / sizes)


def _take_step(point: Predictor, jacobian: Array, residual: Array, damping: float) -> Predictor:
    """Take a damped step in (F, C, D), and project the result onto the stable polynomials."""
    model, F, max_radius = point.model, point.F, _max_pole_radius(point.data)
    change = _damped_step(jacobian, residual, damping)
    others = len(change) - model.noise_poles
    unconstrained = point.D + np.append(0, change[others:])
    # Drift and hum hold D at its limit. The other coefficients must then take the step that suits it there.
    D = _stabilised(unconstrained, 1 - 1 / point.data.rows, reflect=False)
    if D is not unconstrained and others:
        change = _damped_step(jacobian[:, :others], residual - jacobian[:, others:] @ (D - point.D)[1:], damping)
    if model.kind != ARMAX:
        F, change = _stabilised(F + np.append(0, change[: model.poles]), max_radius), change[model.poles :]
    C = _stabilised(point.C + np.append(0, change[: model.noise_zeros]), 1.0)
    return Predictor(point.data, model, F, C, D)


def _bic(data: OutputData, model: Model, energy: float) -> float:
    # Models reach back by different lags, so each is charged its own variance for all the rows.
    count = _dynamic_count(model) + data.nuisance_count(model)
    misfit = data.rows * math.log(energy / (data.dof(model) + count))
    count += _LOAD_ROW_PARAMETERS * len(data.load_steps(model))
    if data.begins_at_rest(model):
        # The noise's own initial state can imitate a part of the plant's, so it bears a part of that charge.
        states = 0.5 if data.unknown_states(model, data.origin) else 0.0
        return misfit + (count + states) * math.log(data.rows)
    dead_time = max((path.delay for path in model.paths), default=0)
    return misfit + (count + 1) * math.log(data.rows) + _COST_PER_SKIPPED_ROW * max(dead_time - _FREE_SKIPPED_ROWS, 0)


def _dynamic_count(model: Model) -> int:
    """Count the coefficients of B, F, C and D."""
    return model.coefficients + model.noise_poles + model.noise_zeros


def _log_determinant(C: Array, rows: int) -> float:
    """Approximate what the exact likelihood of a moving average adds to that with a fitted initial state.

    Without it, a root of C on the unit circle comes too cheap. Such a model takes the noise to have no power at some
    frequency, and is far too sure of the plant there.
    """
    moduli = np.abs(np.roots(C)) if len(C) > 1 else np.zeros(0)
    return float(-np.log(np.maximum(1 - moduli**2, 1 / rows)).sum())


def _energy(fit: PemFit | Predictor) -> float:
    return fit.energy


def _max_pole_radius(data: OutputData) -> float:
    """Return the largest modulus that a root of F may have: slightly above 1, to allow an integrator."""
    return 1 + _MAX_LOG_GROWTH / max(segment.shape[1] for segment in data.segments)


def _stabilised(polynomial: Array, radius: float, *, reflect: bool = True) -> Array:
    """Reflect each root beyond the radius in that circle or, without `reflect`, project it onto the circle."""
    if _schur_cohn(polynomial, radius):
        return polynomial
    roots = np.roots(polynomial)
    outside = np.abs(roots) > radius
    if not outside.any():
        return polynomial
    roots[outside] = radius**2 / roots[outside].conj() if reflect else radius * np.sign(roots[outside])
    return np.asarray(np.poly(roots).real, float)


def _schur_cohn(polynomial: Array, radius: float) -> bool:
    """Tell whether all roots lie inside the radius, by the Schur-Cohn test. It is far faster than finding them."""
    terms = [term / radius**power for power, term in enumerate(polynomial.tolist())]
    while len(terms) > 1 and abs(terms[-1]) < abs(terms[0]):
        ratio = terms[-1] / terms[0]
        terms = [term - ratio * mirror for term, mirror in zip(terms[:-1], terms[:0:-1], strict=True)]
    return len(terms) == 1


def _resized(polynomial: Array, degree: int) -> Array:
    """Change a polynomial's degree, by adding roots at zero or dropping those of least modulus."""
    if degree >= len(polynomial) - 1:
        return np.concatenate([polynomial, np.zeros(degree + 1 - len(polynomial))])
    return _stabilised(np.poly(sorted(np.roots(polynomial), key=abs, reverse=True)[:degree]).real * ONE, 1.0)


def _initial_noise_model(model: Model, C: Array, D: Array) -> tuple[Array, Array]:
    """Resize C and D to the model's orders, as a starting point."""
    # A new pole and a new zero that both start at the origin cancel, and no step could part them.
    if model.noise_zeros >= len(C) and model.noise_poles >= len(D):
        C, D = np.convolve(C, [1, -0.6]), np.convolve(D, [1, -0.9])
    return _resized(C, model.noise_zeros), _resized(D, model.noise_poles)
