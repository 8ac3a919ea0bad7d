"""The notation of papers: each form is solved, shown and checked again, against an answer in closed form."""

import re

import numpy as np
import pytest
from scipy import linalg

import lmigen
from lmigen.base.errors import InputError

HEAD = """dim n, m
data A: (n, n)
data B: (n, m)
data c: scalar
var P: symmetric(n)
var t: scalar
"""
A = np.array([[0.5, 0.3, 0.1], [0, -0.8, 0.4], [0.2, 0, 0.3]])
B = np.array([[1.0], [2], [-1]])
DATA = {"A": A, "B": B, "c": 2.5}
N = linalg.null_space(B.T)
LOW, _, HIGH = np.linalg.eigvalsh(A + A.T)


def squared_norm(matrix):
    return np.linalg.norm(matrix, 2) ** 2


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        ("maximize trace(P)\nlmi a: 0 < P < 2*I", 6),
        ("maximize t\nlmi a: 0 < t*I < P == P' <= A'*A", 1 / squared_norm(np.linalg.inv(A))),
        ("maximize trace(P*ones(n, n))\nlmi a: 1 .>= P .>= 0", 9),
        ("minimize t\nlmi a: (*)'*diag(-t*I(n), I(n))*[I(n); A] < 0", squared_norm(A)),
        ("minimize t\nlmi a: [*]'*B - t*I(m) < 0 < P\nlmi b: s*t > -100 for s ∈ {1}", 6),
        ("minimize t\nlmi a: -c*B*(*)' + t*I > 0", 15),
        ("minimize t\nlmi a: (•)'*(*)'*I*A*B < t*I", squared_norm(A @ B)),
        ("minimize t\nlmi a: (*)'*(t*I - A'*A)*null(B') > 0", squared_norm(A @ N)),
        ("minimize t\nlmi a: null(B)'*null(B) < t*I\nlmi b: t >= 0.5", 0.5),
        ("minimize t\nlmi a: (*)'*(t*I - A'*A)*null(null(B')') > 0", squared_norm(A @ B) / 6),
        (
            "minimize t\nlmi a: (*)'*(t*I - A'*A)*null((A^i*B)') > 0 for i in 0..1",
            max(squared_norm(A @ N), squared_norm(A @ linalg.null_space((A @ B).T))),
        ),
        (
            "dim k\nvar x: (k, 1)\nminimize norm(null(B', k)*x - A*B[:, 1])",
            abs(B.T @ A @ B).item() / 6**0.5,
        ),
        ("minimize t\nlmi a: (A^i)'*A^i < t*I for i in 2..4", squared_norm(A @ A)),
        ("minimize t\nlmi a: c^-i*(*)'*A^(n - i) < t*I for i in 0..n", squared_norm(A @ A @ A)),
        ("minimize t\nlmi a: (*)'*(1i*A)^i < t*I for i in 2..3", squared_norm(A @ A)),
        ("minimize lambda_max(P)\nlmi a: P > He(A)", HIGH),
        ("maximize lambda_min(P) - lambda_max(He(A))\nlmi a: P < He(A)", LOW - HIGH),
        ("minimize t\nlmi a: lambda_max(1i*(A - A') - t*I) <= 0", np.linalg.norm(A - A.T, 2)),
        ("minimize max(t, 3 - 2*t, 0)", 1),
        ("maximize min(t, c - abs(t))", 1.25),
        ("minimize max(abs(B[i, j] - t) for i in 1..n, j in 1..m)", 1.5),
        ("minimize max(B[:, 1] - t*ones(n, 1)) + t", 2),
        ("minimize t\nlmi a: s*He(A) < t*I for s in {-1, 1}", max(HIGH, -LOW)),
        ("minimize t\nlmi a: [t*I, M; *, I] > 0 for i in {1, 3}, M in {A^i, 2*A'}", 4 * squared_norm(A)),
        ("minimize sum(abs(t - s) for s in {0, 1, c})", 2.5),
        ("search h in (-c, 2*c]\nmaximize h\nlmi a: t > h", 5),
        ("search h in [1/norm(A), inf)\nminimize t\nlmi a: t >= h", squared_norm(A) ** -0.5),
    ],
)
def test_each_form_reaches_its_optimum(write, text, optimum):
    spec = write(HEAD + text)
    solution = lmigen.solve(spec, DATA)
    assert solution.status == "certified"
    assert solution.objective == pytest.approx(optimum, rel=1e-4)
    assert lmigen.certify(solution, spec=spec, data=DATA).status == "certified"
    assert "def build_problem" in lmigen.generate(spec, solution.dims)
    listing = lmigen.show(spec)
    assert listing.latex.count("{") == listing.latex.count("}") > 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lmi a: 0 < P > I", "opposite directions"),
        ("lmi a_2: P > 0\nlmi a: 0 < P < I", "a_2 is already given"),
        ("lmi a: A*P + (*)' < 0", "write He(M)"),
        ("lmi a: (*)'*P*A*B < 0", "not clear what (*) repeats"),
        ("lmi a: A*(*)'*P < 0", "not clear what (*) repeats"),
        ("let M = null(P)", "P is no datum"),
        ("search h in (0, 1)\nlet M = null(A - h*I)", "h is no datum"),
        ("let M = null(1i*A)", "null takes a real matrix"),
        ("lmi a: null(B')'*P*null(B'*A) > 0", "nullity2"),
        ("lmi a: P^i > 0 for i in 1..n", "is a power of P"),
        ("lmi a: He(A^(i - 2)*P) > 0 for i in 1..3", "an exponent has values from 0"),
        ("dim T\nlet M = A^T", "Write a transpose as A'"),
        ("maximize lambda_max(P)", "not convex"),
        ("minimize min(t, 1)", "not convex"),
        ("minimize max(t, -1)^2", "not provably convex"),
        ("minimize max(-abs(t), 1)", "not convex"),
        ("minimize lambda_max([t, abs(t); *, t])", "not provably convex"),
        ("minimize lambda_max(A*P)", "the argument of lambda_max is not symmetric"),
        ("output r = lambda_min(A)", "the argument of lambda_min is not symmetric"),
        ("minimize max(P, 0)", "there is lambda_max"),
        ("lmi a: c*P > 0 for c in {1, 2}", "c is in use"),
        ("lmi a: sum(s*P for s in 1..n) > 0 for s in {1, 2}", "s is in use"),
        ("let M[s] = s*P for s in {1, 2}", "Write a range"),
        ("lmi a: P > 0 for " + ", ".join(f"s{k} in {{1, 2}}" for k in range(40)), "too many combinations"),
        ("time sampled", "no time domain"),
        ("time discrete\ntime continuous", "discrete already"),
        ("search h in (0, t)", "t is no datum"),
        ("search h in (0, A)", "a range ends at a scalar"),
        ("search h in (0, 1i*c)", "must be real"),
        ("lmi a: sym(A*P) < 0", "He(M)/2"),
        ("let M = P^(1/2)", "A square root is sqrtm"),
        ("let M = A^{-1}", "no braces"),
        ("lmi a: P > ±He(A)", "for s in {-1, 1}"),
        ("lmi a: t^2*I > P", "make that the variable"),
        ("let M = chol(A)", "sqrtm(M)"),
        ("minimize max(eig(P))", "lambda_max(M)"),
        ("lmi a: P > eye(n)", "Did you mean I?"),
        ("var Q: (m, n)\nlmi a: B*Q > 0", "lmi symmetry: B*Q == (B*Q)'"),
    ],
)
def test_a_misuse_is_refused_with_its_fix(write, text, message):
    with pytest.raises(InputError) as caught:
        lmigen.check(write(HEAD + text))
    assert message in str(caught.value)


