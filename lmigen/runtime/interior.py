"""A primal-dual interior-point method, with Nesterov-Todd scaling and Mehrotra's corrector.

It yields its iterates and judges none: when to stop, and what has been shown, is for the caller to decide.

Each LMI has a slack S and a dual Z, kept as a basis G and a vector λ with G'SG = G⁻¹ZG⁻ᵀ = diag(λ). All steps are
taken in that basis, where both are well conditioned however large the solution grows.

Control problems often have their optimum at infinity, and then the dual has no interior. So the method follows the
path of the cost plus ε·trace(F(x)), and lowers ε only as fast as the gap. The unknowns then grow no larger than the
accuracy asked for needs, and no bound on them has to be guessed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .lmi import Lmi
from .module import Array
from .program import Program
from .schur import Schur

import os
PENALTY_SHARE = float(os.environ.get("KAPPA", 1.0))  # ε·trace(F) over the complementarity gap
FLOOR = float(os.environ.get("FLOOR", 0.0))
FRAC = float(os.environ.get("FRAC", 0.9))
POW = float(os.environ.get("POW", 2))
REFINE = int(os.environ.get("REFINE", 0))


@dataclass(frozen=True, eq=False)
class Start:
    """x, and for each LMI a basis in which the slack and the dual are both `level` times the identity."""

    x: Array
    bases: tuple[Array, ...]
    level: float


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of the iteration. Nothing in it has been checked."""

    x: Array
    objective: float
    interior: bool  # every LMI was positive definite in floating point
    infeasibility: float  # the share of the start's primal residual that is left
    gap: float  # an estimate of the objective's distance from the optimum
    duals: tuple[Array, ...]  # factors R of the duals Z = R R'


@dataclass(frozen=True, eq=False)
class _Direction:
    x: Array
    slacks: list[Array]
    duals: list[Array]


def iterates(program: Program, start: Start) -> Iterator[Iterate]:
    """The iterates from the start on, until no further step can be computed."""
    lmis, schur = program.lmis, Schur(program)
    order = sum(lmi.size for lmi in lmis)
    x, bases = start.x, list(start.bases)
    levels = [np.full(lmi.size, start.level) for lmi in lmis]
    # The penalty's trace is weighted by the first dual, so the start is on the path of a problem with ε = 1.
    weights = [start.level * basis @ basis.T for basis in bases]
    pull = sum(lmi.adjoint(weight) for lmi, weight in zip(lmis, weights, strict=True))
    penalty, infeasibility, dual_infeasibility = 1.0, 1.0, 1.0
    effective = 1.0
    values = [lmi.value(x) for lmi in lmis]
    first_residual = order * start.level**2 - sum(np.vdot(w, v) for w, v in zip(weights, values, strict=True))
    while True:
        complementarity = float(sum(level @ level for level in levels))
        trace = sum(np.vdot(w, v) for w, v in zip(weights, values, strict=True)) + infeasibility * first_residual
        objective = float(program.offset + program.cost @ x)
        gap = complementarity + effective * abs(trace) + dual_infeasibility * abs(program.cost @ x)
        if not np.isfinite(gap):
            return
        yield Iterate(
            x=x,
            objective=objective,
            interior=all(lapack.dpotrf(value, lower=True, clean=False)[1] == 0 for value in values),
            infeasibility=infeasibility,
            gap=float(gap),
            duals=tuple(basis * np.sqrt(level) for basis, level in zip(bases, levels, strict=True)),
        )
        scaled = [lmi.congruent(basis) for lmi, basis in zip(lmis, bases, strict=True)]
        residuals = [b.T @ value @ b - np.diag(level) for b, value, level in zip(bases, values, levels, strict=True)]
        try:
            schur.factorise(scaled)
            guess = _direction(schur, scaled, levels, residuals, program.cost, [np.zeros_like(r) for r in residuals])
            primal, dual = _predictor_lengths(guess, levels)
            reached = sum(
                np.vdot(np.diag(level) + primal * slack, np.diag(level) + dual * change)
                for level, slack, change in zip(levels, guess.slacks, guess.duals, strict=True)
            )
            centring = min(1.0, max(reached / complementarity, 1e-3)) ** max(1.0, (POW + 1) * min(primal, dual) ** 2)
            penalty = min(penalty, PENALTY_SHARE * centring * complementarity / max(trace, FLOOR * order * start.level**2))
            aims = [
                _corrector_aim(level, slack, change, centring * complementarity / order)
                for level, slack, change in zip(levels, guess.slacks, guess.duals, strict=True)
            ]
            step = _direction(schur, scaled, levels, residuals, program.cost + penalty * pull, aims, REFINE)
            share = FRAC + (0.99 - FRAC) * min(primal, dual)
            primal, dual = _length(step.slacks, levels, share), _length(step.duals, levels, share)
            if os.environ.get("TRACE"):
                print(f"obj {objective:12.6g} comp {complementarity:8.1e} gap {gap:8.1e} inf {infeasibility:7.1e} eps {effective:7.1e} tr {trace/start.level**2/order:8.1e} sig {centring:.3f} p {primal:.2f} d {dual:.2f} sh {schur._shift:.0e}")
            for k, level in enumerate(levels):
                turn, levels[k] = _rescale(
                    np.diag(level) + primal * step.slacks[k], np.diag(level) + dual * step.duals[k]
                )
                bases[k] = bases[k] @ turn
        except np.linalg.LinAlgError:
            return
        x = program.equalities.project(x + primal * step.x)
        values = [lmi.value(x) for lmi in lmis]
        infeasibility *= 1 - primal
        dual_infeasibility *= 1 - dual
        effective += dual * (penalty - effective)


