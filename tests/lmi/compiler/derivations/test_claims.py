"""Verdicts on identities: no false claim passes, and each verdict lists its assumptions."""

from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
from sympy.combinatorics import Permutation

from lmigen import InputError, verify

HEAD = """dim n, m
data A, B, C, D: (n, n)
data E: (n, m)
data F: (m, n)
data P, Q: symmetric(n)
data R: symmetric(m)
data c: (n, 1)
data t: scalar
"""


@pytest.fixture
def decide(write):
    """Return a function that verifies one identity, given some hypotheses."""

    def run(identity, *hypotheses, head=HEAD, time_limit=3600):
        names = [f"h{index}" for index in range(len(hypotheses))]
        assumed = "".join(f"assume {name}: {text}\n" for name, text in zip(names, hypotheses, strict=True))
        given = f" given {', '.join(names)}" if names else ""
        return verify(write(f"{head}{assumed}claim it: {identity}{given}"), time_limit=time_limit).claims["it"]

    return run


@pytest.mark.parametrize(
    ("verdict", "identity"),
    [
        ("proved", "(A*P*E)' == E'*P*A'"),
        ("proved", "inv(A*B) == inv(B)*inv(A)"),
        ("proved", "inv(A + B)*A + inv(A + B)*B == I"),
        ("proved", "inv(-P - Q) == -inv(P + Q)"),
        ("proved", "trace(E*F) == trace(F*E)"),
        ("proved", "c'*A*c == c'*A'*c"),
        ("proved", "A/(1 + t) + t*A/(1 + t) == A"),
        ("proved", "inv(I + t*E*F)*E == E*inv(I + t*F*E)"),
        ("proved", "inv(P + E*inv(R)*F) == inv(P) - inv(P)*E*inv(R + F*inv(P)*E)*F*inv(P)"),
        ("proved", "inv([I(n), E; 0, I(m)]) == [I, -E; 0, I]"),
        ("tested", "inv(A + c*c') == inv(A) - inv(A)*c*c'*inv(A)/(1 + c'*inv(A)*c)"),
        ("undecided", "trace(inv(I + E*F)) - n == trace(inv(I + F*E)) - m"),  # true, but outside the testable class
        ("refuted", "inv(P + E*inv(R)*F) == inv(P) + inv(P)*E*inv(R + F*inv(P)*E)*F*inv(P)"),
        ("proved", "inv(sqrtm(P))*P*inv(sqrtm(P)) == I"),
        ("proved", "t/sqrt(t) == sqrt(t)"),
        ("proved", "E'*E*pinv(E) == E'"),
        ("refuted", "sqrt(t*t) == t"),
        ("refuted", "sqrtm(P)*sqrtm(P) == -P"),
        ("refuted", "pinv(E)*E == I"),
        ("undecided", "inv(sqrtm(-I - P*P))*sqrtm(-I - P*P) == I"),  # the root is never real
        ("refuted", "A*B == B*A"),
        ("refuted", "P*Q == (P*Q)'"),
        ("refuted", "A == (1 + 1e-300)*A"),
        ("refuted", "trace(I(n)) == m"),
        ("refuted", "E*inv(F*E)*F == I"),  # true where n = m
        ("refuted", "inv(E*F)*A == A*inv(E*F) + 0*E*inv(F*E)*F"),  # exists only where n = m
        ("refuted", "*".join(f"(n - {size})" for size in range(1, 30)) + "*A == 0"),
        ("refuted", "A^2 - trace(A)*A + (trace(A)^2 - trace(A^2))/2*I == 0"),
        ("undecided", "inv(c*c')*c*c' == I"),  # exists only where n = 1
        ("undecided", "inv(A - A) == B"),
        ("undecided", "inv(A*inv(A + B) + B*inv(A + B) - I)*0 == 0"),
    ],
    ids=lambda value: value[:40],
)
def test_identities(decide, verdict, identity):
    assert decide(identity).verdict == verdict


def test_an_identity_of_small_matrices_is_refuted_at_the_first_size_where_it_fails(decide):
    """By Amitsur and Levitzki, the alternating sum of the products of 4 matrices is zero up to size 2."""
    terms = (f"{Permutation(p).signature()}*{'*'.join('ABCD'[i] for i in p)}" for p in permutations(range(4)))
    identity = " + ".join(terms) + " == 0"
    assert decide(identity).counterexample.dims == {"n": 3}
    assert decide(identity, head="data A, B, C, D: (2, 2)\n").verdict == "tested"


