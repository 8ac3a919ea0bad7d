"""Name resolution: from parsed statements to a Spec, in which each name is declared once and before its use."""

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

from . import constants, derivations
from .forms import Builder
from .indices import Indices, Vocabulary, require_possible
from .listed import unrolled, written_loops
from .nullspaces import NullSpaces
from .relations import constraints
from .sources import Span
from .syntax import Node
from .tree import Bound, Constraint, Declared, Expression, Loops, Spec, range_end

_SQUARE_KINDS: dict[str, Kind] = {
    "symmetric": "symmetric",
    "diagonal": "diagonal",
    "skew": "skew",
    "hermitian": "hermitian",
}
_TYPES = "(rows, columns), symmetric(n), diagonal(n), skew(n), hermitian(n), complex(rows, columns) or scalar"


def resolve(statements: Sequence[Node], path: Path) -> Spec:
    """Resolve the statements of the spec file at `path`, or raise an InputError that points at the first fault."""
    if all(statement.kind in ("problem", "time", "dim") for statement in statements):
        raise InputError(f"{path} states no problem. Declare data and variables, and add a line such as: lmi a: P > 0")
    scope = _Scope(Vocabulary.of(statements))
    for written in statements:
        for statement in unrolled(written, {*scope.declared, *scope.definitions}):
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
        claims=scope.derivations.finish(),
        families=scope.families,
        bounds=tuple(scope.bounds),
        claim_bounds=tuple(scope.claim_bounds),
        null_spaces=scope.null_spaces.found,
        time=scope.time,
    )


