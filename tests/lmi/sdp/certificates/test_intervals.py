"""Forged proofs that no α attains a level, each of which fails one condition."""

from types import SimpleNamespace

import numpy as np
import pytest

from lmigen.base.budget import Budget
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.sdp.certificates.intervals import CertifiedInterval, EndpointCheck, endpoint_checks, exclusion_radius
from lmigen.lmi.sdp.driver.interval_search import IntervalSearch
from lmigen.lmi.sdp.problem.multiplier import Multiplier

# The least x is max(3 - α, 1 - 1/α, c). The first LMI refutes x ≤ 0 for α < 3, and the second for α > 1.
SPEC = """
data c: scalar
var x: scalar
search alpha in (0, inf)
minimize x
lmi rising: (x - 3)*I(2) + [alpha, 0; 0, 0] + [0, 0; 0, 9] >= 0
lmi falling: x + 1/alpha >= 1
lmi constant: x >= c
"""
INF = np.inf


@pytest.fixture(scope="module")
def module(tmp_path_factory):
    path = tmp_path_factory.mktemp("specs") / "family.lmi"
    path.write_text(SPEC)
    return load_module(path, {})


@pytest.fixture
def family(module):
    def build(c=-1.0, ends=()):
        return SimpleNamespace(multiplier=Multiplier.of(module, {"c": c}, "alpha"), end=dict(ends).get)

    return build


def factors(rising=0.0, falling=0.0, constant=0.0):
    return (np.array([[rising], [0.0]]), *(np.array([[each]]) for each in (falling, constant, 1.0)))


def small(low, high):
    return CertifiedInterval(low, high, factors(rising=1))


def large(low, high):
    return CertifiedInterval(low, high, factors(falling=1))


def proves(family, *intervals, level=0.0):
    return exclusion_radius(endpoint_checks(family, intervals), level) is not None


def test_intervals_may_overlap_and_come_in_any_order(family):
    assert proves(family(), small(0, 2), large(2, INF))
    assert proves(family(), large(2, INF), small(0.1, 0.2), small(0, 2.5), small(0.5, 0.5))


@pytest.mark.parametrize(
    "intervals",
    [
        [],
        [small(1e-300, 2), large(2, INF)],
        [small(0, 2), large(2, 1e300)],
        [small(0, 2), large(np.nextafter(2, 3), INF)],
        [small(-1, 2), large(2, INF)],
        [small(0, 2), large(2, INF), small(2, 1)],
        [small(0, 2), large(2, INF), small(1, np.nan)],
        [small(0, 2), large(np.nan, INF)],
    ],
)
def test_the_intervals_must_cover_every_alpha(family, intervals):
    assert not proves(family(), *intervals)


@pytest.mark.parametrize(
    "intervals",
    [
        [small(0, 3), large(2, INF)],
        [small(0, 2), large(1, INF)],
        [small(0, 2), small(2, 4), large(4, INF)],
        [small(0, 0.5), large(0.5, 2), large(2, INF)],
    ],
)
def test_each_point_must_hold_at_both_ends(family, intervals):
    assert not proves(family(), *intervals)


def test_an_unbounded_interval_needs_a_point_that_is_zero_on_the_rows_that_grow(family):
    assert not proves(family(), small(0, 2), small(2, INF))
    assert not proves(family(), large(0, 2), large(2, INF))
    assert not proves(family(), small(0, INF))


@pytest.mark.parametrize(("c", "expected"), [(0.1, True), (0.0, False)])
def test_a_point_that_does_not_depend_on_alpha_is_checked_once(family, c, expected):
    assert proves(family(c), CertifiedInterval(0, INF, factors(constant=1))) == expected


def test_a_relaxation_stands_in_only_for_its_own_end(family):
    relaxation = family()
    upper, lower = family(ends={True: relaxation}), family(ends={False: relaxation})
    towards_infinity, towards_zero = [small(0, 2), small(2, INF)], [large(0, 2), large(2, INF)]
    assert [check.family is relaxation for check in endpoint_checks(upper, towards_infinity)] == [False, True]
    assert [check.family is relaxation for check in endpoint_checks(lower, towards_zero)] == [True, False]
    assert endpoint_checks(upper, towards_zero) is None
    assert endpoint_checks(lower, towards_infinity) is None
    assert endpoint_checks(upper, [small(0, INF)]) is None


@pytest.mark.parametrize(("level", "expected"), [(0.499, True), (0.5, False)])
def test_the_level_must_be_below_what_the_points_show(family, level, expected):
    assert proves(family(), small(0, 2), large(2, INF), level=level) == expected


def test_an_infinite_level_asks_whether_the_lmis_alone_are_infeasible(family):
    assert EndpointCheck(family(), 2.0, factors(rising=1)[:-1]).point(INF) is None


@pytest.mark.parametrize(("error", "expected"), [(0.9e-10, True), (1.1e-10, False)])
def test_the_dual_equation_must_hold_to_its_tolerance(family, error, expected):
    assert proves(family(), CertifiedInterval(0, 2, factors(rising=1 + error)), large(2, INF)) == expected


@pytest.mark.parametrize(("c", "expected"), [(1.01e-4, True), (0.99e-4, False), (-1.0, False)])
def test_the_search_returns_only_intervals_whose_least_radius_is_large(family, c, expected):
    """The first point's residual is 1e-10, so its radius is 1e10·c."""
    intervals = [CertifiedInterval(0, 2, factors(constant=1 + 0.5e-10)), large(2, INF)]
    search = IntervalSearch(family(c), 0.0, None, None, Budget(), None)
    assert (search._checked(intervals) is not None) == expected


@pytest.mark.parametrize(("corner", "has_radius"), [("y", True), ("alpha", False), ("1/alpha", False)])
@pytest.mark.parametrize("b", [1, -1])
def test_a_perturbation_that_holds_only_near_one_alpha_gives_no_radius(spec, corner, has_radius, b):
    lines = ("var x, y: scalar", "search alpha in (0, inf)", "minimize x", f"lmi a: [x, {b}; {b}, {corner}] > 0")
    multiplier = Multiplier.of(load_module(spec(*lines, "lmi b: y + alpha >= 0"), {}), {}, "alpha")
    interval = CertifiedInterval(0, INF, (np.array([[1.0], [0.0]]), np.zeros((1, 1)), np.eye(1)))
    radius = exclusion_radius(endpoint_checks(SimpleNamespace(multiplier=multiplier), [interval]), 0.0)
    assert radius > 1e7 if has_radius else radius == 0
