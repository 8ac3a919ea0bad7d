"""The typed tree of a spec: names are resolved, and every expression has a shape in symbolic sizes.

A *dim* is a named size. A *family* is an indexed collection, such as A[i] for i in 1..N, and A[2] is a *member* of it.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import sympy

from lmigen.lmi.sdp.problem.module import Kind, Range, Relation

from .sources import Span

Size: TypeAlias = Any  # an expanded sympy polynomial in the dims and the indices, with integer coefficients
Partition: TypeAlias = tuple[Size, ...]  # the sizes of the block rows, or of the block columns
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
    """The variable of a `for` loop. It is never negative."""


class SumIndex(Index):
    """The bound variable of a sum. It is named by the nesting depth of the sums within, so equal sums compare equal."""


class Loop(NamedTuple):
    """The loop `for symbol in low..high`, with both ends included."""

    symbol: Index
    low: Size
    high: Size

    def __str__(self) -> str:
        return f"{self.symbol} in {self.low}..{self.high}".replace(" + ", "+").replace(" - ", "-")


Loops: TypeAlias = tuple[Loop, ...]


def total(parts: Iterable[Size]) -> Size:
    """Return the total size of a partition."""
    return sympy.Add(*parts)


def is_nonnegative(size: Size) -> bool:
    """Return whether a difference of sizes has no negative coefficient, and so is nonnegative for all dims."""
    return all(coefficient >= 0 for coefficient in size.as_coefficients_dict().values())


def evaluate(size: Size, dims: Mapping[str, Any]) -> Any:
    """Evaluate a size at these values of the dims and the indices, which are integers or arrays of them."""
    if size.is_Integer:
        return int(size)
    if size.is_Symbol:
        return dims[size.name]
    parts = [evaluate(part, dims) for part in size.args]
    if size.is_Add:
        return sum(parts)
    if size.is_Mul:
        return math.prod(parts)
    base, exponent = parts
    return base**exponent


def is_empty(size: Size, dims: Mapping[str, int]) -> bool:
    """Return whether the size is zero at these dims, for all values of the indices."""
    return bool(size.xreplace({dim: dims[dim.name] for dim in size.free_symbols if not isinstance(dim, Index)}) == 0)


@dataclass(frozen=True)
class Declared:
    """A dim, a datum, a variable or a searched scalar. A family has one member for each iteration of `loops`."""

    name: str
    role: Literal["dim", "data", "var", "search"]
    kind: Kind = "scalar"
    shape: tuple[Size, Size] = (ONE, ONE)
    loops: Loops = ()


@dataclass(frozen=True, eq=False)
class Expression:
    """A node of the typed tree. Whatever is 1 by 1 for all sizes is a scalar. Nodes compare by identity.

    | Operation            | Meaning                         | Further fields                                          |
    | -------------------- | ------------------------------- | ------------------------------------------------------- |
    | "name", "member"     | A declared name, or a member    | `name`, and a member's `indices`                        |
    | "let"                | Stands for its one operand      | `name`, and a member's `indices`                        |
    | "number"             | A rational constant             | `number`                                                |
    | "power"              | An integer power of a scalar    | `number` is the exponent                                |
    | "he"                 | M + M'                          |                                                         |
    | "block"              | A block matrix                  | `operands` row by row                                   |
    | "index"              | An index, used as a number      | `indices` holds it                                      |
    | "total"              | A sum over an index             | `indices` is the loop                                   |
    | "slice"              | A submatrix                     | `indices` are the numbers of rows and columns before it |
    | "function"           | expm, norm, logdet and the like | `name`. `number` is -1 for a logdet of an inverse       |
    | "function" "power"   | A power of an index, as in A^i  | `operands` are the base and an "index"                  |
    | "imaginary", "part"  | 1i, and real, imag or conj      | `name` of a part                                        |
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
    def free_indices(self) -> frozenset[Index]:
        """The indices that it depends on, without those that a sum binds."""
        own = (index for size in (*self.rows, *self.columns, *self.indices) for index in size.atoms(Index))
        found = frozenset(own).union(*(operand.free_indices for operand in self.operands))
        return found - {self.indices[0]} if self.operation == "total" else found

    @cached_property
    def sum_depth(self) -> int:
        """The nesting depth of its sums over an index."""
        inner = max((operand.sum_depth for operand in self.operands), default=0)
        return inner + 1 if self.operation == "total" else inner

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
        """The number of its operations, with every let and every power written out."""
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
    """An expression related to zero, in each iteration of the loops."""

    name: str
    relation: Relation
    expression: Expression
    loops: Loops = ()


@dataclass(frozen=True)
class Bound:
    """A range check on an index or a size: least <= value <= most in each iteration of the loops.

    `subject` begins the error message, as in "A has members".
    """

    where: Span
    loops: Loops
    max_iterations: int
    subject: str
    value: Size
    least: Size
    most: Size


@dataclass(frozen=True, eq=False)
class Claim:
    """An identity or an inequality, with the hypotheses and earlier claims that it rests on.

    A hypothesis has the same form, and `is_assumed`. `hints` are the terms of `by squares(...)`.
    """

    name: str
    left: Expression
    right: Expression
    given: tuple["Claim", ...] = ()
    loops: Loops = ()
    relation: str = "=="  # or >, >=, < or <=, from the left side to the right
    hints: tuple[Expression, ...] = ()
    is_assumed: bool = False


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
    relations: tuple[Relation, Relation] = (">", ">")  # of `before` and of `after` to zero
    required: str | None = None  # what the chain's last inequality must be to its first


@dataclass(frozen=True)
class NullSpace:
    """A use of null(matrix). In each iteration of the loops the null space has the width `dim`."""

    dim: str
    matrix: Expression
    loops: Loops


def range_end(scalar: str, end: str) -> str:
    """Return the name under which Spec.definitions holds the "low" or "high" end of a search, if the data give it."""
    return f"{scalar} {end}"


@dataclass(frozen=True)
class Spec:
    """Every statement of a spec and of its includes, in order."""

    name: str
    file_name: str
    declared: Mapping[str, Declared]
    search: Mapping[str, Range]  # an end that the data give is infinite here: see `range_end`
    definitions: Mapping[str, Expression]  # the lets and the outputs
    outputs: tuple[str, ...]
    sense: Literal["minimize", "maximize"] | None
    objective: Expression | None
    constraints: tuple[Constraint, ...]
    guarantees: tuple[Constraint, ...]  # the `ensure` statements, in which an output stands for its rounded value
    claims: tuple[Claim | Step, ...]
    families: Mapping[str, Loops] = field(default_factory=dict)  # the definitions that have members
    bounds: tuple[Bound, ...] = ()
    claim_bounds: tuple[Bound, ...] = ()  # those of claims and steps, which do not restrict the problem's sizes
    null_spaces: tuple[NullSpace, ...] = ()
    time: str | None = None  # "continuous" or "discrete"

    def has_range_from_data(self, scalar: str) -> bool:
        """Return whether an end of this searched scalar's range depends on the data."""
        return any(range_end(scalar, end) in self.definitions for end in ("low", "high"))

    def having(self, role: str) -> dict[str, Declared]:
        """Return the declarations with this role."""
        return {name: declared for name, declared in self.declared.items() if declared.role == role}
