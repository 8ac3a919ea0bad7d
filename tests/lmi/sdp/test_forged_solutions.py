"""Stored solutions that are written by hand, each of which fails one condition and stands beside a sound one."""

import json

import numpy as np
import pytest

from lmigen.base.errors import InputError, TooCostlyError
from lmigen.lmi.arithmetic.rationals import exact
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.sdp import rechecking
from lmigen.lmi.sdp.certificates.evidence import FarkasCertificate, ImprovingRay
from lmigen.lmi.sdp.rechecking import read_solution, recheck
from lmigen.lmi.sdp.solution import FORMAT_VERSION
from tests.lmi.sdp.certificates.exact_problems import faces

X = "var x: scalar"


@pytest.fixture
def verdict(spec):
    def check(lines, values=None, status="certified", objective=None, evidence=None):
        stored = {"status": status, "values": values or {}, "objective": objective, "evidence": evidence}
        return recheck(load_module(spec(*lines), {}), {}, stored)[0]

    return check


def farkas(*factors):
    return FarkasCertificate(faces(*factors), 1e-6).to_dict()


@pytest.mark.parametrize(("x", "expected"), [(1.0, "certified"), (1 - 1e-11, "certified"), (0.999, "rejected")])
def test_the_values_must_meet_the_constraints(verdict, x, expected):
    assert verdict([X, "lmi a: x >= 1"], {"x": x}) == expected


@pytest.mark.parametrize("x", [1e-200, 3.0, 1e200])
@pytest.mark.parametrize(("error", "expected"), [(0.9e-9, "certified"), (1.1e-9, "rejected"), (np.nan, "rejected")])
def test_the_objective_and_the_outputs_must_follow_from_the_values_at_any_scale(verdict, x, error, expected):
    lines, given = [X, "minimize x", "lmi a: x > 0", "output y = x"], x * (1 + error)
    assert verdict(lines, {"x": x, "y": x}, objective=given) == expected
    assert verdict(lines, {"x": x, "y": given}, objective=x) == expected


def test_an_output_of_zero_agrees_with_itself_and_one_that_overflows_with_nothing(verdict):
    lines = [X, "lmi a: x >= 0", "output y = [x, x]"]
    assert verdict(lines, {"x": 0.0, "y": [[0.0, 0.0]]}) == "certified"
    assert verdict(lines, {"x": 1.7e308, "y": [[1.7e308, 0.0]]}) == "rejected"


def test_an_output_is_stored_exactly_if_the_values_give_one(verdict):
    lines = [X, "lmi a: x >= 0", "output y = 1/x"]
    assert verdict(lines, {"x": 0.0}) == "certified"
    assert verdict(lines, {"x": 0.0, "y": 5.0}) == "rejected"
    assert verdict(lines, {"x": 1.0}) == "rejected"


@pytest.mark.parametrize(("y", "expected"), [(1.0, "certified"), (1 - 1e-12, "rejected")])
def test_the_stored_outputs_themselves_must_meet_every_ensure(verdict, y, expected):
    lines = [X, "lmi a: x > 0", "output y = x", "ensure weak: y > 0", "ensure tight: y >= x"]
    assert verdict(lines, {"x": 1.0, "y": y}) == expected


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        ("symmetric(2)", [[2, 1], [1, 2]], "certified"),
        ("symmetric(2)", [[2, 1], [0, 2]], "rejected"),
        ("symmetric(2)", np.eye(3).tolist(), "rejected"),
        ("diagonal(2)", [[2, 0], [0, 2]], "certified"),
        ("diagonal(2)", [[2, 1], [1, 2]], "rejected"),
        ("(2, 2)", [[2, 1], [0, 2]], "certified"),
        ("(2, 2)", np.eye(3).tolist(), "rejected"),
        ("(2, 2)", [2, 0, 0, 2], "rejected"),
    ],
)
def test_a_value_must_have_its_declared_kind_and_shape(verdict, kind, value, expected):
    assert verdict([f"var P: {kind}", "lmi a: trace(P) > 0"], {"P": value}) == expected


@pytest.mark.parametrize(("rows", "value", "expected"), [(0, [], "certified"), (1, [[1.0]], "rejected")])
def test_the_shape_of_a_variable_that_no_constraint_contains_is_checked_too(spec, rows, value, expected):
    module = load_module(spec("dim n", X, "var M: (n, 2)", "lmi a: x > 0"), {"n": rows})
    assert (
        recheck(module, {}, {"status": "certified", "values": {"x": 1, "M": value}, "objective": None})[0] == expected
    )


def test_the_message_names_the_condition_that_failed(spec):
    module = load_module(spec(X, "lmi a: x >= 1"), {})
    messages = [recheck(module, {}, {"status": "certified", "values": {"x": x}, "objective": None})[1] for x in (0, 1)]
    assert "do not meet the constraints" in messages[0]
    assert "within" not in messages[1]


@pytest.mark.parametrize(("second", "expected"), [(2.0, "certified"), (-2.0, "rejected")])
def test_every_member_of_a_family_is_checked(spec, second, expected):
    module = load_module(spec("dim N", "var p[N]: scalar", "lmi a: p[i] > 0 for i in 1..N"), {"N": 2})
    stored = {"status": "certified", "values": {"p": [1.0, second]}, "objective": None}
    assert recheck(module, {}, stored)[0] == expected


