"""The path-following method of `interior`, with the Newton equations solved by `newton`.

The iterates keep P, and both residuals are computed from the LMIs themselves. So an error in the modal form slows the
convergence, but does not move its limit. Each direction gets iterative refinement. Where that was needed, the basis no
longer suits the scaling, and the next iteration computes a new one.
"""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.base.threads import ThreadPool
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.solvers.engine import Iterate, Start
from lmigen.lmi.sdp.solvers.interior import PathFollowing, follow_path

from .modal import modal_form
from .newton import ReducedNewton
from .pattern import Pattern

logger = logging.getLogger(__name__)

# Steps are short while S or Z is smaller than the solution's. A few such steps in a row cause a restart.
MIN_GOOD_STEP, MAX_SHORT_STEPS = 0.5, 2
RESTART_FACTOR, MAX_RESTARTS = 100.0, 8
MAX_SOLVES = 5  # for one direction, with those of iterative refinement
# Errors in ΔS + ΔZ, relative to the iterate's Λ.
GOOD_DIRECTION_ERROR = 1e-2  # below this a direction is not refined
MAX_DIRECTION_ERROR = 1e2  # above this it is useless
MIN_REFINEMENT_GAIN = 3.0  # an error that refinement lowers by less is the rounding of F(Δx), and not that of the basis


def iterates(pattern: Pattern, start: Start, regularisation: float, budget: Budget) -> Iterator[Iterate]:
    """Return the iterates on a pattern's relaxation. Raises LinAlgError if a KYP LMI has no modal form.

    `regularisation` is the greatest ratio of the regularising term in the cost to the complementarity.
    """
    return follow_path(_ReducedPathFollowing(pattern, start, regularisation, budget))


class _ReducedPathFollowing(PathFollowing):
    """The iterate (x, S, Z), with no Schur complement matrix of all the unknowns."""

    def __init__(self, pattern: Pattern, start: Start, regularisation: float, budget: Budget) -> None:
        super().__init__(pattern.program, start)
        self.max_regularisation_ratio = regularisation
        self._pattern, self._budget = pattern, budget
        self._newton = self._new_basis()
        self._needs_new_basis = False
        self._restarts = self._short_steps = 0

    def step(self) -> None:
        """Take a step. If no point is feasible yet and the steps stay short, restart from a larger S or Z."""
        before = self.primal_infeasibility
        super().step()
        is_short = not self.interior and self.primal_infeasibility > (1 - MIN_GOOD_STEP) * before
        self._short_steps = self._short_steps + 1 if is_short else 0
        if self._short_steps >= MAX_SHORT_STEPS and self._restarts < MAX_RESTARTS:
            self._restart()

    def _restart(self) -> None:
        """Multiply Z by a large factor, or at every second restart S. The shapes that the run has learnt stay.

        Z comes first, since a large S makes P large, and with it the rounding in the check.
        """
        is_dual = self._restarts % 2 == 0
        logger.debug("restarting from a larger %s", "dual" if is_dual else "slack")
        self._restarts, self._short_steps = self._restarts + 1, 0
        root, slack_trace = RESTART_FACTOR**0.25, self._slack_trace()
        for cone in self.cones:
            cone.eigenvalues = root**2 * cone.eigenvalues
            cone.scaling = cone.scaling * root if is_dual else cone.scaling / root
        if is_dual:
            self.regularisation = self.dual_regularisation = RESTART_FACTOR * self.dual_regularisation
            self.dual_infeasibility = RESTART_FACTOR * (1 + self.dual_infeasibility)
        else:
            self.first_residual_trace += (RESTART_FACTOR - 1) * slack_trace / self.primal_infeasibility
        self._move_to(self.x)

    def _new_basis(self) -> ReducedNewton:
        """Return the Newton equations in the modal forms that suit the current scaling."""
        scalings = {lmi.name: cone.scaling for lmi, cone in zip(self.lmis, self.cones, strict=True)}
        lmis = self._pattern.lmis.values()
        forms = {lmi.name: modal_form(lmi.left, lmi.right, scalings[lmi.name], self._budget) for lmi in lmis}
        return ReducedNewton(self._pattern, forms)

    def _prepare(self) -> ThreadPool:
        return ThreadPool(0)

    def _factorise(self, scaled: Sequence[Lmi]) -> None:
        self._scaled = scaled
        if self._needs_new_basis:
            self._newton, self._needs_new_basis = self._new_basis(), False
        self._dual_image = self._adjoint([np.diag(cone.eigenvalues) for cone in self.cones])  # F*(Z)
        self._newton.factorise([cone.scaling for cone in self.cones])

    def _newton_direction(self, cost: Array, rhs: list[Array]) -> Array:
        """Return Δx, and set each cone's ΔS and ΔZ. Both are feasible, so any error is one of centrality."""
        dx, duals = np.zeros(len(cost)), [np.zeros_like(lmi.constant) for lmi in self.lmis]
        targets, residual = self._mismatch(dx, duals), cost - self._dual_image
        least = np.inf
        for count in range(MAX_SOLVES):
            step, dual_steps = self._newton.solve(targets, residual)
            new_dx, new_duals = dx + step, [dual + change for dual, change in zip(duals, dual_steps, strict=True)]
            targets = self._mismatch(new_dx, new_duals)
            error = self._relative_norm(targets)
            logger.debug("the direction has a relative error of %.0e", error)
            if not error < least:
                self._mismatch(dx, duals)
                break
            dx, duals = new_dx, new_duals
            has_stalled, least = error > least / MIN_REFINEMENT_GAIN, error
            if count > 0 and not has_stalled:
                self._needs_new_basis = True
            if has_stalled or error < GOOD_DIRECTION_ERROR:
                break
            residual = residual - self._adjoint(dual_steps)
        if not least < MAX_DIRECTION_ERROR:
            raise np.linalg.LinAlgError("the reduced Newton equations are too badly conditioned")
        for cone, dual in zip(self.cones, duals, strict=True):
            cone.dual_direction = dual
        return dx

    def _mismatch(self, dx: Array, duals: Sequence[Array]) -> list[Array]:
        """Set each cone's ΔS for Δx, and return by how much these ΔZ miss the equation of complementarity."""
        for cone in self.cones:
            cone.set_direction(dx)
        return [cone.dual_direction - dual for cone, dual in zip(self.cones, duals, strict=True)]

    def _adjoint(self, duals: Sequence[Array]) -> Array:
        return np.sum([lmi.adjoint(dual) for lmi, dual in zip(self._scaled, duals, strict=True)], axis=0)

    def _relative_norm(self, matrices: Sequence[Array]) -> float:
        """Return the greatest Frobenius norm of Λ^-½ X Λ^-½ among the LMIs."""
        pairs = zip(self.cones, matrices, strict=True)
        return float(np.sqrt(np.max([(X * X) @ (1 / c.eigenvalues) @ (1 / c.eigenvalues) for c, X in pairs])))
