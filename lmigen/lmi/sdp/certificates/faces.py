"""Estimates of the face of the semidefinite cone on which an approximate dual matrix lies.

A face of the cone is the set {V W V' : W ⪰ 0} of the matrices whose range lies in that of V. A Farkas certificate or a
reducing certificate Z is often singular, and can then be verified only on its face, which needs V exactly. This module
proposes V from a solver's Z = (T R)(T R)' by rational reconstruction. It decides nothing: with a wrong V, the
verification of the certificate fails.

Symbols
-------
T      the exact congruence under which the solver saw the LMI
R      the factor of the dual matrix that it found there, with as many columns as Z has rank
noise  the absolute error of R's entries
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, lcm

import numpy as np
import scipy.linalg

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.arithmetic.rationals import Rational

# A fraction p/q lies within e of a random number with a probability of about q²e. Above this it is a coincidence.
MAX_COINCIDENCE = 1e-3


@dataclass(frozen=True, eq=False)
class Face:
    """An approximate dual matrix Z = (V B X)(V B X)' on the face that V spans.

    `span` is V, which has short rational entries. `basis` is B, which makes X, the `factor`, well scaled.
    """

    span: Rational
    basis: Rational
    factor: Array


def candidate_faces(congruences: Sequence[Rational], factors: Sequence[Array], noise: float) -> Iterator[list[Face]]:
    """Yield proposals with one face for each LMI: the coordinate faces, then rational ones if those are smaller."""
    pairs = list(zip(congruences, factors, strict=True))
    coordinate = [coordinate_face(T, factor, noise) for T, factor in pairs]
    yield coordinate
    rational = rational_faces(congruences, factors, noise)
    if rational is None:
        return
    if [face.span.shape for face in rational] != [face.span.shape for face in coordinate]:
        yield rational


def coordinate_face(T: Rational, factor: Array, noise: float) -> Face:
    """Return the face on which the rows of Z that are below the noise are zero."""
    kept = np.linalg.norm(_unit_rows(T) @ factor, axis=1) > noise
    if not kept.any():
        factor = factor[:, :0]
    return Face(rationals.eye(len(kept))[:, kept], T[kept], factor)


def rational_faces(congruences: Sequence[Rational], factors: Sequence[Array], noise: float) -> list[Face] | None:
    """Return the rational face of each dual matrix, or None if one has none."""
    faces = []
    for T, factor in zip(congruences, factors, strict=True):
        face = rational_face(T, factor, noise)
        if face is None:
            return None
        faces.append(face)
    return faces


def rational_face(T: Rational, factor: Array, noise: float) -> Face | None:
    """Return the face with the simplest V that the noise allows, or None if its entries may be a coincidence.

    V is T R in column echelon form, which is unique for given pivot rows, with each entry replaced by a fraction.
    """
    size, rank = factor.shape
    if rank in (0, size):
        return Face(rationals.eye(size)[:, :rank], T[:rank], factor)
    pivots = scipy.linalg.qr((_unit_rows(T) @ factor).T, pivoting=True)[2][:rank]
    columns = T @ rationals.short(factor.T).T
    inverse = rationals.inv(columns[pivots])
    echelon = columns @ inverse
    # To first order, an error E in R changes the echelon form by (T - echelon T[pivots]) E inverse.
    row_gains = np.linalg.norm((T - echelon @ T[pivots]).rounded(), axis=1)
    column_gains = np.linalg.norm(inverse.rounded(), axis=0)
    span = _reconstructed(echelon, noise * np.outer(row_gains, column_gains))
    if span is None:
        return None
    return Face(span, columns[pivots], np.eye(rank))


def _reconstructed(matrix: Rational, errors: Array) -> Rational | None:
    """Replace each entry by the simplest fraction within its error. Return None if one may be a coincidence."""
    fractions = []
    for numerator, error in zip(matrix.numerators.flat, errors.flat, strict=True):
        fraction = simplest_fraction(Fraction(numerator, matrix.denominator), Fraction(error))
        if fraction and fraction.denominator**2 * error > MAX_COINCIDENCE * max(1.0, abs(float(fraction))):
            return None
        fractions.append(fraction)
    common = lcm(*(fraction.denominator for fraction in fractions))
    return Rational([int(fraction * common) for fraction in fractions], common).reshape(*matrix.shape)


def simplest_fraction(value: Fraction, error: Fraction) -> Fraction:
    """Return the fraction with the least numerator and denominator within `error` of `value`.

    It has the terms that the continued fractions of the interval's two ends share, and then the least that fits.

    >>> simplest_fraction(Fraction(-3334, 10000), Fraction(1, 1000))
    Fraction(-1, 3)
    """
    if not error:
        return value
    if abs(value) <= error:
        return Fraction(0)
    low, high = abs(value) - error, abs(value) + error
    p, q, previous_p, previous_q = 1, 0, 0, 1  # the last two convergents
    while ceil(low) > high:
        term = low // 1
        p, previous_p = p * term + previous_p, p
        q, previous_q = q * term + previous_q, q
        low, high = 1 / (high - term), 1 / (low - term)
    simplest = Fraction(p * ceil(low) + previous_p, q * ceil(low) + previous_q)
    return simplest if value > 0 else -simplest


def _unit_rows(matrix: Rational) -> Array:
    return (matrix * rationals.row_scales(matrix)).rounded()
