"""Resolving the statements that `verify` checks: claims, hypotheses, and chains of steps."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from lmigen.base.errors import suggestion

from .forms import Builder
from .relations import build_sides, constraint
from .sources import Span
from .syntax import Node
from .tree import Claim, Constraint, Declared, Expression, Loops, Step

STATEMENT_KINDS = ("claim", "assume", "chain", "step")
_MAX_BLOCK_DIGITS = 4


@dataclass(frozen=True)
class _Signature:
    """How a rule is written. `count` is its number of arguments, or None for one or more."""

    usage: str
    takes: Literal["matrices", "blocks", "bindings"]
    count: int | None = None

    def accepts(self, argument_lists: list[Node]) -> bool:
        """Return whether the lists have this form. Only bindings are NAME = VALUE, and may have an `undo` list."""
        arguments = [argument for each in argument_lists for argument in each.parts]
        has_count = bool(arguments) if self.count is None else len(arguments) == self.count
        if self.takes == "bindings":
            return has_count and all(len(argument.parts) == 2 for argument in arguments)
        return has_count and len(argument_lists) <= 1 and all(len(argument.parts) == 1 for argument in arguments)


_RULES = {
    "algebra": _Signature("algebra", "matrices", 0),
    "congruence": _Signature("congruence(T)", "matrices", 1),
    "schur": _Signature("schur(2, 3), with the numbers of the pivot's blocks", "blocks"),
    "reorder": _Signature("reorder(2, 1, 3), with the old numbers of the blocks in their new order", "blocks"),
    "substitution": _Signature("substitution(L = K*P) undo(K = L*inv(P))", "bindings"),
    "slemma": _Signature("slemma(Z, H, alpha)", "matrices", 3),
}


class Derivations:
    """Collects a spec's claims, hypotheses and steps, statement by statement."""

    def __init__(self, declared: Mapping[str, Declared]) -> None:
        self._declared = declared
        self._claims: list[Claim | Step] = []
        self._hypotheses: dict[str, Claim] = {}
        self._last_inequality: Constraint | None = None  # of the current chain, under the chain's name
        self._chain_without_step: Span | None = None

    def add(self, statement: Node, builder: Builder) -> None:
        """Resolve a statement of one of the `STATEMENT_KINDS`."""
        name, _, sign, *_ = statement.parts
        if statement.kind == "claim":
            self._claims.append(self._identity(statement, builder))
        elif statement.kind == "assume":
            self._hypotheses[name.text] = self._identity(statement, builder)
        elif sign.text == "==" or sign.text.startswith("."):
            raise sign.where.error("a chain joins inequalities. Write > or >=, or state an identity with claim.")
        elif statement.kind == "chain":
            self._require_step()
            self._last_inequality = constraint(statement, builder)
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

    def _identity(self, statement: Node, builder: Builder) -> Claim:
        name, _, sign, *_ = statement.parts
        if sign.text != "==":
            what = "a claim" if statement.kind == "claim" else "a hypothesis"
            raise sign.where.error(f"{what} is an identity. Write ==, or state an inequality with lmi or chain.")
        left, right, _ = build_sides(statement, builder)
        left, right = builder.finalise(left), builder.finalise(right)
        loops = builder.indices.loops
        return Claim(name.text, left, right, self._given(statement, loops), loops)

    def _given(self, statement: Node, loops: Loops = ()) -> tuple[Claim, ...]:
        """Look up the hypotheses that the statement's `given` clause names."""
        clause = statement.parts[-1]
        names = clause.parts[0].parts if clause.kind == "given" else ()
        for name in names:
            if name.text not in self._hypotheses:
                advice = suggestion(name.text, self._hypotheses) or f" State it above: assume {name.text}: A == B"
                raise name.where.error(f"{name.text} is not a hypothesis.{advice}")
            own_loops = self._hypotheses[name.text].loops
            if own_loops and own_loops != loops:
                wanted = ", ".join(map(str, own_loops))
                raise name.where.error(f"{name.text} serves only a claim about the same members. Write: for {wanted}")
        return tuple(self._hypotheses[name] for name in dict.fromkeys(name.text for name in names))

    def _step(self, statement: Node, builder: Builder) -> Step:
        name, _, sign, _, rule, *_ = statement.parts
        before = self._last_inequality
        if before is None:
            raise name.where.error("a step needs an inequality to start from. Write one above: chain NAME: M > 0")
        after = constraint(statement, builder)
        if after.relation != before.relation:
            wanted = "strict" if before.relation == ">" else "not strict"
            raise sign.where.error(f"the chain {before.name} is {wanted}, and no step changes that. Change this sign.")
        self._last_inequality = replace(after, name=before.name)
        self._chain_without_step = None
        rule_name = _checked_rule_name(rule)
        if rule_name == "slemma" and after.relation != ">":
            raise sign.where.error("the S-lemma that is cited holds for strict inequalities. Make the chain strict.")
        given = self._given(statement)
        step = Step(name.text, before.name, rule_name, rule.where, before.expression, after.expression, given)
        return self._with_arguments(step, rule.parts[1:], builder)

    def _with_arguments(self, step: Step, argument_lists: tuple[Node, ...], builder: Builder) -> Step:
        takes = _RULES[step.rule].takes
        if takes == "bindings":
            forward, *undo = (self._bindings(each, builder) for each in argument_lists)
            return replace(step, forward=forward, backward=undo[0] if undo else ())
        arguments = [argument.parts[0] for each in argument_lists for argument in each.parts]
        if takes == "blocks":
            return replace(step, blocks=tuple(map(_block_number, arguments)))
        matrices = [builder.build(argument) for argument in arguments]
        if step.rule == "congruence":
            builder.require_same_shape([step.before, matrices[0]], "apply a congruence with")
        return replace(step, matrices=tuple(map(builder.finalise, matrices)))

    def _bindings(self, arguments: Node, builder: Builder) -> tuple[tuple[str, Expression], ...]:
        """Resolve a list of NAME = VALUE."""
        values: dict[str, Expression] = {}
        for name, body in (argument.parts for argument in arguments.parts):
            declared = self._declared.get(name.text)
            if declared is None or declared.role not in ("var", "search") or declared.kind == "diagonal":
                raise name.where.error(
                    f"{name.where.text} cannot be replaced. Name a variable that is not diagonal, or a searched "
                    "scalar. To fix data, use a hypothesis."
                )
            if declared.loops or declared.kind == "skew":
                raise name.where.error(f"{name.text} is a family or skew, and cannot be replaced. Use a hypothesis.")
            if name.text in values:
                raise name.where.error(f"{name.text} is replaced twice. Keep one.")
            value = builder.build(body)
            builder.require_same_shape([builder.build(name), value], "equate")
            values[name.text] = builder.finalise(value)
        return tuple(values.items())


def _checked_rule_name(rule: Node) -> str:
    """Return the rule's name, after checking that it exists and is written in its form."""
    name, *argument_lists = rule.parts
    if name.text not in _RULES:
        advice = suggestion(name.text, _RULES) or f" The rules are {', '.join(_RULES)}."
        raise name.where.error(f"{name.text} is not a rule.{advice}")
    if not _RULES[name.text].accepts(argument_lists):
        raise rule.where.error(f"this is not the form of the rule. Write {_RULES[name.text].usage}.")
    return name.text


def _block_number(node: Node) -> int:
    if node.kind != "NUMBER" or not node.text.isdigit() or len(node.text) > _MAX_BLOCK_DIGITS:
        raise node.where.error(f"{node.where.text} is not the number of a block. Count the blocks from 1.")
    return int(node.text)
