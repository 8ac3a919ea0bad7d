"""Checking that the definiteness which a step assumes, such as that of a Schur pivot, is not vacuous."""

import logging
from collections.abc import Sequence

from lmigen.base.errors import InputError
from lmigen.lmi.compiler.parse.tree import Spec

from .deadline import Deadline
from .hypotheses import Hypotheses
from .obligations import Definiteness, Obligation
from .prover import Prover
from .sampling import Sampler
from .verdicts import Verdict, undecided

logger = logging.getLogger(__name__)

_MAX_ATTEMPTS = 200
_MAX_VARIETY = 0.5  # of `Sampler.near_identity`, reached after a quarter of the attempts
# Size 1 is left out, since too much is definite there. A rank condition may need one dim well above the others.
_DIM_CHOICES = (2, 2, 2, 3, 7)


def with_definiteness_checked(
    verdict: Verdict, obligation: Obligation, chain: Sequence[Obligation], spec: Spec, deadline: Deadline
) -> Verdict:
    """Return the verdict on the identities, or a worse one if the assumed definiteness cannot be shown possible.

    `chain` holds the obligations whose assumptions must hold together, this one among them.
    """
    if not verdict.holds or not obligation.definite:
        return verdict
    for assumption in obligation.definite:
        if _is_impossible(assumption, spec, deadline):
            return Verdict(verdict="refuted", message=f"it needs that {assumption.text}, which is false")
    if _has_definite_instance(chain, spec, deadline):
        return verdict
    return undecided(
        "the identities hold, but no instance was found in which all that the chain assumes definite so far is so. "
        "Check the signs of the pivots"
    )


def _is_impossible(assumption: Definiteness, spec: Spec, deadline: Deadline) -> bool:
    """Return whether a diagonal block of the matrix is a negative multiple of the identity."""
    try:
        matrix = Prover(spec, Hypotheses((), spec.declared), deadline).expand(assumption.matrix).square()
    except InputError as error:
        logger.debug("a matrix that is assumed definite cannot be expanded: %s", error)
        return False
    return any(i == j and entry.is_Rational and entry < 0 for (i, j), entry in matrix.entries.items())


def _has_definite_instance(chain: Sequence[Obligation], spec: Spec, deadline: Deadline) -> bool:
    """Search for a rational instance in which all the chain's hypotheses and assumptions of definiteness hold."""
    given = tuple({hypothesis.name: hypothesis for step in chain for hypothesis in step.given}.values())
    assumptions = tuple(assumption for step in chain for assumption in step.definite)
    sampler = Sampler(Obligation((), given, definite=assumptions), Hypotheses(given, spec.declared), spec, deadline)
    matrices = [assumption.matrix for assumption in assumptions]
    for attempt in range(_MAX_ATTEMPTS):
        dims = {name: sampler.rng.choice(_DIM_CHOICES[: 1 + attempt]) for name in sampler.dims}
        variety = min(_MAX_VARIETY, 2 * attempt / _MAX_ATTEMPTS)
        instance = sampler.near_identity(dims, variety, matrices)
        if instance is None:
            continue
        if all(instance.field.is_positive(instance.value(each.matrix), each.strictly) for each in assumptions):
            return True
    return False
