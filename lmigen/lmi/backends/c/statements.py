"""From nodes to C: a place for each in one array of balls, `v`, and the calls that compute it."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from lmigen.base.writing.c_text import comment, literal

from .tracing import Node, Uncovered, in_order

# Within this range a number's rounding error is relative, and is a normal number itself.
SMALLEST, LARGEST = Fraction(1, 10**290), Fraction(10**290)


class Writer:
    """No place is used twice, so what nothing writes to stays zero, and the data's part is computed once."""

    def __init__(self) -> None:
        self.size = 0
        self.used: set[str] = set()  # the operations, since C warns of a function that nothing calls
        self.of_data: list[str] = []
        self._places: dict[Node, int] = {}

    def place(self, node: Node) -> int:
        """Where the node's entries begin, row by row."""
        if node not in self._places:
            self._places[node] = self.size
            # An inverse is followed by the room that computing it takes.
            self.size += node.size + (2 * node.size + 2 * node.sides[0]) * (node.operation == "invert")
        return self._places[node]

    def computing(self, nodes: Iterable[Node]) -> list[str]:
        """The statements for these nodes, less those already written. What does not vary goes to `of_data`."""
        statements: list[str] = []
        for node in in_order(nodes, self._places, _read):
            self.place(node)
            self.used.add(node.operation)
            (statements if node.varies else self.of_data).extend(self._statements(node))
        return statements

    def _statements(self, node: Node) -> Iterator[str]:
        if node.operation in ("block", "transpose"):
            yield from self._copies(node)
        elif call := self._call(node):
            yield _noted(call, node)

    def _call(self, node: Node) -> str:
        places = ", ".join(f"v + {self.place(each)}" for each in (node, *node.operands))
        rows, columns = node.sides
        match node.operation:
            case "number":
                return f"v[{self.place(node)}] = (ball){{{_ball(node.detail)}}};"
            case "eye":
                return f"identity({places}, {rows});"
            case "ones":
                return f"ones({places}, {node.size});"
            case "slice":
                (top, left), width = node.detail, node.operands[0].sides[1]
                source = f"v + {self.place(node.operands[0]) + top * width + left}"
                return f"place(v + {self.place(node)}, {columns}, {source}, {width}, 1, {rows}, {columns});"
            case "kron":
                return f"kron({places}, {', '.join(str(side) for each in node.operands for side in each.sides)});"
            case "entrywise":
                return f"entrywise({places}, {node.size});"
            case "nonnegative":
                return f"if (!nonnegative({places})) return 0;"
            case "root":
                return f"square_root({places});"
            case "add":
                return f"add({places}, {node.detail}, {node.size});"
            case "multiply":
                return f"multiply({places}, {rows}, {node.operands[0].sides[1]}, {columns});"
            case "scale":
                return f"multiply({places}, 1, 1, {node.size});"
            case "trace":
                return f"trace({places}, {node.operands[0].sides[0]});"
            case "invert":
                return f"if (!invert({places}, {rows})) return 0;"
            case "middle":
                return f"midpoints({places}, {node.size});"
            case "constant":
                return f"constant({places}, {node.size}, with_constants);"
            case "zeros":
                return ""
        raise AssertionError(f"C has no {node.operation}")

    def _copies(self, node: Node) -> Iterator[str]:
        width = node.sides[1]
        parts = zip(node.operands, node.detail, strict=True) if node.operation == "block" else [(node, (0, 0))]
        for part, (top, left) in parts:
            (rows, columns), source = part.sides, _stored(part)
            down, across = (columns, 1) if source is part else (1, rows)
            target = f"v + {self.place(node) + top * width + left}, {width}"
            yield _noted(f"place({target}, v + {self.place(source)}, {down}, {across}, {rows}, {columns});", part)


def _read(node: Node) -> list[Node]:
    return [_stored(each) if node.operation == "block" else each for each in node.operands]


def _stored(node: Node) -> Node:
    """A block is copied straight from the matrix that it is the transpose of."""
    return node.operands[0] if node.operation == "transpose" else node


def _noted(statement: str, node: Node) -> str:
    return f"{statement:56} /* {comment(node.text)} */"


def _ball(number: Fraction) -> str:
    if not SMALLEST < abs(number) < LARGEST:
        raise Uncovered("numbers in the spec beyond 1e290, or below 1e-290")
    near = float(number)
    return f"{literal(near, 'double')}, {literal(abs(near) * 2.0**-52 * (near != number), 'double')}"
