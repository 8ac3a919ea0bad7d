"""The structured maps against the same maps as dense matrices."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from lmigen.base.threads import ThreadPool
from lmigen.lmi.sdp.problem.module import Constraint, Declaration, Multiple, Product, Terms
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.problem.statement import Statement
from lmigen.lmi.sdp.solvers import gram, schur

VARIABLES = {
    "K": Declaration("matrix", (2, 4)),
    "P": Declaration("symmetric", (4, 4)),
    "t": Declaration("scalar", (1, 1)),
    "D": Declaration("diagonal", (3, 3)),
    "L": Declaration("matrix", (3, 2)),
    "Q": Declaration("symmetric", (3, 3)),
    "none": Declaration("matrix", (0, 2)),
}


def random_constraint(rng, name, size, variables):
    def symmetric():
        return (lambda half: half + half.T)(rng.standard_normal((size, size)))

    products = [Product(v, *(rng.standard_normal((size, k)) for k in VARIABLES[v].shape)) for v in variables]
    multiples = [Multiple(v, rng.standard_normal(VARIABLES[v].shape), symmetric()) for v in "tP"]
    return Constraint(name, ">", symmetric(), products, multiples)


@pytest.fixture
def stated():
    rng = np.random.default_rng(0)
    constraints = [random_constraint(rng, "one", 9, "KPPDLQ"), random_constraint(rng, "two", 7, "KKPQD")]
    return Statement(VARIABLES, Terms(0.0, {}, constraints), 1.0)


def dense(lmis, size):
    return np.array([np.concatenate([lmi.linear(x).ravel() for lmi in lmis]) for x in np.eye(size)]).T


def test_an_lmi_is_the_sum_of_its_terms(stated):
    program = Program.stated(stated)
    x = np.random.default_rng(1).standard_normal(program.layout.size)
    values = {name: np.atleast_2d(value) for name, value in program.layout.unpack(x).items()}
    np.testing.assert_allclose(program.layout.pack(values), x)
    for lmi, constraint in zip(program.lmis, stated.terms.constraints, strict=True):
        half = sum(p.left @ values[p.variable] @ p.right.T for p in constraint.products)
        scaled = sum(np.sum(m.weight * values[m.variable]) * m.matrix for m in constraint.multiples)
        np.testing.assert_allclose(lmi.value(x), constraint.constant + half + half.T + scaled, atol=1e-12)
        matrix = dense([lmi], len(x))
        np.testing.assert_allclose(lmi.adjoint(lmi.constant), lmi.constant.ravel() @ matrix, atol=1e-11)
        np.testing.assert_allclose(np.vstack([lmi.row(i) for i in range(lmi.size)]), matrix, atol=1e-12)
        np.testing.assert_allclose(lmi.doubled().value(x), np.kron([[0, 1], [1, 0]], lmi.value(x)), atol=1e-12)


@pytest.mark.parametrize(("few", "band"), [(0, 1), (0, 30), (0, 10**9), (10**9, 1)])
@pytest.mark.parametrize("doubled", [False, True])
def test_the_schur_matrix_is_the_gram_matrix_of_the_coefficients(stated, monkeypatch, few, band, doubled):
    monkeypatch.setattr(gram, "FEW_UNKNOWNS", few)
    monkeypatch.setattr(gram, "BAND", band)
    program, rng = Program.stated(stated), np.random.default_rng(2)
    if doubled:
        program = Program(
            program.layout, program.cost, 0.0, tuple(f.doubled() for f in program.lmis), program.equalities
        )
    scaled = [lmi.congruent(rng.standard_normal((lmi.size, lmi.size))) for lmi in program.lmis]
    matrix = dense(scaled, program.layout.size)
    np.testing.assert_allclose(
        np.triu(gram.SchurAssembler(program, ThreadPool(0)).assemble(scaled)), np.triu(matrix.T @ matrix), atol=1e-7
    )


def test_whitening_solves_a_system_that_defeats_the_plain_basis():
    """A rotated spread of 10⁵ in the factors is one of 10²⁰ in the Schur matrix."""
    rng, n = np.random.default_rng(3), 4
    factor = np.diag(np.geomspace(1, 1e-5, n)) @ np.linalg.qr(rng.standard_normal((n, n)))[0]
    constraint = Constraint("P", ">", np.zeros((n, n)), [Product("P", factor, factor / 2)], [])
    program = Program.stated(Statement({"P": VARIABLES["P"]}, Terms(0.0, {}, [constraint]), 1.0))
    (lmi,), system, target = program.lmis, schur.SchurComplement(program), block_diag([[1, 2], [2, -1]], np.eye(2))
    for _ in range(2):
        system.factorise([lmi])
    np.testing.assert_allclose(lmi.linear(system.solve(lmi.adjoint(target))), target, atol=1e-3)
