"""Ball arithmetic against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy.sparse import coo_array

from lmigen.lmi.arithmetic import balls, rationals
from lmigen.lmi.arithmetic.balls import Ball

exact = np.vectorize(Fraction, otypes=[object])


def encloses(ball, truth):
    return (abs(exact(ball.middle) - truth) <= exact(ball.radius)).all()


@pytest.mark.parametrize("seed", range(10))
def test_results_enclose_the_exact_ones(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((2, 5, 5)) * 10.0 ** rng.integers(-6, 6, (2, 5, 1))
    a, b = exact(A), exact(B)
    result = (Ball(A) @ B - 0.1 * Ball(B).T) @ (Ball(A) + B) / 3
    truth = (a @ b - Fraction(1, 10) * b.T) @ (a + b) / 3
    assert encloses(result, truth)
    assert encloses(balls.trace(result), np.trace(truth))
    assert (result.radius <= 1e-13 * ((abs(A) @ abs(B) + abs(B.T)) @ (abs(A) + abs(B)))).all()
    inverse = np.array([[Fraction(x.p, x.q) for x in row] for row in sympy.Matrix(a).inv().tolist()])
    assert encloses(balls.inv(A), inverse)


def test_a_matrix_that_may_be_singular_has_no_inverse():
    with pytest.raises(np.linalg.LinAlgError):
        balls.inv(Ball(np.array([[1.0, 1.0], [1.0, 1.001]]), np.full((2, 2), 1e-3)))


def test_no_singular_matrix_passes_for_definite():
    rng, fooled = np.random.default_rng(0), 0
    for _ in range(200):
        factor = rng.integers(-50, 50, (4, 3)).astype(float)
        singular = factor @ factor.T
        fooled += np.linalg.eigvalsh(singular)[0] > 0
        assert not balls.definite(Ball(singular))
    assert fooled


def test_definiteness_ignores_units_and_counts_the_radius():
    units = np.array([1e-40, 1.0, 1e40])
    matrix = np.outer(units, units) * (np.eye(3) + 0.9)
    assert balls.definite(Ball(matrix, 0.01 * matrix))
    assert not balls.definite(Ball(matrix, 0.4 * matrix))
    assert not balls.definite(Ball(matrix * np.nan))


def test_a_sparse_product_encloses_the_exact_one():
    random = np.random.default_rng(0)
    dense = random.normal(size=(6, 80)) * 10.0 ** random.integers(-30, 30, (6, 80)) * (random.random((6, 80)) < 0.5)
    dense[0], dense[1, :2], x = 0, (1e60, -1e60), np.r_[1, 1, random.normal(size=78)][:, None]
    enclosure = balls.sparse_product(coo_array(dense), Ball(x), (2, 3))
    exact = rationals.sparse_product(coo_array(dense), rationals.exact(x), (2, 3))
    for row, place in zip(dense, np.ndindex(2, 3), strict=True):
        value = sum(Fraction(a) * Fraction(b) for a, b in zip(row, x[:, 0], strict=True))
        assert Fraction(exact.numerators[place], exact.denominator) == value
        assert abs(Fraction(enclosure.middle[place]) - value) <= enclosure.radius[place]
    assert enclosure.radius[0, 0] == 0


def test_a_large_array_is_converted_as_its_entries_are():
    for pattern in ([0.0, -0.0, 5e-324, -1.7e308, 0.1, -3.0], [4.0, 0.0, -6.0], [0.0]):
        few, many = rationals.exact(pattern), rationals.exact(np.tile(pattern, (70, 1)))
        assert many.denominator == few.denominator and (many.numerators == few.numerators).all()
