"""The Riccati oracles, against the textbook's conditions as scipy solves them, and against the closed loop."""

import math

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from lmigen.control.identification.plants import SHAPES, PlantSet
from lmigen.control.lti.riccati import hinf_dare
from lmigen.control.synthesis.riccati.hinf_filter import HinfFilter
from lmigen.control.synthesis.riccati.oracles import H2Oracle, HinfOracle
from lmigen.control.synthesis.riccati.pattern_search import PatternSearch
from tests.control.synthesis.loops import norm

SIZES = {"n": 4, "m": 1, "p": 1, "mw": 3, "pz": 3, "q": 0, "r": 0}


def regular_plant(seed):
    """A single plant with sensor noise and a cost on u, and no feedthrough from w to z."""
    rng = np.random.default_rng(seed)
    matrices = {name: rng.standard_normal((SIZES[rows], SIZES[columns])) for name, (rows, columns) in SHAPES.items()}
    return PlantSet(**matrices | {"A": matrices["A"] / 2, "D1": np.zeros((3, 3))})


def least_gamma(oracle):
    search = PatternSearch(oracle.feasible, 0.0, 12.0, step=0.0)
    search.minimise(1e-6)
    return math.exp(search.upper)


def full_information_solution(A, B1, B, C1, E):
    D = np.hstack([np.zeros((len(C1), B1.shape[1])), E])
    J = np.diag(np.repeat([1.0, 0.0], [B1.shape[1], B.shape[1]]))
    return solve_discrete_are(A, np.hstack([B1, B]), C1.T @ C1, D.T @ D - J, s=C1.T @ D)


def textbook_solutions(p, gamma):
    """X and Y, for the plant with w and z each divided by √γ."""
    weight = gamma**-0.5
    X = full_information_solution(p.A, weight * p.B1, p.B, weight * p.C1, weight * p.E)
    Y = full_information_solution(p.A.T, weight * p.C1.T, p.C.T, weight * p.B1.T, weight * p.F.T)
    return X, Y


@pytest.mark.parametrize("seed", range(4))
def test_the_second_dare_combines_the_control_dare_and_the_coupling_condition(seed):
    p = regular_plant(seed)
    gamma = 1.1 * least_gamma(HinfOracle(p, 1e-7))
    X, Y = textbook_solutions(p, gamma)
    hinf_filter = HinfFilter.solve(p, gamma**-0.5, gamma**-0.5, 1.0, 0.0)
    assert abs(np.linalg.eigvals(X @ Y)).max() < 1
    np.testing.assert_allclose(hinf_filter.dare.X, Y, rtol=1e-6)
    np.testing.assert_allclose(hinf_dare(hinf_filter.system, 1, 0.0).X, X @ np.linalg.inv(np.eye(4) - Y @ X), rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("goal", "oracle_type"), [("hinf", HinfOracle), ("h2", H2Oracle)])
def test_the_controller_just_above_the_least_level_has_that_norm(seed, goal, oracle_type):
    p = regular_plant(seed)
    oracle = oracle_type(p, 1e-7)
    gamma = least_gamma(oracle)
    controller = oracle.controller(0.0, math.log(1.001 * gamma))
    assert 0.9999 * gamma < norm(p.matrices(), controller, goal) < 1.001 * gamma
    assert oracle.controller(0.0, math.log(0.999 * gamma)) is None
