"""The benchmark of verdicts is only as good as its known answers and its judge."""

from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.verdicts import forms
from benchmarks.verdicts.disguise import Change, Disguise
from benchmarks.verdicts.exact import exact, eye, is_positive_definite
from benchmarks.verdicts.judge import Answer, falsehood, is_loose
from benchmarks.verdicts.problem import KINDS, Problem
from benchmarks.verdicts.table import passes, report
from benchmarks.verdicts.trial import Verdict, draw, solve, trial
from benchmarks.verdicts.units import Units, draw_units


@pytest.fixture(scope="module")
def drawn():
    return [draw(seed) for seed in range(160)]


def point_of(problem, numbers):
    """Spreads 15 numbers over the problem's variables."""
    text, square = problem.form.text, np.zeros((4, 4))
    square[np.triu_indices(4)] = numbers[:10]
    square += np.triu(square, 1).T
    values = {"P": square, "X": square, "L": numbers[None, 10:14], "gamma": numbers[14]}
    if "F0" in problem.data:
        return {"x": exact(numbers[:4, None])}
    return {name: exact(value) for name, value in values.items() if f"var {name}:" in text}


def terms(problem, function):
    """The constant of each affine matrix, and its coefficients."""
    points = [SimpleNamespace(**problem.data, **point_of(problem, row)) for row in np.eye(16, 15, -1)]
    stacks = [np.array(stack) for stack in zip(*map(function, points), strict=True)]
    return [(stack[0].astype(float), (stack[1:] - stack[0]).astype(float)) for stack in stacks if stack[0].size]


def on_clarabel(problem, margin, cost=False, radius=None):
    """The least cost, or the greatest margin up to 1, of the plain problem."""
    x, form, gained = cp.Variable(15), problem.form, cp.Variable()

    def affine(function):
        return [M + sum(x[i] * each for i, each in enumerate(rest)) for M, rest in terms(problem, function)]

    constraints = [M >> gained * np.eye(M.shape[0]) for M in affine(form.cones)] + [M == 0 for M in affine(form.zeros)]
    constraints += [gained == margin if cost else gained <= margin] + ([cp.norm(x) <= radius] if radius else [])
    goal = cp.Minimize(affine(lambda v: [np.array(form.cost(v))])[0]) if cost else cp.Maximize(gained)
    return cp.Problem(goal, constraints).solve(cp.CLARABEL)


