"""Families, entries, cones and complex matrices, solved and checked against answers found without the compiler."""

import json
from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import sympy
from scipy import linalg

import lmigen
from lmigen.lmi.compiler.cache import load_for_data
from lmigen.lmi.compiler.pipeline import check_spec, generate_source

RANDOM = np.random.default_rng(0).normal
A, G = RANDOM(size=(3, 3, 3)) / 4, RANDOM(size=(3, 2))
Z = RANDOM(size=(3, 3)) + 1j * RANDOM(size=(3, 3))
W = G @ G.T + np.eye(3)
GRAMIANS = """
dim n, N
data A[N]: (n, n)
var P[N]: symmetric(n)
minimize sum(trace(P[i]) for i in 1..N)
lmi gramian: P[i] - A[i]*P[i]*A[i]' >= I for i in 1..N
output both[i, j] = P[i] + P[j] for i in 1..N, j in i+1..N
ensure both: both[i, j] >= I for i in 1..N, j in i+1..N
"""
HERMITIAN = """
dim n
data Z: complex(n, n)
var H: hermitian(n)
minimize trace(H)
lmi above: H >= He(Z)
lmi positive: H >= 0
output inverse = inv(H + I)
"""
CASES = {
    "families": (GRAMIANS, {"A": A}, sum(np.trace(linalg.solve_discrete_lyapunov(a, np.eye(3))) for a in A)),
    "hermitian": (HERMITIAN, {"Z": Z}, linalg.eigvalsh(Z + Z.conj().T).clip(0).sum()),
    "nearest skew": (
        'dim n; data M: (n, n); var S: skew(n); minimize norm(S - M, "fro")^2',
        {"M": A[0]},
        np.sum((A[0] + A[0].T) ** 2) / 4,
    ),
    "complex norm": (
        "dim n; data Z: complex(n, n); var X: complex(n, n); minimize norm(X); lmi same: 1i*X == Z",
        {"Z": Z},
        np.linalg.norm(Z, 2),
    ),
    "likelihood": (
        "dim n; data W: symmetric(n); var P: symmetric(n); maximize logdet(P) - trace(W*P)",
        {"W": 100 * W},
        -np.linalg.slogdet(100 * W)[1] - 3,
    ),
    "logdet bound": (
        "dim n; var P: symmetric(n); minimize trace(P); lmi volume: logdet(P) >= 6",
        {"n": 3},
        3 * np.exp(2),
    ),
    "weighted median": (
        "dim N; data a[N], w[N]: scalar; var x: scalar; minimize sum(w[i]*abs(x - a[i]) for i in 1..N)",
        {"a": [0, 1, 5], "w": [1, 1, 3]},
        9,
    ),
    "entrywise": (
        "dim n, m; data G: (n, m); var X: (n, m); minimize trace(ones(m, n)*X); lmi a: X .>= G; lmi b: 0 .< X",
        {"G": G},
        G.clip(0).sum(),
    ),
    "kron": (
        "dim n, N; data W: symmetric(N); data M: (N*n, N*n); var t: scalar; var P: symmetric(n); minimize t\n"
        "lmi a: kron(W, P) + He(M) <= t*I; lmi b: kron(P, I) >= kron(I(n), W)",
        {"W": W, "M": np.zeros((6, 6))},
        linalg.eigvalsh(W)[-1] ** 2,
    ),
    "functions": (
        "dim n; data A: (n, n); data W: symmetric(n); var P: symmetric(n); minimize trace(P)*sqrt(4)\n"
        "lmi a: P - expm(A' - I)*P*expm(A - I) >= sqrtm(W)*sqrtm(W)",
        {"A": A[0], "W": W},
        2 * np.trace(linalg.solve_discrete_lyapunov(linalg.expm(A[0].T - np.eye(3)), W)),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_both_routes_reach_the_optimum_and_the_stored_solution_is_certified(write, tmp_path, case):
    text, data, best = CASES[case]
    solution = lmigen.solve(spec := write(text), data)
    assert solution.status == "certified" and solution.objective == pytest.approx(best, rel=2e-5)
    assert solution.values.keys() == {*check_spec(spec).spec.having("var"), *check_spec(spec).spec.outputs}
    (stored := tmp_path / "solution.json").write_text(json.dumps(solution.to_dict()))
    assert lmigen.certify(stored, spec=spec, data=data, exact=True).status == "certified"
    stored.write_text(json.dumps(solution.to_dict() | {"objective": best * 0.99}))
    assert lmigen.certify(stored, spec=spec, data=data).status == "rejected"
    assert str(solution) and lmigen.show(spec).latex.count("{") == lmigen.show(spec).latex.count("}")

    module, bound = load_for_data(spec, data, {})
    (problem := module.build_problem(bound)).solve(solver="CLARABEL", enforce_dpp=True)
    assert module.objective(bound, module.solution(problem)) == pytest.approx(best, rel=1e-3)


def test_values_come_as_the_spec_declares_them(write):
    values = lmigen.solve(write(GRAMIANS), {"A": list(A)}).values
    assert [len(row) for row in values["both"]] == [2, 1, 0]
    np.testing.assert_allclose(values["both"][1][0], values["P"][1] + values["P"][2])
    values = lmigen.solve(write(HERMITIAN), {"Z": {"re": Z.real, "im": Z.imag}}).values
    np.testing.assert_allclose(values["inverse"], np.linalg.inv(values["H"] + np.eye(3)), atol=1e-12)


@pytest.mark.parametrize("solver", [None, "structured"])
def test_multipliers_have_cvxpys_signs(write, solver):
    import cvxpy as cp

    text = """
        dim n; data W: symmetric(n); data Z: complex(n, n)
        var X: symmetric(n); var H: hermitian(n); var F: (n, 1); var t: scalar
        maximize -trace(W*X) - trace(H) - t
        lmi unit: X[i, i] == i for i in 1..n
        lmi floor: X .>= -0.2
        lmi cone: X >= 0
        lmi above: He(Z) <= H
        lmi split: [X + I, F; *, t - 1] > 0
        lmi positive: H >= 0
        """
    duals = lmigen.solve(write(text), {"W": W, "Z": Z}, solver=solver).duals
    X = cp.Variable((3, 3), symmetric=True)
    rules = [cp.diag(X) == [1, 2, 3], X >= -0.2, X >> 0]
    cp.Problem(cp.Maximize(-cp.trace(W @ X)), rules).solve(solver="CLARABEL")
    levels, axes = linalg.eigh(Z + Z.conj().T)
    expected = dict(zip(["unit", "floor", "cone"], (rule.dual_value for rule in rules), strict=True))
    expected |= {"above": axes * (levels > 0) @ axes.conj().T, "split": np.diag([0, 0, 0, 1])}
    for name, dual in expected.items():
        np.testing.assert_allclose(np.reshape(duals[name], dual.shape), dual, atol=2e-3, err_msg=name)


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        ("var x: (2, 1); lmi a: norm(x) <= 1; lmi b: x .>= 0.71", "infeasible", "rules out"),
        ("var x: (2, 1); lmi a: norm(x) <= 1; lmi b: x .>= 0.7", "certified", "exactly"),
        ("var H: hermitian(2); lmi a: H > 0; lmi b: H .* I == I; lmi c: imag(H[1, 2]) >= 1.1", "infeasible", "rules"),
        ("var x: (2, 1); minimize norm(x) - 2*x[1]", "unbounded", "ray"),
        ("var x: scalar; lmi a: x >= sqrt(2); lmi b: x <= 1.4", "infeasible", "floating point gives for sqrt(2)"),
        ("var P: symmetric(2); lmi a: P <= I; lmi b: logdet(P) >= 1", "undecided", "lower bound"),
        ("var P: symmetric(2); maximize logdet(P); lmi a: P < 0", "infeasible", "rules out"),
        ("var x: scalar; minimize x; lmi a: x >= norm(x*ones(0, 0)) + sum(i for i in 2..1)", "certified", "exactly"),
    ],
)
def test_verdicts(write, text, status, words):
    solution = lmigen.solve(spec := write(text))
    assert solution.status == status and words in solution.message
    assert lmigen.certify(solution, spec=spec).status == status


