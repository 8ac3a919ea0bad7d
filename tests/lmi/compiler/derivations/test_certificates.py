"""Forged evidence: each condition of the two checkers rejects a certificate that all the others accept."""

import random

import pytest
import sympy

from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.derivations.obligations import Definiteness, Obligation
from lmigen.lmi.compiler.derivations.symbolic.certificates import certificate_fault, has_full_column_rank
from lmigen.lmi.compiler.derivations.symbolic.context import Context, Positive, Square
from lmigen.lmi.compiler.derivations.symbolic.prover import new_prover
from lmigen.lmi.compiler.derivations.symbolic.relations import Multiple, Relation, derivation_fault
from lmigen.lmi.compiler.derivations.symbolic.signs import Sign, Signs
from lmigen.lmi.compiler.pipeline import check_spec
from lmigen.lmi.compiler.prove.blocks import Blocks

ONE = sympy.S.One
a, b, t = sympy.symbols("a b t")
FORMULAS = ["P", "Q", "A", "B", "I(n)", "I(m)", "A'*P*A", "A'*Q*A", "-P", "inv(P)", "inv(Q)", "inv(A)", "A*B", "t*A"]
FORMULAS += ["2*P", "t*P", "t^2*P", "P/t^2", "I(n)/t", "trace(P)", "[I(n); A]", "P + A'*A", "[A; A]"]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """The expansion of each formula, and a context in which P > 0 and Q >= 0."""
    path = tmp_path_factory.mktemp("certificates") / "spec.lmi"
    lets = "".join(f"let f{index} = {formula}\n" for index, formula in enumerate(FORMULAS))
    path.write_text("dim n, m\ndata P, Q: symmetric(n)\ndata A, B: (n, n)\ndata t: scalar\n" + lets)
    spec = check_spec(path).real
    written = {formula: spec.definitions[f"f{index}"] for index, formula in enumerate(FORMULAS)}
    prover = new_prover(Obligation(()), spec, Deadline.after(3600))
    context = Context(prover, [Definiteness("p", written["P"]), Definiteness("q", written["Q"], False)], [])
    return {formula: prover.expand(each) for formula, each in written.items()}, context


def fault(context, matrix, *squares, strictly=False, support=()):
    return certificate_fault(Positive(matrix, strictly, squares=squares, support=support), matrix, strictly, context)


def test_sound_certificates_are_accepted(world):
    M, context = world
    P, _ = context.premises
    assert fault(context, M["A'*P*A"], Square(ONE, M["A"], P)) is None
    assert fault(context, M["P + A'*A"], Square(ONE, M["I(n)"], P), Square(ONE, M["A"]), strictly=True) is None
    assert fault(context, M["inv(P)"], Square(ONE, M["inv(P)"], P), strictly=True, support=(P,)) is None


def test_a_certificate_must_be_for_the_claim(world):
    M, context = world
    P, Q = context.premises
    assert "another matrix" in certificate_fault(P, M["-P"], False, context)
    assert "only that" in certificate_fault(Q, M["Q"], True, context)


def test_a_weight_must_be_a_premise_or_be_proved(world):
    M, context = world
    invented = Positive(M["-P"], True, name="p")
    assert "do not add up" in fault(context, M["-P"], Square(ONE, M["I(n)"], invented))


def test_the_terms_must_add_up(world):
    M, context = world
    assert "do not add up" in fault(context, M["2*P"], Square(ONE, M["I(n)"], context.premises[0]))


def test_a_scalar_must_be_nonnegative(world):
    M, context = world
    P, _ = context.premises
    assert "may be negative" in fault(context, M["-P"], Square(-ONE, M["I(n)"], P))
    assert "may be negative" in fault(context, M["t*P"], Square(t, M["I(n)"], P))


