"""The interface of a generated module, as the solvers and the checks use it.

A module cannot import lmigen, so it defines named tuples of its own with the fields of the ones here. Every value
in `data` and `values` is a two-dimensional array, or a float where the spec declares a scalar.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from lmigen.base.arrays import Array

Values = Mapping[str, Any]
# Only a module of version 2 has the relations with a point, which hold entry by entry, or the last four kinds. The
# solver and the checks see neither: `flat.py` converts them. "lower" is zero on and above the diagonal.
Relation = Literal[">", ">=", "==", ".>", ".>="]
Kind = Literal["matrix", "symmetric", "diagonal", "scalar", "skew", "lower", "hermitian", "complex"]
ORDERINGS = (">", ">=")
PARTS: dict[Kind, tuple[Kind, Kind]] = {"complex": ("matrix", "matrix"), "hermitian": ("symmetric", "skew")}


class Declaration(NamedTuple):
    """The type of a datum or a variable. A scalar has the shape (1, 1)."""

    kind: Kind
    shape: tuple[int, int]


class Range(NamedTuple):
    """The interval in which a searched scalar may lie."""

    low: float
    high: float
    includes_low: bool
    includes_high: bool

    def holds(self, value: float) -> bool:
        """Test whether the value lies in the interval."""
        at_end = (self.includes_low and value == self.low) or (self.includes_high and value == self.high)
        return self.low < value < self.high or at_end


class Product(NamedTuple):
    """The term He(left V right') in an inequality, and left V right' in an equality."""

    variable: str
    left: Array
    right: Array


class Multiple(NamedTuple):
    """The term sum(weight * V) times a matrix: a scalar variable, a trace or an inner product that scales a block."""

    variable: str
    weight: Array
    matrix: Array


class Constraint(NamedTuple):
    """The matrix constant + products + multiples, and its relation to zero."""

    name: str
    relation: Relation
    constant: Array
    products: list[Product]
    multiples: list[Multiple]


class Terms(NamedTuple):
    """A problem with its searched scalars fixed. The objective, in the spec's sense, is offset + Σ sum(cost * V)."""

    offset: float
    costs: dict[str, Array]
    constraints: list[Constraint]


class Module(Protocol):
    """A generated module. `data` holds the spec's data and its searched scalars."""

    FORMAT_VERSION: int
    NAME: str
    DIMS: dict[str, int]
    DATA: dict[str, Declaration]
    VARIABLES: dict[str, Declaration]
    ELIMINATED: tuple[str, ...]
    SEARCH: dict[str, Range]
    SENSE: Literal["minimize", "maximize"] | None
    OUTPUTS: tuple[str, ...]
    GUARANTEES: dict[str, Relation]

    def terms(self, data: Values) -> Terms:
        """Return the lowered problem: no empty constraint, and no term in an empty or an eliminated variable."""

    def derivative(self, data: Values, scalar: str) -> Terms:
        """Return the derivative of `terms` by a searched scalar, with the same constraints in the same order."""

    def recover(self, data: Values, values: Values) -> dict[str, Any]:
        """Add the eliminated variables to `values`, which has all the others."""

    def constraints(self, data: Values, values: Values, xp: Any = np) -> dict[str, tuple[Relation, Any]]:
        """Evaluate each constraint as the spec writes it, before any pass, as a matrix related to zero.

        Uses only +, -, *, /, @, integer powers, .T, .shape and xp.block, xp.eye, xp.zeros, xp.trace, xp.linalg.inv,
        so that `xp` can be another arithmetic. A product that is 1 by 1 becomes a scalar through xp.trace. A number
        that no float holds, such as 0.1, is xp.ratio(numerator, denominator) where `xp` has that. Some forms also
        use slices, xp.ones, xp.kron and xp.multiply.
        """

    def objective(self, data: Values, values: Values, xp: Any = np) -> Any:
        """Evaluate the objective as the spec writes it, in the arithmetic `xp`. Return None if there is none."""

    def outputs(self, data: Values, values: Values, xp: Any = np) -> dict[str, Any]:
        """Evaluate the spec's outputs, in the arithmetic `xp`."""

    def guarantees(self, data: Values, values: Values, xp: Any = np) -> dict[str, tuple[Relation, Any]]:
        """Evaluate the `ensure` statements, in the form of `constraints`. `values` holds the rounded outputs too."""

    def build_problem(self, data: Values, margin: float = 1e-7) -> Any:
        """Return the lowered problem as a parametrised cvxpy.Problem."""
