"""Problems with no interior: sums of squares with singular Gram matrices, and data of low rank."""

import itertools

import numpy as np
import pytest
import sympy
from sympy.abc import x, y, z

import lmigen
from benchmarks.verdicts.trial import trial
from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.sdp.certificates.faces import Face
from lmigen.lmi.sdp.driver.facial_reduction import has_reducing_certificate
from lmigen.lmi.sdp.problem.exact import Exact

GRAM = ("dim n, N", "data F[N]: symmetric(n)", "data c, e: (N, 1)", "var Q: symmetric(n)", "lmi gram: Q >= 0")
SUM_OF_SQUARES = (*GRAM, "lmi match: trace(F[i]*Q) == c[i] for i in 1..N")
LOWER_BOUND = (*GRAM, "var t: scalar", "maximize t", "lmi match: trace(F[i]*Q) == c[i] - t*e[i] for i in 1..N")
TOMOGRAPHY = (
    "dim n, N",
    "data O[N]: hermitian(n)",
    "data c: (N, 1)",
    "var R: hermitian(n)",
    "lmi positive: R >= 0",
    "lmi seen: real(trace(O[i]*R)) == c[i] for i in 1..N",
)


def gram_data(polynomial, degree):
    """Return the equations that match the coefficients, for all monomials up to the degree."""
    polynomial = sympy.Poly(polynomial, *sorted(polynomial.free_symbols, key=str))
    basis = [p for p in itertools.product(range(degree + 1), repeat=len(polynomial.gens)) if sum(p) <= degree]
    F = {}
    for (i, a), (j, b) in itertools.product(enumerate(basis), repeat=2):
        F.setdefault(tuple(map(sum, zip(a, b, strict=True))), np.zeros((len(basis), len(basis))))[i, j] = 1
    c = [float(polynomial.coeff_monomial(powers)) for powers in F]
    return {"F": list(F.values()), "c": c, "e": [float(not any(powers)) for powers in F]}


@pytest.mark.parametrize(
    ("polynomial", "degree"),
    [
        ((x**2 - 1) ** 2, 2),
        ((x**2 - 2) ** 2, 2),
        ((x**3 - 2) ** 2, 3),
        ((x - 1) ** 6, 3),
        ((3 * x - 1) ** 4 * (x**2 + 1), 3),
        ((x - sympy.pi) ** 2 * (x + sympy.sqrt(2)) ** 2, 2),
        ((x - sympy.E) ** 4, 3),
        ((x - 1000.3) ** 2, 1),
        ((x - 0.001) ** 2 * (x + 0.002) ** 2, 2),
        (1e-9 * (x - 100) ** 2 * (x + 3) ** 2, 2),
        (1 + x**2 + x**4 + y**2, 2),
        ((x**2 + y**2 - 1) ** 2 + (x - y) ** 2, 2),
        ((x * y - sympy.sqrt(3)) ** 2 + (x - 0.7) ** 2, 2),
        ((x - y) ** 4 + (y - z) ** 2, 2),
    ],
    ids=str,
)
def test_a_sum_of_squares_with_only_singular_gram_matrices_is_certified(spec, polynomial, degree):
    path, data = spec(*SUM_OF_SQUARES), gram_data(polynomial, degree)
    solution = lmigen.solve(path, data)
    assert solution.status == "certified"
    Q, scale = solution.values["Q"], max(map(abs, data["c"]))
    assert np.linalg.eigvalsh(Q)[0] > -1e-12 * scale
    np.testing.assert_allclose(np.tensordot(data["F"], Q), data["c"], rtol=0, atol=1e-12 * scale)
    assert lmigen.certify(solution, spec=path, data=data).status == "certified"


@pytest.mark.parametrize(
    ("polynomial", "degree", "least"),
    [
        (x**2 - 2 * x + 2, 3, 1),
        ((1 - x) ** 2 + 100 * (y - x**2) ** 2 + 4, 2, 4),
        ((x - y) ** 4 + (x - 2) ** 2 - 3, 2, -3),
    ],
    ids=str,
)
def test_the_minimum_of_a_polynomial_is_found_on_a_face(spec, polynomial, degree, least):
    solution = lmigen.solve(spec(*LOWER_BOUND), gram_data(polynomial, degree))
    assert least - 1e-4 < solution.objective < least + 1e-10


@pytest.mark.parametrize(
    ("polynomial", "degree"),
    [
        ((x**2 - 1) ** 2 - 1e-10, 2),
        ((x**3 - 2) ** 2 - 1e-9, 3),
        ((x - 1) ** 4 - 1e-10, 3),
        (x**2 + 1e-6 * x * y + 1, 2),
        (x**2 + 1e-9 * x**3 + 1, 2),
        (x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1, 3),  # Motzkin's: nowhere negative, but no sum of squares
    ],
    ids=str,
)
def test_a_polynomial_that_is_no_sum_of_squares_is_not_certified(spec, polynomial, degree):
    assert lmigen.solve(spec(*SUM_OF_SQUARES), gram_data(polynomial, degree)).status != "certified"


