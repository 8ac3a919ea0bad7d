"""The coefficients of one output's model that predict best, by Levenberg and Marquardt's method."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.model import ARMAX, OUTPUT_ERROR, Model
from lmigen.control.identification.precision import ARITHMETIC, NONZERO

from .predictor import ONE, Log, Predictor

_STEPS, _TRIES, _ROUNDS = 40, 8, 3  # steps of a descent, dampings of one step, and rounds of Steiglitz and McBride
# A descent ends when a step promises less than this in twice the log-likelihood. That is a tenth of a standard error
# for a set, and far less than the price of one coefficient for a comparison.
_FINE, _ROUGH = 0.01, 0.3
_HOPE = 3.0  # a comparison is given up when so many times a step's promise would still leave it behind
_GUESSES = (0.3, 0.9, 0.99)  # poles to start from: a fast plant, a slow one, and one that is sampled very fast
# An integrator's pole must be free to fall on either side of 1. Over a stretch, its response may grow by e to this.
_GROWTH = 3.0
# The region may not come nearer than this share of its radius to a pole and a zero that cancel on the unit circle.
_CANCELS = 0.6
_APART = 0.15  # a point of the unit circle this far from every fitted pole is no lightly damped mode that was seen
# A standard error of this many times the signals' size shows a coefficient that the recording does not fix at all.
_UNFIXED = 1e6
_TYPICAL_RADIUS = 2.0  # the square of a 95% region's radius is about this, plus this for each coefficient


@dataclass(frozen=True, eq=False)
class Fitted:
    """A model with its coefficients, in the units of the `log`. `triangle` is `Predictor.linearised`."""

    log: Log
    model: Model
    F: Array
    B: Array
    C: Array
    D: Array
    constant: float
    energy: float
    triangle: Array

    @property
    def unknowns(self) -> int:
        """The coefficients of the plant and of the noise, and the constant."""
        return len(self.triangle) - 1

    @property
    def variance(self) -> float:
        """Of the white noise e."""
        return self.energy / self.log.freedom(self.model)

    @cached_property
    def criterion(self) -> float:
        """Schwarz's: minus twice the log-likelihood, plus the log of the rows for each coefficient."""
        return _criterion(self.log, self.model, self.energy)

    @cached_property
    def root(self) -> Array:
        """W with WᵀW the covariance of (B, F), whatever the constant, the noise's model and the starting states."""
        first, count = int(self.log.constant), self.model.coefficients
        order = [*range(first), *range(first + count, len(self.triangle) - 1), *range(first, first + count)]
        R = np.asarray(np.linalg.qr(self.triangle[:, order], mode="r"))[-count:, -count:]
        sizes = np.linalg.norm(R, axis=0) + NONZERO
        _, strengths, axes = np.linalg.svd(R / sizes)
        return math.sqrt(self.variance) * axes / np.maximum(strengths, ARITHMETIC)[:, None] / sizes

    @cached_property
    def fixed(self) -> bool:
        """Whether no other coefficients predict just as well."""
        return bool(np.abs(self.root).max(initial=0) < _UNFIXED)

    @property
    def unstable(self) -> bool:
        """Whether a pole's response lasts through the recording, as an integrator's does, or grows."""
        return bool(np.abs(np.roots(self.F)).max(initial=0) * _reach(self.log) > 1)

    @cached_property
    def vague(self) -> bool:
        """Whether the region nears a pole on the unit circle that every path cancels, which no controller can move.

        An integrator is not vague, since its paths do not cancel it. A pole near -1 is, even if they do not, and so is
        one far from all that were fitted: these mimic dead time, which zeros describe with no unstable plant.
        """
        model, first = self.model, 0
        if not (model.poles and model.paths):
            return False
        poles = np.roots(self.F)
        angles = np.concatenate([[0, np.pi], np.geomspace(1e-3, np.pi, 40), np.abs(np.angle(poles))])
        powers = np.exp(-1j * np.outer(np.arange(max(model.poles, *(p.zeros for p in model.paths)) + 1), angles))
        root = self.root * math.sqrt(_TYPICAL_RADIUS * (model.coefficients + 1))
        spread = np.linalg.norm(root[:, -model.poles :] @ powers[1 : model.poles + 1], axis=0)
        size = np.abs(self.F @ powers[: model.poles + 1])
        near, apart = spread > _CANCELS * size, np.abs(powers[1] - poles[:, None]).min(axis=0) > _APART
        if near[1] or (spread > size)[apart].any():
            return True
        for path in model.paths:
            own, terms = slice(first, first + path.zeros + 1), powers[: path.zeros + 1]
            near &= np.linalg.norm(root[:, own] @ terms, axis=0) > _CANCELS * np.abs(self.B[own] @ terms)
            first = own.stop
        return bool(near.any())

    def errors(self) -> Array:
        """The prediction errors in the user's units, as (the recording's row, error)."""
        found = Predictor(self.log.usable(self.model), self.model, self.F, self.C, self.D)
        firsts = (start + self.model.lag for start in found.log.starts)
        rows = [first + np.arange(len(errors)) for first, errors in zip(firsts, found.errors, strict=True)]
        return np.array([np.concatenate(rows), self.log.scales[0] * np.concatenate(found.errors)])