@pytest.mark.parametrize(("bound", "expected"), [(0.75, "certified"), (0.25, "rejected")])
def test_the_auxiliary_variables_are_part_of_the_point(spec, bound, expected):
    module = load_module(spec("var v: (2, 1)", "lmi a: norm(v) <= 1"), {})
    evidence = {"auxiliary": dict.fromkeys(module.AUXILIARY, bound)}
    stored = {"status": "certified", "values": {"v": [[0.3], [0.4]]}, "objective": None, "evidence": evidence}
    assert recheck(module, {}, stored)[0] == expected


@pytest.mark.parametrize(("imaginary", "expected"), [(1.0, "certified"), (-1.0, "rejected")])
def test_the_sign_of_an_imaginary_part_counts(verdict, imaginary, expected):
    values = {"Z": {"re": [[0.0]], "im": [[imaginary]]}}
    assert verdict(["var Z: complex(1, 1)", "lmi a: imag(Z) > 0"], values) == expected


@pytest.mark.parametrize(("t", "expected"), [(1.5, "certified"), (2.5, "rejected")])
def test_every_searched_scalar_must_lie_in_its_range(verdict, t, expected):
    lines = [X, "search s in (0, 1)", "search t in (1, 2)", "lmi a: x > s + t"]
    assert verdict(lines, {"x": 9.0, "s": 0.5, "t": t}) == expected


def test_complex_values_are_read_only_for_complex_variables(verdict):
    lines = ["var H: hermitian(2)", "var R: (1, 1)", "lmi a: H > 0", "lmi b: R > 0"]

    def values(imaginary, R):
        return {"H": {"re": np.eye(2).tolist(), "im": [[0, imaginary], [-imaginary, 0]]}, "R": R}

    assert verdict(lines, values(0.9, [[1.0]])) == "certified"
    assert verdict(lines, values(1.1, [[1.0]])) == "rejected"
    assert verdict(lines, values(0.9, {"re": [[1.0]], "im": [[1.0]]})) == "rejected"
    assert verdict([X, "lmi a: x > 0"], {"x": {"re": 1.0, "im": 1.0}}) == "rejected"


@pytest.mark.parametrize(("limit", "expected"), [(0, "infeasible"), (2, "rejected")])
def test_a_farkas_certificate_must_hold(verdict, limit, expected):
    lines = [X, "lmi a: x >= 1", f"lmi b: x <= {limit}"]
    assert verdict(lines, status="infeasible", evidence=farkas(1, 1, 1)) == expected


def test_evidence_supports_only_its_own_status(verdict):
    lines = [X, "lmi a: x >= 1", "lmi b: x <= 0"]
    for status in ("unbounded", "optimal", None):
        assert verdict(lines, status=status, evidence=farkas(1, 1, 1)) == "rejected"
    for status in ("infeasible", "unbounded", "undecided"):
        assert verdict(lines, status=status) == "undecided"


def test_refuting_one_value_of_a_searched_scalar_proves_nothing(verdict):
    lines = [X, "search t in (-1, 2)", "lmi a: x >= 1", "lmi b: x <= t"]
    assert verdict(lines, {"t": 0.0}, status="infeasible", evidence=farkas(1, 1, 1)) == "rejected"


@pytest.mark.parametrize(("constraint", "expected"), [("norm(P) <= 1", "infeasible"), ("logdet(P) >= 1", "rejected")])
def test_refuting_a_lower_bound_on_logdet_proves_nothing(verdict, monkeypatch, constraint, expected):
    monkeypatch.setattr(FarkasCertificate, "holds", lambda *_: True)
    lines = ["var P: symmetric(2)", f"lmi a: {constraint}"]
    assert verdict(lines, status="infeasible", evidence=farkas(1)) == expected


@pytest.mark.parametrize(("sense", "expected"), [("maximize", "unbounded"), ("minimize", "rejected")])
def test_a_ray_must_improve_the_objective(verdict, sense, expected):
    ray = ImprovingRay(exact(np.ones(1)), exact(np.ones(1))).to_dict()
    assert verdict([X, f"{sense} x", "lmi a: x >= 1"], status="unbounded", evidence=ray) == expected


@pytest.mark.parametrize("error", [TooCostlyError, np.linalg.LinAlgError])
def test_a_check_that_cannot_be_made_is_undecided(verdict, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(rechecking.Exact, "of", fail)
    assert verdict([X, "lmi a: x >= 1"], status="infeasible", evidence=farkas(1, 1)) == "undecided"


@pytest.mark.parametrize(
    "content",
    [
        ["values"],
        {"format_version": FORMAT_VERSION},
        {"format_version": FORMAT_VERSION, "values": {}, "dims": []},
        {"format_version": FORMAT_VERSION + 1, "values": {}},
    ],
)
def test_a_file_that_is_no_solution_is_refused(tmp_path, content):
    path, sound = tmp_path / "solution.json", {"format_version": FORMAT_VERSION, "values": {}}
    path.write_text(json.dumps(sound))
    assert read_solution(path) == sound
    path.write_text(json.dumps(content))
    with pytest.raises(InputError):
        read_solution(path)
