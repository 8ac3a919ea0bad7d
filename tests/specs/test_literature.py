"""LMIs that are not in the library, written as their sources print them, against known answers."""

import numpy as np
import pytest
from scipy import linalg

import lmigen
from lmigen.lmi.compiler.cache import load_for_data

PENTAGON = np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)
GRAPH = "dim n; data E: symmetric(n)\n"
POLE = -0.5 + 2j
CASES = {
    "Lovász's theta": (
        GRAPH + "var X: symmetric(n); maximize sum(X[i, j] for i in 1..n, j in 1..n)\n"
        "lmi unit: trace(X) == 1; lmi edges: E .* X == 0; lmi cone: X >= 0",
        {"E": PENTAGON},
        5**0.5,
    ),
    "Goemans and Williamson's cut, in its dual": (
        GRAPH + "var y: (n, 1); minimize ones(1, n)*y; lmi cone: diag(y[i] for i in 1..n) >= (2*I - E)/4",
        {"E": PENTAGON},
        (25 + 5 * 5**0.5) / 8,
    ),
    "the D-optimal design for a parabola": (
        "dim n, N; data v[N]: (n, 1); var w[N]: scalar\n"
        "minimize log(det(inv(sum(w[i]*v[i]*v[i]' for i in 1..N))))\n"
        "lmi share: w[i] >= 0 for i in 1..N; lmi all: sum(w[i] for i in 1..N) == 1",
        {"v": np.vander(np.linspace(-1, 1, 5), 3)},
        np.log(27 / 4),
    ),
    "the least ellipse around a rectangle": (
        "dim n, N; data x[N]: (n, 1); var A: symmetric(n); var b: (n, 1); minimize logdet(A^-1)\n"
        "lmi covers: norm(A*x[i] + b) <= 1 for i in 1..N",
        {"x": [[0, 0], [2, 0], [0, 6], [2, 6]]},
        np.log(6),
    ),
    "the least of a polynomial, by its Gram matrix": (
        "dim d; data c: (2*d+1, 1); var Q: symmetric(d+1); var t: scalar; maximize t; lmi cone: Q >= 0\n"
        "lmi first: Q[1, 1] == c[1] - t\n"
        "lmi low: sum(Q[i, k+1-i] for i in 1..k) == c[k] for k in 2..d+1\n"
        "lmi high: sum(Q[i, k+1-i] for i in k-d..d+1) == c[k] for k in d+2..2*d+1",
        {"c": [4, 0, -2, 0, 1]},
        3,
    ),
    "Iwasaki and Hara's gain in a band": (
        "dim n; data A, B, C: complex(n, n); data w1, w2: scalar; var P, Q: hermitian(n); var g: scalar; minimize g\n"
        "let Psi = [-1, 1j*(w1 + w2)/2; -1j*(w1 + w2)/2, -w1*w2]; let F = [A, B; I, 0]; lmi positive: Q > 0\n"
        "lmi band: F'*(kron([0, 1; 1, 0], P) + kron(Psi, Q))*F + diag(C'*C, -g*I(n)) < 0",
        {"A": [[POLE]], "B": [[1]], "C": [[1j]], "w1": 3, "w2": 4},
        abs(3j - POLE) ** -2,
    ),
    "Chilali and Gahinet's least disc around the poles": (
        "dim n; data A: (n, n); var X: symmetric(n); search r in (0, inf); minimize r; let M = [0, 1; 0, 0]\n"
        "lmi disc: kron([-r, 0; 0, -r], X) + kron(M, A*X) + kron(M', X*A') < 0",
        {"A": [[0.3, 0.4], [-0.4, 0.3]]},
        0.5,
    ),
    "a Bell state's overlap with those of positive partial transpose": (
        "dim n; data C: hermitian(n*n); var rho: hermitian(n*n); maximize trace(C*rho)\n"
        "let E[i, j] = kron(I(n), I(n)[:, i]*I(n)[j, :]) for i in 1..n, j in 1..n\n"
        "lmi state: rho >= 0; lmi unit: trace(rho) == 1\n"
        "lmi transposed: sum(E[i, j]*rho*E[i, j] for i in 1..n, j in 1..n) >= 0",
        {"n": 2, "C": np.outer([1, 0, 0, 1j], [1, 0, 0, -1j]) / 2},
        0.5,
    ),
}


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.setenv("LMIGEN_CACHE_DIR", str(tmp_path))

    def write(text):
        (tmp_path / "spec.lmi").write_text(text)
        return tmp_path / "spec.lmi"

    return write


