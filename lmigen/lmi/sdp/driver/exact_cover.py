"""The dual points of a cover, checked in rational arithmetic against the constraints as the spec writes them."""

from collections.abc import Iterator, Sequence

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.sdp.problem.affine import Affine
from lmigen.lmi.sdp.problem.exact import Exact

from .cover import Check

FARTHEST = 10**300  # a finite reach is cut here, to fit a float


def exact_reach_of(checks: Sequence[Check] | None, level: float) -> float | None:
    """`reach_of`, with no rounding. It is infinite where the points rule out solutions of every size."""
    reaches = []
    for check in checks or ():
        if not (point := check.point(level)):
            return None
        # A tilt gives a reach to a point of value zero, but spoils its equation where that is met exactly.
        tried = (
            [check.factors]
            if all(map(np.array_equal, point.factors, check.factors))
            else [check.factors, point.factors]
        )
        problem = Exact.of(check.family.module, {**check.family.data, "alpha": check.alpha})
        reaches.append(max(_reach(problem, check, factors, level) for factors in tried))
    return min(reaches, default=None)


def _reach(problem: Exact, check: Check, factors: Sequence[Array], level: float) -> float:
    """Any solution x has 0 ≤ ⟨F(x), Z⟩ = residual·x - value, and strictly so if a strict LMI takes part."""
    layout, strict = problem.layout, False
    parts = list(zip(problem.lmis, problem.strict, _as_written(problem, check, factors), strict=True))
    if level < np.inf:
        parts.append(((level - problem.cost) * rationals.eye(1), False, factors[-1]))
    value, residual = rationals.exact(0), rationals.zeros((layout.size,))
    for lmi, is_strict, factor in parts:
        root = rationals.exact(factor)
        dual, strict = root @ root.T, strict or (is_strict and bool(factor.any()))
        value, residual = value - lmi.constant.reshape(-1) @ dual.reshape(-1), residual + lmi.adjoint(dual, layout)
    top, misfit = value.numerators.item() * residual.denominator, abs(residual.numerators).sum() * value.denominator
    if not misfit:
        return np.inf if top > 0 or (top == 0 and strict) else 0.0
    return float(np.nextafter(min(max(top, 0), FARTHEST * misfit) / misfit, 0))


def _as_written(problem: Exact, check: Check, factors: Sequence[Array]) -> Iterator[Array]:
    """A factor for each LMI of the spec. Eliminating a variable split its LMI in two, whose duals add up.

    A mistake here could fail a sound point but not pass an unsound one, since any factor gives a dual in the cone.
    """
    groups: dict[str, list[Array]] = {}
    for lmi, factor in zip(check.family.multiplier.at(1.0).lmis, factors, strict=False):
        groups.setdefault(lmi.name.partition(" without ")[0], []).append(factor)
    for written, group in zip(problem.lmis, groups.values(), strict=True):
        yield group[0] if len(group) == 1 else _joined(written, group, check.family.module.ELIMINATED)


def _joined(lmi: Affine, halves: Sequence[Array], eliminated: Sequence[str]) -> Array:
    product = next(product for product in lmi.products if product.variable in eliminated)
    identity = np.eye(lmi.shape[0])
    sides = zip((product.left, product.right), halves, strict=True)
    return np.hstack([identity[:, ~side.any(axis=1)] @ half for side, half in sides])
