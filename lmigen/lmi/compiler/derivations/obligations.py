"""What must be shown for a claim or a step to stand, and what it assumes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.terms import congruent, inverted, minus, negated, picker, substituted, times, transposed
from lmigen.lmi.compiler.parse.tree import ONE, Claim, Expression, Loops, Partition, Spec, Step, is_nonnegative, total
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.expand import Expander


@dataclass(frozen=True)
class Identity:
    """`difference` is zero. `failure` says what it means if it is not."""

    failure: str
    difference: Expression


@dataclass(frozen=True)
class Positive:
    """An assumption that a matrix is positive (semi)definite."""

    text: str
    matrix: Expression
    strictly: bool = True


@dataclass(frozen=True)
class Obligation:
    """Identities that must hold, and assumptions that some instance must meet."""

    identities: tuple[Identity, ...]
    given: tuple[Claim, ...] = ()
    inverses: tuple[Expression, ...] = ()  # that must exist, besides those in the identities
    positives: tuple[Positive, ...] = ()
    assumes: tuple[str, ...] = ()
    loops: Loops = ()

    @property
    def roots(self) -> list[Expression]:
        """Every expression that an instance must give a value."""
        sides = (side for hypothesis in self.given for side in (hypothesis.left, hypothesis.right))
        differences = (identity.difference for identity in self.identities)
        return [*differences, *sides, *self.inverses, *(positive.matrix for positive in self.positives)]


def obligation(claim: Claim | Step, spec: Spec, expander: Expander) -> Obligation:
    """Raises InputError for a step whose sizes or blocks do not fit its rule."""
    if isinstance(claim, Claim):
        found = Obligation((Identity("the two sides differ", minus(claim.left, claim.right)),), loops=claim.loops)
        written = [claim.left, claim.right]
    else:
        found = _step(claim, spec, expander)
        symmetries = [_symmetric("the matrix before", claim.before), _symmetric("the new matrix", claim.after)]
        found = replace(found, identities=(*found.identities, *symmetries))
        written = [claim.before, claim.after, *claim.matrices, *(value for _, value in claim.forward + claim.backward)]
    sides = [side for each in claim.given for side in (each.left, each.right)]
    assumes = [
        *(f"{each.name}: {each.left.where.text} == {each.right.where.text}" for each in claim.given),
        *found.assumes,
        *(positive.text for positive in found.positives),
        *_regular([*written, *sides]),
    ]
    return replace(found, given=claim.given, assumes=tuple(dict.fromkeys(assumes)))


def _regular(roots: Iterable[Expression]) -> list[str]:
    divisors = (found for each in terms.walk(roots) if (found := terms.divisor(each)) and terms.names(found))
    return [f"{each.where.text} is {'not zero' if each.is_scalar else 'invertible'}" for each in divisors]


def _symmetric(what: str, matrix: Expression) -> Identity:
    return Identity(f"{what} is not symmetric", minus(matrix, transposed(matrix)))


def _step(step: Step, spec: Spec, expander: Expander) -> Obligation:
    if step.rule == "schur":
        return _schur(step, expander)
    if step.rule == "slemma":
        return _slemma(step, spec)
    if step.before.shape != step.after.shape:
        raise step.where.error(
            f"{step.rule} keeps the size, but the matrix goes from {step.before.shape[0]} rows to "
            f"{step.after.shape[0]}. Check its blocks."
        )
    if step.rule == "substitution":
        return _substitution(step, spec)
    if step.rule == "congruence":
        (factor,) = step.matrices
        same = Identity("the new matrix is not the congruent one", minus(step.after, congruent(step.before, factor)))
        return Obligation((same,), inverses=(inverted(factor),), assumes=(f"{factor.where.text} is invertible",))
    if step.rule == "reorder":
        parts, order = _blocks(step, step.before, expander)
        if len(order) != len(parts):
            raise step.where.error(f"the matrix before has {len(parts)} blocks along a side. List each of them.")
        reordered = congruent(step.before, picker(parts, order, step.where))
        return Obligation((Identity("the new matrix is not the reordered one", minus(step.after, reordered)),))
    return Obligation((Identity("the new matrix is not the one before", minus(step.after, step.before)),))


def _blocks(step: Step, matrix: Expression, expander: Expander) -> tuple[Partition, list[int]]:
    """The matrix's partition, and the blocks that the step names, counted from 0."""
    parts = expander.expand(matrix).square().rows
    if len(set(step.blocks)) < len(step.blocks) or not all(1 <= block <= len(parts) for block in step.blocks):
        sizes = ", ".join(map(str, parts))
        raise step.where.error(f"the blocks have sizes {sizes}. Give different numbers from 1 to {len(parts)}.")
    return parts, [block - 1 for block in step.blocks]


