"""The check in C, given points that the solver would never propose. One condition alone rejects each."""

import ctypes
import math
import re
import sys

import numpy as np
import pytest

from lmigen.api.specs import bound
from lmigen.lmi.backends.c.problem import traced
from lmigen.lmi.backends.c.sources import sources
from tests.lmi.backends.c.exposed import expose
from tests.lmi.backends.c.sanitised import needs_gcc

pytestmark = needs_gcc
SPEC = """problem forged
data total, level, price, gain, bar: scalar
var strict, loose, one, two, off, x, y, t, z, u, v, cost, divisor, factor, first, last, other, idle: scalar
minimize price*cost
lmi strict_sign: strict > 0
lmi loose_sign: loose >= 0
lmi entries: [one, two] + ones(1, 2) .> 0
lmi matrix: [1, off; off, 1] > 0
lmi sum: x + y == total
lmi fixed: [t, z] == [0.5, 3]
lmi weighted: 1 == gain*u + v
lmi ridge: u + v > bar
lmi edge: x + y > level
output quotient = 1/divisor
output product = [price*factor, 1]
output copy = other
ensure first_sign: first > 0
ensure defined: 1/copy > -5
ensure last_sign: last > 0
"""
DATA = {"total": 1, "level": 0.25, "price": 1e10, "gain": 1, "bar": 0.25}
UNKNOWNS = re.search(r"var (.*):", SPEC)[1].split(", ")
POINT = dict.fromkeys(UNKNOWNS, 0.5) | {"z": 3}
PROBE = """
static int probe(const double *data, const double *x, int eliminates)
{
    static workspace w;
    for (int i = 0; i < 5; i++) w.values[i] = (ball){data[i], 0};
    if (!prepare(w.values) || !read_coefficients(&w)) return -1;
    equilibrate(&w), set_equality_tolerances(&w);
    fill(w.x_radius, -1, UNKNOWNS);
    return check_point(&w, eliminates ? eliminate_equalities(&w) : UNKNOWNS, x);
}

/* The last equality's tolerance, if it has this constant term and this coefficient of one unknown of scale 2. */
static double tolerance(const double *terms)
{
    static workspace w;
    fill(w.unknown_scale, 2, UNKNOWNS + 1);
    w.unknown_scale[0] = 1;
    for (int k = 0; k < 2; k++) coefficients(&w, k)[COST - 1] = terms[k];
    set_equality_tolerances(&w);
    return w.equality_tolerance[EQUALITIES - 1];
}
"""


@pytest.fixture(scope="module")
def c(tmp_path_factory):
    path = tmp_path_factory.mktemp("forged") / "forged.lmi"
    path.write_text(SPEC)
    files = sources(traced(bound(path, DATA, {})[0])).files
    check = files["forged_solver.c"].decode().partition("/* ---- An infeasible primal-dual")[0]
    return expose(check + PROBE, {"probe": ctypes.c_int, "tolerance": ctypes.c_double}, files)


@pytest.fixture
def passes(c):
    def passes(changes, eliminates=1):
        values = DATA | POINT | changes
        return c["probe"](*(np.array([values[name] for name in names], float) for names in (DATA, POINT)), eliminates)

    return passes


GOOD = {
    "as it is": {},
    "zero where that is allowed": {"loose": 0},
    "an equality missed by rounding": {"y": 0.5 + 2e-16},
    "large terms that cancel": {"x": 1024, "y": -1023},
    "near an edge": {"level": 1 - 1e-13},
}
FORGED = {
    "an unknown in no constraint is NaN": {"idle": math.nan},
    "an unknown in no constraint is infinite": {"idle": math.inf},
    "the objective overflows": {"cost": 1e300},
    "the bound on the objective overflows": {"price": 1, "cost": sys.float_info.max},
    "zero in a strict inequality": {"strict": 0},
    "just below zero": {"loose": -5e-324},
    "the first entry": {"one": -2},
    "the last entry": {"two": -2},
    "a singular matrix": {"off": 1},
    "the last constraint": {"level": 1.1},
    "the first equality misses by more than rounding": {"y": 0.5 + 1e-13},
    "an equality's last entry misses by more than rounding": {"z": 3 - 1e-12},
    "large terms hide a residual that the data do not allow": {"u": 2.0**30, "v": 1 - 2.0**30 + 2.0**-22},
    "the residual is within its rounding, but that is too large": {"total": 1e-30, "x": 1, "y": -1, "level": -1},
    "by the residual alone, an inequality holds": {"x": 0.5 + 4e-15, "level": 1},
    "by the residual alone, with negative coefficients": {"u": 0.5 + 4e-15, "bar": 1},
    "an output is undefined": {"divisor": 0},
    "an output overflows": {"factor": 1e300},
    "the first guarantee": {"first": -1},
    "a guarantee is undefined": {"other": 0},
    "the last guarantee": {"last": -1},
}


@pytest.mark.parametrize("name", GOOD)
def test_a_feasible_point_passes(passes, name):
    assert passes(GOOD[name]) == 1


@pytest.mark.parametrize("name", FORGED)
def test_a_forged_point_is_rejected(passes, name):
    assert passes({}) == 1  # which leaves good values behind, for a check that forgets to compute its own
    assert passes(FORGED[name]) == 0
    if not name.startswith("by the residual alone"):
        assert passes(FORGED[name], eliminates=0) == 0  # without the second test of the inequalities


@pytest.mark.parametrize(
    ("constant", "coefficient", "expected"),
    [(1, 1, 3e-9), (-1, -1, 3e-9), (1e-8, 1, 1e-14), (-1e-8, 1, 1e-14), (1e-16, 1, 2e-9), (0, -1, 2e-9)],
)
def test_an_equality_may_miss_by_a_part_of_its_terms_but_not_lose_its_constant(c, constant, coefficient, expected):
    assert c["tolerance"](np.array([constant, coefficient], float)) == pytest.approx(expected, rel=1e-6, abs=0)
