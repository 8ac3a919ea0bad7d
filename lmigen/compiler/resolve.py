"""From parsed statements to a spec: names are declared once and before use, and shapes agree."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from ..runtime.errors import InputError, suggestion
from ..runtime.module import Range, Relation
from . import constants
from .shapes import Shaper
from .sources import Span
from .syntax import Node
from .tree import Claim, Constraint, Declared, Expression, Spec

# Each sign as a relation to zero, and whether the right side is the greater.
_RELATIONS: dict[str, tuple[Relation, bool]] = {
    "==": ("==", False),
    **dict.fromkeys([">", "≻"], (">", False)),
    **dict.fromkeys(["<", "≺"], (">", True)),
    **dict.fromkeys([">=", "≥", "⪰"], (">=", False)),
    **dict.fromkeys(["<=", "≤", "⪯"], (">=", True)),
}


def resolve(statements: Sequence[Node], path: Path) -> Spec:
    """The spec that the statements make."""
    if all(statement.kind in ("problem", "dim") for statement in statements):
        raise InputError(f"{path} states no problem. Declare data and variables, and add a line such as: lmi a: P > 0")
    scope = _Scope()
    for statement in statements:
        scope.add(statement)
    return Spec(
        name=scope.name or path.stem,
        file_name=path.name,
        declared=scope.declared,
        search=scope.search,
        definitions={name: entry for name, entry in scope.definitions.items() if isinstance(entry, Expression)},
        outputs=tuple(scope.outputs),
        sense=scope.sense,
        objective=scope.objective,
        constraints=tuple(scope.constraints),
        claims=tuple(scope.claims),
    )


class _Scope:
    """What the statements so far have said."""

    def __init__(self) -> None:
        self.name = ""
        self.declared: dict[str, Declared] = {}
        self.search: dict[str, Range] = {}
        self.definitions: dict[str, Expression | Node] = {}
        self.outputs: list[str] = []
        self.sense: Literal["minimize", "maximize"] | None = None
        self.objective: Expression | None = None
        self.constraints: list[Constraint] = []
        self.claims: list[Claim] = []
        self._places: dict[str, Span] = {}

    def add(self, statement: Node) -> None:
        first = statement.parts[0]
        match statement.kind:
            case "problem":
                self._once("the problem's name", first.where, "Keep one.")
                self.name = first.text
            case "dim":
                for name in first.parts:
                    self.declared[self._new(name)] = Declared(name.text, "dim")
            case "data" | "var":
                for name in first.parts:
                    role: Literal["data", "var"] = "data" if statement.kind == "data" else "var"
                    self.declared[name.text] = self._typed(self._new(name), role, statement.parts[1])
            case "search":
                self.search[first.text] = self._range(statement.parts[1])
                self.declared[self._new(first)] = Declared(first.text, "search")
            case "let" | "output":
                self._define(statement)
            case "minimize" | "maximize":
                self._once("the objective", statement.where, "Keep one, or add them up.")
                shaper = self._shaper("the objective")
                objective = shaper.build(first)
                shaper.require_scalar(objective, f"must be a scalar. Did you mean trace({first.where.text})?")
                self.sense = "minimize" if statement.kind == "minimize" else "maximize"
                self.objective = shaper.settle(objective)
            case _:
                self._relate(statement)

    def _shaper(self, owner: str) -> Shaper:
        return Shaper(owner, self.declared, self.definitions)

    def _once(self, what: str, where: Span, advice: str) -> None:
        if what in self._places:
            raise where.error(f"{what} is already given, at {self._places[what]}. {advice}")
        self._places[what] = where

    def _new(self, name: Node) -> str:
        self._once(f"the name {name.text}", name.where, "Choose another.")
        return name.text

    def _typed(self, name: str, role: Literal["data", "var"], written: Node) -> Declared:
        if written.kind == "shape":
            rows, columns = (constants.size(part, self.declared) for part in written.parts)
            return Declared(name, role, "matrix", (rows, columns))
        if written.text == "scalar":
            return Declared(name, role)
        word = written.text or written.parts[0].text
        if word in ("symmetric", "diagonal") and len(written.parts) == 2:
            size = constants.size(written.parts[1], self.declared)
            return Declared(name, role, "symmetric" if word == "symmetric" else "diagonal", (size, size))
        types = ["symmetric(n)", "diagonal(n)", "scalar"]
        advice = suggestion(word, types) or f" Write (rows, columns), {', '.join(types)}."
        raise written.where.error(f"{written.where.text} is not a type.{advice}")

    def _range(self, written: Node) -> Range:
        low, high = map(self._end, written.parts)
        if not low < high:
            raise written.where.error("the range must run from a lower number to a higher one. Fix one value with let.")
        text = written.where.text
        return Range(low, high, text[0] == "[" and math.isfinite(low), text[-1] == "]" and math.isfinite(high))

    def _end(self, written: Node) -> float:
        if written.kind == "signed":
            return self._end(written.parts[1]) * (-1 if written.parts[0].text == "-" else 1)
        if written.text == "inf":
            return math.inf
        is_literal = written.kind == "NUMBER"
        number = constants.literal(written) if is_literal else constants.value(self._shaper("the range").build(written))
        if number is None:
            raise written.where.error(f"a range cannot end at {written.where.text}. Write a number, inf or -inf.")
        return float(number)

    def _define(self, statement: Node) -> None:
        name, body = statement.parts
        shaper = self._shaper(name.text)
        expression = shaper.build(body)
        is_open = statement.kind == "let" and shaper.unsized() is not None
        self.definitions[self._new(name)] = body if is_open else shaper.settle(expression)
        if statement.kind == "output":
            self.outputs.append(name.text)

    def _relate(self, statement: Node) -> None:
        name, first, sign, second = statement.parts
        self._once(f"the {statement.kind} {name.text}", name.where, "Choose another name.")
        relation, reverse = _RELATIONS[sign.text]
        shaper = self._shaper(name.text)
        left, right = shaper.build(first), shaper.build(second)
        where = Span(first.where.source, first.where.start, second.where.end)
        shaper.add([left, right], where, "compare")
        if statement.kind == "claim":
            if relation != "==":
                raise sign.where.error("a claim is an identity. Write ==, or state an inequality with lmi.")
            self.claims.append(Claim(name.text, shaper.settle(left), shaper.settle(right)))
            return
        if relation != "==":
            reason = f"{sign.text} is the semidefinite ordering, which needs a square matrix."
            shaper.require_square(right if left.operation == "zero" else left, reason)
        greater, lesser = (right, left) if reverse else (left, right)
        difference = greater
        if lesser.operation != "zero":
            negated = shaper.negate(lesser, lesser.where)
            difference = negated if greater.operation == "zero" else shaper.add([greater, negated], where)
        self.constraints.append(Constraint(name.text, relation, shaper.settle(difference)))