def fit_model(log: Log, model: Model) -> Fitted:
    """The best of the minima that several starts lead to. The log must leave the model some `freedom`."""
    found = [guess(log, model, pole) for pole in _GUESSES]
    simpler = [replace(model, poles=model.poles - 1)] if model.poles > 1 else []
    if model.kind != OUTPUT_ERROR:
        simpler.append(Model(OUTPUT_ERROR, model.poles, model.paths))
    for other in simpler:
        if log.freedom(other) > 0:
            found.append(refit(log, model, min((guess(log, other, pole) for pole in _GUESSES[:2]), key=_energy)))
    best = min(found, key=_energy)
    return _descend(log, Predictor(log.usable(model), model, best.F, best.C, best.D), _FINE, math.inf)


def guess(log: Log, model: Model, pole: float, to_beat: float = math.inf) -> Fitted:
    """A rough fit from nothing but a guess at the plant's speed."""
    usable, F = log.usable(model), np.poly([pole] * min(model.poles, 2)) * ONE
    C, D = _noise_start(model, ONE, ONE)
    for _ in range(_ROUNDS):
        C = _resized(F, model.noise_zeros) if model.kind == ARMAX else C
        F = _inside(Predictor(usable, model, F, C, D, prefilter=F).F, 1.0)
    return _descend(log, Predictor(usable, model, F, C, D), _ROUGH, to_beat)


def refit(log: Log, model: Model, near: Fitted, to_beat: float = math.inf) -> Fitted:
    """A rough fit that starts from that of a similar model, or of the same on other rows.

    It is cut short once its criterion cannot come below `to_beat`.
    """
    usable, old = log.usable(model), _inside(near.F, _reach(log))
    F, (C, D) = _resized(old, model.poles), _noise_start(model, near.C, near.D)
    if model.kind == ARMAX and near.model.kind != ARMAX:
        C = _resized(_inside(old, 1.0), model.noise_zeros)
    elif model.kind != ARMAX and near.model.kind == ARMAX:
        C, D = _noise_start(model, ONE, ONE)
    starts = [Predictor(usable, model, F, C, D)]
    if model.kind != ARMAX and model.poles != near.model.poles:
        F = _inside(Predictor(usable, model, F, C, D, prefilter=old).F, 1.0)
        starts.append(Predictor(usable, model, F, C, D))
    return _descend(log, min(starts, key=_energy), _ROUGH, to_beat)


def _descend(log: Log, point: Predictor, tolerance: float, to_beat: float) -> Fitted:
    model, damping = point.model, 0.0
    count = model.noise_zeros + model.noise_poles + (model.kind != ARMAX) * model.poles
    R = point.linearised()
    for step in range(_STEPS if count else 0):
        block, target = R[-1 - count : -1, -1 - count : -1], R[-1 - count : -1, -1]
        promise = log.rows * float(target @ target) / point.energy
        if promise < tolerance or (step and _criterion(log, model, point.energy) - _HOPE * promise > to_beat):
            break
        for _ in range(_TRIES):
            if (moved := _moved(point, block, target, damping)).energy < point.energy:
                break
            weakest = np.linalg.norm(block / (np.linalg.norm(block, axis=0) + NONZERO), -2)
            damping = max(10 * damping, float(weakest) ** 2, ARITHMETIC)
        else:
            break
        gain = log.rows * math.log(point.energy / moved.energy)
        point, damping, R = moved, damping / 5, moved.linearised()
        if gain < tolerance / 10:
            break
    return Fitted(log, model, point.F, point.B, point.C, point.D, point.constant, point.energy, R)


