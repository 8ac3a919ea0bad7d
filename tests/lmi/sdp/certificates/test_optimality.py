"""The check of a lower bound, on dual points that are worked out by hand and then forged."""

from dataclasses import replace

import numpy as np
import pytest

from lmigen.lmi.arithmetic.balls import EPS
from lmigen.lmi.sdp.certificates.optimality import DualSolution, LowerBound
from lmigen.lmi.sdp.driver.preconditioning import dense_program
from lmigen.lmi.sdp.problem.equalities import Equalities


def program(cost, *lmis, offset=0.0, equalities=None):
    """Each LMI is its constant, followed by each unknown's coefficient."""
    stacks = [np.array([np.atleast_2d(matrix) for matrix in lmi], float) for lmi in lmis]
    made = dense_program([stack[0] for stack in stacks], [stack[1:] for stack in stacks], np.array(cost, float))
    if equalities:
        made = replace(made, equalities=Equalities(*(np.array(part, float) for part in equalities)))
    return replace(made, offset=offset)


def dual(problem, *factors, y=()):
    return DualSolution(problem, [np.atleast_2d(np.array(R, float)) for R in factors], np.array(y, float))


def at(*x):
    return np.array(x, float)


# Minimise 4x + y where [x, 1; 1, y] ⪰ 0. The optimum is 4, at (1/2, 2), with Z = [4, -2; -2, 1].
HYPERBOLA = ([[0, 1], [1, 0]], [[1, 0], [0, 0]], [[0, 0], [0, 1]])


def test_the_optimal_dual_gives_the_optimum():
    bound = dual(program([4, 1], HYPERBOLA, offset=3.0), [[2], [-1]]).lower_bound(at(0.5, 2))
    assert bound.value == 7
    assert bound.gap(7.5) == pytest.approx(0.5)


def test_a_worse_dual_gives_a_lower_bound():
    assert dual(program([4, 1], HYPERBOLA), [[2, 0], [0, 1]]).lower_bound(at(0.5, 2)).value == 0


@pytest.mark.parametrize("factor", [[[2 + 1e-10], [-1]], [[2], [-1 - 1e-10]], [[2], [-1 + 1e-10]], [[0], [0]]])
def test_a_residual_of_either_sign_in_any_equation_is_rejected(factor):
    assert dual(program([4, 1], HYPERBOLA), factor).lower_bound(at(0.5, 2)) is None


def test_the_tolerance_is_the_callers_and_is_inclusive():
    forged = dual(program([3], (0, 1)), 1)
    assert forged.backward_error == 0.5
    assert forged.lower_bound(at(0), 0.5) is not None
    assert forged.lower_bound(at(0), 0.499) is None


@pytest.mark.parametrize("unit", [1e-30, 1e-15, 1, 1e15])
def test_an_unknown_in_other_units_cannot_hide_its_residual(unit):
    """Minimise x - y where x ≥ 1 and y ≤ 5, with a dual that leaves y out and would show the bound 1."""
    problem = program([1, -unit], (-1, 1, 0), (5, 0, -unit))
    assert dual(problem, 1, 0).backward_error == 1
    assert dual(problem, 1, 0).lower_bound(at(1, 0)) is None
    assert dual(problem, 1, 1).lower_bound(at(1, 0)).value == -4


def test_a_distant_optimum_cannot_hide_behind_a_large_constant():
    """Minimise t ≥ |x - a|. The first side alone would show the bound a."""
    problem = program([0, 1], (-1e20, 1, 1), (1e20, -1, 1))
    assert dual(problem, 1, 0).lower_bound(at(2, 1e20)) is None
    assert dual(problem, 0.5**0.5, 0.5**0.5).lower_bound(at(2, 1e20)).value == 0


def test_the_backward_error_does_not_depend_on_units():
    rng = np.random.default_rng(0)
    halves, factor, cost = rng.standard_normal((4, 3, 3)), rng.standard_normal((3, 2)), rng.standard_normal(3)
    lmi, rows, unknowns = halves + halves.transpose(0, 2, 1), 10 ** at(-9, 0, 12), 10 ** at(0, 14, -15, 3)
    scaled = program(1e6 * cost * unknowns[1:], lmi * np.outer(rows, rows) * unknowns[:, None, None])
    plain = dual(program(cost, lmi), factor).backward_error
    assert dual(scaled, 1e3 * factor / rows[:, None]).backward_error == pytest.approx(plain)


def test_the_residual_and_its_terms_are_those_of_the_formula():
    """The rows of the first factor have the norms 5 and 13, and its Z is [25, -33; -33, 169]."""
    lmi = (np.zeros((2, 2)), [[2, -1], [-1, 0]])
    found = dual(program([-7], lmi, (0, -3), equalities=([[-2]], [0])), [[3, 4], [5, -12]], 2, y=[-3])
    assert found.residual == [-7 - 6 - (50 + 66) + 12]
    assert found.terms == [7 + 6 + (50 + 130) + 12]


def test_the_multiplier_of_an_equality_counts():
    """Minimise x where x - y = 3 and y ≥ 2."""
    problem = program([1, 0], (-2, 0, 1), equalities=([[1, -1]], [3]))
    assert dual(problem, 1, y=[1]).lower_bound(at(5, 2)).value == 5
    assert dual(problem, 1, y=[2]).lower_bound(at(5, 2)) is None


def test_an_unknown_with_no_terms_and_a_program_with_no_unknowns_pass():
    assert dual(program([1, 0], (-2, 1, 0)), 1).lower_bound(at(2, 9)).value == 2
    assert dual(program([], (2,)), 0).backward_error == 0


def test_the_uncertainty_covers_the_residual_at_the_point():
    forged = dual(program([1.25, 0.75], (0, 1, 1)), 1)
    assert forged.lower_bound(at(-8, -8), 1).uncertainty == pytest.approx(4)


def test_the_uncertainty_covers_the_rounding_of_each_term():
    problem = program([1], (-7, 1), offset=-100.0, equalities=([[1]], [-10]))
    bound = dual(problem, 2, y=[-3]).lower_bound(at(-1000))
    assert bound.value == -100 + 30 + 28
    assert bound.uncertainty / EPS == pytest.approx(100 + 30 + (1 + 3 + 4) * 1000 + 28)


@pytest.mark.parametrize("factor", [np.nan, np.inf, 1e200])
def test_a_dual_that_is_not_finite_is_rejected(factor):
    with np.errstate(all="ignore"):
        assert dual(program([1], (0, 1)), factor).lower_bound(at(1)) is None


def test_terms_that_overflow_hide_no_residual():
    """The two LMIs' terms cancel, and leave a residual beside terms whose sum is infinite."""
    with np.errstate(all="ignore"):
        forged = dual(program([1e307], (0, 1e308), (0, -1e308)), 1, 1)
        assert forged.backward_error == 0
        assert forged.lower_bound(at(1)) is None


def test_a_gap_is_never_negative_and_holds_the_uncertainty():
    assert LowerBound(3.0, 0.25).gap(5.0) == LowerBound(3.0, 0.25).gap(1.0) == 2.25
