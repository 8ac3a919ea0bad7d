"""Small LMIs, joined into block-diagonal ones. The iterates stay the same, for far fewer calls to numpy."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from lmigen.lmi.sdp.problem.layout import Indices
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.program import Program

from .engine import Engine, Iterate, Start

ROWS = 24  # of a batch: about here the arithmetic on its zeros costs what the calls did
WIDTH = 200  # of its factors, since the Schur matrix pairs each of their columns with every other


def batched(engine: Engine, program: Program, start: Start) -> Iterator[Iterate]:
    """The engine's iterates on the batches, with a dual for each LMI of the program."""
    groups = _groups(program.lmis)
    if program.tangent or len(groups) == len(program.lmis):
        yield from engine(program, start)
        return
    joined = replace(program, lmis=tuple(_joined([program.lmis[k] for k in group]) for group in groups))
    scales = tuple(np.concatenate([start.scales[k] for k in group]) for group in groups)
    places: dict[int, tuple[int, slice]] = {}
    for batch, group in enumerate(groups):
        ends = np.cumsum([program.lmis[k].size for k in group])
        places |= {k: (batch, slice(end - program.lmis[k].size, end)) for k, end in zip(group, ends, strict=True)}
    order = [places[k] for k in range(len(places))]
    for iterate in engine(joined, Start(scales, start.level)):
        yield replace(iterate, duals=_Duals(iterate.duals, order))


def batched_duals(program: Program, factors: Sequence[np.ndarray]) -> tuple[Program, Sequence[np.ndarray]]:
    """The program in batches, and the factors of a dual point for those."""
    groups = _groups(program.lmis)
    if len(groups) == len(program.lmis):
        return program, list(factors)
    lmis = tuple(_joined([program.lmis[k] for k in group]) for group in groups)
    return replace(program, lmis=lmis), [block_diag(*(factors[k] for k in group)) for group in groups]


class _Duals(Sequence[np.ndarray]):
    """Each LMI's square factor, from its rows of the batch's. Few iterates are ever asked for theirs."""

    def __init__(self, factors: Sequence[np.ndarray], places: list[tuple[int, slice]]) -> None:
        self._factors, self._places = factors, places

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: int) -> np.ndarray:  # type: ignore[override]
        batch, rows = self._places[index]
        return np.transpose(np.linalg.qr(self._factors[batch][rows].T, mode="r"))


def _groups(lmis: Sequence[Lmi]) -> list[list[int]]:
    groups: list[list[int]] = []
    rows = width = 0
    for k in sorted(range(len(lmis)), key=lambda k: lmis[k].size):
        rows, width = rows + lmis[k].size, width + lmis[k].factors.shape[1]
        if not groups or rows > ROWS or width > WIDTH:
            groups.append([])
            rows, width = lmis[k].size, lmis[k].factors.shape[1]
        groups[-1].append(k)
    return groups


def _joined(lmis: Sequence[Lmi]) -> Lmi:
    if len(lmis) == 1:
        return lmis[0]
    left = block_diag(*(lmi.factors[:, : lmi.split] for lmi in lmis))
    right = block_diag(*(lmi.factors[:, lmi.split :] for lmi in lmis))
    size, split, width = len(left), left.shape[1], right.shape[1]
    cells: list[Indices] = []
    pairs: dict[str, list[tuple[Indices, Indices]]] = {}
    multiples: dict[bytes, np.ndarray] = {}  # by their weights, so that a scalar has one matrix for the whole batch
    row = top = side = 0
    for lmi in lmis:
        own = lmi.factors.shape[1] - lmi.split
        moved = np.r_[top + np.arange(lmi.split), split + side + np.arange(own)]
        cells.append((top + lmi.cells // max(own, 1)) * width + side + lmi.cells % max(own, 1))
        for name, (first, second) in lmi.columns.items():
            pairs.setdefault(name, []).append((moved[first], moved[second]))
        block = slice(row, row + lmi.size)
        for weight, matrix in zip(lmi.weights, lmi.matrices, strict=True):
            if matrix.any():
                multiples.setdefault(weight.tobytes(), np.zeros((size, size)))[block, block] += matrix
        row, top, side = block.stop, top + lmi.split, side + own
    return Lmi(
        name=", ".join(lmi.name for lmi in lmis),
        strict=any(lmi.strict for lmi in lmis),
        constant=block_diag(*(lmi.constant for lmi in lmis)),
        factors=np.hstack([left, right]),
        split=split,
        cells=np.concatenate(cells),
        unknowns=np.concatenate([lmi.unknowns for lmi in lmis]),
        columns={name: (np.vstack([a for a, _ in of]), np.vstack([b for _, b in of])) for name, of in pairs.items()},
        weights=np.frombuffer(b"".join(multiples)).reshape(len(multiples), lmis[0].weights.shape[1]),
        matrices=np.reshape(np.array(list(multiples.values())), (len(multiples), size, size)),
    )
