"""Reducing the equations of a Farkas certificate of low rank to a regular system, for the test in `existence`.

Let a matrix variable V enter the LMIs in terms LₜVRₜ', and let each dual matrix be Z = XX'. The dual equation of V is

    Σₜ (Lₜ'X)(Rₜ'X)' = 0.

Often all the images Lₜ'X lie in one proper subspace. For an unstable plant it is the invariant subspace of the unstable
modes. The entries of the equation outside that subspace then vanish to second order, so the Jacobian is singular and
no Newton-type test applies.

The remedy is to choose coordinates in which the subspace is the range of [I; K], with K as one more unknown. Split each
Lₜ' there into its leading and trailing rows. The range conditions

    (trailingₜ - K leadingₜ) X = 0

say that the images lie in the subspace. With them, the whole dual equation follows from its leading block, which is
the dual equation of a smaller V. The Rₜ are treated likewise, and for a symmetric V together with the Lₜ.

Range conditions can be redundant too. If Lₜ = LₛC in the same LMI, then by the condition for Lₛ the left side for Lₜ
has the form M leadingₛ X. It is zero if it is zero on some columns W for which the pivot block leadingₛ X W is
invertible. So only those columns are kept, and `existence` checks the pivot block.

The functions named `_propose_…` and `_merge` choose ranks and coordinates. A poor choice can only fail the proof.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic import integers, rationals
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.problem.affine import Product
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.problem.module import Declaration

from .faces import Face

BALANCING_ROUNDS = 3

Side = tuple[str, str]  # a variable, and "left" for its Lₜ or "right" for its Rₜ


class Coefficient(NamedTuple):
    """An Lₜ or an Rₜ, and the index of its LMI."""

    lmi: int
    matrix: Rational


@dataclass(frozen=True, eq=False)
class RangeCondition:
    """(trailing - K leading) X columns = 0, for the factor X of one LMI's dual matrix.

    Without a `pivot`, `columns` is the identity. With one, `pivot` X `columns` must be invertible.
    """

    lmi: int
    leading: Rational
    trailing: Rational
    columns: Rational
    pivot: Rational | None = None


@dataclass(frozen=True, eq=False)
class Subspace:
    """The leading coordinates, as rows, and the conditions under which the images are determined by them."""

    rows: Rational
    conditions: list[RangeCondition]

    @property
    def rank(self) -> int:
        return self.rows.shape[0]


Group = tuple[list[Side], Subspace]  # sides whose images lie in one subspace


def compress(problem: Exact, faces: Sequence[Face], noise: float) -> tuple[Exact, list[Subspace]]:
    """Return the problem with its variables cut down to their leading blocks, and the subspaces that justify it.

    The LMIs must already be restricted to the faces' spans. Singular values below `noise` count as zero.
    """
    groups: list[Group] = []
    for name in _compressible(problem):
        for group in _proper_subspaces(problem, name, faces, noise):
            _merge(groups, group, problem, faces, noise)
    bases = {side: subspace.rows.T for sides, subspace in groups for side in sides}
    return _on_leading_blocks(problem, bases), [subspace for _, subspace in groups]


def _compressible(problem: Exact) -> list[str]:
    """Return the full and symmetric variables whose dual equation has no terms but (Lₜ'X)(Rₜ'X)'."""
    excluded = {name for equality in problem.equalities for name in equality.variables}
    excluded |= {term.variable for lmi in problem.lmis for term in lmi.multiples}
    kinds = {name: kind for name, (kind, _) in problem.variables.items() if name not in excluded}
    return [name for name, kind in kinds.items() if kind in ("symmetric", "matrix")]


def _proper_subspaces(problem: Exact, name: str, faces: Sequence[Face], noise: float) -> list[Group]:
    """Find the subspaces of a variable's sides, and return those that are not the whole space."""
    left, right = (name, "left"), (name, "right")
    partition = [[left, right]] if problem.variables[name].kind == "symmetric" else [[left], [right]]
    groups = [(sides, _subspace(problem, sides, faces, noise)) for sides in partition]
    for sides, subspace in groups:
        if not subspace.rank:  # the equation holds whatever the other side's images are
            return [(sides, subspace)]
    return [(sides, subspace) for sides, subspace in groups if subspace.rank < subspace.rows.shape[1]]


def _merge(groups: list[Group], new: Group, problem: Exact, faces: Sequence[Face], noise: float) -> None:
    """Add a group, or join it to one with the same subspace, whose conditions must not be stated twice."""
    sides, subspace = new
    for index, (known_sides, known) in enumerate(groups):
        if subspace.rank and known.rows.shape == subspace.rows.shape:
            joint = _subspace(problem, known_sides + sides, faces, noise)
            if joint.rank == known.rank:
                groups[index] = known_sides + sides, joint
                return
    groups.append(new)