@pytest.mark.parametrize(("value", "error"), [(1e-12, 1e-4), (1e-5, 1e-8), (0.5, 1e-15), (1e5, 1e-8), (1e12, 1e-4)])
def test_the_rational_bound_lies_just_below_the_logarithm(build, value, error):
    module = build("var P: symmetric(1); maximize logdet(P)")
    root = Fraction(value ** (1 / 32))
    values = {name: np.zeros((1, 1)) for name in module.VARIABLES}

    def block(root, bound):
        """The constraint is affine in both, and its coefficients are small fractions."""
        at = [{}, {"logdet 1 D5": np.eye(1)}, {"logdet 1 T": np.eye(1)}]
        found = (sympy.Matrix(module.constraints({}, values | each)["logdet 1 log"][1]) for each in at)
        base, *others = (each.applyfunc(lambda x: sympy.Rational(x).limit_denominator(10**7)) for each in found)
        return base + root * (others[0] - base) + bound * (others[1] - base)

    low, high = (block(sympy.Rational(root), bound).det() for bound in (0, 1))
    assert 0 < (32 * sympy.log(sympy.Rational(root)) - low / (low - high)).evalf(20, maxn=200) < error


def test_a_family_compiles_to_a_loop(write):
    few, many = (generate_source(write(GRAMIANS, "a.lmi"), {"n": 3, "N": count}) for count in (2, 100))
    assert few.replace("\nN = 2\n", "\nN = 100\n") == many


