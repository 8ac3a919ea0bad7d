"""Trace a generated module's functions into a graph of matrix operations, by operator overloading.

A `Graph` is passed as their array namespace `xp`. It records the few operations that the C templates implement. Any
other raises `Unsupported`, so an unknown form cannot be translated wrongly. Numbers are kept as fractions, and nothing
is evaluated in floating point: the only simplifications are exact ones, such as x + 0 and whole powers of a number.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NoReturn

Shape = tuple[int, ...]
MAX_TEXT_LENGTH = 48  # of a node's formula, which becomes a comment
MAX_NODES = 10_000  # each is a statement in C, and each member of a family has its own
MAX_WORKSPACE_BYTES = 16 * 2**20  # of the workspace
BALL_BYTES = 16
PRODUCTS = ("multiply", "scale", "kron", "entrywise")
LINEAR = ("add", "transpose", "slice", "block", "trace")


class Unsupported(Exception):
    """A form that the C solver does not cover. The arguments are its description and, optionally, a fix."""


@dataclass(frozen=True, eq=False)
class Node:
    """A matrix, or with the shape () a scalar. It `varies` if it depends on more than the data.

    `detail` is an input's name, a number's value, the sign of a sum's second term, the corner of a slice, or the
    corners of the blocks.
    """

    graph: "Graph"
    operation: str
    shape: Shape
    operands: tuple["Node", ...]
    detail: Any
    varies: bool
    text: str

    __array_ufunc__ = None  # makes numpy leave mixed operations to this class

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise Unsupported("a function that only numpy computes")

    def __bool__(self) -> NoReturn:
        raise Unsupported("a choice that depends on the data")

    @property
    def sides(self) -> tuple[int, int]:
        return (self.shape[0], self.shape[1]) if self.shape else (1, 1)

    @property
    def size(self) -> int:
        return self.sides[0] * self.sides[1]

    @property
    def factor(self) -> str:
        """Its formula, in brackets if a product needs them."""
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

    def __getitem__(self, index: tuple[Any, Any]) -> "Node":
        """Select a block by two slices, or a scalar by two integers."""
        down, across = (range(side)[each] for side, each in zip(self.sides, index, strict=True))
        is_block = isinstance(down, range)
        shape, corner = ((len(down), len(across)), (down.start, across.start)) if is_block else ((), (down, across))
        if self.operation == "zeros":
            return self.graph.zeros(shape)
        spans = (f"{k.start + 1}..{k.stop}" if isinstance(k, range) else str(k + 1) for k in (down, across))
        return self.graph.node("slice", shape, f"{self.factor}[{', '.join(spans)}]", self, detail=corner)

    def __add__(self, other: Any) -> "Node":
        return self._plus(self.graph.as_node(other), 1)

    def __sub__(self, other: Any) -> "Node":
        return self._plus(self.graph.as_node(other), -1)

    def __rsub__(self, other: Any) -> "Node":
        return self.graph.as_node(other) - self

    def __neg__(self) -> "Node":
        return self.graph.zeros(self.shape) - self

    def _plus(self, other: "Node", sign: int) -> "Node":
        if self.shape != other.shape:
            raise Unsupported("a sum of different shapes")
        if other.operation == "zeros":
            return self
        if self.operation == "zeros" and sign > 0:
            return other
        text = f"{self.text} + {other.text}" if sign > 0 else f"{self.text} - {other.factor}".replace("0 - ", "-", 1)
        return self.graph.node("add", self.shape, text, self, other, detail=sign)

    def __mul__(self, other: Any) -> "Node":
        scalar, matrix = sorted(
            (self, self.graph.as_node(other)), key=lambda n: (len(n.shape), n.operation != "number")
        )
        if scalar.shape:
            raise Unsupported("a product of different shapes")
        if scalar.operation == "number" and scalar.detail == 1:
            return matrix
        return self.graph.product("scale", matrix.shape, scalar, matrix)

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, other: Any) -> "Node":
        other = self.graph.as_node(other)
        if not self.shape or not other.shape or self.shape[1] != other.shape[0]:
            raise Unsupported("a product of different shapes")
        product = self._times(other)
        # One step of iterative refinement, since a postcondition is sensitive to the residual of such a product.
        if self.operation == "invert" and self.varies:
            first = self.graph.midpoints(product)
            return first + self._times(other - self.operands[0]._times(first))
        if other.operation == "invert" and other.varies:
            first = self.graph.midpoints(product)
            return first + (self - first._times(other.operands[0]))._times(other)
        return product

    def _times(self, other: "Node") -> "Node":
        return self.graph.product("multiply", (self.shape[0], other.shape[1]), self, other)

    def __truediv__(self, other: Any) -> "Node":
        return self * self.graph.as_node(other) ** -1

    def __rtruediv__(self, other: Any) -> "Node":
        return self**-1 * other

    def __pow__(self, power: int) -> "Node":
        if self.shape or not isinstance(power, int):
            raise Unsupported("a power that is not a whole one of a scalar")
        if self.operation == "number":
            return self.graph.as_node(self.detail**power)
        base = self.graph.inv(self) if power < 0 else self
        result = self.graph.as_node(1)
        for _ in range(abs(power)):
            result = result * base
        return result


class Graph:
    """The nodes of one problem, with common subexpressions shared."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self._switched_nodes: dict[Node, Node] = {}
        self.linalg = self

    def __getattr__(self, name: str) -> NoReturn:
        raise Unsupported(f"the function {name}")

    def node(self, operation: str, shape: Shape, text: str, *operands: Node, detail: Any = None) -> Node:
        if 0 in shape and operation != "zeros":
            return self.zeros(shape)
        text = text if len(text) <= MAX_TEXT_LENGTH else "..."
        made = Node(self, operation, shape, operands, detail, any(each.varies for each in operands), text)
        return self._intern(made)

    def input(self, name: str, shape: Shape, varies: bool) -> Node:
        return self.zeros(shape) if 0 in shape else self._intern(Node(self, "input", shape, (), name, varies, name))

    def _intern(self, node: Node) -> Node:
        """Return the equal node that is already in the graph, or else add this one."""
        if len(self._nodes) >= MAX_NODES:
            raise Unsupported(f"more than {MAX_NODES:,} matrices and operations, with its families written out")
        if node.size * BALL_BYTES > MAX_WORKSPACE_BYTES:
            raise Unsupported(f"a workspace above {MAX_WORKSPACE_BYTES >> 20} MiB, which {node.text} alone needs")
        return self._nodes.setdefault((node.operation, node.shape, node.operands, node.detail), node)

    def as_node(self, value: Any) -> Node:
        """Convert a number to a node, exactly. A module writes a number as a float only if that holds it exactly."""
        if isinstance(value, Node):
            return value
        if not isinstance(value, int | float | Fraction):
            raise Unsupported("complex numbers" if isinstance(value, complex) else "an array that only numpy computes")
        if not value:
            return self.zeros(())
        number = Fraction(value)
        is_short = max(abs(number.numerator), number.denominator) < 10**MAX_TEXT_LENGTH  # str refuses huge integers
        return self.node("number", (), str(value) if is_short else "...", detail=number)

    def product(self, operation: str, shape: Shape, left: Node, right: Node) -> Node:
        if "zeros" in (left.operation, right.operation):
            return self.zeros(shape)
        form = {"kron": "kron({}, {})", "entrywise": "{}.*{}"}.get(operation, "{}*{}")
        return self.node(operation, shape, form.format(left.factor, right.factor), left, right)

    def kron(self, left: Node, right: Node) -> Node:
        return self.product("kron", (left.sides[0] * right.sides[0], left.sides[1] * right.sides[1]), left, right)

    def multiply(self, left: Node, right: Node) -> Node:
        return self.product("entrywise", left.shape, left, right)

    def named_function(self, name: str, argument: Any) -> Node:
        """Apply a function that needs at most a square root, since C bounds no other. "weight" only checks a sign."""
        node = self.as_node(argument)
        if name in ("weight", "sqrt"):
            node = self.node("nonnegative", node.shape, node.factor, node)
            return node if name == "weight" else self.node("root", (), f"sqrt({node.text})", node)
        if name == "fro" or (name == "norm" and min(node.sides) < 2):
            row = node if node.sides[0] <= node.sides[1] else node.T
            squares = self.trace(row._times(row.T)) if node.shape else node * node
            return self.node("root", (), f"norm({node.text})", squares)
        what = "the spectral norm of a matrix, unless it holds variables" if name == "norm" else f"`{name}`"
        raise Unsupported(what, "Compute it outside the spec, or use another solver")

    def ratio(self, numerator: int, denominator: int) -> Node:
        return self.as_node(Fraction(numerator, denominator))

    def zeros(self, shape: Shape) -> Node:
        if len(shape) not in (0, 2):
            raise Unsupported("an array that is not a matrix")
        return self.node("zeros", tuple(shape), "0")

    def eye(self, size: int) -> Node:
        return self.node("eye", (size, size), "I")

    def ones(self, shape: Shape) -> Node:
        return self.node("ones", tuple(shape), "ones")

    def trace(self, matrix: Node) -> Node:
        text = matrix.factor if matrix.size == 1 else f"trace({matrix.text})"
        return self.zeros(()) if matrix.operation == "zeros" else self.node("trace", (), text, matrix)

    def inv(self, matrix: Node) -> Node:
        return self.node("invert", matrix.shape, f"inv({matrix.text})", matrix)

    def midpoints(self, matrix: Node) -> Node:
        """Take the doubles that were computed for a matrix as exact, dropping their error bounds."""
        return matrix if matrix.operation == "zeros" else self.node("middle", matrix.shape, "guess", matrix)

    def block(self, rows: Sequence[Sequence[Any]]) -> Node:
        grid = [[self.as_node(entry) for entry in row] for row in rows]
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

    def with_constant_switch(self, node: Node) -> Node:
        """Return the same affine expression, with each constant term behind the switch `with_constants`.

        With the switch off, a unit vector gives an unknown's coefficients, and no large constant cancels them away.
        """
        for each in topological_order([node], self._switched_nodes, _affine_operands):
            self._switched_nodes[each] = self._switch_constants(each)
        return self._switched_nodes[node]

    def _switch_constants(self, node: Node) -> Node:
        if node.operation == "zeros" or (node.operation == "input" and node.varies):
            return node
        if not node.varies:
            return self._intern(Node(self, "constant", node.shape, (node,), None, True, node.text))
        affine = _affine_operands(node)
        if node.operation not in LINEAR and (node.operation not in PRODUCTS or len(affine) > 1):
            raise Unsupported(f"{node.text}, which is affine only after terms have cancelled", "Simplify it")
        operands = [self._switched_nodes[each] if each in affine else each for each in node.operands]
        return self.node(node.operation, node.shape, node.text, *operands, detail=node.detail)


def _affine_operands(node: Node) -> list[Node]:
    """Return the operands whose constant terms are the node's own: all, except a product's factors of data."""
    return [each for each in node.operands if node.varies and (each.varies or node.operation not in PRODUCTS)]


def topological_order(
    nodes: Iterable[Node], done: Container[Node], needs: Callable[[Node], list[Node]]
) -> Iterator[Node]:
    """Yield each node after those that it needs. The caller must add each to `done`.

    It uses a stack, since long sums are too deep for recursion.
    """
    waiting = [(node, False) for node in nodes][::-1]
    while waiting:
        node, is_ready = waiting.pop()
        if node in done:
            continue
        if is_ready:
            yield node
        else:
            waiting += [(node, True), *((each, False) for each in reversed(needs(node)))]
