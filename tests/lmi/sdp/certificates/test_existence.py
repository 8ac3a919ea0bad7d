"""Forged Farkas certificates, each of which fails one condition of the existence test and stands beside a sound one."""

from fractions import Fraction

import numpy as np
import pytest

from lmigen.lmi.arithmetic import integers, rationals
from lmigen.lmi.arithmetic.rationals import Rational, exact
from lmigen.lmi.sdp.certificates import existence
from lmigen.lmi.sdp.certificates.existence import FarkasSystem, brouwer_radius, norm_bound, proves_infeasibility
from lmigen.lmi.sdp.certificates.subspaces import RangeCondition, Subspace
from lmigen.lmi.sdp.problem.affine import Affine
from lmigen.lmi.sdp.problem.module import Declaration
from tests.lmi.sdp.certificates.exact_problems import SCALAR, face, faces, problem, x, y

NOISE = 1e-6
HAIR = Fraction(1, 10**8)
OPPOSITE = problem((">", x), (">=", -x))  # refuted by any two equal duals


@pytest.fixture(autouse=True, params=["exact Jacobian", "ball Jacobian"])
def jacobian_arithmetic(request, monkeypatch):
    if request.param == "ball Jacobian":
        monkeypatch.setattr(existence, "MAX_EXACT_ENTRIES", -1)


def nearly_infeasible(slope, unit=1.0):
    """It is feasible if the slope is positive, however small: take y = 1/slope."""
    return problem((">=", unit * (x + slope * y - 1)), (">=", -unit * x), (">=", unit * y))


def with_condition(leading, trailing, columns, pivot=None, base=OPPOSITE):
    """The system of a problem with two LMIs, and one range condition on the first factor."""
    parts = [None if part is None else exact(np.array(part, ndmin=2)) for part in (leading, trailing, columns, pivot)]
    return FarkasSystem(base, [Subspace(rationals.eye(1), [RangeCondition(0, *parts)])], faces(1, 1))


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
@pytest.mark.parametrize("factor", [1e-2, 1e-3, 1e-6])
def test_a_small_residual_is_not_enough_without_the_brouwer_inequality(unit, factor):
    """The equation of y is slope·X₀² + X₂² = 0. Its Jacobian is regular, but it has no solution near by."""
    scaled = [*faces(1, 1, factor), face(1, basis=unit**0.5)]
    assert proves_infeasibility(nearly_infeasible(-(factor**2), unit), scaled, NOISE)
    assert not proves_infeasibility(nearly_infeasible(factor**4, unit), scaled, NOISE)


def test_newton_steps_refine_a_rough_certificate():
    assert proves_infeasibility(problem((">=", x - 1), (">=", -2 * x)), faces(1.2, 0.7, 1.1), NOISE)


def test_running_out_of_newton_steps_proves_nothing(monkeypatch):
    monkeypatch.setattr(existence, "MAX_NEWTON_STEPS", 1)
    assert not proves_infeasibility(nearly_infeasible(1e-12), faces(1, 1, 1e-3, 1), NOISE)


def test_the_brouwer_inequality_is_sharp():
    """g + σd + qd² = 0 has a real root exactly if 4qg ≤ σ². At equality it is double, at the distance 2g/σ."""
    g, q, sigma = Fraction(3, 7), Fraction(175, 12), 5
    assert 4 * q * g == sigma**2
    assert 1 <= brouwer_radius(g, q, Fraction(sigma**2)) / (2 * g / sigma) < 1 + HAIR
    assert brouwer_radius(g + HAIR, q, Fraction(sigma**2)) is None


@pytest.mark.parametrize("claimed", [1e30, 1e300])
def test_the_least_singular_value_is_not_taken_on_trust(monkeypatch, claimed):
    monkeypatch.setattr(existence, "_propose_least_eigenvalue", lambda _: claimed)
    assert not proves_infeasibility(nearly_infeasible(1e-12), faces(1, 1, 1e-3, 1), NOISE)


@pytest.mark.parametrize("entry", [1e-200, 1e200, np.nan])
def test_the_proposed_eigenvalue_is_positive_and_finite(entry):
    assert 0 < existence._propose_least_eigenvalue(np.eye(1) / 8) < 1 / 64
    with pytest.raises(np.linalg.LinAlgError), np.errstate(all="ignore"):
        existence._propose_least_eigenvalue(np.array([[entry]]))


def test_a_strict_lmi_must_take_part():
    closed = problem((">=", x), (">=", -x))
    assert proves_infeasibility(OPPOSITE, faces(1, 1, None), NOISE)
    assert not proves_infeasibility(closed, faces(1, 1, None), NOISE)
    assert not proves_infeasibility(closed, [], NOISE)


@pytest.mark.parametrize("zero", [{"span": 0.0}, {"basis": 0.0}])
def test_a_strict_lmi_with_a_zero_dual_does_not_count(zero):
    assert not proves_infeasibility(problem((">=", x), (">=", -x)), [*faces(1, 1), face(1, **zero)], NOISE)


def test_with_no_equation_left_the_strict_dual_must_still_be_nonzero():
    assert proves_infeasibility(problem((">", 0 * x)), faces(1e-9, None), NOISE)
    assert not proves_infeasibility(problem((">", 0 * x + 1)), [face(1, span=0.0), face(None)], NOISE)


def test_the_strict_dual_must_be_nonzero_throughout_the_ball():
    system = FarkasSystem.of(OPPOSITE, [face(0.25, span=3.0, basis=5.0), face(9), face(None)], NOISE)
    assert system.strict_dual_is_nonzero(Fraction(1, 4) - HAIR)
    assert not system.strict_dual_is_nonzero(Fraction(1, 4))