def test_matlabs_families_are_cells_or_pages(write, tmp_path):
    cells = np.empty((1, 3), object)
    cells[0] = list(A)
    for stored in (cells, np.moveaxis(A, 0, 2)):
        scipy.io.savemat(tmp_path / "data.mat", {"A": stored, "n": 3})
        assert lmigen.solve(write(GRAMIANS), tmp_path / "data.mat").objective == pytest.approx(CASES["families"][2])


HEAD = "dim n, N\ndata A[N]: (n, n)\ndata w: scalar\nvar P: symmetric(n)\nvar H: hermitian(n)\n"


@pytest.mark.parametrize(
    ("line", "data", "message"),
    [
        ("lmi a: He(P*A[i+1]) < 0 for i in 1..N", {}, "A[i+1] is out of range at i = N: A has members from 1 to N"),
        ("lmi a: He(P*A[i+j]) < 0 for i in 1..N, j in 0..i", {}, "at i = 2, j = 2, N = 3: A has members from 1 to 3"),
        ("lmi a: P[1..4, 1..4] > 0", {}, "P[1..4, 1..4] is out of range at n = 3"),
        ("lmi a: P > i*I for i in -1..1", {}, "an index has values from 0 on"),
        ("lmi a: P > i*I for i in 1..20000", {}, "the limit is 10000"),
        ("lmi a: P*A[i] < 0 for i in 1..N", {}, "not symmetric: P*A[i]. Did you mean He(P*A[i])?"),
        ("lmi a: He(P*A) < 0", {}, "A is a family. Name a member"),
        ("lmi a: P > 0 for n in 1..N", {}, "the name n is in use"),
        ("lmi a: P > 0 for i in 1:N", {}, "Write a range as 1..N"),
        ("let F[i] = A[j] for j in 1..N", {}, "Write F[j] = ..."),
        ("lmi a: trace(sum(P[1..i, 1..i] for i in 1..n)) > 0", {}, "the terms of a sum have one shape"),
        ("lmi a: kron(P, P) > 0", {}, "multiplies P by itself"),
        ("lmi a: 1 + norm(P) >= 2", {}, "a is not convex: norm(P) is convex"),
        ("minimize trace(P) - 2*norm(P)", {}, "the objective is not convex: norm(P)"),
        ("lmi a: [1, norm(P); *, 1] >= 0", {}, "not provably convex"),
        ("maximize logdet(inv(P))", {}, "logdet(inv(P)) is convex in the variables. You can minimize it"),
        ("maximize logdet(A[1]*P)", {}, "the argument of logdet is not symmetric"),
        ("maximize log(P[1, 1])", {}, "write logdet"),
        ("minimize trace(P)^2", {}, "norm(...)^2"),
        ("lmi a: diag(P) == ones(n, 1)", {}, "vstack(X[i, i] for i in 1..n)"),
        ("lmi a: diag(P) .<= 1", {}, "diag(M) is M itself"),
        ("minimize norm(2*diag(P))", {}, "diag(M) is M itself"),
        ("lmi a: diag(P[1..i, 1..i] for i in 1..n) > 0", {}, "the terms of a diag have one shape"),
        ("lmi a: diag(P for i in 5..N) > 0", {}, "out of range at N = 3"),
        ("lmi a: [A[i] for i in 1..N] .> 0", {}, "hstack"),
        ("chain a: 0 < P < I", {}, "Write two statements"),
        ("lmi a: P > j*I for i in 1..N, j in 1..N if j != i", {}, "j in 1..i-1"),
        ("lmi a: sum(A[i]'*P*A[j] for i in 1..N, j in 1..i) > 0", {}, "not symmetric"),
        ("lmi a: sum(A[1][i, j]*A[i]'*P*A[j] for i in 1..n, j in 1..n) > 0", {}, "not symmetric"),
        ("lmi a: exp(1i*w)*P + exp(1i*w)*P' > 0", {}, "not Hermitian"),
        ("lmi a: logdet(P) == 1", {}, "logdet(P) is concave"),
        ("minimize w*norm(P)", {"w": -1}, "a factor of a norm or a logdet is negative"),
        ("lmi a: P > log(w)*I", {"w": -1}, "log has no real and finite value"),
        ("lmi a: P > sqrtm(-He(A[1])*He(A[1]))", {}, "sqrtm has no real and finite value"),
        ("lmi a: exp(P) > 0", {}, "For a matrix there is expm"),
        ("lmi a: 1i*H > 0", {}, "a is not Hermitian"),
        ("minimize H[1, 2]", {}, "Write real(...)"),
        ("lmi a: P > 0", {"A": [A[0], A[1][:2]]}, "A[2] is 2 by 3, but A[1] is 3 by 3"),
        ("lmi a: P > 0", {"A": [A[0], A[1] * np.nan]}, "entry (1, 1) of A[2] is nan"),
        ("lmi a: P > 0", {"A": A[0]}, "a list of 3 members, each a list of 3 numbers"),
        ("data K: hermitian(n)", {"K": Z}, "K is not hermitian"),
        ("data K: skew(n)", {"K": W}, "K is not skew"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_faults(write, line, data, message):
    with pytest.raises(lmigen.InputError) as caught:
        lmigen.solve(write(HEAD + line), {"A": A, "w": 1} | data)
    assert message in str(caught.value)


def test_the_new_words_are_still_names_and_a_number_keeps_its_point(write):
    text = """
        dim in
        data for, sum, ones[in]: scalar
        var norm: scalar
        minimize 2.*norm
        lmi for: norm >= for + sum*sum(ones[kron] for kron in 1..in)
            for real in 1..1
        """
    assert lmigen.solve(write(text), {"for": 1, "sum": 2, "ones": [1, 2]}).objective == pytest.approx(14)


def test_claims_over_families(write):
    text = """
        dim n, N
        data A[N], B[N]: (n, n); data P: symmetric(n); data Z: complex(n, n); data S: skew(n)
        assume same: A[i] == B[i] for i in 1..N
        claim linear: sum(P*A[i] + B[i] for i in 1..N) == P*sum(A[j] for j in 1..N) + sum(B[k] for k in 1..N)
        claim assumed: A[i]*P == B[i]*P for i in 1..N given same
        claim mixed: kron(A[i], P)*kron(P, B[i]) == kron(A[i]*P, P*B[i]) for i in 1..N
        claim conjugate: (Z*Z')' == Z*Z'
        claim skew: trace(S*P) == 0
        claim turned: expm(A[1])' == expm(A[1]')
        claim commute: A[i]*A[j] == A[j]*A[i] for i in 1..N, j in 1..N
        claim real: Z' == conj(Z)
        claim entries: trace(P) == sum(P[i, i] for i in 1..n)
        claim power: expm(2*P) == expm(P)^2
        """
    claims = lmigen.verify(write(text)).claims
    assert [each.verdict for each in claims.values()] == ["proved"] * 6 + ["refuted"] * 2 + ["undecided"] * 2
    assert claims["commute"].counterexample.dims.items() >= {"i": 1, "j": 2}.items()
    assert "It holds at n =" in claims["entries"].message and "no exact value" in claims["power"].message


def test_an_exported_problem_is_read_back_with_its_equalities(write, tmp_path):
    spec = write(
        "dim n; data W: symmetric(n); var X: symmetric(n); minimize trace(W*X); lmi a: X >= 0; lmi b: trace(X) == 1"
    )
    lmigen.export_as(spec, "sdpa", tmp_path / "least.dat-s", data={"W": W})
    solution = lmigen.solve(tmp_path / "least.dat-s")
    assert solution.objective == pytest.approx(linalg.eigvalsh(W)[0], rel=1e-5)
    assert lmigen.certify(solution, spec=tmp_path / "least.dat-s").status == "certified"


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("2 1 1 1 1", ":6: the header has no such matrix"),
        ("1 2 1 2 1", "block 2 is diagonal"),
        ("1 1 2 1 3", "already has another value"),
        ("1 1 1 1", "an entry is five numbers"),
        ("one", "must hold finite numbers"),
    ],
)
def test_faults_in_an_sdpa_file(write, entry, message):
    with pytest.raises(lmigen.InputError, match=message):
        lmigen.solve(write(f"1\n2\n2 -2\n1.0\n1 1 1 2 1\n{entry}", "faulty.dat-s"))


def test_a_bundle_takes_families(write, tmp_path):
    from lmigen.bundles.bundled_spec import SpecBundle

    bundle = SpecBundle(load_for_data(write(GRAMIANS), {"A": A}, {})[0])
    assert bundle.solve({"A": A.tolist()}).objective == pytest.approx(CASES["families"][2])
    with pytest.raises(lmigen.InputError, match="A has 2 members, and is not a list of 3 members"):
        bundle.solve({"A": A[:2]})


def test_multipliers_keep_their_places_and_are_left_out_unless_stationary(write):
    nested = "var P: symmetric(2); minimize trace(P); lmi a: P[1..i, 1..i] >= I for i in 0..2"
    assert [each.shape for each in lmigen.solve(write(nested)).duals["a"]] == [(0, 0), (1, 1), (2, 2)]
    pinched = "var x, y: scalar; minimize y; lmi a: x >= 1; lmi b: x <= 1; lmi c: y >= 2*x"
    duals = lmigen.solve(write(pinched)).duals
    assert not duals or (duals["a"] - duals["b"]).item() == pytest.approx(2, rel=1e-2)


@pytest.mark.parametrize("level", [-30, -5, 15, 34])
def test_a_gap_is_given_only_where_the_bound_on_logdet_is_tight(write, level):
    solution = lmigen.solve(write(f"var P: symmetric(1); minimize trace(P); lmi a: logdet(P) >= {level}"))
    assert solution.objective >= np.exp(level) and (solution.gap is None) == (abs(level) > 20)
    assert solution.gap is None or solution.objective - np.exp(level) <= solution.gap + 1e-6 * solution.objective
