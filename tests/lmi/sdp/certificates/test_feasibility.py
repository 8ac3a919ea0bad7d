"""Each condition of the feasibility check, against a point that only this condition rejects."""

from types import SimpleNamespace

import numpy as np
import pytest

from lmigen.lmi.arithmetic.balls import EPS
from lmigen.lmi.sdp.certificates.feasibility import Allowance, ConstraintCheck, check_point, check_relations

HIDDEN = 2.0**70  # adding and subtracting this leaves ball arithmetic no digit, so that rational arithmetic decides
BOTH_ARITHMETICS = pytest.mark.parametrize("offset", [0.0, HIDDEN], ids=["balls", "rationals"])


def check(relation, matrix, tolerance=None, loose=None, offset=0.0):
    matrix = np.array(matrix, float, ndmin=2)

    def evaluate(xp, convert):
        shift = convert(np.full(matrix.shape, offset))
        return {"F": (relation, convert(matrix) + shift - shift if offset else convert(matrix))}

    allowance = None
    if tolerance is not None:
        entries = {"F": np.array(tolerance, float, ndmin=2)}
        allowance = Allowance(entries) if loose is None else Allowance(entries, loose)
    (result,) = check_relations(evaluate, allowance)
    return result


@BOTH_ARITHMETICS
@pytest.mark.parametrize(
    ("matrix", "relations"),
    [
        ([[2, 1], [1, 2]], {">", ">="}),
        ([[1, 1], [1, 1 + 2 * EPS]], {">", ">="}),
        ([[1, 1], [1, 1]], {">="}),
        ([[1e-8, 1], [1, 2e8]], {">", ">="}),
        ([[0, 0], [0, 1]], {">="}),
        ([[0, 0], [0, 0]], {">=", "=="}),
        ([[1, 1], [1, 1 - EPS]], set()),
        ([[0, 1e-300], [1e-300, 1]], set()),
        ([[1, 0], [0, -1e-300]], set()),
    ],
)
def test_without_an_allowance_a_relation_must_hold_exactly(matrix, relations, offset):
    for relation in (">", ">=", "=="):
        result = check(relation, matrix, offset=offset)
        assert (result.holds, result.tolerance) == (relation in relations, 0)
        assert result.margin >= 0 or not result.holds


@BOTH_ARITHMETICS
def test_a_strict_inequality_gets_no_tolerance(offset):
    assert check(">=", -1e-9, 1, loose=True, offset=offset).holds
    assert not check(">", -1e-9, 1, loose=True, offset=offset).holds
    assert not check(">", 0, 1, loose=True, offset=offset).holds


@BOTH_ARITHMETICS
@pytest.mark.parametrize(
    ("residual", "holds"), [([1, -2], True), ([0, 1], True), ([1.5, 0], False), ([-1.5, 0], False), ([0, 2.5], False)]
)
def test_each_entry_of_an_equality_has_its_own_tolerance(residual, holds, offset):
    result = check("==", residual, [1, 2], offset=offset)
    assert result.holds == holds
    if holds:
        assert (result.margin, result.tolerance) == (-max(map(abs, residual)), 2)


@BOTH_ARITHMETICS
def test_only_a_loose_allowance_shifts_the_diagonal(offset):
    tolerance = [[0.25, 4], [4, 0.5]]
    assert not check(">=", np.diag([-0.25, 1]), tolerance, offset=offset).holds
    assert not check(">=", np.diag([-0.25, 1]), tolerance, loose=False, offset=offset).holds
    result = check(">=", np.diag([-0.25, 1]), tolerance, loose=True, offset=offset)
    assert result == ConstraintCheck("F", ">=", True, -0.25, 0.5)
    assert not check(">=", np.diag([-0.3, 1]), tolerance, loose=True, offset=offset).holds
    assert not check(">=", [[0, 1], [1, 0]], tolerance, loose=True, offset=offset).holds


@BOTH_ARITHMETICS
@pytest.mark.parametrize(
    ("coupling", "rest", "holds"), [(0.5, 1, True), (0.75, 1, False), (-0.75, 1, False), (0.5, -1e-9, False)]
)
def test_a_row_with_no_diagonal_term_is_a_row_of_equalities(coupling, rest, holds, offset):
    result = check(">=", [[0, coupling], [coupling, rest]], [[0, 0.5], [0.5, 2]], offset=offset)
    assert result.holds == holds
    assert result.tolerance == 0.5 or not holds


def test_an_lmi_may_have_only_rows_of_equalities():
    assert check(">=", [[0, 1], [1, 0]], [[0, 1], [1, 0]]).holds
    assert not check(">=", [[0, 2], [2, 0]], [[0, 1], [1, 0]]).holds