def test_the_shapes_must_fit(world):
    """The empty word has no size, so each of these would expand to the right polynomial."""
    M, context = world
    P, _ = context.premises
    n, m = M["I(n)"].rows[0], M["I(m)"].rows[0]
    assert "shapes" in fault(context, M["I(n)"], Square(ONE, M["I(m)"]))
    assert "shapes" in fault(context, M["I(n)"], Square(ONE, Blocks.single(m, n, ONE)), strictly=True)
    assert "shapes" in fault(context, Blocks.single(m, m, M["P"][0, 0]), Square(ONE, M["I(m)"], P))
    assert "shapes" in fault(context, M["P"], Square(M["P"][0, 0], M["I(n)"]))


def test_what_a_term_divides_by_must_exist(world):
    M, context = world
    P, Q = context.premises
    assert "may be zero" in fault(context, M["P"], Square(t**2, M["I(n)/t"], P))
    assert "may not exist" in fault(context, M["inv(Q)"], Square(ONE, M["inv(Q)"], Q), support=(Q,))
    assert "may not exist" in fault(context, M["inv(P)"], Square(ONE, M["inv(P)"], P))


def test_a_definite_sum_needs_a_definite_term_of_full_rank(world):
    M, context = world
    P, Q = context.premises
    assert "null vector" in fault(context, M["A'*P*A"], Square(ONE, M["A"], P), strictly=True)
    assert "null vector" in fault(context, M["Q"], Square(ONE, M["I(n)"], Q), strictly=True)
    assert "null vector" in fault(context, M["t^2*P"], Square(t**2, M["I(n)"], P), strictly=True)
    assert "null vector" in fault(context, M["trace(P)"], Square(ONE, M["I(n)"], P, is_traced=True), strictly=True)


def test_full_column_rank(world):
    M, context = world
    P, Q = context.premises
    assert has_full_column_rank(M["[I(n); A]"], [], context)
    assert has_full_column_rank(M["2*P"], [P], context)
    assert not has_full_column_rank(M["[A; A]"], [P], context)
    assert not has_full_column_rank(M["t*P"], [P], context)
    assert not has_full_column_rank(M["Q"], [Q], context)
    assert not has_full_column_rank(M["Q"], [Positive(M["Q"], True, name="q")], context)


def test_forged_derivations(world):
    M, _ = world
    A, B, AB, tA, inverse = (M[formula][0, 0] for formula in ("A", "B", "A*B", "t*A", "inv(A)"))
    product, scaled = Relation(AB, "h"), Relation(tA, "h")

    def fault_of(zero, multiple, hypothesis):
        return derivation_fault(Relation(zero, multiples=(multiple,)), [hypothesis], [t])

    assert fault_of(A * AB, Multiple(ONE, (A,), product, ()), product) is None
    assert "not the sum" in fault_of(B, Multiple(ONE, (), product, ()), product)
    assert "not the sum" in fault_of(AB, Multiple(ONE, (), Relation(AB, "h"), ()), scaled)
    assert "may not exist" in fault_of(B, Multiple(ONE, (inverse,), product, ()), product)
    assert "may be zero" in fault_of(A, Multiple(1 / t, (), scaled, ()), scaled)


def test_no_sign_is_contradicted_by_a_value():
    rng = random.Random(1)
    signs = Signs([(a, Sign.POSITIVE), (1 - a, Sign.POSITIVE), (b, Sign.NONNEGATIVE)], [])
    parts = [a, b, t, 1 - a, a + b, a - b, t**2, 2 - a, a - 1, t**2 - t + 1, b - 2 * t + t**2, 1 / a]
    points = [{a: x, b: y, t: z} for x in (ONE / 9, ONE * 8 / 9) for y in (0, ONE / 4, 5) for z in (-2, 0, 1)]
    decided = 0
    for _ in range(25):
        scalar = rng.choice(parts) * rng.choice(parts) + rng.choice([0, 0, *parts])
        sign, least = signs.of(scalar), min(scalar.xreplace(point) for point in points)
        decided += sign is not Sign.UNKNOWN
        assert sign is Sign.UNKNOWN or least > 0 or (least == 0 and sign is Sign.NONNEGATIVE), scalar
    assert decided
