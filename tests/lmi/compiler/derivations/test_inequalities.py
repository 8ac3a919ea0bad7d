"""Verdicts on inequalities: true ones get a sum of squares, and false ones a counterexample that numpy confirms."""

import random
from fractions import Fraction

import numpy as np
import pytest

from lmigen import InputError, verify

HEAD = """dim n, m
data X, Y, K: (m, n)
data A, G, S: (n, n)
data B: (n, m)
data D: (m, m)
data P, Q: symmetric(n)
data R: symmetric(m)
data t, a: scalar
data x, y: (n, 1)
"""


@pytest.fixture
def decide(write):
    """Return a function that verifies one claim, given some hypotheses."""

    def run(claim, *hypotheses, head=HEAD):
        assumed = "".join(f"assume h{index}: {text}\n" for index, text in enumerate(hypotheses))
        given = " given " + ", ".join(f"h{index}" for index in range(len(hypotheses))) if hypotheses else ""
        return verify(write(f"{head}{assumed}claim it: {claim}{given}"), time_limit=3600).claims["it"]

    return run


TRUE = [
    ("He(X'*Y) <= t*X'*X + Y'*Y/t", "t > 0"),
    ("He(X'*Y) <= X'*R*X + Y'*inv(R)*Y", "R > 0"),
    ("G + G' - P <= G*inv(P)*G'", "P > 0"),
    ("He(B*D*K) <= t*B*B' + K'*K/t", "t > 0", "D'*D <= I"),
    ("D*D' <= I", "D'*D <= I"),
    ("inv(Q) <= inv(P)", "P > 0", "Q >= P"),
    ("P + inv(P) >= 2*I", "P > 0"),
    ("P*P < P", "P > 0", "P < I"),
    ("P > P*B*inv(R + B'*P*B)*B'*P", "P > 0", "R > 0"),
    ("A*inv(P)*A' < inv(P)", "A'*P*A < P", "P > 0"),
    ("He(A*inv(P)) < 0", "He(P*A) < 0"),
    ("R > B'*inv(P)*B", "[P, B; *, R] > 0"),
    ("P + He(B*K) + K'*R*K > 0", "[P, B; *, R] > 0"),
    ("(x + y)'*P*(x + y) <= 2*x'*P*x + 2*y'*P*y", "P >= 0"),
    ("[P, S; *, P] <= diag(P/a, P/(1 - a))", "[P, S; *, P] >= 0", "a > 0", "a < 1"),
    ("trace(K*P*K') <= t", "K*P*K' <= R", "trace(R) <= t"),
    ("t^2 + a^2 + 1 >= t*a + t + a",),
    ("G'*inv(P)*G > 0", "G + G' > P", "P > 0"),
    ("He(G) <= 2*I", "G'*G == I"),
    ("B*pinv(B) <= I",),
    ("(A + B*D*K)'*inv(P)*(A + B*D*K) <= A'*inv(P - t*B*B')*A + K'*K/t", "t > 0", "D'*D <= I", "P > t*B*B'"),
]
FALSE = [
    ("1.01*He(X'*Y) <= t*X'*X + Y'*Y/t", "t > 0"),
    ("He(X'*Y) <= t*X'*X + Y'*Y/t",),
    ("X'*X <= (1 - 1e-20)*X'*X",),
    ("X'*R*X > 0", "R > 0"),
    ("P > 0", "P >= 0"),
    ("t*I(n) > 0", "t >= 0"),
    ("Q*Q >= P*P", "P > 0", "Q >= P"),
    ("inv(Q) <= inv(P)", "Q >= P"),
    ("A*P*A' < P", "A'*P*A < P", "P > 0"),
    ("t > 0", "t*a > 0"),
    ("t >= 0", "t*a >= 0", "a >= 0"),
    ("P*Q >= 0", "P > 0", "Q > 0"),
    ("P == Q", "P > 0", "Q >= P"),
    ("He(X'*Y) <= t*X'*X + Y'*Y/t by squares((t*X - Y)'*(t*X - Y)/t)",),
]


@pytest.mark.parametrize("case", TRUE, ids=lambda case: case[0][:40])
def test_a_true_inequality_is_proved_and_its_proof_is_printed(decide, case):
    found = decide(*case)
    assert found.verdict == "proved", found.message
    assert found.proof[-1].startswith("the difference = ")


