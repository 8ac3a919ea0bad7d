"""What a chain's last inequality is to its first, and which side conditions are left."""

import pytest

from lmigen import InputError, verify

HEAD = """dim n, m
data A, D, E: (n, n)
data B: (n, m)
var P, Q: symmetric(n)
var X: (n, n)
var s, t: scalar
assume storage: P > 0
assume small: s < 1
"""
NARROW = "step narrow: P - B*B' > 0 by bound\n"
WIDEN = "step widen: P + A*A' > 0 by bound\n"
PETERSEN = "step it: P + He(E) > s*I + I/s by petersen(I(n), D, I(n), s)\n"


@pytest.fixture
def run(write):
    return lambda text: verify(write(HEAD + text), time_limit=3600)


@pytest.mark.parametrize(
    ("last_is", "text"),
    [
        ("equivalent", "chain c: P > 0\nstep it: 2*P > 0 by scale(2)"),
        ("sufficient", "chain c: P > 0\n" + NARROW),
        ("necessary", "chain c: P > 0\n" + WIDEN),
        ("unrelated", "chain c: P > 0\n" + NARROW + WIDEN),
        ("unrelated", "chain c: P > 0\nstep it: P < 0 by algebra"),
        ("necessary", "chain c: P > 0\nstep it: P >= 0 by nonstrict"),
        ("sufficient", "chain c: P >= 0\nstep it: P > 0 by strict"),
        ("equivalent", "chain c: P + He(E + D) > 0\n" + PETERSEN),
        ("sufficient", "chain c: P + He(E + D) > 0 given small\n" + PETERSEN),
        # One s must serve for every E.
        (
            "sufficient",
            "chain c: P + He(E + D) > 0\n"
            + PETERSEN
            + "step next: P > (s + 1/s + t + 1/t)*I by petersen(I(n), E, I(n), t)",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_the_direction_of_a_chain(run, last_is, text):
    assert run(text).to_dict()["chains"]["c"]["last_is"] == last_is


def test_a_chain_can_require_a_direction(run):
    assert run("chain c: P > 0 require sufficient\n" + NARROW).status == "verified"
    assert run("chain c: P > 0 require sufficient\nstep it: P > 0 by algebra").status == "verified"
    verification = run("chain c: P > 0 require sufficient\n" + WIDEN)
    assert verification.status == "undecided"
    assert "only necessary" in str(verification) and "required to be sufficient" in str(verification)


def test_side_conditions_are_discharged_or_listed_once(run):
    steps = "step a: [P, *; A, inv(P)] > 0 by schur(2)\nstep b: [P, *; P*A, P] > 0 by congruence(diag(I(n), P))"
    assert run(f"chain c: A'*P*A < P given storage\n{steps}").chains["c"].assumes == ("storage: P > 0",)
    assert str(run(f"chain c: A'*P*A < P\n{steps}")).count("assumes P is invertible") == 1


def test_null_gives_a_basis_without_conditions(run):
    text = "chain c: null(B')'*P*null(B') < 0\nstep it: P < s*B*B' by finsler(B', null(B'), s)"
    chain = run(text).chains["c"]
    assert (chain.last_is, len(chain.assumes)) == ("equivalent", 1)


def test_a_pivot_is_not_discharged_by_the_inequality_that_is_to_be_shown(run):
    found = run("chain c: [Q, A; *, P] > 0\nstep it: Q > A*inv(P)*A' by schur(2)").claims["it"]
    assert "the pivot, P (block 2 of the larger matrix), is positive definite" in found.assumes


def test_a_tall_congruence_of_a_strict_inequality_needs_full_rank(run):
    assert run("chain c: P > 0\nstep it: B'*P*B > 0 by congruence(B)").claims["it"].assumes == (
        "B has full column rank",
    )
    assert run("chain c: P >= 0\nstep it: B'*P*B >= 0 by congruence(B)").claims["it"].assumes == ()


@pytest.mark.parametrize(
    "text",
    [
        "chain c: P > 0\nstep it: P < 0 by scale(-1)",
        "chain c: P > 0\nstep it: (s - 1)*P > 0 by scale(s - 1) given small",
        "chain c: P > 0\nstep it: 0*P > 0 by scale(s - s)",
        "chain c: P > 0\nstep it: zeros(m, m) > 0 by congruence(zeros(n, m))",
        "chain c: He(P*A) > 0 given storage\nstep it: He(P*A) < 0 by substitution(P = -P) undo(P = -P)",
        # Too few columns to span the null space.
        "let M = diag(P, Q, Q)\nlet Row = [zeros(n, 2*n), I(n)]\nchain c: P > 0\n"
        "step it: M + s*Row'*Row > 0 by finsler(Row, [I(n); zeros(2*n, n)], s)",
        # A definite matrix has the wrong inertia.
        "chain c: I + A'*A < 0\nstep it: I + A*A' > 0 by dualisation(I(2*n), A)",
    ],
    ids=lambda value: value[-40:],
)
def test_a_step_whose_condition_cannot_hold_does_not_pass(run, text):
    assert not run(text).claims["it"].holds


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chain c: P > 0 require sufficent\n" + NARROW, "Did you mean sufficient"),
        ("chain c: P > 0\nstep it: P > 0 by nonstrict", "leads from > to >="),
        ("chain c: P > 0\nstep it: P > 0 by scale(A)", "only a scalar"),
        ("chain c: P > 0\nstep it: P > 0 by bound(missing)", "not a hypothesis or an earlier claim"),
        ("chain c: P > 0\nstep it: diag(P, P) > 0 by congruence(B)", "B is n by m"),
        ("chain c: P > 0\nstep it: P + Q > 0 by finsler(A, A, Q)", "must be a full matrix"),
        ("chain c: He(X) > 0\nstep it: He(X) > 0 by finsler(A, A, X)", "just one of the two"),
        ("chain c: P > 0\nstep it: He(X) > 0 by finsler(X, A, X)", "cannot depend on X"),
        ("chain c: P > 0\nstep it: P > s*I by petersen(B, D, A, s)", "missing transpose"),
        (
            "chain c: P + He(D + E) > 0\nstep a: He(X + D + E) > 0 by substitution(X = D)\n" + PETERSEN,
            "cannot depend on D",
        ),
    ],
    ids=lambda value: value[-25:],
)
def test_malformed_steps_are_input_errors(run, text, message):
    with pytest.raises(InputError, match=message):
        run(text)
