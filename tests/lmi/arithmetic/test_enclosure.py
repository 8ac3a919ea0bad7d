"""Every operation of both arithmetics against fractions, from the subnormal numbers to overflow."""

import operator
from fractions import Fraction

import numpy as np
import pytest

from lmigen.lmi.arithmetic import balls, rationals
from lmigen.lmi.arithmetic.balls import Ball

pytestmark = pytest.mark.filterwarnings("error")

fractions = np.vectorize(Fraction, otypes=[object])
# Exponents at which a number, its rounding error or a product of two leaves the normal range.
EDGES = [-1074, -1060, -1022, -1000, -970, -537, -511, -485, -53, 0, 53, 511, 537, 970, 1023]


def floats(rng, shape):
    """Entries of both signs around one exponent or across all, with zeros and powers of two among them."""
    centre = rng.choice(EDGES) if rng.random() < 0.7 else rng.integers(-1074, 1024)
    width = rng.choice([0, 3, 60, 2000])
    exponents = np.clip(centre + rng.integers(-width, width + 1, shape), -1074, 1023)
    digits = np.where(rng.random(shape) < 0.2, 1.0, rng.uniform(1, 2, shape))
    return np.ldexp(digits, exponents) * rng.choice([-1, 0, 1], shape, p=[0.45, 0.1, 0.45])


def ball_and_corner(rng, shape):
    middle = floats(rng, shape)
    radii = [np.zeros(shape), np.zeros(shape), abs(middle) * 2.0 ** -rng.uniform(0, 60), abs(floats(rng, shape))]
    radius = radii[rng.integers(len(radii))]
    return Ball(middle, radius), fractions(middle) + fractions(radius) * rng.choice([-1, 1], shape).astype(object)


def enclosed_entries(ball, truth):
    """Assert that the finite entries enclose the truth, and count them."""
    truth = np.asarray(truth, object)
    assert ball.middle.shape == ball.radius.shape == truth.shape
    finite = np.isfinite(ball.middle) & np.isfinite(ball.radius)
    for middle, radius, value in zip(ball.middle[finite], ball.radius[finite], truth[finite], strict=True):
        assert abs(Fraction(middle) - value) <= Fraction(radius)
    return int(finite.sum())


def inverse(m):
    (a, b), (c, d) = m
    return np.array([[d, -b], [-c, a]]) / (a * d - b * c)


class Fractions:
    """The reference: numpy on arrays of fractions."""

    block, kron, multiply, trace, ratio, inv = np.block, np.kron, np.multiply, np.trace, Fraction, inverse


