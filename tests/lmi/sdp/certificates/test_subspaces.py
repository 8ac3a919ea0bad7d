"""Farkas certificates of low rank: what is left out of their equations must follow from what is kept."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

from lmigen.lmi.arithmetic import integers, rationals
from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.certificates import subspaces
from lmigen.lmi.sdp.certificates.existence import FarkasSystem, proves_infeasibility
from lmigen.lmi.sdp.certificates.subspaces import compress
from lmigen.lmi.sdp.problem.affine import Affine, trace
from lmigen.lmi.sdp.problem.module import Declaration
from tests.lmi.sdp.certificates.exact_problems import faces, problem

NOISE = 1e-6
FIRST, SECOND = np.eye(2)[:, :1], np.eye(2)[:, 1:]


def variable(kind, *shape, name="P"):
    declaration = Declaration(kind, shape)
    return Affine.variable(name, declaration), {name: declaration}


def lyapunov(A):
    P, declared = variable("symmetric", *A.shape)
    return problem((">", -(P @ A + A.T @ P)), (">", P), **declared)


def propose(monkeypatch, change, rank):
    def coordinates(maps, *_):
        return Rational(change), [rationals.eye(1)] * len(maps), rank

    monkeypatch.setattr(subspaces, "_propose_coordinates", coordinates)


@pytest.mark.parametrize("unstable", [1, 2, 3])
def test_an_unstable_plant_is_refuted_on_its_unstable_modes(unstable):
    T = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    modal = np.diag(np.where(np.arange(4) < unstable, 0.5, -0.5)) + np.triu(np.full((4, 4), 0.1))
    gramian = solve_continuous_lyapunov(modal[:unstable, :unstable], np.eye(unstable))
    certificate = faces(T[:, :unstable] @ np.linalg.cholesky(gramian), T[:, :unstable], None)
    A = T @ modal @ T.T
    assert FarkasSystem.of(lyapunov(A), certificate, NOISE).problem.variables["P"].shape == (unstable, unstable)
    assert proves_infeasibility(lyapunov(A), certificate, NOISE)
    assert not proves_infeasibility(lyapunov(A - np.eye(4)), certificate, NOISE)


@pytest.mark.parametrize(("coupling", "expected"), [(0.0, True), (10.0, False)])
def test_the_images_must_lie_in_the_subspace(monkeypatch, coupling, expected):
    """The leading block of A is unstable, but with the coupling A is stable."""
    propose(monkeypatch, [[1, 0], [0, 1]], 1)
    A = np.array([[0.5, -10], [coupling, -3]])
    assert proves_infeasibility(lyapunov(A), faces(FIRST, FIRST, None), NOISE) == expected


def test_the_change_of_coordinates_must_be_invertible(monkeypatch):
    """Otherwise an image could hide in its null space."""
    base, certificate = lyapunov(np.array([[0.5, -10], [10, -3]])), faces(FIRST, FIRST)
    propose(monkeypatch, [[1, 0], [1, 1]], 1)
    assert compress(base, certificate, NOISE)[1]
    propose(monkeypatch, [[1, 0], [1, 0]], 1)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        compress(base, certificate, NOISE)


@pytest.mark.parametrize("other_use", ["none", "equality", "trace", "diagonal"])
def test_a_variable_with_other_terms_keeps_its_whole_equation(other_use):
    P, declared = variable("diagonal" if other_use == "diagonal" else "symmetric", 2, 2)
    extra = {"equality": [("==", P[1, 1] - P[0, 0])], "trace": [(">=", trace(P))]}.get(other_use, [])
    compressed, _ = compress(problem((">", P), *extra, **declared), faces(FIRST, 1), NOISE)
    assert compressed.variables["P"].shape == ((1, 1) if other_use == "none" else (2, 2))


def test_a_symmetric_variable_has_one_subspace_for_both_sides():
    P, declared = variable("symmetric", 2, 2)
    half = P @ np.array([[0.0, 1], [1, 0]])
    compressed, found = compress(problem((">", half + half.T), **declared), faces(FIRST), NOISE)
    assert (compressed.variables["P"].shape, found) == ((2, 2), [])


def test_a_variable_that_no_active_lmi_contains_has_no_equation():
    (P, first), (_, unused) = variable("symmetric", 2, 2), variable("matrix", 2, 3, name="Q")
    compressed, _ = compress(problem((">", P), **first, **unused), faces(np.eye(2)), NOISE)
    assert compressed.variables["Q"].shape == (0, 3)


@pytest.mark.parametrize(("rows", "shape"), [([0, 2], (1, 1)), ([0, 1, 2], (2, 1)), ([0, 1], (2, 0)), ([2], (0, 3))])
def test_a_full_variable_has_a_subspace_for_each_side(rows, shape):
    P, declared = variable("matrix", 2, 3)
    block = np.eye(5)[:, :2] @ P @ np.eye(5)[2:]
    compressed, _ = compress(problem((">", block + block.T), **declared), faces(np.eye(5)[:, rows]), NOISE)
    assert compressed.variables["P"].shape == shape


@pytest.mark.parametrize(("second", "count"), [(FIRST, 1), (SECOND, 2)])
def test_two_variables_share_a_subspace_only_with_the_conditions_of_both(second, count):
    (P, first), (Q, other) = variable("symmetric", 2, 2), variable("symmetric", 2, 2, name="Q")
    compressed, found = compress(problem((">", P), (">", Q), **first, **other), faces(FIRST, second), NOISE)
    assert [declaration.shape for declaration in compressed.variables.values()] == [(1, 1), (1, 1)]
    assert len(found) == count
    assert sorted(condition.lmi for subspace in found for condition in subspace.conditions) == [0, 1]


def pivoted(lmis, factors):
    """Say for each range condition whether it leaves columns out. Each LMI is a sum of terms LPL'."""
    P, declared = variable("symmetric", 2, 2)
    sums = [(">", sum(L @ P @ L.T for L in coefficients)) for coefficients in lmis]
    (subspace,) = compress(problem(*sums, **declared), faces(*factors), NOISE)[1]
    return [condition.pivot is not None for condition in subspace.conditions]


def test_columns_are_left_out_only_where_a_coefficient_of_the_same_lmi_spans_this_one():
    top, bottom, X = np.eye(4)[:, :2], np.eye(4)[:, 2:], np.eye(4)[:, [0, 2]]
    spanned = top @ np.diag([2.0, 3.0])
    assert pivoted([[top, spanned]], [X]) == [False, True]
    assert pivoted([[top, bottom]], [X]) == [False, False]
    assert pivoted([[top], [spanned]], [X, X]) == [False, False]


@pytest.mark.parametrize(
    ("other", "expected"),
    [([[2, 3], [0, 0]], True), ([[2, 3], [0, 1]], False), ([[2, 3], [integers.PRIME, 0]], False), ([[0], [1]], False)],
)
def test_spanning_is_decided_exactly(other, expected):
    assert subspaces._spans(Rational([[1], [0]]), Rational(other)) == expected
