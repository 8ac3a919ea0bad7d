"""The exclusion radius of certified intervals, in rational arithmetic and for the constraints as the spec writes them.

For dual matrices Z = RR' of the LMIs F₀ + F(x) ⪰ 0, let v = -⟨F₀, Z⟩ and r = F*(Z). Every solution has

    0 ≤ ⟨F₀ + F(x), Z⟩ = r'x - v,

strictly so if Z is nonzero for a strict LMI. So no solution has ‖x‖∞ < v/‖r‖₁. If r = 0 there is none at all, given
that v > 0, or that v = 0 and the inequality is strict. The bound on the objective counts as one more LMI.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.sdp.certificates.intervals import EndpointCheck
from lmigen.lmi.sdp.problem.affine import Affine
from lmigen.lmi.sdp.problem.exact import Exact

MAX_FINITE_RADIUS = Fraction(10**300)  # so that it fits a float


def exact_exclusion_radius(checks: Sequence[EndpointCheck] | None, level: float) -> float | None:
    """Return `intervals.exclusion_radius` without rounding. It is infinite if solutions of every size are excluded."""
    radii = []
    for check in checks or ():
        point = check.point(level)
        if point is None:
            return None
        # Perturbing a point of value zero gives it a radius, but spoils its equation where that is met exactly.
        candidates = [check.factors]
        if not all(map(np.array_equal, point.factors, check.factors)):
            candidates.append(point.factors)
        problem = Exact.of(check.family.module, {**check.family.data, "alpha": check.alpha})
        radii.append(max(_radius(problem, check, factors, level) for factors in candidates))
    return min(radii, default=None)


def _radius(problem: Exact, check: EndpointCheck, factors: Sequence[Array], level: float) -> float:
    """Return v/‖r‖₁ for one dual point, rounded down."""
    pairs = list(zip(problem.lmis, _factors_as_written(problem, check, factors), strict=True))
    is_strict = any(strict and factor.any() for strict, (_, factor) in zip(problem.strict, pairs, strict=True))
    if level < np.inf:
        pairs.append(((level - problem.cost) * rationals.eye(1), factors[-1]))
    value, residual = rationals.exact(0), rationals.zeros((problem.layout.size,))
    for lmi, factor in pairs:
        R = rationals.exact(factor)
        Z = R @ R.T
        value = value - lmi.constant.reshape(-1) @ Z.reshape(-1)
        residual = residual + lmi.adjoint(Z, problem.layout)
    v = Fraction(value.numerators.item(), value.denominator)
    residual_norm = Fraction(abs(residual.numerators).sum(), residual.denominator)
    if not residual_norm:
        return np.inf if v > 0 or (v == 0 and is_strict) else 0.0
    radius = min(max(v, Fraction(0)) / residual_norm, MAX_FINITE_RADIUS)
    return float(np.nextafter(float(radius), 0))


def _factors_as_written(problem: Exact, check: EndpointCheck, factors: Sequence[Array]) -> Iterator[Array]:
    """Yield a factor for each LMI of the spec. Eliminating a variable split its LMI in two, whose duals add up.

    A mistake here could fail a sound point but not pass an unsound one, since any factor gives a dual in the cone.
    """
    groups: dict[str, list[Array]] = {}
    for lmi, factor in zip(check.family.multiplier.at(1.0).lmis, factors, strict=False):
        groups.setdefault(lmi.name.partition(" without ")[0], []).append(factor)
    for written, group in zip(problem.lmis, groups.values(), strict=True):
        yield group[0] if len(group) == 1 else _joined(written, group, check.family.module.ELIMINATED)


def _joined(lmi: Affine, halves: Sequence[Array], eliminated: Sequence[str]) -> Array:
    """Put two factors side by side, each with zeros in the rows that its half of the LMI lacks."""
    product = next(product for product in lmi.products if product.variable in eliminated)
    identity = np.eye(lmi.shape[0])
    sides = zip((product.left, product.right), halves, strict=True)
    return np.hstack([identity[:, ~side.any(axis=1)] @ half for side, half in sides])
