"""The rules of a chain that are checked in full. Each turns a step from `before` to `after` into obligations."""

from collections.abc import Callable, Sequence

from lmigen.lmi.compiler.derivations.obligations import (
    Condition,
    Definiteness,
    Identity,
    Need,
    Obligation,
    existence_conditions,
    symmetry,
)
from lmigen.lmi.compiler.derivations.verdicts import Direction
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.terms import congruent, inverted, minus, selector, substituted, times, transposed
from lmigen.lmi.compiler.parse.tree import Expression, Partition, Spec, Step, is_nonnegative, total
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.expand import Expander

Rule = Callable[[Step, Spec, Expander], list[Obligation]]
Bindings = Sequence[tuple[str, Expression]]


def inequalities(step: Step) -> tuple[Definiteness, Definiteness]:
    """Return the step's old and its new inequality."""
    old, new = step.relations
    return Definiteness("the inequality before", step.before, old == ">"), Definiteness(
        "the new inequality", step.after, new == ">"
    )


def sources(direction: Direction, old: Definiteness, new: Definiteness) -> tuple[Definiteness, ...]:
    """Return the inequalities from which a step of this direction reasons."""
    return {"implies": (old,), "implied": (new,)}.get(direction, (old, new))


def _algebra(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
    """Require after = before. From a strict inequality to one that is not, or back, only the strict one implies."""
    require_same_size(step)
    directions: dict[str, Direction] = {"algebra": "equivalent", "nonstrict": "implies", "strict": "implied"}
    identity = Identity("the new matrix is not the one before", minus(step.after, step.before))
    return [Obligation((identity,), direction=directions[step.rule])]


def _scale(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
    """Require after = s before, for a positive scalar s."""
    require_same_size(step)
    (scalar,) = step.matrices
    identity = Identity("the new matrix is not the scaled one", minus(step.after, times(scalar, step.before)))
    condition = Condition(f"{scalar.where.text} is positive", Need.DEFINITE, scalar, inequalities(step))
    return [Obligation((identity,), must_exist=(inverted(scalar),), conditions=(condition,))]


def _bound(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
    """Require after <= before, so that the new inequality implies the old, or else after >= before."""
    require_same_size(step)
    failure = "neither matrix bounds the other"
    below = Definiteness(f"{failure}: the one before less the new one", minus(step.before, step.after), False)
    above = Definiteness(f"{failure}: the new one less the one before", minus(step.after, step.before), False)
    return [Obligation((), (below,), direction="implied"), Obligation((), (above,), direction="implies")]


def _congruence(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
    """Require after = T' before T, for an invertible T. If T is not square, either matrix may be the product."""
    (factor,) = step.matrices
    text = factor.where.text
    sizes = step.before.shape[0], step.after.shape[0]
    if factor.shape not in (sizes, sizes[::-1]):
        raise step.where.error(
            f"{text} is {factor.shape[0]} by {factor.shape[1]}, but the matrix goes from {sizes[0]} rows to "
            f"{sizes[1]}. Check its blocks."
        )
    if factor.shape == sizes:
        identity = Identity(
            "the new matrix is not the congruent one", minus(step.after, congruent(step.before, factor))
        )
    else:
        identity = Identity(
            "the matrix before is not the congruent one", minus(step.before, congruent(step.after, factor))
        )
    if sizes[0] == sizes[1]:
        condition = Condition(f"{text} is invertible", Need.FULL_COLUMN_RANK, factor, inequalities(step))
        return [Obligation((identity,), must_exist=(inverted(factor),), conditions=(condition,))]
    direction: Direction = "implies" if factor.shape == sizes else "implied"
    if step.relations[0] == ">=":
        return [Obligation((identity,), direction=direction)]
    used_with = sources(direction, *inequalities(step))
    condition = Condition(f"{text} has full column rank", Need.FULL_COLUMN_RANK, factor, used_with)
    return [Obligation((identity,), must_exist=(inverse_gram(factor),), conditions=(condition,), direction=direction)]


def inverse_gram(matrix: Expression) -> Expression:
    """Return inv(M' M), which exists exactly when M has full column rank."""
    return inverted(times(transposed(matrix), matrix))


def _reorder(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
    """Require after = T' before T, for the block permutation T."""
    require_same_size(step)
    parts, order = _named_blocks(step, step.before, expander)
    if len(order) != len(parts):
        raise step.where.error(f"the matrix before has {len(parts)} blocks along a side. List each of them.")
    reordered = congruent(step.before, selector(parts, order, step.where))
    return [Obligation((Identity("the new matrix is not the reordered one", minus(step.after, reordered)),))]


def _schur(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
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
        "the smaller matrix is not the Schur complement", minus(small, schur_complement(large, kept, eliminated))
    )
    # A definite larger matrix has a definite pivot, so only the way from the smaller one needs the condition.
    old, new = inequalities(step)
    used_with = (old if grows else new,)
    text = _describe_pivot(large, pivot_blocks, expander)
    return [
        Obligation((identity,), conditions=(Condition(text, Need.DEFINITE, congruent(large, eliminated), used_with),))
    ]


def schur_complement(matrix: Expression, kept: Expression, eliminated: Expression) -> Expression:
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


def _substitution(step: Step, spec: Spec, expander: Expander) -> list[Obligation]:
    """Require that the `forward` values take after to before, and that the `backward` ones take before to after."""
    require_same_size(step)
    old, new = inequalities(step)
    identities: list[Identity] = []
    conditions: list[Condition] = []
    if step.forward:
        failure = "with the values in substitution(...), the new matrix is not the one before"
        identities.append(Identity(failure, minus(substituted(step.after, dict(step.forward)), step.before)))
        conditions += _conditions_of_values("substitution", step.forward, step.after, old)
    if step.backward:
        keyword = backward_keyword(step)
        failure = f"with the values in {keyword}(...), the matrix before is not the new"
        identities.append(Identity(failure, minus(substituted(step.before, dict(step.backward)), step.after)))
        conditions += _conditions_of_values(keyword, step.backward, step.before, new)
    bindings = step.forward + step.backward
    identities += [
        symmetry(f"the value of {name}", value) for name, value in bindings if spec.declared[name].kind == "symmetric"
    ]
    direction: Direction = "equivalent"
    if not step.forward or not step.backward:
        direction = "implies" if step.forward else "implied"
    must_exist = tuple(value for _, value in bindings)
    return [Obligation(tuple(identities), must_exist=must_exist, conditions=tuple(conditions), direction=direction)]


def backward_keyword(step: Step) -> str:
    """Return the word after which a step writes the values that lead from its new inequality to the old."""
    return "undo" if step.forward else "restriction"


def _conditions_of_values(
    keyword: str, bindings: Bindings, matrix: Expression, source: Definiteness
) -> list[Condition]:
    """List what must hold, given the `source` inequality, for the values to exist and to be put into the matrix."""
    values = dict(bindings)
    conditions = existence_conditions(list(values.values()), (source,))
    for each in existence_conditions([matrix], (source,)):
        if terms.names(each.matrix).isdisjoint(values):
            conditions.append(each)
        else:
            text = f"{each.text} with the values in {keyword}(...)"
            conditions.append(Condition(text, each.need, substituted(each.matrix, values), (source,)))
    return conditions


def require_same_size(step: Step) -> None:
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


RULES: dict[str, Rule] = {
    "algebra": _algebra,
    "nonstrict": _algebra,
    "strict": _algebra,
    "scale": _scale,
    "bound": _bound,
    "congruence": _congruence,
    "reorder": _reorder,
    "schur": _schur,
    "substitution": _substitution,
    "restriction": _substitution,
}