def _schur(step: Step, expander: Expander) -> Obligation:
    grows = is_nonnegative(step.after.shape[0] - step.before.shape[0])
    large, small = (step.after, step.before) if grows else (step.before, step.after)
    parts, chosen = _blocks(step, large, expander)
    chosen.sort()
    others = [index for index in range(len(parts)) if index not in chosen]
    if not others or total(parts[index] for index in others) != small.shape[0]:
        raise step.where.error(
            f"the larger matrix has blocks of sizes {', '.join(map(str, parts))}, and the smaller has "
            f"{small.shape[0]} rows. Name the blocks that only the larger has."
        )
    kept, dropped = picker(parts, others, step.where), picker(parts, chosen, step.where)
    pivot, edge = congruent(large, dropped), times(transposed(dropped), large, kept)
    complement = minus(congruent(large, kept), congruent(inverted(pivot), edge))
    same = Identity("the smaller matrix is not the Schur complement", minus(small, complement))
    place = f"block{'s' * (len(chosen) > 1)} {', '.join(str(index + 1) for index in chosen)} of {_short(large)}"
    # The chain holds each inequality as "greater less lesser", so the pivot of M < 0 is negated already.
    is_negated = large.operation == "negate"
    if len(chosen) == 1:
        entry = expander.expand(large).square()[chosen[0], chosen[0]]
        place = algebra.describe(algebra.negate(entry) if is_negated else entry) + f" ({place})"
    text = f"the pivot, {place}, is {'negative' if is_negated else 'positive'} definite"
    return Obligation((same,), positives=(Positive(text, pivot),))


def _short(matrix: Expression) -> str:
    matrix = matrix.operands[0] if matrix.operation == "negate" else matrix
    return matrix.where.text if matrix.operation == "let" else "the larger matrix"


def _substitution(step: Step, spec: Spec) -> Obligation:
    identities, assumes = [], []
    for word, bindings, source, result in (
        ("substitution", step.forward, step.after, step.before),
        ("undo", step.backward, step.before, step.after),
    ):
        if bindings:
            old, new = (
                ("the new matrix", "the one before") if source is step.after else ("the matrix before", "the new")
            )
            failure = f"with the values in {word}(...), {old} is not {new}"
            identities.append(Identity(failure, minus(substituted(source, dict(bindings)), result)))
        for name, value in bindings:
            if spec.declared[name].kind == "symmetric":
                identities.append(_symmetric(f"the value of {name}", value))
            if name in spec.search:
                assumes.append(f"{value.where.text} lies in the range of {name}")
        divisors = (found for each in terms.walk([source]) if (found := terms.divisor(each)))
        moved = (each for each in divisors if not terms.names(each).isdisjoint(dict(bindings)))
        assumes += [f"{each.where.text} is invertible with the values in {word}(...)" for each in moved]
    values = tuple(value for _, value in step.forward + step.backward)
    return Obligation(tuple(identities), inverses=values, assumes=tuple(assumes))


def _slemma(step: Step, spec: Spec) -> Obligation:
    free, bound, multiplier = step.matrices
    parts = free.shape[::-1]
    if step.before.shape[0] != parts[0] or not step.after.shape == bound.shape == (total(parts),) * 2:
        raise step.where.error(
            f"{free.where.text} is {parts[1]} by {parts[0]}, so the matrix before must have {parts[0]} rows, and "
            f"the new one and {bound.where.text} must be square with {total(parts)}. Check for a missing transpose."
        )
    leaves = _leaves(free)
    is_free = len(leaves) == len(terms.pattern(free)) and all(
        spec.declared[leaf.name].kind in ("matrix", "scalar") and spec.declared[leaf.name].role == "data"
        for leaf in leaves
    )
    if not is_free:
        raise free.where.error("the S-lemma ranges over a full matrix. Give data that are not symmetric, each once.")
    scalar = spec.declared.get(multiplier.name) if multiplier.operation == "name" else None
    if scalar is None or scalar.kind != "scalar" or scalar.role not in ("var", "search"):
        raise multiplier.where.error("the multiplier must be free. Declare it as a scalar with var or search.")
    for hypothesis in step.given:
        if tied := terms.names(hypothesis.left, hypothesis.right) & terms.names(free, multiplier):
            raise step.where.error(f"the S-lemma needs {min(tied)} free. Remove the hypothesis {hypothesis.name}.")
    top, bottom = (picker(parts, [index], step.where) for index in (0, 1))
    middle = terms.plus(step.after, times(multiplier, bound))
    form = congruent(middle, terms.plus(top, times(bottom, free)))
    fixed = {leaf.name: Expression("zero", leaf.rows, leaf.columns, leaf.where) for leaf in leaves}
    fixed[scalar.name] = Expression("number", (ONE,), (ONE,), step.where, number=Fraction(1))
    Z, H, alpha = (each.where.text for each in step.matrices)
    identities = (
        Identity(f"the matrices are not [I; {Z}]'*M*[I; {Z}] and M - {alpha}*H for one M", minus(step.before, form)),
        Identity(f"M depends on {Z} or {alpha}", minus(middle, substituted(middle, fixed))),
        Identity(f"{H} depends on {Z} or {alpha}", minus(bound, substituted(bound, fixed))),
        _symmetric(H, bound),
    )
    corner, edge = congruent(bound, bottom), times(transposed(bottom), bound, top)
    room = minus(congruent(bound, top), congruent(inverted(corner), edge))
    positives = (
        Positive(f"the last {parts[1]} rows and columns of {H} are negative definite", negated(corner)),
        Positive(f"some {Z} has [I; {Z}]'*{H}*[I; {Z}] >= 0", room, strictly=False),
    )
    cited = (
        f"the matrix S-lemma: the inequality before holds for all such {Z} iff the new one does for some {alpha} >= 0"
    )
    return Obligation(identities, positives=positives, assumes=(cited,))


def _leaves(expression: Expression) -> list[Expression]:
    """The expression's leaves, each as often as it is written."""
    return [leaf for operand in expression.operands for leaf in _leaves(operand)] or [expression]
