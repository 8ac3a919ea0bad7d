"""Checking a result again, from its own numbers and with no solver."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..runtime import balls, rationals
from ..runtime.cover import TOLERANCE
from ..runtime.threads import solver_settings
from .certificate import holds
from .goal import Aim
from .problem import Loader
from .result import Result
from .summary import denial, floor_statement, promise


@dataclass(frozen=True)
class Audit:
    """What `certify` found.

    Attributes
    ----------
    status
        "certified" or "infeasible" if the result's evidence shows that, "rejected" if it does not or the result was
        altered, and "undecided" if the result claims nothing.
    message
        What was shown, or why the result is rejected.
    """

    status: Literal["certified", "infeasible", "rejected", "undecided"]
    message: str

    def to_dict(self) -> dict[str, Any]:
        """The audit in types that JSON can hold."""
        return {"status": self.status, "message": self.message}

    def __str__(self) -> str:
        return f"{self.status}\n{self.message}"


def seal(result: Result) -> str:
    """A hash of all that the result claims. It shows accidents; the certificate is what shows forgery."""
    numbers = [*result.plants.matrices().values(), *(Aim.of(result.design).supply or ()), result.bound or 0.0]
    numbers += vars(result.controller).values() if result.controller else []
    design = result.design
    numbers += [result.sample_time or 0.0, *(result.offsets[name] for name in sorted(result.offsets))]
    numbers += [part for _, given in sorted(design.filters.items()) for part in (given.num, given.den)]
    domains = {name: given.domain for name, given in design.filters.items()}
    names = [list(each) for each in (design.controls, design.measures, design.performance, result.inputs)]
    words = [result.status, design.goal, design.lag, *names, sorted(result.offsets), domains]
    digest = hashlib.sha256(json.dumps(words, sort_keys=True).encode())
    for array in numbers:
        digest.update((np.asarray(array, float) + 0.0).astype("<f8").tobytes())  # adding zero turns -0.0 into 0.0
    return digest.hexdigest()


def audit(result: Result, load: Loader, exact: bool) -> Audit:
    """`load` is called only for a result with dual points."""
    if result.status == "undecided":
        return Audit("undecided", "The result claims nothing, so there is nothing to check.")
    with solver_settings():
        fault = _fault(result, load, exact)
    if result.seal != seal(result):
        altered = "The controller, its signals, the bound or the set of plants was altered after the result was made."
        return Audit("rejected", f"{altered} {fault or 'The evidence would still hold.'} Run the design again.")
    if fault:
        return Audit("rejected", f"{fault} Run the design again.")
    duals = f"The dual points were checked in floating point, to a relative {TOLERANCE:g}."
    if result.status == "infeasible" and result.proof:
        return Audit("infeasible", f"{denial(result.proof)} {duals}")
    arithmetic = "exact rational arithmetic" if exact else "floating point, with a bound on every rounding error"
    message = f"For every plant of the stored set, the closed loop {promise(result.design, result.bound)}."
    message += f" The certificate was checked in {arithmetic}."
    if result.lower_bound is not None:
        message += f" {floor_statement(result.lower_bound)} {duals}"
    return Audit("certified", message)


def _fault(result: Result, load: Loader, exact: bool) -> str:
    aim, controller, certificate = Aim.of(result.design), result.controller, result.certificate
    try:
        if result.status == "certified" and not (
            controller
            and certificate
            and holds(result.plants, controller, aim, result.bound, certificate, rationals if exact else balls)
        ):
            return "The certificate does not prove the claim for this controller."
        if result.status == "infeasible" and not (result.proof and result.proof.denies(aim)):
            return "The result holds no proof that the design is infeasible."
        if result.proof and not result.proof.holds(result.plants, aim, load):
            return "The dual points do not prove their claim."
    except (ValueError, IndexError):
        return "The sizes of the result's matrices do not fit together."
    return ""