def _on_leading_blocks(problem: Exact, bases: dict[Side, Rational]) -> Exact:
    """Substitute B₁VB₂' for each variable V, where a side without a basis has the identity."""

    def substituted(product: Product) -> Product:
        for side in ("left", "right"):
            if (product.variable, side) in bases:
                product = product._replace(**{side: getattr(product, side) @ bases[product.variable, side]})
        return product

    def size(side: Side, whole: int) -> int:
        return bases[side].shape[1] if side in bases else whole

    variables = {
        name: Declaration(kind, (size((name, "left"), height), size((name, "right"), width)))
        for name, (kind, (height, width)) in problem.variables.items()
    }
    lmis = tuple(replace(lmi, products=tuple(map(substituted, lmi.products))) for lmi in problem.lmis)
    return replace(problem, variables=variables, lmis=lmis)


def _coefficients(problem: Exact, sides: Sequence[Side]) -> list[Coefficient]:
    """Return a basis of the sides' coefficients in each LMI, with those of greatest rank first."""
    coefficients = []
    for k, lmi in enumerate(problem.lmis):
        found = [getattr(p, side) for p in lmi.products for name, side in sides if p.variable == name]
        if found:
            found.sort(key=lambda matrix: -len(integers.independent_mod_prime(matrix.numerators)))
            basis = integers.independent(np.array([matrix.numerators.ravel() for matrix in found]))
            coefficients += [Coefficient(k, found[i]) for i in basis]
    return coefficients


def _subspace(problem: Exact, sides: Sequence[Side], faces: Sequence[Face], noise: float) -> Subspace:
    """Return the subspace in which the sides' images seem to lie, with the conditions under which they do."""
    name, side = sides[0]
    height, width = problem.variables[name].shape
    size = height if side == "left" else width
    coefficients = _coefficients(problem, sides)
    if not coefficients:
        return Subspace(rationals.zeros((0, size)), [])
    # The other rows of every image are the same combinations of these.
    used = integers.independent(np.hstack([matrix.T.numerators for _, matrix in coefficients]))
    maps = [(k, matrix.T[used] @ faces[k].basis) for k, matrix in coefficients]
    change, scales, rank = _propose_coordinates(maps, faces, noise)
    if len(integers.independent_mod_prime(change.numerators)) < len(used):
        raise np.linalg.LinAlgError("the change of coordinates may be singular")
    rows = change[:rank] @ rationals.eye(size)[used]
    if rank == len(used):
        return Subspace(rows, [])
    conditions: list[RangeCondition] = []
    for (k, image_map), scale, (_, matrix) in zip(maps, scales, coefficients, strict=True):
        changed = change @ image_map * scale
        condition = RangeCondition(k, changed[:rank], changed[rank:], rationals.eye(faces[k].factor.shape[1]))
        for earlier, (_, earlier_matrix) in zip(conditions, coefficients, strict=False):
            columns = _propose_columns(earlier, faces[k].factor, noise) if earlier.lmi == k else None
            if columns is not None and _spans(earlier_matrix, matrix):
                condition = replace(condition, columns=columns, pivot=earlier.leading)
        conditions.append(condition)
    return Subspace(rows, conditions)


def _propose_coordinates(
    maps: list[tuple[int, Rational]], faces: Sequence[Face], noise: float
) -> tuple[Rational, list[Rational], int]:
    """Choose coordinates in which the images are balanced and seem to vanish below the first `rank` rows.

    Returns the square change of coordinates, a power of two to scale each map by, and the rank.
    """
    scaled = [image_map for _, image_map in maps]
    change, scales = rationals.eye(scaled[0].shape[0]), [rationals.eye(1) for _ in maps]
    for _ in range(BALANCING_ROUNDS):
        for i, part in enumerate(scaled):
            scale = rationals.row_scales(part.reshape(1, -1))
            scaled[i], scales[i] = part * scale, scales[i] * scale
        step, _ = rationals.whitened(rationals.block([scaled]))
        change, scaled = step @ change, [step @ part for part in scaled]
    images = [part.rounded() @ faces[k].factor for part, (k, _) in zip(scaled, maps, strict=True)]
    vectors, singular_values, _ = np.linalg.svd(np.hstack(images))
    return rationals.short(vectors.T) @ change, scales, int((singular_values > noise).sum())


def _propose_columns(earlier: RangeCondition, factor: Array, noise: float) -> Rational | None:
    """Return an approximate right inverse W of leading X, if that is wide and seems to have full rank."""
    if earlier.pivot is not None or not 0 < earlier.leading.shape[0] < factor.shape[1]:
        return None
    image = earlier.leading.rounded() @ factor
    if not np.linalg.svd(image, compute_uv=False)[-1] > noise:
        return None
    return rationals.short(np.linalg.pinv(image).T.astype(float)).T


def _spans(matrix: Rational, other: Rational) -> bool:
    """Test whether the matrix's columns span the other's."""
    columns, width = np.vstack([matrix.T.numerators, other.T.numerators]), matrix.shape[1]
    if any(index >= width for index in integers.independent_mod_prime(columns)):  # a quick no
        return False
    return all(index < width for index in integers.independent(columns))
