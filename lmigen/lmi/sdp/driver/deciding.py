"""The search for evidence: a feasible point, a Farkas certificate of infeasibility, or an improving ray.

For the LMIs Fₖ(x) ⪰ 0, made homogeneous by an unknown in the place of the constant 1, a Farkas certificate is

    Zₖ ⪰ 0    with    Σ ⟨Zₖ, Fₖ(x)⟩ = 0 for all x that meet the equalities,    and Zₖ ≠ 0 for some strict LMI.

A feasible x would make that sum positive. `locate` takes the point or the certificate from phase I (`phase_one.py`),
and turns to facial reduction (`facial_reduction.py`) where the LMIs have no interior. `refute_large` serves problems
that are too large for that.

An improving ray is a direction d in the recession cone, Fₖ(d) - Fₖ(0) ⪰ 0, along which the cost falls. With a feasible
point it shows that the problem is unbounded.

The certificates and rays that are returned have passed their checks in `certificates/`. The caller checks the points.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from lmigen.base.budget import Budget
from lmigen.base.errors import TooCostlyError
from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.certificates.dual_points import DUAL_RTOL, DualPoint, measure
from lmigen.lmi.sdp.certificates.evidence import FarkasCertificate, ImprovingRay
from lmigen.lmi.sdp.certificates.faces import candidate_faces, coordinate_face, rational_faces
from lmigen.lmi.sdp.certificates.feasibility import ROUNDING_RTOL
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.solvers.engine import Engine, Iterate, Start

from .facial_reduction import (
    converges,
    has_well_conditioned_constraints,
    is_feasible_to_rounding,
    locate_on_face,
    reduction_chain,
)
from .phase_one import Located, PhaseOne
from .points import sparsified
from .polishing import polish_certificate
from .preconditioning import PreconditionedProblem
from .refinement import MAX_VANISHING_EIGENVALUE, MIN_STEADY_EIGENVALUE, RUN_RTOL, Stage, stages
from .runs import run

logger = logging.getLogger(__name__)

ZERO_MARGIN = MAX_VANISHING_EIGENVALUE**2  # a phase I optimum t (the `margin`) above minus this counts as zero
# The same in the second stage of a well-conditioned problem, which magnifies the rounding of the data.
ROUNDING_MARGIN = MIN_STEADY_EIGENVALUE / 2
MIN_BOUNDARY_STAGES = 3  # so many stages in a row on the boundary show that the LMIs have no interior
COARSE_DUAL_RTOL = 1e-7  # the check of a certificate takes Newton steps of its own, so this is mostly enough
MAX_RAY_REDUCTIONS = 3  # steps of facial reduction in the search for a ray

# Whether a point misses the LMIs by rounding alone, and is so well conditioned that this hides no real violation. The
# flag says to measure the condition at the scale of the data, and not at the point's own.
BoundaryTest = Callable[[Located, bool], bool]


def locate(problem: Exact, engine: Engine, budget: Budget, accepts: BoundaryTest) -> Located | FarkasCertificate | None:
    """Find a feasible point or a Farkas certificate of a problem small enough to precondition, or return None.

    Rounded data can miss an LMI that has no interior. There is then both a certificate and a point that is feasible up
    to rounding, and the point is preferred.
    """
    phase_one = PhaseOne(problem, engine, budget)
    evidence = _read_stages(phase_one, accepts)
    try:
        if isinstance(evidence, Located):
            return _relaxed_if_thin(phase_one, evidence)
        return _point_on_face(phase_one, evidence) or evidence
    except (np.linalg.LinAlgError, TooCostlyError) as error:
        logger.info("The search on the boundary of the LMIs failed: %s", error)
    return evidence


def _read_stages(phase_one: PhaseOne, accepts: BoundaryTest) -> Located | FarkasCertificate | None:
    """Solve stages until one gives an interior point, a point on the boundary or a Farkas certificate."""
    problem = phase_one.problem
    coarse_point, certificate, boundary_stages = None, None, 0
    for count, stage in enumerate(phase_one):
        logger.info("Phase I, stage %d: the margin is %.3g", count + 1, stage.margin)
        if stage.strictly_feasible:
            return Located.inside(problem, stage)
        if _is_on_boundary(phase_one, stage, count):
            boundary_stages += 1
            point = _boundary_point(phase_one, stage, count, boundary_stages, accepts)
            if point and count > 0:
                return point
            coarse_point = point or coarse_point
        else:
            boundary_stages = 0
            certificate = certificate or _farkas_certificate(problem, stage)
        needs_second_stage = count == 0 and _may_lie_on_boundary(stage) and phase_one.is_well_conditioned
        if certificate and not needs_second_stage:
            break
    if certificate is None:
        return None
    return coarse_point or certificate


def _may_lie_on_boundary(first: Stage) -> bool:
    """Test whether the first stage has t = 0 and leaves the strict LMIs definite."""
    return first.margin > -ZERO_MARGIN and first.strict_eigenvalue_ratio() > MAX_VANISHING_EIGENVALUE


def _is_on_boundary(phase_one: PhaseOne, stage: Stage, count: int) -> bool:
    """Test whether a stage has t = 0, and only non-strict LMIs lose rank in it."""
    tolerance = ZERO_MARGIN
    if count == 1 and phase_one.is_well_conditioned:
        tolerance = ROUNDING_MARGIN
    return stage.margin > -tolerance and stage.strict_eigenvalue_ratio() > MIN_STEADY_EIGENVALUE


def _boundary_point(
    phase_one: PhaseOne, stage: Stage, count: int, boundary_stages: int, accepts: BoundaryTest
) -> Located | None:
    """Return the point of a stage on the boundary, if no further stage is needed and the point is accepted.

    Two stages reach the rounding of a well-conditioned problem's data. Any other must stay on the boundary for longer.
    """
    at_data_scale = count < 2 and phase_one.is_well_conditioned
    if not at_data_scale and boundary_stages != MIN_BOUNDARY_STAGES:
        return None
    point = Located.on_boundary(phase_one.problem, stage)
    if at_data_scale and not _misses_by_own_rounding(point):
        return None
    return point if accepts(point, at_data_scale) else None


def _misses_by_own_rounding(point: Located) -> bool:
    """Test whether the LMIs hold once their diagonals are raised by the rounding of their terms at the point.

    The scale that the data suggests can be far too large, and would then hide a violation that a later stage resolves.
    """
    problem, x = point.problem, point.unknowns
    variables, sizes = problem.unpack(x), abs(x.rounded())
    for lmi, rounded in zip(problem.lmis, problem.rounded().lmis, strict=True):
        terms = rounded.magnitude().value(sizes).diagonal()
        if not rationals.semidefinite(lmi.value(variables) + np.diag(ROUNDING_RTOL * terms)):
            return False
    return True


def _point_on_face(phase_one: PhaseOne, certificate: FarkasCertificate | None) -> Located | None:
    """Find a point by facial reduction, unless the problem is badly conditioned or infeasible beyond rounding."""
    problem = phase_one.problem
    if certificate and not _rounding_could_explain(problem, certificate):
        return None
    if not has_well_conditioned_constraints(problem):
        logger.info("The constraints are too badly conditioned for facial reduction")
        return None
    chain = reduction_chain(phase_one)
    if certificate is None and not converges(chain):
        logger.info("Phase I does not converge on the smallest face, so the problem seems weakly infeasible")
        return None
    return locate_on_face(chain)


def _rounding_could_explain(problem: Exact, certificate: FarkasCertificate) -> bool:
    """Test whether a change of the constant terms by their rounding could undo a Farkas certificate.

    That is so if its dual objective, which is the last dual matrix, is positive but tiny against its own terms.
    """
    *factors, last = [(face.span @ face.basis).rounded() @ face.factor for face in certificate.faces]
    objective = float(np.sum(last**2))
    return 0 < objective <= ROUNDING_RTOL * measure(problem.rounded(), factors).size


def _relaxed_if_thin(phase_one: PhaseOne, start: Located) -> Located:
    """Mark an interior point as one on the boundary, if the interior is too thin to hold its floats."""
    if start.relaxed or all(start.problem.strict) or next(iter(phase_one)).strictly_feasible:
        return start
    x = start.unknowns
    if replace(start.problem, equalities=()).holds(rationals.exact(x.rounded())):
        return start
    relaxed = has_well_conditioned_constraints(start.problem) and is_feasible_to_rounding(phase_one, x)
    return replace(start, relaxed=relaxed)


def _farkas_certificate(problem: Exact, stage: Stage) -> FarkasCertificate | None:
    """Return a verified certificate near the dual matrices of a stage, or None."""
    try:
        for faces in candidate_faces(stage.preconditioned.congruences, stage.dual_factors(), MAX_VANISHING_EIGENVALUE):
            certificate = FarkasCertificate(faces, MAX_VANISHING_EIGENVALUE)
            if certificate.holds(problem):
                return certificate
    except (np.linalg.LinAlgError, TooCostlyError) as error:
        logger.info("The stage gave no Farkas certificate: %s", error)
    return None


def refute_large(problem: Exact, engine: Engine, budget: Budget) -> FarkasCertificate | None:
    """Find a verified Farkas certificate in the problem's own coordinates, or return None."""
    verified: list[FarkasCertificate] = []
    program = problem.rounded()
    start = Start.equilibrated(program, 1e3, 1e2)

    def polish_and_verify(iterate: Iterate) -> DualPoint | None:
        for tolerance in (COARSE_DUAL_RTOL, DUAL_RTOL):
            point = polish_certificate(program, iterate.duals, budget, units=start.scales, tolerance=tolerance)
            if point is None:
                return None
            for certificate in _truncated_certificates(point, start):
                if certificate.holds(problem):
                    verified.append(certificate)
                    return point
        return point

    run(engine, program, start, budget, lambda iterate: iterate.interior, polish_and_verify)
    return verified[0] if verified else None