@pytest.mark.parametrize("case", CASES)
def test_both_routes_reach_the_known_optimum(spec, case):
    text, data, best = CASES[case]
    solution = lmigen.solve(path := spec(text), data)
    assert solution.status == "certified" and solution.objective == pytest.approx(best, rel=1e-5)
    assert lmigen.certify(solution, spec=path, data=data, exact=True).status == "certified"
    module, bound = load_for_data(path, data, {})
    bound |= {name: solution.values[name] * (1 + 5e-5) for name in module.SEARCH}
    assert module.build_problem(bound).solve(solver="CLARABEL", enforce_dpp=True) == pytest.approx(best, rel=1e-4)


def test_a_markov_jump_system_is_stable_as_far_as_its_second_moments_are(spec):
    path = spec("""
        dim n, N; data A[N]: (n, n); data p: (N, N); var X[N]: symmetric(n)
        lmi decrease: [X[i], hstack(sqrt(p[i, j])*X[i]*A[i]' for j in 1..N); *, diag(X[j] for j in 1..N)] > 0
            for i in 1..N
        """)
    A, p = np.random.default_rng(0).normal(size=(3, 2, 2)), np.random.default_rng(1).dirichlet([1, 1, 1], 3)
    moments = np.kron(p.T, np.eye(4)) @ linalg.block_diag(*(np.kron(a, a) for a in A))
    edge = A / abs(linalg.eigvals(moments)).max() ** 0.5
    assert [lmigen.solve(path, {"A": share * edge, "p": p}).status for share in (0.99, 1.01)] == [
        "certified",
        "infeasible",
    ]


def test_geromel_and_colaneris_dwell_time(spec):
    """Their example has the bound 2.76 in steps of 0.01."""
    path = spec("""
        dim n, N; data A[N]: (n, n); data T: scalar; var P[N]: symmetric(n)
        lmi positive: P[i] > 0 for i in 1..N
        lmi flow: A[i]'*P[i] + P[i]*A[i] < 0 for i in 1..N
        lmi down: expm(A[i]'*T)*P[j]*expm(A[i]*T) < P[i] for i in 1..N, j in 1..i-1
        lmi up: expm(A[i]'*T)*P[j]*expm(A[i]*T) < P[i] for i in 1..N, j in i+1..N
        """)
    A = [[[0, 1], [-10, -1]], [[0, 1], [-0.1, -0.5]]]
    assert [lmigen.solve(path, {"A": A, "T": T}).status for T in (2.76, 2.74)] == ["certified", "infeasible"]


def test_a_sector_in_complex_form(spec):
    path = spec("""
        dim n; data A: (n, n); data angle: scalar; var X: hermitian(n); lmi positive: X > 0
        lmi turned: exp(1i*angle)*A*X + exp(-1i*angle)*X*A' < 0
        """)
    A, edge = [[-1, 2], [-2, -1]], np.arctan(1 / 2)
    assert [lmigen.solve(path, {"A": A, "angle": edge + d}).status for d in (-0.01, 0.01)] == [
        "certified",
        "infeasible",
    ]
    assert "exp(1i*angle)*A*X" in lmigen.show(path, expand=True).text and r"\mathrm{i}" in lmigen.show(path).latex
