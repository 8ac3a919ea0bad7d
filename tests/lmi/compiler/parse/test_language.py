"""What the language accepts, and what it means."""

import ast
import builtins
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from lmigen.lmi.arithmetic import balls
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.compiler.emit.names import RESERVED
from lmigen.lmi.compiler.pipeline import check_spec, generate_source
from tests.lmi.compiler.evaluation import from_terms, random_values

HEAD = """
dim n, m
data A: (n, n)
data B: (n, m)
data c: (n, 1)
data D: diagonal(n)
var P: symmetric(n)
var L: diagonal(n)
var x: scalar
"""
I, inv = np.eye, np.linalg.inv


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("P < 2*I", lambda P, **_: 2 * I(3) - P),
        ("0 >= P", lambda P, **_: -P),
        ("P ⪰ A’·A − I", lambda P, A, **_: P - A.T @ A + I(3)),
        ("A'*P\n + P*A   # goes on\n <\n 0", lambda P, A, **_: -A.T @ P - P @ A),
        ("-2^2*P > 0", lambda P, **_: -4 * P),
        ("He(P*A^2 + A^-1) > A^0/3", lambda P, A, **_: P @ A @ A + inv(A) + (P @ A @ A + inv(A)).T - I(3) / 3),
        ("(0.1 + 0.2 - 0.3)*1e20*P > I", lambda **_: -I(3)),
        ("P > trace(P)/n*I", lambda P, **_: P - np.trace(P) / 3 * I(3)),
        ("c'*P*c*I(m) > 0", lambda P, c, **_: (c.T @ P @ c).item() * I(2)),
        ("c'*A*P*c >= x", lambda P, A, c, x, **_: c.T @ A @ P @ c - x),
        ("D*L > 0", lambda D, L, **_: D @ L),
        ("[x, *; c, I;] > 0", lambda x, c, **_: np.block([[x, c.T], [c, I(3)]])),
        ("[I(n), 0; 0, I(m)] - I >= 0", lambda **_: np.zeros((5, 5))),
        ("diag(x, I) > I(m + 1)", lambda x, **_: np.diag([x - 1, 0, 0])),
        ("diag(P, I(m)) > diag(I(m), P)", lambda P, **_: _diag(P, I(2)) - _diag(I(2), P)),
        ("inv([2*I, B; *, -I]) > x*I", lambda B, x, **_: inv(np.block([[2 * I(3), B], [B.T, -I(2)]])) - x * I(5)),
        (
            "[A, B; I, 0]'*[0, P; P, 0]*[A, B; I, 0] > diag(I, x*I)",
            lambda A, B, P, x, **_: np.block([[A.T @ P + P @ A - I(3), P @ B], [B.T @ P, -x * I(2)]]),
        ),
    ],
)
def test_an_expression_evaluates_as_in_numpy(build, written, expected):
    module = build(f"{HEAD}lmi a: {written}", n=3, m=2)
    generator = np.random.default_rng(0)
    data, values = random_values(module.DATA, generator), random_values(module.VARIABLES, generator)
    matrix = expected(**data, **values)
    np.testing.assert_allclose(module.constraints(data, values)["a"][1], matrix, atol=1e-10)
    np.testing.assert_allclose(from_terms(module.terms(data), values)[1]["a"], matrix, atol=1e-10)
    exact = [{name: balls.Ball(value) for name, value in each.items()} for each in (data, values)]
    np.testing.assert_allclose(module.constraints(*exact, balls)["a"][1].middle, matrix, atol=1e-10)


def _diag(first, second):
    corner = np.zeros((len(first), len(second)))
    return np.block([[first, corner], [corner.T, second]])


def test_the_size_of_a_let_is_inferred_at_each_use(build):
    module = build(HEAD + "let room = 0.5*I\nlmi a: P > room\nlmi b: B'*P*B > room", n=3, m=2)
    data = random_values(module.DATA, np.random.default_rng(0))
    assert [each.constant.tolist() for each in module.terms(data).constraints] == [(-I(k) / 2).tolist() for k in (3, 2)]