def _truncated_certificates(point: DualPoint, start: Start) -> Iterator[FarkasCertificate]:
    """Yield the dual point as a certificate of the homogeneous problem, truncated to each rank that it may have."""
    # The dual objective is the dual matrix of the LMI that keeps the homogenising unknown positive.
    value = point.value if point.value > DUAL_RTOL * point.size else 0.0
    factors = [*point.factors, np.full((1, 1), value**0.5)]
    scales = [*start.scales, np.ones(1)]
    svds = [np.linalg.svd(R / scale[:, None], full_matrices=False) for R, scale in zip(factors, scales, strict=True)]
    largest = max(sigma.max(initial=0) for _, sigma, _ in svds)
    for noise in (MAX_VANISHING_EIGENVALUE / 10, MAX_VANISHING_EIGENVALUE**2):
        faces = []
        for (U, sigma, _), scale in zip(svds, scales, strict=True):
            truncated = (U * sigma / largest)[:, sigma > noise * largest]
            faces.append(coordinate_face(rationals.exact(np.diag(scale)), truncated, noise))
        yield FarkasCertificate(faces, noise)


def find_ray(problem: Exact, engine: Engine, budget: Budget) -> ImprovingRay | None:
    """Find an improving ray and a feasible point, both verified exactly, or return None."""
    direction = _exact_point(problem.recession().facially_reduced(), engine, budget)
    if direction is None:
        logger.info("No improving ray was found")
        return None
    origin = _exact_point(problem, engine, budget)
    if origin is None:
        logger.info("There is an improving ray, but no feasible point was found")
        return None
    return ImprovingRay(origin, direction)


