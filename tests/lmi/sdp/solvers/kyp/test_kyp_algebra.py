"""The pieces of the KYP method, against their definitions in dense linear algebra."""

import numpy as np
import pytest

from lmigen.base.budget import Budget
from lmigen.lmi.sdp.problem.module import Constraint, Declaration, Multiple, Product, Terms
from lmigen.lmi.sdp.problem.statement import Statement
from lmigen.lmi.sdp.solvers.kyp.modal import modal_form
from lmigen.lmi.sdp.solvers.kyp.newton import ReducedNewton
from lmigen.lmi.sdp.solvers.kyp.pattern import find_pattern
from lmigen.lmi.sdp.solvers.kyp.terms import as_single_product

n, m = 7, 2
SCALAR = Declaration("scalar", (1, 1))


@pytest.fixture
def random():
    return np.random.default_rng(0)


def symmetric(random, size):
    half = random.normal(size=(size, size))
    return half + half.T


def lmi(*factors, name="k", multiples=()):
    size = len(factors[0][0])
    return Constraint(name, ">", np.eye(size), [Product("P", *pair) for pair in factors], list(multiples))


def value(constraint, P):
    half = sum(product.left @ P @ product.right.T for product in constraint.products)
    return half + half.T


def pattern_of(*constraints, **others):
    variables = {"P": Declaration("symmetric", (n, n)), **others}
    return find_pattern(Statement(variables, Terms(0.0, {}, list(constraints)), 1.0))


@pytest.mark.parametrize("scale", [1.0, 1e-9, 1e9])
def test_products_in_the_span_of_two_factors_merge(random, scale):
    U, V = random.normal(size=(2, n + m, n))
    V, P = scale * V, symmetric(random, n)
    for given in (lmi((U, U), (V, -V)), lmi((U, V), (U, 0.3 * U), (2 * V, -V), (V, U))):
        merged = as_single_product(given, "P").constraint
        assert len(merged.products) == 1
        assert value(merged, P) == pytest.approx(value(given, P), rel=1e-10)


def test_other_quadratic_forms_do_not_merge(random):
    U, V, W = random.normal(size=(3, n + m, n))
    for given in (lmi((U, U)), lmi((U, U), (V, V)), lmi((U, V), (W, W)), lmi((U, V), (W, 1e-9 * W))):
        assert as_single_product(given, "P") is None


def test_a_schur_complement_is_a_congruence(random):
    first, last, _ = np.split(np.eye(2 * n + m), [n, 2 * n], axis=1)
    coupling = random.normal(size=(2 * n + m, n)) * (1 - last.sum(axis=1, keepdims=True))
    given = lmi((first, first / 2), (last, coupling + 1.5 * last))._replace(constant=np.eye(2 * n + m) - last @ last.T)
    (reduced, lift), P = as_single_product(given, "P"), symmetric(random, n)
    assert lift.shape == (2 * n + m, n + m)
    assert reduced.constant + value(reduced, P) == pytest.approx(lift.T @ (given.constant + value(given, P)) @ lift)
    assert lift.T @ value(given, P) @ last == pytest.approx(0, abs=1e-12)
    assert as_single_product(given._replace(constant=np.eye(2 * n + m)), "P") is None


def test_only_bounds_are_left_out(random):
    kyp, bound = lmi(random.normal(size=(2, n + m, n))), lmi((np.eye(n), np.eye(n) / 2), name="bound")
    assert pattern_of(kyp, bound).bounds == ("bound",)
    assert pattern_of(kyp, kyp._replace(name="second")) is None
    assert pattern_of(kyp, bound._replace(relation="==")) is None
    assert pattern_of(kyp, bound._replace(multiples=[Multiple("t", np.ones((1, 1)), np.eye(n))]), t=SCALAR) is None


def test_the_basis_spans_the_null_space_and_has_this_gram_matrix(random):
    left, right = random.normal(size=(2, n + m, n))
    form = modal_form(left, right, np.eye(n + m), Budget())
    assert 0 < 2 * form.pairs < n
    basis = np.array([form.null_matrix(y) for y in np.eye(n * m + m * (m + 1) // 2)])
    half = left.T @ form.congruence @ basis @ form.congruence.T @ right
    assert half + half.transpose(0, 2, 1) == pytest.approx(0, abs=1e-9)
    U, S = random.normal(size=(n + m, n + m)), symmetric(random, n + m)
    flat = (U @ basis @ U.T).reshape(len(basis), -1)
    assert np.linalg.matrix_rank(flat) == len(basis)
    assert np.triu(form.gram(U)) == pytest.approx(np.triu(flat @ flat.T))
    assert form.null_products(S) == pytest.approx(np.tensordot(basis, S))


def test_the_reduced_equations_solve_the_full_ones(random):
    terms = [Multiple("t", np.ones((1, 1)), symmetric(random, n + m))]
    small = lmi(random.normal(size=(2, 2, n)), name="small", multiples=[Multiple("t", np.ones((1, 1)), np.eye(2))])
    pattern = pattern_of(lmi(random.normal(size=(2, n + m, n)), multiples=terms), small, t=SCALAR)
    lmis, kyp = pattern.program.lmis, pattern.lmis["k"]
    scalings = [random.normal(size=(each.size, each.size)) + 4 * np.eye(each.size) for each in lmis]
    newton = ReducedNewton(pattern, {"k": modal_form(kyp.left, kyp.right, scalings[0], Budget())})
    newton.factorise(scalings)
    targets, residual = [symmetric(random, each.size) for each in lmis], random.normal(size=pattern.program.layout.size)
    dx, duals = newton.solve(targets, residual)
    scaled = [each.scaled(G) for each, G in zip(lmis, scalings, strict=True)]
    for each, dual, target in zip(scaled, duals, targets, strict=True):
        assert each.linear(dx) + dual == pytest.approx(target, abs=1e-8)
    assert sum(each.adjoint(dual) for each, dual in zip(scaled, duals, strict=True)) == pytest.approx(residual)
    P = pattern.program.layout.unpack(dx)["P"]
    assert lmis[1].linear(dx) == pytest.approx(value(small, P) + dx[-1] * np.eye(2))
