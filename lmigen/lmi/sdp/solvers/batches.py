"""Joins small LMIs into block-diagonal batches. That leaves the iterates the same, with far fewer calls to numpy."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.layout import Indices
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

from .engine import Engine, Iterate, Start

MAX_BATCH_ROWS = 24  # about here the arithmetic on a batch's zeros costs what the calls did
MAX_BATCH_COLUMNS = 200  # of its factors, since the Schur complement pairs each column with every other


def batched(engine: Engine, program: Program, start: Start) -> Iterator[Iterate]:
    """Yield the engine's iterates on the batches, with a dual for each LMI of the program."""
    groups = _groups(program.lmis)
    if program.tangent or len(groups) == len(program.lmis):
        yield from engine(program, start)
        return
    scales = tuple(np.concatenate([start.scales[k] for k in group]) for group in groups)
    places = _places(program.lmis, groups)
    for iterate in engine(_in_batches(program, groups), Start(scales, start.level)):
        yield replace(iterate, duals=_DualFactors(iterate.duals, places))


def batched_duals(program: Program, factors: Sequence[Array]) -> tuple[Program, Sequence[Array]]:
    """Return the program in batches, and the factors of a dual point joined likewise."""
    groups = _groups(program.lmis)
    if len(groups) == len(program.lmis):
        return program, list(factors)
    return _in_batches(program, groups), [block_diag(*(factors[k] for k in group)) for group in groups]


class _DualFactors(Sequence[Array]):
    """Each LMI's square factor, from its rows of the batch's. Few iterates are ever asked for theirs."""

    def __init__(self, factors: Sequence[Array], places: list[tuple[int, slice]]) -> None:
        self._factors, self._places = factors, places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: int) -> Array:  # type: ignore[override]
        batch, rows = self._places[index]
        return np.transpose(np.linalg.qr(self._factors[batch][rows].T, mode="r"))


def _groups(lmis: Sequence[Lmi]) -> list[list[int]]:
    """Return the indices of each batch's LMIs, filling the batches from the smallest LMI up."""
    groups: list[list[int]] = []
    rows = width = 0
    for k in sorted(range(len(lmis)), key=lambda k: lmis[k].size):
        rows, width = rows + lmis[k].size, width + lmis[k].factors.shape[1]
        if not groups or rows > MAX_BATCH_ROWS or width > MAX_BATCH_COLUMNS:
            groups.append([])
            rows, width = lmis[k].size, lmis[k].factors.shape[1]
        groups[-1].append(k)
    return groups


def _places(lmis: Sequence[Lmi], groups: list[list[int]]) -> list[tuple[int, slice]]:
    """Return each LMI's batch, and its rows in it."""
    places = {}
    for batch, group in enumerate(groups):
        row = 0
        for k in group:
            places[k] = batch, slice(row, row + lmis[k].size)
            row += lmis[k].size
    return [places[k] for k in range(len(lmis))]


def _in_batches(program: Program, groups: list[list[int]]) -> Program:
    return replace(program, lmis=tuple(_block_diagonal([program.lmis[k] for k in group]) for group in groups))


def _block_diagonal(lmis: Sequence[Lmi]) -> Lmi:
    """Return the LMI that has these as its diagonal blocks. `Lmi` explains the factored form."""
    if len(lmis) == 1:
        return lmis[0]
    left = block_diag(*(lmi.factors[:, : lmi.split] for lmi in lmis))
    right = block_diag(*(lmi.factors[:, lmi.split :] for lmi in lmis))
    cells, columns = _joined_products(lmis, left.shape[1], right.shape[1])
    weights, matrices = _joined_multiples(lmis, len(left))
    return Lmi(
        name=", ".join(lmi.name for lmi in lmis),
        strict=any(lmi.strict for lmi in lmis),
        constant=block_diag(*(lmi.constant for lmi in lmis)),
        factors=np.hstack([left, right]),
        split=left.shape[1],
        cells=cells,
        unknowns=np.concatenate([lmi.unknowns for lmi in lmis]),
        columns=columns,
        weights=weights,
        matrices=matrices,
    )


def _joined_products(
    lmis: Sequence[Lmi], left_width: int, right_width: int
) -> tuple[Indices, dict[str, tuple[Indices, Indices]]]:
    """Return the `cells` and `columns` of the batch, whose left and right factors have these widths."""
    cells: list[Indices] = []
    pairs: dict[str, list[tuple[Indices, Indices]]] = {}
    left_start = right_start = 0
    for lmi in lmis:
        own_width = lmi.factors.shape[1] - lmi.split
        rows, columns = np.divmod(lmi.cells, max(own_width, 1))
        cells.append((left_start + rows) * right_width + right_start + columns)
        new_column = np.r_[left_start + np.arange(lmi.split), left_width + right_start + np.arange(own_width)]
        for name, (left, right) in lmi.columns.items():
            pairs.setdefault(name, []).append((new_column[left], new_column[right]))
        left_start, right_start = left_start + lmi.split, right_start + own_width
    stacked = {name: (np.vstack([a for a, _ in of]), np.vstack([b for _, b in of])) for name, of in pairs.items()}
    return np.concatenate(cells), stacked


def _joined_multiples(lmis: Sequence[Lmi], size: int) -> tuple[Array, Array]:
    """Return the `weights` and `matrices` of the batch. Equal weights, as of one scalar, share a matrix."""
    by_weight: dict[bytes, Array] = {}
    row = 0
    for lmi in lmis:
        block = slice(row, row + lmi.size)
        for weight, matrix in zip(lmi.weights, lmi.matrices, strict=True):
            if matrix.any():
                by_weight.setdefault(weight.tobytes(), np.zeros((size, size)))[block, block] += matrix
        row = block.stop
    weights = np.frombuffer(b"".join(by_weight)).reshape(len(by_weight), lmis[0].weights.shape[1])
    return weights, np.reshape(np.array(list(by_weight.values())), (len(by_weight), size, size))
