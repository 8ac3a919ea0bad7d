"""Families, entries, Kronecker products and norms in C, against numpy and closed forms."""

from fractions import Fraction

import numpy as np
import pytest

import lmigen
from lmigen.api.specs import bound
from lmigen.lmi.backends.c import calling
from lmigen.lmi.backends.c.tracing import Graph
from tests.lmi.backends.c.sanitised import needs_gcc, sanitised

pytestmark = needs_gcc


@pytest.fixture(autouse=True)
def sanitised_solvers(monkeypatch):
    monkeypatch.setattr(calling, "compiled", sanitised)


def solved(path, data):
    found = lmigen.solve(path, data, solver="c")
    assert (found.status, found.solver) == ("certified", "c")
    assert lmigen.certify(found, spec=path, data=data).status == "certified"
    return found


def test_each_form_has_its_value_and_each_family_its_place(spec):
    path = spec(
        "dim n, m, N, M, E; data A[N, M]: (n, m); data J[N]: skew(n); data s[M]: scalar; data none[E]: (n, n)",
        "var X[N]: (n, m); var S[N]: skew(n); var t: scalar; minimize t",
        "lmi copy: X[i] == sum(s[j]*A[i, j] for j in 1..M) for i in 1..N",
        "lmi turn: S[i] == J[i] + sum(none[e] for e in 1..E) for i in 1..N",
        "lmi top: kron(A[1, 2], X[2]')[2..5, :] .< t",
        "output product = kron(X[1], A[2, 1]')",
        "output masked = X[2] .* A[1, 3] + ones(n, m)",
        "output corner[i] = X[1][2..n, i..m] for i in 1..m",
        "output gap[i, j] = S[i][1, 2] - S[j][2, 1] for i in 1..N, j in i..N",
        'output sizes = [norm(X[1], "fro"), norm(X[2][:, 2]), abs(s[1]), sqrt(t)]',
        "ensure positive: sizes .> 0",
    )
    rng = np.random.default_rng(0)
    A, J, s = rng.normal(size=(2, 3, 3, 2)), rng.normal(size=(2, 3, 3)), np.array([-1, 2, 0.5])
    data = {"A": A, "J": (J := J - J.transpose(0, 2, 1)), "s": s, "none": []}
    X, found = np.einsum("j,ijkl->ikl", s, A), solved(path, data)
    top = np.kron(A[0, 1], X[1].T)[1:5].max()
    expected = {"X": X, "S": J, "t": top, "product": np.kron(X[0], A[1, 0].T), "masked": X[1] * A[0, 2] + 1}
    expected["sizes"] = [[np.linalg.norm(X[0]), np.linalg.norm(X[1][:, 1]), 1, top**0.5]]
    for name, value in expected.items():
        np.testing.assert_allclose(found.values[name], value, rtol=1e-6)
    for i in range(2):
        np.testing.assert_allclose(found.values["corner"][i], X[0][1:, i:])
        np.testing.assert_allclose(found.values["gap"][i], J[i, 0, 1] - J[i:, 1, 0])
    assert [(each.name, each.relation) for each in found.constraints[-2:]] == [("top", ".>"), ("ensure positive", ".>")]

    module, checked = bound(path, data, {})
    for fault in (np.eye(3), np.eye(3, k=1)):
        assert sanitised(module)(checked | {"J": [J[0], J[1] + fault]}).status == "BAD_STRUCTURE"
    assert sanitised(module)(checked | {"A": A * [1, np.nan]}).status == "NOT_FINITE"


def test_norms_reach_their_closed_forms_and_a_negative_weight_passes_nothing(spec):
    path = spec(
        "dim n; data C: (n, n); data w, v: scalar; var X: (n, n); var Y: symmetric(n); var z: scalar",
        'minimize norm(X - C, "fro")^2 + w*norm(Y - C) + z',
        "lmi entries: X .>= 0; lmi size: v*abs(z + 1) <= z + 3",
    )
    C = np.array([[1.0, -2.0], [3.0, -0.5]])
    found = solved(path, data := {"C": C, "w": 2, "v": 1})
    assert found.objective == pytest.approx(4.25 + 2 * 2.5 - 2, rel=1e-6) and set(found.values) == {"X", "Y", "z"}
    module, checked = bound(path, data, {})
    for name in "wv":
        assert not sanitised(module)(checked | {name: -1e-300}).report.checked
    with pytest.raises(lmigen.InputError, match="not convex"):
        lmigen.solve(path, data | {"v": -1}, solver="c")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("lmi odd: expm(A)*P*expm(A)' < I", "`expm`"),
        ("output y = log(P[1, 1])", "`log`"),
        ("output y = norm(P)", "the spectral norm of a matrix"),
        ("maximize logdet(P)", "`logdet`"),
        ("data H: hermitian(n)", "complex numbers, which H has"),
        ("lmi odd: P + 1i*(A - A') > 0", "complex numbers, which odd has"),
        ("output y = 1i*P", "complex numbers, which y has"),
        ("lmi odd: P > i*A*A' for i in 1..3000", "more than 10,000 matrices and operations"),
        ("lmi odd: P[1, 1]*ones(9999, 9999) .> 0", "workspace above 16 MiB"),
    ],
)
def test_the_other_forms_are_refused_by_name(line, cause, spec, tmp_path):
    path = spec("dim n; data A: (n, n); var P: symmetric(n); lmi positive: P > 0", line)
    with pytest.raises(lmigen.InputError, match=f"does not cover.* {cause}"):
        lmigen.generate_c(path, {"n": 2}, tmp_path / "out")


def test_tracing_rounds_no_operation_on_numbers():
    graph = Graph()
    large, tenth = graph.as_node(1e16), graph.as_node(0.1)
    for node in (large - 1, 1 - large, large * 0.1, large / 3, 3 / large, -large, tenth + 0.2):
        assert node.operation in ("add", "scale")  # left to the ball arithmetic
    assert (tenth**3).detail == Fraction(0.1) ** 3 and (graph.as_node(3) ** -1).detail == Fraction(1, 3)
    assert graph.as_node(10**16 + 1).detail == 10**16 + 1 and graph.ratio(1, 10).detail != tenth.detail
    assert (graph.as_node(10) ** 5000).detail == 10**5000


def test_a_long_sum_is_not_too_deep(spec, tmp_path):
    path = spec("dim N; data a[N]: scalar; var x: scalar; lmi total: sum(a[i]*x for i in 1..N) > 1")
    assert "double a[1500];" in lmigen.generate_c(path, {"N": 1500}, tmp_path / "out").files[0].read_text()
