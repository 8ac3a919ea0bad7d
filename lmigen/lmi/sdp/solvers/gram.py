"""Assembly of the Schur complement matrix Mᵢⱼ = Σ ⟨Fᵢ, Fⱼ⟩ of scaled LMIs, without forming the coefficients Fᵢ.

Each LMI is a sum of products He(L V R') = L V R' + R V' L', where V is a matrix variable, and of multiples, which are
constant matrices times linear functions of the unknowns. For entry (a, b) of a variable U and entry (c, d) of a
variable V, with the products He(Lₖ U Rₖ') and He(Lₗ V Rₗ'),

    M[ab, cd] = 2 Σₖₗ (Lₖ'Lₗ)[a, c] (Rₖ'Rₗ)[b, d] + (Lₖ'Rₗ)[a, d] (Rₖ'Lₗ)[b, c].

These are sums of Kronecker products of blocks of each LMI's Gram matrix [L R]'[L R]. Each sum over k, l and the LMIs
is the inner dimension of one matrix product, so an n by n variable costs O(n⁴) in place of O(n⁵) or more. A symmetric
(`mirrored`) variable lists each of its products both ways round. Then the second sum is the first with c and d
exchanged, and need not be formed.

All index arrays are computed once for a program. An iteration only gathers and multiplies.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.budget import checkpoint
from lmigen.base.threads import ThreadPool
from lmigen.lmi.sdp.problem.layout import Indices, Layout, Slot
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

# Up to this many unknowns, all products fit in the cache at once, and calls cost more than arithmetic.
FEW_UNKNOWNS = 250
BAND = 30_000  # entries of a product that are formed at a time, for more unknowns

# Two variables in one LMI: where its Gram matrix starts, how wide it is, and each variable's columns.
_Occurrence = tuple[int, int, tuple[Indices, Indices], tuple[Indices, Indices]]


class _KroneckerSum(NamedTuple):
    """Σⱼ first[a, c, j] second[b, d, j], by positions in the Gram matrices, and the (c, d) to take from it."""

    first: Indices
    second: Indices
    entries: list[tuple[Indices, Indices]]


class _Block(NamedTuple):
    """The block of M for the variables U (`one`) and V (`other`). Each entry adds the two terms of the formula."""

    one: Slot
    other: Slot
    sums: list[_KroneckerSum]

    @property
    def has_diagonal_variable(self) -> bool:
        return "diagonal" in (self.one.declaration.kind, self.other.declaration.kind)


class SchurAssembler:
    """Forms the Schur complement matrix of one program, for any scalings of its LMIs."""

    def __init__(self, program: Program, threads: ThreadPool) -> None:
        size, self._threads = program.layout.size, threads
        self._matrix = np.zeros((size, size))
        # For each LMI, the unknowns that its multiples depend on.
        self._touched = [np.flatnonzero(lmi.weights.any(axis=0)) for lmi in program.lmis]
        widths = [lmi.factors.shape[1] for lmi in program.lmis]
        offsets = np.cumsum([0] + [width**2 for width in widths])
        self._grams = np.empty(offsets[-1])  # every LMI's Gram matrix, flattened. `_squares` are views of it
        self._squares = [self._grams[at : at + n * n].reshape(n, n) for at, n in zip(offsets, widths, strict=False)]
        blocks = _blocks(program, offsets)
        self._diagonal = [block for block in blocks if block.has_diagonal_variable]
        full = [block for block in blocks if not block.has_diagonal_variable]
        self._products: _BufferedProducts | _BandedProducts
        if size <= FEW_UNKNOWNS:
            self._products = _BufferedProducts(full, size)
        else:
            self._products = _BandedProducts(full, program.layout, threads)

    def assemble(self, lmis: Sequence[Lmi], single: bool = False) -> Array:
        """Return M, of which the upper triangle is valid until the next call. `single` asks for single precision."""

        def prepare(k: int) -> Array:
            np.matmul(lmis[k].factors.T, lmis[k].factors, out=self._squares[k])
            return _multiples_term(lmis[k], self._touched[k])

        matrix: NDArray[Any] = self._matrix
        terms = self._threads.map(prepare, range(len(lmis)))
        if single:
            matrix = matrix.reshape(-1).view(np.float32)[: matrix.size].reshape(matrix.shape)
        self._products.write(self._grams.astype(matrix.dtype, copy=False), matrix)
        for block in self._diagonal:
            matrix[block.one.span, block.other.span] = _with_diagonal(block, self._grams)
        for touched, term in zip(self._touched, terms, strict=True):
            if len(touched):
                matrix[touched] += term
                matrix[:, touched] += term.T
        return matrix


class _BufferedProducts:
    """All products go into one buffer, from which two gathers fill the matrix."""

    def __init__(self, blocks: Sequence[_Block], size: int) -> None:
        sums = [term for block in blocks for term in block.sums]
        self._cells = np.concatenate([np.zeros(0, np.intp), *(part.ravel() for term in sums for part in term[:2])])
        self._operands = np.empty(len(self._cells))
        # The buffer's first entry stays zero, for the blocks that no product fills.
        self._buffer = np.zeros(1 + sum(term.first[..., 0].size * term.second[..., 0].size for term in sums))
        self._gathers = np.zeros((2, size, size), np.intp)
        self._products: list[tuple[Array, Array, Array]] = []
        read, written = 0, 1
        for one, other, block_sums in blocks:
            sides = iter(self._gathers)
            for first, second, entries in block_sums:
                (na, nc, inner), (nb, nd, _) = first.shape, second.shape
                both = self._operands[read : read + first.size + second.size].reshape(-1, inner)
                out = self._buffer[written : written + na * nc * nb * nd].reshape(na * nc, nb * nd)
                self._products.append((both[: na * nc], both[na * nc :].T, out))
                # The product holds the term of M[ab, cd] in its row (a, c) and its column (b, d).
                starts = written + (one.rows * nc * nb + one.columns) * nd
                for c, d in entries:
                    next(sides)[one.span, other.span] = starts[:, None] + (c * nb * nd + d)
                read, written = read + both.size, written + out.size

    def write(self, grams: Array, matrix: Array) -> None:
        """Write the blocks into the matrix, from the LMIs' flattened Gram matrices."""
        grams.take(self._cells, out=self._operands, mode="clip")
        for first, second, out in self._products:
            np.dot(first, second, out=out)
        parts = self._buffer.take(self._gathers)
        np.add(parts[0], parts[1], out=matrix)
        matrix *= 2


