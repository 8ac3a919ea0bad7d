"""Exact arithmetic, against Python's own integers and fractions."""

import random

import numpy as np
import pytest
import sympy
from scipy.linalg import hilbert, invhilbert

from lmigen.base.errors import TooCostlyError
from lmigen.base.resources import locate
from lmigen.lmi.arithmetic import balls, integers, rationals
from lmigen.lmi.arithmetic.rationals import Rational, exact
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.sdp.problem.exact import Exact


def random_integers(rng, shape, bits):
    return np.array([rng.randint(-(2**bits), 2**bits) for _ in range(np.prod(shape))], object).reshape(shape)


@pytest.mark.parametrize("bits", [1, 15, 16, 63, 300])
def test_a_product_by_limbs_equals_pythons(bits):
    rng = random.Random(bits)
    left, right = random_integers(rng, (9, 30), bits), random_integers(rng, (30, 11), 70)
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
    factor = Rational(random_integers(random.Random(0), (7, 4), 80))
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
        value, lines = lmi.value(problem.unpack(exact(x))), lmi.coefficients(problem.layout)
        np.testing.assert_allclose(value.rounded(), matrix, atol=1e-12)
        np.testing.assert_allclose(rounded.value(x), matrix, atol=1e-12)
        assert not (x @ lines - (value - lmi.constant).reshape(-1)).any()
        dual = exact(rng.standard_normal(lmi.shape))
        assert not (lmi.adjoint(dual, problem.layout) - lines @ dual.reshape(-1)).any()


@pytest.mark.parametrize("test", [rationals.definite, rationals.semidefinite])
def test_a_matrix_that_is_not_symmetric_is_refused(test):
    assert test(Rational([[2, 1], [1, 2]]))
    assert not test(Rational([[2, 1], [0, 2]]))
    assert not test(Rational([[1, 0], [5, 0]]))  # definite on the one independent row


@pytest.mark.parametrize(
    ("entries", "definite", "semidefinite"),
    [
        ([[1, 1], [1, 1]], False, True),
        ([[1, -2], [-2, 1]], False, False),
        ([[1, 0], [0, 0]], False, True),
        ([[0, 1], [1, 0]], False, False),
        ([[9, 0], [0, -1]], False, False),
        ([[0, 0], [0, 0]], False, True),
        ([[10**40, 10**40 - 1], [10**40 - 1, 10**40]], True, True),
        ([[10**40, 10**40 + 1], [10**40 + 1, 10**40]], False, False),
        ([[3, 2, 2], [2, 3, 2], [2, 2, 3]], True, True),
        ([[3, -2, -2], [-2, 3, -2], [-2, -2, 3]], False, False),
    ],
)
def test_the_edge_of_the_cone(entries, definite, semidefinite):
    matrix = Rational(entries, 7)
    assert (rationals.definite(matrix), rationals.semidefinite(matrix)) == (definite, semidefinite)


def test_what_is_too_costly_is_not_proved(monkeypatch):
    singular = Rational([[1, 1], [1, 1]])
    monkeypatch.setattr(integers, "MAX_ELIMINATION_WORK", 0)
    assert not rationals.semidefinite(singular)
    with pytest.raises(TooCostlyError):
        rationals.kernel(singular)


@pytest.mark.parametrize("seed", range(30))
def test_rank_and_kernel_agree_with_sympy(seed):
    rng = np.random.default_rng(seed)
    entries = rng.choice([0, 0, 0, 1, -1, 2, integers.PRIME], rng.integers(1, 5, 2)).astype(object)
    entries = np.vstack([entries, entries[:1] * 3])[rng.permutation(len(entries) + 1)]
    rank, rows = sympy.Matrix(entries).rank(), integers.independent(entries)
    assert len(rows) == rank == sympy.Matrix(entries[rows]).rank()
    sure = integers.independent_mod_prime(entries)
    assert len(sure) == sympy.Matrix(entries[sure]).rank()
    kernel = rationals.kernel(Rational(entries, 3))
    assert kernel.shape[0] == sympy.Matrix(kernel.numerators).rank() == entries.shape[1] - rank
    assert kernel.denominator > 0
    assert not (entries @ kernel.numerators.T).any()


def test_a_sum_too_long_for_exact_limbs_is_split(monkeypatch):
    assert integers.MAX_EXACT_TERMS * (2**integers.LIMB_BITS - 1) ** 2 < 2**53
    left, lengths, limbs = random_integers(random.Random(0), (8, 30), 40), [], integers._limbs
    monkeypatch.setattr(integers, "MAX_EXACT_TERMS", 12)
    monkeypatch.setattr(integers, "_limbs", lambda matrix: lengths.append(max(matrix.shape)) or limbs(matrix))
    assert (integers.product(left, left.T) == left @ left.T).all()
    assert max(lengths) == 12


@pytest.mark.parametrize("xp", [balls, rationals])
def test_the_constant_matrices(xp):
    for matrix, expected in ((xp.eye(2), np.eye(2)), (xp.zeros((2, 3)), 0), (xp.ones((2, 3)), 1)):
        np.testing.assert_array_equal(matrix.middle if xp is balls else matrix.rounded(), expected)


@pytest.mark.parametrize("extreme", [2**14, 2**15 - 1, 2**15, 1 - 2**15, -(2**15), 1 - 2**31, -(2**40)])
def test_a_product_is_exact_where_a_limb_changes_sign(extreme):
    matrix = np.ones((8, 8), int).astype(object)
    matrix[0, 0] = extreme
    assert (integers.product(matrix, matrix) == matrix @ matrix).all()
    assert (integers.product(matrix[0], matrix) == matrix[0] @ matrix).all()


def test_any_finds_a_single_nonzero_entry():
    assert Rational([[0, 0], [0, 1]]).any(axis=1).tolist() == [False, True]


def test_a_dependent_row_does_not_end_the_search_for_a_basis():
    assert integers.independent_mod_prime(np.array([[1, 0], [2, 0], [0, 1]], object)) == [0, 2]


@pytest.mark.parametrize("operation", [Rational.__add__, Rational.__mul__, Rational.__matmul__])
def test_an_operand_that_is_no_number_is_left_to_its_own_class(operation):
    assert operation(rationals.eye(1), balls.eye(1)) is NotImplemented


def test_the_work_of_an_elimination_adds_up(monkeypatch):
    monkeypatch.setattr(integers, "MAX_ELIMINATION_WORK", 100)
    with pytest.raises(TooCostlyError):
        integers.echelon(random_integers(random.Random(0), (8, 8), 5))
