"""The bound against α, in the user's units."""

from dataclasses import replace

import numpy as np
import pytest

import lmigen
from lmigen import InputError, Noise
from lmigen.control.reports.plot_alpha import bound_against_alpha
from lmigen.control.workflows.synthesize.modules import synthesis_module
from tests.control.reports.report_cases import BASE, case, recording


@pytest.mark.parametrize(("goal", "beyond"), [("hinf", 1e3), ("h2", 1e-3)])
def test_the_curve_is_lowest_at_the_certified_point_and_ends_on_one_side(goal, beyond):
    result = case(goal)
    alphas = [result.alpha * factor for factor in (1, 2, 0.5, beyond)]
    steps = bound_against_alpha(result, synthesis_module, alphas)
    best, above, below, none = (step.value for step in steps)
    assert [step.alpha for step in steps] == alphas
    assert best == pytest.approx(result.bound, rel=1e-3)
    assert 1.001 * best < min(above, below) <= max(above, below) < none == np.inf


def test_a_fixed_alpha_is_an_exact_design_with_the_uncertainty_as_a_channel():
    """With d = √α·w₂ and z₂ = q/√α, the bound at α is 1 where that plant's least H∞ norm is 1."""
    slycot = pytest.importorskip("slycot")
    result = case("hinf")
    ((alpha, bound),) = bound_against_alpha(result, synthesis_module, [result.alpha / 5])
    p, root, zeros = result.plants, np.sqrt(alpha), np.zeros
    B, C = np.hstack([p.B1 / bound, p.G * root, zeros((p.order, 1)), p.B]), np.vstack([p.C1, p.Wx / root, p.C])
    D = zeros((len(C), 4))
    D[:, :1], D[:-1, 3:] = np.vstack([p.D1, p.Ww / root, p.F]) / bound, np.vstack([p.E, p.Wu / root])
    D[-1, 2] = 1e-3  # Riccati equations need some sensor noise
    least = slycot.sb10ad(p.order, 4, len(C), 1, 1, 10.0, *_tustin(p.A, B, C, D), job=1)[0]
    assert least == pytest.approx(1, abs=2e-3)


def _tustin(A, B, C, D):
    inverse = np.linalg.inv(A + np.eye(len(A)))
    return inverse @ (A - np.eye(len(A))), 2**0.5 * inverse @ B, 2**0.5 * C @ inverse, D - C @ inverse @ B


def test_a_saved_result_in_other_units_gives_the_same_curve():
    data = recording(0.05)
    design = replace(BASE, performance=["1e5*y[t-1]", "0.5e-4*u[t]"], noise=Noise(rms=0.06e-5))
    other = lmigen.synthesize(design, {"y": 1e-5 * data["y"], "u": 1e4 * data["u"], "w": 1e3 * data["w"]})
    first, second = (
        bound_against_alpha(result, synthesis_module, [result.alpha / 10])[0].value
        for result in (case("hinf"), replace(other, identification=None))
    )
    assert 1e3 * second == pytest.approx(first, rel=0.02)


def test_a_time_limit_leaves_points_out_and_calls_none_unsolvable():
    assert bound_against_alpha(case("hinf"), synthesis_module, time_limit=1e-9) == []


@pytest.mark.parametrize(
    ("name", "alpha", "message"), [("exact", 1, "exact"), ("stabilize", 1, "goal"), ("h2", 0, "α")]
)
def test_bad_input(name, alpha, message):
    with pytest.raises(InputError, match=message):
        bound_against_alpha(case(name), synthesis_module, [alpha])