def _exact_point(problem: Exact, engine: Engine, budget: Budget) -> Rational | None:
    """Find a rational point that meets every constraint exactly, or return None."""
    search = _preconditioned_points if PreconditionedProblem.fits(problem) else _direct_points
    return next(filter(problem.holds, search(problem, engine, budget)), None)


def _preconditioned_points(
    problem: Exact, engine: Engine, budget: Budget, reductions: int = MAX_RAY_REDUCTIONS
) -> Iterator[Rational]:
    """Yield unchecked points from phase I and from the faces that its duals suggest.

    A recession cone seldom has an interior. Any feasible point will do, so the faces need no verified certificate.
    """
    for stage in stages(PreconditionedProblem.of(problem), engine, budget):
        if stage.strictly_feasible:
            yield stage.preconditioned.point(stage.point)[:-1]
        elif stage.margin < -RUN_RTOL:
            return
        elif reductions and stage.strict_eigenvalue_ratio() > MIN_STEADY_EIGENVALUE:
            faces = rational_faces(
                stage.preconditioned.congruences[:-1], stage.dual_factors()[:-1], MAX_VANISHING_EIGENVALUE
            )
            if faces is not None:
                reduced = problem.on_faces([face.span.T for face in faces])
                yield from _preconditioned_points(reduced, engine, budget, reductions - 1)


def _direct_points(problem: Exact, engine: Engine, budget: Budget) -> Iterator[Rational]:
    """Yield unchecked points from one run in the problem's own coordinates, which meet the equalities exactly."""
    program = problem.rounded()
    outcome = run(engine, program, Start.equilibrated(program, 1e3, 1.0), budget, lambda iterate: iterate.interior)
    if not outcome.candidates:
        return
    pivots, echelon = rationals.rref(problem.homogeneous().equality_coefficients().T)
    for x in sparsified(outcome.candidates[-1].x):
        point = rationals.exact(np.r_[x, 1.0])
        correction = (echelon @ point) @ rationals.eye(len(x) + 1)[pivots]
        yield (point - correction)[:-1]
