"""The Schur matrix M[i, j] = Σ ⟨∂F/∂xᵢ, ∂F/∂xⱼ⟩ of scaled LMIs, formed from their factors.

For entry (a, b) of one variable and (c, d) of another, with products He(Lₖ U Rₖ') and He(Lₗ V Rₗ'),

    M = 2 Σₖₗ (Lₖ'Lₗ)[a, c] (Rₖ'Rₗ)[b, d] + (Lₖ'Rₗ)[a, d] (Rₖ'Lₗ)[b, c]

Each sum over k, l and the LMIs is the inner dimension of one matrix product. A mirrored variable lists each of its
products both ways round. Then the second sum is the first with c and d exchanged, and need not be formed.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array
from lmigen.base.threads import ThreadPool
from lmigen.lmi.sdp.problem.layout import Indices, Layout, Slot
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

# Up to this many unknowns, all products fit in the cache at once, and calls cost more than arithmetic.
FEW_UNKNOWNS = 250
BAND = 30_000  # entries of a product that are formed at a time, for more unknowns

# Two variables in one LMI: where its Gram matrix starts, how wide it is, and each variable's columns.
_Meeting = tuple[int, int, tuple[Indices, Indices], tuple[Indices, Indices]]


class _Sum(NamedTuple):
    """Σⱼ first[a, c, j] second[b, d, j], by positions in the Gram matrices, and the (c, d) to take from it."""

    first: Indices
    second: Indices
    entries: list[tuple[Indices, Indices]]


class _Block(NamedTuple):
    """The part of the matrix that joins two variables. Each of its entries adds two from its sums."""

    one: Slot
    other: Slot
    sums: list[_Sum]


class Gram:
    """Forms the matrix of a program, for any congruences of its LMIs."""

    def __init__(self, program: Program, team: ThreadPool) -> None:
        size, self._team = program.layout.size, team
        self._matrix = np.zeros((size, size))
        self._touched = [np.flatnonzero(lmi.weights.any(axis=0)) for lmi in program.lmis]
        widths = [lmi.factors.shape[1] for lmi in program.lmis]
        offsets = np.cumsum([0] + [width**2 for width in widths])
        self._grams = np.empty(offsets[-1])
        self._squares = [self._grams[at : at + n * n].reshape(n, n) for at, n in zip(offsets, widths, strict=False)]
        blocks = _blocks(program, offsets)
        self._diagonal = [block for block in blocks if "diagonal" in (s.declaration.kind for s in block[:2])]
        full = [block for block in blocks if "diagonal" not in (slot.declaration.kind for slot in block[:2])]
        self._products = _AllAtOnce(full, size) if size <= FEW_UNKNOWNS else _InBands(full, program.layout, team)

    def form(self, lmis: Sequence[Lmi], single: bool = False) -> Array:
        """The matrix, valid in its upper triangle until the next call. `single` precision is for many unknowns."""

        def prepare(k: int) -> Array:
            np.matmul(lmis[k].factors.T, lmis[k].factors, out=self._squares[k])
            return _multiples_share(lmis[k], self._touched[k])

        matrix: NDArray[Any] = self._matrix
        shares = self._team.map(prepare, range(len(lmis)))
        if single:
            matrix = matrix.reshape(-1).view(np.float32)[: matrix.size].reshape(matrix.shape)
        self._products.write(self._grams.astype(matrix.dtype, copy=False), matrix)
        for block in self._diagonal:
            matrix[block.one.span, block.other.span] = _with_diagonal(block, self._grams)
        for touched, share in zip(self._touched, shares, strict=True):
            if len(touched):
                matrix[touched] += share
                matrix[:, touched] += share.T
        return matrix


class _AllAtOnce:
    """All products go into one buffer, from which two gathers fill the matrix."""

    def __init__(self, blocks: Sequence[_Block], size: int) -> None:
        sums = [term for block in blocks for term in block.sums]
        self._cells = np.concatenate([np.zeros(0, np.intp), *(part.ravel() for term in sums for part in term[:2])])
        self._operands = np.empty(len(self._cells))
        # The buffer's first entry stays zero, for the blocks that no product fills.
        self._buffer = np.zeros(1 + sum(term.first[..., 0].size * term.second[..., 0].size for term in sums))
        self._picks = np.zeros((2, size, size), np.intp)
        self._products: list[tuple[Array, Array, Array]] = []
        read, written = 0, 1
        for one, other, block_sums in blocks:
            sides = iter(self._picks)
            for first, second, entries in block_sums:
                (na, nc, inner), (nb, nd, _) = first.shape, second.shape
                both = self._operands[read : read + first.size + second.size].reshape(-1, inner)
                out = self._buffer[written : written + na * nc * nb * nd].reshape(na * nc, nb * nd)
                self._products.append((both[: na * nc], both[na * nc :].T, out))
                starts = written + (one.rows * nc * nb + one.columns) * nd
                for c, d in entries:
                    next(sides)[one.span, other.span] = starts[:, None] + (c * nb * nd + d)
                read, written = read + both.size, written + out.size

    def write(self, grams: Array, matrix: Array) -> None:
        grams.take(self._cells, out=self._operands, mode="clip")
        for first, second, out in self._products:
            np.dot(first, second, out=out)
        parts = self._buffer.take(self._picks)
        np.add(parts[0], parts[1], out=matrix)
        matrix *= 2


class _Band(NamedTuple):
    """The rows of a block for some values of a and a range of b, from the column `side` on."""

    a: slice
    b: slice
    rows: slice
    skip: int  # the c and d below this are not needed
    side: int
    picks: list[list[Indices]]  # for each sum: positions in each of the product's rows, or else in all of it


class _InBands:
    """Each product is formed a few rows of its first variable at a time, which keeps it in the cache."""

    def __init__(self, blocks: Sequence[_Block], layout: Layout, team: ThreadPool) -> None:
        self._team = team
        self._blocks = [(block, _bands(block)) for block in blocks]
        self._empty = []  # for each variable, the stretch of its rows from the first empty block on
        filled = {(id(block.one), id(block.other)) for block in blocks}
        slots = list(layout.slots.values())
        for k, one in enumerate(slots):
            if first := next((other for other in slots[k:] if (id(one), id(other)) not in filled), None):
                self._empty.append((one.span, slice(first.span.start, None)))

    def write(self, grams: Array, matrix: Array) -> None:
        for cells in self._empty:
            matrix[cells] = 0

        def write_share(share: int) -> None:
            for count, ((one, other, sums), bands) in enumerate(self._blocks):
                if not (mine := bands[(share + count) % self._team.size :: self._team.size]):
                    continue
                block = matrix[one.span, other.span]
                operands = [(2 * grams.take(term.first), grams.take(term.second)) for term in sums]
                for a, b, rows, skip, side, all_picks in mine:
                    out, parts = block[rows, side:], []
                    for (first, second), picks in zip(operands, all_picks, strict=True):
                        product = second[b, skip:].reshape(-1, first.shape[2]) @ first[a, skip:].transpose(0, 2, 1)
                        if picks[0].ndim == 2:
                            parts += [product.take(p, mode="clip") for p in picks]
                        else:
                            parts += [product.reshape(len(out), -1).take(p, axis=1, mode="clip") for p in picks]
                    np.add(parts[0], parts[1], out=out)

        self._team.map(write_share, range(self._team.size))


def _bands(block: _Block) -> list[_Band]:
    one, other, sums = block
    height, width = one.declaration.shape
    if height * width * np.prod(other.declaration.shape) <= 4 * BAND:
        lines = (one.rows * width + one.columns)[:, None] * np.prod(other.declaration.shape)
        picks = [[lines + d * term.first.shape[1] + c for c, d in term.entries] for term in sums]
        return [_Band(slice(None), slice(None), slice(None), 0, 0, picks)]
    # The rows of a full variable all have the same b, so several share a band.
    together = 1 if one.mirrored else max(1, BAND // (width * len(other.rows)))
    firsts, bands = [*range(0, height, together), height], []
    for (a, end), (top, bottom) in zip(pairwise(firsts), pairwise(np.searchsorted(one.rows, firsts)), strict=True):
        # Only the upper triangle is used. In a mirrored variable's own block, c and d are at least a there.
        skip, side = (a, top) if one is other and one.mirrored else (0, 0)
        picks = [
            [(d[side:] - skip) * (term.first.shape[1] - skip) + c[side:] - skip for c, d in term.entries]
            for term in sums
        ]
        b = slice(one.columns[top], one.columns[bottom - 1] + 1)
        bands.append(_Band(slice(a, end), b, slice(top, bottom), skip, side, picks))
    return bands


def _blocks(program: Program, offsets: Indices) -> list[_Block]:
    """One for each two variables whose products meet in an LMI."""
    slots = program.layout.slots
    order = {name: k for k, name in enumerate(slots)}
    shared: dict[tuple[str, str], list[_Meeting]] = {}
    for offset, lmi in zip(offsets, program.lmis, strict=False):
        names = sorted((name for name in lmi.columns if len(slots[name].rows)), key=order.__getitem__)
        for u, v in combinations_with_replacement(names, 2):
            shared.setdefault((u, v), []).append((offset, lmi.factors.shape[1], lmi.columns[u], lmi.columns[v]))
    return [_Block(slots[u], slots[v], _sums(meetings, slots[v])) for (u, v), meetings in shared.items()]


def _with_diagonal(block: _Block, grams: Array) -> Array:
    """A block with a diagonal variable, whose unknowns need only a = b, or c = d."""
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


def _sums(shared: Sequence[_Meeting], other: Slot) -> list[_Sum]:
    entries, sums = [(other.rows, other.columns), (other.columns, other.rows)], []
    for crossed in (False, True)[: 1 if other.mirrored else 2]:
        first = [_cells(at, width, of_u[0], of_v[crossed]) for at, width, of_u, of_v in shared]
        second = [_cells(at, width, of_u[1], of_v[not crossed]) for at, width, of_u, of_v in shared]
        taken = entries if other.mirrored else [entries[crossed]]
        sums.append(_Sum(np.concatenate(first, axis=2), np.concatenate(second, axis=2), taken))
    return sums


def _cells(offset: int, width: int, rows: Indices, columns: Indices) -> Indices:
    """At [a, c, (k, l)]: the flat position of Gram entry (rows[k, a], columns[l, c])."""
    cells = (offset + width * rows.T)[:, None, :, None] + columns.T[None, :, None, :]
    return cells.reshape(rows.shape[1], columns.shape[1], -1)


def _multiples_share(lmi: Lmi, touched: Indices) -> Array:
    """What an LMI's multiples add to the rows of the unknowns that they touch, and again to those columns."""
    flat = lmi.matrices.reshape(len(lmi.matrices), lmi.size**2)
    lines = flat @ flat.T @ lmi.weights / 2
    if len(lmi.cells) and len(flat):
        lines += [lmi.adjoint_of_products(matrix) for matrix in lmi.matrices]
    return lmi.weights[:, touched].T @ lines
