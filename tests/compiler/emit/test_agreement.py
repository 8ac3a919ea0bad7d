"""Every form of a generated module gives the matrices that the spec states."""

import numpy as np
from hypothesis import HealthCheck, given, note, settings
from hypothesis import strategies as st

from lmigen.compiler.cache import load_module

from ..evaluation import from_cvxpy, from_terms
from ..random_specs import RandomSpec


def assert_close(actual, expected, tolerance=1e-9):
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * (1 + np.abs(expected).max(initial=0)))


def assert_forms_agree(spec, module):
    data, values = spec.data, spec.values
    direct = module.constraints(data, values)
    assert direct.keys() == spec.matrices.keys()
    for name, matrix in spec.matrices.items():
        assert_close(direct[name][1], matrix)
    assert_close(module.objective(data, values), spec.objective)

    terms = module.terms(data)
    objective, matrices = from_terms(terms, values)
    assert_close(objective, spec.objective)
    assert {name.split()[0] for name in matrices} == {name for name, matrix in spec.matrices.items() if matrix.size}
    for name, matrix in matrices.items():
        assert_is_part_of(matrix, spec.matrices[name.split()[0]], whole=" " not in name)

    problem = module.build_problem({name: value + 1 for name, value in data.items()}, margin=0.0)
    module.set_data(problem, data)
    assert problem.is_dpp()
    objective, in_order = from_cvxpy(problem, values)
    assert_close(objective, spec.objective)
    for constraint, actual in zip(terms.constraints, in_order, strict=True):
        expected = matrices[constraint.name]
        normalised = constraint.relation == ">" and round(expected[0, 0] - actual[0, 0]) == 1
        assert not (normalised and constraint.constant.any())
        assert_close(actual + np.eye(len(actual)) if normalised else actual, expected)

    step = 1e-5
    above, below = (from_terms(module.terms(data | {"t": data["t"] + h}), values) for h in (step, -step))
    slope, slopes = from_terms(module.derivative(data, "t"), values)
    assert_close(slope, (above[0] - below[0]) / (2 * step), 1e-5)
    assert list(slopes) == list(matrices)
    for name, matrix in slopes.items():
        assert_close(matrix, (above[1][name] - below[1][name]) / (2 * step), 1e-5)


def assert_is_part_of(piece, matrix, whole):
    """After an elimination a piece is the matrix without one run of rows and columns."""
    if whole:
        return assert_close(piece, matrix)
    gap = len(matrix) - len(piece)
    kept = (np.r_[:start, start + gap : len(matrix)] for start in range(len(piece) + 1))
    assert any(np.allclose(piece, matrix[np.ix_(index, index)]) for index in kept)


@settings(max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(random=st.randoms(use_true_random=True))
def test_the_spec_the_terms_and_the_cvxpy_problem_agree(write, random):
    spec = RandomSpec(random)
    note(f"{spec.dims}\n{spec.text}")
    assert_forms_agree(spec, load_module(write(spec.text), spec.dims))