@pytest.mark.parametrize("relation", [">", ">=", "=="])
@pytest.mark.parametrize("entry", [np.inf, np.nan])
def test_an_entry_that_is_not_finite_fails(relation, entry):
    with np.errstate(all="ignore"):
        assert check(relation, np.diag([entry, 1])) == ConstraintCheck("F", relation, False, -np.inf)


def test_the_margin_is_the_least_eigenvalue():
    assert check(">", [[5, 1], [1, 5]]).margin == pytest.approx(4)
    assert check(">", [[1, 3], [3, 1]]).margin == pytest.approx(-2)
    assert check(">=", np.ones((2, 2))).margin == pytest.approx(0)
    assert check(">", [[5, 1], [1, 5]], offset=HIDDEN).margin == pytest.approx(4)
    assert check("==", [1, -3]).margin == -3
    scales = np.array([1, 1e-20, 1e20])
    # The inverse of I + ones has 3/4 on its diagonal.
    assert check(">", np.outer(scales, scales) * (np.eye(3) + 1)).margin == pytest.approx(4e-40 / 3, abs=0, rel=1e-9)


def test_every_constraint_is_checked_and_an_empty_one_is_skipped():
    matrices = {"empty": np.zeros((0, 0)), "a": [[0.0]], "b": [[0.0]], "c": [[-1.0]], "d": [[1.0]], "e": [[0.0]]}
    checks = check_relations(lambda xp, convert: {name: (">=", convert(np.array(F))) for name, F in matrices.items()})
    assert [(each.name, each.holds) for each in checks] == [
        ("a", True),
        ("b", True),
        ("c", False),
        ("d", True),
        ("e", False),  # not worth rational arithmetic, once the point is rejected
    ]


def test_an_inverse_that_balls_cannot_enclose_is_computed_exactly():
    module = SimpleNamespace(constraints=lambda data, values, xp: {"F": (">", xp.linalg.inv(data["A"]) * values["x"])})
    data = {"A": np.array([[1, 1], [1, 1 + 2 * EPS]])}
    assert check_point(module, data, {"x": 1.0})[0].holds
    assert not check_point(module, data, {"x": -1.0})[0].holds
    with pytest.raises(np.linalg.LinAlgError):
        check_point(module, {"A": np.ones((2, 2))}, {"x": 1.0})


EQUATION = SimpleNamespace(constraints=lambda data, values, xp: {"F": ("==", data["a"] * values["x"] - data["b"])})


@pytest.mark.parametrize(
    ("b", "tolerance"),
    [(0, 2e-8), (20, 4e-8), (1e-5, 1e-11), (-1e-5, 1e-11), (20 * 256.5 * EPS, 20e-6 * 256.5 * EPS), (5000 * EPS, 2e-8)],
)
def test_the_tolerance_follows_the_terms_and_is_capped_by_a_significant_constant(b, tolerance):
    allowance = Allowance.of(EQUATION, {"a": 4.0, "b": float(b)}, {"x": 5.0})
    assert allowance.entries["F"].item() == pytest.approx(tolerance, rel=1e-6, abs=0)
    assert not allowance.loose


@pytest.mark.parametrize("loose", [False, True])
@pytest.mark.parametrize(("size", "tolerance"), [(5.0, 20 * 256 * EPS), (1e20, 2e-8)])
def test_a_large_point_cannot_widen_the_tolerance(size, tolerance, loose):
    data = {"a": 4.0, "b": 0.0}
    allowance = Allowance.of(EQUATION, data, {"x": 5.0}, loose).within_rounding(EQUATION, data, {"x": size})
    assert allowance.entries["F"].item() == pytest.approx(tolerance, rel=1e-6, abs=0)
    assert allowance.loose == loose


@pytest.mark.parametrize(
    ("relation", "entry", "offset", "tolerance", "holds"),
    [
        (">", 1.0, 0.0, 0.0, True),
        (">", 1.0, HIDDEN, 0.0, False),
        (">=", -1e-12, 0.0, 1e-9, False),
        ("==", 0.0, 0.0, 0.0, True),
        ("==", 1e-12, 0.0, 1e-9, True),
        ("==", 1.0, HIDDEN, 1e-9, False),
    ],
)
def test_without_rational_arithmetic_a_doubt_rejects_the_point(relation, entry, offset, tolerance, holds):
    def evaluate(xp, convert):
        assert xp.__name__.endswith("balls")
        matrix, shift = convert(np.full((1, 1), entry)), convert(np.full((1, 1), offset))
        return {"F": (relation, matrix + shift - shift if offset else matrix)}

    (result,) = check_relations(evaluate, Allowance({"F": np.full((1, 1), tolerance)}), rational=False)
    assert result.holds == holds
    assert not holds or result.tolerance == tolerance
