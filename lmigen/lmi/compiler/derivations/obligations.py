"""Proof obligations: what must be shown for a claim or a step to hold, and what it assumes."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from fractions import Fraction

from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import ONE, Claim, Expression, Loops, Spec, SumIndex, range_end

from .verdicts import Direction

ROOTS = ("sqrt", "sqrtm")


@dataclass(frozen=True)
class Identity:
    """The statement that `difference` is zero. `failure` is the message if it is not."""

    failure: str
    difference: Expression


@dataclass(frozen=True)
class Definiteness:
    """The statement that `matrix` is positive definite, or semidefinite if not `strictly`. `text` names or words it."""

    text: str
    matrix: Expression
    strictly: bool = True
    hints: tuple[Expression, ...] = ()


class Need(Enum):
    """What a side condition asks of its matrix."""

    DEFINITE = auto()
    SEMIDEFINITE = auto()
    FULL_COLUMN_RANK = auto()
    REAL_ROOT = auto()  # it is enough that the matrix is symmetric and semidefinite
    NOT_CHECKED = auto()  # the condition is only listed


DEFINITENESS = (Need.DEFINITE, Need.SEMIDEFINITE)


@dataclass(frozen=True)
class Condition:
    """A side condition. It is discharged if the hypotheses imply it, alone or with each one of `used_with`."""

    text: str
    need: Need
    matrix: Expression
    used_with: tuple[Definiteness, ...] = ()  # the inequalities from which the step reasons when it needs this


@dataclass(frozen=True)
class Obligation:
    """Identities and inequalities that must hold, and assumptions that some instance must satisfy."""

    identities: tuple[Identity, ...]
    inequalities: tuple[Definiteness, ...] = ()  # whose `text` is the message if they fail
    given: tuple[Claim, ...] = ()  # the hypotheses that are identities
    premises: tuple[Claim, ...] = ()  # those that are inequalities
    ranges: tuple[Claim, ...] = ()  # the bounds on the searched scalars
    lemmas: tuple[Claim, ...] = ()  # earlier claims, proved from these hypotheses
    must_exist: tuple[Expression, ...] = ()  # whose inverses are assumed to exist, besides those in the statements
    conditions: tuple[Condition, ...] = ()
    loops: Loops = ()
    direction: Direction = "equivalent"  # of a step
    caveat: str = ""  # why the direction is weaker than that of the rule
    lemma: str = ""  # the statement of the lemma that a step cites. The identities only show that it has its form

    @property
    def differences(self) -> list[Expression]:
        return [identity.difference for identity in self.identities]

    @property
    def definite(self) -> list[Definiteness]:
        """The side conditions that ask for definiteness."""
        return [
            Definiteness(each.text, each.matrix, each.need is Need.DEFINITE)
            for each in self.conditions
            if each.need in DEFINITENESS
        ]

    @property
    def roots(self) -> list[Expression]:
        """Every expression that must have a value in an instance."""
        matrices = (each.matrix for each in (*self.inequalities, *self.definite))
        claims = (*self.given, *self.premises, *self.ranges, *self.lemmas)
        return [*self.differences, *sides(claims), *self.must_exist, *matrices]

    @property
    def is_conditional(self) -> bool:
        """Whether it has an identity as a hypothesis, an inverse or a division, and so may have no instance."""
        return bool(self.given or terms.divisors(self.roots))

    @property
    def assumes(self) -> tuple[str, ...]:
        """The hypotheses and the side conditions, in words."""
        hypotheses = (
            f"{each.name}: {each.left.where.text} {each.relation} {each.right.where.text}"
            for each in (*self.given, *self.premises)
        )
        texts = [*hypotheses, self.lemma, *(condition.text for condition in self.conditions)]
        return tuple(dict.fromkeys(filter(None, texts)))

    def citing(self, cited: Sequence[Claim], proved: Collection[Claim], spec: Spec) -> "Obligation":
        """Add the cited hypotheses, the cited claims that are `proved`, and the hypotheses of all cited claims."""
        hypotheses = inherited_hypotheses(cited)
        lemmas = tuple(each for each in cited if each in proved)
        obligation = replace(
            self,
            given=tuple(each for each in hypotheses if each.relation == "=="),
            premises=tuple(each for each in hypotheses if each.relation != "=="),
            lemmas=lemmas,
        )
        # A cited claim holds where its inverses exist, and those of the claims that it cites in turn.
        statements = sides(_all_cited(cited))
        return replace(
            obligation,
            ranges=tuple(search_ranges(obligation.roots, spec)),
            must_exist=(*self.must_exist, *partial_operations(statements)),
            conditions=(*self.conditions, *existence_conditions(statements)),
        )


def claim_obligation(claim: Claim) -> Obligation:
    """Return the obligation that the claim holds, so far without hypotheses."""
    conditions = tuple(existence_conditions([claim.left, claim.right]))
    if claim.relation == "==":
        identity = Identity("the two sides differ", terms.minus(claim.left, claim.right))
        return Obligation((identity,), conditions=conditions, loops=claim.loops)
    inequality = replace(positivity(claim), text="the inequality fails", hints=claim.hints)
    is_symmetric = symmetry("the difference of the two sides", inequality.matrix)
    return Obligation((is_symmetric,), (inequality,), conditions=conditions, loops=claim.loops)


def positivity(inequality: Claim) -> Definiteness:
    """Return an inequality as its greater side less its lesser side, under its name."""
    greater, lesser = inequality.left, inequality.right
    if inequality.relation.startswith("<"):
        greater, lesser = lesser, greater
    matrix = greater if lesser.operation == "zero" else terms.minus(greater, lesser)
    return Definiteness(inequality.name, matrix, strictly="=" not in inequality.relation)


def symmetry(subject: str, matrix: Expression) -> Identity:
    return Identity(f"{subject} is not symmetric", terms.minus(matrix, terms.transposed(matrix)))


def existence_conditions(written: Sequence[Expression], used_with: tuple[Definiteness, ...] = ()) -> list[Condition]:
    """List the conditions for the inverses, quotients and roots in these expressions to exist."""
    conditions = [
        Condition(
            f"{each.where.text} is {'not zero' if each.is_scalar else 'invertible'}",
            Need.FULL_COLUMN_RANK,
            each,
            used_with,
        )
        for each in terms.divisors(written)
        if terms.names(each)
    ]
    return conditions + [
        Condition(f"{node.where.text} is real", Need.REAL_ROOT, node.operands[0], used_with)
        for node in terms.walk(written)
        if node.operation == "function" and node.name in ROOTS
    ]


def partial_operations(roots: Iterable[Expression]) -> list[Expression]:
    """List the inverses, quotients and roots in the expressions. One inside a sum over an index gives the sum."""

    def is_partial(node: Expression) -> bool:
        return bool(terms.divisor(node)) or (node.operation == "function" and node.name in ROOTS)

    return [
        node
        for node in terms.walk(roots)
        if not any(isinstance(index, SumIndex) for index in node.free_indices)
        and any(map(is_partial, terms.walk([node]) if node.operation == "total" else [node]))
    ]


def inherited_hypotheses(cited: Sequence[Claim]) -> list[Claim]:
    """List the cited hypotheses, and those on which the cited claims rest."""
    return [each for each in _all_cited(cited) if each.is_assumed]


def _all_cited(cited: Sequence[Claim]) -> list[Claim]:
    found = list(dict.fromkeys(cited))
    for claim in found:  # which grows
        found += [each for each in claim.given if each not in found]
    return found


def search_ranges(roots: Sequence[Expression], spec: Spec) -> Iterator[Claim]:
    """Yield each finite end of the range of a searched scalar in these expressions, as a hypothesis."""
    scalars = {node.name: node for node in terms.walk(roots) if node.operation == "name" and node.name in spec.search}
    for name, scalar in scalars.items():
        low, high, includes_low, includes_high = spec.search[name]
        for side, end, sign, is_included in (("low", low, ">", includes_low), ("high", high, "<", includes_high)):
            bound = spec.definitions.get(range_end(name, side))  # if it depends on the data
            if math.isfinite(end):
                number = Expression("number", (ONE,), (ONE,), scalar.where, number=Fraction(repr(end)))
                bound = number if end else terms.zero(scalar)
            if bound:
                relation = sign + "=" if is_included else sign
                yield Claim(f"the range of {name}", scalar, bound, relation=relation, is_assumed=True)


def sides(claims: Iterable[Claim]) -> list[Expression]:
    return [side for claim in claims for side in (claim.left, claim.right)]
