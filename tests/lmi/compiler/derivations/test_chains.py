"""The rules of a chain: each accepts a valid step and rejects invalid ones."""

import pytest

from lmigen import InputError, verify

HEAD = """dim n, m
data A: (n, n)
data B: (n, m)
data Z: (m, n)
var P: symmetric(n)
var K, L: (m, n)
var a: scalar
let M = [P, B; *, I]
let H = diag(P, -I(m))
"""
FEEDBACK = "[P, *; (A + B*K)*P, P] > 0", "[P, *; A*P + B*L, P] > 0"
ROBUST = "2*P - Z'*Z > 0"


@pytest.fixture
def decide(write):
    return lambda start, step: verify(write(f"{HEAD}chain c: {start}\nstep s: {step}")).claims["s"]


@pytest.mark.parametrize(
    ("verdict", "start", "step"),
    [
        ("proved", "P > A'*P*A", "A'*P*A - P < 0 by algebra"),
        ("refuted", "P > A'*P*A", "A'*P*A - P > 0 by algebra"),
        ("refuted", "A > 0", "A > 0 by algebra"),
        ("proved", "P > A'*P*A", "inv(P) > inv(P)*A'*P*A*inv(P) by congruence(inv(P))"),
        ("proved", "M >= 0", "4*M >= 0 by congruence(2*I)"),
        ("refuted", "P > 0", "A*P*A' > 0 by congruence(A)"),
        ("undecided", "M > 0", "diag(P, 0*I(m)) > 0 by congruence(diag(I(n), 0*I(m)))"),
        ("proved", "M > 0", "P > B*B' by schur(2)"),
        ("proved", "I > B'*inv(P)*B", "M > 0 by schur(1)"),
        ("proved", "P + B*B' < 0", "[P, B; *, -I] < 0 by schur(2)"),
        ("refuted", "M > 0", "P + B*B' > 0 by schur(2)"),
        ("refuted", "[P, B; *, -I] > 0", "P + B*B' > 0 by schur(2)"),
        ("undecided", "[P, B; *, -I - B'*B] > 0", "P + B*inv(I + B'*B)*B' > 0 by schur(2)"),
        ("proved", "M > 0", "[I, B'; B, P] > 0 by reorder(2, 1)"),
        ("refuted", "M > 0", "[I, -B'; -B, P] > 0 by reorder(2, 1)"),
        ("proved", FEEDBACK[0], FEEDBACK[1] + " by substitution(L = K*P) undo(K = L*inv(P))"),
        ("refuted", FEEDBACK[0], FEEDBACK[1] + " by substitution(L = K)"),
        ("refuted", FEEDBACK[0], FEEDBACK[1] + " by substitution(L = K*P) undo(K = L*P)"),
        ("refuted", "He(A) > 0", "He(P) > 0 by substitution(P = A)"),
        ("assumed", ROBUST, "diag(2*P, -I(m)) - a*H > 0 by slemma(Z, H, a)"),
        ("refuted", ROBUST, "diag(2*P, -I(m)) + a*H > 0 by slemma(Z, H, a)"),
        ("refuted", ROBUST, "diag(2*P - Z'*Z, 0*I(m)) - a*H > 0 by slemma(Z, H, a)"),
        ("refuted", "a*P > Z'*Z", "diag(a*P, -I(m)) - a*H > 0 by slemma(Z, H, a)"),
        ("refuted", ROBUST, "diag(2*P, -I(m)) + a*H > 0 by slemma(Z, -H, a)"),
        ("refuted", ROBUST, "diag(2*P, -I(m)) + a*I > 0 by slemma(Z, -I(n + m), a)"),
    ],
    ids=lambda value: value[-35:],
)
def test_steps(decide, verdict, start, step):
    assert decide(start, step).verdict == verdict


def test_a_step_says_what_it_assumes(decide):
    assert decide("P > 0", "A'*P*A > 0 by congruence(A)").assumes == ("A is invertible",)
    found = decide("M > 0", "I > B'*inv(P)*B by schur(1)")
    assert found.assumes == ("the pivot, P (block 1 of M), is positive definite",)
    assert found.discharged == ("P is invertible",)
    assert "the matrix S-lemma" in decide(ROBUST, "diag(2*P, -I(m)) - a*H > 0 by slemma(Z, H, a)").assumes[0]


def test_a_substitution_goes_one_way_unless_it_is_undone(decide):
    step = FEEDBACK[1] + "\n  by substitution(L = K*P)"
    assert decide(FEEDBACK[0], step).direction == "implies"
    assert decide(FEEDBACK[0], step + "\n  undo(K = L*inv(P))").direction == "equivalent"


def test_the_pivots_of_a_chain_must_be_definite_together(write):
    steps = """chain c: [I, B'; B, P] > 0
    step one: I - B'*inv(P)*B > 0 by schur(2)
    step two: [I - 2*B'*inv(P)*B, B'; B, -P] > 0 by schur(2)
    """
    spec = write(HEAD + steps)
    assert [each.verdict for each in verify(spec).claims.values()] == ["proved", "undecided"]


def test_an_lmi_stands_for_its_greater_side_less_its_lesser(write):
    spec = write(HEAD + "lmi decrease: A'*P*A < P\nclaim it: decrease == P - A'*P*A")
    assert verify(spec).status == "verified"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step s: P > 0 by algebra", "needs an inequality to start from"),
        ("chain c: P > 0", "has no step"),
        ("chain c: P == 0", "joins inequalities"),
        ("assume h: P .> 0", "entry by entry"),
        ("assume known: P == 0\nclaim c: P == P given knwon", "Did you mean known?"),
        ("chain c: P > 0\nstep s: P >= 0 by algebra", "is strict"),
        ("chain c: P > 0\nstep s: P > 0", "Write step NAME"),
        ("chain c: P > 0\nstep s: P > 0 by shur(1)", "Did you mean schur?"),
        ("chain c: P > 0\nstep s: P > 0 by congruence", r"Write congruence\(T\)"),
        ("chain c: P > 0\nstep s: P > 0 by congruence(B)", "B is n by m"),
        ("chain c: P > 0\nstep s: M > 0 by algebra", "keeps the size"),
        ("chain c: M > 0\nstep s: P > 0 by schur(P)", "not the number of a block"),
        ("chain c: M > 0\nstep s: P > 0 by schur(3)", "from 1 to 2"),
        ("chain c: M > 0\nstep s: P > 0 by schur(1)", "only the larger has"),
        ("chain c: M > 0\nstep s: M > 0 by reorder(1)", "List each of them"),
        ("chain c: P > 0\nstep s: P > 0 by substitution(A = P)", "A cannot be replaced"),
        ("chain c: P > 0\nstep s: P > 0 by substitution(L = P)", "different shapes"),
        ("chain c: P > 0\nstep s: M > 0 by slemma(B, H, a)", "missing transpose"),
        ("chain c: P > 0\nstep s: M > 0 by slemma(2*Z, H, a)", "a full matrix"),
        ("chain c: P > 0\nstep s: M > 0 by slemma(Z, H, 1)", "multiplier must be free"),
        ("chain c: P >= 0\nstep s: M >= 0 by slemma(Z, H, a)", "Make the chain strict"),
        ("assume h: Z == 0\nchain c: P > 0\nstep s: M > 0 by slemma(Z, H, a) given h", "needs Z free"),
    ],
    ids=lambda value: value[-25:],
)
def test_malformed_steps_are_input_errors(write, text, message):
    with pytest.raises(InputError, match=message):
        verify(write(HEAD + text))
