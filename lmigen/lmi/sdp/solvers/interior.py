"""The structured solver: an infeasible primal-dual path-following method for semidefinite programs.

It uses Nesterov-Todd scaling and Mehrotra's predictor-corrector. It only yields iterates: the caller decides when to
stop, and what they show. With F(x) = F₀ + Σ xᵢFᵢ and its adjoint F*(Z)ᵢ = ⟨Fᵢ, Z⟩, the two problems are

    primal:  minimise c·x         subject to  F(x) = S,   S ⪰ 0
    dual:    maximise -⟨F₀, Z⟩    subject to  F*(Z) = c,  Z ⪰ 0.

Several LMIs are the diagonal blocks of F, and linear equalities are eliminated in `schur`. The central path is
S Z = μI, and an iterate has μ = ⟨S, Z⟩ / n, where n is the number of rows of F. One iteration is:

1. Scale by the Nesterov-Todd matrix G, so that G'SG = G⁻¹ZG⁻ᵀ = Λ is diagonal (`cone`).
2. Form and factorise the Schur complement matrix Mᵢⱼ = ⟨G'FᵢG, G'FⱼG⟩ (`gram`, `schur`).
3. Predictor: solve for the affine-scaling direction, which aims at μ = 0, and find how far it can go.
4. Choose the centring parameter σ = (μ_aff / μ)ᵉ, where μ_aff is what the predictor reaches. The exponent e is
   Mehrotra's 3 after a full predictor step, and falls to 1 after a short one.
5. Corrector: solve again with the same factor, aiming at σμ, with the predictor's second-order term.
6. Go a fraction of the way to the cone's boundary, with separate primal and dual step lengths.

Two things are not in the textbook method:

- Control problems often have their optimum at infinity, and then the dual has no interior. So the cost is regularised
  to c·x + ε⟨Z₀, F(x)⟩, with the first dual Z₀, and ε is lowered with the gap. That makes the dual equation
  F*(Z) = c + εF*(Z₀). The unknowns then grow no larger than the accuracy needs, and no bound has to be guessed.
- A program may be nonlinear in its last unknown (`Program.tangent`). It is then linearised at each iterate, once one
  is feasible, and that unknown's step is kept within a trust radius.
"""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.threads import ThreadPool
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

from .batches import batched
from .cone import ScaledCone
from .engine import Iterate, Start
from .schur import SchurComplement

logger = logging.getLogger(__name__)

MAX_REGULARISATION_RATIO = 0.1  # ε⟨Z₀, S⟩ over the complementarity that a step aims at
MIN_PREDICTED_RATIO = 1e-3  # μ_aff / μ counts as at least this
MIN_INFEASIBLE_CENTRING = 0.1  # the least σ until a point is feasible, so that the iterates do not converge outside
MIN_STEP_FRACTION, MAX_STEP_FRACTION = 0.9, 0.99  # of the way to the boundary, after a short and a full predictor step
TRUST_RADIUS = 1.0  # of the last unknown, where the program is linearised in it


def iterates(program: Program, start: Start) -> Iterator[Iterate]:
    """Yield the iterates from the start on, until no further step can be computed."""
    return batched(_follow_path, program, start)


def _follow_path(program: Program, start: Start) -> Iterator[Iterate]:
    return follow_path(PathFollowing(program, start))


def follow_path(method: "PathFollowing") -> Iterator[Iterate]:
    """Yield the method's iterates, until no further step can be computed."""
    while True:
        iterate = method.iterate()
        if not np.isfinite(iterate.gap):
            logger.debug("the iterate has overflowed")
            return
        yield iterate
        try:
            method.step()
        except np.linalg.LinAlgError as error:
            logger.debug("no further step: %s", error)
            return


class _Prediction(NamedTuple):
    """What the affine-scaling direction achieves: ⟨S, Z⟩ after it, and the shorter of its two step lengths."""

    complementarity: float
    step_length: float


