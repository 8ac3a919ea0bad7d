"""Exact arithmetic, against Python's own integers and fractions."""

import random

import numpy as np
import pytest
from scipy.linalg import hilbert, invhilbert

from lmigen.base.resources import locate
from lmigen.lmi.arithmetic import integers, rationals
from lmigen.lmi.arithmetic.rationals import Rational, exact
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.sdp.problem.exact import Exact


def whole(rng, shape, bits):
    return np.array([rng.randint(-(2**bits), 2**bits) for _ in range(np.prod(shape))], object).reshape(shape)


@pytest.mark.parametrize("bits", [1, 15, 16, 63, 300])
def test_a_product_by_limbs_equals_pythons(bits):
    rng = random.Random(bits)
    left, right = whole(rng, (9, 30), bits), whole(rng, (30, 11), 70)
    left[0], right[:, 0] = -(2**bits), -(2**70)
    assert (integers.product(left, right) == left @ right).all()


def test_the_hilbert_matrix_is_inverted_and_definite():
    inverse = Rational(invhilbert(25, exact=True))
    np.testing.assert_array_equal(rationals.inv(inverse).rounded(), hilbert(25))
    assert rationals.definite(inverse)  # its condition number is 1e36
    assert not rationals.definite(inverse - 0.6 * np.eye(25))  # its least eigenvalue is 0.51
    _, rows = rationals.whitened(inverse)
    assert np.linalg.cond(rows.rounded()) < 1.1


def test_a_singular_matrix_has_its_exact_rank():
    factor = Rational(whole(random.Random(0), (7, 4), 80))
    square = factor @ factor.T
    assert integers.independent(square.numerators) == [0, 1, 2, 3]
    assert rationals.kernel(square).shape == (3, 7)
    assert not (rationals.kernel(square) @ square).any()
    assert rationals.semidefinite(square)
    assert not rationals.semidefinite(square - 2.0**-900 * np.eye(7))
    with pytest.raises(np.linalg.LinAlgError):
        rationals.inv(square)


def test_a_multiple_of_the_prime_does_not_hide_a_negative_direction():
    assert not rationals.semidefinite(Rational([[1, 0], [0, -integers.PRIME]]))


@pytest.mark.parametrize(
    ("name", "dims"),
    [
        ("h2_output_feedback_continuous", {"n": 3, "m": 1, "p": 2, "mw": 2, "pz": 1}),
        ("hinf_norm_discrete", {"n": 3, "m": 1, "p": 2}),
        ("noisy_state_feedback", {"n": 2, "m": 1, "N": 4}),
    ],
)
def test_the_exact_terms_are_the_spec_as_written(name, dims):
    module, rng = load_module(locate(name), dims), np.random.default_rng(0)
    data = {key: rng.standard_normal(shape) for key, (_, shape) in module.DATA.items()}
    data |= {key: data[key] + data[key].T for key, (kind, _) in module.DATA.items() if kind == "symmetric"}
    problem = Exact.of(module, data)
    x = rng.standard_normal(problem.layout.size)
    written = [m for kind, m in module.constraints(data, problem.layout.unpack(x)).values() if kind != "=="]
    for lmi, rounded, matrix in zip(problem.lmis, problem.rounded().lmis, written, strict=True):
        value, lines = lmi.value(problem.unpack(exact(x))), lmi.lines(problem.layout)
        np.testing.assert_allclose(value.rounded(), matrix, atol=1e-12)
        np.testing.assert_allclose(rounded.value(x), matrix, atol=1e-12)
        assert not (x @ lines - (value - lmi.constant).reshape(-1)).any()
        dual = exact(rng.standard_normal(lmi.shape))
        assert not (lmi.adjoint(dual, problem.layout) - lines @ dual.reshape(-1)).any()
