"""Checking a result again, from its own numbers and with no solver."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from lmigen.base.errors import InputError
from lmigen.base.threads import solver_settings
from lmigen.control.design.goal import Aim
from lmigen.control.synthesis.certificates.closed_loop import holds
from lmigen.control.synthesis.certificates.counterexample import refutes
from lmigen.control.synthesis.lmi.dual_points import REACH_SLACK, power_below
from lmigen.control.synthesis.lmi.formulation import Loader
from lmigen.lmi.arithmetic import balls, rationals

from .result import Result
from .seals import alteration
from .summary import NORMS, caveat, denial, floor_statement, promise, statement


@dataclass(frozen=True)
class Audit:
    """What `certify` found.

    Attributes
    ----------
    status
        "certified", "infeasible", "unbounded" or "refuted" if the evidence shows that, "rejected" if it does not or the
        result was altered, and "undecided" if the result claims nothing or its dual points reach too short a way.
    message
        What was shown, or why the result is rejected.
    reach
        The dual points rule out the certificates whose entries in the scaled problem are all below this. It is infinite
        (in JSON, "every size") if they rule out all, and None if the result has no dual points.
    """

    status: Literal["certified", "infeasible", "unbounded", "refuted", "rejected", "undecided"]
    message: str
    reach: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The audit in types that JSON can hold."""
        reach = {} if self.reach is None else {"reach": "every size" if self.reach == np.inf else self.reach}
        return {"status": self.status, "message": self.message, **reach}

    def __str__(self) -> str:
        return f"{self.status}\n{self.message}"


def audit(result: Result, load: Loader, exact: bool) -> Audit:
    """`load` is called only for a result with dual points."""
    if result.status == "undecided":
        return Audit("undecided", "The result claims nothing, so there is nothing to check.")
    with solver_settings():
        fault, reach = _examined(result, load, exact)
    if part := alteration(result):
        altered = f"{part} was altered after the result was made."
        return Audit("rejected", f"{altered} {fault or 'The evidence would still hold.'} Run the design again.")
    if fault:
        return Audit("rejected", f"{fault} Run the design again.")
    arithmetic = "exact rational arithmetic" if exact else "floating point"
    if result.status == "refuted":
        return Audit("refuted", f"{statement(result)} That was checked in {arithmetic}.")
    duals, stated = f"The dual points were checked in {arithmetic}.", reach if reach == np.inf else power_below(reach)
    short = f"The dual points reach only to certificates of size {stated:.0e}, which is too short to show"
    enough = result.proof and reach >= result.proof.required
    if result.status == "infeasible" and result.proof:
        if not enough:
            return Audit("undecided", f"{short} that there is no controller. Run the design again.", stated)
        return Audit("infeasible", f"{denial(replace(result.proof, reach=stated))} {duals}", stated)
    message = (
        f"{caveat(result)}For every plant of the stored set, the closed loop {promise(result.design, result.bound)}."
    )
    message += (
        f" The certificate was checked in {arithmetic}{'' if exact else ', with a bound on every rounding error'}."
    )
    if result.lower_bound is None:
        return Audit("certified", message)
    floor = f"{floor_statement(result.lower_bound, stated)} {duals}" if enough else f"{short} the lower bound."
    return Audit("certified", f"{message} {floor}", stated)


def rechecked(result: Result, load: Loader) -> Result:
    """The result with its message written anew, and no claim beyond its status. It must not fail `certify`."""
    if (found := audit(result, load, exact=False)).status == "rejected":
        raise InputError(f"the result does not pass lmigen certify. {found.message}")
    return _restated(result)


def _restated(result: Result) -> Result:
    """`audit` looks only at the evidence that the status calls for, so whatever else a file holds must go."""
    if result.status == "certified":
        result = replace(result, bound=result.bound if result.design.goal in NORMS else None)
    else:
        result = replace(result, controller=None, certificate=None, bound=None, full_bound=None, gap=None)
    if result.status == "undecided":  # its message claims nothing, and only the run knew the reason
        return replace(result, proof=None)
    return replace(result, message=statement(result))


def _has_its_structure(result: Result) -> bool:
    structure, gains = result.design.structure, result.gains
    return not structure or bool(gains and all(loop.ki and (structure == "pid" or not loop.kd) for loop in gains))


def _examined(result: Result, load: Loader, exact: bool) -> tuple[str, float]:
    """What is wrong with the evidence, if anything, and the reach of its dual points."""
    aim, controller, certificate, proof = Aim.of(result.design), result.controller, result.certificate, result.proof
    try:
        if result.status == "certified" and not (
            controller
            and certificate
            and holds(result.plants, controller, aim, result.bound, certificate, rationals if exact else balls)
        ):
            return "The certificate does not prove the claim for this controller.", 0.0
        if result.status == "certified" and not _has_its_structure(result):
            return f"The controller is no {str(result.design.structure).upper()} controller.", 0.0
        if result.status == "infeasible" and not (proof and proof.denies(aim)):
            return "The result holds no proof that the design is infeasible.", 0.0
        if result.status == "refuted" and not (
            result.counterexample and refutes(result.plants, aim, result.counterexample, rationals if exact else balls)
        ):
            return "The stored plant is not shown to be in the set and to break the controller.", 0.0
        if not proof:
            return "", 0.0
        reach = proof.measured(result.plants, aim, load, exact)
    except (ValueError, IndexError):
        return "The sizes of the result's matrices do not fit together.", 0.0
    if reach is None:
        return "The dual points do not prove their claim.", 0.0
    if proof.reach is not None and not proof.reach <= REACH_SLACK * reach:
        return "The dual points do not reach as far as the result states.", 0.0
    return "", reach