SHIFTS = """dim n, m
data A: (n + 1, n + 1)
data D: diagonal(n + 1)
let S = [zeros(n, 1), I(n); zeros(1, 1), zeros(1, n)]
let turn = [zeros(n, 1), I(n); 1, zeros(1, n)]
let first = [1; zeros(n, 1)]
let last = [zeros(n, 1); 1]
let far = [zeros(n, 9), I(n); zeros(9, 9), zeros(9, n)]
let by_m = [zeros(n, m), I(n); zeros(m, m), zeros(m, n)]
"""


@pytest.mark.parametrize(
    ("identity", "dims"),
    [
        ("S^11 == 0", {"n": 11}),
        ("(S*D)^9*A == 0", {"n": 9}),
        ("far^4 == 0", {"n": 28}),
        ("first'*S^13*last == 0", {"n": 13}),  # false at this size alone
        ("n*(n - 1)*trace(turn^7) == 0", {"n": 6}),  # likewise
        ("inv(I - S) == " + " + ".join(f"S^{k}" for k in range(12)), {"n": 12}),
        ("by_m^9*trace(I(m)) == 0", {"n": 9, "m": 1}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_false_claim_with_a_shift_is_refuted_at_its_first_size(decide, identity, dims):
    found = decide(identity, head=SHIFTS)
    assert found.verdict == "refuted", found.message
    assert found.counterexample.dims == dims


@pytest.mark.parametrize(
    "identity",
    [
        "trace(S*S'*D) + last'*D*last + trace(S^3) == trace(D)",  # true
        # False first at n = 7*11*13, where all three sums reach the last row.
        "n*" + "*".join(f"(first'*inv(I - S^{k})*last)" for k in (7, 11, 13)) + " == 0",
    ],
    ids=lambda value: value[:30],
)
def test_a_claim_with_a_shift_is_never_tested(decide, identity):
    assert decide(identity, head=SHIFTS).verdict == "undecided"


@pytest.mark.parametrize(
    ("verdict", "identity"),
    [
        ("tested", "inv(D + c*c') == inv(D) - inv(D)*c*c'*inv(D)/(1 + c'*inv(D)*c)"),
        ("undecided", "inv(I + D*G)*inv(D + G) == inv(D + G)*inv(I + D*G)"),  # true, but not for symmetric matrices
    ],
    ids=["Sherman-Morrison", "commuting"],
)
def test_a_diagonal_matrix_is_tested_as_a_symmetric_one(decide, verdict, identity):
    head = "dim n\ndata D, G: diagonal(n)\ndata c: (n, 1)\n"
    assert decide(identity, head=head).verdict == verdict


def test_a_polynomial_in_the_dims_with_many_roots_is_refuted(decide):
    assert decide("*".join(f"(n - m + {k})" for k in range(-6, 7)) + "*A == 0").verdict == "refuted"


@pytest.mark.parametrize("width", ["m", "7"])
def test_an_identity_of_low_rank_projectors_is_refuted(decide, width):
    """Between projectors of rank n - m, matrices obey the identities of that size: here up to size 3."""
    head = f"dim n, m\ndata E: (n, {width})\ndata A: (n, n)\nlet M = (I - E*inv(E'*E)*E')*A\n"
    t1, t2, t3, t4 = (f"trace(M^{k})" for k in (1, 2, 3, 4))
    identity = f"{t1}^4 - 6*{t1}^2*{t2} + 3*{t2}^2 + 8*{t1}*{t3} == 6*{t4}"
    assert decide(identity, head=head).verdict == "refuted"


def test_a_trace_identity_of_small_matrices_is_refuted(decide):
    """Newton's identities give the coefficients of the characteristic polynomial: the 13th is zero up to size 12."""
    lets = ["let e0 = 1"]
    for k in range(1, 14):
        terms = " + ".join(f"{(-1) ** (i - 1)}*e{k - i}*trace(A^{i})" for i in range(1, k + 1))
        lets.append(f"data e{k}: scalar\nassume is{k}: e{k} == ({terms})/{k}")
    given = ", ".join(f"is{k}" for k in range(1, 14))
    found = decide(f"e13 == 0 given {given}", head=HEAD + "\n".join(lets) + "\n")
    assert found.verdict == "refuted", found.message
    assert found.counterexample.dims == {"n": 13}


@pytest.mark.parametrize(
    ("verdict", "identity", "hypotheses"),
    [
        ("proved", "B*A == I", ["A*B == I"]),
        ("proved", "inv([P, A; *, Q]) == [B, C; C', D]", ["[P, A; *, Q]*[B, C; C', D] == I"]),
        ("proved", "A == A'", ["P == A"]),
        ("proved", "C*A'*A*B == C*B", ["A'*A == I"]),
        ("proved", "A*A*B == B*A*A", ["A*B == B*A"]),
        ("proved", "A == D'*C", ["A == B*C", "B == D'"]),
        ("proved", "inv([I(n), A; 0, I(n)]) == [I, -B*C; 0, I]", ["A == B*C"]),
        ("tested", "inv(I + A)*c == c/(1 + c'*c)", ["A == c*c'"]),
        ("proved", "[A; B]'*[P, C; *, Q]*[A; B] == A'", ["[P, C; *, Q]*[A; B] == [I; 0]"]),
        ("proved", "inv(A)*C == C*inv(B)", ["A*C == C*B"]),
        ("refuted", "A == B", ["A*B == I"]),
        ("refuted", "F*E == I", ["E*F == I"]),
        ("refuted", "A == I", ["A*A == A"]),
        ("refuted", "A == 0", ["t*A == 0"]),
        ("undecided", "A == B", ["A == A + I"]),
        ("undecided", "A == B", ["A == I", "A == 2*I"]),
        ("undecided", "A == B", ["A*B - B*A == I"]),
        ("undecided", "n == m", ["E*F == I", "F*E == I"]),
        ("undecided", "A*B == B*A", ["n == 1"]),
        ("undecided", "A == B", ["t*t == -1"]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_hypotheses(decide, verdict, identity, hypotheses):
    assert decide(identity, *hypotheses).verdict == verdict


@pytest.mark.parametrize("identity", ["B*A == 0", "A*C*B == 0"])
def test_generic_solutions_of_a_hypothesis_pass_nothing(decide, identity):
    """Both are false, yet hold whenever A or B is invertible."""
    assert decide(identity, "A*B == 0").verdict in ("refuted", "undecided")


def test_a_hypothesis_counts_only_where_it_is_given(write):
    spec = write(HEAD + "assume same: A == B\nclaim with: A == B given same\nclaim without: A == B")
    assert [each.verdict for each in verify(spec).claims.values()] == ["proved", "refuted"]


def test_a_counterexample_is_small_and_real(decide):
    found = decide("[P, A*B; F, F*C] == [P, B*A; F, F*D]").counterexample
    assert (found.block, found.difference, found.dims) == ((1, 2), "A*B - B*A", {"n": 2, "m": 1})
    A, B, value = (np.vectorize(Fraction)(each) for each in (found.values["A"], found.values["B"], found.value))
    assert value.any()
    assert (value == A @ B - B @ A).all()


def test_assumptions_are_listed(decide):
    assumes = decide("inv(A + B)*C/t == I/t", "C == A + B").assumes
    assert set(assumes) == {"h0: C == A + B", "A + B is invertible", "t is not zero"}


def test_what_is_too_large_is_undecided_unless_proved(decide):
    head = "data A, B: (100000, 100000)\n"
    assert decide("(A*B)' == B'*A'", head=head).verdict == "proved"
    assert decide("A*B == B*A", head=head).verdict == "undecided"
    assert decide("((A + B)^64)^64 == ((B + A)^64)^64").verdict == "undecided"


def test_the_bit_length_of_rationals_is_limited(decide):
    head = "data " + ", ".join(f"a{k}" for k in range(9)) + ": scalar\n"
    powers = [f"a{k + 1} == (a{k}^2 + 2)^64" for k in range(8)]
    assert "bits" in decide("a8 == 0", *powers, head=head).message


def test_the_time_limit(decide):
    assert "the time ran out" in decide("A == A", time_limit=1e-9).message
    with pytest.raises(InputError, match="positive number of seconds"):
        decide("A == A", time_limit=float("nan"))
