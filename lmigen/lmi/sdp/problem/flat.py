"""An adapter that presents a module of format version 2 as one of version 1, the form that solvers and checks read.

| In the module                        | Here                                                                      |
| ------------------------------------ | ------------------------------------------------------------------------- |
| A family, or a complex matrix        | A real matrix for each member and part                                    |
| A skew or a lower triangular unknown | A column of its entries below the diagonal                                |
| An entrywise inequality              | An LMI of one row for each entry                                          |
| A function, such as expm             | Its value in floating point: the very same floats in every arithmetic     |
| The objective                        | Its surrogate, with auxiliary variables in place of the norms and logdets |
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import checkpoint
from lmigen.base.memory import require_room
from lmigen.lmi.arithmetic import balls, rationals
from lmigen.lmi.arithmetic.balls import Ball
from lmigen.lmi.arithmetic.rationals import Rational

from . import graph
from .affine import Affine
from .graph import Node
from .layout import count_unknowns
from .members import Members
from .module import ORDERINGS, Constraint, Declaration, Module, Multiple, Product, Relation, Terms, Values
from .ranges import search_ranges
from .released import Released

ENTRY = " at "  # between the name of an entrywise inequality and the place of one entry
ARGUMENT_RTOL = 1e-13  # a function's argument that balls enclose less tightly is computed exactly


def flattened(module: Module, data: Values) -> tuple[Module, Values]:
    """Return the module and its data in the form of version 1."""
    if module.FORMAT_VERSION == 1:
        if not hasattr(module, "OUTPUTS"):
            module = cast(Module, Released(module))
        return module, data
    flat = Flat(module)
    flat.SEARCH = search_ranges(module, data)
    return cast(Module, flat), flat.members.flat(data)


class Flat:
    """A module of version 2 behind the `Module` protocol. `written` is the module itself."""

    FORMAT_VERSION = 1

    def __init__(self, written: Any) -> None:
        self.written, self.members = written, Members(written)
        self.NAME, self.DIMS, self.SEARCH, self.SENSE = written.NAME, written.DIMS, written.SEARCH, written.SENSE
        self.ELIMINATED, self.GUARANTEES = written.ELIMINATED, written.GUARANTEES
        self.empty: dict[str, Array] = {}  # the members of constraints that `terms` has left out
        self.DATA = self.members.declarations(written.DATA)
        self.OUTPUTS = tuple(flat for name in written.OUTPUTS for flat in self.members.names(name))
        variables = self.members.declarations(written.VARIABLES)
        self._packed = {name: _Packed(*each) for name, each in variables.items() if each.kind in ("skew", "lower")}
        self.VARIABLES = variables | {name: packed.declaration for name, packed in self._packed.items()}

    def terms(self, data: Values) -> Terms:
        return self._terms(self.written.terms(self._data(data)))

    def derivative(self, data: Values, scalar: str) -> Terms:
        return self._terms(self.written.derivative(self._data(data), scalar))

    def build_problem(self, data: Values, margin: float = 1e-7) -> Any:
        return self.written.build_problem(self._data(data), margin)

    def recover(self, data: Values, values: Values) -> dict[str, Any]:
        found = self.written.recover(self._data(data), self.unpacked(values)) if self.ELIMINATED else {}
        return {**values, **{name: found[name] for name in self.ELIMINATED}}

    def constraints(self, data: Values, values: Values, xp: Any = np) -> dict[str, tuple[Relation, Any]]:
        return _split_entrywise(self.whole_constraints(data, values, xp))

    def whole_constraints(self, data: Values, values: Values, xp: Any) -> dict[str, tuple[Relation, Any]]:
        """Evaluate the constraints, with each entrywise inequality as one matrix."""
        return self._symmetrised(self._evaluated(self.written.constraints, data, values, xp))

    def guarantees(self, data: Values, values: Values, xp: Any = np) -> dict[str, tuple[Relation, Any]]:
        return _split_entrywise(self._symmetrised(self._evaluated(self.written.guarantees, data, values, xp)))

    def objective(self, data: Values, values: Values, xp: Any = np) -> Any:
        """Evaluate the surrogate, in which auxiliary variables bound the norms and logdets."""
        return self._evaluated(self.written.surrogate, data, values, xp)

    def written_objective(self, data: Values, values: Values, xp: Any = np) -> Any:
        """Evaluate the objective as the spec writes it."""
        return self._evaluated(self.written.objective, data, values, xp)

    def outputs(self, data: Values, values: Values, xp: Any = np) -> dict[str, Any]:
        """Evaluate the outputs. A function's argument is computed in `xp`, and only then rounded."""
        xp = _extended(xp, lambda compute, argument: rationals.exact(compute(_floats(argument))))
        return self.members.flat(self.written.outputs(self._data(data), self.unpacked(values), xp))

    def unpacked(self, values: Values, join: Callable[[Any, Any], Any] | None = None) -> dict[str, Any]:
        """Return the variables and the outputs as the module has them. `join` makes a complex value of its parts."""
        matrices = {name: self._packed[name].matrix(v) if name in self._packed else v for name, v in values.items()}
        return self.members.nested(matrices, [*self.written.VARIABLES, *self.written.OUTPUTS], join or _pair)

    def packed(self, values: Values) -> dict[str, Any]:
        """Invert `unpacked`. Raise ValueError if a value is not of its variable's kind."""
        flat = self.members.flat(values)
        return flat | {name: packed.column(flat[name]) for name, packed in self._packed.items()}

    def _data(self, data: Values) -> dict[str, Any]:
        return self.members.nested(data, [*self.written.DATA, *self.SEARCH], _pair)

    def _evaluated(self, function: Callable[..., Any], data: Values, values: Values, xp: Any) -> Any:
        """Call a function of the module in `xp`, with the same floats for expm and its like in every arithmetic.

        A first pass records those values. Generated code has no branches, so they recur in that order.
        """
        recorded = self._function_values(function, data, values) if self.written.ROUNDED and xp is not np else []
        replay = iter(recorded)

        def replayed(compute: Callable[[Any], Any], argument: Any) -> Any:
            return xp.exact(next(replay) if self.written.ROUNDED else compute(_floats(argument)))

        return function(self._data(data), self.unpacked(values), _extended(xp, replayed))

    def _function_values(self, function: Callable[..., Any], data: Values, values: Values) -> list[Any]:
        """Return the value of each function in turn, at an argument that cancellation has not spoilt."""

        def recorded_in(xp: Any) -> list[Any]:
            recorded = []

            def record(compute: Callable[[Any], Any], argument: Any) -> Any:
                if isinstance(argument, Ball) and not (argument.radius <= ARGUMENT_RTOL * abs(argument.middle)).all():
                    raise np.linalg.LinAlgError("the argument has lost digits")
                recorded.append(compute(_floats(argument)))
                return xp.exact(recorded[-1])

            given, point = ({name: xp.exact(_floats(value)) for name, value in each.items()} for each in (data, values))
            function(self._data(given), self.unpacked(point), _extended(xp, record))
            return recorded

        with suppress(np.linalg.LinAlgError):  # the exact pass raises it again if it is real
            return recorded_in(balls)
        return recorded_in(rationals)

    def _symmetrised(self, written: dict[str, tuple[Relation, Any]]) -> dict[str, tuple[Relation, Any]]:
        """Symmetrise the LMIs if there are rounded functions: expm(A') is then not quite expm(A)'.

        The LMI of a norm holds its matrix and the transpose of that very matrix, so it is symmetric already.
        """
        relations = dict(written)
        for name, (relation, matrix) in written.items():
            if self.written.ROUNDED and relation in ORDERINGS and not name.startswith("norm "):
                relations[name] = relation, (matrix + matrix.T) * 0.5
        return relations

    def _terms(self, written: Terms) -> Terms:
        """Convert the module's terms to those of version 1."""
        # A symmetric variable costs little here unless it is split into entries, and the KYP method takes large ones.
        is_split = any(relation.startswith(".") for _, relation, *_ in written.constraints)
        require_room(count_unknowns({k: v for k, v in self.VARIABLES.items() if is_split or v[0] != "symmetric"}))
        costs = {
            name: self._packed[name].gradient(w) if name in self._packed else w for name, w in written.costs.items()
        }
        self.empty = {each.name: each.constant for each in written.constraints if not each.constant.size}
        constraints = (
            self._with_packed_variables(Constraint(*each)) for each in written.constraints if each.constant.size
        )
        return Terms(written.offset, costs, [part for each in constraints for part in _by_entries(each)])

    def _with_packed_variables(self, constraint: Constraint) -> Constraint:
        """Replace the terms in each packed variable by one multiple for each of its unknowns."""
        products = [each for each in constraint.products if each.variable not in self._packed]
        multiples = [each for each in constraint.multiples if each.variable not in self._packed]
        for name, stack in self._packed_coefficients(constraint).items():
            for unit, matrix in zip(np.eye(len(stack)), stack, strict=True):
                if matrix.any():
                    multiples.append(Multiple(name, unit[:, None], matrix))
        return constraint._replace(products=products, multiples=multiples)

    def _packed_coefficients(self, constraint: Constraint) -> dict[str, Array]:
        """Return for each packed variable of a constraint the stack of its unknowns' coefficient matrices."""
        stacks: dict[str, Any] = {}
        for name, left, right in constraint.products:
            if name in self._packed:
                stack = self._packed[name].coefficients(left, right)
                if constraint.relation in ORDERINGS:
                    stack = stack + stack.transpose(0, 2, 1)
                stacks[name] = stacks.get(name, 0.0) + stack
        for name, weight, matrix in constraint.multiples:
            if name in self._packed:
                stacks[name] = stacks.get(name, 0.0) + self._packed[name].gradient(weight)[:, :, None] * matrix
        return stacks


