"""One design: run it, and judge the answer."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import lmigen

from .cases import Case, make_case
from .judge import Matrices, around_uncertainty, best_known, closed_loop_norm, edge_plants

SLACK = 1e-6  # for the judge's own rounding
LOOSE = 1.005
EDGE_PLANTS = 4
SECONDS = 120
CLARABEL_ORDER = 8
LEVELS = (0.9, 0.99, 1.01, 1.1)  # a supply rate's gain, over the least that the H∞ design certified


@dataclass(frozen=True)
class Verdict:
    """`status` may also be "refused" or "crashed". `fault` is "", "loose" or "false claim"."""

    seed: int
    family: str
    goal: str
    exact: bool
    status: str
    fault: str = ""
    detail: str = ""
    order: int = 0
    solves: int = 0
    iterations: int = 0
    seconds: float = 0.0
    flaws: tuple[str, ...] = ()


def trial(seed: int, compleib: Mapping[str, Any]) -> Verdict:
    case = make_case(seed, compleib, flawed=True)
    verdict = Verdict(seed, case.family, case.goal, case.exact, "crashed", flaws=case.flaws)
    started = time.perf_counter()
    try:
        result, claim = _design(case)
    except lmigen.InputError as error:
        fault = "false claim" if "no plant explains" in str(error) else ""  # the true one does
        return replace(verdict, status="refused", fault=fault, detail=str(error))
    except Exception as error:
        return replace(verdict, detail=repr(error))
    seconds = time.perf_counter() - started
    fault, detail = _judge(case, result, claim)
    counts = {"order": result.plants.order, "solves": result.solves, "iterations": result.iterations}
    return replace(verdict, status=result.status, fault=fault, detail=detail, seconds=seconds, **counts)


@dataclass(frozen=True)
class Claim:
    """The norm of z - shift·w is below the level. `witness` says that another design has met it."""

    kind: str
    level: float
    shift: np.ndarray | float = 0.0
    witness: bool = False

    def on(self, plant: Matrices) -> Matrices:
        return {**plant, "D1": plant["D1"] - self.shift}


def _design(case: Case) -> tuple[lmigen.Result, Claim]:
    """A supply rate with a cross term is set just above or below the gain that an H∞ design of the same reaches."""
    design = case.design
    if case.goal != "dissipative":
        result = lmigen.synthesize(design, case.recording, time_limit=SECONDS)
        return result, Claim(case.goal, result.bound or 0.0)
    sizes = np.array([np.std(case.recording[name]) for name in design.disturbances])
    shift = 0.3 * case.rng.standard_normal(case.truth["D1"].shape) / sizes
    terms = [
        "".join(f" {-gain:+.17g}*{w}[t]" for gain, w in zip(row, design.disturbances, strict=True)) for row in shift
    ]
    shifted = replace(design, performance=[z + term for z, term in zip(design.performance, terms, strict=True)])
    least, ratio = lmigen.synthesize(shifted, case.recording, time_limit=SECONDS).bound, case.rng.choice(LEVELS)
    level = float(ratio * (least or 10 / sizes.min()))
    supply = lmigen.Supply(Q=shift.T @ shift - level**2 * np.eye(len(sizes)), S=-shift.T, R=np.eye(len(shift)))
    result = lmigen.synthesize(replace(design, goal="dissipative", supply=supply), case.recording, time_limit=SECONDS)
    return result, Claim("hinf", level, shift, witness=bool(least and ratio > 1))


def broken_by(case: Case, plants: lmigen.PlantSet, controller: lmigen.Controller, claim: Claim) -> str:
    """The plant on which the controller breaks the claim, in words, or nothing."""
    for count, plant in enumerate([case.truth, *edge_plants(plants, case.rng, EDGE_PLANTS)]):
        norm = closed_loop_norm(claim.on(plant), controller, claim.kind)
        if not norm <= claim.level * (1 + SLACK):
            return f"{'an edge' if count else 'the true'} plant has {norm:.8g} > {claim.level:.8g}"
    return ""


def _judge(case: Case, result: lmigen.Result, claim: Claim) -> tuple[str, str]:
    if result.controller:
        if detail := broken_by(case, result.plants, result.controller, claim):
            return "false claim", detail
        if result.plants.exact and case.exact and result.bound:
            best = best_known(case.truth, claim.kind, result.bound)
            if result.bound > LOOSE * best:
                return "loose", f"{result.bound:.6g} where {best:.6g} can be had; gap {result.gap:.1e}"
    if result.status == "infeasible" and (reason := _counterexample(case, result, claim)):
        return "false claim", reason
    return "", ""


def _counterexample(case: Case, result: lmigen.Result, claim: Claim) -> str:
    """Look for a controller with SLICOT, with lmigen in other units, and with Clarabel."""
    if claim.witness:
        return "the H∞ design meets this supply rate"
    denies_stability = "stabilises" in result.message
    if result.plants.exact:
        best = best_known(claim.on(case.truth), "h2" if denies_stability else "hinf", claim.level)
        if best < (np.inf if denies_stability else claim.level):
            return f"a Riccati controller attains {best:.6g}"
    elif denies_stability and (gain := best_known(around_uncertainty(result.plants), "hinf", 0.5)) < 1:
        return f"SLICOT's controller has the gain {gain:.6g} around Δ"
    if denies_stability:
        design = replace(case.design, goal="stabilize", performance=())
        recording = case.recording | {name: 1e3 * case.recording[name] for name in design.controls}
        if _has_controller(design, recording):
            return "the goal stabilize, in other units, is certified"
        small = result.plants.order <= CLARABEL_ORDER
        if small and _has_controller(design, recording, solver="clarabel"):
            return "the goal stabilize is certified on Clarabel"
    return ""


def _has_controller(design: lmigen.Design, recording: dict[str, np.ndarray], **options: Any) -> bool:
    try:
        return bool(lmigen.synthesize(design, recording, time_limit=SECONDS, **options).controller)
    except lmigen.InputError:
        return False
