"""Each ball operation in C against fractions, from the least subnormal number to overflow.

A ball is the last axis of an array: its midpoint and its radius. One that is not finite claims nothing.
"""

import ctypes
import itertools
import math
import sys
from fractions import Fraction

import numpy as np
import pytest

from benchmarks.verdicts.exact import is_positive_definite
from lmigen.base.writing.rendering import render
from lmigen.base.writing.templating import environment
from tests.lmi.backends.c.exposed import expose
from tests.lmi.backends.c.sanitised import needs_gcc

pytestmark = needs_gcc
EPS, LEAST, LARGEST = sys.float_info.epsilon, 5e-324, sys.float_info.max
PRELUDE = """
#include <float.h>
#include <math.h>
typedef struct { double middle, radius; } ball;
typedef struct { double work1[64], subdiagonal[8], diagonal[8]; } workspace;
"""
USED = {"add", "multiply", "kron", "entrywise", "nonnegative", "root", "ones", "block", "trace", "constant", "middle"}
PROCEDURES = [
    "add",
    "multiply",
    "kron",
    "entrywise",
    "square_root",
    "ones",
    "place",
    "identity",
    "trace",
    "constant",
    "midpoints",
]
RESULTS = dict.fromkeys(PROCEDURES) | dict.fromkeys(("nonnegative", "invert", "is_definite", "cholesky"), ctypes.c_int)
NOT_FINITE = ((math.nan, 0), (1, math.nan), (math.inf, 0), (-math.inf, math.inf), (1, math.inf))
fractions = np.vectorize(Fraction, otypes=[object])


@pytest.fixture(scope="module")
def c():
    dense, balls = (
        environment().get_template("solver/dense.c").render(),
        render("solver/balls.c", used=USED | {"invert"}),
    )
    bound = "static double bound(const ball *a) { return magnitude(*a); }\n"
    return expose(PRELUDE + dense + "\n" + balls.decode() + "\n" + bound, RESULTS | {"bound": ctypes.c_double})


def balls(middle, radius=0.0):
    return np.stack(np.broadcast_arrays(np.array(middle, float), radius), axis=-1)


def draw(rng, *shape):
    """Balls near one exponent, which is often extreme. Some midpoints are zero, and some radii are large."""
    exponent = rng.choice([rng.integers(-1074, 1024), rng.integers(-1074, -1010), rng.integers(-540, -500), 0, 0, 1023])
    middle = np.ldexp(rng.uniform(-1, 1, shape), exponent - rng.choice([0, 0, 1, 30, 54], shape))
    radius = np.ldexp(rng.uniform(0, 1, shape), exponent - rng.choice([0, 20, 54], shape)) * rng.integers(2)
    return balls(middle * (rng.random(shape) > 0.15), radius * (rng.random(shape) > 0.2))


def ends(a):
    middle, radius = fractions(a[..., 0]), fractions(a[..., 1])
    return middle - radius, middle + radius


def products(a, b):
    """The exact range of each product, with broadcasting."""
    corners = np.array([x * y for x in ends(a) for y in ends(b)])
    return corners.min(0), corners.max(0)


def assert_encloses(result, low, high):
    for (middle, radius), below, above in zip(result.reshape(-1, 2), np.ravel(low), np.ravel(high), strict=True):
        if math.isfinite(middle) and math.isfinite(radius):
            assert Fraction(middle) - Fraction(radius) <= below and above <= Fraction(middle) + Fraction(radius)


def computed(function, shape, *arguments):
    result = np.full((*shape, 2), 7.0)
    function(result, *arguments)
    return result


def test_sums_and_magnitudes(c):
    rng = np.random.default_rng(0)
    for sign in (1, -1) * 60:
        a, b = draw(rng, 2, 4)
        (low, high), other = ends(a), ends(b * [sign, 1])
        assert_encloses(computed(c["add"], (4,), a, b, sign, 4), low + other[0], high + other[1])
        assert all(c["bound"](a[i]) >= max(-low[i], high[i]) for i in range(4))
        square = draw(rng, 3, 3)
        assert_encloses(computed(c["trace"], (), square, 3), *map(np.trace, ends(square)))