class _Scope:
    """The symbol table, and everything else that the statements so far have stated."""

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
        self.derivations = derivations.Derivations(self.declared)
        self._let_bodies: dict[str, Node] = {}
        self._first_given: dict[str, Span] = {}
        self.families: dict[str, Loops] = {}
        self.bounds: list[Bound] = []
        self.claim_bounds: list[Bound] = []
        self.null_spaces = NullSpaces(self.declared, vocabulary.names)
        self.time: str | None = None
        self._vocabulary = vocabulary
        self._builders: list[Builder] = []  # of the current statement
        self._node_count = 0

    def add(self, statement: Node) -> None:
        """Resolve the next statement."""
        first = statement.parts[0]
        match statement.kind:
            case "problem":
                self._require_unique("the problem's name", first.where, "Keep one.")
                self.name = first.text
            case "time":
                self._set_time(first)
            case "dim":
                for name in first.parts:
                    self.declared[self._new_name(name)] = Declared(name.text, "dim")
            case "data" | "var":
                for target in first.parts:
                    self._declare(target, "data" if statement.kind == "data" else "var", statement.parts[1])
            case "search":
                self.search[first.text] = self._range(first.text, statement.parts[1])
                self.declared[self._new_name(first)] = Declared(first.text, "search")
            case "let" | "output":
                self._define(statement)
            case "minimize" | "maximize":
                self._set_objective(statement)
            case "lmi" | "ensure":
                self._add_constraint(statement)
            case _:
                self._add_derivation(statement)
        self._finish_statement(statement)

    def _finish_statement(self, statement: Node) -> None:
        """Collect the range checks of the statement's builders, and enforce the limit on the spec's size."""
        bounds = self.claim_bounds if statement.kind in derivations.STATEMENT_KINDS else self.bounds
        while self._builders:
            builder = self._builders.pop()
            self._node_count += builder.node_count
            for bound in builder.indices.bounds:
                require_possible(bound)
                bounds.append(bound)
        if self._node_count > limits.MAX_TOTAL_OPERATIONS:
            message = f"the spec has more than {limits.MAX_TOTAL_OPERATIONS} operations. Split the problem."
            raise statement.parts[0].where.error(message)

    def _builder(
        self, name: str, statement: Node | None = None, definitions: Mapping[str, Any] | None = None
    ) -> Builder:
        """Create a builder for the statement with this name, in which its `for` loops are open."""
        indices = Indices(self.declared, self._vocabulary)
        if statement:
            for loop in written_loops(statement):
                indices.open_loop(loop, limits.MAX_MEMBERS, {*self.declared, *self.definitions})
        if definitions is None:
            definitions = self.definitions
        self._builders.append(Builder(name, self.declared, definitions, self.families, indices, self.null_spaces))
        return self._builders[-1]

    def _require_unique(self, what: str, where: Span, advice: str) -> None:
        if what in self._first_given:
            raise where.error(f"{what} is already given, at {self._first_given[what]}. {advice}")
        self._first_given[what] = where

    def _new_name(self, name: Node) -> str:
        self._require_unique(f"the name {name.text}", name.where, "Choose another.")
        return name.text

    def _declare(self, target: Node, role: Literal["data", "var"], type_node: Node) -> None:
        name, *counts = target.parts or (target,)
        indices = self._builder(self._new_name(name)).indices
        kind, sizes = _type(type_node)
        shape = (indices.size(sizes[0]), indices.size(sizes[-1])) if sizes else Declared.shape
        indices.open_family(counts)
        self.declared[name.text] = Declared(name.text, role, kind, shape, indices.loops)

    def _set_objective(self, statement: Node) -> None:
        self._require_unique("the objective", statement.where, "Keep one, or add them up.")
        builder = self._builder("the objective")
        objective = builder.build(statement.parts[0])
        is_square = objective.shape[0] == objective.shape[1]
        advice = objective.where.hint(f"trace({objective.where.text})") if is_square else "Check its sizes."
        builder.require_scalar(objective, f"must be a scalar. {advice}")
        self.sense = "minimize" if statement.kind == "minimize" else "maximize"
        self.objective = builder.finalise(objective)

    def _set_time(self, domain: Node) -> None:
        if domain.text not in ("continuous", "discrete"):
            raise domain.where.error(f"{domain.text} is no time domain. Write time continuous, or time discrete.")
        first = self._first_given.setdefault("the time domain", domain.where)
        if self.time not in (None, domain.text):
            raise domain.where.error(f"the time is {self.time} already, at {first}. Keep one.")
        self.time = domain.text

    def _range(self, scalar: str, node: Node) -> Range:
        """Resolve the interval of a searched scalar. An infinite end is always open."""
        low = self._endpoint(node.parts[0], range_end(scalar, "low"))
        high = self._endpoint(node.parts[1], range_end(scalar, "high"))
        hull = -math.inf if low is None else low, math.inf if high is None else high
        if not hull[0] < hull[1]:
            raise node.where.error("the range must run from a lower number to a higher one. Fix one value with let.")
        text = node.where.text
        return Range(*hull, text[0] == "[" and low != -math.inf, text[-1] == "]" and high != math.inf)

    def _endpoint(self, node: Node, name: str) -> float | None:
        """Return the end of a range. If it depends on the data, define it under this name and return None."""
        unsigned, sign = node, 1
        while unsigned.kind == "signed":
            sign = -sign if unsigned.parts[0].text == "-" else sign
            unsigned = unsigned.parts[1]
        if unsigned.text == "inf":
            return sign * math.inf
        if unsigned.kind == "NUMBER":
            return sign * float(constants.literal(unsigned))
        builder = self._builder("the range")
        end = builder.build(node)
        number = constants.value(end)
        if number is not None:
            return float(number)
        builder.require_scalar(end, "a range ends at a scalar.")
        builder.require_data(end, "a range cannot end at it. Write a number, a function of the data, inf or -inf.")
        self.definitions[name] = builder.finalise(end)
        return None

    def _define(self, statement: Node) -> None:
        """Resolve a let or an output. A let with an undetermined size is kept as syntax, and built at each use."""
        target, body, *_ = statement.parts
        name = target.parts[0] if target.parts else target
        index_names = [loop.parts[0].text for loop in written_loops(statement)]
        if [index.text for index in target.parts[1:]] != index_names:
            example = index_names or ["i"]
            form = f"{name.text}[{', '.join(example)}] = ... for {example[0]} in ..."
            raise target.where.error(f"a family lists the indices of its for, in their order. Write {form}")
        builder = self._builder(name.text, statement)
        expression = builder.build(body)
        is_single_let = statement.kind == "let" and not index_names
        if is_single_let and builder.unsized_constant():
            self.definitions[self._new_name(name)] = body
        else:
            self.definitions[self._new_name(name)] = builder.finalise(expression)
        if is_single_let:
            self._let_bodies[name.text] = body
        if index_names:
            self.families[name.text] = builder.indices.loops
        if statement.kind == "output":
            self.outputs.append(name.text)

    def _add_constraint(self, statement: Node) -> None:
        name = statement.parts[0]
        equals = next((part for part in statement.parts if part.text == "=="), None)
        if statement.kind == "ensure" and equals:
            raise equals.where.error(
                "ensure takes an inequality, because rounded values seldom meet an equality. Bound the misfit, or "
                "state an identity with claim."
            )
        if statement.kind == "lmi":
            stated, builder = self.constraints, self._builder(name.text, statement)
        else:
            stated, builder = self.guarantees, self._builder(name.text, statement, self._rounded_definitions())
        for each in constraints(statement, builder):
            self._require_unique(f"the {statement.kind} {each.name}", name.where, "Choose another name.")
            stated.append(each)

    def _rounded_definitions(self) -> dict[str, Expression | Node]:
        """Return the definitions as an `ensure` sees them, with each constant output rounded to a float.

        Constant folding would otherwise absorb its exact value, so the lets that may use it are built anew too.
        """
        rounded: dict[str, Expression] = {}
        for name in self.outputs:
            output = self.definitions[name]
            if isinstance(output, Expression):
                number = constants.value(output)
                if number is not None:
                    rounded[name] = replace(output, operation="number", operands=(), number=Fraction(float(number)))
        if not rounded:
            return dict(self.definitions)
        return {**self.definitions, **self._let_bodies, **rounded}

    def _add_derivation(self, statement: Node) -> None:
        """Resolve a claim, a hypothesis, a chain or a step. In these, the name of an lmi stands for its matrix."""
        name = statement.parts[0]
        kind = {"assume": "hypothesis", "step": "claim"}.get(statement.kind, statement.kind)
        self._require_unique(f"the {kind} {name.text}", name.where, "Choose another name.")
        lmis: dict[str, Any] = {
            each.name: each.expression for each in self.constraints if each.name != "I" and not each.loops
        }
        self.derivations.add(statement, self._builder(name.text, statement, ChainMap(self.definitions, lmis)))


def _type(node: Node) -> tuple[Kind, Sequence[Node]]:
    """Return the kind of a written type, and its sizes."""
    if node.kind == "shape":
        return "matrix", node.parts
    if node.text == "scalar":
        return "scalar", ()
    word, sizes = node.text or node.parts[0].text, node.parts[1:]
    if word in _SQUARE_KINDS and len(sizes) == 1:
        return _SQUARE_KINDS[word], sizes
    if word == "complex" and len(sizes) == 2:
        return "complex", sizes
    advice = suggestion(node.where.text, _types_with_sizes(word, sizes)) or f" Write {_TYPES}."
    raise node.where.error(f"{node.where.text} is not a type.{advice}")


def _types_with_sizes(word: str, sizes: Sequence[Node]) -> list[str]:
    """List the types that a misspelt one with these sizes may stand for."""
    written = ", ".join(size.where.text for size in sizes)
    if not sizes:
        return ["scalar"]
    if len(sizes) == 1:
        return [f"{kind}({written})" for kind in _SQUARE_KINDS]
    if len(sizes) == 2 and word not in _SQUARE_KINDS:
        return [f"complex({written})"]
    return []
