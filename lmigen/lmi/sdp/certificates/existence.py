"""Proving infeasibility: an exact Farkas certificate exists near an approximate one.

The theorem of alternatives. Make the problem homogeneous, with one more unknown t > 0 in the place of the constant 1.
Its LMIs Fₖ(x) ⪰ 0, some of them strict, have no solution if there is a Farkas certificate: dual matrices Zₖ ⪰ 0 with

    Σₖ ⟨Zₖ, Fₖ(x)⟩ = 0 for all x that meet the equalities,    and Zₖ ≠ 0 for some strict LMI.

For at a solution the sum would be positive. No tolerance is involved, so this rules out solutions of every size.

The equations. Write Zₖ = BₖXₖXₖ'Bₖ', where the columns of Bₖ span a face of the semidefinite cone. Then Zₖ ⪰ 0 by
construction, and what remains is a system of quadratic equations in the factors X, of the form

    G(X + d) = G + Jd + Q(d) = 0,    ‖Q(d)‖ ≤ q‖d‖².

`subspaces` first replaces the equations that would make the Jacobian J singular by *range conditions*, which are
bilinear in X and in further unknowns K. Those belong to G and d too. All norms are Frobenius norms.

The existence test. A solution is seldom rational, so it is enclosed, by a fixed-point test of the Krawczyk kind in the
Euclidean norm. It has four conditions:

1. JJ' ≻ σ²I, so that J has a right inverse J⁺ of norm at most 1/σ.
2. 4q‖G‖ ≤ σ², as in Kantorovich's theorem. Then d ↦ -J⁺(G + Q(d)) maps the ball of radius r = 2‖G‖/σ into itself,
   because ‖G‖ + qr² ≤ σr. By Brouwer's theorem it has a fixed point, which solves the equations.
3. Some strict LMI's Zₖ is nonzero throughout that ball.
4. The pivot blocks of `subspaces` are invertible throughout that ball, so the equations that were left out hold too.

Newton's method, on exact residuals, makes ‖G‖ small enough. The first condition is checked in ball arithmetic, and
the others in rational numbers, where nothing underflows.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np
import scipy.linalg

from lmigen.base.arrays import Array
from lmigen.base.errors import TooCostlyError
from lmigen.lmi.arithmetic import balls, integers, rationals
from lmigen.lmi.arithmetic.balls import Ball
from lmigen.lmi.arithmetic.rationals import Rational, exact
from lmigen.lmi.sdp.problem.affine import Affine
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.problem.layout import Layout
from lmigen.lmi.sdp.problem.module import Declaration

from .faces import Face
from .subspaces import Subspace, compress

logger = logging.getLogger(__name__)

MAX_NEWTON_STEPS = 8
MAX_EXACT_ENTRIES = 200_000  # of a Jacobian that is formed and whitened exactly, so that its condition does not matter
MAX_JACOBIAN_ENTRIES = 2e7  # so many take about a gigabyte while they are formed
SQRT_BITS = 32  # the relative accuracy of a bound on a square root


def proves_infeasibility(problem: Exact, faces: Sequence[Face], noise: float) -> bool:
    """Check that an exact Farkas certificate lies near the approximate one. True is a proof.

    `faces` holds Bₖ and Xₖ for each LMI of the homogeneous problem. `noise` is the error that the factors may have.
    """
    try:
        return FarkasSystem.of(problem, faces, noise).has_certificate()
    except (np.linalg.LinAlgError, TooCostlyError) as error:
        logger.info("The approximate Farkas certificate was not made exact: %s", error)
        return False


def brouwer_radius(residual: Fraction, curvature: Fraction, least_eigenvalue: Fraction) -> Fraction | None:
    """Return an upper bound on 2‖G‖/σ if 4q‖G‖ ≤ σ², or else None. The arguments are ‖G‖, q and σ² > 0."""
    if 4 * curvature * residual > least_eigenvalue:
        return None
    return 2 * residual * sqrt_bound(1 / least_eigenvalue)


class FarkasSystem:
    """The equations G = 0, and the present `values` of their unknowns: each LMI's factor X, and each subspace's K."""

    def __init__(self, problem: Exact, subspaces: Sequence[Subspace], faces: Sequence[Face]) -> None:
        self.problem, self.faces = problem, faces
        self.lmis = [lmi.congruent(face.basis) for lmi, face in zip(problem.lmis, faces, strict=True)]
        self.conditions = [(f"K{j}", each) for j, subspace in enumerate(subspaces) for each in subspace.conditions]
        self.values = {f"X{k}": rationals.short(face.factor) for k, face in enumerate(faces)}
        self.values |= {K: rationals.zeros((c.trailing.shape[0], c.leading.shape[0])) for K, c in self.conditions}
        self.unknowns = Layout({name: Declaration("matrix", value.shape) for name, value in self.values.items()})  # type: ignore[arg-type]
        self.has_exact_jacobian = self._can_afford_exact_jacobian()
        self.directions = self._directions()

    @classmethod
    def of(cls, problem: Exact, faces: Sequence[Face], noise: float) -> "FarkasSystem":
        """Set up the system for the LMIs whose factors are not empty. Raises LinAlgError if none of them is strict."""
        problem = problem.homogeneous()
        active = [k for k, face in enumerate(faces) if face.factor.size]
        faces, strict = [faces[k] for k in active], tuple(problem.strict[k] for k in active)
        if not any(strict):
            raise np.linalg.LinAlgError("no strict LMI takes part")
        lmis = tuple(problem.lmis[k].congruent(face.span) for k, face in zip(active, faces, strict=True))
        return cls(*compress(replace(problem, lmis=lmis, strict=strict), faces, noise), faces)

    def _can_afford_exact_jacobian(self) -> bool:
        """Estimate the cost. Raises TooCostlyError if the Jacobian cannot be formed even in ball arithmetic."""
        primal_size = self.problem.layout.size
        rows = primal_size + sum(c.trailing.shape[0] * c.columns.shape[1] for _, c in self.conditions)
        if rows * self.unknowns.size > MAX_JACOBIAN_ENTRIES:
            raise TooCostlyError("the Jacobian is too large")
        columns = max(self.unknowns.size, sum(lmi.shape[0] ** 2 for lmi in self.problem.lmis))
        return max(rows * self.unknowns.size, primal_size * columns / 5) <= MAX_EXACT_ENTRIES

    def _directions(self) -> Rational:
        """Return, as rows, points x that meet the equalities and whose F(x) span those of all such points."""
        problem = self.problem
        directions = rationals.kernel(problem.equality_coefficients().T)
        if self.has_exact_jacobian:
            images = rationals.block([[lmi.coefficients(problem.layout) for lmi in problem.lmis]])
            if problem.equalities:  # without them, the directions are the identity
                images = directions @ images
            return directions[integers.independent(images.numerators)]
        used = np.zeros(problem.layout.size, bool)
        for name in (name for lmi in problem.lmis for name in lmi.variables):
            used[problem.layout.slots[name].span] = True
        return directions[directions[:, used].any(axis=1)]

    def has_certificate(self) -> bool:
        """Take Newton steps until the four conditions hold. The equations are weighted, so that σ is near 1."""
        last_length = np.inf
        for _ in range(MAX_NEWTON_STEPS):
            residual = self.residual()
            if not residual.shape[0]:  # no equation, so the present factors are exact
                return self.strict_dual_is_nonzero(Fraction(0))
            weights, jacobian = self.jacobian()
            residual = weights @ residual if self.has_exact_jacobian else weights * residual
            gram = jacobian @ jacobian.T
            cholesky = scipy.linalg.cho_factor(gram.middle, check_finite=False)[0]
            sigma_squared = _propose_least_eigenvalue(cholesky)
            radius = brouwer_radius(norm_bound(residual), norm_bound(weights) * self.curvature, Fraction(sigma_squared))
            if radius is not None and self.strict_dual_is_nonzero(radius) and self.pivots_are_invertible(radius):
                return balls.definite(gram - sigma_squared * np.eye(len(cholesky)))
            last_length = self._newton_step(jacobian.middle, cholesky, residual.rounded(), last_length)
        return False

    def _newton_step(self, jacobian: Array, cholesky: Array, residual: Array, last_length: float) -> float:
        """Move by -J⁺G, and return that step's length. Near a regular solution the steps shrink fast."""
        step = -jacobian.T @ scipy.linalg.cho_solve((cholesky, False), residual, check_finite=False)
        length = float(np.linalg.norm(step))
        logger.debug("Newton step of length %.1e towards a Farkas certificate", length)
        if not length < min(last_length / 4, 1):
            raise np.linalg.LinAlgError("Newton's method does not converge")
        for name, change in self.unknowns.unpack(step).items():
            self.values[name] += rationals.short(change)
        return length

    def strict_dual_is_nonzero(self, radius: Fraction) -> bool:
        """Check the third condition: ‖BX‖ > ‖B‖ radius for some strict LMI."""
        for k in np.flatnonzero(self.problem.strict).tolist():
            B = self.faces[k].span @ self.faces[k].basis
            if _squared_norm(B @ self.values[f"X{k}"]) > _squared_norm(B) * radius**2:
                return True
        return False

    def pivots_are_invertible(self, radius: Fraction) -> bool:
        """Check the fourth condition: ‖pivot X columns - I‖ < 1 for every X within the radius."""
        for _, c in self.conditions:
            if c.pivot is not None:
                deviation = c.pivot @ self.values[f"X{c.lmi}"] @ c.columns - rationals.eye(c.columns.shape[1])
                if norm_bound(deviation) + norm_bound(c.pivot) * radius * norm_bound(c.columns) >= 1:
                    return False
        return True

    def residual(self) -> Rational:
        """Return G: Σₖ ⟨Zₖ, Fₖ(x)⟩ for each direction x, and then the range conditions."""
        factors = [self.values[f"X{k}"] for k in range(len(self.lmis))]
        adjoint = sum(lmi.adjoint(X @ X.T, self.problem.layout) for lmi, X in zip(self.lmis, factors, strict=True))
        ranges = [(c.trailing - self.values[K] @ c.leading) @ factors[c.lmi] @ c.columns for K, c in self.conditions]
        return rationals.block([[self.directions @ adjoint, *(each.reshape(-1) for each in ranges)]])[0]

    def jacobian(self) -> tuple[Rational, Ball]:
        """Return weights for the equations, and an enclosure of the weighted Jacobian.

        The weights are a whitening matrix where the Jacobian is exact, and otherwise a vector that scales its rows.
        """
        if self.has_exact_jacobian:
            weights, whitened = rationals.whitened(self._derivatives(self.directions, rationals))
            return weights, whitened.enclosed()
        jacobian = self._derivatives(self.directions.enclosed(), balls)
        scales = _row_scales(jacobian.middle)
        return exact(scales), jacobian * scales[:, None]

    def _derivatives(self, directions: Any, xp: Any) -> Any:
        """Form J in the arithmetic `xp`. For a symmetric F, the derivative of ⟨XX', F⟩ by X is 2FX."""
        layout = self.problem.layout
        by_factors = [(lmi @ (2 * self.values[f"X{k}"])).coefficients(layout, xp) for k, lmi in enumerate(self.lmis)]
        by_subspaces = xp.zeros((layout.size, self.unknowns.size - sum(part.shape[1] for part in by_factors)))
        rows = [directions @ xp.block([[*by_factors, by_subspaces]])]
        d = {name: Affine.variable(name, slot.declaration) for name, slot in self.unknowns.slots.items()}
        for K, c in self.conditions:
            X = f"X{c.lmi}"
            change = (c.trailing - self.values[K] @ c.leading) @ d[X] - d[K] @ (c.leading @ self.values[X])
            rows.append((change @ c.columns).coefficients(self.unknowns, xp).T)
        jacobian = xp.block([[row] for row in rows])
        if jacobian.shape[0] > jacobian.shape[1]:
            raise np.linalg.LinAlgError("the equations outnumber the unknowns")
        return jacobian

    @cached_property
    def curvature(self) -> Fraction:
        """Return q, before weighting. The 2 is for symmetric variables, whose unknowns enter twice."""
        terms = [(p.left, p.right) for lmi in self.lmis for p in lmi.products]
        terms += [(m.weight, m.matrix) for lmi in self.lmis for m in lmi.multiples]
        total = 2 * norm_bound(self.directions) * sum(norm_bound(first) * norm_bound(second) for first, second in terms)
        return total + sum(norm_bound(c.leading) * norm_bound(c.columns) for _, c in self.conditions)