@pytest.mark.parametrize(("pivot", "expected"), [(None, True), (1.0, True), (0.1, True), (0.0, False)])
def test_a_pivot_block_must_be_invertible(monkeypatch, pivot, expected):
    monkeypatch.setattr(existence, "MAX_NEWTON_STEPS", 1)
    assert with_condition(1, 0, 1, pivot).has_certificate() == expected


def test_a_pivot_block_must_be_invertible_throughout_the_ball():
    """The block is 3X/4, which is singular at the distance 1 from X = 1."""
    system = with_condition(1, 0, 0.25, pivot=3)
    assert system.pivots_are_invertible(1 - HAIR)
    assert not system.pivots_are_invertible(Fraction(1))


def test_the_equalities_count_and_have_no_sign():
    assert proves_infeasibility(problem((">=", x - 1), ("==", x - y), ("==", y)), faces(1, 1), NOISE)
    assert not proves_infeasibility(problem((">=", x - 1), ("==", x - y)), faces(1, 1), NOISE)
    assert not proves_infeasibility(problem((">=", x - 1), ("==", x - y), ("==", y - 2)), faces(1, 1), NOISE)


def test_an_unknown_that_occurs_only_in_an_equality_hides_no_equation():
    variables = dict.fromkeys(("u", "v", "x", "y"), SCALAR)
    u, v = (Affine.variable(name, SCALAR) for name in "uv")
    feasible = problem((">", x), (">=", y - x), ("==", u + v), **variables)
    assert not proves_infeasibility(feasible, faces(1, 1, None), NOISE)


def test_what_is_too_costly_proves_nothing(monkeypatch):
    tied = problem((">=", x - 1), ("==", x - y), ("==", y))
    with monkeypatch.context() as patch:
        patch.setattr(integers, "MAX_ELIMINATION_WORK", 0)
        assert not proves_infeasibility(tied, faces(1, 1), NOISE)
    monkeypatch.setattr(existence, "MAX_JACOBIAN_ENTRIES", 1)
    assert not proves_infeasibility(tied, faces(1, 1), NOISE)


def expansion(system, step):
    """Return Jd and Q(d), which are the odd and even parts of G(X + d) - G(X)."""
    start, ends = system.values, []
    for sign in (1, -1):
        system.values = {name: start[name] + sign * d for name, d in system.unknowns.unpack(step).items()}
        ends.append(system.residual())
    system.values = start
    return ((ends[0] - ends[1]) / 2).rounded(), ((ends[0] + ends[1]) / 2 - system.residual()).rounded()


def test_the_jacobian_is_that_of_the_residual():
    rng, declaration = np.random.default_rng(0), Declaration("symmetric", (2, 2))
    P, (A, B, *factors) = Affine.variable("P", declaration), rng.standard_normal((4, 2, 2))
    lmis = ((">", A @ P @ A.T + x * np.eye(2)), (">=", B @ P + P @ B.T))
    condition = RangeCondition(1, *(exact(rng.standard_normal(shape)) for shape in ((1, 2), (2, 2), (2, 1))))
    base = problem(*lmis, ("==", 3 * x - P[0, 1]), P=declaration, x=SCALAR)
    system = FarkasSystem(base, [Subspace(rationals.eye(1), [condition])], faces(*factors))
    system.values["K0"] = exact(rng.standard_normal((2, 1)))
    weights, jacobian = system.jacobian()
    weights = weights.rounded() if system.has_exact_jacobian else np.diag(weights.rounded())
    for step in rng.standard_normal((3, system.unknowns.size)):
        linear, quadratic = expansion(system, step)
        np.testing.assert_allclose(jacobian.middle @ step, weights @ linear, atol=1e-12)
        assert np.linalg.norm(quadratic) <= system.curvature * (step @ step)


@pytest.mark.parametrize("ratio", [0.01, 100.0])
def test_the_curvature_is_attained_by_a_symmetric_variable(ratio):
    declaration = Declaration("symmetric", (1, 1))
    P = Affine.variable("P", declaration)
    base = problem(
        (">", np.array([[3.0]]) @ P @ np.array([[5.0]])), ("==", P[0, 0] - ratio * x), P=declaration, x=SCALAR
    )
    system = FarkasSystem(base, [], faces(1))
    direction = system.directions.rounded()[0]
    attained = abs(expansion(system, np.ones(1))[1][0]) * np.linalg.norm(direction) / abs(direction[0])
    assert attained <= system.curvature < attained * 1.001


def test_the_curvature_counts_multiples_and_range_conditions():
    assert expansion(FarkasSystem(problem((">", 7 * x)), [], faces(1)), np.ones(1))[1] == [7]
    assert FarkasSystem(problem((">", 7 * x)), [], faces(1)).curvature >= 7
    system = with_condition(3, 0, 5, base=problem((">", 0 * x), (">=", 0 * x)))
    assert expansion(system, np.array([1.0, 0.0, 1.0]))[1] == [-15]
    assert system.curvature >= 15 / 2


@pytest.mark.parametrize("exponent", [-3000, -1, 0, 1, 3000])
def test_the_norm_is_bounded_from_above_at_any_scale(exponent):
    unit = Fraction(2) ** exponent / 3
    matrix = Rational([[2, 0], [-3, 4]]) * Rational(unit.numerator, unit.denominator)
    assert 1 <= norm_bound(matrix) ** 2 / (29 * unit**2) < 1 + HAIR
    assert norm_bound(matrix * 0) == 0
