"""Products and elimination for matrices of Python's integers, which have no limit on their size."""

from math import gcd
from typing import Any

import numpy as np

LIMB = 16  # bits
MOST_TERMS = 2 ** (53 - 2 * LIMB)  # a sum of so many products of limbs is still exact in a double
BY_LIMBS_FROM = 8  # the least of a product's three sizes, from which BLAS on limbs beats Python's own arithmetic
PRIME = 2**31 - 1
MOST_WORK = 2e7  # products of short integers in one elimination, which is some seconds


class TooCostly(np.linalg.LinAlgError):
    """Exact arithmetic would take too long, so nothing is shown."""


def product(left: Any, right: Any) -> Any:
    """left @ right."""
    if left.ndim != 2 or right.ndim != 2 or min(*left.shape, right.shape[1]) < BY_LIMBS_FROM:
        return left @ right
    if len(right) > MOST_TERMS:
        return product(left[:, :MOST_TERMS], right[:MOST_TERMS]) + product(left[:, MOST_TERMS:], right[MOST_TERMS:])
    first, second = _limbs(left), _limbs(right)
    sums = np.zeros((len(first) + len(second) + 2, len(left), right.shape[1]), np.int64)
    for place, limb in enumerate(first):
        if limb.any():
            sums[place : place + len(second)] += (limb @ second).astype(np.int64)
    for place in range(len(sums) - 1):
        sums[place + 1] += sums[place] >> LIMB
    text, width = np.moveaxis(sums.astype("<u2"), 0, -1).tobytes(), 2 * len(sums)
    entries = [int.from_bytes(text[at : at + width], "little", signed=True) for at in range(0, len(text), width)]
    return np.array(entries, object).reshape(sums.shape[1:])


def _limbs(matrix: Any) -> Any:
    """The entries' digits in two's complement, lowest first, as a stack of float matrices."""
    entries = matrix.ravel().tolist()
    count = max(max(entries), -min(entries)).bit_length() // LIMB + 1
    text = b"".join([entry.to_bytes(2 * count, "little", signed=True) for entry in entries])
    limbs = np.moveaxis(np.frombuffer(text, "<u2").reshape(*matrix.shape, count), -1, 0).astype(float, order="C")
    limbs[-1] -= 2**LIMB * (limbs[-1] >= 2 ** (LIMB - 1))
    return limbs


def echelon(matrix: Any) -> tuple[list[int], Any]:
    """The pivots' columns, and rows that span the matrix's, each with one pivot and zeros in the others' columns."""
    rows, work = np.array(matrix, object), 0.0
    pivots: list[int] = []
    for column in range(rows.shape[1]):
        top = len(pivots)
        if not len(below := top + np.flatnonzero(rows[top:, column])):
            continue
        best = int(below[np.argmin(np.count_nonzero(rows[below], axis=1))])
        rows[[top, best]] = rows[[best, top]]
        for row in np.flatnonzero(rows[:, column]):
            if row != top:
                line = rows[row] * rows[top, column] - rows[top] * rows[row, column]
                rows[row] = line // (gcd(*line) or 1)
                work += len(line) / 10 + np.count_nonzero(line) * (1 + (rows[top, column].bit_length() / 250) ** 2)
        if work > MOST_WORK:
            raise TooCostly("the elimination is too large for exact arithmetic")
        pivots.append(column)
    return pivots, rows[: len(pivots)]


def surely_independent(matrix: Any) -> list[int]:
    """Rows that are independent, as they are so modulo a prime. All but always, they span the others."""
    rows, found = (matrix % PRIME).astype(np.int64), []
    for index, row in enumerate(rows):
        if len(used := np.flatnonzero(row)):
            found.append(index)
            later = index + 1 + np.flatnonzero(rows[index + 1 :, used[0]])
            shares = rows[later, used[0]] * pow(int(row[used[0]]), -1, PRIME) % PRIME
            rows[np.ix_(later, used)] = (rows[np.ix_(later, used)] - np.outer(shares, row[used])) % PRIME
    return found


def independent(matrix: Any) -> list[int]:
    """The first rows that are independent and span the others."""
    used = matrix != 0
    matrix, found = matrix[:, used.any(axis=0)], surely_independent(matrix)
    return found if len(found) in (used.any(axis=1).sum(), matrix.shape[1]) else echelon(matrix.T)[0]
