"""The cvxpy problem of a generated module."""

import ast
import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg

from lmigen.lmi.compiler.pipeline import generate_source

GRAMIAN = """
dim n
data A: (n, n)
var P: symmetric(n)
minimize trace(P)
lmi gramian: P - A*P*A' >= I
"""
LYAPUNOV = "dim n\ndata A: (n, n)\nvar P: symmetric(n)\nlmi positive: P > 0\nlmi decrease: He(P*A) < 0\n"


def test_solving_again_with_new_data_equals_a_fresh_solve(build):
    module = build(GRAMIAN, n=3)
    first, second = ({"A": A} for A in np.random.default_rng(0).normal(size=(2, 3, 3)) / 4)
    reused, fresh = module.build_problem(first), module.build_problem(second)
    before = reused.solve(solver="CLARABEL", enforce_dpp=True)
    module.set_data(reused, second)
    assert reused.solve(solver="CLARABEL") == pytest.approx(fresh.solve(solver="CLARABEL"), rel=1e-7)
    assert reused.value != pytest.approx(before, rel=1e-2)
    expected = scipy.linalg.solve_discrete_lyapunov(second["A"], np.eye(3))
    np.testing.assert_allclose(module.solution(reused)["P"], expected, atol=1e-5)


@pytest.mark.parametrize("unrelated", ["", "var x: scalar\nminimize x\nlmi floor: x > 1"])
def test_zero_does_not_solve_strict_homogeneous_inequalities(build, unrelated):
    module = build(LYAPUNOV + unrelated, n=2)
    problem = module.build_problem({"A": np.array([[-1.0, 5], [0, -2]])})
    problem.solve(solver="CLARABEL")
    assert np.linalg.eigvalsh(module.solution(problem)["P"]).min() > 0.999
    module.set_data(problem, {"A": np.array([[0.01, 5], [0, -2]])})
    problem.solve(solver="CLARABEL")
    assert problem.status == "infeasible"
    with pytest.raises(ValueError, match="infeasible"):
        module.solution(problem)


def test_inequalities_that_have_a_scale_get_only_the_margin(build):
    module = build(LYAPUNOV + "lmi small: P <= 0.01*I\nminimize trace(P)", n=1)
    problem = module.build_problem({"A": -np.eye(1)}, margin=1e-3)
    assert problem.solve(solver="CLARABEL") == pytest.approx(1e-3, rel=1e-4)


def test_the_solution_has_the_declared_types(build):
    text = "dim n\nvar D: diagonal(n)\nvar x: scalar\nvar unused: (n, 3)\nlmi a: D == 2*I\nlmi b: x == trace(D)"
    module = build(text, n=2)
    problem = module.build_problem({})
    problem.solve(solver="CLARABEL")
    values = module.solution(problem)
    np.testing.assert_allclose(values["D"], 2 * np.eye(2))
    assert values["x"] == pytest.approx(4) and isinstance(values["x"], float)
    assert values["unused"].shape == (2, 3)


def test_a_module_runs_without_the_compiler(write, tmp_path):
    (tmp_path / "gramian.py").write_text(generate_source(write(GRAMIAN), {"n": 1}), encoding="utf-8")
    script = """
import sys
sys.modules.update(lmigen=None, sympy=None, jinja2=None, lark=None)
import numpy, gramian
data = {"A": numpy.array([[0.5]])}
gramian.terms(data)
assert "cvxpy" not in sys.modules
print(gramian.build_problem(data).solve(solver="CLARABEL"))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert float(done.stdout.split()[-1]) == pytest.approx(4 / 3)


def test_parameters_are_named_after_the_spec(build):
    long_sum = " + ".join(f"A^{power}" for power in range(2, 9))
    text = f"""
        dim n; data A, B, F[2]: (n, n); data w: scalar; var P: symmetric(n)
        lmi plain: He(P*(A + w*I)) + B*P*B' < A'*A
        lmi member: He(P*F[i]) < 0 for i in 1..2
        lmi long: He({long_sum}) < P
        """
    problem = build(text, n=2).build_problem({"A": np.eye(2), "B": np.eye(2), "F": [np.eye(2)] * 2, "w": 1.0})
    names = {name.lstrip("-") for name in problem.param_dict}
    assert {"A", "w", "A'*A", "F[i] at i = 2", "coefficient in block (1, 1) of long"} <= names
    assert any(name.startswith("kron(") and "B" in name for name in names)


@pytest.mark.parametrize("text", [GRAMIAN, "var x: scalar; lmi a: x > 1", "data w: scalar; output y = sqrt(w)"])
def test_a_module_defines_no_helper_that_it_does_not_use(write, text):
    tree = ast.parse(generate_source(write(text), {"n": 2} if "dim" in text else {}))
    helpers = {node.name for node in tree.body if isinstance(node, ast.FunctionDef) and node.name.startswith("_")}
    assert helpers <= {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
