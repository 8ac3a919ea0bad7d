"""Outputs are right to their last digit, and a postcondition is checked on those very floats."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from scipy.linalg import hilbert

from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.sdp.certificates.outputs import check_guarantees, checked_outputs, objective_at


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.setenv("LMIGEN_CACHE_DIR", str(tmp_path))

    def load(text, **dims):
        (tmp_path / "spec.lmi").write_text(text)
        return load_module(tmp_path / "spec.lmi", dims)

    return load


@pytest.mark.parametrize("size", [2, 9, 14])
def test_an_inverse_is_rounded_once(build, size):
    """At size 14 floating point gets no digit of it."""
    module = build("dim n\nvar P: symmetric(n)\noutput W = inv(P)/3", n=size)
    outputs, checks = checked_outputs(module, {}, {"P": hilbert(size)})
    inverse = sympy.Matrix(size, size, [sympy.Rational(x) for x in hilbert(size).flat]).to_DM().inv().to_Matrix()
    assert outputs["W"].ravel().tolist() == [float(Fraction(x.p, 3 * x.q)) for x in inverse]
    assert checks == ()


@pytest.mark.parametrize(
    ("x", "relation", "holds"),
    [
        (3.0, "<", True),
        (3.0, ">=", False),
        (10.0, ">", True),
        (10.0, "<=", False),
        (4.0, ">=", True),
        (4.0, ">", False),
    ],
)
def test_a_postcondition_sees_the_rounding(build, x, relation, holds):
    """The float for 1/3 is too small, the one for 1/10 too large, and the one for 1/4 exact."""
    module = build(f"var x: scalar\noutput y = 1/x\nensure one: x*y {relation} 1")
    outputs, (check,) = checked_outputs(module, {}, {"x": x})
    assert outputs == {"y": 1 / x}
    assert type(outputs["y"]) is float
    assert (check.name, check.holds) == ("ensure one", holds)


@pytest.mark.parametrize("P", [np.ones((2, 2)), 1e-310 * np.eye(2)], ids=["singular", "overflow"])
def test_without_outputs_every_postcondition_fails(build, P):
    module = build("var P: symmetric(2)\noutput W = inv(P)\nensure definite: W > 0")
    outputs, (check,) = checked_outputs(module, {}, {"P": P})
    assert outputs == {}
    assert not check.holds


def test_a_feedthrough_of_the_size_of_rounding_has_no_h2_norm(build):
    module = build('include "h2_output_feedback_continuous"', n=1, m=1, p=1, mw=1, pz=1)
    one = np.ones((1, 1))
    data = dict.fromkeys(module.DATA, 0 * one) | {"A": -one, "D12": 3 * one, "D21": one}
    values = dict.fromkeys(module.VARIABLES, 0 * one) | {"X": 2 * one, "Y": 2 * one, "Z": one, "norm": 2.0}
    for D11, Dc, holds in [(1, -1 / 3, False), (1.5, -0.5, True)]:
        _, checks = checked_outputs(module, data | {"D11": D11 * one}, values | {"Dc": Dc * one})
        assert [check.name for check in checks if not check.holds] == ["ensure strictly_proper"] * (not holds)


def test_a_postcondition_that_cannot_be_evaluated_fails(build):
    module = build("var x: scalar\noutput y = x\nensure positive: 1/y > 0")
    assert [check.holds for check in check_guarantees(module, {}, {"x": 1.0, "y": 1.0})] == [True]
    (check,) = check_guarantees(module, {}, {"x": 1.0, "y": 0.0})
    assert (check.name, check.relation, check.holds, check.margin) == ("ensure positive", ">", False, -np.inf)


@pytest.mark.parametrize(("upper", "lower", "margin"), [(3.0, -3.0, 1.0), (3.0, 0.0, -0.5), (0.0, 3.0, -0.5)])
def test_a_postcondition_is_about_the_quadratic_form(upper, lower, margin):
    module = SimpleNamespace(GUARANTEES={"a": ">"}, guarantees=lambda data, values, xp: {"a": (">", values["W"])})
    (check,) = check_guarantees(module, {}, {"W": np.array([[1, upper], [lower, 1]])})
    assert (check.holds, check.margin) == (margin > 0, pytest.approx(margin))


def test_the_objective_is_rounded_once(build):
    values = {"x": 1e17, "y": 3.0, "z": 1e17}
    assert objective_at(build("var x, y, z: scalar\nminimize x + y - z"), {}, values) == 3
    assert objective_at(build("var x, y, z: scalar\nlmi a: x > y"), {}, values) is None


@pytest.mark.parametrize("x", [3.0, 5.0, 7.0, 10.0])
def test_an_output_may_cancel_twenty_digits_of_an_inverse(build, x):
    """The residuals of the refinement have either sign, and one of zero beside them."""
    module = build("var P: symmetric(2)\noutput W = inv(P)*P - I + 1e-20*I")
    outputs, _ = checked_outputs(module, {}, {"P": np.diag([x, 1.0])})
    assert outputs["W"].tolist() == [[1e-20, 0], [0, 1e-20]]
