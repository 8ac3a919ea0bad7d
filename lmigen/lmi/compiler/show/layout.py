"""Writing out a checked spec: its declarations, and its constraints block by block."""

from collections.abc import Iterator

from lmigen.lmi.compiler.parse.tree import Constraint, Declared, Loops
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.blocks import Blocks
from lmigen.lmi.compiler.prove.proofs import Checked

from . import expansions, latex
from .listing import Listing

_WIDTH = 120
_ORDERINGS = (">", ">=", "<", "<=")


def show(checked: Checked) -> Listing:
    """The spec as text and as LaTeX."""
    return Listing(checked.spec.name, "\n".join(_text(checked)), "\n".join(_latex(checked)))


def _cells(matrix: Blocks, relation: str) -> list[list[algebra.Polynomial | None]]:
    """The blocks that are not empty for all sizes, with None for those that symmetry gives."""
    rows, columns = ([index for index, size in enumerate(side) if size != 0] for side in (matrix.rows, matrix.columns))
    return [[None if j > i and relation in _ORDERINGS else matrix[i, j] for j in columns] for i in rows if columns]


def _type(declared: Declared) -> str:
    rows, columns = declared.shape
    types = {"scalar": "scalar", "matrix": f"({rows}, {columns})", "complex": f"complex({rows}, {columns})"}
    counts = f"[{', '.join(str(loop.high) for loop in declared.loops)}]" * bool(declared.loops)
    return f"{declared.name}{counts}: {types.get(declared.kind, f'{declared.kind}({rows})')}"


def _loops(loops: Loops) -> str:
    return f" for {', '.join(map(str, loops))}" * bool(loops)


def _block(entry: algebra.Polynomial, is_scalar: bool) -> str:
    return algebra.describe(entry, "" if is_scalar else "I")


def _text(checked: Checked) -> Iterator[str]:
    spec = checked.spec
    yield f"problem {spec.name}"
    if dims := spec.having("dim"):
        yield f"dim {', '.join(dims)}"
    for role in ("data", "var"):
        yield from (f"{role} {_type(each)}" for each in spec.having(role).values())
    for name, (low, high, at_low, at_high) in spec.search.items():
        yield f"search {name} in {'[' if at_low else '('}{low:.15g}, {high:.15g}{']' if at_high else ')'}"
    if spec.sense:
        yield f"{spec.sense} {algebra.describe(expansions.objective(checked))}"
    for constraint, matrix in expansions.constraints(checked):
        yield from _statement("lmi", constraint, matrix)
    if spec.outputs:
        yield ""
    for name in spec.outputs:
        loops = spec.families.get(name, ())
        indices = f"[{', '.join(loop.symbol.name for loop in loops)}]" * bool(loops)
        yield f"output {name}{indices} = {spec.definitions[name].where.text}{_loops(loops)}"
    for guarantee, matrix in expansions.guarantees(checked):
        yield from _statement("ensure", guarantee, matrix)


def _statement(keyword: str, constraint: Constraint, matrix: Blocks) -> list[str]:
    rows, columns = constraint.expression.shape
    heading = f"\n{keyword} {constraint.name} {constraint.relation} 0{_loops(constraint.loops)}, {rows} by {columns}"
    return [heading, *_table(matrix, constraint.relation in _ORDERINGS)]


def _table(matrix: Blocks, is_symmetric: bool) -> list[str]:
    """A grid with the number and size of each block row and column, or a list of blocks where that is too wide."""
    blocks = {
        (i, j): _block(matrix[i, j], height == width == 1)
        for i, height in enumerate(matrix.rows)
        for j, width in enumerate(matrix.columns)
        if j <= i or not is_symmetric
    }
    grid = [["", *(f"{j + 1} ({size})" for j, size in enumerate(matrix.columns))]]
    for i, size in enumerate(matrix.rows):
        grid.append([f"{i + 1} ({size})", *(blocks.get((i, j), "*") for j in range(len(matrix.columns)))])
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    if sum(widths) + 2 * len(widths) <= _WIDTH:
        return ["  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in grid]
    listed = [
        f"  ({i + 1}, {j + 1}), {matrix.rows[i]} by {matrix.columns[j]}: {text}"
        for (i, j), text in blocks.items()
        if text != "0"
    ]
    return [*listed, f"  The other blocks are zero{', or mirror these' * is_symmetric}."]


def _latex(checked: Checked) -> Iterator[str]:
    spec = checked.spec
    if spec.sense:
        yield latex.display(rf"\text{{{spec.sense}}} \quad {latex.polynomial(expansions.objective(checked), True)}")
    labelled = [(each.name, each, matrix) for each, matrix in expansions.constraints(checked)]
    labelled += [(f"ensure {each.name}", each, matrix) for each, matrix in expansions.guarantees(checked)]
    for label, constraint, matrix in labelled:
        relation = constraint.relation
        rows, columns = ([size for size in side if size != 0] for side in (matrix.rows, matrix.columns))
        cells = [
            [
                r"\star" if entry is None else latex.polynomial(entry, height == width == 1)
                for entry, width in zip(line, columns, strict=True)
            ]
            for line, height in zip(_cells(matrix, relation), rows, strict=False)
        ]
        if cells:
            yield f"% {label}: block rows of {', '.join(map(str, rows))}"
            yield latex.display(f"{latex.matrix(cells)} {latex.RELATIONS[relation]} 0{latex.ranges(constraint.loops)}")
