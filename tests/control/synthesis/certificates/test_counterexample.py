"""Forged counterexamples, each of which fails one condition and stands beside a sound one."""

from functools import partial

import numpy as np
import pytest

from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import SHAPES
from lmigen.control.synthesis.certificates import counterexample
from lmigen.control.synthesis.certificates.counterexample import Counterexample, refutes
from lmigen.control.synthesis.controller import Controller
from lmigen.lmi.arithmetic import balls, rationals
from tests.control.synthesis.loops import closed
from tests.control.synthesis.scalar_plants import gain, plant_set

STABILIZE = Objective("stabilize")
NO_DELTA = np.zeros((0, 0))


@pytest.fixture(params=[balls, rationals], ids=["balls", "rationals"])
def accepts(request):
    return partial(refutes, xp=request.param)


def picking(delta, angle=None):
    return Counterexample(gain(), np.array(delta, float, ndmin=2), angle)


def gain_below(bound):
    return Objective("dissipative", (-(bound**2) * np.eye(1), np.zeros((1, 1)), np.eye(1)))


@pytest.mark.parametrize("delta", [1.001, -3.0, np.inf, np.nan])
def test_the_plant_must_be_in_the_set(accepts, delta):
    plants = plant_set(A=0.5, G=1, Wx=1)
    assert accepts(plants, STABILIZE, picking(0.999))
    assert not accepts(plants, STABILIZE, picking(delta))


def test_the_set_is_bounded_in_the_spectral_norm(accepts):
    plants = plant_set(A=0.5, G=[[1, 0]], Wx=[[1], [0], [0]])
    assert accepts(plants, STABILIZE, picking([[0.7, 0.7, 0], [0, 0, 0.99]]))
    assert not accepts(plants, STABILIZE, picking([[0.72, 0.72, 0], [0, 0, 0]]))


@pytest.mark.parametrize("delta", [0.499, 0.5, -0.999])
def test_the_loop_must_grow(accepts, delta):
    plants = plant_set(A=0.5, G=1, Wx=1)
    assert accepts(plants, STABILIZE, picking(0.501))
    assert not accepts(plants, STABILIZE, picking(delta))


def test_an_unstable_pole_is_found_among_others_in_any_units(accepts):
    A = np.array([[0.5, 1e12, 0], [1e-14, -1.5, 1], [0, 1e-3, 1.01]])
    assert accepts(plant_set(A=A), STABILIZE, picking(NO_DELTA))
    assert not accepts(plant_set(A=A / 1.6), STABILIZE, picking(NO_DELTA))


@pytest.mark.parametrize("pole", [0.99, 1.0])
@pytest.mark.parametrize("P", [1.0, 0.0, -1.0, np.nan])
def test_no_eigenvalue_or_lyapunov_matrix_from_floating_point_is_trusted(accepts, monkeypatch, pole, P):
    """With P > 0 the form does not grow, and with P < 0 it is nowhere positive."""
    monkeypatch.setattr(np.linalg, "eigvals", lambda _: np.array([1 + 1e-9]))
    monkeypatch.setattr(counterexample, "solve_discrete_lyapunov", lambda *_: np.array([[P]]))
    assert accepts(plant_set(A=1.001), STABILIZE, picking(NO_DELTA)) == (P == 1)
    assert not accepts(plant_set(A=pole), STABILIZE, picking(NO_DELTA))


def test_a_lyapunov_matrix_that_is_not_symmetric_counts_by_its_quadratic_form(accepts, monkeypatch):
    monkeypatch.setattr(counterexample, "solve_discrete_lyapunov", lambda *_: np.array([[1.0, 5.0], [-5.0, 1.0]]))
    assert accepts(plant_set(A=2 * np.eye(2)), STABILIZE, picking(NO_DELTA))


@pytest.mark.parametrize("bad", [np.inf, np.nan])
def test_every_number_must_be_finite_even_where_the_failure_ignores_it(accepts, bad):
    assert accepts(plant_set(A=2, C1=[[1], [1]]), STABILIZE, picking(NO_DELTA))
    assert not accepts(plant_set(A=2, C1=[[1], [bad]]), STABILIZE, picking(NO_DELTA))
    assert not accepts(plant_set(A=0.5, D1=2), gain_below(1), picking(NO_DELTA, bad))


@pytest.mark.filterwarnings("error")
def test_a_loop_that_overflows_is_no_error(accepts):
    assert not accepts(plant_set(A=0.5, B=1e200, C=1e200), STABILIZE, Counterexample(gain(1e200), NO_DELTA))


@pytest.mark.parametrize(("angle", "peak"), [(0.0, 2.0), (np.pi / 2, 0.8**0.5), (np.pi, 2 / 3)])
def test_the_supply_must_be_positive_at_the_frequency(accepts, angle, peak):
    plants = plant_set(A=0.5, B1=1, C1=1)
    assert accepts(plants, gain_below(0.999999 * peak), picking(NO_DELTA, angle))
    assert not accepts(plants, gain_below(1.000001 * peak), picking(NO_DELTA, angle))


def test_a_supply_of_zero_is_no_failure(accepts):
    assert not accepts(plant_set(A=0.5, D1=2), gain_below(2), picking(NO_DELTA, 1.0))


def test_a_frequency_refutes_only_a_supply_rate(accepts):
    assert not accepts(plant_set(A=0.5, B1=1, C1=1), Objective("hinf"), picking(NO_DELTA, 0.0))


def test_a_pole_at_the_frequency_gives_no_response(accepts):
    assert not accepts(plant_set(A=1, B1=1, C1=1), gain_below(1), picking(NO_DELTA, 0.0))


def test_the_least_refuted_supply_is_that_of_the_frequency_response(accepts):
    rng = np.random.default_rng(0)
    plants = plant_set(**{name: 0.3 * rng.standard_normal((2, 2)) for name in SHAPES})
    k, delta = Controller(*0.3 * rng.standard_normal((4, 2, 2))), 0.3 * rng.standard_normal((2, 2))
    example, p = Counterexample(k, delta, 0.8), plants.matrices()
    member = p | {a: p[a] + p["G"] @ delta @ p[w] for a, w in (("A", "Wx"), ("B1", "Ww"), ("B", "Wu"))}
    for name in ("A", "B1", "B"):
        np.testing.assert_allclose(example.plant(plants).matrices()[name], member[name])
    A, B, C, D = closed(member, k)
    T, S, R = C @ np.linalg.solve(np.exp(0.8j) * np.eye(4) - A, B) + D, rng.standard_normal((2, 2)), np.diag([2.0, 3.0])
    most = np.linalg.eigvalsh(S @ T + (S @ T).conj().T + T.conj().T @ R @ T)[-1]
    for shift, expected in ((1e-9, True), (-1e-9, False)):
        assert accepts(plants, Objective("dissipative", ((shift - most) * np.eye(2), S, R)), example) == expected


@pytest.mark.parametrize(("pole", "rho", "expected"), [(1.5, 1.0, True), (0.9, 0.5, False), (1.5, 2.0, False)])
def test_the_rate_of_growth_must_be_at_least_one(accepts, monkeypatch, pole, rho, expected):
    monkeypatch.setattr(counterexample, "_propose_lyapunov_matrix", lambda _: (rho, np.eye(1)))
    assert accepts(plant_set(A=pole), STABILIZE, picking(NO_DELTA)) == expected
