"""Translate a traced graph to C: an offset for each node in one array of balls, `v`, and the calls that compute it."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from lmigen.base.writing.c_text import comment, literal

from .tracing import Node, Unsupported, topological_order

# Within this range a number's rounding error is relative, and is a normal number itself.
MIN_LITERAL, MAX_LITERAL = Fraction(1, 10**290), Fraction(10**290)
# Each operation's call into templates/solver/balls.c.jinja. `pointers` are the result's and then the operands'.
CALLS = {
    "eye": "identity({pointers}, {rows});",
    "ones": "ones({pointers}, {size});",
    "add": "add({pointers}, {sign}, {size});",
    "multiply": "multiply({pointers}, {rows}, {sides[0][1]}, {columns});",
    "scale": "multiply({pointers}, 1, 1, {size});",
    "kron": "kron({pointers}, {sides[0][0]}, {sides[0][1]}, {sides[1][0]}, {sides[1][1]});",
    "entrywise": "entrywise({pointers}, {size});",
    "trace": "trace({pointers}, {sides[0][0]});",
    "invert": "if (!invert({pointers}, {rows})) return 0;",
    "nonnegative": "if (!nonnegative({pointers})) return 0;",
    "root": "square_root({pointers});",
    "middle": "midpoints({pointers}, {size});",
    "constant": "constant({pointers}, {size}, with_constants);",
}


class StatementWriter:
    """Allocates the nodes and writes their statements.

    No offset is reused. So an entry that nothing writes stays zero, and what depends only on data is computed once.
    """

    def __init__(self) -> None:
        self.size = 0
        self.used: set[str] = set()  # the operations, since C warns of a function that nothing calls
        self.data_statements: list[str] = []
        self._offsets: dict[Node, int] = {}

    def offset(self, node: Node) -> int:
        """Return the index of the node's first entry. Its entries follow row by row."""
        if node not in self._offsets:
            self._offsets[node] = self.size
            self.size += node.size
            if node.operation == "invert":
                self.size += 2 * node.size + 2 * node.sides[0]  # the scratch space of `invert`
        return self._offsets[node]

    def statements_for(self, nodes: Iterable[Node]) -> list[str]:
        """Return the statements that these nodes still need. Those of data alone go to `data_statements` instead."""
        statements: list[str] = []
        for node in topological_order(nodes, self._offsets, _inputs):
            self.offset(node)
            self.used.add(node.operation)
            (statements if node.varies else self.data_statements).extend(self._statements(node))
        return statements

    def _statements(self, node: Node) -> Iterator[str]:
        if node.operation in ("block", "transpose"):
            yield from self._copies(node)
        elif node.operation != "zeros":
            yield _commented(self._call(node), node)

    def _call(self, node: Node) -> str:
        rows, columns = node.sides
        if node.operation == "number":
            return f"v[{self.offset(node)}] = ball_of({_ball(node.detail)});"
        if node.operation == "slice":
            (top, left), width = node.detail, node.operands[0].sides[1]
            source = f"v + {self.offset(node.operands[0]) + top * width + left}"
            return f"place(v + {self.offset(node)}, {columns}, {source}, {width}, 1, {rows}, {columns});"
        return CALLS[node.operation].format(
            pointers=", ".join(f"v + {self.offset(each)}" for each in (node, *node.operands)),
            rows=rows,
            columns=columns,
            size=node.size,
            sides=[each.sides for each in node.operands],
            sign=node.detail,
        )

    def _copies(self, node: Node) -> Iterator[str]:
        """Write a block matrix or a transpose as strided copies."""
        width = node.sides[1]
        parts = zip(node.operands, node.detail, strict=True) if node.operation == "block" else [(node, (0, 0))]
        for part, (top, left) in parts:
            (rows, columns), source = part.sides, _untransposed(part)
            down, across = (columns, 1) if source is part else (1, rows)
            target = f"v + {self.offset(node) + top * width + left}, {width}"
            yield _commented(f"place({target}, v + {self.offset(source)}, {down}, {across}, {rows}, {columns});", part)


def _inputs(node: Node) -> list[Node]:
    return [_untransposed(each) if node.operation == "block" else each for each in node.operands]


def _untransposed(node: Node) -> Node:
    """Return the matrix that a block is copied from. A transposed block needs no storage of its own."""
    return node.operands[0] if node.operation == "transpose" else node


def _commented(statement: str, node: Node) -> str:
    return f"{statement:56} /* {comment(node.text)} */"


def _ball(number: Fraction) -> str:
    """Write the midpoint and the radius of a ball that holds the number."""
    if not MIN_LITERAL < abs(number) < MAX_LITERAL:
        raise Unsupported("numbers in the spec beyond 1e290, or below 1e-290")
    nearest = float(number)
    radius = 0.0 if nearest == number else abs(nearest) * 2.0**-52
    return f"{literal(nearest, 'double')}, {literal(radius, 'double')}"
