"""Forged closed-loop certificates, each of which fails one condition and stands beside a sound one."""

from functools import partial

import numpy as np
import pytest

from lmigen import Supply
from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import SHAPES
from lmigen.control.synthesis.certificates.closed_loop import Certificate, h2_bound, holds
from lmigen.control.synthesis.controller import Controller
from lmigen.lmi.arithmetic import balls, rationals
from tests.control.synthesis.scalar_plants import gain, plant_set

HINF, H2, STABILIZE = Objective("hinf"), Objective("h2"), Objective("stabilize")
NO_W = np.zeros((1, 0))
LAG = plant_set(A=0.5, B1=1, C1=1)  # its H∞ norm is 2, and its squared H2 norm 4/3


@pytest.fixture(params=[balls, rationals], ids=["balls", "rationals"])
def accepts(request):
    return partial(holds, xp=request.param)


def storage(P, alpha=1.0):
    return Certificate(np.array([[P**0.5]]), alpha)


@pytest.mark.parametrize("forged", [1.999999, 2.0, -3.0, 0.0, None, np.inf, np.nan])
def test_an_hinf_bound_must_exceed_the_norm(accepts, forged):
    assert accepts(LAG, gain(), HINF, 2.000001, storage(2))
    assert not accepts(LAG, gain(), HINF, forged, storage(2))


def test_a_bound_and_a_multiplier_may_be_small(accepts):
    assert accepts(plant_set(A=0.5, B1=0.01, C1=1), gain(), HINF, 0.021, storage(2, alpha=0.01))


@pytest.mark.parametrize("forged", [1.15, -2.0, 0.0])
def test_an_h2_bound_must_exceed_what_the_storage_gives(accepts, forged):
    assert accepts(LAG, gain(), H2, 1.16, storage(0.749))
    assert not accepts(LAG, gain(), H2, forged, storage(0.749))


def test_an_h2_storage_must_bound_the_gramian(accepts):
    assert not accepts(LAG, gain(), H2, 1.16, storage(0.751))


def test_an_h2_bound_counts_the_direct_term(accepts):
    plants = plant_set(A=0.5, B1=1, C1=1, D1=2)  # 4/3 + 4 = 2.3094²
    assert accepts(plants, gain(), H2, 2.31, storage(0.749))
    assert not accepts(plants, gain(), H2, 2.309, storage(0.749))
    assert h2_bound(plants, gain(), storage(0.749)) == pytest.approx((1 / 0.749 + 4) ** 0.5)


@pytest.mark.parametrize("pole", [1.0, -1.0, 2.0])
def test_the_loop_must_be_stable(accepts, pole):
    plants = plant_set(A=3, B=1, C=1, B1=NO_W)
    assert accepts(plants, gain(0.999 - 3), STABILIZE, None, storage(1))
    assert not accepts(plants, gain(pole - 3), STABILIZE, None, storage(1))


def test_every_plant_of_the_set_must_be_stable(accepts):
    assert accepts(plant_set(A=0.5, G=0.499, Wx=1, B1=NO_W), gain(), STABILIZE, None, storage(1, alpha=2.0))
    assert not accepts(plant_set(A=0.5, G=0.501, Wx=1, B1=NO_W), gain(), STABILIZE, None, storage(1, alpha=2.0))


@pytest.mark.parametrize("alpha", [-0.1, 0.0, np.inf, np.nan])
def test_the_multiplier_must_be_positive_and_finite(accepts, alpha):
    """With α < 0 the term in q would pay for the growth of the state."""
    unstable = plant_set(A=2, G=NO_W, Wx=1, B1=NO_W)
    assert not accepts(unstable, gain(), STABILIZE, None, storage(1, alpha))
    assert not accepts(LAG, gain(), HINF, 3.0, storage(2, alpha))


@pytest.mark.parametrize("T", [[[0, 0], [0, 0]], [[1, 0], [0, 0]], [[1, 1], [1, 1]], [[1, 0], [0, np.inf]]])
def test_the_storage_must_see_every_state(accepts, T):
    plants = plant_set(A=np.diag([0.5, 2]), B1=np.zeros((2, 0)))
    assert not accepts(plants, gain(), STABILIZE, None, Certificate(np.array(T, float), 1.0))


