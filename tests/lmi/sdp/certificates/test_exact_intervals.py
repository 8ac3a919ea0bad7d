"""The exact check of certified intervals' dual points, on forged points that bypass the check in floating point."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.sdp.certificates.exact_intervals import exact_exclusion_radius
from lmigen.lmi.sdp.certificates.intervals import EndpointCheck
from lmigen.lmi.sdp.problem.multiplier import Multiplier

HEAD = "data a, b, alpha: scalar\nvar x, y: scalar\n"
SPECS = {
    "closed": HEAD + "minimize x\nlmi above: x + y >= a*alpha\nlmi below: b*(x + y) <= 0\n",
    "open": HEAD + "lmi above: x + y > a*alpha\nlmi below: b*(x + y) <= 0\nlmi spare: y >= y + a - 9\n",
    "cost": HEAD + "minimize x + y\nlmi above: x + y >= a*alpha*b\n",
    "eliminated": HEAD + "var K: (1, 2)\nlmi split: [x + y - a*alpha, K; K', -b*(x + y)*I(2)] > 0\n",
}


class Trusted(EndpointCheck):
    def point(self, level):
        return SimpleNamespace(factors=self.factors)


@pytest.fixture(scope="module")
def modules(tmp_path_factory):
    folder = tmp_path_factory.mktemp("specs")
    for name, text in SPECS.items():
        (folder / f"{name}.lmi").write_text(text)
    return {name: load_module(folder / f"{name}.lmi", {}) for name in SPECS}


@pytest.fixture
def check(modules):
    def build(name, roots, a=1.0, b=1.0, alpha=1.0, kind=Trusted):
        module, data = modules[name], {"a": a, "b": b}
        family = SimpleNamespace(module=module, data=data, multiplier=Multiplier.of(module, data, "alpha"))
        return kind(family, alpha, tuple(np.array(root, float, ndmin=2) for root in roots))

    return build


def radius(check, level=np.inf):
    return exact_exclusion_radius([check], level)


def test_no_checks_prove_nothing():
    assert exact_exclusion_radius(None, 0.0) is None
    assert exact_exclusion_radius([], 0.0) is None


def test_every_point_must_pass_in_floating_point(check):
    sound, forged = check("closed", [1, 1], kind=EndpointCheck), check("closed", [1, 2], kind=EndpointCheck)
    assert exact_exclusion_radius([sound], np.inf) == np.inf
    assert exact_exclusion_radius([sound, forged], np.inf) is None


def test_the_worst_point_sets_the_radius(check):
    assert exact_exclusion_radius([check("closed", [1, 1]), check("closed", [1, 1], b=2.0)], np.inf) == pytest.approx(
        0.5
    )


@pytest.mark.parametrize(("a", "expected"), [(2.0**-1074, np.inf), (0.0, 0.0), (-1.0, 0.0)])
def test_an_exact_dual_point_needs_a_positive_value(check, a, expected):
    assert radius(check("closed", [1, 1], a=a)) == expected


def test_a_value_of_zero_needs_a_strict_lmi_that_takes_part(check):
    assert radius(check("open", [[1, 0], 1, 0], a=0.0)) == np.inf
    assert radius(check("open", [1, 1, 0], a=-1.0)) == 0
    assert radius(check("open", [0, 0, 0], a=0.0)) == 0
    assert radius(check("open", [0, 0, 1], a=9.0)) == 0
    assert radius(check("open", [1, 1, 0], a=0.0, b=2.0)) == 0


@pytest.mark.parametrize("b", [1 + 2.0**-52, 1 - 2.0**-53, 6.0, -4.0, 0.3])
def test_the_radius_is_the_value_over_the_residual_rounded_down(check, b):
    truth = Fraction(0.25) * 4 / (2 * abs(1 - Fraction(b)))
    found = radius(check("closed", [3, 3], a=0.25, b=b, alpha=4.0))
    assert truth * (1 - Fraction(1, 10**15)) < found <= truth
    assert radius(check("closed", [3, 3], a=-0.25, b=b)) == 0


def test_residuals_of_both_signs_do_not_cancel(check):
    """x ≤ -1 and x + y ≥ 0, with weights 1 and 1/2, leave the residual (-1/2, 1/2)."""
    assert radius(check("closed", [[0.5, 0.5], 0, 1], a=0.0), level=-1.0) == pytest.approx(1)


def test_a_residual_that_underflows_is_not_zero(check):
    assert radius(check("closed", [2.0**-600, 2.0**-600], b=2.0)) == pytest.approx(0.5)


def test_a_radius_beyond_the_floats_is_finite(check):
    assert 1e299 < radius(check("closed", [1, 1], a=1e300, b=1 + 2.0**-52)) <= 1e300


@pytest.mark.parametrize(("level", "expected"), [(0.999, np.inf), (1.0, 0.0), (1.001, 0.0)])
def test_the_level_must_be_below_the_optimum(check, level, expected):
    assert radius(check("cost", [2, 2]), level) == expected


def test_the_better_of_a_point_and_its_perturbation_counts(check):
    def perturbed(roots, to):
        class Perturbed(EndpointCheck):
            def point(self, level):
                return SimpleNamespace(factors=check("closed", to).factors)

        return check("closed", roots, kind=Perturbed)

    assert radius(perturbed([1, 2], to=[1, 1])) == radius(perturbed([1, 1], to=[1, 2])) == np.inf
    assert radius(perturbed([1, 2], to=[1, 3])) == pytest.approx(1 / 6)


def test_the_halves_of_an_eliminated_lmi_are_joined(check, modules):
    assert modules["eliminated"].ELIMINATED
    assert radius(check("eliminated", [[[1], [0]], 2], b=4.0)) == np.inf
    assert radius(check("eliminated", [[[2], [0]], 1], b=4.0)) < 1
