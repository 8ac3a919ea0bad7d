"""Dropping empty blocks, merging terms, and eliminating variables."""

from collections import Counter

import numpy as np
import pytest

from lmigen.base.resources import SPECS
from lmigen.lmi.compiler.cache import load_module
from tests.lmi.compiler.evaluation import from_terms, random_values

HINF = SPECS / "synthesis" / "hinf.lmi"
SIZES = {"n": 3, "m": 2, "p": 2, "mw": 2, "pz": 2, "q": 4, "r": 1}
FREE = "dim n, m\ndata S: symmetric(n)\ndata B, C: (m, n)\nvar P: symmetric(m)\nvar F: (n, n)\n"


def terms_of(module):
    return module.terms(random_values(module.DATA, np.random.default_rng(0)) | dict.fromkeys(module.SEARCH, 0.7))


def counts(constraint):
    return Counter(product.variable for product in constraint.products)


@pytest.mark.parametrize(("goal", "more"), [("hinf", {}), ("dissipative", {"k": 1})])
def test_each_half_of_pi_has_few_products(goal, more):
    module = load_module(SPECS / "synthesis" / f"{goal}.lmi", SIZES | more)
    assert module.ELIMINATED == ("At",)
    assert {each.name: counts(each) for each in terms_of(module).constraints} == {
        "Pi without block 6": {"X": 1, "Y": 2, "Ct": 1, "Dc": 1},
        "Pi without block 2": {"X": 2, "Y": 1, "Bt": 1, "Dc": 1},
    }


def test_exact_data_leave_no_trace_of_the_uncertainty():
    module = load_module(HINF, SIZES | {"q": 0, "r": 0})
    data = random_values(module.DATA, np.random.default_rng(0))
    assert [len(each.constant) for each in module.terms(data).constraints] == [3 * 3 + 2 + 2] * 2


def test_an_empty_variable_is_declared_but_has_no_terms(build):
    text = FREE + "minimize trace(P) + trace(F)\nlmi a: He(F) + B'*P*B > 0\nlmi b: P > 0"
    module = build(text, n=2, m=0)
    terms = terms_of(module)
    assert module.VARIABLES["P"].shape == (0, 0)
    assert list(terms.costs) == ["F"]
    assert [(each.name, counts(each)) for each in terms.constraints] == [("a", {"F": 1})]


def test_expanded_products_are_factored_again(build):
    module = build(FREE + "lmi a: (B - C)'*P*(B - C) + He((S + I)*F*(S - I)) > 0", n=2, m=2)
    assert counts(terms_of(module).constraints[0]) == {"P": 1, "F": 1}


@pytest.mark.parametrize(
    "statements",
    [
        "lmi a: [S, F; *, S] >= 0",
        "lmi a: [S, S*F; *, S] > 0",
        "lmi a: [He(F), F; *, S] > 0",
        "lmi a: [S, F; *, S] > 0\nminimize trace(F)",
        "lmi a: [S, F; *, S] > 0\nlmi b: B*F == C",
        "var G: symmetric(n)\nlmi a: [S, G; *, S] > 0",
    ],
)
def test_a_variable_that_is_not_free_is_kept(build, statements):
    assert build(FREE + statements, n=2, m=1).ELIMINATED == ()


@pytest.mark.parametrize("corner", ["F, *", "*, F", "-2*F', *"])
def test_recovery_completes_a_badly_scaled_matrix(build, corner):
    lower, upper = corner.split(", ")
    module = build(FREE + f"lmi a: [S, {upper}, B'; {lower}, S, C'; *, *, P] > 0", n=2, m=3)
    assert module.ELIMINATED == ("F",)
    generator = np.random.default_rng(1)
    root, B = generator.normal(size=(3, 3)), generator.normal(size=(3, 2))
    C, inner = B @ [[0.6, 0.8], [-0.8, 0.6]], root @ root.T
    S = np.eye(2) * 1.001 * np.linalg.eigvalsh(B.T @ np.linalg.solve(inner, B)).max()
    units = np.array([[1e-9], [1], [1e9]])
    data, values = {"S": S, "B": units * B, "C": units * C}, {"P": units * inner * units.T}

    def is_definite(matrix):
        scale = np.diag(matrix) ** -0.5
        return np.linalg.eigvalsh(scale[:, None] * matrix * scale).min() > 0

    assert all(map(is_definite, from_terms(module.terms(data), values)[1].values()))
    assert not is_definite(module.constraints(data, values | {"F": np.zeros((2, 2))})["a"][1])
    assert is_definite(module.constraints(data, module.recover(data, values))["a"][1])
    for faulty in (-values["P"], np.ones((3, 3)) - 0.5 * np.eye(3), np.full((3, 3), np.nan)):
        with pytest.raises(np.linalg.LinAlgError):
            module.recover(data, {"P": faulty})


def test_the_derivative_is_by_the_named_scalar(build):
    module = build("var x: scalar\nsearch a in (0, 1)\nsearch b in (0, 1)\nminimize a*b*x\nlmi c: x/a > b^3")
    for scalar, expected in {"a": (3.0 * 5, -5 / 2.0**2), "b": (2.0 * 5, 0 - 3 * 3.0**2)}.items():
        slope, matrices = from_terms(module.derivative({"a": 2.0, "b": 3.0}, scalar), {"x": 5.0})
        assert (slope, matrices["c"].item()) == pytest.approx(expected)
    with pytest.raises(KeyError, match="not a searched scalar"):
        module.derivative({}, "x")
