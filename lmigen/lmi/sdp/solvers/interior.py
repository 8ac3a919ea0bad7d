"""A primal-dual interior-point method, with Nesterov-Todd scaling and Mehrotra's corrector.

It yields its iterates and judges none: when to stop, and what has been shown, is for the caller to decide.

Control problems often have their optimum at infinity, and then the dual has no interior. So the method follows the
path of the cost plus ε·trace(F(x)), and lowers ε only as fast as the gap. The unknowns then grow no larger than the
accuracy asked for needs, and no bound on them has to be guessed.
"""

from collections.abc import Iterator

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.program import Program

from .batches import batched
from .cone import Cone
from .engine import Iterate, Start
from .schur import Schur

PENALTY_SHARE = 0.1  # ε·trace(F) over the gap that a step aims at
OUTSIDE_CENTRING = 0.1  # the gap falls no faster than this until a point is feasible, lest it converge from outside
CAUTIOUS, BOLD = 0.9, 0.99  # how much of the way to the cone's boundary a step goes, after a poor and a good predictor
TANGENT_REACH = 1.0  # how far one step trusts a tangent


def iterates(program: Program, start: Start) -> Iterator[Iterate]:
    """The iterates from the start on, until no further step can be computed."""
    return batched(_steps, program, start)


def _steps(program: Program, start: Start) -> Iterator[Iterate]:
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
        self.cones = [Cone(scale, start.level) for scale in start.scales]
        # The penalty's trace is weighted by the first dual, so the start is on the path of a problem with ε = 1.
        self.pull = program.trace_gradient([cone.weight for cone in self.cones])
        self.penalty = self.dual_penalty = 1.0  # the ε aimed at, and the one that the dual has reached
        self.infeasibility = self.dual_infeasibility = 1.0
        # A tangent is trusted only from feasible points, so until then its unknown stays where it is.
        self.reach = 0.0 if program.tangent else np.inf
        self._move_to(program.equalities.point)
        self.first_residual = self.order * start.level**2 - sum(cone.trace for cone in self.cones)

    def iterate(self) -> Iterate:
        cost, excess = float(self.cost @ self.x), sum(cone.excess for cone in self.cones)
        bias = self.dual_penalty * self._slack_trace() + self.dual_infeasibility * abs(cost)
        return Iterate(
            x=self.x,
            objective=self.program.offset + cost,
            interior=self.interior,
            infeasibility=self.infeasibility,
            gap=self.complementarity + abs(excess) + bias,
            conflict=-excess / self.complementarity if self.complementarity else 0.0,
            duals=tuple(cone.basis * np.sqrt(cone.level) for cone in self.cones),
        )

    def step(self) -> None:
        cones, each = self.cones, self.schur.team.map
        self.schur.factorise(each(lambda k: cones[k].scale(self.lmis[k]), range(len(cones))))

        self._newton(self.cost, None)
        primal, dual = map(min, zip(*each(Cone.predictor_room, cones), strict=True))
        reached, quality = sum(cone.gap_after(primal, dual) for cone in cones), min(primal, dual)
        centring = min(1.0, max(reached / self.complementarity, 1e-3)) ** max(1.0, 3 * quality**2)
        target = self.complementarity * (centring if self.interior else max(centring, OUTSIDE_CENTRING))
        self.penalty = min(self.penalty, PENALTY_SHARE * target / max(self._slack_trace(), 1e-300))

        step = self._newton(self.cost + self.penalty * self.pull, target / self.order)
        share = CAUTIOUS + (BOLD - CAUTIOUS) * quality
        primal = dual = 1 / share
        for cone in cones:
            primal, dual = cone.room(cone.slack_change, primal), cone.room(cone.dual_change, dual)
        primal, dual = (1.0 if room == 1 / share else share * room for room in (primal, dual))

        self.infeasibility *= 1 - primal
        self.dual_infeasibility *= 1 - dual
        self.dual_penalty += dual * (self.penalty - self.dual_penalty)
        each(lambda cone: cone.advance(primal, dual), cones)
        self._move_to(self.program.equalities.project(self.x + primal * step))

    def _newton(self, cost: Array, target: float | None) -> Array:
        """The step towards F(x) = S, F*(Z) = cost and S Z = target·I."""
        each = self.schur.team.map
        step = self.schur.solve(sum(each(lambda cone: cone.push(target), self.cones), -cost), self.reach)
        each(lambda cone: cone.respond(step), self.cones)
        return step

    def _move_to(self, x: Array) -> None:
        self.x, tangent, cones = x, self.program.tangent, self.cones
        if tangent and self.reach:
            self.lmis, self.cost = tangent(x)
        self.schur.team.map(lambda k: cones[k].place(self.lmis[k], x), range(len(cones)))
        self.interior = all(cone.interior for cone in cones)
        self.complementarity = float(sum(cone.level @ cone.level for cone in cones))
        if tangent and self.interior and not self.reach:
            self.reach = TANGENT_REACH
            self.lmis, self.cost = tangent(x)

    def _slack_trace(self) -> float:
        return abs(sum(cone.trace for cone in self.cones) + self.infeasibility * self.first_residual)
