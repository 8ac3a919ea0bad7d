"""The inference rules of a chain. Each turns a step from `before` > 0 to `after` > 0 into an obligation.

To add a rule, give its written form in `parse.derivations`, and its function in `_RULES` here.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.terms import (
    congruent,
    inverted,
    minus,
    negated,
    selector,
    substituted,
    times,
    transposed,
)
from lmigen.lmi.compiler.parse.tree import ONE, Expression, Partition, Spec, Step, is_nonnegative, total
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.expand import Expander

from .obligations import Definiteness, Identity, Obligation


def step_obligation(step: Step, spec: Spec, expander: Expander) -> Obligation:
    """Return what the step must show. Raises InputError if its sizes or blocks do not fit its rule."""
    obligation = _RULES[step.rule](step, spec, expander)
    symmetries = _symmetry("the matrix before", step.before), _symmetry("the new matrix", step.after)
    obligation = replace(obligation, identities=(*obligation.identities, *symmetries))
    written = [step.before, step.after, *step.matrices, *(value for _, value in step.forward + step.backward)]
    return obligation.with_assumptions(step.given, written)


def _algebra(step: Step, spec: Spec, expander: Expander) -> Obligation:
    """Require after = before."""
    _require_same_size(step)
    return Obligation((Identity("the new matrix is not the one before", minus(step.after, step.before)),))


def _congruence(step: Step, spec: Spec, expander: Expander) -> Obligation:
    """Require after = T' before T, for an invertible T."""
    _require_same_size(step)
    (factor,) = step.matrices
    identity = Identity("the new matrix is not the congruent one", minus(step.after, congruent(step.before, factor)))
    return Obligation((identity,), must_exist=(inverted(factor),), assumes=(f"{factor.where.text} is invertible",))


def _reorder(step: Step, spec: Spec, expander: Expander) -> Obligation:
    """Require after = T' before T, for the block permutation T."""
    _require_same_size(step)
    parts, order = _named_blocks(step, step.before, expander)
    if len(order) != len(parts):
        raise step.where.error(f"the matrix before has {len(parts)} blocks along a side. List each of them.")
    reordered = congruent(step.before, selector(parts, order, step.where))
    return Obligation((Identity("the new matrix is not the reordered one", minus(step.after, reordered)),))


def _schur(step: Step, spec: Spec, expander: Expander) -> Obligation:
    """Require that the smaller matrix is A - B' inv(D) B, where the larger is [A, B'; B, D] with the pivot D > 0."""
    grows = is_nonnegative(step.after.shape[0] - step.before.shape[0])
    large, small = (step.after, step.before) if grows else (step.before, step.after)
    parts, pivot_blocks = _named_blocks(step, large, expander)
    pivot_blocks.sort()
    kept_blocks = [index for index in range(len(parts)) if index not in pivot_blocks]
    if not kept_blocks or total(parts[index] for index in kept_blocks) != small.shape[0]:
        raise step.where.error(
            f"the larger matrix has blocks of sizes {', '.join(map(str, parts))}, and the smaller has "
            f"{small.shape[0]} rows. Name the blocks that only the larger has."
        )
    kept, eliminated = selector(parts, kept_blocks, step.where), selector(parts, pivot_blocks, step.where)
    identity = Identity(
        "the smaller matrix is not the Schur complement", minus(small, _schur_complement(large, kept, eliminated))
    )
    assumption = Definiteness(_describe_pivot(large, pivot_blocks, expander), congruent(large, eliminated))
    return Obligation((identity,), definite=(assumption,))


def _schur_complement(matrix: Expression, kept: Expression, eliminated: Expression) -> Expression:
    """Return the Schur complement of the pivot that the selector `eliminated` picks."""
    pivot = congruent(matrix, eliminated)
    coupling = times(transposed(eliminated), matrix, kept)
    return minus(congruent(matrix, kept), congruent(inverted(pivot), coupling))