def measurements(rng, state, count):
    observables = rng.normal(size=(count, *state.shape)) + 1j * rng.normal(size=(count, *state.shape))
    observables = observables + observables.conj().transpose(0, 2, 1)
    observables[0] = np.eye(len(state))
    return {"O": observables, "c": np.trace(observables @ state, axis1=1, axis2=2).real}


@pytest.mark.parametrize(("size", "rank", "count"), [(2, 1, 4), (2, 1, 6), (3, 1, 9), (3, 2, 9), (3, 1, 8)])
@pytest.mark.parametrize("seed", range(2))
def test_a_state_of_low_rank_is_recovered_from_rounded_measurements(spec, size, rank, count, seed):
    rng, path = np.random.default_rng(seed), spec(*TOMOGRAPHY)
    factor = rng.normal(size=(size, rank)) + 1j * rng.normal(size=(size, rank))
    state = factor @ factor.conj().T
    solution = lmigen.solve(path, measurements(rng, state, count))
    assert solution.status == "certified"
    if count >= size**2:
        np.testing.assert_allclose(solution.values["R"], state, atol=1e-9)
        assert lmigen.solve(path, measurements(rng, state - 1e-9 * np.eye(size), count)).status == "infeasible"


@pytest.mark.parametrize("amplitude", [0, 1e-9, 1e-5j, 1])
def test_a_pure_state_near_a_basis_vector_is_certified(spec, amplitude):
    pauli = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
    vector = np.array([1, amplitude]) / np.hypot(1, abs(amplitude))
    data = {"O": pauli, "c": (vector.conj() @ pauli @ vector).real}
    assert lmigen.solve(spec(*TOMOGRAPHY), data).status == "certified"


@pytest.mark.parametrize("big", [1e12, 1e14, 1e16])
@pytest.mark.parametrize(
    "contradiction",
    [
        ("lmi above: spread >= 1", "lmi below: spread <= 0"),
        ("lmi both: [spread - 1, 0, 0; 0, -spread, 0; 0, 0, trace(X)] >= 0",),
        ("var a, b: scalar", "lmi c: a == spread - 1", "lmi d: b == -spread", "lmi e: a >= 0", "lmi f: b >= 0"),
    ],
    ids=["apart", "in one LMI", "by slack variables"],
)
def test_a_large_singular_variable_hides_no_contradiction(spec, contradiction, big):
    lines = (
        "data big: scalar",
        "var X: symmetric(2)",
        "let spread = [1, -1]*X*[1; -1]",
        "lmi large: X >= big*[1, 1; 1, 1]",
    )
    assert lmigen.solve(spec(*lines, *contradiction), {"big": big}).status != "certified"


@pytest.mark.parametrize("big", [1e14, 1e18])
@pytest.mark.parametrize("contradiction", ["spread <= -1", "spread == -1", "spread < 0"])
def test_a_large_trace_hides_no_negative_eigenvalue(spec, contradiction, big):
    lines = ("data big: scalar", "var X: symmetric(2)", "let spread = [1, -1]*X*[1; -1]", "lmi positive: X >= 0")
    path = spec(*lines, "lmi large: trace(X) == big", f"lmi below: {contradiction}")
    assert lmigen.solve(path, {"big": big}).status == "infeasible"


@pytest.mark.parametrize(("shortfall", "status"), [(4e-16, "certified"), (1e-11, "infeasible")])
def test_a_moment_matrix_of_rank_one_may_miss_by_rounding_alone(spec, shortfall, status):
    lines = (
        "data v: (3, 1)",
        "data s: scalar",
        "var X: symmetric(3)",
        "lmi a: [1, v'; v, X] >= 0",
        "lmi b: trace(X) <= s",
    )
    v = np.array([0.1, -0.7, 1.3])
    assert lmigen.solve(spec(*lines), {"v": v, "s": v @ v * (1 - shortfall)}).status == status


@pytest.mark.parametrize("seed", [70007, 70048, 70065, 70088, 70144, 81183])
def test_a_miss_by_rounding_does_not_count_in_bad_coordinates(seed):
    """These are infeasible in extreme units, weakly infeasible, or feasible only at points that floats cannot hold."""
    assert not trial(seed).fault


@pytest.mark.parametrize(
    ("span", "exists"),
    [([[1], [1], [0]], True), ([[1], [-1], [0]], False), ([[1, 0], [1, 0], [0, 1]], False), ([[], [], []], False)],
)
def test_only_a_true_reducing_certificate_is_accepted(spec, span, exists):
    """The last diagonal entry can be zero, but need not be."""
    module = load_module(spec("var a, b: scalar", "lmi c: [a, -a, 0; -a, a, 0; 0, 0, b] >= 0"), {})
    rank = len(span[0])
    face = Face(rationals.Rational(span), rationals.eye(rank), np.eye(rank))
    assert has_reducing_certificate(Exact.of(module, {}), [face]) == exists
