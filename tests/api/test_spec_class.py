"""A Spec, or its text, serves wherever a path does, and goes to and from sympy."""

import pickle
import random

import numpy as np
import pytest
import sympy
from scipy.linalg import solve_discrete_are
from sympy import BlockMatrix, Identity, MatrixSymbol, Rational, Trace, ZeroMatrix

import lmigen
from lmigen import InputError, Spec
from lmigen.lmi.compiler.cache import load_module

TEXT = "dim n\ndata A: (n, n)\nvar P: symmetric(n)\nminimize trace(P)\nlmi decrease: A'*P*A - P + I < 0\n"
DATA = {"A": [[0.5]]}
n, m = sympy.symbols("n m", integer=True, positive=True)
A, B, P, L = MatrixSymbol("A", n, n), MatrixSymbol("B", n, m), MatrixSymbol("P", n, n), MatrixSymbol("L", m, n)
a, t = sympy.symbols("a t")


@pytest.mark.parametrize("make", [str, Spec, lambda text: text.strip().replace("\n", "; ")])
def test_text_serves_wherever_a_path_does(make, tmp_path):
    spec = make(TEXT)
    lmigen.check(spec)
    solution = lmigen.solve(spec, DATA)
    assert solution.objective == pytest.approx(4 / 3)
    assert lmigen.certify(solution, spec=spec, data=DATA).status == "certified"
    assert lmigen.verify(spec).status == "verified"
    assert "A'*P*A" in lmigen.show(spec).text
    assert "def build_problem" in lmigen.generate(spec, {"n": 1})
    assert lmigen.generate_c(spec, {"n": 1}, tmp_path / "c").files
    assert lmigen.export_as(spec, "sdpa", tmp_path / "p.dat-s", data=DATA).files
    assert "spec_solver" in lmigen.bundle(spec, tmp_path / "bundle", dims={"n": 1}).notes[0]


def test_text_has_the_errors_and_the_cache_of_a_file(tmp_path):
    path = tmp_path / "spec"
    path.write_text(TEXT)
    assert load_module(path, {"n": 2}) is load_module(Spec(TEXT), {"n": 2})
    path.write_text(faulty := TEXT.replace("A'*P*A", "P*A"))
    messages = []
    for source in (path, faulty):
        with pytest.raises(InputError, match=r"spec:5:15: .* He\(P\*A\)") as caught:
            Spec(source)
        messages.append(str(caught.value))
    assert messages[0].endswith(messages[1])


def test_includes_stay_relative_to_where_a_spec_was_made(tmp_path, monkeypatch):
    (tmp_path / "base.lmi").write_text(TEXT)
    monkeypatch.chdir(tmp_path)
    spec = pickle.loads(pickle.dumps(Spec('include "base.lmi"\nlmi floor: P > 2*I')))
    monkeypatch.chdir(tmp_path.parent)
    assert lmigen.solve(spec, DATA).objective == pytest.approx(2)


@pytest.mark.parametrize(
    ("given", "message"), [(3, "not a spec"), ("data files/plant.lmi", "cannot read"), ("vra x: scalar", "mean var")]
)
def test_what_is_no_spec_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        Spec(given)


def test_the_cost_from_sympy_is_that_of_the_riccati_equation():
    Z, step = MatrixSymbol("Z", m, m), A * P + B * L
    gramian, effort = BlockMatrix([[P - Identity(n), step], [step.T, P]]), BlockMatrix([[Z, L], [L.T, P]])
    spec = Spec.from_sympy(
        variables=[P, L, Z],
        symmetric=[P, Z],
        definite={"gramian": gramian, "effort": effort},
        minimize=Trace(P) + Trace(Z),
        outputs={"K": L * P**-1},
    )
    plant = np.array([[1.1, 0.3], [0, 0.8]]), np.array([[0.0], [1]])
    X = solve_discrete_are(*plant, np.eye(2), np.eye(1))
    solution = lmigen.solve(spec, dict(zip((A, B), plant, strict=True)))
    assert solution.objective == pytest.approx(np.trace(X), rel=1e-5)
    np.testing.assert_allclose(solution.values["K"], -plant[1].T @ X @ plant[0] / (1 + X[1, 1]), rtol=1e-2)
    assert spec.to_sympy()["effort"] == effort


def test_a_search_and_an_assumed_sign_become_statements():
    gain = sympy.Symbol("gain", nonnegative=True)
    spec = Spec.from_sympy(variables=[gain], search={t: (0, a)}, semidefinite={"c": 1 - t - gain}, maximize=t)
    assert lmigen.solve(spec, {"a": 3}).objective == pytest.approx(1, rel=1e-3)