def test_the_hint_on_a_symmetric_product_keeps_the_theorem(write):
    """With He(X0*Q) in the place of X0*Q, any pole below 2 would pass for stable."""
    head, lmi = "dim n\ndata X0, X1: (n, n)\nvar Q: (n, n)\n", "lmi a: [X0*Q, X1*Q; *, X0*Q] > 0\n"
    with pytest.raises(InputError) as caught:
        lmigen.check(write(head + lmi))
    product, equality = re.search(r"put (.*) in its place, with the equality: (.*)", str(caught.value)).groups()
    repaired = write(head + lmi.replace("X0*Q", product) + equality)
    statuses = [lmigen.solve(repaired, {"X0": np.eye(3), "X1": scale * A}).status for scale in (1, 1.5)]
    assert statuses[0] == "certified" != statuses[1]


def test_the_new_words_stay_legal_names(write):
    text = (
        "data time, null, max, nullity1: scalar\nvar min: scalar\nminimize min\nlmi time: min >= max(time, null, max)"
    )
    data = {"time": 1, "null": 3, "max": 2, "nullity1": 0}
    assert lmigen.solve(write(text + "\nlet z = null([time, max])"), data).objective == pytest.approx(3)


def test_the_parts_of_a_statement_are_numbered(write):
    solution = lmigen.solve(write(HEAD + "lmi a: 0 < P < I\nlmi b: s*t < i for s in {-1, 1}, i in 1..1"), DATA)
    assert [check.name for check in solution.constraints] == ["a_1", "a_2", "b_1[1]", "b_2[1]"]


