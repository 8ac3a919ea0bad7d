"""Small designs of the kinds that are hard for the solver, from the reliability benchmark's generator."""

from dataclasses import replace

import numpy as np
import pytest

import lmigen
from benchmarks.reliability.cases import make_case
from tests.control.synthesis.loops import norm


def synthesize(design, recording):
    return lmigen.synthesize(design, recording, solver="structured")


@pytest.mark.parametrize("seed", range(12))
def test_each_family_gets_a_true_bound_or_a_proof(seed):
    case = make_case(seed, {})
    result = synthesize(case.design, case.recording)
    assert lmigen.certify(result).status == result.status != "undecided"
    if result.controller:
        assert norm(case.truth, result.controller, case.goal) < result.bound * (1 + 1e-6)


@pytest.mark.parametrize(("ratio", "status"), [(1.02, "certified"), (0.9, "infeasible")])
def test_a_supply_rate_that_weighs_its_inputs_very_unevenly(ratio, status):
    """The second input costs 10¹² times the first, so it hardly counts."""
    case = next(case for seed in range(0, 240, 24) if len((case := make_case(seed, {})).design.disturbances) == 2)
    gain = ratio * synthesize(replace(case.design, inputs=["w1"]), case.recording).bound
    supply = lmigen.Supply(Q=-(gain**2) * np.diag([1, 1e12]), R=np.eye(len(case.design.performance)))
    assert synthesize(replace(case.design, goal="dissipative", supply=supply), case.recording).status == status


def test_a_supply_rate_just_out_of_reach_is_decided_on_rounded_exact_data():
    """The rounding blurs the zeros that tell where a dual point must vanish."""
    case = make_case(250, {"takes a place among the families": None}, flawed=True)
    assert case.exact and "digits" in case.flaws
    gain, inputs = 0.99 * synthesize(case.design, case.recording).bound, len(case.design.disturbances)
    supply = lmigen.Supply(Q=-(gain**2) * np.eye(inputs), R=np.eye(len(case.design.performance)))
    result = synthesize(replace(case.design, goal="dissipative", supply=supply), case.recording)
    assert result.status == lmigen.certify(result).status == "infeasible"


def test_singular_output_feedback_reaches_its_optimum():
    """Model-based output feedback with no sensor noise and many more unknowns than rows, where a start can drift."""
    rng = np.random.default_rng(0)
    A, B, C = rng.standard_normal((4, 4)), rng.standard_normal((4, 2)), rng.standard_normal((2, 4))
    data = {"A": A, "B1": np.eye(4), "B": B, "C1": np.eye(4), "C": C, "D11": np.zeros((4, 4))}
    data |= {"D12": np.eye(4, 2, -2), "D21": np.zeros((2, 4))}
    solution = lmigen.solve("hinf_output_feedback_continuous", data, solver="structured")
    other = lmigen.solve("hinf_output_feedback_continuous", data, solver="clarabel")
    assert solution.gap < 1e-3 * solution.objective
    assert solution.objective - solution.gap <= other.objective < 1.01 * solution.objective
