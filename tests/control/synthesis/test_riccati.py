"""The Riccati method, against the LMIs and against the textbook's two-Riccati conditions."""

from dataclasses import replace

import numpy as np
import pytest

import lmigen
from benchmarks.reliability.cases import make_case
from examples import simulate
from lmigen.control.synthesis.methods import riccati
from lmigen.control.synthesis.riccati.pattern_search import PatternSearch
from tests.control.synthesis import loops


def design(experiment, solver=None, **options):
    return lmigen.synthesize(experiment.design, experiment.recording, solver=solver, **options)


@pytest.fixture(scope="module")
def medium():
    return simulate.random_plant(18)


@pytest.mark.parametrize(
    "curve",
    [lambda x: 0.05 * (x - 7) ** 2, lambda x: abs(x + 2.3), lambda x: np.exp(x), lambda x: max(-x, x / 100)],
)
def test_the_search_finds_the_bottom_of_a_bowl_a_kink_and_a_tail(curve):
    search = PatternSearch(lambda log_alpha, log_gamma: log_gamma > curve(log_alpha), 1.0, 5.0)
    search.minimise(1e-4)
    assert 0 < search.upper < 5e-4


# No sensor noise, and often no cost on the controls: from each family of the reliability benchmark. At 131 the H2
# dual bound stays far below, and at 171 the value overshoots on its way.
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6, 7, 8, 10, 11, 29, 131, 171])
def test_both_methods_agree_on_hard_singular_plants(seed):
    case = make_case(seed, {}, flawed=True)
    fast, slow = design(case, "riccati"), design(case, "structured")
    assert (fast.solver, slow.solver) == ("riccati", "structured")
    assert fast.bound == pytest.approx(slow.bound, rel=2e-3)
    assert fast.bound * (1 - fast.gap) <= 1.0001 * slow.bound and fast.gap < 5e-3
    assert loops.norm(case.truth, fast.controller, case.goal) <= fast.bound


def test_the_faster_method_is_chosen(medium):
    assert design(medium).solver == "riccati"
    assert design(simulate.suspension(goal="hinf"), "RICCATI").solver == "riccati"


def test_an_unstable_set_is_stabilised():
    case = make_case(12, {})
    result = design(case, "riccati")
    assert (result.status, result.solver) == ("certified", "riccati")
    for plant in (case.truth, *loops.members(result.plants, 3)):
        loops.closed(plant, result.controller)


@pytest.mark.parametrize(("ratio", "status"), [(1.01, "certified"), (0.99, "undecided")])
def test_a_supply_rate_is_met_as_a_gain_and_never_called_infeasible(medium, ratio, status):
    """|z - w|² < level²·|w|², for one output."""
    z, (w,) = medium.design.performance[0], medium.design.disturbances
    gain = replace(medium.design, performance=[f"{z} - {w}[t]"])
    level = ratio * lmigen.synthesize(gain, medium.recording).bound
    supply = lmigen.Supply(Q=[[4 * (1 - level**2)]], S=[[-4]], R=[[4]])
    asked = replace(gain, performance=[z], goal="dissipative", supply=supply)
    result = lmigen.synthesize(asked, medium.recording, solver="riccati")
    assert result.status == status
    assert ("cannot show that there is none" in result.message) == (status == "undecided")


def test_passivity_is_left_to_the_lmis(medium):
    z, supply = medium.design.performance[:1], lmigen.Supply(Q=[[-9]], S=[[-1]], R=[[0]])
    asked = replace(medium.design, performance=z, goal="dissipative", supply=supply)
    assert lmigen.synthesize(asked, medium.recording).solver == "structured"
    with pytest.raises(lmigen.InputError, match="passivity"):
        lmigen.synthesize(asked, medium.recording, solver="riccati")


def test_the_lmis_show_infeasibility_where_the_equations_find_nothing():
    result = design(make_case(4, {}, flawed=True))
    assert result.plants.order >= riccati.MIN_ORDER
    assert (result.status, result.solver) == ("infeasible", "structured")


def test_a_bound_that_is_not_shown_to_be_near_the_least_is_left_to_the_lmis(medium, monkeypatch):
    monkeypatch.setattr(riccati, "REGULARISATIONS", (0.3, 0.1))
    better, forced = design(medium), design(medium, "riccati")
    assert better.solver == "structured" and better.bound < 0.995 * forced.bound
    assert forced.gap > 0.005 and "could not show" in forced.notes[-1]
    monkeypatch.setattr(riccati, "MAX_LMI_ORDER", 10)
    assert "takes hours" in design(medium).notes[-1]


def test_a_limit_gives_the_best_controller_so_far(medium):
    result = design(medium, "riccati", max_iterations=6)
    assert result.status == "certified" and "6 iterations" in result.notes[-1]
    assert design(medium, "riccati", time_limit=1e-9).status == "undecided"


def test_a_lower_bound_is_proved_under_its_controller():
    result = design(simulate.academic(), "riccati", prove_optimal=True)
    assert result.solver == "riccati" and result.bound <= 1.005 * result.lower_bound
