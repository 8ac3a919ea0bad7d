"""The C solver's lower bound, given forged dual points, against fractions."""

import ctypes
import math

import numpy as np
import pytest

from benchmarks.verdicts.exact import exact
from lmigen.api.specs import bound
from lmigen.lmi.backends.c.problem import traced
from lmigen.lmi.backends.c.sources import sources
from tests.lmi.backends.c.exposed import expose
from tests.lmi.backends.c.sanitised import needs_gcc

pytestmark = needs_gcc
SPEC = """problem dual
data F, G: symmetric(2)
data c, d: scalar
var x, z: scalar
minimize c*x + d
lmi first: z > 0
lmi second: G + x*F > 0
"""
PROBE = """
/* The numbers are F, G, c, d, the factor of the second LMI's dual, and the point. */
static double probe(const double *numbers)
{
    static workspace w;
    for (int i = 0; i < 10; i++) w.values[i] = (ball){numbers[i], 0};
    if (!prepare(w.values) || !read_coefficients(&w)) return NAN;
    memcpy(w.scaling + 1, numbers + 10, 4 * sizeof(double));
    w.saved_y[0] = numbers[14];
    return dual_objective(&w, 2).value;
}
"""


@pytest.fixture(scope="module")
def lower_bound(tmp_path_factory):
    path = tmp_path_factory.mktemp("dual") / "dual.lmi"
    path.write_text(SPEC)
    files = sources(traced(bound(path, {"F": np.eye(2), "G": np.eye(2), "c": 1, "d": 0}, {})[0])).files
    probe = expose(files["dual_solver.c"].decode() + PROBE, {"probe": ctypes.c_double}, files)["probe"]
    return lambda *parts: probe(np.concatenate([np.ravel(part) for part in parts], dtype=float))


def test_the_bound_allows_for_a_small_residual_and_is_refused_for_a_larger_one_in_any_units(lower_bound):
    rng = np.random.default_rng(0)
    for _ in range(200):
        rows, unit = 10.0 ** rng.uniform(-15, 15, (2, 1)), 10.0 ** rng.uniform(-15, 15)
        F, G = (rows * rows.T * (M + M.T) for M in rng.normal(size=(2, 2, 2)))
        F, R, d = F * unit, rng.normal(size=(2, 2)) / rows, rng.normal() * rng.choice([0, 1e3])
        x, Z, norms = rng.normal() * rng.choice([0, 1e6]) / unit, exact(R) @ exact(R).T, np.linalg.norm(R, axis=1)
        c, sign = float((exact(F) * Z).sum()), rng.choice([-1, 1])
        terms = abs(c) + norms @ abs(F) @ norms
        assert lower_bound(F, G, c + sign * 1.1e-13 * terms, d, R, x) == -math.inf

        c += sign * rng.choice([0, 0.9e-13]) * terms
        exact_c, exact_d, exact_x = exact(np.array([[c, d, x]]))[0]
        expected = exact_d - (exact(G) * Z).sum() - abs((exact_c - (exact(F) * Z).sum()) * exact_x)
        rounding = 1e-14 * (abs(d) + norms @ abs(G) @ norms + terms * abs(x))
        assert expected - rounding <= lower_bound(F, G, c, d, R, x) <= expected


def test_overflow_gives_no_bound(lower_bound):
    assert lower_bound(np.eye(2), -1e300 * np.eye(2), 2e20, 0, 1e10 * np.eye(2), 1) == -math.inf
    assert lower_bound(1e300 * np.eye(2), np.eye(2), 1, 0, 1e10 * np.eye(2), 1) == -math.inf
