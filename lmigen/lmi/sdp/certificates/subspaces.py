"""Removing the dual equations that a dual of low rank meets by its structure alone.

With Z = X X', a matrix variable's equation is Σ (Lₜ'X)(Rₜ'X)' = 0. An unstable plant's dual lives on its unstable
modes, so all the Lₜ'X and Rₜ'X lie in one subspace. Outside it the equation holds to second order, which no Newton
method can verify. But in coordinates where the subspace is the range of [I; K], the equation follows from its leading
block, and from each Lₜ'X lying in that range. Those equations are regular, with K as one more unknown.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lmigen.lmi.arithmetic import integers, rationals
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.problem.affine import Product
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.problem.module import Declaration

from .faces import Face

BALANCING_ROUNDS = 3

Axis = tuple[str, str]  # a variable, and "left" or "right"
Factor = tuple[int, Rational]  # an LMI, and what multiplies an axis in it


@dataclass(frozen=True, eq=False)
class Membership:
    """(rest - K lead) X mix = 0, for the factor X of one LMI's dual.

    Where `mix` leaves columns out, they follow if `anchor` X mix is invertible.
    """

    lmi: int
    lead: Rational
    rest: Rational
    mix: Rational
    anchor: Rational | None = None


@dataclass(frozen=True, eq=False)
class Subspace:
    """Its rough basis, as rows, and the conditions under which it holds all factors of some axes."""

    rows: Rational
    memberships: list[Membership]

    @property
    def rank(self) -> int:
        return self.rows.shape[0]


def compressed(problem: Exact, faces: Sequence[Face], noise: float) -> tuple[Exact, list[Subspace]]:
    """The problem with its variables cut down to the subspaces. Its LMIs must be on the faces' spans already."""
    tied = {name for each in problem.equalities for name in each.variables}
    tied |= {term.variable for lmi in problem.lmis for term in lmi.multiples}
    groups: list[tuple[list[Axis], Subspace]] = []
    for name, (kind, shape) in problem.variables.items():
        if name in tied or kind not in ("symmetric", "matrix"):
            continue
        left, right = (name, "left"), (name, "right")
        sides = [([left, right], shape[0])] if kind == "symmetric" else [([left], shape[0]), ([right], shape[1])]
        found = [(axes, _subspace(_factors(problem, axes), size, faces, noise)) for axes, size in sides]
        for axes, subspace in [side for side in found if not side[1].rank][:1] or found:
            if subspace.rank == subspace.rows.shape[1]:
                continue
            # Two variables often share a subspace, and its conditions must then be stated only once.
            for k, (others, known) in enumerate(groups):
                if subspace.rank and known.rows.shape == subspace.rows.shape:
                    joint = _subspace(_factors(problem, others + axes), known.rows.shape[1], faces, noise)
                    if joint.rank == known.rank:
                        groups[k] = others + axes, joint
                        break
            else:
                groups.append((axes, subspace))
    bases = {axis: subspace.rows.T for axes, subspace in groups for axis in axes}

    def cut(product: Product) -> Product:
        sides = [side for side in ("left", "right") if (product.variable, side) in bases]
        return product._replace(**{s: getattr(product, s) @ bases[product.variable, s] for s in sides})

    def size(axis: Axis, whole: int) -> int:
        return bases[axis].shape[1] if axis in bases else whole

    variables = {
        name: Declaration(kind, (size((name, "left"), height), size((name, "right"), width)))
        for name, (kind, (height, width)) in problem.variables.items()
    }
    lmis = tuple(replace(lmi, products=tuple(map(cut, lmi.products))) for lmi in problem.lmis)
    return replace(problem, variables=variables, lmis=lmis), [subspace for _, subspace in groups]


def _factors(problem: Exact, axes: Sequence[Axis]) -> list[Factor]:
    """Without those that are sums of others in the same LMI, and with those of greatest rank first."""
    factors = []
    for k, lmi in enumerate(problem.lmis):
        if found := [getattr(p, side) for p in lmi.products for name, side in axes if p.variable == name]:
            found.sort(key=lambda factor: -len(integers.surely_independent(factor.numerators)))
            factors += [(k, found[i]) for i in integers.independent(np.array([f.numerators.ravel() for f in found]))]
    return factors


def _subspace(factors: list[Factor], size: int, faces: Sequence[Face], noise: float) -> Subspace:
    if not factors:
        return Subspace(rationals.zeros((0, size)), [])
    used = integers.independent(np.hstack([factor.T.numerators for _, factor in factors]))
    change, scaled = rationals.eye(len(used)), [factor.T[used] @ faces[k].basis for k, factor in factors]
    for _ in range(BALANCING_ROUNDS):
        scaled = [part * rationals.unit_rows(part.reshape(1, -1)) for part in scaled]
        step, _ = rationals.whitened(rationals.block([scaled]))
        change, scaled = step @ change, [step @ part for part in scaled]
    images = [part.rounded() @ faces[k].factor for part, (k, _) in zip(scaled, factors, strict=True)]
    vectors, sizes, _ = np.linalg.svd(np.hstack(images))
    rank, turn = int((sizes > noise).sum()), rationals.short(vectors.T)
    change, scaled = turn @ change, [turn @ part for part in scaled]
    if len(integers.surely_independent(change.numerators)) < len(used):
        raise np.linalg.LinAlgError("the change of coordinates may be singular")
    memberships: list[Membership] = []
    for part, (k, factor) in zip(scaled, factors if rank < len(used) else [], strict=False):
        membership = Membership(k, part[:rank], part[rank:], rationals.eye(faces[k].factor.shape[1]))
        # If an earlier factor spans this one, its condition has already cut the columns that matter down to the rank.
        for earlier, (_, other) in zip(memberships, factors, strict=False):
            if earlier.lmi == k and earlier.anchor is None and 0 < rank < faces[k].factor.shape[1]:
                image = earlier.lead.rounded() @ faces[k].factor
                if np.linalg.svd(image, compute_uv=False)[-1] > noise and _spans(other, factor):
                    mix = rationals.short(np.linalg.pinv(image).T.astype(float)).T
                    membership = replace(membership, mix=mix, anchor=earlier.lead)
        memberships.append(membership)
    return Subspace(change[:rank] @ rationals.eye(size)[used], memberships)


def _spans(matrix: Rational, other: Rational) -> bool:
    both, width = np.vstack([matrix.T.numerators, other.T.numerators]), matrix.shape[1]
    return max(integers.surely_independent(both)) < width and max(integers.independent(both)) < width
