"""The recheck of a result from its own numbers, with no solver: what `lmigen certify` does.

Each status has its evidence. `certified` needs a storage function that proves the bound for the stored controller,
`refuted` a plant of the set that breaks the controller, and `infeasible` or a lower bound Farkas certificates for
every α. Those hold only to a residual, so they exclude the solutions within some radius, which is measured anew here.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from lmigen.base.errors import InputError, TooCostlyError
from lmigen.base.threads import solver_settings
from lmigen.control.design.goal import Objective
from lmigen.control.synthesis.certificates.closed_loop import holds
from lmigen.control.synthesis.certificates.counterexample import refutes
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.lmi.formulation import Loader
from lmigen.control.synthesis.lmi.infeasibility import RADIUS_SLACK, Proof, stated_radius
from lmigen.lmi.arithmetic import balls, rationals

from . import claims
from .checksums import altered_part
from .result import Result

_RERUN = "Run the design again."


@dataclass(frozen=True)
class Audit:
    """What `certify` found.

    Attributes
    ----------
    status
        "certified", "infeasible", "unbounded" or "refuted" if the evidence shows that, and "rejected" if it does not
        or the result was altered. "undecided" if the result claims nothing, or its Farkas certificates exclude too
        little.
    message
        What was shown, or why the result is rejected.
    reach
        The exclusion radius: the Farkas certificates rule out the solutions whose entries in the scaled problem are all
        below this. It is infinite (in JSON, "every size") if they rule out all, and None if the result has none.

    Examples
    --------
    >>> Audit("infeasible", "No controller exists.", float("inf")).to_dict()["reach"]
    'every size'
    """

    status: Literal["certified", "infeasible", "unbounded", "refuted", "rejected", "undecided"]
    message: str
    reach: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the audit in types that JSON can hold."""
        stored: dict[str, Any] = {"status": self.status, "message": self.message}
        if self.reach is not None:
            stored["reach"] = "every size" if self.reach == np.inf else self.reach
        return stored

    def __str__(self) -> str:
        return f"{self.status}\n{self.message}"


class _FaultyEvidence(Exception):
    """The evidence does not show the result's status. The message is a sentence for the user."""


def audit(result: Result, load: Loader, exact: bool) -> Audit:
    """Check a result's evidence and checksums. `load` is called only for a result with Farkas certificates."""
    if result.status == "undecided":
        return Audit("undecided", "The result claims nothing, so there is nothing to check.")
    fault, radius = "", 0.0
    try:
        with solver_settings():
            _check_status(result, exact)
            radius = _exclusion_radius(result, load, exact)
    except _FaultyEvidence as error:
        fault = str(error)
    except TooCostlyError:
        return Audit("undecided", "The result is too large to check exactly. Check it without --exact.")
    except (ValueError, IndexError):
        fault = "The sizes of the result's matrices do not fit together."
    if part := altered_part(result):
        evidence = fault or "The evidence would still hold."
        return Audit("rejected", f"{part} was altered after the result was made. {evidence} {_RERUN}")
    if fault:
        return Audit("rejected", f"{fault} {_RERUN}")
    return _confirmation(result, radius, exact)


def rechecked(result: Result, load: Loader) -> Result:
    """Return the result with its message written anew, and without any claim that its status does not cover.

    Raises InputError if `certify` would reject it.
    """
    found = audit(result, load, exact=False)
    if found.status == "rejected":
        raise InputError(f"the result does not pass lmigen certify. {found.message}")
    # `audit` looks only at the evidence that the status calls for, so whatever else a file holds must go.
    if result.status == "certified":
        result = replace(result, bound=result.bound if result.design.goal in claims.NORMS else None)
    else:
        result = replace(
            result, controller=None, certificate=None, bound=None, full_bound=None, gap=None, worst_plant=None
        )
    if result.status == "undecided":
        result = replace(result, proof=None)
    return replace(result, message=claims.statement(result))


def _check_status(result: Result, exact: bool) -> None:
    """Raise _FaultyEvidence unless the result holds the evidence that its status calls for."""
    objective, arithmetic = Objective.of(result.design), rationals if exact else balls
    if result.status == "certified":
        controller, certificate = result.controller, result.certificate
        if not (
            controller
            and certificate
            and holds(result.plants, controller, objective, result.bound, certificate, arithmetic)
        ):
            raise _FaultyEvidence("The certificate does not prove the claim for this controller.")
        if not _has_its_structure(result):
            raise _FaultyEvidence(f"The controller is no {str(result.design.structure).upper()} controller.")
        if not _has_its_worst_plant(result, controller):
            raise _FaultyEvidence("The stored worst plant is not in the set, or does not have its stated norm.")
    elif result.status == "infeasible":
        if not (result.proof and result.proof.claims_infeasibility(objective)):
            raise _FaultyEvidence("The result holds no proof that the design is infeasible.")
    elif not (result.counterexample and refutes(result.plants, objective, result.counterexample, arithmetic)):
        raise _FaultyEvidence("The stored plant is not shown to be in the set and to break the controller.")


def _has_its_structure(result: Result) -> bool:
    structure, gains = result.design.structure, result.gains
    if structure is None:
        return True
    if not gains or not all(loop.ki for loop in gains):
        return False
    return structure == "pid" or not any(loop.kd for loop in gains)


def _has_its_worst_plant(result: Result, controller: Controller) -> bool:
    """Compute the worst plant's norm again. That guards it better than a checksum, and in any format version."""
    worst = result.worst_plant
    if worst is None:
        return True
    if result.design.goal != ("h2" if worst.frequency is None else "hinf"):
        return False
    return worst.is_reproduced(result.plants, controller, result.bound or 0.0)


def _exclusion_radius(result: Result, load: Loader, exact: bool) -> float:
    """Measure the radius within which the Farkas certificates exclude solutions. It is zero if there are none."""
    proof = result.proof
    if proof is None:
        return 0.0
    radius = proof.exclusion_radius(result.plants, Objective.of(result.design), load, exact)
    if radius is None:
        raise _FaultyEvidence("The Farkas certificates do not prove their claim.")
    if proof.reach is not None and not proof.reach <= RADIUS_SLACK * radius:
        raise _FaultyEvidence("The Farkas certificates exclude less than the result states.")
    return radius


def _confirmation(result: Result, radius: float, exact: bool) -> Audit:
    """Word the audit of a result whose evidence has passed its checks."""
    arithmetic = "exact rational arithmetic" if exact else "floating point"
    if result.status == "refuted":
        return Audit("refuted", f"{claims.statement(result)} That was checked in {arithmetic}.")

    stated = radius if radius == np.inf else stated_radius(radius)
    proof: Proof | None = None
    if result.proof and radius >= result.proof.required_radius:
        proof = replace(result.proof, reach=stated)
    checked = f"They were checked in {arithmetic}."
    too_small = f"The Farkas certificates exclude only solutions up to size {stated:.0e}, which is too little to show"
    if result.status == "infeasible":
        if proof is None:
            return Audit("undecided", f"{too_small} that there is no controller. {_RERUN}", stated)
        return Audit("infeasible", f"{claims.infeasibility(proof)} {checked}", stated)

    rigour = "" if exact else ", with a bound on every rounding error"
    message = f"{claims.stored_set_statement(result)} The certificate was checked in {arithmetic}{rigour}."
    if result.lower_bound is None:
        return Audit("certified", message)
    if proof is None:
        return Audit("certified", f"{message} {too_small} the lower bound.", stated)
    lower_bound = claims.lower_bound_statement(replace(result, proof=proof))
    return Audit("certified", f"{message} {lower_bound} {checked}", stated)