class _Packed:
    """A skew or strictly lower triangular variable, as a column of its entries below the diagonal, row by row."""

    def __init__(self, kind: str, shape: tuple[int, int]) -> None:
        self._size, self._is_skew = shape[0], kind == "skew"
        self.declaration = Declaration("matrix", (self._size * max(self._size - 1, 0) // 2, 1))

    @property
    def _lower_indices(self) -> tuple[Any, Any]:
        return np.tril_indices(self._size, -1)

    def matrix(self, column: Any) -> Any:
        """Build the matrix from the column, in the column's arithmetic and with no rounding."""
        size, (rows, columns) = self._size, self._lower_indices
        if isinstance(column, Ball):
            return Ball(self.matrix(column.middle), abs(self.matrix(column.radius)))
        if isinstance(column, Rational):
            return Rational(self.matrix(column.numerators), column.denominator)
        if isinstance(column, Node):
            return graph.sparse_product(self._placement(), column, (size, size))
        if isinstance(column, Affine):
            lower: Any = Affine.of(rationals.zeros((size, size)))
            for row in range(1, size):
                entries = np.eye(size, row) @ column[row * (row - 1) // 2 : row * (row + 1) // 2, :]
                lower += np.eye(size)[:, [row]] @ entries.T
        else:
            lower = np.zeros((size, size), column.dtype)
            lower[rows, columns] = column[:, 0]
        return lower - lower.T if self._is_skew else lower

    def _placement(self) -> Any:
        """Return the sparse matrix that takes the column to the matrix's entries."""
        from scipy.sparse import coo_array

        size, (rows, columns) = self._size, self._lower_indices
        unknowns, shape = np.arange(len(rows)), (size**2, len(rows))
        below = coo_array((np.ones(len(rows)), (rows * size + columns, unknowns)), shape)
        above = coo_array((np.ones(len(rows)), (columns * size + rows, unknowns)), shape)
        return (below - above).tocoo() if self._is_skew else below

    def column(self, matrix: Array) -> Array:
        """Invert `matrix`. Raise ValueError if the matrix is not of this kind."""
        matrix = matrix if matrix.size else matrix.reshape(self._size, self._size)
        column = matrix[self._lower_indices][:, None]
        if not np.array_equal(self.matrix(column), matrix):
            raise ValueError("the matrix is not of its kind")
        return column

    def gradient(self, weight: Array) -> Array:
        """Return the gradient of sum(weight * V) with respect to the column."""
        return (weight - weight.T if self._is_skew else weight)[self._lower_indices][:, None]

    def coefficients(self, left: Array, right: Array) -> Array:
        """Return the coefficient matrix of each unknown in left V right', as a stack."""
        rows, columns = self._lower_indices
        stack = left.T[rows, :, None] * right.T[columns, None, :]
        return stack - left.T[columns, :, None] * right.T[rows, None, :] if self._is_skew else stack


def _entries(name: str, shape: tuple[int, ...]) -> Iterator[tuple[str, int, int]]:
    """Yield the name, the row and the column of each entry of an entrywise inequality."""
    for i, j in np.ndindex(*shape):
        checkpoint()
        yield f"{name}{ENTRY}({i + 1}, {j + 1})", i, j


def _split_entrywise(written: dict[str, tuple[Relation, Any]]) -> dict[str, tuple[Relation, Any]]:
    """Split each entrywise inequality into an LMI for each entry."""
    relations = {}
    for name, (relation, matrix) in written.items():
        if relation.startswith("."):
            for label, i, j in _entries(name, matrix.shape):
                relations[label] = cast(Relation, relation[1:]), matrix[i : i + 1, j : j + 1]
        else:
            relations[name] = relation, matrix
    return relations


def _by_entries(constraint: Constraint) -> Iterator[Constraint]:
    """Yield a 1 by 1 LMI for each entry of an entrywise inequality, and any other constraint as it is."""
    name, relation, constant, products, multiples = constraint
    if not relation.startswith("."):
        yield constraint
        return
    for label, i, j in _entries(name, constant.shape):
        # An LMI adds each product's transpose, hence the half.
        own = [Product(v, left[[i]] / 2, right[[j]]) for v, left, right in products if left[i].any() and right[j].any()]
        scaled = [Multiple(v, weight, matrix[[i]][:, [j]]) for v, weight, matrix in multiples if matrix[i, j]]
        yield Constraint(label, cast(Relation, relation[1:]), constant[[i]][:, [j]], own, scaled)


def _pair(real: Any, imag: Any) -> SimpleNamespace:
    """Return a complex value in any arithmetic. A module only reads its parts."""
    return SimpleNamespace(real=real, imag=imag)


def _extended(xp: Any, function: Callable[[Callable[[Any], Any], Any], Any]) -> Any:
    """Add to an arithmetic the two hooks that a module of version 2 calls."""
    return xp if xp is np else SimpleNamespace(**vars(xp), function=function, complex=_pair)


def _floats(value: Any) -> Any:
    """Return the floats that a value was made from. A variable that is still unknown counts as zero."""
    if isinstance(value, Affine):
        return value.constant.rounded()
    if isinstance(value, Rational):
        return value.rounded()
    if isinstance(value, Ball):
        return value.middle
    if isinstance(value, Node):
        return graph.at_zero(value)
    return value