@pytest.mark.parametrize("bad", [np.inf, np.nan])
def test_every_number_must_be_finite_even_where_the_goal_ignores_it(accepts, bad):
    plants = partial(plant_set, A=0.5, B1=NO_W)
    assert accepts(plants(C1=[[1], [1]]), gain(), STABILIZE, 1.0, storage(1))
    assert not accepts(plants(C1=[[1], [bad]]), gain(), STABILIZE, 1.0, storage(1))
    assert not accepts(plants(), gain(), STABILIZE, bad, storage(1))
    assert not accepts(plants(), gain(bad), STABILIZE, None, storage(1))


def test_a_supply_rate_that_is_indefinite_by_rounding_does_not_pay_for_instability(accepts):
    supply = Supply(Q=-1, R=[[1, 1 + 1e-10], [1 + 1e-10, 1]])
    objective, C1 = Objective("dissipative", (supply.Q, supply.S, supply.R)), [[1e6], [-1e6]]
    assert accepts(plant_set(A=0.5, C1=C1), gain(), objective, None, storage(1))
    assert not accepts(plant_set(A=2, C1=C1), gain(), objective, None, storage(1))
    assert accepts(plant_set(A=0.5, C1=C1, G=0.499, Wx=1), gain(), objective, None, storage(1, alpha=2.0))
    assert not accepts(plant_set(A=0.5, C1=C1, G=0.501, Wx=1), gain(), objective, None, storage(1, alpha=2.0))


def test_an_unstable_loop_is_not_hidden_by_underflow(accepts):
    """The controller's state is 2⁻¹¹⁰⁰x, which underflows, and the loop's gain is 4."""
    plants = plant_set(A=0, B=2.0**551, C=2.0**-550, B1=NO_W)
    controller = Controller(np.zeros((1, 1)), np.array([[2.0**-550]]), np.array([[2.0**551]]), np.zeros((1, 1)))
    assert not accepts(plants, controller, STABILIZE, None, Certificate(np.diag([2.0**-600, 2.0**600]), 1.0))


@pytest.mark.parametrize("goal", ["hinf", "h2", "dissipative"])
def test_the_least_accepted_bound_is_that_of_the_inequality_written_out(accepts, goal):
    rng = np.random.default_rng(0)
    p = plant_set(**{name: 0.15 * rng.standard_normal((2, 2)) for name in SHAPES})
    k = Controller(*0.2 * rng.standard_normal((4, 2, 2)))
    proof = Certificate(1.5 * np.eye(4) + 0.1 * rng.standard_normal((4, 4)), 0.7)
    x, state, w, d = np.split(np.eye(8), 4)
    y = p.C @ x + p.F @ w
    u = k.C @ state + k.D @ y
    z, q = p.C1 @ x + p.D1 @ w + p.E @ u, p.Wx @ x + p.Ww @ w + p.Wu @ u
    after = proof.storage @ np.vstack([p.A @ x + p.B1 @ w + p.B @ u + p.G @ d, k.A @ state + k.B @ y])
    before = proof.storage @ np.vstack([x, state])
    decrease = before.T @ before - after.T @ after + (d.T @ d - q.T @ q) / proof.alpha
    S, R = (0.3 * rng.standard_normal((2, 2)), np.diag([2.0, 3.0])) if goal == "dissipative" else (0 * p.A, np.eye(2))
    if goal == "h2":
        least = np.sum((z[:, :4] @ np.linalg.inv(proof.storage)) ** 2) + np.sum(z[:, 4:] ** 2)
    else:
        M, rest = decrease - w.T @ S @ z - z.T @ S.T @ w - z.T @ R @ z, np.vstack([x, state, d])
        cross = rest @ M @ w.T
        least = np.linalg.eigvalsh(cross.T @ np.linalg.solve(rest @ M @ rest.T, cross) - w @ M @ w.T)[-1]
    for factor, expected in ((1 + 1e-9, True), (1 - 1e-9, False)):
        objective = Objective(goal, (-factor * least * np.eye(2), S, R) if goal == "dissipative" else None)
        assert accepts(p, k, objective, (factor * least) ** 0.5 if objective.is_norm else None, proof) == expected


def test_an_h2_bound_is_checked_for_a_loop_with_no_state(accepts):
    plants, proof = plant_set(A=np.zeros((0, 0)), D1=2), Certificate(np.zeros((0, 0)), 1.0)
    assert accepts(plants, gain(), H2, 2.001, proof)
    assert not accepts(plants, gain(), H2, 1.999, proof)