def _describe_pivot(matrix: Expression, blocks: Sequence[int], expander: Expander) -> str:
    """Word the assumption on a pivot, with the sign that the spec gives it: a chain stores M < 0 as -M > 0."""
    is_negated = matrix.operation == "negate"
    written = matrix.operands[0] if is_negated else matrix
    name = written.where.text if written.operation == "let" else "the larger matrix"
    numbers = ", ".join(str(index + 1) for index in blocks)
    if len(blocks) == 1:
        entry = expander.expand(written).square()[blocks[0], blocks[0]]
        pivot = f"{algebra.describe(entry)} (block {numbers} of {name})"
    else:
        pivot = f"blocks {numbers} of {name}"
    return f"the pivot, {pivot}, is {'negative' if is_negated else 'positive'} definite"


def _substitution(step: Step, spec: Spec, expander: Expander) -> Obligation:
    """Require that the change of variables takes after to before, and that its `undo` takes before to after."""
    _require_same_size(step)
    identities = [
        Identity(
            "with the values in substitution(...), the new matrix is not the one before",
            minus(substituted(step.after, dict(step.forward)), step.before),
        ),
        *_symmetries_of_values(step.forward, spec),
    ]
    assumes = _assumptions_of_values("substitution", step.forward, step.after, spec)
    if step.backward:
        identities += [
            Identity(
                "with the values in undo(...), the matrix before is not the new",
                minus(substituted(step.before, dict(step.backward)), step.after),
            ),
            *_symmetries_of_values(step.backward, spec),
        ]
        assumes += _assumptions_of_values("undo", step.backward, step.before, spec)
    return Obligation(
        tuple(identities),
        must_exist=tuple(value for _, value in step.forward + step.backward),
        assumes=tuple(assumes),
        direction="equivalent" if step.backward else "implies",
    )


def _symmetries_of_values(bindings: Sequence[tuple[str, Expression]], spec: Spec) -> list[Identity]:
    symmetric = ((name, value) for name, value in bindings if spec.declared[name].kind == "symmetric")
    return [_symmetry(f"the value of {name}", value) for name, value in symmetric]


def _assumptions_of_values(
    keyword: str, bindings: Sequence[tuple[str, Expression]], matrix: Expression, spec: Spec
) -> list[str]:
    """List what must hold for the values to be put into the matrix."""
    ranges = [f"{value.where.text} lies in the range of {name}" for name, value in bindings if name in spec.search]
    changed = [each for each in terms.divisors([matrix]) if not terms.names(each).isdisjoint(dict(bindings))]
    return ranges + [f"{each.where.text} is invertible with the values in {keyword}(...)" for each in changed]


def _s_lemma(step: Step, spec: Spec, expander: Expander) -> Obligation:
    """Require the form of the matrix S-lemma: before = [I; Z]' M [I; Z] and after = M - alpha H.

    M and H must be free of Z and alpha. The lemma itself is cited. It needs H22 < 0, and a Z with
    [I; Z]' H [I; Z] >= 0, which exists exactly when the Schur complement of H22 is positive semidefinite.
    """
    Z, H, alpha = step.matrices
    _require_s_lemma_sizes(step)
    _require_s_lemma_unknowns(step, spec)
    parts = Z.shape[::-1]
    top, bottom = selector(parts, [0], step.where), selector(parts, [1], step.where)
    M = terms.plus(step.after, times(alpha, H))
    quadratic_form = congruent(M, terms.plus(top, times(bottom, Z)))
    # An expression is free of Z and alpha if it equals its own value at Z = 0 and alpha = 1.
    constants = {leaf.name: Expression("zero", leaf.rows, leaf.columns, leaf.where) for leaf in _leaves(Z)}
    constants[alpha.name] = Expression("number", (ONE,), (ONE,), step.where, number=Fraction(1))
    z, h, a = (each.where.text for each in step.matrices)
    identities = (
        Identity(
            f"the matrices are not [I; {z}]'*M*[I; {z}] and M - {a}*H for one M", minus(step.before, quadratic_form)
        ),
        Identity(f"M depends on {z} or {a}", minus(M, substituted(M, constants))),
        Identity(f"{h} depends on {z} or {a}", minus(H, substituted(H, constants))),
        _symmetry(h, H),
    )
    definite = (
        Definiteness(
            f"the last {parts[1]} rows and columns of {h} are negative definite", negated(congruent(H, bottom))
        ),
        Definiteness(f"some {z} has [I; {z}]'*{h}*[I; {z}] >= 0", _schur_complement(H, top, bottom), strictly=False),
    )
    lemma = f"the matrix S-lemma: the inequality before holds for all such {z} iff the new one does for some {a} >= 0"
    return Obligation(identities, definite=definite, assumes=(lemma,), cites_lemma=True)


