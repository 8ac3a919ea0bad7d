"""Laying out a checked spec as text and as LaTeX: as it is written, or with its constraints block by block."""

from collections.abc import Iterator, Mapping, Sequence

from lmigen.lmi.compiler.parse.derivations import STATEMENT_KINDS
from lmigen.lmi.compiler.parse.syntax import Node
from lmigen.lmi.compiler.parse.tree import Constraint, Declared, Loops, Size, Spec, range_end
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.blocks import Blocks
from lmigen.lmi.compiler.prove.proofs import Checked

from . import expansions, latex, written
from .listing import Listing

_MAX_TABLE_WIDTH = 120  # characters
_ORDERINGS = (">", ">=", "<", "<=")  # their matrices are symmetric, so only the lower triangle is shown


def as_written(spec: Spec, statements: Sequence[Node]) -> Listing:
    """Write out the statements, with those of included files in their places."""
    texts = [f"problem {spec.name}", *(written.text(each, spec) for each in statements if each.kind != "problem")]
    return Listing(spec.name, "\n".join(texts), "\n".join(written.latex_lines(statements, spec)))


def expanded(checked: Checked, statements: Sequence[Node]) -> Listing:
    """Write out the expanded constraints, and then the derivations as they are written."""
    spec, derivations = checked.spec, [each for each in statements if each.kind in STATEMENT_KINDS]
    texts = list(_text_lines(checked))
    if derivations:
        texts += ["", *(written.text(each, spec) for each in derivations)]
    formulas = [*_latex_lines(checked), *written.latex_lines(derivations, spec)]
    return Listing(spec.name, "\n".join(texts), "\n".join(formulas))


def _text_lines(checked: Checked) -> Iterator[str]:
    spec = checked.spec
    yield f"problem {spec.name}"
    yield from _declarations(spec)
    if spec.sense:
        yield f"{spec.sense} {algebra.describe(expansions.objective(checked))}"
    for constraint, matrix in expansions.constraints(checked):
        yield from _statement("lmi", constraint, matrix)
    if spec.outputs:
        yield ""
    for name in spec.outputs:
        loops = spec.families.get(name, ())
        indices = _subscript([loop.symbol for loop in loops])
        yield f"output {name}{indices} = {spec.definitions[name].where.text}{_for_clause(loops)}"
    for guarantee, matrix in expansions.guarantees(checked):
        yield from _statement("ensure", guarantee, matrix)


def _declarations(spec: Spec) -> Iterator[str]:
    if spec.time:
        yield f"time {spec.time}"
    dims = spec.having("dim")
    if dims:
        yield f"dim {', '.join(dims)}"
    for role in ("data", "var"):
        for declared in spec.having(role).values():
            counts = _subscript([loop.high for loop in declared.loops])
            yield f"{role} {declared.name}{counts}: {_type(declared)}"
    for name, (low, high, includes_low, includes_high) in spec.search.items():
        opening = "[" if includes_low else "("
        closing = "]" if includes_high else ")"
        ends = _range_end(spec, name, "low", low), _range_end(spec, name, "high", high)
        yield f"search {name} in {opening}{', '.join(ends)}{closing}"


def _range_end(spec: Spec, scalar: str, end: str, number: float) -> str:
    definition = spec.definitions.get(range_end(scalar, end))
    return definition.where.text if definition else f"{number:.15g}"


def _type(declared: Declared) -> str:
    rows, columns = declared.shape
    types = {"scalar": "scalar", "matrix": f"({rows}, {columns})", "complex": f"complex({rows}, {columns})"}
    return types.get(declared.kind, f"{declared.kind}({rows})")


def _subscript(sizes: Sequence[Size]) -> str:
    return f"[{', '.join(map(str, sizes))}]" if sizes else ""


def _for_clause(loops: Loops) -> str:
    return f" for {', '.join(map(str, loops))}" if loops else ""


def _statement(keyword: str, constraint: Constraint, matrix: Blocks) -> list[str]:
    """Write a constraint as a heading and a table of its blocks, or a list of them where a table is too wide."""
    rows, columns = constraint.expression.shape
    loops = _for_clause(constraint.loops)
    heading = f"\n{keyword} {constraint.name} {constraint.relation} 0{loops}, {rows} by {columns}"
    is_symmetric = constraint.relation in _ORDERINGS
    blocks = {
        (i, j): algebra.describe(matrix[i, j], "" if height == width == 1 else "I")
        for i, height in enumerate(matrix.rows)
        for j, width in enumerate(matrix.columns)
        if j <= i or not is_symmetric
    }
    table = _table(matrix, blocks)
    if max(map(len, table)) <= _MAX_TABLE_WIDTH:
        return [heading, *(line.rstrip() for line in table)]
    others = "zero, or mirror these" if is_symmetric else "zero"
    return [heading, *_nonzero_blocks(matrix, blocks), f"  The other blocks are {others}."]


def _table(matrix: Blocks, blocks: Mapping[tuple[int, int], str]) -> list[str]:
    """Align the blocks under the number and size of each block column, with * for those that are left out."""
    grid = [["", *(f"{j + 1} ({size})" for j, size in enumerate(matrix.columns))]]
    for i, size in enumerate(matrix.rows):
        grid.append([f"{i + 1} ({size})", *(blocks.get((i, j), "*") for j in range(len(matrix.columns)))])
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)) for row in grid]


def _nonzero_blocks(matrix: Blocks, blocks: Mapping[tuple[int, int], str]) -> list[str]:
    return [
        f"  ({i + 1}, {j + 1}), {matrix.rows[i]} by {matrix.columns[j]}: {text}"
        for (i, j), text in blocks.items()
        if text != "0"
    ]


def _latex_lines(checked: Checked) -> Iterator[str]:
    sense = checked.spec.sense
    if sense:
        objective = latex.polynomial(expansions.objective(checked), is_scalar=True)
        yield latex.display(rf"\text{{{sense}}} \quad {objective}")
    for constraint, matrix in expansions.constraints(checked):
        yield from _latex_statement(constraint.name, constraint, matrix)
    for guarantee, matrix in expansions.guarantees(checked):
        yield from _latex_statement(f"ensure {guarantee.name}", guarantee, matrix)


def _latex_statement(label: str, constraint: Constraint, matrix: Blocks) -> list[str]:
    """Typeset a constraint under a comment, without the block rows and columns that are empty for all dims."""
    rows = [i for i, size in enumerate(matrix.rows) if size != 0]
    columns = [j for j, size in enumerate(matrix.columns) if size != 0]
    if not rows or not columns:
        return []

    def cell(i: int, j: int) -> str:
        if j > i and constraint.relation in _ORDERINGS:
            return r"\star"
        return latex.polynomial(matrix[i, j], is_scalar=matrix.rows[i] == matrix.columns[j] == 1)

    body = latex.matrix([[cell(i, j) for j in columns] for i in rows])
    return [
        f"% {label}: block rows of {', '.join(str(matrix.rows[i]) for i in rows)}",
        latex.display(f"{body} {latex.RELATIONS[constraint.relation]} 0{latex.ranges(constraint.loops)}"),
    ]
