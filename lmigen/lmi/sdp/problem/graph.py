"""A module's expressions as a graph of matrix operations, recorded by operator overloading.

This module is an arithmetic that computes nothing: passed as `xp` to a generated module, it records each operation with
its shape. `evaluate` then repeats those operations in another arithmetic. So the sizes of a problem are known before
any matrix is formed, and one constraint, or one block of it, can be evaluated without the others.
"""

import operator
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import count
from types import SimpleNamespace
from typing import Any

import numpy as np

from lmigen.base.budget import checkpoint
from lmigen.lmi.arithmetic import balls

from .module import Values

Shape = tuple[int, ...]
_serial_numbers = count()


class Node:
    """A matrix, or with the shape () a scalar: the `operation` on the `operands`, which are nodes or plain values.

    `terms` counts its terms in the variables, once all sums and named expressions are written out.
    """

    __slots__ = ("number", "operands", "operation", "shape", "terms")
    __array_ufunc__ = None  # makes numpy leave mixed operations to this class

    def __init__(self, operation: str, shape: Shape, *operands: Any) -> None:
        checkpoint()
        self.operation, self.shape, self.operands = operation, shape, operands
        self.number = next(_serial_numbers)  # above those of its operands
        self.terms: int = sum(each.terms for each in operands if type(each) is Node)

    @property
    def T(self) -> "Node":
        return Node("transpose", self.shape[::-1], self)

    def __getitem__(self, index: tuple[Any, Any]) -> "Node":
        """Select a block by two slices, or a scalar by two integers."""
        pairs = zip(self.shape, index, strict=True)
        return Node("select", tuple(len(range(n)[part]) for n, part in pairs if isinstance(part, slice)), self, index)

    def __neg__(self) -> "Node":
        return Node("negate", self.shape, self)

    def __add__(self, other: Any) -> "Node":
        return _entrywise("add", self, other)

    def __sub__(self, other: Any) -> "Node":
        return _entrywise("subtract", self, other)

    def __rsub__(self, other: Any) -> "Node":
        return _entrywise("subtract", other, self)

    def __mul__(self, other: Any) -> "Node":
        return _entrywise("scale", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "Node":
        return _entrywise("divide", self, other)

    def __rtruediv__(self, other: Any) -> "Node":
        return _entrywise("divide", other, self)

    def __pow__(self, power: int) -> "Node":
        return Node("power", self.shape, self, power)

    def __matmul__(self, other: "Node") -> "Node":
        return Node("product", (self.shape[0], other.shape[1]), self, other)


def _entrywise(operation: str, left: Any, right: Any) -> Node:
    """Record an operation on two matrices of one shape, of which either may be a scalar."""
    return Node(operation, getattr(left, "shape", ()) or getattr(right, "shape", ()), left, right)


def variable(name: str, shape: Shape) -> Node:
    node = Node("variable", shape, name)
    node.terms = 1
    return node


def exact(floats: Any) -> Node:
    return Node("exact", np.shape(floats), floats)


def ratio(numerator: int, denominator: int) -> Node:
    return Node("ratio", (), numerator, denominator)


def eye(size: int) -> Node:
    return Node("eye", (size, size), size)


def zeros(shape: Shape) -> Node:
    return Node("zeros", shape, shape)


def ones(shape: Shape) -> Node:
    return Node("ones", shape, shape)


def block(rows: Sequence[Sequence[Node]]) -> Node:
    """Record a block matrix. Its operands are the length of each row, and then the blocks, row by row."""
    shape = sum(row[0].shape[0] for row in rows), sum(each.shape[1] for each in rows[0])
    return Node("block", shape, tuple(map(len, rows)), *(each for row in rows for each in row))


def kron(left: Node, right: Node) -> Node:
    return Node("kron", (left.shape[0] * right.shape[0], left.shape[1] * right.shape[1]), left, right)


def multiply(left: Node, right: Node) -> Node:
    return _entrywise("multiply", left, right)


def trace(matrix: Node) -> Node:
    return Node("trace", (), matrix)


def vec(matrix: Node) -> Node:
    """Record the column of a matrix's entries, row by row."""
    return Node("vec", (matrix.shape[0] * matrix.shape[1], 1), matrix)


def sparse_product(matrix: Any, column: Node, shape: Shape) -> Node:
    """Record the product of a sparse matrix of floats and a column, with its entries laid out row by row."""
    return Node("sparse_product", shape, matrix, column, shape)


linalg = SimpleNamespace(inv=lambda matrix: Node("inverse", matrix.shape, matrix))

_OPERATORS: dict[str, Callable[..., Any]] = {
    "transpose": operator.attrgetter("T"),
    "select": operator.getitem,
    "negate": operator.neg,
    "add": operator.add,
    "subtract": operator.sub,
    "scale": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "product": operator.matmul,
}


def identity_scale(matrix: Node) -> Node | None:
    """Return s if the matrix is written as I, or as a scalar s times I."""
    if matrix.operation == "eye":
        return exact(1.0)
    if matrix.operation != "scale":
        return None
    for scale, other in (matrix.operands, matrix.operands[::-1]):
        if isinstance(other, Node) and other.operation == "eye" and not getattr(scale, "shape", ()):
            return scale if isinstance(scale, Node) else exact(1.0) * scale
    return None


def ancestors(nodes: Sequence[Node]) -> list[Node]:
    """Return the nodes with all that they depend on, each after its operands."""
    found, waiting = set(nodes), list(nodes)
    while waiting:
        for operand in waiting.pop().operands:
            if type(operand) is Node and operand not in found:
                found.add(operand)
                waiting.append(operand)
    return sorted(found, key=operator.attrgetter("number"))


def evaluate(nodes: Sequence[Node], variables: Values, xp: Any) -> list[Any]:
    """Return the nodes' values in the arithmetic `xp`, to which the `variables` belong."""
    order = ancestors(nodes)
    uses = Counter(each for node in order for each in node.operands if type(each) is Node)
    uses.update(nodes)
    values: dict[Node, Any] = {}

    def take(node: Node) -> Any:
        uses[node] -= 1
        return values[node] if uses[node] else values.pop(node)

    for node in order:
        checkpoint()
        operands = [take(each) if type(each) is Node else each for each in node.operands]
        values[node] = _apply(node.operation, operands, variables, xp)
    return [values[node] for node in nodes]


def at_zero(node: Node) -> Any:
    """Return a node's value in floating point where all variables are zero."""
    if node.operation == "exact":
        return node.operands[0]
    leaves = (each for each in ancestors([node]) if each.operation == "variable")
    return evaluate([node], {each.operands[0]: balls.exact(np.zeros(each.shape)) for each in leaves}, balls)[0].middle


def _apply(operation: str, operands: list[Any], variables: Values, xp: Any) -> Any:
    if operation in _OPERATORS:
        return _OPERATORS[operation](*operands)
    if operation == "variable":
        return variables[operands[0]]
    if operation == "inverse":
        return xp.linalg.inv(*operands)
    if operation == "block":
        blocks = iter(operands[1:])
        return xp.block([[next(blocks) for _ in range(length)] for length in operands[0]])
    return getattr(xp, operation)(*operands)