class _Band(NamedTuple):
    """The rows of a block for some values of a and a range of b, from the column `first_column` on."""

    a: slice
    b: slice
    rows: slice
    skip: int  # the c and d below this are not needed
    first_column: int
    gathers: list[list[Indices]]  # for each sum: positions in each of the product's rows, or else in all of it


class _BandedProducts:
    """Each product is formed a few rows of its first variable at a time, which keeps it in the cache."""

    def __init__(self, blocks: Sequence[_Block], layout: Layout, threads: ThreadPool) -> None:
        self._threads = threads
        self._blocks = [(block, _bands(block)) for block in blocks]
        self._empty = []  # for each variable, the stretch of its rows from the first empty block on
        filled = {(id(block.one), id(block.other)) for block in blocks}
        slots = list(layout.slots.values())
        for k, one in enumerate(slots):
            first = next((other for other in slots[k:] if (id(one), id(other)) not in filled), None)
            if first:
                self._empty.append((one.span, slice(first.span.start, None)))

    def write(self, grams: Array, matrix: Array) -> None:
        """Write the blocks into the matrix, from the LMIs' flattened Gram matrices."""
        for cells in self._empty:
            matrix[cells] = 0

        def write_part(part: int) -> None:
            for count, ((one, other, sums), bands) in enumerate(self._blocks):
                own_bands = bands[(part + count) % self._threads.size :: self._threads.size]
                if not own_bands:
                    continue
                block = matrix[one.span, other.span]
                operands = [(2 * grams.take(term.first), grams.take(term.second)) for term in sums]
                for a, b, rows, skip, first_column, all_gathers in own_bands:
                    checkpoint()
                    out, parts = block[rows, first_column:], []
                    for (first, second), gathers in zip(operands, all_gathers, strict=True):
                        product = second[b, skip:].reshape(-1, first.shape[2]) @ first[a, skip:].transpose(0, 2, 1)
                        if gathers[0].ndim == 2:
                            parts += [product.take(p, mode="clip") for p in gathers]
                        else:
                            parts += [product.reshape(len(out), -1).take(p, axis=1, mode="clip") for p in gathers]
                    np.add(parts[0], parts[1], out=out)

        self._threads.map(write_part, range(self._threads.size))


