"""Problems whose sparse form is the cheaper: their optima by other methods, and forged points and duals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import linprog, nnls
from scipy.sparse import csr_array

import lmigen
from lmigen.api.specs import bound
from lmigen.lmi.sdp.certificates.sparse_duals import SparseDual
from lmigen.lmi.sdp.certificates.sparse_points import check_interior
from lmigen.lmi.sdp.driver.routing import sparse_solver
from lmigen.lmi.sdp.problem.flat import flattened
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.problem.recorded import Recorded
from lmigen.lmi.sdp.problem.sparse import SparseProgram
from lmigen.lmi.sdp.problem.sparse_equalities import SparseEqualities
from lmigen.lmi.sdp.solvers import conic

TALL = "dim m, n; data A: (m, n); data b: (m, 1); var x: (n, 1)"
RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(300, 4)), RANDOM.normal(size=(300, 1))


@pytest.fixture
def solved(monkeypatch):
    """Solve with the factored form out of reach, and check the solution again from its JSON."""

    def solve(spec, data, optimum):
        monkeypatch.setattr(Program, "of", None)
        solution = lmigen.solve(spec, data)
        assert (solution.status, solution.solver) == ("certified", "clarabel")
        assert abs(solution.objective - optimum) <= solution.gap + 1e-9 < 1e-4 * abs(optimum)
        assert lmigen.certify(solution, spec=spec, data=data).status == "certified"
        return solution

    return solve


def test_the_norm_of_a_long_vector(spec, solved):
    x, distance = nnls(A, B[:, 0])
    solution = solved(spec(TALL, "minimize norm(A*x - b)", "lmi signs: x .>= 0"), {"A": A, "b": B}, distance)
    gradient = A.T @ (A @ x - B[:, 0]) / distance
    np.testing.assert_allclose(solution.duals["signs"][:, 0], gradient, atol=1e-4)


@pytest.mark.parametrize("power", [1, 2])
def test_the_frobenius_norm_of_a_tall_matrix(spec, solved, power):
    target = np.hstack([B, B**2])
    distance = np.linalg.lstsq(A, target)[1].sum() ** 0.5
    lines = "dim m, n; data A: (m, n); data B: (m, 2); var X: (n, 2)", 'minimize norm(A*X - B, "fro")'
    solved(spec(lines[0], lines[1] + "^2" * (power - 1)), {"A": A, "B": target}, distance**power)


def test_many_scalar_inequalities_and_an_equality(spec, solved):
    lines = "maximize x[1]", "lmi below: A*x .<= ones(m, 1) + b.*b", "lmi total: ones(1, n)*x == 0.125"
    best = linprog(-np.eye(4)[0], A, 1 + B**2, np.ones((1, 4)), [0.125], bounds=(None, None))
    solution = solved(spec(TALL, *lines), {"A": A, "b": B}, -best.fun)
    np.testing.assert_allclose(solution.duals["below"][:, 0], -best.ineqlin.marginals, atol=1e-5)
    np.testing.assert_allclose(solution.duals["total"][0], -best.eqlin.marginals, atol=1e-5)


def test_a_diagonal_variable_with_a_weight_for_each_sample(spec, solved):
    """The weights are all on the sample of greatest norm."""
    lines = "dim m, n; data A: (m, n); var W: diagonal(m); maximize trace(A'*W*A)", "lmi signs: W >= 0"
    solved(spec(*lines, "lmi total: trace(W) <= 1"), {"A": A}, (A**2).sum(axis=1).max())


def test_a_regulator_from_a_long_recording(spec, solved):
    plant, actuator = np.array([[0.9, 0.5], [0, 0.7]]), np.array([[0.0], [1]])
    X, U = A[:, :2].T, B.T
    lines = (
        "dim n, m, T; data X0, X1: (n, T); data U: (m, T); var Q: (T, n); var P: symmetric(n); var V: symmetric(m)",
        "minimize trace(P) + trace(V); lmi state: X0*Q == P",
        "lmi effort: [V, U*Q; *, P] >= 0; lmi decrease: [P - I, X1*Q; *, P] >= 0",
    )
    cost = solve_discrete_are(plant, actuator, np.eye(2), np.eye(1)).trace()
    solved(spec(*lines), {"X0": X, "X1": plant @ X + actuator @ U, "U": U}, cost)


def test_a_long_horizon_of_sparse_equalities(spec, solved):
    plant, actuator = np.array([[1, 0.5], [0, 1]]), np.array([[0.0], [1]])
    lines = (
        "data A: (2, 2); data B: (2, 1); var X: (2, 101); var U: (1, 100)",
        'minimize norm(X, "fro")^2 + norm(U)^2',
        "lmi start: X[:, 1] == [1; 0]; lmi step: X[:, 2..101] == A*X[:, 1..100] + B*U",
    )
    solved(spec(*lines), {"A": plant, "B": actuator}, solve_discrete_are(plant, actuator, np.eye(2), np.eye(1))[0, 0])


def test_the_correction_onto_sparse_equalities_is_that_of_the_pseudoinverse():
    matrix, residual = 3 * np.eye(100, 120) + np.eye(100, 120, 7), B[:100, 0] ** 2
    equalities = SparseEqualities(csr_array(matrix), residual)
    np.testing.assert_allclose(equalities.max_correction(residual), abs(np.linalg.pinv(matrix)) @ residual, atol=1e-12)
    with pytest.raises(np.linalg.LinAlgError):
        SparseEqualities(csr_array([[1.0, 1.0], [1.0, 1.000001]]), np.ones(2))


def test_the_maximum_cut_of_a_ring(tmp_path, solved):
    nodes = 120
    lines = [str(nodes), "1", str(nodes), "1 " * nodes]
    for node in range(1, nodes + 1):
        lines += [f"0 1 {node} {node} 0.5", f"0 1 {node} {node % nodes + 1} -0.25", f"{node} 1 {node} {node} 1"]
    (tmp_path / "ring.dat-s").write_text("\n".join(lines))
    dual = solved(tmp_path / "ring.dat-s", None, nodes).duals["block1"]
    np.testing.assert_allclose(dual[0], (-1.0) ** np.arange(nodes), atol=1e-3)


def test_families_of_lets_are_computed_once(spec, solved):
    lets = [f"let s{k}[i] = sum(s{k - 1}[j] for j in 1..N)/N for i in 1..N" for k in range(1, 4)]
    lines = "dim N; data c[N]: scalar; var s0[N]: scalar; minimize sum(s0[i] for i in 1..N)", *lets
    solved(spec(*lines, "lmi above: s3[i] >= c[i] for i in 1..N"), {"c": np.arange(20.0)}, 20 * 19)


def test_a_problem_without_an_objective(spec):
    solution = lmigen.solve(spec(TALL, "lmi below: A*x + x[1]*b .< 1"), {"A": A, "b": B})
    x = solution.values["x"]
    assert solution.solver == "clarabel" and (A @ x + x[0] * B < 1).all()


def test_infeasibility_is_still_proved(spec):
    assert lmigen.solve(spec(TALL, "lmi below: A*x .<= -1"), {"A": A[:70], "b": B[:70]}).status == "infeasible"


def test_dense_lmis_stay_with_the_structured_solver():
    assert sparse_solver(*flattened(*bound("lyapunov_continuous", {"A": -np.eye(40)}, {}))) is None


def test_a_wrong_point_or_dual_from_clarabel_is_not_passed_on(spec, monkeypatch):
    solve, path = conic.solve, spec(TALL, "minimize x[1]", "lmi below: A*x .<= 1")
    data, best = {"A": A[:70], "b": B[:70]}, linprog(np.eye(4)[0], A[:70], np.ones(70), bounds=(None, None)).fun
    for factor in (2.0, 0.5):  # outside, and inside but far from the optimum

        def forged(*given, factor=factor):
            result = solve(*given)
            return result._replace(x=factor * result.x, factor=factor**0.5 * result.factor)

        monkeypatch.setattr(conic, "solve", forged)
        assert lmigen.solve(path, data).objective == pytest.approx(best, rel=1e-5)


def recorded(path, data=None):
    return Recorded.of(*flattened(*bound(path, data or {}, {})))


@pytest.mark.parametrize(
    "expression",
    [
        "M*X*M' - X/3 + trace(M*X)*I",
        "kron(M, X) + kron(Y, M')",
        "M .* Y - (M*S)' + I .* X",
        "[X[1..2, 2..3], Y[2..3, :]; t*ones(1, 2), Y[1, :]*inv(M)]",
        "ones(2, 80)*[t*I(77), zeros(77, 3); zeros(3, 77), X]*(2*I(80))",
    ],
)
def test_the_sparse_coefficients_are_those_of_the_spec(spec, expression):
    lines = "data M: (3, 3); var X: symmetric(3); var Y: (3, 3); var S: skew(3); var t: scalar"
    module, data = flattened(*bound(spec(lines, f"lmi zero: {expression} == 0"), {"M": A[:3, :3]}, {}))
    program = SparseProgram.of(Recorded.of(module, data), 1.0)
    x = B[: program.layout.size, 0]
    written = module.constraints(data, program.layout.unpack(x))["zero"][1]
    np.testing.assert_allclose(program.equalities @ x - program.target, written.ravel(), atol=1e-12)


@pytest.mark.parametrize(
    ("constraint", "holds", "fails"),
    [
        ("t*ones(2, 2) .>= 0", 0.0, -1e-300),
        ("t*ones(2, 2) .> 0", 1e-9, 0.0),
        ("t*10*I(2) .>= I", 0.11, 0.09999999999999999),
        ("[t, 0; 0, 1] > 0", 1e-9, 0.0),
        ("[t, 1; 1, 1] >= 0", 1.001, 0.999),
        ("[t, 1, 0; 1, 1, 0; 0, 0, 0] >= 0", 1.001, 0.999),
        ("[t, 1, 0; 1, 1, 0; 0, 0, 0] > 0", None, 2.0),
        ("[t, ones(1, 100); *, t*I] >= 0", 10.001, 9.999),
        ("[4*I, ones(100, 1); *, t] >= 0", 25.001, 24.999),
        ("[1, ones(1, 100); *, t*I] >= 0", 100.01, -1.0),
        ("3*t == 1", 1 / 3, 1 / 3 + 1e-11),
    ],
)
def test_each_structure_rejects_a_point_that_just_misses(spec, constraint, holds, fails):
    problem = recorded(spec("var t: scalar", f"lmi only: {constraint}"))
    assert holds is None or check_interior(problem, {"t": holds}, lambda: {"t": 1.0})
    assert check_interior(problem, {"t": fails}, lambda: {"t": 1.0}) is None


def test_the_margin_of_a_bordered_identity_is_its_least_eigenvalue(spec):
    problem = recorded(spec("var t: scalar", "lmi only: [t, ones(1, 100); *, t*I] >= 0"))
    assert check_interior(problem, {"t": 12.0}, dict)[0].margin == pytest.approx(2)
    assert check_interior(problem, {"t": 12.0}, dict, radii={"t": 2.5}) is None


def test_a_dual_point_must_meet_each_equation_at_its_own_scale(spec):
    lines = "var x, y: scalar; minimize x + 1e-20*y; lmi first: [x, 1; 1, 1] >= 0; lmi second: 1e-20*y >= 2"
    program, x = SparseProgram.of(recorded(spec(lines)), 1.0), np.array([1, 2e20])

    def dual(last, program=program):
        return SparseDual(program, csr_array([[1.0], [-1.0], [last]]), np.zeros(0))

    assert dual(1.0).lower_bound(x, 1e-11).value == pytest.approx(3)
    assert dual(1.1).lower_bound(x, 1e-11) is None
    assert dual(1.0, replace(program, offset=np.inf)).lower_bound(x, 1e-11) is None