def _step(block: Array, target: Array, damping: float) -> Array:
    sizes = np.linalg.norm(block, axis=0) + NONZERO
    left, strengths, right = np.linalg.svd(block / sizes, full_matrices=False)
    return np.asarray((target @ left * strengths / (strengths**2 + damping + ARITHMETIC**2)) @ right / sizes)


def _moved(point: Predictor, block: Array, target: Array, damping: float) -> Predictor:
    """After a step in the coefficients that do not enter linearly, with the filters kept stable."""
    model, F, reach, change = point.model, point.F, _reach(point.log), _step(block, target, damping)
    others = len(change) - model.noise_poles
    wanted = point.D + np.append(0, change[others:])
    # Drift and hum hold D at its limit. The other coefficients must then take the step that suits it there.
    if (D := _inside(wanted, 1 - 1 / point.log.rows, reflect=False)) is not wanted and others:
        change = _step(block[:, :others], target - block[:, others:] @ (D - point.D)[1:], damping)
    if model.kind != ARMAX:
        F, change = _inside(F + np.append(0, change[: model.poles]), reach), change[model.poles :]
    C = _inside(point.C + np.append(0, change[: model.noise_zeros]), 1.0)
    return Predictor(point.log, model, F, C, D)


def _criterion(log: Log, model: Model, energy: float) -> float:
    # Models reach back by different lags, so each is charged its own variance for all the rows.
    count = model.coefficients + model.noise_poles + model.noise_zeros + log.constant
    return log.rows * math.log(energy / (log.freedom(model) + count)) + count * math.log(log.rows)


def _energy(found: Fitted | Predictor) -> float:
    return found.energy


def _reach(log: Log) -> float:
    return 1 + _GROWTH / max(stretch.shape[1] for stretch in log.stretches)


def _inside(polynomial: Array, radius: float, *, reflect: bool = True) -> Array:
    """With each root beyond the radius reflected in that circle, or else moved onto it."""
    if _is_within(polynomial, radius):
        return polynomial
    roots = np.roots(polynomial)
    if not (outside := np.abs(roots) > radius).any():
        return polynomial
    roots[outside] = radius**2 / roots[outside].conj() if reflect else radius * np.sign(roots[outside])
    return np.asarray(np.poly(roots).real, float)


def _is_within(polynomial: Array, radius: float) -> bool:
    """Schur and Cohn's test, which is many times faster than finding the roots."""
    terms = [term / radius**power for power, term in enumerate(polynomial.tolist())]
    while len(terms) > 1 and abs(terms[-1]) < abs(terms[0]):
        ratio = terms[-1] / terms[0]
        terms = [term - ratio * mirror for term, mirror in zip(terms[:-1], terms[:0:-1], strict=True)]
    return len(terms) == 1


def _resized(polynomial: Array, degree: int) -> Array:
    """With roots added at zero, or without its fastest."""
    if degree >= len(polynomial) - 1:
        return np.concatenate([polynomial, np.zeros(degree + 1 - len(polynomial))])
    return _inside(np.poly(sorted(np.roots(polynomial), key=abs, reverse=True)[:degree]).real * ONE, 1.0)


def _noise_start(model: Model, C: Array, D: Array) -> tuple[Array, Array]:
    # A new pole and a new zero that both start at the origin cancel, and no step could part them.
    if model.noise_zeros >= len(C) and model.noise_poles >= len(D):
        C, D = np.convolve(C, [1, -0.6]), np.convolve(D, [1, -0.9])
    return _resized(C, model.noise_zeros), _resized(D, model.noise_poles)
