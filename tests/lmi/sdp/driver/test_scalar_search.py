"""The search over scalars, against optima in closed form."""

import logging
import math

import pytest

import lmigen
from lmigen.lmi.sdp.driver.pattern_search import compass_search, follow_boundary

POSITIVE = ("var p: scalar", "lmi positive: p > 0")
TWO = ("search h in (0, inf)", "search e in (0, inf)")


def test_one_scalar_takes_about_the_solves_of_a_bisection(caplog):
    with caplog.at_level(logging.INFO, "lmigen"):
        solution = lmigen.solve("decay_rate_continuous", {"A": [[-1, 2], [-3, -4]]})
    assert solution.objective == pytest.approx(2.5, rel=1e-5)
    assert sum(record.message.startswith("trying") for record in caplog.records) <= 45


def test_a_second_feasible_interval_beyond_the_first_is_found(spec):
    gap = "lmi gap: p*(h - 2)*(h - 15)*(h - 30) < 0"
    assert lmigen.solve(spec(*POSITIVE, TWO[0], "maximize h", gap)).objective == pytest.approx(30, rel=1e-5)


@pytest.mark.parametrize(
    ("objective", "region", "optimum"),
    [
        ("maximize h", "[p*(6 - e), h*p; *, e*p] > 0", 3),  # a half disc
        ("maximize h", "[p*(2000 - e), 100*h*p; *, e*p] > 0", 10),  # a long ellipse
        ("maximize 3*h + 4*e", "p*(h^2 + e^2) < 4*p", 10),
        ("minimize h", "diag(p*(h - 7/e), p*(h - 7*e/100)) > 0", 0.7),  # a corner
    ],
)
def test_two_scalars_follow_the_boundary(spec, objective, region, optimum):
    solution = lmigen.solve(spec(*POSITIVE, *TWO, objective, f"lmi region: {region}"))
    assert solution.objective == pytest.approx(optimum, rel=1e-4)


def test_the_boundary_is_followed_where_the_objective_holds_a_variable():
    class HalfDisc:
        def __call__(self, point):
            h, e = map(math.exp, point)
            return -h if h**2 < e * (6 - e) else math.inf

        def explicit(self, point):
            return None

    cost = HalfDisc()
    stuck = compass_search(cost, (0.0, 0.0), 1.0, 1e-6)
    assert cost(stuck) > -2.99
    assert cost(follow_boundary(cost, stuck)) == pytest.approx(-3, rel=1e-5)
