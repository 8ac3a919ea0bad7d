"""An arithmetic that computes nothing, and records what a module's functions ask of it.

As their `xp`, a `Graph` turns the spec's expressions into the few matrix operations that the C templates have. Whatever
else is asked raises `Uncovered`, so a form that this file does not know cannot be translated wrongly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, NoReturn

Operation = Literal[
    "input", "number", "zeros", "eye", "add", "multiply", "scale", "transpose", "block", "trace", "invert", "constant"
]
Shape = tuple[int, ...]
LONGEST_TEXT = 48  # of a node's formula, which becomes a comment


class Uncovered(Exception):
    """Names what the C solver cannot do."""


@dataclass(frozen=True, eq=False)
class Node:
    """A matrix, or with the shape () a scalar. It `varies` if it depends on more than the data.

    `detail` is an input's name, a number's value, the sign of a sum's second term, or the corners of the blocks.
    """

    graph: "Graph"
    operation: Operation
    shape: Shape
    operands: tuple["Node", ...]
    detail: Any
    varies: bool
    text: str

    __array_ufunc__ = None  # makes numpy leave mixed operations to this class

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise Uncovered("a function that only numpy computes")

    def __bool__(self) -> NoReturn:
        raise Uncovered("a choice that depends on the data")

    @property
    def sides(self) -> tuple[int, int]:
        return (self.shape[0], self.shape[1]) if self.shape else (1, 1)

    @property
    def size(self) -> int:
        return self.sides[0] * self.sides[1]

    @property
    def factor(self) -> str:
        """Its formula as part of a product."""
        return f"({self.text})" if self.operation == "add" else self.text

    @property
    def T(self) -> "Node":
        if self.operation == "transpose":
            return self.operands[0]
        if self.operation == "zeros":
            return self.graph.zeros(self.shape[::-1])
        if self.size == 1 or self.operation == "eye":
            return self
        text = f"({self.text})'" if self.operation in ("add", "multiply", "scale") else f"{self.text}'"
        return self.graph.node("transpose", self.shape[::-1], text, self)

    def __add__(self, other: Any) -> "Node":
        return self._plus(self.graph.take(other), 1)

    def __sub__(self, other: Any) -> "Node":
        return self._plus(self.graph.take(other), -1)

    def __rsub__(self, other: Any) -> "Node":
        return self.graph.take(other) - self

    def __neg__(self) -> "Node":
        return self.graph.zeros(self.shape) - self

    def _plus(self, other: "Node", sign: int) -> "Node":
        if self.shape != other.shape:
            raise Uncovered("a sum of different shapes")
        if other.operation == "zeros" or (self.operation == "zeros" and sign > 0):
            return self if other.operation == "zeros" else other
        text = f"{self.text} + {other.text}" if sign > 0 else f"{self.text} - {other.factor}".replace("0 - ", "-", 1)
        return self.graph.node("add", self.shape, text, self, other, detail=sign)

    def __mul__(self, other: Any) -> "Node":
        scalar, matrix = sorted((self, self.graph.take(other)), key=lambda node: len(node.shape))
        if scalar.shape:
            raise Uncovered("a product entry by entry")
        if scalar.operation == "number" and scalar.detail == 1:
            return matrix
        return self.graph.product("scale", matrix.shape, scalar, matrix)

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, other: Any) -> "Node":
        other = self.graph.take(other)
        if not self.shape or not other.shape or self.shape[1] != other.shape[0]:
            raise Uncovered("a product of different shapes")
        return self.graph.product("multiply", (self.shape[0], other.shape[1]), self, other)

    def __truediv__(self, other: Any) -> "Node":
        return self * self.graph.take(other) ** -1

    def __rtruediv__(self, other: Any) -> "Node":
        return self**-1 * other

    def __pow__(self, power: int) -> "Node":
        if self.shape or not isinstance(power, int):
            raise Uncovered("a power that is not a whole one of a scalar")
        if self.operation == "number":
            return self.graph.take(self.detail**power)
        base, result = self.graph.inv(self) if power < 0 else self, self.graph.take(1)
        for _ in range(abs(power)):
            result = result * base
        return result


class Graph:
    """The nodes of one problem. Equal operations on equal operands give one node."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self._homogeneous: dict[Node, Node] = {}
        self.linalg = self

    def __getattr__(self, name: str) -> NoReturn:
        raise Uncovered(f"the function {name}")

    def node(self, operation: Operation, shape: Shape, text: str, *operands: Node, detail: Any = None) -> Node:
        if 0 in shape and operation != "zeros":
            return self.zeros(shape)
        text = text if len(text) <= LONGEST_TEXT else "..."
        made = Node(self, operation, shape, operands, detail, any(each.varies for each in operands), text)
        return self._nodes.setdefault((operation, shape, operands, detail), made)

    def input(self, name: str, shape: Shape, varies: bool) -> Node:
        return self.zeros(shape) if 0 in shape else Node(self, "input", shape, (), name, varies, name)

    def take(self, value: Any) -> Node:
        """A module writes a number as a float only if that is exact."""
        if isinstance(value, Node):
            return value
        if not isinstance(value, int | float | Fraction):
            raise Uncovered("complex numbers" if isinstance(value, complex) else "an array that only numpy computes")
        return self.node("number", (), str(value), detail=Fraction(value)) if value else self.zeros(())

    def product(self, operation: Operation, shape: Shape, left: Node, right: Node) -> Node:
        if "zeros" in (left.operation, right.operation):
            return self.zeros(shape)
        return self.node(operation, shape, f"{left.factor}*{right.factor}", left, right)

    def ratio(self, numerator: int, denominator: int) -> Node:
        return self.take(Fraction(numerator, denominator))

    def zeros(self, shape: Shape) -> Node:
        if len(shape) not in (0, 2):
            raise Uncovered("an array that is not a matrix")
        return self.node("zeros", tuple(shape), "0")

    def eye(self, size: int) -> Node:
        return self.node("eye", (size, size), "I")

    def trace(self, matrix: Node) -> Node:
        text = matrix.factor if matrix.size == 1 else f"trace({matrix.text})"
        return self.zeros(()) if matrix.operation == "zeros" else self.node("trace", (), text, matrix)

    def inv(self, matrix: Node) -> Node:
        return self.node("invert", matrix.shape, f"inv({matrix.text})", matrix)

    def block(self, rows: Sequence[Sequence[Any]]) -> Node:
        grid = [[self.take(entry) for entry in row] for row in rows]
        parts, corners, top, left = [], [], 0, 0
        for row in grid:
            left = 0
            for part in row:
                if part.operation != "zeros":
                    parts.append(part)
                    corners.append((top, left))
                left += part.sides[1]
            top += row[0].sides[0]
        text = f"[{'; '.join(', '.join(part.text for part in row) for row in grid)}]"
        return (
            self.node("block", (top, left), text, *parts, detail=tuple(corners)) if parts else self.zeros((top, left))
        )

    def homogeneous(self, node: Node) -> Node:
        """The same affine expression, with each constant term behind a switch.

        With the switch off, a unit vector gives an unknown's coefficients, and no large constant cancels them away.
        """
        if node not in self._homogeneous:
            self._homogeneous[node] = self._switched(node)
        return self._homogeneous[node]

    def _switched(self, node: Node) -> Node:
        if node.operation == "zeros" or (node.operation == "input" and node.varies):
            return node
        if not node.varies:
            return Node(self, "constant", node.shape, (node,), None, True, node.text)
        is_product = node.operation in ("multiply", "scale")
        if node.operation == "invert" or (is_product and all(each.varies for each in node.operands)):
            raise Uncovered(f"{node.text}, which is affine only after terms have cancelled")
        operands = [each if is_product and not each.varies else self.homogeneous(each) for each in node.operands]
        return self.node(node.operation, node.shape, node.text, *operands, detail=node.detail)
