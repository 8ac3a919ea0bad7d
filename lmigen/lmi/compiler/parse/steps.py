"""The written forms of the rules that a step cites after `by`, and the resolution of their arguments."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from lmigen.base.errors import suggestion

from .forms import Builder
from .syntax import Node
from .tree import Declared, Expression, Step, is_nonnegative

_MAX_BLOCK_DIGITS = 4


@dataclass(frozen=True)
class _Signature:
    """How a rule is written. `count` is its number of arguments, or None for one or more. Names may be left out."""

    usage: str
    takes: Literal["matrices", "blocks", "bindings", "names"]
    count: int | None = None
    has_undo: bool = False

    def accepts(self, argument_lists: list[Node]) -> bool:
        """Return whether the lists have this form. Only bindings are NAME = VALUE."""
        arguments = [argument for each in argument_lists for argument in each.parts]
        parts = 2 if self.takes == "bindings" else 1
        if any(len(argument.parts) != parts for argument in arguments):
            return False
        if len(argument_lists) > 1 and not self.has_undo:
            return False
        if self.takes == "names":
            return all(argument.parts[0].kind == "NAME" for argument in arguments)
        return bool(arguments) if self.count is None else len(arguments) == self.count


_RULES = {
    "algebra": _Signature("algebra", "matrices", 0),
    "congruence": _Signature("congruence(T)", "matrices", 1),
    "scale": _Signature("scale(s), with a positive scalar s", "matrices", 1),
    "schur": _Signature("schur(2, 3), with the numbers of the pivot's blocks", "blocks"),
    "reorder": _Signature("reorder(2, 1, 3), with the old numbers of the blocks in their new order", "blocks"),
    "substitution": _Signature("substitution(L = K*P) undo(K = L*inv(P))", "bindings", has_undo=True),
    "restriction": _Signature("restriction(G = P), with values for variables of the old inequality", "bindings"),
    "bound": _Signature("bound(NAME, ...), with the names of claims or hypotheses", "names"),
    "nonstrict": _Signature("nonstrict", "matrices", 0),
    "strict": _Signature("strict", "matrices", 0),
    "slemma": _Signature("slemma(Z, H, alpha)", "matrices", 3),
    "finsler": _Signature("finsler(B, N, X), with B*N == 0 and the multiplier X", "matrices", 3),
    "petersen": _Signature("petersen(G, Delta, H, eps), for the term He(G*Delta*H)", "matrices", 4),
    "projection": _Signature(
        "projection(U, X, V, NU, NV), for the term He(U'*X*V) with U*NU == 0 and V*NV == 0", "matrices", 5
    ),
    "dualisation": _Signature("dualisation(H, W), for the matrix [I; W]'*H*[I; W]", "matrices", 2),
}
_SPELLINGS = {"dualization": "dualisation"}
_LEMMAS = ("slemma", "finsler", "petersen", "projection", "dualisation")
_CHANGES_OF_RELATION = {"nonstrict": (">", ">="), "strict": (">=", ">")}


def checked_rule_name(rule: Node) -> str:
    """Return the rule's name, after checking that it exists and is written in its form."""
    written, *argument_lists = rule.parts
    name = _SPELLINGS.get(written.text, written.text)
    if name not in _RULES:
        advice = suggestion(name, _RULES) or f" The rules are {', '.join(_RULES)}."
        raise written.where.error(f"{name} is not a rule.{advice}")
    if not _RULES[name].accepts(argument_lists):
        raise rule.where.error(f"this is not the form of the rule. Write {_RULES[name].usage}.")
    return name


def cited_names(rule: Node) -> list[Node]:
    """List the claims and hypotheses that the rule takes as its arguments."""
    return arguments_of(rule) if _RULES[checked_rule_name(rule)].takes == "names" else []


def arguments_of(rule: Node) -> list[Node]:
    """List the arguments of a rule that takes no bindings."""
    return [argument.parts[0] for each in rule.parts[1:] for argument in each.parts]


def require_relations(step: Step, sign: Node) -> None:
    """Raise an InputError unless the rule can lead from the old relation, strict or not, to the new one."""
    old, new = step.relations
    if step.rule in _CHANGES_OF_RELATION:
        wanted = _CHANGES_OF_RELATION[step.rule]
        if step.relations != wanted:
            raise sign.where.error(f"{step.rule} leads from {wanted[0]} to {wanted[1]}. Check both signs.")
    elif old != new:
        state, rule = ("strict", "nonstrict") if old == ">" else ("not strict", "strict")
        raise sign.where.error(
            f"the chain {step.chain} is {state}, and {step.rule} does not change that. "
            f"Change this sign, or add a step by {rule}."
        )
    if step.rule in _LEMMAS and new != ">":
        raise sign.where.error("the lemma that is cited holds for strict inequalities. Make the chain strict.")


def with_arguments(step: Step, rule: Node, builder: Builder, declared: Mapping[str, Declared]) -> Step:
    """Return the step with the arguments of its rule."""
    takes = _RULES[step.rule].takes
    if takes == "names":
        return step
    if takes == "blocks":
        return replace(step, blocks=tuple(map(_block_number, arguments_of(rule))))
    if takes == "bindings":
        first, *undo = (_bindings(each, builder, declared) for each in rule.parts[1:])
        if step.rule == "restriction":
            return replace(step, backward=first)
        return replace(step, forward=first, backward=undo[0] if undo else ())
    matrices = [builder.build(argument) for argument in arguments_of(rule)]
    if step.rule == "congruence":
        _fit_congruence(step, matrices[0], builder)
    if step.rule == "scale":
        builder.require_scalar(matrices[0], "only a scalar can scale an inequality. Use congruence.")
    return replace(step, matrices=tuple(map(builder.finalise, matrices)))


def _fit_congruence(step: Step, factor: Expression, builder: Builder) -> None:
    """Give the bare I and 0 in the factor their sizes. It has the rows of the larger matrix."""
    if step.before.shape == step.after.shape:
        builder.require_same_shape([step.before, factor], "apply a congruence with")
    elif builder.unsized_constant():
        grows = is_nonnegative(step.after.shape[0] - step.before.shape[0])
        large, small = (step.after, step.before) if grows else (step.before, step.after)
        wanted = Expression("zero", large.rows, small.columns, large.where)
        builder.require_same_shape([wanted, factor], "apply a congruence with")


def _bindings(
    arguments: Node, builder: Builder, declarations: Mapping[str, Declared]
) -> tuple[tuple[str, Expression], ...]:
    """Resolve a list of NAME = VALUE."""
    values: dict[str, Expression] = {}
    for name, body in (argument.parts for argument in arguments.parts):
        declared = declarations.get(name.text)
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


def _block_number(node: Node) -> int:
    if node.kind != "NUMBER" or not node.text.isdigit() or len(node.text) > _MAX_BLOCK_DIGITS:
        raise node.where.error(f"{node.where.text} is not the number of a block. Count the blocks from 1.")
    return int(node.text)
