"""Facial reduction: a feasible point of LMIs that have no interior, such as the Gram matrix of (x² - 1)².

A reducing certificate is a set of matrices Zₖ ⪰ 0, not all zero, with

    Σ ⟨Zₖ, Fₖ(x)⟩ = 0    for all x that meet the equalities.

At a feasible x no term is negative, so all are zero, and Fₖ(x) Vₖ = 0 where Vₖ spans the range of Zₖ. With those
equalities added, the problem has the same feasible set and lies on a smaller face of the cone. The step is repeated
until Slater's condition holds on the face. Certificates come from two sources:

1. A diagonal entry that the equalities make zero gives Z = eᵢeᵢ'. That needs no solve.
2. The dual matrices of phase I, if their range has a basis of simple fractions (`certificates/faces.py`).

A face can be irrational, and rounded data or floats can miss it. So a point counts if it is feasible up to the
rounding of the LMIs' own values: see `is_feasible_to_rounding`.

This module only proposes. The floats of its point are checked against the spec like any others.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from lmigen.base.arrays import Array
from lmigen.lmi.arithmetic import integers, rationals
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.certificates.faces import Face, rational_faces
from lmigen.lmi.sdp.certificates.feasibility import ROUNDING_RTOL
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.problem.lmi import Lmi

from .phase_one import Located, PhaseOne, homogenising_value
from .preconditioning import MAX_BENIGN_CONDITION, PreconditionedProblem
from .refinement import MAX_VANISHING_EIGENVALUE, Stage

logger = logging.getLogger(__name__)

MAX_VIOLATION = 0.1  # -t of a stage. Beyond it the stage has resolved that no point is feasible
MAX_GROWTH = 1e4  # of an LMI's value over the scale of the data. A larger one could hide a violation in its rounding
# The errors that a dual's range may have in a stage. It converges more slowly the more reductions are still to come.
RANGE_ERRORS = (MAX_VANISHING_EIGENVALUE, 30 * MAX_VANISHING_EIGENVALUE)


def reduction_chain(phase_one: PhaseOne) -> list[PhaseOne]:
    """Return the problem and its reductions, each on a smaller face. If the last is empty, no point is feasible."""
    chain = [phase_one]
    for _ in range(sum(lmi.shape[0] for lmi in phase_one.problem.lmis)):
        last = chain[-1]
        if last.is_empty or last.budget.expired:
            break
        ranges = _zero_diagonal_ranges(last) or _certificate_ranges(last)
        if ranges is None:
            break
        logger.info("Facial reduction lowers the LMIs' ranks by %s", [V.shape[1] for V in ranges])
        chain.append(PhaseOne(_reduced(last.problem, ranges, last.row_scales), last.engine, last.budget))
    return chain


def converges(chain: Sequence[PhaseOne]) -> bool:
    """Test whether phase I on the smallest face ends at a point that is feasible to rounding.

    In a weakly infeasible problem an early point may miss by little, but the later ones diverge or the face is empty.
    """
    starts = list(_starts(chain[-1]))
    return bool(starts) and is_feasible_to_rounding(chain[0], starts[-1].unknowns)


def locate_on_face(chain: Sequence[PhaseOne]) -> Located | None:
    """Return a point that is feasible to rounding on the smallest face that has one, or None."""
    given = chain[0]
    for phase_one in reversed(chain):
        for start in _starts(phase_one):
            if is_feasible_to_rounding(given, start.unknowns):
                return replace(start, relaxed=True, is_reduced=phase_one is not given)
    return None


def _starts(phase_one: PhaseOne) -> Iterator[Located]:
    """Yield the unchecked points of phase I."""
    if phase_one.is_empty:
        return
    for count, stage in enumerate(_unresolved_stages(phase_one)):
        if stage.strictly_feasible:
            yield Located.inside(phase_one.problem, stage)
        elif count > 0 and homogenising_value(stage) > 0:  # the first stage has only half the digits
            yield Located.on_boundary(phase_one.problem, stage)


def has_well_conditioned_constraints(problem: Exact) -> bool:
    """Test whether the LMIs and the equalities are well conditioned, each on their own and after scaling.

    Otherwise a miss by rounding may be a real violation in better coordinates. Together they are singular on a face.
    """
    if not PreconditionedProblem.of(replace(problem, equalities=())).is_well_conditioned():
        return False
    matrix = problem.rounded().equalities.matrix
    matrix = matrix[matrix.any(axis=1)][:, matrix.any(axis=0)]
    if not matrix.size:
        return True
    matrix = matrix / abs(matrix).max(axis=1, keepdims=True)
    sigma = np.linalg.svd(matrix / abs(matrix).max(axis=0), compute_uv=False)
    independent = sigma[sigma > ROUNDING_RTOL * sigma[0]]
    return bool(independent[0] < MAX_BENIGN_CONDITION * independent[-1])


def _unresolved_stages(phase_one: PhaseOne) -> Iterator[Stage]:
    """Yield the stages of phase I up to the first that shows that no point is feasible."""
    for stage in phase_one:
        yield stage
        if stage.margin < -MAX_VIOLATION:
            return


def _zero_diagonal_ranges(phase_one: PhaseOne) -> list[Rational] | None:
    """Return for each LMI the unit vectors of the diagonal entries that the equalities make zero, if there are any."""
    problem, ranges = phase_one.problem, []
    # The coordinates of the scaled problem meet the equalities.
    for lmi, strict, coefficients in zip(problem.lmis, problem.strict, phase_one.scaled.coefficients, strict=False):
        size = lmi.shape[0]
        is_zero = ~coefficients[:, :: size + 1].any(axis=0)
        if strict and is_zero.any():
            return None
        ranges.append(rationals.eye(size)[:, is_zero])
    return ranges if any(V.shape[1] for V in ranges) else None


def _certificate_ranges(phase_one: PhaseOne) -> list[Rational] | None:
    """Return for each LMI a basis V of the range of a reducing certificate, if phase I leads to one."""
    for stage in _unresolved_stages(phase_one):
        if stage.strictly_feasible:
            return None
        factors = stage.dual_factors()
        if any(factor.size for factor, strict in zip(factors, stage.preconditioned.strict, strict=True) if strict):
            continue
        for error in RANGE_ERRORS:
            faces = rational_faces(stage.preconditioned.congruences[:-1], factors[:-1], error)
            if faces and has_reducing_certificate(phase_one.problem, faces):
                return [face.span for face in faces]
    return None


def has_reducing_certificate(problem: Exact, faces: Sequence[Face]) -> bool:
    """Test whether a reducing certificate has exactly the ranges of these faces, one for each LMI.

    A false one would cut off feasible points, and perhaps the optimum. With U = V B X, the approximate certificate is
    U U'. The values of U' F(x) U form a subspace, which is computed exactly. Let P be the projection of I on it. Then
    I - P is orthogonal to it, and definite if ‖P‖ < 1, so U (I - P) U' is a certificate.
    """
    homogeneous = problem.homogeneous()
    blocks, identity = [], []
    for lmi, face in zip(homogeneous.lmis[:-1], faces, strict=True):
        if face.factor.size:
            U = face.span @ face.basis @ rationals.short(face.factor)
            blocks.append(lmi.congruent(U).coefficients(homogeneous.layout))
            identity.append(np.eye(U.shape[1]).ravel())
    if not blocks:
        return False
    values = rationals.kernel(homogeneous.equality_coefficients().T) @ rationals.block([blocks])
    _, basis = rationals.whitened(values[integers.independent(values.numerators)])
    orthonormal = np.linalg.qr(basis.rounded().T)[0]
    return bool(np.linalg.norm(np.concatenate(identity) @ orthonormal) < 0.5)


def _reduced(problem: Exact, ranges: Sequence[Rational], row_scales: Sequence[Array]) -> Exact:
    """Return the problem on the face where Fₖ(x) Vₖ = 0, with LMIs of unchanged sizes.

    On the face, F ⪰ 0 holds if it does without the rows on which V has its pivots. Adding a positive constant to their
    diagonal entries therefore keeps the feasible set, and removes the common null space.
    """
    lmis, equalities = [], list(problem.equalities)
    for lmi, V, scales in zip(problem.lmis, ranges, row_scales, strict=True):
        padding = np.zeros(len(scales))
        if V.shape[1]:
            equalities.append(lmi @ V)
            pivots = scipy.linalg.qr(V.rounded().T / scales, pivoting=True)[2][: V.shape[1]]
            padding[pivots] = scales[pivots] ** -2
        lmis.append(lmi + np.diag(padding))
    return replace(problem, lmis=tuple(lmis), equalities=tuple(equalities))


def is_feasible_to_rounding(phase_one: PhaseOne, x: Rational) -> bool:
    """Test whether the floats of a point on the equalities miss the LMIs only by the rounding of their values.

    The test is F(x) + ε diag(F(x) + |F(0)|) ⪰ 0 in exact arithmetic, with ε = 0 for a strict LMI. It grants nothing
    for unknowns that cancel, so it needs no bound on a variable's condition number, which may be infinite.
    A diagonal entry that is a single unknown may also miss by ε of the data from which the equalities compute it.
    """
    problem = phase_one.problem
    program, variables = problem.rounded(), problem.unpack(rationals.exact(x.rounded()))
    data_sizes = program.equalities.max_correction(abs(program.equalities.target))
    for lmi, rounded, scales in zip(problem.lmis, program.lmis, phase_one.row_scales, strict=True):
        value = lmi.value(variables)
        diagonal = value.rounded().diagonal()
        data_terms = abs(rounded.constant.diagonal()) + _single_unknowns(rounded) @ data_sizes
        if (diagonal * scales**2).max() > MAX_GROWTH * (data_terms * scales**2).max(initial=1.0):
            return False
        if rounded.strict:
            holds = rationals.definite(value)
        else:
            holds = rationals.semidefinite(value + np.diag(ROUNDING_RTOL / 2 * (diagonal + data_terms)))
        if not holds:
            return False
    return True


def _single_unknowns(lmi: Lmi) -> Array:
    """Return the absolute coefficients of the diagonal entries that have one unknown, and zeros for the others."""
    rows = np.arange(lmi.size)
    coefficients = abs(lmi.entries(rows, rows))
    coefficients[np.count_nonzero(coefficients, axis=1) != 1] = 0
    return coefficients
