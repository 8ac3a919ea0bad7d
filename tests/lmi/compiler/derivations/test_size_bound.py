"""The testable class: each of its conditions excludes a claim, and its size bound exposes every false one."""

import random
from itertools import permutations

import pytest
from sympy.combinatorics import Permutation

from lmigen import verify
from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.derivations.instances.hypotheses import Hypotheses
from lmigen.lmi.compiler.derivations.instances.sampling import Sampler
from lmigen.lmi.compiler.derivations.obligations import claim_obligation
from lmigen.lmi.compiler.derivations.size_bound import NotTestableError, sufficient_dims
from lmigen.lmi.compiler.pipeline import check_spec

HEAD = """dim n, m
data A, B, C, D: (n, n)
data E: (n, m)
data G: (n + 1, n + 1)
data H: (n - 1, n - 1)
data L: (n*m, n*m)
data P: symmetric(n)
data K: skew(n)
data W: diagonal(n)
data b, c: (n, 1)
"""


@pytest.fixture
def bound(write):
    """Return a function that gives a claim's sufficient dims, and a test of whether it fails at given dims."""

    def run(statements):
        spec = check_spec(write(HEAD + statements)).real
        claim = spec.claims[0]
        obligation, deadline = claim_obligation(claim).citing(claim.given, (), spec), Deadline.after(600)
        hypotheses = Hypotheses(obligation.given, spec.declared)
        sampler = Sampler(obligation, hypotheses, spec, deadline)
        dims = sufficient_dims(obligation.differences, hypotheses, spec.declared, sampler, deadline)
        return dims, lambda dims: sampler.modular(dims).value(obligation.differences[0]).any()

    return run


@pytest.mark.parametrize(
    ("statements", "reason"),
    [
        ("claim it: trace(A) == 0", r"it has trace\(A\)"),
        ("claim it: n*A == 0", "the dim n as a number"),
        ("claim it: W*A == 0", "W is diagonal"),
        ("claim it: H == 0", "n - 1 is not a sum"),
        ("claim it: L == 0", r"m\*n is not a sum"),
        ("claim it: inv(E'*E) == 0", "an inverse does not exist"),
        ("claim it: inv(K) == 0", "an inverse does not exist"),
        ("claim it: inv(A*B - B*A) == 0", "an inverse does not exist"),
        ("claim it: inv(A + c*c'/(c'*c)) == 0", "an inverse does not exist"),
        ("assume h: C == A*B - B*A\nclaim it: inv(C) == 0 given h", "an inverse does not exist"),
        ("assume h: A*B == 0\nclaim it: B*A == 0 given h", "all solutions of h"),
        ("assume h: A == trace(B)*C\nclaim it: A == 0 given h", r"it has trace\(B\)"),
        ("claim it: [I(n), zeros(n, 1)]*[zeros(1, n); I(n)] == 0", "do not line up"),
        ("claim it: [I(n), zeros(n, m)]*[zeros(m, n); I(n)] == 0", "do not line up"),
        ("claim it: [zeros(1, n + 1), 0; I(n + 1), zeros(n + 1, 1)]^2 == 0", "do not line up"),
        ("claim it: [I(n), zeros(n, 1)]*G*[zeros(1, n); I(n)] == 0", "do not line up"),
        ("claim it: He([zeros(n, 1), I(n); 0, zeros(1, n)]) == 0", "do not line up"),
        ("assume h: G == [c, A; 0, b']\nclaim it: G*G == 0 given h", "do not line up"),
    ],
    ids=lambda value: value[-30:],
)
def test_each_condition_excludes_a_claim(bound, statements, reason):
    with pytest.raises(NotTestableError, match=reason):
        bound(statements)


