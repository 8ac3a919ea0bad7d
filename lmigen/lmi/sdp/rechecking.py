"""Checking a stored solution again, against a spec and its data and with no solver.

    status        evidence                                check
    certified     the values of the variables             every constraint, the objective, the outputs, each `ensure`
    infeasible    an approximate Farkas certificate       an exact one lies near it
    unbounded     an improving ray                        its origin and its direction, exactly

Nothing in the stored file is trusted, and the message is worded afresh.
"""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import scipy.linalg

from lmigen.base.errors import InputError, TooCostlyError
from lmigen.base.files import read_text
from lmigen.base.threads import solver_settings

from .certificates.evidence import FarkasCertificate, ImprovingRay
from .certificates.feasibility import ConstraintCheck
from .certificates.outputs import check_guarantees, checked_outputs
from .driver.points import Answer, PointChecker, Status
from .driver.routing import sparse_solver
from .driver.written import joined_checks, written_objective
from .problem.exact import Exact
from .problem.flat import Flat, flattened
from .problem.module import Module, Range, Values
from .problem.program import Program
from .solution import FORMAT_VERSION, claim

logger = logging.getLogger(__name__)

Verdict = tuple[Status | Literal["rejected"], str]
AGREEMENT_RTOL = 1e-9  # of a stored output or objective with its formula, which another machine may round differently


def read_solution(path: Path) -> dict[str, Any]:
    """Read what `solve --json` printed. Raises InputError if the file is something else."""
    try:
        stored = json.loads(read_text(path))
    except (ValueError, RecursionError):
        stored = None
    if not isinstance(stored, dict) or "values" not in stored or not isinstance(stored.get("dims", {}), dict):
        raise InputError(f"{path} is not a solution. Save what lmigen solve prints with --json.")
    if stored.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{path} is in a format that this lmigen does not know. Upgrade lmigen.")
    return stored


def recheck(module: Module, data: Values, stored: Mapping[str, Any]) -> Verdict:
    """Return the status that a solution's own numbers support, and why. `stored` is its JSON."""
    status = stored.get("status")
    if status == "undecided":
        return status, "The solution claims nothing, so there is nothing to check."
    if status in ("infeasible", "unbounded") and not stored.get("evidence"):
        return "undecided", f"The solution holds no evidence that the problem is {status}. Solve it again."
    module, data = flattened(module, data)
    try:
        with solver_settings():
            values = _values(module, stored)
            if not all(Range(*limits).holds(values[name]) for name, limits in module.SEARCH.items()):
                return _rejected("A searched scalar lies outside its range.")
            data = {**data, **{name: values[name] for name in module.SEARCH}}
            if status == "certified":
                return _check_point(module, data, values, stored["objective"])
            return _check_evidence(module, data, stored["status"], stored["evidence"])
    except (np.linalg.LinAlgError, TooCostlyError) as error:
        logger.info("The solution cannot be checked: %s", error)
        return "undecided", "The problem is too large to check exactly, or the spec inverts a singular matrix."
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        logger.info("The solution is malformed: %r", error)
        return _rejected("The solution's numbers do not fit this spec and these data.")


def _values(module: Module, stored: Mapping[str, Any]) -> dict[str, Any]:
    """Read the stored values, as the flattened module has them."""

    def read(value: Any, members: Any) -> Any:
        if isinstance(members, list):
            return [read(*pair) for pair in zip(value, members, strict=True)]
        if isinstance(value, dict) and isinstance(module, Flat):
            return read(value["re"], None) + 1j * read(value["im"], None)
        return np.array(value, float)[()]

    if not isinstance(module, Flat) or stored["status"] != "certified":
        return {name: read(value, None) for name, value in stored["values"].items()}
    named = dict(stored["values"])
    if module.written.AUXILIARY:
        named |= stored["evidence"]["auxiliary"]
    values = module.packed({name: read(value, module.written.FAMILIES.get(name)) for name, value in named.items()})
    if any(map(np.iscomplexobj, values.values())):
        raise ValueError("a real value is stored as a complex one")
    return values


def _check_evidence(module: Module, data: Values, status: Status, evidence: dict[str, Any]) -> Verdict:
    """Check a Farkas certificate or an improving ray."""
    certificate: FarkasCertificate | ImprovingRay
    if status == "unbounded":
        certificate = ImprovingRay.from_dict(evidence)
    elif status == "infeasible" and not _is_restriction(module):
        certificate = FarkasCertificate.from_dict(evidence)
    else:
        return _rejected(f"No evidence can show that this spec is {status}.")
    if not certificate.holds(Exact.of(module, data).facially_reduced()):
        return _rejected(f"The evidence does not show that the problem is {status}.")
    return status, claim(module, Answer(status))


def _is_restriction(module: Module) -> bool:
    """Test whether the LMIs describe only part of the spec's feasible set, so that refuting them proves nothing."""
    return bool(module.SEARCH or (isinstance(module, Flat) and module.written.RESTRICTED))


def _check_point(module: Module, data: Values, stored: Values, objective: float | None) -> Verdict:
    """Check the constraints, the stored objective and outputs, and what the spec ensures of those outputs."""
    values = {name: _declared(stored[name], *declaration) for name, declaration in module.VARIABLES.items()}
    checks = _constraint_checks(module, data, values)
    if checks is None:
        return _rejected("The values do not meet the constraints.")
    outputs = checked_outputs(module, data, values)[0]
    pairs = [(outputs.get(name, np.nan), stored[name]) for name in module.OUTPUTS if name in outputs or name in stored]
    if module.SENSE:
        pairs.append((written_objective(module, data, values), objective))
    if not all(_agrees(computed, given) for computed, given in pairs):
        return _rejected("The objective or an output is not what the variables give.")
    values |= {name: np.reshape(stored[name], np.shape(output))[()] for name, output in outputs.items()}
    if not all(check.holds for check in check_guarantees(module, data, values)):
        return _rejected("The outputs do not meet what the spec ensures.")
    named = module.unpacked(values) if isinstance(module, Flat) else values
    return "certified", claim(module, Answer("certified", named, joined_checks(checks)))


def _constraint_checks(module: Module, data: Values, values: Values) -> tuple[ConstraintCheck, ...] | None:
    """Return the checks of the constraints from the first test that they all pass, or None."""
    sparse = sparse_solver(module, data)
    checks = sparse.checked(values) if sparse else None
    if checks is not None:
        return checks
    judge = PointChecker(module, data, Program.of(module, data).facially_reduced())
    checks = judge.checked(values)
    return judge.checked(values, "tolerance") if checks is None else checks


def _agrees(computed: Any, given: Any) -> bool:
    """Compare in the Frobenius norm, which BLAS computes without overflow or underflow."""
    error, size = (scipy.linalg.norm(np.ravel(each), check_finite=False) for each in (computed - given, computed))
    return bool(error <= AGREEMENT_RTOL * size < np.inf)


def _declared(value: Any, kind: str, shape: tuple[int, int]) -> Any:
    """Return the value of a variable. Raises ValueError unless it has the declared kind and shape."""
    if kind == "scalar":
        return float(value)
    matrix = np.reshape(value, shape) if not np.size(value) else value
    typed = {"symmetric": matrix.T, "diagonal": matrix * np.eye(*shape)}.get(kind, matrix)
    if matrix.shape != shape or not np.array_equal(matrix, typed):
        raise ValueError(kind)
    return matrix


def _rejected(reason: str) -> Verdict:
    return "rejected", f"{reason} Check that the spec and the data are the ones that were solved, or solve again."