def _row_scales(matrix: Array) -> Array:
    """Return powers of two that bring each row's largest entry near 1."""
    return np.exp2(-np.frexp(abs(matrix).max(axis=1))[1])


def _propose_least_eigenvalue(cholesky: Array) -> float:
    """Return a positive σ² that is likely to be below the eigenvalues of R'R, for the upper triangular R."""
    inverse = scipy.linalg.solve_triangular(cholesky, np.eye(len(cholesky)), check_finite=False)
    estimate = float(0.5 / np.linalg.norm(inverse) ** 2)
    if not 0 < estimate < np.inf:
        raise np.linalg.LinAlgError("the Jacobian is singular or not finite")
    return estimate


def norm_bound(matrix: Rational) -> Fraction:
    """Return an upper bound on the Frobenius norm."""
    return sqrt_bound(_squared_norm(matrix))


def sqrt_bound(square: Fraction) -> Fraction:
    """Return an upper bound on the square root. Its denominator is a power of two, so that sums of them stay short."""
    if not square:
        return square
    unit = _sqrt_resolution(square)
    return (isqrt(square // unit**2) + 1) * unit


def _sqrt_resolution(square: Fraction) -> Fraction:
    return Fraction(2) ** ((square.numerator.bit_length() - square.denominator.bit_length()) // 2 - SQRT_BITS)


def _squared_norm(matrix: Rational) -> Fraction:
    return Fraction(sum(entry * entry for entry in matrix.numerators.ravel().tolist() if entry), matrix.denominator**2)
