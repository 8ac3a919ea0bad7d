"""Resolving the statements that relate two sides: constraints, claims, hypotheses, and chains of steps."""

from collections.abc import Mapping
from dataclasses import replace

from lmigen.base.errors import suggestion
from lmigen.lmi.sdp.problem.module import Relation

from .forms import Builder
from .sources import Span
from .syntax import Node
from .tree import Claim, Constraint, Declared, Expression, Loops, Step

# Each sign as a relation to zero, and whether the right side is the greater.
_RELATIONS: dict[str, tuple[Relation, bool]] = {
    "==": ("==", False),
    **dict.fromkeys([">", "≻"], (">", False)),
    **dict.fromkeys(["<", "≺"], (">", True)),
    **dict.fromkeys([">=", "≥", "⪰"], (">=", False)),
    **dict.fromkeys(["<=", "≤", "⪯"], (">=", True)),
    ".>": (".>", False),
    ".<": (".>", True),
    **dict.fromkeys([".>=", ".≥"], (".>=", False)),
    **dict.fromkeys([".<=", ".≤"], (".>=", True)),
}
# Each rule's form, and its number of arguments where that is fixed.
_RULES = {
    "algebra": ("algebra", 0),
    "congruence": ("congruence(T)", 1),
    "schur": ("schur(2, 3), with the numbers of the pivot's blocks", None),
    "reorder": ("reorder(2, 1, 3), with the old numbers of the blocks in their new order", None),
    "substitution": ("substitution(L = K*P) undo(K = L*inv(P))", None),
    "slemma": ("slemma(Z, H, alpha)", 3),
}


def constraint(statement: Node, shaper: Builder) -> Constraint:
    """The statement's greater side less its lesser side, related to zero."""
    name, _, sign, *_ = statement.parts
    relation, reverse = _RELATIONS[sign.text]
    left, right, where = _sides(statement, shaper)
    if relation in (">", ">="):
        entrywise = "." + relation.replace(">", "<" if reverse else ">")
        reason = (
            f"{sign.text} is the semidefinite ordering, which needs a square matrix. Entry by entry, it is {entrywise}"
        )
        shaper.require_square(right if left.operation == "zero" else left, reason)
    greater, lesser = (right, left) if reverse else (left, right)
    difference = greater
    if lesser.operation != "zero":
        negated = shaper.negate(lesser, lesser.where)
        difference = negated if greater.operation == "zero" else shaper.add([greater, negated], where)
    return Constraint(name.text, relation, shaper.settle(difference), shaper.indices.loops)


def _sides(statement: Node, shaper: Builder) -> tuple[Expression, Expression, Span]:
    _, first, sign, second, *_ = statement.parts
    left, right = shaper.build(first), shaper.build(second)
    if sign.text.startswith("."):
        shaper.refuse_lone_diag()
        left, right = shaper.spread(left, right), shaper.spread(right, left)
    where = Span(first.where.source, first.where.start, second.where.end)
    shaper.add([left, right], where, "compare")
    return left, right, where


