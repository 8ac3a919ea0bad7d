"""Reduces the dual of a problem with KYP LMIs to a few frequencies, at which the dual equation in P holds to rounding.

The adjoint of He(L P R') vanishes on Re(v vᴴ) whenever

    (R' cos θ - i L' sin θ) v = 0,

which for L' = [I, 0] and R' = [A, B] says v = ((iω - A)⁻¹B u, u) with ω = tan θ. Every semidefinite matrix on which it
vanishes is a sum of such terms. For Z = F F', the matrices X = L'F and Y = R'F then have X + Y = (X - Y) Q with an
orthogonal Q, whose eigenvalues exp(2iθ) give the frequencies, and whose eigenvectors q give the v = F q.

A solver's dual is near such a sum. So Q is found by orthogonal Procrustes, and each v is moved into the null space N of
its pencil. What is left is a small program in the other unknowns, with the LMI Nᴴ(F₀ + M(z))N ⪰ 0 for each frequency.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.module import Constraint
from lmigen.lmi.sdp.problem.program import Program

from .modal import Complex
from .newton import coefficients
from .pattern import KypLmi, Pattern

MAX_RANK = 24  # of one LMI's dual. Each pair of columns costs two LU factorisations
ROUNDING_RTOL = 1e-14  # of a null vector's largest entry: a smaller one may stand for a state that no input reaches


class _Sample(NamedTuple):
    """One frequency of a KYP LMI: the null space N, and the coordinates u of the dual's vector in it."""

    basis: Complex
    coordinates: Complex


class SampledDual:
    """The small `program` in z for a dual of the relaxation, and the `factors` of its own dual.

    Eigenvalues of a KYP LMI's dual below `rank_rtol` of the largest are dropped. `scales` equilibrate each LMI.
    """

    def __init__(self, pattern: Pattern, factors: Sequence[Array], scales: Sequence[Array], rank_rtol: float) -> None:
        remainder = pattern.remainder
        self._scales = scales
        self._samples: list[list[_Sample] | None] = []
        lmis: list[Lmi] = []
        self.factors: list[Array] = []
        for lmi, factor, scale in zip(remainder.lmis, factors, scales, strict=True):
            if lmi.name not in pattern.lmis:
                self._samples.append(None)
                lmis.append(lmi)
                self.factors.append(factor)
                continue
            samples = _samples(pattern.lmis[lmi.name], factor, scale, rank_rtol)
            self._samples.append(samples)
            lmis += [_at_frequency(remainder, lmi, sample.basis) for sample in samples]
            self.factors += [np.concatenate([u.real, u.imag])[:, None] for _, u in samples]
        self.program = replace(remainder, lmis=tuple(lmis), statement=None)

    def expanded(self, factors: Sequence[Array], row_rtol: float = 0.0) -> list[Array]:
        """Return the factors of the relaxation's dual, from the small program's. Rows below `row_rtol` become zero."""
        remaining, result = iter(factors), []
        for samples, scale in zip(self._samples, self._scales, strict=True):
            if samples is None:
                result.append(next(remaining))
                continue
            columns = [np.zeros((len(scale), 1))]
            for sample in samples:
                real, imaginary = np.split(next(remaining), 2)
                v = sample.basis @ (real + 1j * imaginary)
                sizes = abs(v) / scale[:, None]
                v[sizes < row_rtol * sizes.max()] = 0
                columns += [v.real, v.imag]
            result.append(np.hstack(columns))
        return result


def _samples(lmi: KypLmi, factor: Array, scale: Array, rank_rtol: float) -> list[_Sample]:
    """Return the frequencies of one LMI's dual, each of a conjugate pair once."""
    if not lmi.inputs:
        return []
    left, right = lmi.equilibrated(scale)
    factor = factor / scale[:, None]
    eigenvalues, vectors = np.linalg.eigh(factor @ factor.T)
    rank = min(int(np.sum(eigenvalues > rank_rtol * eigenvalues[-1])), MAX_RANK)
    F = vectors[:, -rank:] * np.sqrt(eigenvalues[-rank:])
    X, Y = left.T @ F, right.T @ F
    rotations, directions = np.linalg.eig(scipy.linalg.orthogonal_procrustes(X - Y, X + Y)[0])
    samples = []
    for rotation, v in zip(rotations, (F @ directions).T, strict=True):
        if rotation.imag < 0:
            continue
        basis = _null_space(_pencil(left, right, rotation))
        coordinates = np.linalg.lstsq(basis, v * np.sqrt(2) if rotation.imag else v, rcond=None)[0]
        samples.append(_Sample(scale[:, None] * basis, np.asarray(coordinates, complex)))
    return samples


def _pencil(left: Array, right: Array, rotation: complex) -> Complex:
    """Return R' cos θ - i L' sin θ, for the rotation exp(2iθ). The frequencies 0 and ∞ are exact."""
    if not rotation.imag:
        return (right if rotation.real > 0 else left).T.astype(complex)
    half = np.sqrt(complex(rotation))
    return half.real * right.T - 1j * half.imag * left.T


def _null_space(pencil: Complex) -> Complex:
    """Return a basis of a wide matrix's null space, by elimination, which keeps small entries accurate."""
    rows, columns = pencil.shape
    order = np.argsort(scipy.linalg.lu(pencil.T, p_indices=True)[0])
    basic, free = order[:rows], order[rows:]
    factors, pivots, singular = scipy.linalg.lapack.zgetrf(pencil[:, basic])
    if singular:
        raise np.linalg.LinAlgError("a mode on the stability boundary is uncontrollable")
    basis = np.zeros((columns, len(free)), complex)
    basis[free] = np.eye(len(free))
    for _ in range(2):  # the second pass is iterative refinement
        basis[basic] -= scipy.linalg.lu_solve((factors, pivots), pencil @ basis, check_finite=False)
    return basis


def _at_frequency(remainder: Program, lmi: Lmi, basis: Complex) -> Lmi:
    """Return the real form of the Hermitian LMI Nᴴ(F₀ + M(z))N."""
    real = lmi.congruent(np.hstack([basis.real, -basis.imag]))
    imaginary = lmi.congruent(np.hstack([basis.imag, basis.real]))
    stack = coefficients(real, remainder.layout.size) + coefficients(imaginary, remainder.layout.size)
    empty = Lmi.of(Constraint(lmi.name, ">=", real.constant + imaginary.constant, [], []), remainder.layout)
    return replace(empty, weights=np.eye(len(stack)), matrices=stack)
