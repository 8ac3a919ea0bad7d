"""Matrix products, echelon forms and ranks over the integers. A matrix is a numpy array of Python's unbounded ints.

Product. Each entry is split into limbs, its digits in base 2¹⁶. Sums of products of limbs stay below 2⁵³, so BLAS
computes them exactly in doubles. Carrying between the limbs then gives the entries of the result.

Echelon form. Fraction-free Gauss-Jordan elimination, in which each new row is divided by its greatest common divisor.

Rank. Rows that are independent modulo a prime are independent over the rationals. The converse can fail, so exact
elimination decides wherever the modular rank is not full.
"""

from math import gcd
from typing import Any

import numpy as np

from lmigen.base.budget import checkpoint
from lmigen.base.errors import TooCostlyError

LIMB_BITS = 16
MAX_EXACT_TERMS = 2 ** (53 - 2 * LIMB_BITS)  # a sum of so many products of limbs is still exact in a double
MIN_BLAS_SIZE = 8  # if one of a product's three sizes is below this, Python's own arithmetic is faster
PRIME = 2**31 - 1  # the product of two residues fits an int64
MAX_ELIMINATION_WORK = 2e7  # in products of short integers; this many take some seconds


def product(left: Any, right: Any) -> Any:
    """Return left @ right, exactly."""
    if left.ndim != 2 or right.ndim != 2 or min(*left.shape, right.shape[1]) < MIN_BLAS_SIZE:
        return left @ right
    if len(right) > MAX_EXACT_TERMS:
        head, tail = slice(MAX_EXACT_TERMS), slice(MAX_EXACT_TERMS, None)
        return product(left[:, head], right[head]) + product(left[:, tail], right[tail])
    first, second = _limbs(left), _limbs(right)
    sums = np.zeros((len(first) + len(second) + 2, len(left), right.shape[1]), np.int64)  # two more for the carries
    for place, limb in enumerate(first):
        checkpoint()
        if limb.any():
            sums[place : place + len(second)] += (limb @ second).astype(np.int64)
    for place in range(len(sums) - 1):
        sums[place + 1] += sums[place] >> LIMB_BITS
    raw, width = np.moveaxis(sums.astype("<u2"), 0, -1).tobytes(), 2 * len(sums)
    entries = [int.from_bytes(raw[at : at + width], "little", signed=True) for at in range(0, len(raw), width)]
    return np.array(entries, object).reshape(sums.shape[1:])


def _limbs(matrix: Any) -> Any:
    """Split the entries into limbs in two's complement, lowest first, and return a stack of float matrices."""
    entries = matrix.ravel().tolist()
    count = max(max(entries), -min(entries)).bit_length() // LIMB_BITS + 1
    raw = b"".join([entry.to_bytes(2 * count, "little", signed=True) for entry in entries])
    limbs = np.moveaxis(np.frombuffer(raw, "<u2").reshape(*matrix.shape, count), -1, 0).astype(float, order="C")
    is_negative = limbs[-1] >= 2 ** (LIMB_BITS - 1)
    limbs[-1][is_negative] -= 2**LIMB_BITS
    return limbs


def echelon(matrix: Any) -> tuple[list[int], Any]:
    """Return the pivot columns and the nonzero rows of a reduced echelon form, whose pivots need not be 1.

    Raises TooCostlyError if the elimination takes too long.
    """
    rows, work = np.array(matrix, object), 0.0
    pivots: list[int] = []
    for column in range(rows.shape[1]):
        top = len(pivots)
        candidates = top + np.flatnonzero(rows[top:, column])
        if not len(candidates):
            continue
        sparsest = int(candidates[np.argmin(np.count_nonzero(rows[candidates], axis=1))])
        rows[[top, sparsest]] = rows[[sparsest, top]]
        for row in np.flatnonzero(rows[:, column]):
            if row != top:
                checkpoint()
                combined = rows[row] * rows[top, column] - rows[top] * rows[row, column]
                rows[row] = combined // (gcd(*combined) or 1)
                work += _row_work(combined, rows[top, column])
        if work > MAX_ELIMINATION_WORK:
            raise TooCostlyError("the elimination is too large for exact arithmetic")
        pivots.append(column)
    return pivots, rows[: len(pivots)]


def _row_work(row: Any, pivot: int) -> float:
    """Estimate the cost of one row operation, which grows with the square of the integers' length."""
    return float(len(row) / 10 + np.count_nonzero(row) * (1 + (pivot.bit_length() / 250) ** 2))


def independent_mod_prime(matrix: Any) -> list[int]:
    """Return the first rows that are independent modulo a prime. They are independent, and almost always a basis."""
    rows, found = (matrix % PRIME).astype(np.int64), []
    for index, row in enumerate(rows):
        support = np.flatnonzero(row)
        if not len(support):
            continue
        checkpoint()
        found.append(index)
        pivot = support[0]
        later = index + 1 + np.flatnonzero(rows[index + 1 :, pivot])
        multipliers = rows[later, pivot] * pow(int(row[pivot]), -1, PRIME) % PRIME
        block = np.ix_(later, support)
        rows[block] = (rows[block] - np.outer(multipliers, row[support])) % PRIME
    return found


def independent(matrix: Any) -> list[int]:
    """Return rows that are a basis of the row space, preferring earlier ones. May raise TooCostlyError."""
    nonzero = matrix != 0
    matrix = matrix[:, nonzero.any(axis=0)]
    found = independent_mod_prime(matrix)
    if len(found) == min(nonzero.any(axis=1).sum(), matrix.shape[1]):  # no rank can be greater
        return found
    return echelon(matrix.T)[0]