def test_a_verdict_names_a_null_space_as_rounded_but_not_a_power(write):
    message = lmigen.solve(write(HEAD + "lmi a: (*)'*P*(A^n*null(B')) > 0"), DATA).message
    assert message.endswith("floating point gives for null(B').")


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        ("lmi a: (*)'*P*null(A) > 0", {"A": np.diag([1, 1e-20, 0])}, "depends on the units"),
        ("lmi a: (*)'*P*null(A^i) > 0 for i in 1..2", {"A": np.eye(3, k=1)}, "have 1 and 2 columns"),
        ("lmi a: (*)'*P*null(B', m) > 0", {}, "has 2 columns, but m is 1"),
        ("minimize max(t - i for i in 2..m)", {}, "max takes sizes from 1"),
        ("search h in (3, c)\nlmi a: t > h", {}, "runs from 3 to 2.5"),
        ("search h in (0, 1/c)\nlmi a: t > h", {"c": 0}, "has no value"),
    ],
)
def test_data_that_do_not_fit_a_form_are_refused(write, text, data, message):
    with pytest.raises(InputError, match=message):
        lmigen.solve(write(HEAD + text), DATA | data)


def test_a_module_needs_the_width_of_a_null_space_and_refuses_another(write, build):
    text = HEAD + "lmi a: (*)'*P*null(B') > 0"
    with pytest.raises(InputError, match="--dim nullity1=1"):
        lmigen.generate(write(text), {"n": 3, "m": 1})
    with pytest.raises(np.linalg.LinAlgError, match="has 2 columns"):
        build(text, n=3, m=1, nullity1=1).constraints(DATA, {"P": np.eye(3)})


def test_a_null_space_is_orthonormal_and_does_not_turn_with_rounding(build):
    module = build("data M: (2, 5)\ndim k\noutput N = null(M, k)", k=3)
    M = np.random.default_rng(0).normal(size=(2, 5))
    first, second = (module.outputs({"M": each}, {})["N"] for each in (M, np.array([[0.3, 1], [-1, 7]]) @ M))
    np.testing.assert_allclose(first.T @ first, np.eye(3), atol=1e-14)
    np.testing.assert_allclose(M @ first, 0, atol=1e-14)
    np.testing.assert_allclose(first, second, atol=1e-13)


def test_a_claim_holds_within_a_range_from_data():
    claims = lmigen.verify("data c: scalar\nsearch h in (0, c)\nclaim inside: h < c\nclaim beyond: 2*h < c").claims
    assert claims["inside"].holds and not claims["beyond"].holds


def test_a_point_outside_a_range_from_data_is_rejected(write):
    spec = write(HEAD + "search h in (0, c]\nmaximize h\nlmi a: t > h")
    solution = lmigen.solve(spec, DATA)
    assert lmigen.certify(solution, spec=spec, data=DATA | {"c": 2}).status == "rejected"
