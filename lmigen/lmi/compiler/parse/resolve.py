"""From parsed statements to a spec: names are declared once and before use, and shapes agree."""

import math
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

from lmigen.base.errors import InputError, suggestion
from lmigen.lmi.compiler import limits
from lmigen.lmi.sdp.problem.module import Kind, Range

from . import constants
from .forms import Builder
from .indices import Indices, Vocabulary, require_possible
from .relations import Argument, constraint
from .sources import Span
from .syntax import Node
from .tree import Bound, Constraint, Declared, Expression, Loops, Spec

_SQUARE: dict[str, Kind] = {"symmetric": "symmetric", "diagonal": "diagonal", "skew": "skew", "hermitian": "hermitian"}
_TYPES = "(rows, columns), symmetric(n), diagonal(n), skew(n), hermitian(n), complex(rows, columns) or scalar"


def resolve(statements: Sequence[Node], path: Path) -> Spec:
    """The spec that the statements make."""
    if all(statement.kind in ("problem", "dim") for statement in statements):
        raise InputError(f"{path} states no problem. Declare data and variables, and add a line such as: lmi a: P > 0")
    scope = _Scope(Vocabulary.of(statements))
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
        guarantees=tuple(scope.guarantees),
        claims=scope.argument.finish(),
        families=scope.families,
        bounds=tuple(scope.bounds),
        claim_bounds=tuple(scope.claim_bounds),
    )


