"""Faces are proposed from noisy dual matrices whose true range is known."""

from fractions import Fraction
from itertools import count
from math import ceil

import numpy as np
import pytest

from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.sdp.certificates.faces import candidate_faces, rational_face, simplest_fraction


def test_the_simplest_fraction_is_the_first_that_a_search_by_denominator_finds():
    for numerator, denominator in np.random.default_rng(0).integers(1, 3000, (200, 2)).tolist():
        value, error = Fraction(numerator, 997), Fraction(1, denominator + 1000)
        first = next(f for q in count(1) if (f := Fraction(ceil((value - error) * q), q)) <= value + error)
        assert simplest_fraction(value, error) == first == -simplest_fraction(-value, error)


@pytest.mark.parametrize("seed", range(5))
def test_a_rational_range_is_recovered_exactly_under_a_congruence(seed):
    rng = np.random.default_rng(seed)
    V, T = np.array([[1.0, 0], [2, 3], [0, 1], [-1, 2]]), rng.normal(size=(4, 4))
    factor = np.linalg.qr(np.linalg.solve(T, V))[0] + 1e-10 * rng.normal(size=(4, 2))
    face = rational_face(rationals.exact(T), factor, 1e-8)
    assert not (rationals.kernel(rationals.exact(V.T)) @ face.span).any()
    np.testing.assert_allclose((face.span @ face.basis).rounded() @ face.factor, T @ factor, atol=1e-7)


def test_an_irrational_range_is_not_taken_for_a_rational_one():
    assert rational_face(rationals.eye(2), np.array([[1], [np.sqrt(2)]]), 1e-8) is None


@pytest.mark.parametrize(("last", "widths"), [(0.5, [2, 1]), (0.5**0.5, [2]), (0, [1])])
def test_the_coordinate_face_is_proposed_first_and_a_smaller_one_after_it(last, widths):
    proposals = candidate_faces([rationals.eye(3)], [np.array([[1], [1e-12], [last]])], 1e-8)
    assert [face.span.shape[1] for (face,) in proposals] == widths
