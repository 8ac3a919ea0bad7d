"""The same judge for the usual workflow: a hand-written cvxpy model on Clarabel, whose status is believed."""

import contextlib
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy
import numpy as np

import lmigen
from benchmarks.speed.solvers import hand_written
from lmigen.control.design.goal import Objective
from lmigen.control.identification.identify import identify
from lmigen.control.synthesis.scaling import Scaling

from .cases import make_case
from .trial import LOOSE, Claim, Verdict, broken_by

LARGEST_ORDER = 9  # beyond this, Clarabel takes seconds for each α
ALPHAS = np.geomspace(0.01, 100, 13)


def in_sample(seed: int, compleib: Mapping[str, Any]) -> bool:
    case = make_case(seed, compleib)
    with contextlib.suppress(lmigen.InputError):
        return case.goal == "hinf" and identify(case.design, case.recording).plants.order <= LARGEST_ORDER
    return False


def baseline_trial(seed: int, compleib: Mapping[str, Any]) -> Verdict:
    """The model gets lmigen's set of plants and its scaling. "certified" here only means that Clarabel said optimal."""
    case = make_case(seed, compleib)
    found, reference = identify(case.design, case.recording), lmigen.synthesize(case.design, case.recording)
    scaling, started = Scaling.fitted(found.plants, found.scales, Objective("hinf")), time.perf_counter()
    data = scaling.apply(found.plants).matrices()
    answers = [_solve(data, alpha) for alpha in ([1.0] if found.plants.exact else ALPHAS)]
    verdict = Verdict(seed, case.family, case.goal, case.exact, "undecided", seconds=time.perf_counter() - started)
    if solved := [values for status, values in answers if status == cvxpy.OPTIMAL]:
        best = min(solved, key=lambda values: values["gamma_w"])
        bound = scaling.gain * np.sqrt(abs(best["gamma_w"]))
        detail = broken_by(case, found.plants, _controller(data, best, scaling), Claim("hinf", bound))
        loose = reference.bound is not None and bound > LOOSE * reference.bound
        return replace(
            verdict, status="certified", fault="false claim" if detail else "loose" if loose else "", detail=detail
        )
    if all(status == cvxpy.INFEASIBLE for status, _ in answers):
        return replace(verdict, status="infeasible", fault="false claim" if reference.controller else "")
    return verdict


def _solve(data: dict[str, np.ndarray], alpha: float) -> tuple[str, dict[str, Any]]:
    weighted = {"G": data["G"] * alpha**0.5} | {name: data[name] / alpha**0.5 for name in ("Wx", "Ww", "Wu")}
    problem, variables = hand_written(data | weighted, eliminated=False)
    with warnings.catch_warnings(), contextlib.suppress(cvxpy.SolverError):
        warnings.simplefilter("ignore")
        problem.solve(solver="CLARABEL")
    return problem.status, {name: variable.value for name, variable in variables.items()}


def _controller(data: dict[str, np.ndarray], values: dict[str, Any], scaling: Scaling) -> lmigen.Controller:
    """The paper's reconstruction, with its misprint corrected."""
    (A, B, C), (X, Y, At, Bt, Ct, Dc) = (
        (data[k] for k in "ABC"),
        (values[k] for k in ("X", "Y", "At", "Bt", "Ct", "Dc")),
    )
    left, right, u = np.linalg.inv(np.linalg.inv(Y) - X), np.linalg.inv(Y), scaling.u[:, None]
    Ac = left @ (At - X @ (A @ Y + B @ Ct) - (Bt - X @ B @ Dc) @ C @ Y) @ right
    return lmigen.Controller(
        Ac, left @ (Bt - X @ B @ Dc) / scaling.y, u * (Ct - Dc @ C @ Y) @ right, u * Dc / scaling.y
    )