def test_products(c):
    rng = np.random.default_rng(1)
    for inner in (1, 1, 3) * 50:
        a, b = draw(rng, 2, inner), draw(rng, inner, 2)
        low, high = products(a[:, :, None], b[None])
        assert_encloses(computed(c["multiply"], (2, 2), a, b, 2, inner, 2), low.sum(1), high.sum(1))
    for _ in range(10):
        a, b, d = draw(rng, 2, 3), draw(rng, 3, 2), draw(rng, 2, 3)
        assert_encloses(computed(c["kron"], (6, 6), a, b, 2, 3, 3, 2), *products(a[:, None, :, None], b[:, None]))
        assert_encloses(computed(c["entrywise"], (6,), a, d, 6), *products(a, d))


def test_a_long_sum_whose_roundings_all_go_one_way(c):
    for terms in (balls([1] + [0.49 * EPS] * 200), balls(0, np.array([1] + [0.49 * EPS] * 200))):
        result = computed(c["multiply"], (), terms, balls([1] * 201), 1, 201, 1)
        assert_encloses(result, *map(sum, ends(terms)))
        assert result[1] < terms[0, 1] + 1e-12


def test_square_roots_and_signs(c):
    rng = np.random.default_rng(2)
    for a in [*np.concatenate([draw(rng, 4) for _ in range(150)]), balls([4], 4), balls([0], 3), balls([-1], 3)]:
        low, high = (np.ravel(end)[0] for end in ends(a))
        copy = np.zeros(2)
        assert c["nonnegative"](copy, a) == (low >= 0) and (copy == a).all()
        if high >= 0:
            below, above = (np.ravel(end)[0] for end in ends(computed(c["square_root"], (), a)))
            assert max(below, 0) ** 2 <= max(low, 0) and above >= 0 and high <= above**2


def inverse(c, a):
    n = len(a)
    result = np.zeros((3 * n * n + 2 * n, 2))
    return result[: n * n] if c["invert"](result, np.ascontiguousarray(a), n) else None


def exact_inverse(m):
    if len(m) == 1:
        return 1 / m
    return np.array([[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]]) / (m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0])


def test_inverses(c):
    """The inverse's entries are monotone in each entry of a regular matrix, so the corners give their range."""
    rng, found = np.random.default_rng(3), 0
    for n in (1, 2, 2) * 60:
        middle = rng.normal(size=(n, n))
        middle[-1] += middle[0] * 10.0 ** rng.choice([0, 0, 6, 11, 16])
        a = balls(middle, abs(middle) * rng.choice([0, 0, 1e-9, 1e-4, 9e-4, 0.1, 2]))
        spread = rng.choice([0, 30, 480])
        exponents = rng.integers(-spread, spread + 1, (n, 1, 1)) + rng.integers(-spread, spread + 1, (n, 1))
        a = draw(rng, n, n) if rng.random() < 0.3 else np.ldexp(a, exponents)
        if (result := inverse(c, a)) is not None:
            found += np.isfinite(result).all()
            low, high = ends(a)
            for corner in itertools.product((0, 1), repeat=n * n):
                exact = exact_inverse(np.where(np.reshape(corner, (n, n)), low, high))
                assert_encloses(result, exact, exact)
    assert found > 50
    for singular in (balls([[0]]), balls([[1]], 1), balls([[1, 2], [2, 4]]), balls([[1]], 2e-3)):
        assert inverse(c, singular) is None
    assert_encloses(inverse(c, balls(np.diag([1, 2.0**480]))), *[fractions(np.diag([1, 2.0**-480]))] * 2)


def test_cholesky_stops_at_a_pivot_that_is_not_positive_and_finite(c):
    assert [c["cholesky"](np.array([pivot]), 1) for pivot in (LEAST, 0.0, -1.0, math.inf, math.nan)] == [1, 0, 0, 0, 0]