class Argument:
    """What a spec has claimed and assumed so far."""

    def __init__(self, declared: Mapping[str, Declared]) -> None:
        self._declared = declared
        self._claims: list[Claim | Step] = []
        self._hypotheses: dict[str, Claim] = {}
        self._reached: Constraint | None = None  # the last inequality of the open chain, under the chain's name
        self._stepless: Span | None = None

    def add(self, statement: Node, shaper: Builder) -> None:
        """Take in a claim, an assume, a chain or a step."""
        name, _, sign, *_ = statement.parts
        if statement.kind in ("claim", "assume"):
            if sign.text != "==":
                what = "a claim" if statement.kind == "claim" else "a hypothesis"
                raise sign.where.error(f"{what} is an identity. Write ==, or state an inequality with lmi or chain.")
            left, right, _ = _sides(statement, shaper)
            claim = Claim(name.text, shaper.settle(left), shaper.settle(right), (), shaper.indices.loops)
            claim = replace(claim, given=self._given(statement, claim.loops))
            if statement.kind == "claim":
                self._claims.append(claim)
            else:
                self._hypotheses[name.text] = claim
        elif sign.text == "==" or sign.text.startswith("."):
            raise sign.where.error("a chain joins inequalities. Write > or >=, or state an identity with claim.")
        elif statement.kind == "chain":
            self.finish()
            self._reached, self._stepless = constraint(statement, shaper), name.where
        else:
            self._claims.append(self._step(statement, shaper))

    def finish(self) -> tuple[Claim | Step, ...]:
        """The claims and the steps, in order."""
        if self._stepless:
            raise self._stepless.error("this chain has no step. Add one: step NAME: LEFT > RIGHT by RULE")
        return tuple(self._claims)

    def _given(self, statement: Node, loops: Loops = ()) -> tuple[Claim, ...]:
        names = statement.parts[-1].parts[0].parts if statement.parts[-1].kind == "given" else ()
        for name in names:
            if name.text not in self._hypotheses:
                advice = suggestion(name.text, self._hypotheses) or f" State it above: assume {name.text}: A == B"
                raise name.where.error(f"{name.text} is not a hypothesis.{advice}")
            if (own := self._hypotheses[name.text].loops) and own != loops:
                wanted = ", ".join(map(str, own))
                raise name.where.error(f"{name.text} serves only a claim about the same members. Write: for {wanted}")
        return tuple(self._hypotheses[name] for name in dict.fromkeys(name.text for name in names))

    def _step(self, statement: Node, shaper: Builder) -> Step:
        name, _, sign, _, rule, *_ = statement.parts
        if self._reached is None:
            raise name.where.error("a step needs an inequality to start from. Write one above: chain NAME: M > 0")
        before, after = self._reached, constraint(statement, shaper)
        if after.relation != before.relation:
            wanted = "strict" if before.relation == ">" else "not strict"
            raise sign.where.error(f"the chain {before.name} is {wanted}, and no step changes that. Change this sign.")
        self._reached, self._stepless = replace(after, name=before.name), None
        word, *lists = rule.parts
        if word.text not in _RULES:
            advice = suggestion(word.text, _RULES) or f" The rules are {', '.join(_RULES)}."
            raise word.where.error(f"{word.text} is not a rule.{advice}")
        form, count = _RULES[word.text]
        arguments = [argument for each in lists for argument in each.parts]
        binds = word.text == "substitution"
        is_counted = bool(arguments) if count is None else len(arguments) == count
        if not is_counted or len(lists) > 1 + binds or any(len(each.parts) != 1 + binds for each in arguments):
            raise rule.where.error(f"this is not the form of the rule. Write {form}.")
        if word.text == "slemma" and after.relation != ">":
            raise sign.where.error("the S-lemma that is cited holds for strict inequalities. Make the chain strict.")
        given = self._given(statement)
        step = Step(name.text, before.name, word.text, rule.where, before.expression, after.expression, given)
        if binds:
            forward, *backward = (self._bindings(each, shaper) for each in lists)
            return replace(step, forward=forward, backward=backward[0] if backward else ())
        if count is None:
            return replace(step, blocks=tuple(_block_number(each.parts[0]) for each in arguments))
        matrices = [shaper.build(each.parts[0]) for each in arguments]
        if word.text == "congruence":
            shaper.add([before.expression, matrices[0]], rule.where, "apply a congruence with")
        return replace(step, matrices=tuple(map(shaper.settle, matrices)))

    def _bindings(self, written: Node, shaper: Builder) -> tuple[tuple[str, Expression], ...]:
        values: dict[str, Expression] = {}
        for name, body in (argument.parts for argument in written.parts):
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
            value = shaper.build(body)
            shaper.add([shaper.build(name), value], body.where, "equate")
            values[name.text] = shaper.settle(value)
        return tuple(values.items())


def _block_number(written: Node) -> int:
    if written.kind != "NUMBER" or not written.text.isdigit() or len(written.text) > 4:
        raise written.where.error(f"{written.where.text} is not the number of a block. Count the blocks from 1.")
    return int(written.text)
