"""A solver that is named gets the generated module's own cvxpy problem."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import lmigen
from lmigen.base.budget import Budget
from lmigen.lmi.compiler.cache import load_for_data
from lmigen.lmi.sdp.problem.flat import flattened
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.solvers.engine import Start
from lmigen.lmi.sdp.solvers.external import external_engine

FORMATS = Path(__file__).parents[3] / "formats"
OPTIMA = {
    "symmetric": ("var P: symmetric(2); minimize trace(P) + 1; lmi a: P > [1, 2; 2, 5]", 7),
    "diagonal": ("var D: diagonal(2); maximize trace(D); lmi a: D <= [2, 1; 1, 2]", 2),
    "equality": ("var x, y: scalar; minimize x; lmi a: x + y == 3; lmi b: [1, y; *, 1] >= 0", 2),
    "entrywise": ("var X: (2, 2); minimize X[1, 2] + 2*X[2, 1]; lmi a: X .>= [1, 2; 3, 4]; lmi b: X .< 9", 8),
    "skew": ("var S: skew(3); maximize S[3, 1]; lmi a: [I, S; *, I] >= 0", 1),
    "complex": ("var H: hermitian(2); minimize trace(H); lmi a: H >= [2, 1i; -1i, 1]", 3),
    "homogeneous": ("var x, y, z: scalar; minimize x; lmi a: x > 1; lmi b: y > 0; lmi c: z > 2*y", 1),
    "zero diagonal": ("var x, y: scalar; minimize x; lmi a: [0, y - 2; *, x - y] >= 0", 2),
    "empty member": ("var P: symmetric(2); minimize trace(P); lmi a: P[1..i, 1..i] >= i*I for i in 0..2", 4),
    "eliminated": ("var x: scalar; var K: (2, 2); minimize x; lmi a: [x*I - I, K; *, I] > 0", 1),
}


def last_iterate(module, data):
    """Return the program, and the first iterate of Clarabel alone that has a small gap."""
    program = Program.of(*flattened(module, data)).facially_reduced()
    iterates = external_engine("clarabel", Budget())(program, Start.uniform(program, 1, 1))
    return program, next(each for each in iterates if each.interior and each.gap < 1e-4)


@pytest.fixture
def load(tmp_path):
    def compiled(text):
        (tmp_path / "spec.lmi").write_text(text)
        return load_for_data(tmp_path / "spec.lmi", {}, {})

    return compiled


@pytest.mark.parametrize("form", OPTIMA)
def test_each_form_gives_its_optimum_and_a_dual_point(load, form):
    text, optimum = OPTIMA[form]
    program, iterate = last_iterate(*load(text))
    assert abs(iterate.objective) == pytest.approx(optimum, rel=1e-4)
    residual = program.cost - sum(lmi.adjoint(R @ R.T) for lmi, R in zip(program.lmis, iterate.duals, strict=True))
    np.testing.assert_allclose(program.equalities.reduce(residual), 0, atol=1e-3)


def test_the_problem_comes_from_the_module(load):
    """With another module's `build_problem`, the solver follows that one and not `terms`."""
    text = "var x: scalar; minimize x; lmi a: {}*x > 1"
    (module, data), (other, _) = load(text.format(1)), load(text.format(0.25))
    swapped = SimpleNamespace(**vars(module) | {"build_problem": other.build_problem})
    assert last_iterate(swapped, data)[1].objective == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize(
    ("version", "data", "optimum"),
    [
        ("v1", {name: np.array([[value]]) for name, value in zip("ABCD", (0.5, 1.0, 1.0, 0.0), strict=True)}, 2),
        ("v2", {"Z": [np.array([[1, 2j], [0, 1]]), np.eye(2) + 0j]}, 3 + 2**0.5),
    ],
)
def test_a_module_of_an_earlier_release_is_solved(version, data, optimum):
    module = SimpleNamespace(**runpy.run_path(str(FORMATS / version / "module.py")))
    assert last_iterate(module, data)[1].objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
def test_a_solver_runs_with_no_time_limit(solver):
    solution = lmigen.solve("lyapunov_discrete", {"A": [[0.5]]}, solver=solver, time_limit=np.inf)
    assert (solution.status, solution.solver) == ("certified", solver)


def test_an_sdpa_file_is_solved(tmp_path):
    """Minimise x + y where [x, 1; 1, y] is semidefinite, and x is at least 2."""
    (tmp_path / "a.dat-s").write_text("2\n2\n2 -1\n1 1\n0 1 1 2 -1\n0 2 1 1 2\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n")
    _, iterate = last_iterate(*load_for_data(tmp_path / "a.dat-s", {}, {}))
    assert iterate.objective == pytest.approx(2.5, rel=1e-4)