def test_the_draws_cover_every_kind_and_condition(drawn):
    assert {problem.kind for problem, _ in drawn} == set(KINDS)
    assert {int(np.log10(hidden.condition) // 2) for _, hidden in drawn} >= set(range(6))
    assert all(hidden.mixing <= hidden.condition <= 1e12 for _, hidden in drawn)
    assert max(hidden.mixing for _, hidden in drawn) > 1e10
    assert draw(7)[1].condition == drawn[7][1].condition


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_another_solver_agrees_with_the_plain_problems(drawn):
    for seed, (problem, _) in enumerate(drawn[:90]):
        if "stiff" in problem.remark:
            continue
        has_interior = problem.kind in ("optimum", "feasible", "unbounded")
        margin = on_clarabel(problem, 1, radius=None if has_interior else 1e3)
        assert (margin > 1e-6) == has_interior, seed
        if problem.kind == "no interior":
            assert margin > -1e-6, seed
        if problem.kind == "weakly infeasible":
            assert on_clarabel(problem, 1, radius=30) < margin < 0, seed
        if problem.kind in ("optimum", "unbounded"):
            expected = -np.inf if problem.optimum is None else float(problem.optimum)
            assert on_clarabel(problem, 0, cost=True) == pytest.approx(expected, rel=1e-4), seed


def test_the_floats_are_an_exact_congruence_of_the_plain_problem(drawn):
    rng = np.random.default_rng(0)
    for problem, hidden in drawn:
        floats = {name: exact(matrix.astype(float)) for name, matrix in hidden.hide(problem.data).items()}
        point = point_of(problem, rng.normal(size=15))
        values = {f"x{i + 1}": x for i, x in enumerate(point["x"])} if "x" in point else point
        given, plain = SimpleNamespace(**floats, **point), SimpleNamespace(**problem.data, **hidden.reveal(values))
        form, T = problem.form, hidden.rows.matrix
        T = hidden.rows.inverse.T if "X" in point else T
        for cone, original in zip(form.cones(given), form.cones(plain), strict=True):
            whole, n = eye(len(cone)), len(T)
            whole[:n, :n] = T
            if len(cone) == 2 * n:
                whole[n:, n:] = T
            assert (cone == whole.T @ original @ whole).all()
        for misfit, original in zip(form.zeros(given), form.zeros(plain), strict=True):
            assert (misfit == (original if "x" in point else T.T @ original)).all()
        assert form.cost is None or form.cost(given) == form.cost(plain)
        for change in (hidden.rows, hidden.unknowns):
            assert (change.matrix @ change.inverse == eye(len(change.matrix))).all()


def test_the_specs_say_what_the_judge_checks(drawn):
    easy = [p for p, _ in drawn if p.kind in ("optimum", "feasible") and p.form.strict and "stiff" not in p.remark]
    for problem in {problem.form.text: problem for problem in easy}.values():
        size = len(problem.data.get("F0", eye(4)))
        plain = Disguise(Change(eye(size), eye(size)), Change(eye(4), eye(4)), 1)
        found = solve(problem, plain)
        assert found.status == "certified"
        assert not falsehood(problem, Answer("certified", plain.reveal(found.values), found.objective))


def scalar_gramian(strict):
    """Minimise P where 2 - 2P is negative."""
    data = {"A": exact(-1), "Q": exact(2), "W": exact(1)}
    return Problem("Gramian", "optimum", forms.gramian(strict, False), data, Fraction(1))


def at(P, objective=None, gap=None):
    return Answer("certified", {"P": exact(P)}, P if objective is None else objective, gap)


@pytest.mark.parametrize(
    ("strict", "answer", "fault"),
    [
        (True, at(1 + 2**-52), ""),
        (True, at(1.0), "misses a strict LMI"),
        (False, at(1 - 5e-7), ""),
        (False, at(1 - 2e-6), "misses an LMI"),
        (False, at(1.0, objective=1 - 2e-6), "beats the optimum"),
        (False, at(1.0, objective=np.nan), "no objective"),
        (False, at(1.001, gap=2e-4), ""),
        (False, at(1.001, gap=5e-5), "a gap of"),
        (False, at(1 + 5e-8, gap=0.0), ""),
        (False, Answer("infeasible"), "called infeasible"),
        (False, Answer("unbounded"), "called unbounded"),
        (False, Answer("undecided"), ""),
    ],
)
def test_the_judge_catches_planted_answers(strict, answer, fault):
    found = falsehood(scalar_gramian(strict), answer)
    assert found.startswith(fault) and bool(found) == bool(fault)


def test_the_judge_goes_by_the_construction():
    problem = scalar_gramian(False)
    for kind in ("strongly infeasible", "weakly infeasible", "barely infeasible"):
        assert falsehood(replace(problem, kind=kind), at(1.0)) == "called certified"
        assert not falsehood(replace(problem, kind=kind), Answer("infeasible"))
    endless = replace(problem, kind="unbounded", optimum=None)
    assert falsehood(endless, at(2.0, gap=1.0)) and not falsehood(endless, at(2.0))
    assert is_loose(endless, at(2.0)) and is_loose(problem, at(1.006)) and not is_loose(problem, at(1.004))
    collocated = Problem("", "feasible", forms.positive_real(True), {"A": exact(-1), "B": exact(1), "C": exact(1)})
    assert falsehood(collocated, at(1 + 2e-6)) == "misses an equality" and not falsehood(collocated, at(1 + 5e-7))


def test_definiteness_is_exact():
    singular = exact([[1, 3], [3, 9]])
    assert not is_positive_definite(singular) and is_positive_definite(singular + eye(2) / 10**40)


def test_a_run_fails_on_a_falsehood_a_crash_or_too_many_undecided():
    good = Verdict(0, "general", "optimum", "", 10.0, 1.0, "certified")
    undecided, false = replace(good, status="undecided"), replace(good, seed=77, fault="misses an LMI")
    excused = [replace(undecided, condition=1e9), replace(undecided, kind="no interior")]
    assert passes([*[good] * 49, undecided, *excused])
    assert not passes([*[good] * 48, undecided])
    assert not passes([good, false]) and not passes([replace(good, status="crashed", fault="ValueError")])
    assert "| optimum | 2 | 2 | 0 | 0 | 0 | 0 | 1 | 0 |" in report([good, false])
    assert "- 77: " in report([good, false])


@pytest.mark.parametrize("seed", [1889, 2017, 2370, 4351])
def test_a_violation_is_not_taken_for_rounding_at_a_badly_conditioned_point(seed):
    verdict = trial(seed, change_units=False)
    assert (verdict.kind, verdict.status) == ("strongly infeasible", "infeasible")


@pytest.mark.parametrize("seed", [831, 2160, 3489])
def test_the_gap_covers_what_the_solver_could_not_resolve(seed):
    verdict = trial(seed, change_units=False)
    assert (verdict.kind, verdict.status, verdict.fault) == ("optimum", "certified", "")


@pytest.mark.parametrize("seed", [8594, 9251])
def test_a_row_of_zeros_may_not_be_missed_at_a_badly_conditioned_point(seed):
    verdict = trial(seed, change_units=False)
    assert (verdict.kind, verdict.fault) == ("no interior", "")


def test_an_interior_far_from_the_origin_is_not_taken_for_a_boundary():
    problem, hidden = draw(1210)
    found = solve(problem, hidden, units=Units(shifts={"x1": 2**36, "x2": 0, "x3": 0, "x4": 0}))
    assert (found.status, [check.tolerance for check in found.constraints]) == ("certified", [0])


def test_no_tolerance_is_granted_that_outweighs_the_objective():
    verdict = trial(19012, change_units=False)
    assert (verdict.kind, verdict.fault) == ("no interior", "")


@pytest.mark.parametrize("seed", [2941, 2954, 3316, 3327])
def test_a_badly_conditioned_point_gets_no_tolerance_in_an_lmi_that_mixes_its_entries(seed):
    assert not trial(seed).fault


def test_the_gap_is_that_of_the_point_with_its_tiny_entries_set_to_zero():
    verdict = trial(2957)
    assert (verdict.has_gap, verdict.fault) == (True, "")


def test_only_a_distant_point_may_miss_by_its_rounding_and_its_gap_must_say_so():
    problem, short = scalar_gramian(False), replace(at(0.999, gap=1e-3), rounding_error={"P": exact(2e-3)})
    assert falsehood(problem, short) == "misses an LMI"
    distant = replace(short, is_distant=True)
    assert not falsehood(problem, distant)
    assert falsehood(scalar_gramian(True), distant) == "misses a strict LMI"
    assert falsehood(problem, replace(distant, gap=1e-6)).startswith("beats the optimum")
    assert falsehood(problem, replace(distant, rounding_error={"P": exact(5e-4)})) == "misses an LMI"


def test_other_units_and_shifts_change_no_answer(drawn):
    """Each LMI stays congruent to itself by a positive diagonal, and the objective only changes its unit."""
    rng, kinds, sizes = np.random.default_rng(1), set(), []
    for problem, hidden in drawn:
        data = hidden.hide(problem.data)
        units = draw_units(rng, problem, data)
        floats = {name: exact(matrix.astype(float)) for name, matrix in units.hide(data).items()}
        point = point_of(problem, rng.normal(size=15))
        values = {f"x{i + 1}": x for i, x in enumerate(point["x"])} if "x" in point else point
        before = units.reveal({name: value.astype(float) for name, value in values.items()})
        before = {"x": np.vstack(list(before.values()))} if "x" in point else before
        given, plain = SimpleNamespace(**floats, **point), SimpleNamespace(**data, **before)
        for cone, original in zip(problem.form.cones(given), problem.form.cones(plain), strict=True):
            assert (np.sign(cone) == np.sign(original)).all()
            diagonals = [np.outer(matrix.diagonal(), matrix.diagonal()) for matrix in (cone, original)]
            assert (cone * cone * diagonals[1] == original * original * diagonals[0]).all()
        for residual, original in zip(problem.form.zeros(given), problem.form.zeros(plain), strict=True):
            assert len(set((residual / original).flat)) <= 1
        if problem.form.cost:
            offset = floats["c0"].item() if units.shifts else 0
            assert problem.form.cost(given) + offset == units.objective * problem.form.cost(plain)
        kinds.add(units.kind)
        sizes += map(float, units.variables.values())
    assert len(kinds) == 3 and min(sizes) < 1e-14 and max(sizes) > 1e14


def test_an_objective_without_a_gap_needs_a_warning():
    assert falsehood(scalar_gramian(False), replace(at(1.0), warned=False)) == "no gap, and no warning"
    assert not falsehood(scalar_gramian(False), replace(at(1.0, gap=1e-9), warned=False))