def test_declarations_reach_the_module(build):
    module = build(
        """
        problem demo
        dim n
        var X, Y: (2*n + 1, n)
        search a in (0, inf)
        search b in [-1/4, 2)
        maximize a
        output half = a/2
        output Z = X'*Y*half
        """,
        n=1,
    )
    assert (module.NAME, module.SENSE, module.FORMAT_VERSION) == ("demo", "maximize", 1)
    assert module.VARIABLES["X"] == module.VARIABLES["Y"] == ("matrix", (3, 1))
    assert list(module.SEARCH.values()) == [(0, np.inf, False, False), (-0.25, 2, True, False)]
    outputs = module.outputs({"a": 3.0, "b": 0.0}, {"X": np.ones((3, 1)), "Y": np.ones((3, 1))})
    assert outputs["half"] == 1.5
    assert outputs["Z"].tolist() == [[4.5]]


def test_includes_are_relative_and_read_once(write):
    write("problem inner\ndim n\nvar P: symmetric(n)", "parts/shared.lmi")
    write('include "shared.lmi"\nlmi a: P > 0', "parts/first.lmi")
    spec = write('problem outer\ninclude "parts/first.lmi"\ninclude "parts/shared.lmi"\nlmi b: P < I')
    module = load_module(spec, {"n": 2})
    assert module.NAME == "outer"
    assert [each.name for each in module.terms({}).constraints] == ["a", "b"]


def test_claims_need_only_shapes_that_agree(write):
    assert [claim.name for claim in check_spec(write(HEAD + "claim false: P*P == A")).spec.claims] == ["false"]


@pytest.mark.parametrize("role", ["dim", "data", "var", "let"])
def test_any_identifier_is_a_name(build, role):
    # The two spellings of mu are one identifier to Python.
    names = [*sorted(RESERVED), "np_", "_he", "__import__", "I", "He", "inv", "var", "inf", "µ", "μ", "x²"]
    statement = {"dim": "dim {}", "data": "data {}: scalar", "var": "var {}: scalar", "let": "let {} = {}*one"}[role]
    numbers = {name: index for index, name in enumerate(names, 1)}
    lines = [statement.format(name, number) for name, number in numbers.items()]
    text = "\n".join(["var one: scalar", *lines, f"lmi lambda: {' + '.join(names)} > 0"])
    module = build(text, **(numbers if role == "dim" else {}))
    values, total = numbers | {"one": 1.0}, sum(numbers.values())
    assert module.constraints(numbers, values)["lambda"][1].item() == total
    assert from_terms(module.terms(numbers), values)[1]["lambda"].item() == total
    assert len(module.build_problem(numbers).constraints) == 1


def test_the_reserved_names_cover_the_template(write):
    text = """
        dim n
        data A: (n, n)
        var P: symmetric(n)
        var K, F: (n, n)
        search t in (0, 1)
        lmi a: [He(P*A), F; *, A*P*A'] > 0
        lmi b: K' == A*K
        """
    tree = ast.parse(generate_source(write(text), {"n": 2}))
    read = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} & set(dir(builtins))
    bound = {node.name for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    assert {name for name in read | bound if not name.startswith("_")} <= RESERVED


def test_a_file_name_stays_text(write):
    spec = write("var x: scalar\nlmi a: x > 0", "a'''b\nraise SystemExit #\\.lmi")
    assert spec.stem == load_module(spec, {}).NAME


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_encodings_are_read(write, encoding):
    spec = write(f"# für\n{HEAD}lmi a: [P, B;\n\t*, I] > 0\n")
    expected = generate_source(spec, {"n": 2, "m": 1})
    spec.write_bytes(spec.read_text(encoding="utf-8").replace("\n", "\r\n").encode(encoding))
    assert generate_source(spec, {"n": 2, "m": 1}) == expected


@pytest.mark.parametrize(
    ("written", "exact"),
    [
        ("0.1", Fraction(1, 10)),
        ("-1/3", Fraction(-1, 3)),
        ("3e-40", Fraction(3, 10**40)),
        ("1e23", Fraction(10**23)),
        ("0.25", Fraction(1, 4)),
        ("1/trace(3)", Fraction(1, 3)),
        ("inv(I(1) + 2')", Fraction(1, 3)),
    ],
)
def test_numbers_reach_another_arithmetic_exactly(build, written, exact):
    module = build(f"var x: scalar\nminimize ({written})*x\nlmi c: x > 0\noutput y = ({written})*x")
    fractions = SimpleNamespace(ratio=Fraction)
    for found in (module.objective({}, {"x": 1}, fractions), module.outputs({}, {"x": 1}, fractions)["y"]):
        assert found == exact
    for found in (module.objective({}, {"x": np.float64(1)}), module.outputs({}, {"x": np.float64(1)})["y"]):
        assert type(found) is float
        assert found == float(exact)