def _bands(block: _Block) -> list[_Band]:
    """Split a block into bands of rows, whose products have about `BAND` entries each."""
    one, other, sums = block
    height, width = one.declaration.shape
    if height * width * np.prod(other.declaration.shape) <= 4 * BAND:
        row_starts = (one.rows * width + one.columns)[:, None] * np.prod(other.declaration.shape)
        gathers = [[row_starts + d * term.first.shape[1] + c for c, d in term.entries] for term in sums]
        return [_Band(slice(None), slice(None), slice(None), 0, 0, gathers)]
    # The rows of a full variable all have the same b, so several share a band.
    together = 1 if one.mirrored else max(1, BAND // (width * len(other.rows)))
    firsts, bands = [*range(0, height, together), height], []
    for (a, end), (top, bottom) in zip(pairwise(firsts), pairwise(np.searchsorted(one.rows, firsts)), strict=True):
        # Only the upper triangle is used. In a mirrored variable's own block, c and d are at least a there.
        skip, first_column = (a, top) if one is other and one.mirrored else (0, 0)
        gathers = [
            [
                (d[first_column:] - skip) * (term.first.shape[1] - skip) + c[first_column:] - skip
                for c, d in term.entries
            ]
            for term in sums
        ]
        b = slice(one.columns[top], one.columns[bottom - 1] + 1)
        bands.append(_Band(slice(a, end), b, slice(top, bottom), skip, first_column, gathers))
    return bands


def _blocks(program: Program, offsets: Indices) -> list[_Block]:
    """Return a block for each pair of variables that have products in the same LMI."""
    slots = program.layout.slots
    order = {name: k for k, name in enumerate(slots)}
    occurrences: dict[tuple[str, str], list[_Occurrence]] = {}
    for offset, lmi in zip(offsets, program.lmis, strict=False):
        names = sorted((name for name in lmi.columns if len(slots[name].rows)), key=order.__getitem__)
        for u, v in combinations_with_replacement(names, 2):
            checkpoint()
            occurrences.setdefault((u, v), []).append((offset, lmi.factors.shape[1], lmi.columns[u], lmi.columns[v]))
    return [_Block(slots[u], slots[v], _sums(occurrences, slots[v])) for (u, v), occurrences in occurrences.items()]


def _with_diagonal(block: _Block, grams: Array) -> Array:
    """Return a block of M for a diagonal variable, whose unknowns need only a = b, or c = d."""
    one, other = block.one, block.other
    total: Array = np.zeros((len(one.rows), len(other.rows)))
    for term in block.sums:
        first, second = grams.take(term.first), grams.take(term.second)
        if other.declaration.kind != "diagonal":
            product = first @ second.transpose(0, 2, 1)
            total += sum(product[:, c, d] for c, d in term.entries)
        elif one.declaration.kind != "diagonal":
            total += 2 * (first.transpose(1, 0, 2) @ second.transpose(1, 2, 0))[:, one.rows, one.columns].T
        else:
            total += 2 * np.einsum("acj,acj->ac", first, second)
    return 2 * total


def _sums(occurrences: Sequence[_Occurrence], other: Slot) -> list[_KroneckerSum]:
    """Return the two sums of the formula for M. If the second variable is symmetric, the first serves twice."""
    checkpoint()
    straight, crossed = (other.rows, other.columns), (other.columns, other.rows)

    def kronecker_sum(side_of_left: int, side_of_right: int, entries: list[tuple[Indices, Indices]]) -> _KroneckerSum:
        """Pair U's left and right factors with these sides of V's, where 0 is the left and 1 the right."""
        first = [_cells(at, width, of_u[0], of_v[side_of_left]) for at, width, of_u, of_v in occurrences]
        second = [_cells(at, width, of_u[1], of_v[side_of_right]) for at, width, of_u, of_v in occurrences]
        return _KroneckerSum(np.concatenate(first, axis=2), np.concatenate(second, axis=2), entries)

    if other.mirrored:
        return [kronecker_sum(0, 1, [straight, crossed])]
    return [kronecker_sum(0, 1, [straight]), kronecker_sum(1, 0, [crossed])]


def _cells(offset: int, width: int, rows: Indices, columns: Indices) -> Indices:
    """Return, at [a, c, (k, l)], the flat position of the Gram matrix's entry (rows[k, a], columns[l, c])."""
    cells = (offset + width * rows.T)[:, None, :, None] + columns.T[None, :, None, :]
    return cells.reshape(rows.shape[1], columns.shape[1], -1)


def _multiples_term(lmi: Lmi, touched: Indices) -> Array:
    """Return what an LMI's multiples add to the rows of the unknowns that they touch, and again to those columns."""
    flat = lmi.matrices.reshape(len(lmi.matrices), lmi.size**2)
    rows = flat @ flat.T @ lmi.weights / 2
    if len(lmi.cells) and len(flat):
        rows += [lmi.adjoint_of_products(matrix) for matrix in lmi.matrices]
    return lmi.weights[:, touched].T @ rows
