"""A spec whose names are resolved and whose expressions have shapes, in symbolic sizes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, TypeAlias

import sympy

from ...runtime.module import Range, Relation
from .sources import Span

Size: TypeAlias = Any  # a sympy sum of dims and whole numbers
Partition: TypeAlias = tuple[Size, ...]
Kind = Literal["matrix", "symmetric", "diagonal", "scalar"]
Operation = Literal[
    "name",
    "let",
    "number",
    "identity",
    "zero",
    "sum",
    "negate",
    "product",
    "quotient",
    "power",
    "transpose",
    "he",
    "trace",
    "inverse",
    "block",
]

ONE = sympy.S.One


def total(parts: Iterable[Size]) -> Size:
    """The size of a partition."""
    return sympy.Add(*parts)


def is_nonnegative(size: Size) -> bool:
    """Whether a difference of sizes is at least zero, whatever the dims are."""
    return all(coefficient >= 0 for coefficient in size.as_coefficients_dict().values())


def evaluate(size: Size, dims: Mapping[str, int]) -> int:
    """The size for these values of the dims."""
    return sum(int(count) * (1 if dim == 1 else dims[dim.name]) for dim, count in size.as_coefficients_dict().items())


@dataclass(frozen=True)
class Declared:
    """A dim, a datum, a variable or a searched scalar."""

    name: str
    role: Literal["dim", "data", "var", "search"]
    kind: Kind = "scalar"
    shape: tuple[Size, Size] = (ONE, ONE)


@dataclass(frozen=True, eq=False)
class Expression:
    """An operation on operands. Whatever is 1 by 1 for all sizes is a scalar.

    A "name" is declared, and a "let" stands for its one operand. A "block" lists its operands row by row. `number`
    is the value of a "number", and the exponent of a "power".
    """

    operation: Operation
    rows: Partition
    columns: Partition
    where: Span
    operands: tuple["Expression", ...] = ()
    name: str = ""
    number: Fraction = Fraction(0)

    @cached_property
    def shape(self) -> tuple[Size, Size]:
        return total(self.rows), total(self.columns)

    @property
    def is_scalar(self) -> bool:
        return self.shape == (ONE, ONE)

    @property
    def is_mirror(self) -> bool:
        """Whether it is a block that the spec writes as *."""
        return self.operation == "transpose" and self.where.end == self.where.start + 1

    @cached_property
    def operations(self) -> int:
        """How many operations it takes with every let and every power written out."""
        return 1 + sum(operand.operations for operand in self.operands) * max(1, abs(int(self.number)))

    @cached_property
    def depth(self) -> int:
        return 1 + max((operand.depth for operand in self.operands), default=0)

    @property
    def grid(self) -> list[tuple["Expression", ...]]:
        """The rows of a "block"."""
        width = len(self.columns)
        return [self.operands[start : start + width] for start in range(0, len(self.operands), width)]


@dataclass(frozen=True)
class Constraint:
    """An expression related to zero."""

    name: str
    relation: Relation
    expression: Expression


@dataclass(frozen=True)
class Claim:
    """An identity that the spec states, with the hypotheses that it rests on. A hypothesis has the same form."""

    name: str
    left: Expression
    right: Expression
    given: tuple["Claim", ...] = ()


@dataclass(frozen=True)
class Step:
    """A step of a chain, from one matrix that is positive (semi)definite to the next.

    A rule takes `matrices`, or `blocks` counted from 1, or the new values of names in `forward` and `backward`.
    """

    name: str
    chain: str
    rule: str
    where: Span
    before: Expression
    after: Expression
    given: tuple[Claim, ...]
    matrices: tuple[Expression, ...] = ()
    blocks: tuple[int, ...] = ()
    forward: tuple[tuple[str, Expression], ...] = ()
    backward: tuple[tuple[str, Expression], ...] = ()


@dataclass(frozen=True)
class Spec:
    """Every statement of a spec and of its includes, in order."""

    name: str
    file_name: str
    declared: Mapping[str, Declared]
    search: Mapping[str, Range]
    definitions: Mapping[str, Expression]  # the lets and the outputs
    outputs: tuple[str, ...]
    sense: Literal["minimize", "maximize"] | None
    objective: Expression | None
    constraints: tuple[Constraint, ...]
    guarantees: tuple[Constraint, ...]  # in these, an output stands for its rounded value
    claims: tuple[Claim | Step, ...]

    def having(self, role: str) -> dict[str, Declared]:
        """The declarations with one role."""
        return {name: declared for name, declared in self.declared.items() if declared.role == role}
