"""The search for evidence: a point inside the LMIs, a dual point that rules all out, or a ray."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.certificates.dual_points import DUAL_TOLERANCE, DualPoint
from lmigen.lmi.sdp.certificates.faces import Face, guesses, simple_range
from lmigen.lmi.sdp.certificates.witnesses import Ray, Refutation
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.solvers.engine import Engine, Iterate, Start

from .frames import Frame
from .points import snapped
from .polishing import refutation
from .rescaling import DEPTH, STEADY, VANISHED, Stage, stages
from .runs import run

STEADY_STAGES = 3  # after this many in which nothing strict gives way, the LMIs are taken to have no interior
PLAIN_STAGES = 2  # these reach the rounding of the data, where the problem is well conditioned
ROUGH_DUAL = 1e-7  # the proof takes Newton steps of its own, so this little polish is mostly enough
FACE_DEPTH = 3  # how often the search for a ray steps down to a face


@dataclass(frozen=True, eq=False)
class Located:
    """A frame, and its LMIs' values at a point inside them. If they have no interior, the frame is `relaxed`."""

    frame: Frame
    point: Array
    values: list[Array]
    relaxed: bool = False

    @classmethod
    def on_edge(cls, stage: Stage) -> "Located":
        """The stage's point lies inside if the LMIs that are not strict give way by its margin."""
        one = stage.slacks[-1].item() + stage.margin
        frame = stage.frame.relaxed(2 * max(-stage.margin, DEPTH / 10) / one)
        return cls(frame, stage.point, [np.tensordot(stage.point, stack, 1) for stack in frame.matrices()], True)


def locate(
    problem: Exact, engine: Engine, budget: Budget, near: Callable[[Located, bool], bool]
) -> Located | Refutation | None:
    """A point or a refutation, for a problem that fits a frame. A point on the edge counts if `near` accepts it.

    Rounded data can miss an LMI without interior by a hair. Where the problem is well conditioned, that is all that a
    refutation beside such a point can mean, and the point is preferred. `near` is told when it must therefore be well
    conditioned too.
    """
    first = Frame.of(problem)
    edge, witness, steady, plain = None, None, 0, cache(first.is_plain)
    for count, stage in enumerate(stages(first, engine, budget)):
        if stage.inside:
            return Located(stage.frame, stage.point, stage.values)
        touching = -stage.margin < (STEADY / 2 if 0 < count < PLAIN_STAGES and plain() else VANISHED**2)
        steady = steady + 1 if touching and stage.firmness() > STEADY else 0
        if steady == STEADY_STAGES or (steady and count < PLAIN_STAGES and plain()):
            edge = found if near(found := Located.on_edge(stage), steady < STEADY_STAGES) else edge
            if edge and count:
                return edge
        witness = witness or (None if steady else _refutation(problem, stage))
        if witness and not (touching and count + 1 < PLAIN_STAGES and stage.firmness() > VANISHED and plain()):
            break
    return (edge or witness) if witness else None


def _refutation(problem: Exact, stage: Stage) -> Refutation | None:
    with suppress(np.linalg.LinAlgError):
        for faces in guesses(stage.frame.congruences, stage.dual_factors(), VANISHED):
            if (witness := Refutation(faces, VANISHED)).holds(problem):
                return witness
    return None


def refute_large(problem: Exact, engine: Engine, budget: Budget) -> Refutation | None:
    """Without frames, the dual point has to be found in the coordinates that the problem came in."""
    found: list[Refutation] = []
    program = problem.rounded()
    start = Start.equilibrated(program, 1e3, 1e2)

    def refute(iterate: Iterate) -> DualPoint | None:
        for tolerance in (ROUGH_DUAL, DUAL_TOLERANCE):
            if not (point := refutation(program, iterate.duals, budget, units=start.scales, tolerance=tolerance)):
                break
            if witness := next((each for each in _rounded_duals(point, start) if each.holds(problem)), None):
                found.append(witness)
                break
        return point

    run(engine, program, start, budget, lambda iterate: iterate.interior, refute)
    return found[0] if found else None


def _rounded_duals(point: DualPoint, start: Start) -> Iterator[Refutation]:
    """The point at the ranks that it may have, with the dual of the constant's own LMI."""
    scales, value = [*start.scales, np.ones(1)], point.value * (point.value > DUAL_TOLERANCE * point.size)
    factors = [f / s[:, None] for f, s in zip([*point.factors, np.full((1, 1), value**0.5)], scales, strict=True)]
    spectra = [np.linalg.svd(factor, full_matrices=False)[:2] for factor in factors]
    largest = max(sizes.max(initial=0) for _, sizes in spectra)
    for noise in (VANISHED / 10, VANISHED**2):
        cut = [(vectors * sizes / largest)[:, sizes > noise * largest] for vectors, sizes in spectra]
        faces: list[Face] = next(guesses([rationals.exact(np.diag(scale)) for scale in scales], cut, noise))
        yield Refutation(faces, noise)


def find_ray(problem: Exact, engine: Engine, budget: Budget) -> Ray | None:
    """A checked ray, if one is found."""
    direction = _exact_point(problem.recession().with_interior(), engine, budget)
    origin = direction and _exact_point(problem, engine, budget)
    return Ray(origin, direction) if origin and direction else None


def _exact_point(problem: Exact, engine: Engine, budget: Budget) -> Rational | None:
    points = (_points_in_frames if Frame.fits(problem) else _points_as_given)(problem, engine, budget)
    return next(filter(problem.holds, points), None)


def _points_in_frames(problem: Exact, engine: Engine, budget: Budget, depth: int = FACE_DEPTH) -> Iterator[Rational]:
    """Rays seldom have an interior. Any face is safe to try, since the point is checked in the end."""
    for stage in stages(Frame.of(problem), engine, budget):
        if stage.inside:
            yield stage.frame.point(stage.point)[:-1]
        elif stage.margin < -DEPTH:
            return
        elif depth and stage.firmness() > STEADY:
            pairs = list(zip(stage.frame.congruences, stage.dual_factors(), strict=True))[:-1]
            faces = [face for T, factor in pairs if (face := simple_range(T, factor, VANISHED))]
            if len(faces) == len(pairs):
                yield from _points_in_frames(problem.on_faces([f.span.T for f in faces]), engine, budget, depth - 1)


def _points_as_given(problem: Exact, engine: Engine, budget: Budget) -> Iterator[Rational]:
    program = problem.rounded()
    outcome = run(engine, program, Start.equilibrated(program, 1e3, 1.0), budget, lambda iterate: iterate.interior)
    # Each unknown that the equalities bind is computed exactly from the others.
    pivots, rows = rationals.reduced(problem.homogeneous().equality_lines().T)
    for x in snapped(outcome.candidates[-1].x) if outcome.candidates else ():
        point = rationals.exact(np.r_[x, 1.0])
        yield (point - (rows @ point) @ rationals.eye(len(x) + 1)[pivots])[:-1]
