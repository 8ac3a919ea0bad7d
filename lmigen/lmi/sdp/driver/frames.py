"""A problem in coordinates that suit one of its points.

Each LMI is under a congruence, and the unknowns are mixed so that their coefficients are orthonormal. Both changes are
found in floating point but made exactly, so a frame loses nothing of the problem, however badly that is scaled. In a
frame the problem is homogeneous: a point is a direction, and the last LMI holds what stands for the constant 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic import balls, integers, rationals
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.certificates.feasibility import ROUNDING
from lmigen.lmi.sdp.problem.equalities import Equalities
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.problem.layout import Layout
from lmigen.lmi.sdp.problem.lmi import Lmi
from lmigen.lmi.sdp.problem.module import Constraint, Declaration
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import equilibrium

MOST_ENTRIES = 1_000_000  # unknowns times the LMIs' entries: a frame holds each coefficient as a long integer
PLAIN = 1e4  # a condition number that cannot hide a real violation under the rounding of the data
BITS = 320  # kept of the coefficients, which is more than all changes of frame together can use up


@dataclass(frozen=True, eq=False)
class Frame:
    """The coordinates u stand for the unknowns u @ basis. LMI k under its congruence is u @ lines[k]."""

    basis: Rational
    congruences: tuple[Rational, ...]
    lines: tuple[Rational, ...]
    cost: Rational  # by the problem's own unknowns
    strict: tuple[bool, ...]
    slips: bool  # the cost changes along a direction that no LMI holds, which the frame leaves out

    @staticmethod
    def fits(problem: Exact) -> bool:
        return problem.layout.size * sum(lmi.shape[0] ** 2 for lmi in problem.lmis) <= MOST_ENTRIES

    @classmethod
    def of(cls, problem: Exact) -> "Frame":
        """The first frame only scales the rows, by what the data suggests. The equalities hold exactly in it."""
        scales = [*equilibrium(problem.rounded())[0], np.ones(1)]
        problem = problem.homogeneous()
        congruences = [rationals.exact(np.diag(np.exp2(np.round(np.log2(scale))))) for scale in scales]
        basis = _meeting(problem.equality_lines().T)
        lines = [lmi.congruent(T).lines(problem.layout) for lmi, T in zip(problem.lmis, congruences, strict=True)]
        lines = [basis @ line for line in lines] if problem.equalities else lines
        cost = problem.cost.lines(problem.layout)
        kept = integers.surely_independent(rationals.block([lines]).numerators)
        slips = len(kept) < basis.shape[0] and len(kept) < len(
            integers.surely_independent(rationals.block([[*lines, basis @ cost]]).numerators)
        )
        lines = [line[kept] for line in lines]
        return cls(basis[kept], tuple(congruences), tuple(lines), cost[:, 0], problem.strict, slips)._whitened()

    def around(self, values: Sequence[Array]) -> "Frame":
        """The frame in which these definite matrices, one for each LMI of this frame, are the identity."""
        congruences, lines = [], []
        for value, congruence, line in zip(values, self.congruences, self.lines, strict=True):
            sizes, vectors = np.linalg.eigh(value)
            step = rationals.short((vectors / np.sqrt(np.maximum(sizes, rationals.RESOLVED * sizes[-1]))).T).T
            count, size = line.shape[0], len(value)
            half = (line.reshape(count * size, size) @ step).reshape(count, size, size)
            half = Rational(half.numerators.transpose(0, 2, 1), half.denominator)
            lines.append((half.reshape(count * size, size) @ step).reshape(count, size * size))
            congruences.append(congruence @ step)
        return replace(self, congruences=tuple(congruences), lines=tuple(lines))._whitened()

    def relaxed(self, amount: float) -> "Frame":
        """With this much of the identity, for each unit of the last LMI, added to each LMI that is not strict."""
        lines = [
            line if strict else line + self.lines[-1] * (amount * np.eye(T.shape[0]).reshape(1, -1))
            for line, strict, T in zip(self.lines, self.strict, self.congruences, strict=True)
        ]
        return replace(self, lines=tuple(lines))

    def _whitened(self) -> "Frame":
        change, joined = rationals.whitened(rationals.block([self.lines]))
        joined, ends = joined.truncated(BITS), np.cumsum([line.shape[1] for line in self.lines])
        lines = [joined[:, end - line.shape[1] : end] for line, end in zip(self.lines, ends, strict=True)]
        return replace(self, basis=change @ self.basis, lines=tuple(lines))

    def is_plain(self) -> bool:
        """Whether the problem is well conditioned once its rows and unknowns are scaled. This is for a first frame."""
        mixing = (self.basis * rationals.unit_rows(self.basis.T).T).rounded()
        rows = [stack.reshape(-1, stack.shape[2]) for stack in self.matrices()]
        return all(np.linalg.cond(matrix) < PLAIN for matrix in (mixing, *rows))

    def matrices(self) -> list[Array]:
        """Each LMI's coefficients in floating point, by coordinate."""
        return [line.rounded().reshape(-1, *T.shape) for line, T in zip(self.lines, self.congruences, strict=True)]

    def point(self, u: Array) -> Rational:
        """The problem's unknowns, and a last entry of 1."""
        direction = u @ self.basis
        return direction / direction[-1]


def _meeting(equalities: Rational) -> Rational:
    """The points that meet homogeneous equalities, or else all but those that repeat others up to rounding.

    P B = C' needs C B to be symmetric, which rounded data never is. The check of the point sees every equality.
    """
    basis = rationals.kernel(equalities)
    if basis[:, -1].any():
        return basis
    scaled = (equalities * rationals.unit_rows(equalities)).rounded()
    scaled /= np.maximum(abs(scaled).max(axis=0), balls.SMALLEST)
    triangle, order = scipy.linalg.qr(scaled.T, mode="r", pivoting=True)
    pivots = abs(triangle.diagonal() / triangle[0, 0])
    rank = int((pivots > ROUNDING).sum())
    return rationals.kernel(equalities[order[:rank]]) if pivots[rank - 1] > 1 / PLAIN else basis


def dense_program(constants: Sequence[Array], matrices: Sequence[Array], cost: Array) -> Program:
    """Minimise cost·u where each constant + Σ uᵢ matricesᵢ is definite."""
    size = len(cost)
    layout = Layout({"u": Declaration("matrix", (size, 1))})
    lmis = [
        replace(Lmi.of(Constraint("", ">", constant, [], []), layout), weights=np.eye(size), matrices=stack)
        for constant, stack in zip(constants, matrices, strict=True)
    ]
    return Program(layout, cost, 0.0, tuple(lmis), Equalities(np.zeros((0, size)), np.zeros(0)))