@pytest.mark.parametrize(
    ("statements", "dims"),
    [
        ("claim it: A*B == B*A", {"n": 5}),  # x, Bx, ABx, Ax, BAx
        ("claim it: He(A*B) == 0", {"n": 5}),
        ("claim it: inv(A) == 0", {"n": 3}),  # x, y, Ay
        ("claim it: E'*E == 0", {"n": 2, "m": 3}),
        ("claim it: (b'*A*c)*A == 0", {"n": 5}),  # three for the scalar, and x, Ax
        ("claim it: [A, B; C, D] == 0", {"n": 6}),
        ("assume h: C == A*B\nclaim it: C*C == 0 given h", {"n": 5}),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_the_bound_counts_the_vectors_of_one_product(bound, statements, dims):
    assert bound(statements)[0] == dims


def alternating(items, term):
    return " + ".join(
        f"{Permutation(order).signature()}*{term([items[i] for i in order])}"
        for order in permutations(range(len(items)))
    )


@pytest.mark.parametrize(
    ("identity", "holds_at"),
    [
        (alternating(["A", "inv(B)", "P", "K"], "*".join), 2),  # the standard polynomial of Amitsur and Levitzki
        (alternating(range(3), lambda p: "*".join(f"(b'*A^{i + k}*c)" for i, k in enumerate(p))), 2),  # Hankel's det
        ("K^3*c*(c'*K^2*c) - K*c*(c'*K^4*c)", 3),
        ("b*c'*(b'*c) - c*b'*(b'*c)", 1),
    ],
    ids=["standard", "hankel", "skew", "vectors"],
)
def test_an_identity_of_small_matrices_fails_at_the_bound(bound, identity, holds_at):
    dims, fails = bound(f"claim it: {identity} == 0")
    assert not fails({"n": holds_at})
    assert fails(dims)


def test_aligned_constant_blocks_behave_alike_at_all_sizes(bound):
    """Products of random selections from a partition: what is accepted is zero at the bound iff it is at all sizes."""
    rng = random.Random(0)
    accepted = 0
    for _ in range(40):
        parts = rng.choices(["1", "2", "n", "n", "m", "n + 1"], k=3)
        order = rng.sample(range(3), 3)
        dropped = rng.randrange(3)
        rows = (
            ", ".join(f"I({parts[i]})" if i == j != dropped else f"zeros({parts[i]}, {parts[j]})" for j in order)
            for i in range(3)
        )
        try:
            dims, fails = bound(f"claim it: [{'; '.join(rows)}]^{rng.randint(2, 5)} == 0")
        except NotTestableError:
            continue
        accepted += 1
        others = [{name: rng.randint(1, 15) for name in dims} for _ in range(5)]
        assert all(fails(other) == fails({name: max(size, 1) for name, size in dims.items()}) for other in others)
    assert 5 < accepted < 35


@pytest.mark.parametrize(
    "statements",
    [
        "let S = [zeros(1, n + 1), 0; I(n + 1), zeros(n + 1, 1)]\nclaim it: S^10*[1; zeros(n + 1, 1)] == 0",
        "let S = [zeros(1, n + 1), 0; I(n + 1), zeros(n + 1, 1)]\nclaim it: (I + S^20)*(I - S^20) == I",
        "let S = [I(n), zeros(n, 1)]*[zeros(1, n); I(n)]\nclaim it: S^30*c == 0",
        "let S = I(n + 1)[1..n, 2..n + 1]\nclaim it: S^9 == 0",
        "let S = [I(n), zeros(n, m)]*[zeros(m, n); I(n)]\nclaim it: m*S^25*A == 0",
        "let s = ones(1, n)*ones(n, 1)\nclaim it: " + "*".join(f"(s - {k})" for k in range(1, 11)) + " == 0",
    ],
    ids=["vector", "square", "product", "slice", "two dims", "ones"],
)
def test_constant_matrices_that_depend_on_the_size_are_refuted(write, statements):
    assert verify(write(HEAD + statements), time_limit=600).claims["it"].verdict == "refuted"


def test_dims_at_which_a_size_is_negative_are_skipped(write):
    spec = write("dim n, m\ndata A, B: (n - m, n - m)\nclaim it: A*B == B*A")
    found = verify(spec).claims["it"].counterexample
    assert found.dims["n"] - found.dims["m"] >= 2