class _Scope:
    """What the statements so far have said."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.name = ""
        self.declared: dict[str, Declared] = {}
        self.search: dict[str, Range] = {}
        self.definitions: dict[str, Expression | Node] = {}
        self.outputs: list[str] = []
        self.sense: Literal["minimize", "maximize"] | None = None
        self.objective: Expression | None = None
        self.constraints: list[Constraint] = []
        self.guarantees: list[Constraint] = []
        self.argument = Argument(self.declared)
        self._lets: dict[str, Node] = {}
        self._places: dict[str, Span] = {}
        self.families: dict[str, Loops] = {}
        self.bounds: list[Bound] = []
        self.claim_bounds: list[Bound] = []
        self._vocabulary = vocabulary
        self._shapers: list[Builder] = []
        self._built = 0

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
                for target in first.parts:
                    self._declare(target, "data" if statement.kind == "data" else "var", statement.parts[1])
            case "search":
                self.search[first.text] = self._range(statement.parts[1])
                self.declared[self._new(first)] = Declared(first.text, "search")
            case "let" | "output":
                self._define(statement)
            case "minimize" | "maximize":
                self._once("the objective", statement.where, "Keep one, or add them up.")
                shaper = self._shaper("the objective")
                objective = shaper.build(first)
                is_square = objective.shape[0] == objective.shape[1]
                advice = objective.where.hint(f"trace({objective.where.text})") if is_square else "Check its sizes."
                shaper.require_scalar(objective, f"must be a scalar. {advice}")
                self.sense = "minimize" if statement.kind == "minimize" else "maximize"
                self.objective = shaper.settle(objective)
            case "lmi" | "ensure":
                self._constrain(statement)
            case _:
                self._argue(statement)
        while self._shapers:
            shaper = self._shapers.pop()
            self._built += shaper.built
            argues = statement.kind in ("claim", "assume", "chain", "step")
            (self.claim_bounds if argues else self.bounds).extend(map(require_possible, shaper.indices.bounds))
        if self._built > limits.ALL_OPERATIONS:
            raise first.where.error(f"the spec has more than {limits.ALL_OPERATIONS} operations. Split the problem.")

    def _shaper(
        self, owner: str, statement: Node | None = None, definitions: Mapping[str, Any] | None = None
    ) -> Builder:
        """A builder that has entered the statement's loops."""
        indices = Indices(self.declared, self._vocabulary)
        definitions = self.definitions if definitions is None else definitions
        self._shapers.append(Builder(owner, self.declared, definitions, self.families, indices))
        for part in statement.parts if statement else ():
            for loop in part.parts if part.kind == "loops" else ():
                indices.enter(loop, limits.MEMBERS, {*self.declared, *self.definitions})
        return self._shapers[-1]

    def _once(self, what: str, where: Span, advice: str) -> None:
        if what in self._places:
            raise where.error(f"{what} is already given, at {self._places[what]}. {advice}")
        self._places[what] = where

    def _new(self, name: Node) -> str:
        self._once(f"the name {name.text}", name.where, "Choose another.")
        return name.text

    def _declare(self, target: Node, role: Literal["data", "var"], written: Node) -> None:
        name, *counts = target.parts or (target,)
        indices = self._shaper(self._new(name)).indices
        kind, sizes = _type(written)
        shape = (indices.size(sizes[0]), indices.size(sizes[-1])) if sizes else Declared.shape
        indices.count(counts)
        self.declared[name.text] = Declared(name.text, role, kind, shape, indices.loops)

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
        target, body, *loops = statement.parts
        name, *written = target.parts or (target,)
        counted = [loop.parts[0].text for each in loops for loop in each.parts]
        if [index.text for index in written] != counted:
            form = f"{name.text}[{', '.join(counted or ['i'])}] = ... for {(counted or ['i'])[0]} in ..."
            raise target.where.error(f"a family lists the indices of its for, in their order. Write {form}")
        shaper = self._shaper(name.text, statement)
        expression = shaper.build(body)
        is_open = statement.kind == "let" and not loops and shaper.unsized() is not None
        self.definitions[self._new(name)] = body if is_open else shaper.settle(expression)
        if loops:
            self.families[name.text] = shaper.indices.loops
        if statement.kind == "output":
            self.outputs.append(name.text)
        elif not loops:
            self._lets[name.text] = body

    def _constrain(self, statement: Node) -> None:
        name, _, sign, *_ = statement.parts
        self._once(f"the {statement.kind} {name.text}", name.where, "Choose another name.")
        if statement.kind == "ensure" and sign.text == "==":
            raise sign.where.error(
                "ensure takes an inequality, because rounded values seldom meet an equality. Bound the misfit, or "
                "state an identity with claim."
            )
        if statement.kind == "lmi":
            self.constraints.append(constraint(statement, self._shaper(name.text, statement)))
        else:
            shaper = self._shaper(name.text, statement, self._rounded_definitions())
            self.guarantees.append(constraint(statement, shaper))

    def _rounded_definitions(self) -> dict[str, Expression | Node]:
        """An output that is a number gets folded into the numbers around it, so it has to be rounded before that."""
        rounded = {
            name: replace(output, operation="number", operands=(), number=Fraction(float(number)))
            for name in self.outputs
            if isinstance(output := self.definitions[name], Expression)
            and (number := constants.value(output)) is not None
        }
        return {**self.definitions, **(self._lets if rounded else {}), **rounded}

    def _argue(self, statement: Node) -> None:
        name = statement.parts[0]
        kind = {"assume": "hypothesis", "step": "claim"}.get(statement.kind, statement.kind)
        self._once(f"the {kind} {name.text}", name.where, "Choose another name.")
        lmis: dict[str, Any] = {
            each.name: each.expression for each in self.constraints if each.name != "I" and not each.loops
        }
        self.argument.add(statement, self._shaper(name.text, statement, ChainMap(self.definitions, lmis)))


def _type(written: Node) -> tuple[Kind, Sequence[Node]]:
    """The kind, and the sizes that are written for it."""
    if written.kind == "shape":
        return "matrix", written.parts
    if written.text == "scalar":
        return "scalar", ()
    word, sizes = written.text or written.parts[0].text, written.parts[1:]
    if word in _SQUARE and len(sizes) == 1:
        return _SQUARE[word], sizes
    if word == "complex" and len(sizes) == 2:
        return "complex", sizes
    inside = ", ".join(size.where.text for size in sizes)
    types = {0: ["scalar"], 1: [f"{kind}({inside})" for kind in _SQUARE]}.get(len(sizes), [])
    types += [f"complex({inside})"] * (len(sizes) == 2 and word not in _SQUARE)
    advice = suggestion(written.where.text, types) or f" Write {_TYPES}."
    raise written.where.error(f"{written.where.text} is not a type.{advice}")