def random_expression(generator, depth):
    """Return a 2 by 2 expression in M and a, from every form that has no rounding."""
    M = MatrixSymbol("M", 2, 2)
    if depth == 0:
        return generator.choice(
            [M, M.T, M + Identity(2), sympy.OneMatrix(2, 2), sympy.ImmutableMatrix([[0, a], [-1, 0]])]
        )
    X, Y = (random_expression(generator, depth - 1) for _ in "XY")
    scalar = generator.choice([-a, Rational(-2, 3), 1 / (a + 1), -(a**2) / 3, (1 - a) ** -2, Trace(M) - M[0, 1]])
    forms = [
        lambda: sympy.MatAdd(X, sympy.MatMul(-1, Y)),
        lambda: sympy.MatMul(scalar, X, Y),
        lambda: sympy.Transpose(sympy.MatAdd(X, Y)),
        lambda: sympy.MatMul(sympy.MatPow(sympy.MatMul(-1, X), 2), sympy.Inverse(M)),
        lambda: sympy.MatMul(sympy.HadamardProduct(X, sympy.MatAdd(X, Y)), Y),
        lambda: sympy.MatrixSlice(BlockMatrix([[X, Y], [Y.T, ZeroMatrix(2, 2)]]), (1, 3), (1, 3)),
        lambda: sympy.MatrixSlice(sympy.KroneckerProduct(M, X), (0, 2), (2, 4)),
    ]
    return generator.choice(forms)()


def numeric(expression, values):
    """Evaluate a sympy expression in numpy, node by node."""
    if getattr(expression, "name", None) in values:
        return values[expression.name]
    if isinstance(expression, BlockMatrix):
        return np.block([[numeric(block, values) for block in row] for row in expression.blocks.tolist()])
    if isinstance(expression, sympy.MatrixBase):
        return np.array([[numeric(entry, values) for entry in row] for row in expression.tolist()])
    if isinstance(expression, Identity | ZeroMatrix | sympy.OneMatrix):
        return np.array(expression.as_explicit(), float).reshape(expression.shape)
    if expression.is_Number:
        return float(expression)
    if isinstance(expression, sympy.MatrixSlice):
        return numeric(expression.parent, values)[slice(*expression.rowslice), slice(*expression.colslice)]
    first, *rest = (numeric(each, values) for each in expression.args)
    rules = {
        "Transpose": lambda: first.T,
        "Trace": lambda: np.trace(first),
        "Inverse": lambda: np.linalg.inv(first),
        "MatPow": lambda: np.linalg.matrix_power(first, int(rest[0])),
        "Pow": lambda: first ** rest[0],
        "MatrixElement": lambda: first[int(rest[0]), int(rest[1])],
    }
    folds = {"Add": np.add, "Mul": np.dot, "HadamardProduct": np.multiply, "KroneckerProduct": np.kron}
    kind = type(expression).__name__
    if kind in rules:
        return rules[kind]()
    for other in rest:
        first = folds[kind.removeprefix("Mat")](first, other)
    return first


@pytest.mark.parametrize("seed", range(25))
def test_an_expression_keeps_its_value_from_sympy_and_back(seed):
    expression = random_expression(random.Random(seed), 2)
    values = {"M": np.array([[0.7, -1.2], [0.4, 2.0]]), "a": 0.3}
    spec = Spec.from_sympy(zero={"e": expression})
    expected = numeric(expression, values)
    np.testing.assert_allclose(load_module(spec, {}).constraints(values, {})["e"][1], expected, atol=1e-10)
    np.testing.assert_allclose(numeric(spec.to_sympy()["e"], values), expected, atol=1e-10)


def test_what_sympy_has_no_form_for_is_a_symbol():
    text = "dim n, N\ndata A[N]: (n, n)\nvar P: symmetric(n)\nlmi c: (*)'*P*null(A[i]) > norm(P)*I for i in 1..N"
    block = Spec(text).to_sympy()["c"].blocks[0, 0]
    assert {each.name for each in block.free_symbols} >= {"P", "null(A[i])", "norm(P)"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"definite": {"c": P * A}}, "not symmetric"),
        ({"definite": {"c": P * P}}, "not affine"),
        ({"definite": {"c": "__import__('os').abort()"}}, "not a sympy expression"),
        ({"definite": {"c": Trace(P) > 0}}, "give A - B"),
        ({"definite": [P]}, "must be a dict"),
        ({"definite": {"c: P > 0; lmi d": P}}, "cannot be a name"),
        ({"definite": {"c": sympy.Symbol("1; var x") * P}}, "cannot be a name"),
        ({"definite": {"c": P + MatrixSymbol("Q", n, n) * Trace(MatrixSymbol("Q", m, m))}}, "two symbols"),
        ({"minimize": sympy.gamma(a) * Trace(P)}, "no form for sympy's gamma"),
        ({"minimize": Trace(P), "maximize": Trace(P)}, "objective is already given"),
        ({"variables": [P, n]}, "cannot be an unknown"),
        ({"variables": [2 * P]}, "list of Symbols"),
        ({"symmetric": [L], "definite": {"c": P}}, "cannot be symmetric"),
    ],
)
def test_a_fault_in_sympy_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Spec.from_sympy(**{"variables": [P], "symmetric": [P], **arguments})
