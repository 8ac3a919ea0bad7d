"""Approximate Farkas certificates: no exclusion radius may exceed the size of a solution."""

import numpy as np
import pytest

from lmigen.lmi.arithmetic.balls import EPS
from lmigen.lmi.sdp.certificates.dual_points import DualPoint, measure, with_best_radius
from lmigen.lmi.sdp.problem.affine import Affine, block
from lmigen.lmi.sdp.problem.module import Declaration
from tests.lmi.sdp.certificates.exact_problems import problem, x, y


def measured(constraints, *factors, **variables):
    with np.errstate(all="ignore"):
        return measure(problem(*constraints, **variables).rounded(), [np.array(f, float, ndmin=2) for f in factors])


@pytest.mark.parametrize(
    ("value", "error", "strict", "expected"),
    [
        (2.1e-11, 1e-12, False, True),
        (2.1e-11, 1.01e-12, True, False),  # the dual equation fails
        (2e-11, 0.0, False, False),  # the value is lost in the tolerance
        (0.0, 1e-14, True, True),
        (0.0, 1.005e-14, True, False),
        (0.0, 0.0, False, False),
        (-1e-300, 0.0, True, False),
    ],
)
def test_each_condition_of_an_approximate_certificate(value, error, strict, expected):
    assert DualPoint((), value, 2.0, error, strict).refutes() == expected


@pytest.mark.parametrize(
    ("value", "size", "strict", "residual_norm", "expected"),
    [
        (3.0, 4.0, False, 0.5, (3 - 4 * EPS) / 0.5),
        (EPS, 4.0, True, 0.5, 0.0),  # the value may be rounding
        (3.0, 4.0, False, 0.0, np.inf),
        (4 * EPS, 4.0, True, 0.0, 0.0),
        (0.0, 0.0, True, 0.0, np.inf),
        (0.0, 0.0, False, 0.0, 0.0),
    ],
)
def test_the_radius_allows_for_the_rounding_of_the_value(value, size, strict, residual_norm, expected):
    assert DualPoint((), value, size, 0.0, strict, residual_norm).exclusion_radius == expected


def test_value_and_residual_are_those_of_weak_duality():
    point = measured([(">=", x + 2 * y - 3), (">=", 0.5 - 0.125 * x - y), (">=", 0 * x - 1)], 1, 2, 0.5)
    assert (point.value, point.size) == (3 - 2 + 0.25, 3 + 2 + 0.25)
    assert point.residual_norm == pytest.approx(0.5 + 2)
    assert point.error == pytest.approx(1 / 3)
    assert measured([(">=", x + y), (">=", -x - 3 * y)], 0.25, 0.25).error == 0.5


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("target", [-1.0, 5.0])
def test_equalities_have_multipliers_of_either_sign(sign, target):
    point = measured([(">=", x - 3), ("==", sign * 2 * (x - target))], 2)
    assert (point.value, point.size) == pytest.approx((4 * (3 - target), 4 * (3 + abs(target))))
    assert point.residual_norm / EPS == pytest.approx(8)
    assert point.refutes() == (target < 3)


def test_a_residual_that_rounds_to_zero_gives_no_infinite_radius():
    """x = 2⁶⁰ is feasible."""
    point = measured([(">=", x - 1), (">=", 2.0**-60 * x + y), (">=", -x - y)], 1, 1, 1)
    assert point.refutes()
    assert 1e14 < point.exclusion_radius <= 2.0**60


def test_only_a_strict_lmi_with_a_nonzero_dual_makes_the_point_strict():
    constraints = [(">", x * np.eye(2)), (">=", -x)]
    assert measured(constraints, [[1], [0]], 1).strict
    assert not measured(constraints, [[0], [0]], 1).strict


@pytest.mark.parametrize("factor", [1.0, 1e-100, 1e-170])
@pytest.mark.parametrize("slope", [1e-200, 1e-30, 1.0, 1e200])
def test_underflow_does_not_hide_a_residual(factor, slope):
    constraints = [(">=", slope * x - 1), (">=", 0 * x)]
    assert measured(constraints, factor, 0).exclusion_radius <= 1 / slope
    assert measured([(">", slope * x * np.diag([1.0, 0.0]))], [[factor], [1]]).exclusion_radius < np.inf


@pytest.mark.parametrize(("left", "right"), [(1e-300, 1e300), (-1e-300, -1e300), (1e-200, 1e-200)])
def test_underflow_counts_with_the_coefficient_that_multiplies_it(left, right):
    declaration = Declaration("symmetric", (1, 1))
    lmi = np.array([[left]]) @ Affine.variable("P", declaration) @ np.array([[right]])
    assert measured([(">=", lmi)], [[1e-30, 0]], P=declaration).residual_norm > left * right * 1e-60


@pytest.mark.parametrize("constant", [1.0, 1e-200])
def test_underflow_does_not_hide_a_negative_value(constant):
    assert measured([(">", 0 * x)], 1e-100).exclusion_radius == np.inf
    assert (
        measured([(">", 0 * x), (">=", 0 * x + np.diag([constant, 0]))], 1, [[1e-170, 0], [1, 1]]).exclusion_radius == 0
    )


@pytest.mark.parametrize("constraint", [x - 1e300, 1e300 * x - 1])
def test_overflow_refutes_nothing(constraint):
    point = measured([(">", constraint)], 1e10)
    assert (point.refutes(), point.exclusion_radius) == (False, 0)


def test_a_point_of_value_zero_gains_a_radius_by_perturbation():
    """[x, 1; 1, y] ≻ 0 with x ≤ 0 has no solution, but comes arbitrarily near to one."""
    one = np.eye(1)
    program = problem((">", block([[x * one, one], [one, y * one]])), (">=", -x)).rounded()
    point = measure(program, [np.array([[1.0], [0.0]]), one])
    assert (point.refutes(), point.exclusion_radius) == (True, 0)
    assert with_best_radius(program, point).exclusion_radius > 1e7


def test_a_point_with_a_positive_value_is_not_perturbed():
    """Both ends of an interval of α must be measured at the same point."""
    one = np.eye(1)
    program = problem((">", block([[x * one, one], [one, y * one]])), (">=", -x - 1e-12)).rounded()
    point = measure(program, [np.array([[1.0], [0.0]]), one])
    assert with_best_radius(program, point) is point
