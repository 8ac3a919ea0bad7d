"""A spec whose names are resolved and whose expressions have shapes, in symbolic sizes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import sympy

from lmigen.lmi.sdp.problem.module import Kind, Range, Relation

from .sources import Span

Size: TypeAlias = Any  # an expanded sympy polynomial in the dims and the indices, with whole coefficients
Partition: TypeAlias = tuple[Size, ...]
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
    "member",
    "index",
    "total",
    "slice",
    "ones",
    "kron",
    "entrywise",
    "function",
    "imaginary",
    "part",
]

ONE = sympy.S.One


class Index(sympy.Symbol):  # type: ignore[misc]
    """What a `for` counts with. It is never negative."""


class SumIndex(Index):
    """The index of a finished sum. Its name tells how deep the sums within go, so equal sums look alike."""


class Loop(NamedTuple):
    """for symbol in low..high."""

    symbol: Index
    low: Size
    high: Size

    def __str__(self) -> str:
        return f"{self.symbol} in {self.low}..{self.high}".replace(" + ", "+").replace(" - ", "-")


Loops: TypeAlias = tuple[Loop, ...]


def total(parts: Iterable[Size]) -> Size:
    """The size of a partition."""
    return sympy.Add(*parts)


def is_nonnegative(size: Size) -> bool:
    """Whether a difference of sizes is at least zero, whatever the dims are."""
    return all(coefficient >= 0 for coefficient in size.as_coefficients_dict().values())


def evaluate(size: Size, dims: Mapping[str, Any]) -> Any:
    """The size for these values of the dims and the indices, which are integers or arrays of them."""
    if size.is_Integer or size.is_Symbol:
        return int(size) if size.is_Integer else dims[size.name]
    parts = [evaluate(part, dims) for part in size.args]
    return sum(parts) if size.is_Add else math.prod(parts) if size.is_Mul else parts[0] ** parts[1]


def is_empty(size: Size, dims: Mapping[str, int]) -> bool:
    """Whether the size is zero at these dims, for every member."""
    return bool(size.xreplace({dim: dims[dim.name] for dim in size.free_symbols if not isinstance(dim, Index)}) == 0)


@dataclass(frozen=True)
class Declared:
    """A dim, a datum, a variable or a searched scalar. A family has a member of this type for each turn of `loops`."""

    name: str
    role: Literal["dim", "data", "var", "search"]
    kind: Kind = "scalar"
    shape: tuple[Size, Size] = (ONE, ONE)
    loops: Loops = ()


@dataclass(frozen=True, eq=False)
class Expression:
    """An operation on operands. Whatever is 1 by 1 for all sizes is a scalar.

    A "name" is declared, and a "let" stands for its one operand. A "block" lists its operands row by row. `number`
    is the value of a "number", the exponent of a "power", and -1 in a logdet that is written as that of the inverse.
    `name` also tells which "function" or "part" it is.

    `indices` are those of a "member" or of a family's "let", the value of an "index", the loop of a "total", and the
    numbers of rows and columns before a "slice".
    """

    operation: Operation
    rows: Partition
    columns: Partition
    where: Span
    operands: tuple["Expression", ...] = ()
    name: str = ""
    number: Fraction = Fraction(0)
    indices: tuple[Size, ...] = ()

    @cached_property
    def free(self) -> frozenset[Index]:
        """The indices that it depends on."""
        own = (index for size in (*self.rows, *self.columns, *self.indices) for index in size.atoms(Index))
        found = frozenset(own).union(*(operand.free for operand in self.operands))
        return found - {self.indices[0]} if self.operation == "total" else found

    @cached_property
    def sums(self) -> int:
        """How many sums lie inside one another in it."""
        return (self.operation == "total") + max((operand.sums for operand in self.operands), default=0)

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
    """An expression related to zero, for each turn of the loops."""

    name: str
    relation: Relation
    expression: Expression
    loops: Loops = ()


@dataclass(frozen=True)
class Bound:
    """least <= value <= most in each of at most `turns` turns of the loops. `subject` says what is counted."""

    where: Span
    loops: Loops
    turns: int
    subject: str
    value: Size
    least: Size
    most: Size


@dataclass(frozen=True)
class Claim:
    """An identity that the spec states, with the hypotheses that it rests on. A hypothesis has the same form."""

    name: str
    left: Expression
    right: Expression
    given: tuple["Claim", ...] = ()
    loops: Loops = ()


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
    families: Mapping[str, Loops] = field(default_factory=dict)  # the definitions that have members
    bounds: tuple[Bound, ...] = ()
    claim_bounds: tuple[Bound, ...] = ()  # these do not restrict the sizes of the problem

    def having(self, role: str) -> dict[str, Declared]:
        """The declarations with one role."""
        return {name: declared for name, declared in self.declared.items() if declared.role == role}
