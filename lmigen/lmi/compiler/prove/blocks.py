"""Block matrices of polynomials, and their arithmetic block by block."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, pairwise

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.parse.tree import Partition, Size, total

from . import algebra
from .algebra import ZERO, Polynomial
from .zeros import vanishes

Index = tuple[int, int]


@dataclass(frozen=True)
class Blocks:
    """A partitioned matrix. `entries` holds the blocks that are not zero, by row and column counted from 0."""

    rows: Partition
    columns: Partition
    entries: dict[Index, Polynomial]

    @classmethod
    def of(cls, rows: Partition, columns: Partition, parts: Iterable[tuple[Index, Polynomial]]) -> "Blocks":
        """Build the matrix in which each block is the sum of the parts with its index."""
        if max(len(rows), len(columns)) > limits.MAX_BLOCKS:
            raise limits.LimitError(f"has more than {limits.MAX_BLOCKS} blocks along one side")
        gathered: dict[Index, list[Polynomial]] = {}
        for (i, j), part in parts:
            if rows[i] != 0 and columns[j] != 0:
                gathered.setdefault((i, j), []).append(part)
        sums = ((index, algebra.add(gathered[index])) for index in sorted(gathered))
        return cls(rows, columns, {index: entry for index, entry in sums if entry != 0})

    @classmethod
    def single(cls, rows: Size, columns: Size, entry: Polynomial) -> "Blocks":
        """Build a matrix of one block."""
        return cls.of((rows,), (columns,), [((0, 0), entry)])

    def __getitem__(self, index: Index) -> Polynomial:
        return self.entries.get(index, ZERO)

    @property
    def is_plain(self) -> bool:
        """Whether it is one block, zero or a multiple of the identity, which can take any partition."""
        return len(self.rows) == len(self.columns) == 1 and self[0, 0].is_commutative

    def vanishes(self) -> bool:
        """Return whether every block is provably zero."""
        return all(map(vanishes, self.entries.values()))

    def whole(self) -> Polynomial:
        """Return the matrix as one polynomial, with selectors that put the blocks in their places."""
        return self.repartition((total(self.rows),), (total(self.columns),))[0, 0]

    def apply(self, function: Callable[[Polynomial], Polynomial]) -> "Blocks":
        """Apply a linear function to each block."""
        return Blocks.of(self.rows, self.columns, ((index, function(entry)) for index, entry in self.entries.items()))

    def scale(self, scalar: Polynomial) -> "Blocks":
        return self.apply(lambda entry: algebra.multiply(scalar, entry))

    def transpose(self) -> "Blocks":
        return Blocks.of(
            self.columns, self.rows, (((j, i), algebra.transpose(x)) for (i, j), x in self.entries.items())
        )

    def square(self) -> "Blocks":
        """Repartition a square matrix so that its rows and columns are partitioned alike."""
        parts = _common([self.rows, self.columns])
        return self.repartition(parts, parts)

    def trace(self) -> Polynomial:
        square = self.square()
        return algebra.add(algebra.trace(square[i, i], size) for i, size in enumerate(square.rows))

    def invert(self) -> "Blocks":
        """Invert a block-diagonal matrix block by block, and any other as a whole."""
        square = self.square()
        if all(i == j for i, j in square.entries):
            inverses = (((i, i), algebra.invert(square[i, i], size)) for i, size in enumerate(square.rows))
            return Blocks.of(square.rows, square.rows, inverses)
        size = total(self.rows)
        return Blocks.single(size, size, algebra.invert(self.whole(), size))

    def repartition(self, rows: Partition, columns: Partition) -> "Blocks":
        """Return the same matrix in coarser partitions, or in any partitions if it `is_plain`."""
        if (rows, columns) == (self.rows, self.columns):
            return self
        if self.is_plain:
            parts = (
                ((i, j), algebra.multiply(algebra.transpose(left), self[0, 0], right))
                for i, (_, left) in enumerate(_places(rows, self.rows))
                for j, (_, right) in enumerate(_places(columns, self.columns))
            )
            return Blocks.of(rows, columns, parts)
        down, across = list(_places(self.rows, rows)), list(_places(self.columns, columns))
        parts = (
            ((down[i][0], across[j][0]), algebra.multiply(down[i][1], entry, algebra.transpose(across[j][1])))
            for (i, j), entry in self.entries.items()
        )
        return Blocks.of(rows, columns, parts)


def add(terms: Sequence[Blocks]) -> Blocks:
    """Add matrices in a partition that they share."""
    rows, columns = _shared(terms, 0), _shared(terms, 1)
    return Blocks.of(
        rows, columns, (item for term in terms for item in term.repartition(rows, columns).entries.items())
    )


def multiply(left: Blocks, right: Blocks) -> Blocks:
    """Multiply two matrices block by block."""
    for plain, other in ((left, right), (right, left)):
        if plain.is_plain and plain.rows == plain.columns:
            return other.scale(plain[0, 0])
    inner = _common([left.columns, right.rows])
    left, right = left.repartition(left.rows, inner), right.repartition(inner, right.columns)
    widths = [sum(algebra.length(right[k, j]) for j in range(len(right.columns))) for k in range(len(inner))]
    if sum(algebra.length(entry) * widths[k] for (_, k), entry in left.entries.items()) > limits.MAX_TOTAL_TERMS:
        raise limits.LimitError(f"expands to more than {limits.MAX_TOTAL_TERMS} terms")
    parts = (
        ((i, j), algebra.multiply(entry, right[k, j]))
        for (i, k), entry in left.entries.items()
        for j in range(len(right.columns))
    )
    return Blocks.of(left.rows, right.columns, parts)


def assemble(grid: Sequence[Sequence[Blocks]]) -> Blocks:
    """Join a grid of matrices. Nested blocks stay apart where their neighbours are partitioned alike."""
    rows = [_shared(line, 0) for line in grid]
    columns = [_shared(line, 1) for line in zip(*grid, strict=True)]
    tops, lefts = ([0, *accumulate(map(len, side))] for side in (rows, columns))
    parts = (
        ((tops[i] + k, lefts[j] + l), entry)
        for i, line in enumerate(grid)
        for j, block in enumerate(line)
        for (k, l), entry in block.repartition(rows[i], columns[j]).entries.items()
    )
    return Blocks.of(sum(rows, ()), sum(columns, ()), parts)


def _shared(matrices: Sequence[Blocks], axis: int) -> Partition:
    """Return a common partition of the rows (axis 0) or columns (axis 1). A plain matrix adapts to the others."""
    rigid = [matrix for matrix in matrices if not matrix.is_plain] or matrices[:1]
    return _common([(matrix.rows, matrix.columns)[axis] for matrix in rigid])


def _common(partitions: Sequence[Partition]) -> Partition:
    """Return the finest partition that each of these refines."""

    def meet(first: Partition, second: Partition) -> Partition:
        if first == second:
            return first
        theirs = set(accumulate(second))
        cuts = dict.fromkeys([ZERO, *(cut for cut in accumulate(first) if cut in theirs)])
        return tuple(end - start for start, end in pairwise(cuts)) or (ZERO,)

    return reduce(meet, partitions)


def _places(fine: Partition, coarse: Partition) -> Iterator[tuple[int, Polynomial]]:
    """Yield, for each fine part, the coarse part that holds it and the selector that puts it there."""
    index, offset = 0, ZERO
    for size in fine:
        while size != 0 and offset == coarse[index]:
            index, offset = index + 1, ZERO
        yield index, algebra.selector(offset, size, coarse[index])
        offset += size