class PathFollowing:
    """The iterate (x, S, Z). Each LMI's S and Z are in its cone.

    A subclass can solve the Newton equations in its own way: see `_prepare`, `_factorise` and `_newton_direction`.
    """

    max_regularisation_ratio = MAX_REGULARISATION_RATIO

    def __init__(self, program: Program, start: Start) -> None:
        self.program = program
        self.threads = self._prepare()
        self.lmis, self.cost = program.lmis, program.cost
        self.order = sum(lmi.size for lmi in self.lmis)  # n
        self.cones = [ScaledCone(scale, start.level) for scale in start.scales]
        self.regularisation_gradient = program.trace_gradient([cone.first_dual for cone in self.cones])  # F*(Z₀)
        # The ε that the steps aim at, and the one that Z has reached. Z₀ is dual feasible for ε = 1 and no cost.
        self.regularisation = self.dual_regularisation = 1.0
        # The fractions of the first primal and dual residuals that are left.
        self.primal_infeasibility = self.dual_infeasibility = 1.0
        # A linearisation is trusted only at feasible points, so until then its unknown stays where it is.
        self.trust_radius = 0.0 if program.tangent else np.inf
        self._move_to(program.equalities.point)
        # ⟨Z₀, S - F(x)⟩ at the start
        self.first_residual_trace = self.order * start.level**2 - sum(cone.weighted_trace for cone in self.cones)

    def iterate(self) -> Iterate:
        """Return the current point. Its gap is ⟨S, Z⟩, plus what the residuals and the regularisation add."""
        cost = float(self.cost @ self.x)
        residual_term = sum(cone.residual_dot_dual for cone in self.cones)
        bias = self.dual_regularisation * self._slack_trace() + self.dual_infeasibility * abs(cost)
        return Iterate(
            x=self.x,
            objective=self.program.offset + cost,
            interior=self.interior,
            infeasibility=self.primal_infeasibility,
            gap=self.complementarity + abs(residual_term) + bias,
            farkas_ratio=-residual_term / self.complementarity if self.complementarity else 0.0,
            duals=tuple(cone.dual_factor() for cone in self.cones),
        )

    def step(self) -> None:
        """Take one predictor-corrector step. Raises LinAlgError where rounding allows none."""
        cones, for_each = self.cones, self.threads.map
        self._factorise(for_each(lambda k: cones[k].scale(self.lmis[k]), range(len(cones))))

        prediction = self._predictor()
        sigma = self._centring_parameter(prediction)
        dx = self._corrector(sigma * self.complementarity)
        primal, dual = self._step_lengths(prediction)
        logger.debug("σ = %.1e, step lengths %.3f and %.3f, ε = %.1e", sigma, primal, dual, self.regularisation)

        self.primal_infeasibility *= 1 - primal
        self.dual_infeasibility *= 1 - dual
        self.dual_regularisation += dual * (self.regularisation - self.dual_regularisation)
        for_each(lambda cone: cone.update(primal, dual), cones)
        self._move_to(self.program.equalities.project(self.x + primal * dx))

    def _prepare(self) -> ThreadPool:
        """Set up the solver of the Newton equations, and return the threads that it uses."""
        self.schur = SchurComplement(self.program)
        return self.schur.threads

    def _factorise(self, scaled: Sequence[Lmi]) -> None:
        """Form and factorise the Schur complement matrix of the scaled LMIs."""
        self.schur.factorise(scaled)

    def _predictor(self) -> _Prediction:
        """Compute the affine-scaling direction, which the cones keep for the corrector."""
        for_each = self.threads.map
        self._newton_direction(self.cost, for_each(ScaledCone.predictor_rhs, self.cones))
        primal_steps, dual_steps = zip(*for_each(ScaledCone.max_predictor_steps, self.cones), strict=True)
        primal, dual = min(primal_steps), min(dual_steps)
        return _Prediction(sum(cone.complementarity_after(primal, dual) for cone in self.cones), min(primal, dual))

    def _centring_parameter(self, prediction: _Prediction) -> float:
        """Return σ, by Mehrotra's heuristic."""
        ratio = min(1.0, max(prediction.complementarity / self.complementarity, MIN_PREDICTED_RATIO))
        sigma = ratio ** max(1.0, 3 * prediction.step_length**2)
        return sigma if self.interior else max(sigma, MIN_INFEASIBLE_CENTRING)

    def _corrector(self, target: float) -> Array:
        """Lower ε, and return the Δx of the combined direction that aims at ⟨S, Z⟩ = target."""
        allowed = self.max_regularisation_ratio * target / max(self._slack_trace(), 1e-300)
        self.regularisation = min(self.regularisation, allowed)
        cost = self.cost + self.regularisation * self.regularisation_gradient
        rhs = self.threads.map(lambda cone: cone.corrector_rhs(target / self.order), self.cones)
        return self._newton_direction(cost, rhs)

    def _newton_direction(self, cost: Array, rhs: list[Array]) -> Array:
        """Solve the Schur complement equations M Δx = Σ rhs - cost, and set each cone's ΔS and ΔZ."""
        dx = self.schur.solve(sum(rhs, -cost), self.trust_radius)
        self.threads.map(lambda cone: cone.set_direction(dx), self.cones)
        return dx

    def _step_lengths(self, prediction: _Prediction) -> tuple[float, float]:
        """Return the primal and the dual step length: a fraction of the way to the boundary, and at most 1."""
        fraction = MIN_STEP_FRACTION + (MAX_STEP_FRACTION - MIN_STEP_FRACTION) * prediction.step_length
        primal = dual = full_step = 1 / fraction
        for cone in self.cones:
            primal = cone.max_step(cone.slack_direction, primal)
            dual = cone.max_step(cone.dual_direction, dual)
        return (1.0 if primal == full_step else fraction * primal), (1.0 if dual == full_step else fraction * dual)

    def _move_to(self, x: Array) -> None:
        """Make x the current point: evaluate the LMIs there, and linearise the program if it needs that."""
        self.x, tangent, cones = x, self.program.tangent, self.cones
        if tangent and self.trust_radius > 0:
            self.lmis, self.cost = tangent(x)
        self.threads.map(lambda k: cones[k].evaluate(self.lmis[k], x), range(len(cones)))
        self.interior = all(cone.interior for cone in cones)
        self.complementarity = float(sum(cone.eigenvalues @ cone.eigenvalues for cone in cones))  # ⟨S, Z⟩ = nμ
        if tangent and self.interior and self.trust_radius == 0:
            self.trust_radius = TRUST_RADIUS
            self.lmis, self.cost = tangent(x)

    def _slack_trace(self) -> float:
        """Return ⟨Z₀, S⟩, from S = F(x) + the rest of the first residual."""
        lmi_trace = sum(cone.weighted_trace for cone in self.cones)
        return abs(lmi_trace + self.primal_infeasibility * self.first_residual_trace)