def test_copies_and_constants_are_exact(c):
    a = np.arange(1.0, 13).reshape(2, 3, 2)
    assert (computed(c["place"], (3, 2), 2, a, 1, 3, 3, 2) == a.transpose(1, 0, 2)).all()
    assert (computed(c["identity"], (3, 3), 3) == balls(np.eye(3))).all()
    assert (computed(c["ones"], (3,), 3) == balls([1, 1, 1])).all()
    assert (computed(c["midpoints"], (2, 3), a, 6) == balls(a[..., 0])).all()
    for whole in (0, 1):
        assert (computed(c["constant"], (2, 3), a, 6, whole) == a * whole).all()


def definite(c, a, strict=1):
    return c["is_definite"](np.zeros(80), np.ascontiguousarray(a), len(a), strict)


@pytest.mark.parametrize("not_finite", NOT_FINITE)
def test_a_ball_that_is_not_finite_stays_so_and_proves_nothing(c, not_finite):
    a, two = np.array([not_finite], float), balls([2])
    for x, y in ((a, two), (two, a)):
        assert not np.isfinite(computed(c["add"], (), x, y, 1, 1)).all()
        assert not np.isfinite(computed(c["multiply"], (), x, y, 1, 1, 1)).all()
    assert not np.isfinite(computed(c["square_root"], (), a)).all() and not math.isfinite(c["bound"](a))
    assert inverse(c, a[None]) is None
    for place, strict in itertools.product([(0, 0), (1, 0), (1, 1)], (0, 1)):
        matrix = balls(9 * np.eye(2))
        matrix[place] = not_finite
        assert not definite(c, matrix, strict)


def test_what_passes_as_definite_is_so_at_each_corner(c):
    rng, found = np.random.default_rng(4), 0
    for _ in range(300):
        n = rng.integers(2, 4)
        factor, width = rng.normal(size=(n, n - 1)), rng.choice([0, 0, 1e-12, 1e-2])
        radius = rng.random((n, n)) * width * (rng.random((n, n)) < 0.5)
        shift = width * rng.uniform(0, 3) + rng.choice([0, 0, 1e-13])
        exponents = rng.integers(-530, 505, n) // rng.choice([1, 2, 100])
        a = balls(factor @ factor.T + shift * np.eye(n), radius + radius.T)
        a = np.ldexp(a, (exponents[:, None] + exponents)[..., None])
        if definite(c, a):
            found += 1
            low, high = ends(a)
            for signs in itertools.product((1, -1), repeat=n - 1):
                assert is_positive_definite(np.where(np.outer((1, *signs), (1, *signs)) > 0, low, high))
    assert found > 50


@pytest.mark.parametrize(
    ("middle", "radius", "strict", "holds"),
    [
        ([[0, 0], [0, 1]], 0, 0, True),
        ([[1, 0], [0, 0]], 0, 0, True),
        ([[1, 0, 0], [0, 0, 0], [0, 0.1, 1]], 0, 0, False),
        ([[0, 0], [0, 1]], 0, 1, False),
        ([[0, 0], [0, 1]], [[LEAST, 0], [0, 0]], 0, False),
        ([[0, 0], [LEAST, 1]], 0, 0, False),
        ([[0, LEAST], [0, 1]], 0, 0, False),
        ([[1, 0], [0, 0]], [[0, 0], [LEAST, 0]], 0, False),
        ([[0, 0], [0, -1]], 0, 0, False),
        ([[-LEAST, 0], [0, 1]], 0, 0, False),
        ([[1e-251, 0], [0, 1]], 0, 1, False),
        ([[1e-249, 0], [0, LARGEST]], 0, 1, True),
        ([[1, 0], [0, 1]], [[0, 0], [0, 1]], 1, False),
        ([[1, 0], [0, 1]], [[0, 0], [0, 0.9]], 1, True),
        ([[1, 0], [0, 1]], [[0.99, 0.2], [0.2, 0]], 1, False),
        ([[1, 0], [0, 1]], [[0, 0.2], [0.2, 0.99]], 1, False),
        ([[1, 1], [1, 1 + 16 * EPS]], 0, 1, False),  # definite, but within the bound on Cholesky's rounding
        ([[1, 1], [1, 1 + 32 * EPS]], 0, 1, True),
    ],
)
def test_each_condition_of_definiteness(c, middle, radius, strict, holds):
    assert definite(c, balls(middle, np.array(radius)), strict) == holds