def _direction(
    schur: Schur,
    lmis: Sequence[Lmi],
    levels: Sequence[Array],
    residuals: Sequence[Array],
    cost: Array,
    aims: Sequence[Array],
    refinements: int = 0,
) -> _Direction:
    """Newton's step to F(x) = S and F*(Z) = cost, with dS + dZ = aim - diag(λ)."""
    x, slacks = np.zeros_like(cost), list(residuals)
    for _ in range(1 + refinements):
        change = schur.solve(sum(lmi.adjoint(aim - s) for lmi, aim, s in zip(lmis, aims, slacks, strict=True)) - cost)
        x, slacks = x + change, [slack + lmi.linear(change) for lmi, slack in zip(lmis, slacks, strict=True)]
    duals = [aim - slack - np.diag(level) for aim, slack, level in zip(aims, slacks, levels, strict=True)]
    return _Direction(x, slacks, duals)


def _corrector_aim(level: Array, slack: Array, dual: Array, target: float) -> Array:
    product = slack @ dual
    return np.diag(target / level) - (product + product.T) / np.add.outer(level, level)


def _relative_eigenvalues(change: Array, level: Array) -> Array:
    root = level**-0.5
    eigenvalues, _, failed = lapack.dsyev(root[:, None] * change * root, compute_v=False, lower=True)
    if failed or not np.isfinite(eigenvalues[0]):
        raise np.linalg.LinAlgError("the step is not finite")
    return eigenvalues


def _predictor_lengths(step: _Direction, levels: Sequence[Array]) -> tuple[float, float]:
    """The predictor has dZ = -diag(λ) - dS, so one spectrum gives both lengths."""
    spectra = [_relative_eigenvalues(slack, level) for slack, level in zip(step.slacks, levels, strict=True)]
    return 1 / max(1.0, *(-s[0] for s in spectra)), 1 / max(1.0, *(1 + s[-1] for s in spectra))


def _length(changes: Sequence[Array], levels: Sequence[Array], share: float) -> float:
    """A share of the way to the cone's boundary, and at most 1."""
    worst = max(-_relative_eigenvalues(change, level)[0] for change, level in zip(changes, levels, strict=True))
    return share / max(share, worst)


def _rescale(slack: Array, dual: Array) -> tuple[Array, Array]:
    """The G and λ of a slack and a dual. With S = LL' and L'ZL = Q diag(λ²) Q', G = L⁻ᵀ Q diag(λ)^½."""
    root, failed = lapack.dpotrf(slack, lower=True)
    squares, vectors, unconverged = lapack.dsyevd(root.T @ dual @ root, lower=True)
    if failed or unconverged or not squares[0] > 0:
        raise np.linalg.LinAlgError("the step left the cone")
    level = np.sqrt(squares)
    return lapack.dtrtrs(root, vectors * np.sqrt(level), lower=True, trans=1)[0], level