def _require_s_lemma_sizes(step: Step) -> None:
    Z, H, _ = step.matrices
    rows, columns = Z.shape
    size = rows + columns
    if step.before.shape[0] != columns or not step.after.shape == H.shape == (size, size):
        raise step.where.error(
            f"{Z.where.text} is {rows} by {columns}, so the matrix before must have {columns} rows, and "
            f"the new one and {H.where.text} must be square with {size}. Check for a missing transpose."
        )


def _require_s_lemma_unknowns(step: Step, spec: Spec) -> None:
    """Require that Z ranges over all matrices of its shape, and the multiplier over all scalars."""
    Z, _, alpha = step.matrices
    leaves = _leaves(Z)
    is_unstructured = len(leaves) == len(terms.arranged_names(Z)) and all(
        spec.declared[leaf.name].kind in ("matrix", "scalar") and spec.declared[leaf.name].role == "data"
        for leaf in leaves
    )
    if not is_unstructured:
        raise Z.where.error("the S-lemma ranges over a full matrix. Give data that are not symmetric, each once.")
    multiplier = spec.declared.get(alpha.name) if alpha.operation == "name" else None
    if multiplier is None or multiplier.kind != "scalar" or multiplier.role not in ("var", "search"):
        raise alpha.where.error("the multiplier must be free. Declare it as a scalar with var or search.")
    for hypothesis in step.given:
        constrained = terms.names(hypothesis.left, hypothesis.right) & terms.names(Z, alpha)
        if constrained:
            raise step.where.error(
                f"the S-lemma needs {min(constrained)} free. Remove the hypothesis {hypothesis.name}."
            )


def _leaves(expression: Expression) -> list[Expression]:
    """List the expression's leaves, each as often as it is written."""
    return [leaf for operand in expression.operands for leaf in _leaves(operand)] or [expression]


def _symmetry(subject: str, matrix: Expression) -> Identity:
    return Identity(f"{subject} is not symmetric", minus(matrix, transposed(matrix)))


def _require_same_size(step: Step) -> None:
    if step.before.shape != step.after.shape:
        raise step.where.error(
            f"{step.rule} keeps the size, but the matrix goes from {step.before.shape[0]} rows to "
            f"{step.after.shape[0]}. Check its blocks."
        )


def _named_blocks(step: Step, matrix: Expression, expander: Expander) -> tuple[Partition, list[int]]:
    """Return the matrix's partition, and the blocks that the step names, counted from 0."""
    parts = expander.expand(matrix).square().rows
    if len(set(step.blocks)) < len(step.blocks) or not all(1 <= block <= len(parts) for block in step.blocks):
        sizes = ", ".join(map(str, parts))
        raise step.where.error(f"the blocks have sizes {sizes}. Give different numbers from 1 to {len(parts)}.")
    return parts, [block - 1 for block in step.blocks]


_RULES: dict[str, Callable[[Step, Spec, Expander], Obligation]] = {
    "algebra": _algebra,
    "congruence": _congruence,
    "reorder": _reorder,
    "schur": _schur,
    "substitution": _substitution,
    "slemma": _s_lemma,
}
