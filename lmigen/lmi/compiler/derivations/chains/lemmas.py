"""The rules that cite a lemma. The lemma itself is assumed: a step must have its form, and its conditions are listed.

Every inequality here is strict, and stands for its greater side less its lesser side. A lemma's two inequalities may
come in either order, except those of the S-lemma. Where a free multiplier absorbs a sign, both signs are its form.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import product

from lmigen.lmi.compiler.derivations.obligations import (
    Condition,
    Identity,
    Need,
    Obligation,
    inherited_hypotheses,
    symmetry,
)
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.terms import (
    congruent,
    inverted,
    minus,
    negated,
    plus,
    selector,
    substituted,
    times,
    transposed,
)
from lmigen.lmi.compiler.parse.tree import ONE, Expression, Size, Spec, Step
from lmigen.lmi.compiler.prove.expand import Expander

from .rules import Rule, inverse_gram, require_same_size, schur_complement


def _s_lemma(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
    """Require the form of the matrix S-lemma: before = [I; Z]' M [I; Z] and after = M - alpha H.

    M and H must be free of Z and alpha. The lemma needs H22 < 0, and a Z with [I; Z]' H [I; Z] >= 0, which exists
    exactly when the Schur complement of H22 is positive semidefinite.
    """
    Z, H, alpha = step.matrices
    z, h, a = (each.where.text for each in step.matrices)
    _require_s_lemma_sizes(step)
    _require_uncertainty(Z, step, spec)
    _require_scalar_multiplier(alpha, step, spec)
    parts = Z.shape[::-1]
    top, bottom = selector(parts, [0], step.where), selector(parts, [1], step.where)
    M = plus(step.after, times(alpha, H))
    quadratic_form = congruent(M, plus(top, times(bottom, Z)))
    # An expression is free of Z and alpha if it equals its own value at Z = 0 and alpha = 1.
    constants = _zeros(Z) | {alpha.name: Expression("number", (ONE,), (ONE,), step.where, number=Fraction(1))}
    identities = (
        Identity(
            f"the matrices are not [I; {z}]'*M*[I; {z}] and M - {a}*H for one M", minus(step.before, quadratic_form)
        ),
        Identity(f"M depends on {z} or {a}", minus(M, substituted(M, constants))),
        Identity(f"{h} depends on {z} or {a}", minus(H, substituted(H, constants))),
        symmetry(h, H),
    )
    conditions = (
        Condition(
            f"the last {parts[1]} rows and columns of {h} are negative definite",
            Need.DEFINITE,
            negated(congruent(H, bottom)),
        ),
        Condition(f"some {z} has [I; {z}]'*{h}*[I; {z}] >= 0", Need.SEMIDEFINITE, schur_complement(H, top, bottom)),
    )
    lemma = f"the matrix S-lemma: the inequality before holds for all such {z} iff the new one does for some {a} >= 0"
    return [Obligation(identities, conditions=conditions, lemma=lemma)]


def _require_s_lemma_sizes(step: Step) -> None:
    Z, H, _ = step.matrices
    rows, columns = Z.shape
    size = rows + columns
    if step.before.shape[0] != columns or not step.after.shape == H.shape == (size, size):
        raise step.where.error(
            f"{Z.where.text} is {rows} by {columns}, so the matrix before must have {columns} rows, and "
            f"the new one and {H.where.text} must be square with {size}. Check for a missing transpose."
        )


def _petersen(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
    """Require Petersen's pair: M + He(G Delta H) for all Delta' Delta <= I, and M - eps G G' - H' H / eps."""
    G, Delta, H, eps = step.matrices
    g, d, h, e = (each.where.text for each in step.matrices)
    require_same_size(step)
    _require_uncertainty(Delta, step, spec)
    _require_scalar_multiplier(eps, step, spec)
    scaled, robust = _with_and_without(eps, step)
    size = robust.shape[0]
    _require_shapes(step, [(G, size, Delta.shape[0]), (H, Delta.shape[1], size)])
    _require_independent([G, H], [Delta, eps], step)
    M = substituted(robust, _zeros(Delta))
    left, right = times(G, transposed(G)), times(transposed(H), H)
    uncertain = [
        Identity(f"the matrix with {d} is not M + He({g}*{d}*{h}) for an M without it", minus(robust, plus(M, term)))
        for term in _both_signs(_he(times(G, Delta, H)))
    ]
    bounded = [
        Identity(
            f"the matrix with {e} is not M with {e}*{g}*{g}' + {h}'*{h}/{e} on the lesser side",
            minus(plus(scaled, plus(times(eps, first), times(inverted(eps), second))), M),
        )
        for first, second in ((left, right), (right, left))
    ]
    lemma = f"Petersen's lemma: one inequality holds for all {d} of norm at most 1 iff the other does for some {e} > 0"
    condition = Condition(f"{e} is positive", Need.DEFINITE, eps)
    return [Obligation(pair, conditions=(condition,), lemma=lemma) for pair in product(uncertain, bounded)]


def _finsler(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
    """Require Finsler's pair: N' M N for a basis N of B's null space, and M + He(X B), or M + X B' B for a scalar X."""
    B, N, X = step.matrices
    b, n, x = (each.where.text for each in step.matrices)
    is_scalar = X.is_scalar and not B.is_scalar
    if is_scalar:
        _require_scalar_multiplier(X, step, spec)
    else:
        _require_matrix_multiplier(X, step, spec)
    large, small = _with_and_without(X, step)
    size = large.shape[0]
    _require_shapes(step, [(B, B.shape[0], size), (N, size, small.shape[0])])
    if not is_scalar:
        _require_shapes(step, [(X, size, B.shape[0])])
    _require_independent([B, N], [X], step)
    M = substituted(large, _zeros(X))
    term, text = _he(times(X, B)), f"He({x}*{b})"
    if is_scalar:
        term, text = times(X, transposed(B), B), f"{x}*{b}'*{b}"
    restricted = Identity(f"the matrix without {x} is not {n}'*M*{n}", minus(small, congruent(M, N)))
    lemma = f"Finsler's lemma: the inequality without {x} holds iff the other does for some {x}"
    return _eliminations(large, M, term, text, restricted, [(B, N)], lemma)


def _projection(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
    """Require the pair M + He(U' X V) and diag(NU' M NU, NV' M NV), for bases of the null spaces of U and V."""
    U, X, V, NU, NV = step.matrices
    u, x, v, nu, nv = (each.where.text for each in step.matrices)
    _require_matrix_multiplier(X, step, spec)
    large, small = _with_and_without(X, step)
    size = large.shape[0]
    widths = NU.shape[1], small.shape[0] - NU.shape[1]
    _require_shapes(step, [(U, X.shape[0], size), (V, X.shape[1], size), (NU, size, widths[0]), (NV, size, widths[1])])
    _require_independent([U, V, NU, NV], [X], step)
    M = substituted(large, _zeros(X))
    corner = Expression("zero", widths[:1], widths[1:], step.where)
    both = terms.block([[congruent(M, NU), corner], [transposed(corner), congruent(M, NV)]], step.where)
    restricted = Identity(f"the matrix without {x} is not diag({nu}'*M*{nu}, {nv}'*M*{nv})", minus(small, both))
    lemma = f"the projection lemma: the inequality without {x} holds iff the other does for some {x}"
    term = _he(times(transposed(U), X, V))
    return _eliminations(large, M, term, f"He({u}'*{x}*{v})", restricted, [(U, NU), (V, NV)], lemma)


def _eliminations(
    large: Expression,
    M: Expression,
    term: Expression,
    text: str,
    restricted: Identity,
    null_spaces: Sequence[tuple[Expression, Expression]],
    lemma: str,
) -> list[Obligation]:
    """Return the forms large = M + term and M - term, each with the identities and conditions of the null spaces."""
    annihilated = [
        Identity(f"{matrix.where.text} times {basis.where.text} is not zero", times(matrix, basis))
        for matrix, basis in null_spaces
    ]
    conditions = tuple(condition for pair in null_spaces for condition in _basis_conditions(*pair))
    must_exist = tuple(inverse_gram(condition.matrix) for condition in conditions)
    failure = f"the matrix with the multiplier is not M + {text} for an M without it"
    forms = (Identity(failure, minus(large, plus(M, signed))) for signed in _both_signs(term))
    return [
        Obligation((form, *annihilated, restricted), must_exist=must_exist, conditions=conditions, lemma=lemma)
        for form in forms
    ]


def _basis_conditions(matrix: Expression, basis: Expression) -> list[Condition]:
    """List the conditions for columns in a matrix's null space to be a basis of it."""
    inner = terms.unwrapped(basis)
    if (inner.operation, inner.name) == ("function", "null") and inner.operands[0].where.text == matrix.where.text:
        return []
    independent = Condition(f"{basis.where.text} has full column rank", Need.FULL_COLUMN_RANK, basis)
    spanning = terms.block([[transposed(basis)], [matrix]], basis.where)
    if matrix.shape[0] + basis.shape[1] == matrix.shape[1]:  # then independent rows leave just so many dimensions
        spanning = transposed(matrix)
    text = f"{basis.where.text} spans the null space of {matrix.where.text}"
    return [independent, Condition(text, Need.FULL_COLUMN_RANK, spanning)]


def _dualisation(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
    """Require the pair [I; W]' H [I; W] < 0 and [-W'; I]' inv(H) [-W'; I] > 0, or both with the other sign.

    They are equivalent if H has as many negative eigenvalues as W has columns, and as many positive ones as it has
    rows. That holds if the lower right block of H is positive semidefinite, and the upper left one of inv(H) negative.
    """
    H, W = step.matrices
    h, w = (each.where.text for each in step.matrices)
    parts = W.shape[::-1]
    _require_shapes(step, [(H, sum(parts), sum(parts))])
    top, bottom = selector(parts, [0], step.where), selector(parts, [1], step.where)
    graph, complement = plus(top, times(bottom, W)), minus(bottom, times(top, transposed(W)))
    pairs = [(step.before, step.after), (step.after, step.before)]
    fitting = [pair for pair in pairs if tuple(each.shape[0] for each in pair) == parts]
    if not fitting:
        raise step.where.error(
            f"{w} is {parts[1]} by {parts[0]}, so the two matrices must have those numbers of rows. Check its blocks."
        )
    signs = [(H, "positive", "negative"), (negated(H), "negative", "positive")]
    forms = []
    for (primal, dual), (signed, lower, upper) in product(fitting, signs):
        identities = (
            Identity(f"neither matrix is [I; {w}]'*{h}*[I; {w}]", plus(primal, congruent(signed, graph))),
            Identity(
                f"the other matrix is not [-{w}'; I]'*inv({h})*[-{w}'; I], with the opposite sign",
                minus(dual, congruent(inverted(signed), complement)),
            ),
            symmetry(h, H),
        )
        conditions = (
            Condition(f"{h} is invertible", Need.FULL_COLUMN_RANK, H),
            Condition(
                f"the last {parts[1]} rows and columns of {h} are {lower} semidefinite",
                Need.SEMIDEFINITE,
                congruent(signed, bottom),
            ),
            Condition(
                f"the first {parts[0]} rows and columns of inv({h}) are {upper} semidefinite",
                Need.SEMIDEFINITE,
                negated(congruent(inverted(signed), top)),
            ),
        )
        lemma = f"the dualisation lemma: the inequality in {h} holds iff the one in inv({h}) does"
        forms.append(Obligation(identities, conditions=conditions, lemma=lemma))
    return forms


def _he(matrix: Expression) -> Expression:
    return plus(matrix, transposed(matrix))


def _both_signs(matrix: Expression) -> tuple[Expression, Expression]:
    return matrix, negated(matrix)


def _zeros(arranged: Expression) -> dict[str, Expression]:
    """Return zero as the value of each name in a matrix of names."""
    return {leaf.name: terms.zero(leaf) for leaf in _leaves(arranged)}


def _leaves(expression: Expression) -> list[Expression]:
    """List the expression's leaves, each as often as it is written."""
    return [leaf for operand in expression.operands for leaf in _leaves(operand)] or [expression]


def _with_and_without(multiplier: Expression, step: Step) -> tuple[Expression, Expression]:
    """Return the step's matrix that holds the multiplier, and then the other, which must not."""
    names = terms.names(multiplier)
    holding = [each for each in (step.before, step.after) if not names.isdisjoint(terms.names(each))]
    if len(holding) != 1:
        raise multiplier.where.error(
            f"{multiplier.where.text} must occur in just one of the two inequalities. Check them."
        )
    return (step.before, step.after) if holding[0] is step.before else (step.after, step.before)


def _require_shapes(step: Step, shapes: Sequence[tuple[Expression, Size, Size]]) -> None:
    for matrix, rows, columns in shapes:
        if matrix.shape != (rows, columns):
            raise matrix.where.error(
                f"{matrix.where.text} is {matrix.shape[0]} by {matrix.shape[1]}, but here {step.rule} needs it to be "
                f"{rows} by {columns}. Check for a missing transpose."
            )


def _require_independent(matrices: Sequence[Expression], quantified: Sequence[Expression], step: Step) -> None:
    for matrix in matrices:
        shared = terms.names(matrix) & terms.names(*quantified)
        if shared:
            raise matrix.where.error(f"in {step.rule}, {matrix.where.text} cannot depend on {min(shared)}. Check it.")


def _is_unstructured(matrix: Expression, role: str, spec: Spec) -> bool:
    """Return whether a matrix of names with this role ranges over all matrices of its shape."""
    leaves = _leaves(matrix)
    return len(leaves) == len(terms.arranged_names(matrix)) and all(
        spec.declared[leaf.name].kind in ("matrix", "scalar") and spec.declared[leaf.name].role == role
        for leaf in leaves
    )


def _require_uncertainty(matrix: Expression, step: Step, spec: Spec) -> None:
    if not _is_unstructured(matrix, "data", spec):
        raise matrix.where.error("the lemma ranges over a full matrix. Give data that are not symmetric, each once.")
    _require_free(matrix, step, ("==", ">", ">=", "<", "<="))


def _require_matrix_multiplier(matrix: Expression, step: Step, spec: Spec) -> None:
    if not _is_unstructured(matrix, "var", spec):
        raise matrix.where.error(
            "the multiplier must be a full matrix. Give variables that are not symmetric, each once."
        )
    _require_free(matrix, step, ("==",))


def _require_scalar_multiplier(scalar: Expression, step: Step, spec: Spec) -> None:
    declared = spec.declared.get(scalar.name) if scalar.operation == "name" else None
    if declared is None or declared.kind != "scalar" or declared.role not in ("var", "search"):
        raise scalar.where.error("the multiplier must be free. Declare it as a scalar with var or search.")
    _require_free(scalar, step, ("==",))


def _require_free(matrix: Expression, step: Step, relations: Sequence[str]) -> None:
    """Raise an InputError if a hypothesis with one of these relations holds a name of the matrix."""
    for hypothesis in inherited_hypotheses(step.given):
        constrained = terms.names(hypothesis.left, hypothesis.right) & terms.names(matrix)
        if constrained and hypothesis.relation in relations:
            raise step.where.error(f"the lemma needs {min(constrained)} free. Remove the hypothesis {hypothesis.name}.")


LEMMAS: dict[str, Rule] = {
    "slemma": _s_lemma,
    "petersen": _petersen,
    "finsler": _finsler,
    "projection": _projection,
    "dualisation": _dualisation,
}