OPERATIONS = {
    "sum": lambda xp, a, b: a + b,
    "difference": lambda xp, a, b: a - b.T,
    "from a number": lambda xp, a, b: 3 - a,
    "entrywise product": lambda xp, a, b: xp.multiply(a, b),
    "quotient": lambda xp, a, b: a / b[0, 0],
    "reciprocal": lambda xp, a, b: 3 / a[0, 0],
    "cube": lambda xp, a, b: a**3,
    "negative power": lambda xp, a, b: a[0, 0] ** -2,
    "product": lambda xp, a, b: a @ b,
    "outer product": lambda xp, a, b: a[:, :1] @ b[:1],
    "product with a vector": lambda xp, a, b: a @ b[0],
    "congruence": lambda xp, a, b: b.T @ (a.T @ a) @ b,
    "kron": lambda xp, a, b: xp.kron(a, b[:1]),
    "trace": lambda xp, a, b: xp.trace(a),
    "block": lambda xp, a, b: xp.block([[a, -b], [b.reshape(1, 4)]]),
    "inverse": lambda xp, a, b: xp.inv(a),
    "inverse of a product": lambda xp, a, b: xp.inv(a @ b),
    "reciprocal of a product": lambda xp, a, b: 1 / (a @ b)[0, 0],
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_balls_enclose_the_exact_result(name):
    rng, operation, checked = np.random.default_rng(0), OPERATIONS[name], 0
    for _ in range(200):
        (a, exact_a), (b, exact_b) = ball_and_corner(rng, (2, 2)), ball_and_corner(rng, (2, 2))
        try:
            result = operation(balls, a, b)
        except np.linalg.LinAlgError:
            continue
        checked += enclosed_entries(result, operation(Fractions, exact_a, exact_b))
    assert checked >= 40


@pytest.mark.parametrize("name", OPERATIONS)
def test_rationals_give_the_exact_result(name):
    rng, operation = np.random.default_rng(1), OPERATIONS[name]
    for _ in range(20):
        a, b = floats(rng, (2, 2)), floats(rng, (2, 2))
        try:
            truth = operation(Fractions, fractions(a), fractions(b))
        except ZeroDivisionError:
            with pytest.raises(np.linalg.LinAlgError):
                operation(rationals, rationals.exact(a), rationals.exact(b))
            continue
        result = operation(rationals, rationals.exact(a), rationals.exact(b))
        assert result.denominator > 0
        assert np.array_equal(result.numerators, truth * result.denominator)
        if np.max(abs(truth)) < 2**1023:
            enclosed_entries(result.enclosed(), truth)


def test_the_magnitude_bounds_the_absolute_value():
    rng = np.random.default_rng(2)
    for _ in range(300):
        ball, _ = ball_and_corner(rng, (3,))
        assert (abs(fractions(ball.middle)) + fractions(ball.radius) <= ball.magnitude.astype(object)).all()


@pytest.mark.parametrize("exponent", [-400, -324, -320, -308, -300, 0, 308])
def test_a_ratio_is_enclosed(exponent):
    value = Fraction(10) ** exponent / 3
    assert enclosed_entries(balls.ratio(value.numerator, value.denominator), value)
    assert enclosed_entries(rationals.ratio(value.numerator, value.denominator).enclosed(), value)


@pytest.mark.parametrize("literal", ["0.1", "1e-310", "3e-324"])
def test_a_python_float_stands_for_the_literal_that_was_rounded_to_it(literal):
    assert enclosed_entries(Ball(0.0) + float(literal), Fraction(literal))


@pytest.mark.parametrize(
    "refused",
    [
        lambda: balls.ratio(10**400, 3),
        lambda: Ball(1.0) * 10**400,
        lambda: 1 / Ball(np.inf),
        lambda: 1 / Ball(np.nan),
        lambda: 1 / Ball(1.0, 1.0),
        lambda: 1 / Ball(np.array([1.0, 1.0]), np.array([0.0, 2.0])),
        lambda: balls.inv(np.diag([1.0, np.inf])),
        lambda: balls.inv(np.diag([1.0, np.nan])),
        lambda: balls.inv(Ball(np.eye(2), np.diag([0.0, 1.0]))),
        lambda: rationals.exact(np.inf),
        lambda: rationals.exact(np.nan),
        lambda: rationals.exact(10**400).rounded(),
    ],
)
def test_what_cannot_be_enclosed_is_refused(refused):
    with pytest.raises(np.linalg.LinAlgError):
        refused()


def test_many_products_that_each_underflow_are_enclosed():
    row = np.full((1, 999), 0.7 * 2.0**-537)
    assert enclosed_entries(Ball(row) @ row.T, fractions(row) @ fractions(row).T)


def test_the_rounding_of_a_long_sum_is_enclosed():
    column = np.r_[1.0, np.full(999, 0.99 * 2.0**-53)]
    for row in (np.ones((1, 1000)), np.ones((3, 1000))):
        matrix = np.c_[column, column]
        assert enclosed_entries(Ball(row) @ matrix, fractions(row) @ fractions(matrix))


@pytest.mark.parametrize("radius", [0.05, 0.2, 0.24])
@pytest.mark.parametrize("exponent", [-1000, -530, 0, 530, 1000])
def test_the_inverse_of_a_wide_ball_is_enclosed(radius, exponent):
    ball = Ball(np.ldexp(np.eye(2), exponent), np.ldexp(np.full((2, 2), radius), exponent))
    assert enclosed_entries(balls.inv(ball), inverse(fractions(ball.middle) - fractions(ball.radius))) == 4


@pytest.mark.parametrize("scale", [1.0, 1e-200])
@pytest.mark.parametrize("operation", [operator.add, operator.mul, operator.matmul])
def test_structural_zeros_stay_exact(operation, scale):
    diagonal = Ball(scale * np.diag([0.1, 0.3])) / 3
    assert (operation(diagonal, diagonal).nonzero == np.eye(2)).all()
    assert not (0 * diagonal).nonzero.any()


def is_definite(matrix):
    """By the signs of the pivots."""
    while len(matrix):
        if matrix[0, 0] <= 0:
            return False
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return True


def test_definiteness_agrees_with_exact_pivots_in_any_units():
    rng, proved, indefinite = np.random.default_rng(3), 0, 0
    for _ in range(400):
        factor = rng.standard_normal((3, 2))
        shift = rng.choice([-1, 1]) * 10.0 ** rng.choice([-17, -16, -15, -12, -1])
        units = rng.choice([-537, -530, -511, 0, 505], rng.choice([1, 3])) + np.zeros(3, int)
        matrix = np.ldexp(factor @ factor.T + shift * np.eye(3), units[:, None] + units)
        truth, claimed = is_definite(fractions(matrix)), balls.definite(Ball(matrix))
        assert truth or not claimed
        assert rationals.definite(rationals.exact(matrix)) == truth
        proved, indefinite = proved + claimed, indefinite + (not truth)
    assert min(proved, indefinite) > 40


@pytest.mark.parametrize("scale", [2.0**-1060, 1.0, 2.0**1020])
def test_definiteness_counts_the_radius_of_either_triangle(scale):
    middle = scale * np.array([[1.0, 0.5], [0.5, 1.0]])
    assert balls.definite(Ball(middle, scale * np.array([[0.0, 0.49], [0.49, 0.0]])))
    for radius in ([[0.0, 0.0], [0.5, 0.0]], [[0.0, 0.5], [0.5, 0.0]], [[0.75, 0.0], [0.0, 0.0]]):
        assert not balls.definite(Ball(middle, scale * np.array(radius)))


@pytest.mark.parametrize("bad", [np.inf, -np.inf, np.nan])
@pytest.mark.parametrize("place", [(0, 0), (1, 1), (0, 1), (1, 0)])
def test_nothing_is_definite_with_an_entry_that_is_not_finite(bad, place):
    matrix = np.zeros((2, 2))
    matrix[place] = bad
    assert not balls.definite(Ball(np.eye(2) + matrix))
    assert not balls.definite(Ball(np.eye(2), abs(matrix)))


def test_an_entry_that_overflows_in_scaling_is_not_definite():
    matrix = np.diag([1e-300, 1e-300, 1e-300])
    matrix[0, 2] = matrix[2, 0] = 1e300
    assert not balls.definite(Ball(matrix))
    assert not rationals.definite(rationals.exact(matrix))


def test_an_unstable_loop_whose_factors_underflow_has_no_lyapunov_matrix():
    A, T, P = Ball(2.0**-560 * np.diag([2, 0.5])), Ball(2.0**560 * np.eye(2)), balls.eye(2)
    assert not balls.definite(P - T.T @ (A.T @ P @ A) @ T)


U = Fraction(1, 2**53)


def test_the_reciprocal_of_a_wide_ball_encloses_its_far_end():
    rng = np.random.default_rng(4)
    middle = rng.uniform(0.1, 2, 500) * rng.choice([-1, 1], 500)
    ball = Ball(middle, abs(middle) * rng.uniform(0.9, 1, 500))
    nearest_to_zero = fractions(middle) - fractions(np.sign(middle) * ball.radius)
    assert enclosed_entries(ball._reciprocal(), 1 / nearest_to_zero) == 500


def test_one_entry_that_is_not_finite_prevents_a_reciprocal():
    with pytest.raises(np.linalg.LinAlgError):
        1 / Ball(np.array([1.0, np.inf]))


def test_the_zeroth_power_of_zero_is_one():
    assert enclosed_entries(Ball(0.0) ** 0, 1)
    assert (rationals.exact(0) ** 0).rounded() == 1


def test_a_negative_ratio_is_enclosed():
    assert enclosed_entries(balls.ratio(-1, 3), Fraction(-1, 3))


@pytest.mark.parametrize("n", [1, 2, 1000])
def test_the_radius_of_a_product_allows_for_the_worst_order_of_summation(n):
    gamma = n * U / (1 - n * U)
    assert n * gamma <= Fraction(float((Ball(np.ones(n)) @ np.ones(n)).radius)) <= 4 * n * gamma


@pytest.mark.parametrize("roundings", [0, 1, 13, 10**6])
def test_rounding_up_covers_the_worst_case(roundings):
    assert Fraction(balls._round_up(roundings)) * (1 - (roundings + 1) * U) >= 1


@pytest.mark.parametrize("n", [1, 4, 40])
def test_the_inverse_allows_for_the_roundings_of_its_own_bound(monkeypatch, n):
    """The bound has three sums of n terms, and fewer than ten other operations."""
    counted = []
    monkeypatch.setattr(balls, "_round_up", lambda roundings: counted.append(roundings) or 2.0)
    assert balls.inv(Ball(np.eye(n), np.eye(n) / 5)).radius[0, 0] == pytest.approx(2 / 4)
    assert counted[0] >= 3 * n + 10


def test_the_inverse_is_as_tight_in_any_units():
    units = np.array([1.0, 2.0**40])
    ball = Ball(np.array([[2.0, 1.0], [1.0, 2.0]]) * units, np.full((2, 2), 0.05) * units)
    result = balls.inv(ball)
    assert enclosed_entries(result, inverse(fractions(ball.middle) - fractions(ball.radius) * [[1, -1], [-1, 1]])) == 4
    assert (result.radius * units[:, None] < 0.06).all()


def test_the_inverse_is_enclosed_where_its_weighted_error_underflows():
    matrix = np.array([[3 * 2.0**400, 2.0**1023], [0, 2.0**1023]])
    assert enclosed_entries(balls.inv(matrix), inverse(fractions(matrix))) == 4


@pytest.mark.parametrize(("fraction", "expected"), [(0.9, False), (1.3, True)])
def test_definiteness_allows_for_the_worst_backward_error_of_cholesky(fraction, expected):
    n = 50
    least_eigenvalue = fraction * (n + 1) * float(U) * (n - 1)
    assert balls.definite(Ball(np.eye(n) - (1 - least_eigenvalue) / n)) == expected


@pytest.mark.parametrize("xp", [balls, rationals])
def test_an_empty_matrix_is_definite_and_has_an_inverse(xp):
    assert xp.definite(xp.zeros((0, 0)))
    assert xp.inv(xp.zeros((0, 0))).shape == (0, 0)


@pytest.mark.parametrize(
    "shapes", [[[(2, 3)]], [[(1, 3)], [(2, 3)]], [[(3,)]], [[()]], [[(), (2,)]], [[(1, 2), (1, 1)], [(3,)]]]
)
def test_a_block_matrix_takes_scalars_and_vectors_as_rows(shapes):
    rng = np.random.default_rng(5)
    rows = [[np.asarray(rng.standard_normal(shape)) for shape in row] for row in shapes]
    assert np.array_equal(balls.block(rows).middle, np.block(rows))
    assert np.array_equal(rationals.block(rows).rounded(), np.block(rows))


def test_an_enclosure_of_rationals_is_tight_and_keeps_zeros_exact():
    ball = (rationals.exact(np.array([0.0, 1.0])) / 3).enclosed()
    assert ball.radius[0] == 0
    assert ball.radius[1] < 1e-15
