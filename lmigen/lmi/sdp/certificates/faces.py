"""Guessing the face of the cone on which a dual point lies, from a rough one. A wrong guess only fails its proof."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import lcm

import numpy as np
import scipy.linalg

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.arithmetic.rationals import Rational

SURPRISE = 1e-3  # a fraction is taken for the true entry if one so simple would lie so near by this chance at most


@dataclass(frozen=True, eq=False)
class Face:
    """The rough dual (span basis factor)(…)'. `span` has small entries, and `basis` makes the factor well scaled."""

    span: Rational
    basis: Rational
    factor: Array


def guesses(congruences: Sequence[Rational], factors: Sequence[Array], noise: float) -> Iterator[list[Face]]:
    """For the duals (T R)(T R)', whose factors R are uncertain by `noise`.

    First without the rows that vanish. Then on a range with simple rational entries, if there seems to be one.
    """
    faces = []
    for T, factor in zip(congruences, factors, strict=True):
        kept = np.linalg.norm(_unit_rows(T) @ factor, axis=1) > noise
        faces.append(Face(rationals.eye(len(kept))[:, kept], T[kept], factor[:, : factor.shape[1] * kept.any()]))
    yield faces
    ranges = [simple_range(T, factor, noise) for T, factor in zip(congruences, factors, strict=True)]
    simple = [face for face in ranges if face]
    if len(simple) == len(faces) and any(a.span.shape != b.span.shape for a, b in zip(faces, simple, strict=True)):
        yield simple


def simple_range(T: Rational, factor: Array, noise: float) -> Face | None:
    """The face with the simplest entries that the noise allows, if they are too simple to be chance."""
    size, rank = factor.shape
    if rank in (0, size):
        return Face(rationals.eye(size)[:, :rank], T[:rank], factor)
    pivots = scipy.linalg.qr((_unit_rows(T) @ factor).T, pivoting=True)[2][:rank]
    columns = T @ rationals.short(factor.T).T
    inverse = rationals.inv(columns[pivots])
    span = columns @ inverse
    sizes = np.linalg.norm((T - span @ T[pivots]).rounded(), axis=1), np.linalg.norm(inverse.rounded(), axis=0)
    fractions = []
    for numerator, error in zip(span.numerators.flat, (noise * np.outer(*sizes)).flat, strict=True):
        fraction = _simplest(Fraction(numerator, span.denominator), Fraction(error))
        if fraction and fraction.denominator**2 * error > SURPRISE * max(1.0, abs(float(fraction))):
            return None
        fractions.append(fraction)
    common = lcm(*(fraction.denominator for fraction in fractions))
    span = Rational([int(fraction * common) for fraction in fractions], common).reshape(size, rank)
    return Face(span, columns[pivots], np.eye(rank))


def _simplest(value: Fraction, error: Fraction) -> Fraction:
    """The fraction with the least numerator and denominator within the error.

    >>> _simplest(Fraction(-3334, 10000), Fraction(1, 1000))
    Fraction(-1, 3)
    """
    if abs(value) <= error or not error:
        return value * (not error)
    low, high, (p, q, r, s) = abs(value) - error, abs(value) + error, (1, 0, 0, 1)
    while (whole := -(-low // 1)) > high:  # the continued fraction that both ends share
        low, high, (p, q, r, s) = 1 / (high % 1), 1 / (low % 1), (p * (whole - 1) + r, q * (whole - 1) + s, p, q)
    return Fraction(p * whole + r, q * whole + s) * (1 if value > 0 else -1)


def _unit_rows(matrix: Rational) -> Array:
    return (matrix * rationals.unit_rows(matrix)).rounded()
