"""Proof obligations: what must be shown for a claim or a step to hold, and what it assumes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Claim, Expression, Loops

from .verdicts import Direction


@dataclass(frozen=True)
class Identity:
    """The statement that `difference` is zero. `failure` is the message if it is not."""

    failure: str
    difference: Expression


@dataclass(frozen=True)
class Definiteness:
    """The assumption that `matrix` is positive definite, or semidefinite if not `strictly`. `text` words it."""

    text: str
    matrix: Expression
    strictly: bool = True


@dataclass(frozen=True)
class Obligation:
    """Identities that must hold, and assumptions that some instance must satisfy."""

    identities: tuple[Identity, ...]
    given: tuple[Claim, ...] = ()  # the hypotheses
    must_exist: tuple[Expression, ...] = ()  # whose inverses are assumed to exist, besides those in the identities
    definite: tuple[Definiteness, ...] = ()
    assumes: tuple[str, ...] = ()  # all assumptions, in words
    loops: Loops = ()
    direction: Direction = "equivalent"  # of a step
    cites_lemma: bool = False  # the identities only show that a step has the form of a lemma

    @property
    def differences(self) -> list[Expression]:
        return [identity.difference for identity in self.identities]

    @property
    def roots(self) -> list[Expression]:
        """Every expression that must have a value in an instance."""
        matrices = (assumption.matrix for assumption in self.definite)
        return [*self.differences, *_sides(self.given), *self.must_exist, *matrices]

    @property
    def is_conditional(self) -> bool:
        """Whether it has a hypothesis, an inverse or a division, and so may have no instance."""
        return bool(self.given or terms.divisors(self.roots))

    def with_assumptions(self, given: tuple[Claim, ...], written: Iterable[Expression]) -> "Obligation":
        """Add the hypotheses, and list all assumptions in words, with the inverses in the `written` expressions."""
        divisors = [each for each in terms.divisors([*written, *_sides(given)]) if terms.names(each)]
        assumes = [
            *(f"{each.name}: {each.left.where.text} == {each.right.where.text}" for each in given),
            *self.assumes,
            *(assumption.text for assumption in self.definite),
            *(f"{each.where.text} is {'not zero' if each.is_scalar else 'invertible'}" for each in divisors),
        ]
        return replace(self, given=given, assumes=tuple(dict.fromkeys(assumes)))


def claim_obligation(claim: Claim) -> Obligation:
    """Return the obligation that the claim's two sides are equal."""
    identity = Identity("the two sides differ", terms.minus(claim.left, claim.right))
    return Obligation((identity,), loops=claim.loops).with_assumptions(claim.given, [claim.left, claim.right])


def _sides(hypotheses: Iterable[Claim]) -> list[Expression]:
    return [side for hypothesis in hypotheses for side in (hypothesis.left, hypothesis.right)]
