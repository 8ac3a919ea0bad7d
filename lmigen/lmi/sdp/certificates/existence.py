"""Proving that an exact dual point lies near a rough one, which rules out solutions of every size.

Made homogeneous, a problem has no solution if there are Zₖ ⪰ 0 with Σ ⟨Zₖ, Fₖ(x)⟩ = 0 for all x that meet the
equalities, and Zₖ ≠ 0 for a strict LMI. With Zₖ = XₖXₖ' that is a system G(X) = 0 of quadratic equations. Its solution
is seldom rational, so it is enclosed. Let σ bound the Jacobian's least singular value from below, and q the quadratic
part from above. If 4q‖G‖ ≤ σ², then by Brouwer's theorem a solution lies within 2‖G‖/σ. Newton's method, on exact
residuals, makes ‖G‖ that small. Every bound accounts for all rounding.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from lmigen.lmi.arithmetic import balls, integers, rationals
from lmigen.lmi.arithmetic.balls import Ball
from lmigen.lmi.arithmetic.rationals import Rational, exact
from lmigen.lmi.sdp.problem.affine import Affine
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.problem.layout import Layout
from lmigen.lmi.sdp.problem.module import Declaration

from .faces import Face
from .subspaces import Subspace, compressed

STEPS = 8
EXACT_ENTRIES = 200_000  # up to here the Jacobian is formed and whitened exactly, so that its condition does not matter
MOST_ENTRIES = 2e7  # of the Jacobian, which takes about a gigabyte while it is formed
SAFETY = 2.0  # covers the rounding of the norms themselves many times over


def refutes(problem: Exact, faces: Sequence[Face], noise: float) -> bool:
    """Whether a dual point near the rough one shows that nothing is feasible. True is a proof.

    There is a face for each LMI of the homogeneous problem. `noise` is the error that the factors may have.
    """
    problem = problem.homogeneous()
    active = [k for k, face in enumerate(faces) if face.factor.size]
    faces, strict = [faces[k] for k in active], tuple(problem.strict[k] for k in active)
    if not any(strict):
        return False
    lmis = tuple(problem.lmis[k].congruent(face.span) for k, face in zip(active, faces, strict=True))
    try:
        system = _System(*compressed(replace(problem, lmis=lmis, strict=strict), faces, noise), faces)
        return (radius := system.enclose()) is not None and system.stays_regular(radius)
    except np.linalg.LinAlgError:
        return False


class _System:
    """The equations, and the present value of each factor X and of each subspace's K."""

    def __init__(self, problem: Exact, subspaces: Sequence[Subspace], faces: Sequence[Face]) -> None:
        self.problem, self.faces = problem, faces
        self.lmis = [lmi.congruent(face.basis) for lmi, face in zip(problem.lmis, faces, strict=True)]
        self.memberships = [(f"K{j}", each) for j, subspace in enumerate(subspaces) for each in subspace.memberships]
        self.values = {f"X{k}": rationals.short(face.factor) for k, face in enumerate(faces)}
        self.values |= {name: rationals.zeros((m.rest.shape[0], m.lead.shape[0])) for name, m in self.memberships}
        self.steps = Layout({name: Declaration("matrix", value.shape) for name, value in self.values.items()})  # type: ignore[arg-type]
        rows = problem.layout.size + sum(m.rest.shape[0] * m.mix.shape[1] for _, m in self.memberships)
        columns = max(self.steps.size, sum(lmi.shape[0] ** 2 for lmi in problem.lmis))
        if rows * self.steps.size > MOST_ENTRIES:
            raise integers.TooCostly("the Jacobian is too large")
        self.small = max(rows * self.steps.size, problem.layout.size * columns / 5) <= EXACT_ENTRIES
        self.directions = self._directions()

    def _directions(self) -> Rational:
        """Points that meet the equalities, and whose values of the LMIs span those of all such points."""
        problem = self.problem
        directions = rationals.kernel(problem.equality_lines().T)
        if self.small:
            lines = rationals.block([[lmi.lines(problem.layout) for lmi in problem.lmis]])
            return directions[integers.independent((directions @ lines if problem.equalities else lines).numerators)]
        used = np.zeros(problem.layout.size, bool)
        for name in (name for lmi in problem.lmis for name in lmi.variables):
            used[problem.layout.slots[name].span] = True
        return directions[directions[:, used].any(axis=1)]

    def enclose(self) -> float | None:
        """The distance within which an exact solution lies, after Newton's steps."""
        last = np.inf
        for _ in range(STEPS):
            if not (residual := self._residual()).shape[0]:
                return 0.0
            weights, jacobian = self._jacobian()
            residual = weights @ residual if self.small else weights * residual
            gram = jacobian @ jacobian.T
            root = scipy.linalg.cho_factor(gram.middle, check_finite=False)
            least = 0.5 / np.linalg.norm(scipy.linalg.solve_triangular(root[0], np.eye(len(root[0])))) ** 2
            size, curvature = _norm(residual), _norm(weights) * self._curvature()
            if 4 * curvature * size <= least and size <= balls.EPS * least**0.5:
                return 2 * size / least**0.5 if balls.definite(gram - least * np.eye(gram.shape[0])) else None
            step = -jacobian.middle.T @ scipy.linalg.cho_solve(root, residual.rounded(), check_finite=False)
            if not np.linalg.norm(step) < min(last / 4, 1):  # it converges fast, or the equations are not regular
                return None
            last = float(np.linalg.norm(step))
            for name, change in self.steps.unpack(step).items():
                self.values[name] += rationals.short(change)
        return None

    def stays_regular(self, radius: float) -> bool:
        """Whether, within the radius, a strict LMI's dual is not zero and each anchor is invertible."""
        for _, m in self.memberships:
            if m.anchor is not None:
                misfit = m.anchor @ self.values[f"X{m.lmi}"] @ m.mix - rationals.eye(m.mix.shape[1])
                if not _norm(misfit) + _norm(m.anchor) * radius * _norm(m.mix) < 1:
                    return False
        for k in np.flatnonzero(self.problem.strict).tolist():
            rows = self.faces[k].span @ self.faces[k].basis
            if _norm(rows @ self.values[f"X{k}"]) > SAFETY**2 * _norm(rows) * radius:
                return True
        return False

    def _residual(self) -> Rational:
        factors = [self.values[f"X{k}"] for k in range(len(self.lmis))]
        gradient = sum(lmi.adjoint(X @ X.T, self.problem.layout) for lmi, X in zip(self.lmis, factors, strict=True))
        misfits = [(m.rest - self.values[K] @ m.lead) @ factors[m.lmi] @ m.mix for K, m in self.memberships]
        return rationals.block([[self.directions @ gradient, *(misfit.reshape(-1) for misfit in misfits)]])[0]

    def _jacobian(self) -> tuple[Rational, Ball]:
        """Weights for the equations, a matrix or else its diagonal, and the weighted Jacobian."""
        xp: Any = rationals if self.small else balls
        steps = {name: Affine.variable(name, slot.declaration) for name, slot in self.steps.slots.items()}
        top = [(lmi @ (2 * self.values[f"X{k}"])).lines(self.problem.layout, xp) for k, lmi in enumerate(self.lmis)]
        top.append(xp.zeros((self.problem.layout.size, self.steps.size - sum(part.shape[1] for part in top))))
        rows = [(self.directions if self.small else self.directions.enclosed()) @ xp.block([top])]
        for K, m in self.memberships:
            X = f"X{m.lmi}"
            change = (m.rest - self.values[K] @ m.lead) @ steps[X] - steps[K] @ (m.lead @ self.values[X])
            rows.append((change @ m.mix).lines(self.steps, xp).T)
        jacobian = xp.block([[row] for row in rows])
        if jacobian.shape[0] > jacobian.shape[1]:
            raise np.linalg.LinAlgError("the equations outnumber the unknowns")
        if self.small:
            weights, jacobian = rationals.whitened(jacobian)
            return weights, jacobian.enclosed()
        scales = np.exp2(-np.frexp(abs(jacobian.middle).max(axis=1))[1])
        return exact(scales), jacobian * scales[:, None]

    def _curvature(self) -> float:
        """A bound on the quadratic part of the equations, for a step of length 1."""
        terms = [(p.left, p.right) for lmi in self.lmis for p in lmi.products]
        terms += [(m.weight, m.matrix) for lmi in self.lmis for m in lmi.multiples]
        total = 2 * _norm(self.directions) * sum(_norm(first) * _norm(second) for first, second in terms)
        return total + sum(_norm(m.lead) * _norm(m.mix) for _, m in self.memberships)


def _norm(matrix: Rational) -> float:
    """An upper bound on the Frobenius norm, within a factor of SAFETY."""
    return SAFETY * float(scipy.linalg.norm(matrix.enclosed().reach.ravel())) if matrix.any() else 0.0
