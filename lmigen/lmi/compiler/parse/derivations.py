"""Resolving the statements that `verify` checks: claims, hypotheses, and chains of steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from lmigen.base.errors import suggestion

from . import steps
from .forms import Builder
from .relations import build_sides, constraint, written_relation
from .sources import Span
from .syntax import Node
from .tree import Claim, Constraint, Declared, Expression, Loops, Step

STATEMENT_KINDS = ("claim", "assume", "chain", "step")
_REQUIREMENTS = ("equivalent", "sufficient", "necessary")


@dataclass(frozen=True)
class _Chain:
    """The chain that the next step continues."""

    last: Constraint  # its last inequality so far, under the chain's name
    given: tuple[Claim, ...]  # the hypotheses of all its steps
    required: str | None


class Derivations:
    """Collects a spec's claims, hypotheses and steps, statement by statement."""

    def __init__(self, declared: Mapping[str, Declared]) -> None:
        self._declared = declared
        self._claims: list[Claim | Step] = []
        self._citable: dict[str, Claim] = {}  # the hypotheses, and the claims whose names no hypothesis has
        self._chain: _Chain | None = None
        self._chain_without_step: Span | None = None

    def add(self, statement: Node, builder: Builder) -> None:
        """Resolve a statement of one of the `STATEMENT_KINDS`."""
        name, _, sign, *_ = statement.parts
        if statement.kind == "claim":
            claim = self._claim(statement, builder)
            self._claims.append(claim)
            self._citable.setdefault(name.text, claim)
        elif statement.kind == "assume":
            self._citable[name.text] = replace(self._claim(statement, builder), is_assumed=True)
        elif sign.text == "==" or sign.text.startswith("."):
            raise sign.where.error("a chain joins inequalities. Write > or >=, or state an identity with claim.")
        elif statement.kind == "chain":
            self._require_step()
            self._chain = _Chain(constraint(statement, builder), self._given(statement), _requirement(statement))
            self._chain_without_step = name.where
        else:
            self._claims.append(self._step(statement, builder))

    def finish(self) -> tuple[Claim | Step, ...]:
        """Return the claims and the steps, in order."""
        self._require_step()
        return tuple(self._claims)

    def _require_step(self) -> None:
        if self._chain_without_step:
            raise self._chain_without_step.error("this chain has no step. Add one: step NAME: LEFT > RIGHT by RULE")

    def _claim(self, statement: Node, builder: Builder) -> Claim:
        """Resolve a claim or a hypothesis."""
        name, _, sign, *_ = statement.parts
        if sign.text.startswith("."):
            raise sign.where.error("verify does not compare entry by entry. Write ==, >, >=, < or <=.")
        left, right, _ = build_sides(statement, builder)
        if sign.text != "==":
            reason = f"{sign.text} is the semidefinite ordering, which needs a square matrix."
            builder.require_square(right if left.operation == "zero" else left, reason)
        hints = _hints(statement, left, builder)
        left, right = builder.finalise(left), builder.finalise(right)
        loops = builder.indices.loops
        given = self._given(statement, loops)
        return Claim(name.text, left, right, given, loops, written_relation(sign), tuple(map(builder.finalise, hints)))

    def _given(self, statement: Node, loops: Loops = (), cited: Sequence[Node] = ()) -> tuple[Claim, ...]:
        """Look up the hypotheses and earlier claims that are `cited`, or that the statement's `given` clause names."""
        clause = _clause(statement, "given")
        names = [*cited, *(clause.parts[0].parts if clause else ())]
        for name in names:
            if name.text not in self._citable:
                advice = suggestion(name.text, self._citable) or f" State it above: assume {name.text}: A == B"
                raise name.where.error(f"{name.text} is not a hypothesis or an earlier claim.{advice}")
            own_loops = self._citable[name.text].loops
            if own_loops and own_loops != loops:
                wanted = ", ".join(map(str, own_loops))
                raise name.where.error(f"{name.text} serves only a claim about the same members. Write: for {wanted}")
        return tuple(self._citable[name] for name in dict.fromkeys(name.text for name in names))

    def _step(self, statement: Node, builder: Builder) -> Step:
        name, _, sign, _, rule, *_ = statement.parts
        chain = self._chain
        if chain is None:
            raise name.where.error("a step needs an inequality to start from. Write one above: chain NAME: M > 0")
        before, after = chain.last, constraint(statement, builder)
        self._chain = replace(chain, last=replace(after, name=before.name))
        self._chain_without_step = None
        given = self._given(statement, cited=steps.cited_names(rule))
        step = Step(
            name=name.text,
            chain=before.name,
            rule=steps.checked_rule_name(rule),
            where=rule.where,
            before=before.expression,
            after=after.expression,
            given=tuple(dict.fromkeys(chain.given + given)),
            relations=(before.relation, after.relation),
            required=chain.required,
        )
        steps.require_relations(step, sign)
        return steps.with_arguments(step, rule, builder, self._declared)


def _clause(statement: Node, kind: str) -> Node | None:
    return next((part for part in statement.parts if part.kind == kind), None)


def _requirement(statement: Node) -> str | None:
    """Return what a chain's last inequality must be to its first, if the chain says so."""
    clause = _clause(statement, "requirement")
    if clause is None:
        return None
    (word,) = clause.parts
    if word.text not in _REQUIREMENTS:
        advice = suggestion(word.text, _REQUIREMENTS) or " Write equivalent, sufficient or necessary."
        raise word.where.error(f"a chain cannot require {word.text}.{advice}")
    return word.text


def _hints(statement: Node, side: Expression, builder: Builder) -> list[Expression]:
    """Build the terms of a claim's `by squares(...)`, each in the shape of the claim's sides."""
    rule = _clause(statement, "rule")
    if rule is None:
        return []
    if statement.parts[2].text == "==":
        raise rule.where.error("an identity takes no hint. Remove it.")
    name, *lists = rule.parts
    if name.text != "squares" or len(lists) != 1 or any(len(argument.parts) != 1 for argument in lists[0].parts):
        raise rule.where.error("a claim takes one kind of hint. Write by squares(T1'*D1*T1, T2'*D2*T2, ...).")
    hints = [builder.build(argument) for argument in steps.arguments_of(rule)]
    builder.require_same_shape([side, *hints], "compare")
    return hints
