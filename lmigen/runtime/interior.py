"""A primal-dual interior-point method, with Nesterov-Todd scaling and Mehrotra's corrector.

It yields its iterates and judges none: when to stop, and what has been shown, is for the caller to decide.

Each LMI has a slack S and a dual Z, kept as a basis G and a vector λ with G'SG = G⁻¹ZG⁻ᵀ = diag(λ). All steps are
taken in that basis, where both are well conditioned however large the solution grows.

Control problems often have their optimum at infinity, and then the dual has no interior. So the method follows the
path of the cost plus ε·trace(F(x)), and lowers ε only as fast as the gap. The unknowns then grow no larger than the
accuracy asked for needs, and no bound on them has to be guessed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .engine import Iterate, Start, is_interior
from .lmi import Lmi
from .module import Array
from .program import Program
from .schur import Schur

PENALTY_SHARE = 0.1  # ε·trace(F) over the gap that a step aims at
OUTSIDE_CENTRING = 0.1  # the gap falls no faster than this until a point is feasible, lest it converge from outside
CAUTIOUS, BOLD = 0.9, 0.99  # how much of the way to the cone's boundary a step goes, after a poor and a good predictor
TANGENT_REACH = 1.0  # how far one step trusts a tangent


class _Direction(NamedTuple):
    x: Array
    slacks: list[Array]
    duals: list[Array]


def iterates(program: Program, start: Start) -> Iterator[Iterate]:
    """The iterates from the start on, until no further step can be computed."""
    path = _Path(program, start)
    while np.isfinite((iterate := path.iterate()).gap):
        yield iterate
        try:
            path.step()
        except np.linalg.LinAlgError:
            return


class _Path:
    """The state of the iteration."""

    def __init__(self, program: Program, start: Start) -> None:
        self.program, self.schur = program, Schur(program)
        self.lmis, self.cost = program.lmis, program.cost
        self.order = sum(lmi.size for lmi in self.lmis)
        self.bases = [np.diag(scale) for scale in start.scales]
        self.levels = [np.full(lmi.size, start.level) for lmi in self.lmis]
        # The penalty's trace is weighted by the first dual, so the start is on the path of a problem with ε = 1.
        self.weights = [start.level * scale**2 for scale in start.scales]
        self.pull = program.trace_gradient(self.weights)
        self.penalty = self.dual_penalty = 1.0  # the ε aimed at, and the one that the dual has reached
        self.infeasibility = self.dual_infeasibility = 1.0
        # A tangent is trusted only from feasible points, so until then its unknown stays where it is.
        self.reach = 0.0 if program.tangent else np.inf
        self._move_to(program.equalities.point)
        self.first_residual = self.order * start.level**2 - self._weighted_trace()

    def _move_to(self, x: Array) -> None:
        self.x = x
        if self.program.tangent and self.reach:
            self.lmis, self.cost = self.program.tangent(x)
        self.values = [lmi.value(x) for lmi in self.lmis]
        self.interior = is_interior(self.values)
        if self.program.tangent and self.interior and not self.reach:
            self.reach = TANGENT_REACH
            self.lmis, self.cost = self.program.tangent(x)
        self.complementarity = float(sum(level @ level for level in self.levels))
        self.residuals = [
            _plus_diagonal(basis.T @ value @ basis, -level)
            for basis, value, level in zip(self.bases, self.values, self.levels, strict=True)
        ]

    def _weighted_trace(self) -> float:
        return float(sum(weight @ value.diagonal() for weight, value in zip(self.weights, self.values, strict=True)))

    def _slack_trace(self) -> float:
        return abs(self._weighted_trace() + self.infeasibility * self.first_residual)

    def iterate(self) -> Iterate:
        cost = float(self.cost @ self.x)
        excess = float(sum(r.diagonal() @ level for r, level in zip(self.residuals, self.levels, strict=True)))
        bias = self.dual_penalty * self._slack_trace() + self.dual_infeasibility * abs(cost)
        return Iterate(
            x=self.x,
            objective=self.program.offset + cost,
            interior=self.interior,
            infeasibility=self.infeasibility,
            gap=self.complementarity + abs(excess) + bias,
            conflict=-excess / self.complementarity if self.complementarity else 0.0,
            duals=tuple(basis * np.sqrt(level) for basis, level in zip(self.bases, self.levels, strict=True)),
        )

    def step(self) -> None:
        levels = self.levels
        scaled = [lmi.congruent(basis) for lmi, basis in zip(self.lmis, self.bases, strict=True)]
        self.schur.factorise(scaled)

        guess = self._direction(scaled, self.cost, [np.zeros_like(residual) for residual in self.residuals])
        primal, dual = _predictor_lengths(guess, levels)
        reached = sum(
            np.vdot(_plus_diagonal(primal * slack, level), _plus_diagonal(dual * change, level))
            for level, slack, change in zip(levels, guess.slacks, guess.duals, strict=True)
        )
        quality = min(primal, dual)
        centring = min(1.0, max(reached / self.complementarity, 1e-3)) ** max(1.0, 3 * quality**2)
        target = self.complementarity * (centring if self.interior else max(centring, OUTSIDE_CENTRING))
        self.penalty = min(self.penalty, PENALTY_SHARE * target / max(self._slack_trace(), 1e-300))

        aims = [
            _corrector_aim(level, slack, change, target / self.order)
            for level, slack, change in zip(levels, guess.slacks, guess.duals, strict=True)
        ]
        step = self._direction(scaled, self.cost + self.penalty * self.pull, aims)
        share = CAUTIOUS + (BOLD - CAUTIOUS) * quality
        primal, dual = _length(step.slacks, levels, share), _length(step.duals, levels, share)
        for k, level in enumerate(levels):
            slack = _plus_diagonal(primal * step.slacks[k], level)
            turn, levels[k] = _rescale(slack, _plus_diagonal(dual * step.duals[k], level))
            self.bases[k] = self.bases[k] @ turn
        self.infeasibility *= 1 - primal
        self.dual_infeasibility *= 1 - dual
        self.dual_penalty += dual * (self.penalty - self.dual_penalty)
        self._move_to(self.program.equalities.project(self.x + primal * step.x))

    def _direction(self, lmis: Sequence[Lmi], cost: Array, aims: Sequence[Array]) -> _Direction:
        """Newton's step to F(x) = S and F*(Z) = cost, with dS + dZ = aim - diag(λ)."""
        pushes = (lmi.adjoint(aim - residual) for lmi, aim, residual in zip(lmis, aims, self.residuals, strict=True))
        x = self.schur.solve(sum(pushes, -cost), self.reach)
        slacks = [residual + lmi.linear(x) for lmi, residual in zip(lmis, self.residuals, strict=True)]
        duals = [_plus_diagonal(aim - s, -level) for aim, s, level in zip(aims, slacks, self.levels, strict=True)]
        return _Direction(x, slacks, duals)


def _plus_diagonal(fresh: Array, diagonal: Array) -> Array:
    """Adds in place, to a contiguous matrix that nothing else holds."""
    fresh.ravel("K")[:: len(diagonal) + 1] += diagonal
    return fresh


def _corrector_aim(level: Array, slack: Array, dual: Array, target: float) -> Array:
    product = slack @ dual
    return _plus_diagonal((product + product.T) / np.add.outer(-level, -level), target / level)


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