@pytest.mark.parametrize("case", FALSE, ids=lambda case: case[0][:40])
def test_a_false_claim_is_refuted(decide, case):
    assert decide(*case).verdict == "refuted"


def exact(rows):
    return np.vectorize(Fraction)(rows)


def test_a_counterexample_meets_the_hypotheses(decide):
    found = decide("Q*Q >= P*P", "P > 0", "Q >= P").counterexample
    P, Q, x = exact(found.values["P"]), exact(found.values["Q"]), exact(found.direction)
    assert np.linalg.eigvalsh(P.astype(float))[0] > 0
    assert np.linalg.eigvalsh((Q - P).astype(float))[0] > -1e-12
    assert (exact(found.value) == Q @ Q - P @ P).all()
    assert (x.T @ (Q @ Q - P @ P) @ x).item() < 0


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (("P >= 2*P", "P > 0", "P < 0"), "no instance was found"),
        (("He(A) > 0", "A > 0"), "is not symmetric"),
        (("X == 0", "X'*X <= 0"), "no counterexample was found that satisfies"),
        (("trace(P)*I >= P", "P >= 0"), "no sum of squares"),  # true, and random instances do not make it tested
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_not_shown_is_undecided(decide, case, message):
    found = decide(*case)
    assert (found.verdict, message in found.message) == ("undecided", True)


def test_a_hint_closes_a_proof(decide):
    head = HEAD + "let M = inv(a*P + (1 - a)*Q)\n"
    hint = "by squares(a*(inv(P) - M)'*P*(inv(P) - M), (1 - a)*(inv(Q) - M)'*Q*(inv(Q) - M))"
    found = decide(f"M <= a*inv(P) + (1 - a)*inv(Q) {hint}", "P > 0", "Q > 0", "a > 0", "a < 1", head=head)
    assert found.verdict == "proved"


def test_only_a_proved_claim_serves_another(write):
    claims = verify(
        write(
            HEAD + "assume h: P > 0\nclaim right: inv(P) > 0 given h\nclaim wrong: Q > 0\n"
            "claim good: A'*inv(P)*A >= 0 given right\nclaim bad: A'*Q*A >= 0 given wrong"
        ),
        only=["good", "bad"],
    ).claims
    assert (claims["good"].verdict, claims["good"].assumes) == ("proved", ("h: P > 0",))
    assert claims["bad"].verdict == "refuted"


def test_members_complex_matrices_and_ranges(write):
    text = """dim n, N
    data A[N]: (n, n)
    data P[N]: symmetric(n)
    data Z: complex(n, n)
    search s in (0, 1)
    assume h: P[i] > 0 for i in 1..N
    claim each: He(A[i]) - P[i] <= A[i]*inv(P[i])*A[i]' for i in 1..N given h
    claim other: P[i] >= P[1] for i in 1..N given h
    claim modulus: He(Z) <= Z'*Z + I
    claim square: He(Z*Z) >= 0
    claim inside: s^2 < s
    claim outside: s > 1/2
    """
    assert [each.verdict for each in verify(write(text)).claims.values()] == ["proved", "refuted"] * 3


@pytest.mark.parametrize("seed", range(12))
def test_random_quadratic_forms_are_decided_as_their_gram_matrix_is(decide, seed):
    """The sum of c[i, j] X_i' P X_j is semidefinite for all P > 0 exactly when c is."""
    rng = random.Random(seed)
    factor = np.array([[rng.randint(-2, 2) for _ in range(3)] for _ in range(rng.randint(1, 3))])
    gram = factor.T @ factor
    if seed % 2:
        gram[seed % 3, seed % 3] -= 1
    words = rng.sample(["A", "G", "S", "A*G", "B*K", "G'*Q"], 3)
    form = " + ".join(f"({gram[i, j]})*({words[i]})'*P*{words[j]}" for i, j in np.ndindex(3, 3))
    is_true = np.linalg.eigvalsh(gram)[0] > -1e-9
    assert decide(f"{form} >= 0", "P > 0").verdict == ("proved" if is_true else "refuted")


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ("X >= 0", "needs a square matrix"),
        ("P == P by squares(P)", "takes no hint"),
        ("P >= 0 by schur(1)", "one kind of hint"),
        ("P >= 0 by squares(R)", "cannot compare"),
    ],
)
def test_malformed_claims_are_input_errors(decide, claim, message):
    with pytest.raises(InputError, match=message):
        decide(claim)
