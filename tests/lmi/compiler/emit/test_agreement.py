"""Every form of a generated module gives the matrices that the spec states."""

from random import Random

import numpy as np
from hypothesis import HealthCheck, given, note, settings
from hypothesis import strategies as st

from lmigen.lmi.arithmetic import balls, rationals
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.sdp.problem import affine
from lmigen.lmi.sdp.problem.flat import Flat
from tests.lmi.compiler.evaluation import from_cvxpy, from_terms
from tests.lmi.compiler.random_specs import RandomSpec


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

    stated = module
    if module.FORMAT_VERSION > 1:
        module = Flat(stated)
        data, values = module.members.flat(data), module.packed(values)
        assert_arithmetics_agree(spec, module, data, values)
    terms = module.terms(data)
    objective, matrices = from_terms(terms, values)
    assert_close(objective, spec.objective)
    assert {name.partition(" without")[0] for name in matrices} == {
        name for name, matrix in spec.matrices.items() if matrix.size
    }
    for name, matrix in matrices.items():
        assert_is_part_of(matrix, spec.matrices[name.partition(" without")[0]], whole=" without" not in name)

    problem = stated.build_problem({name: np.add(value, 1) for name, value in spec.data.items()}, margin=0.0)
    stated.set_data(problem, spec.data)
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


def assert_arithmetics_agree(spec, module, data, values):
    """The checks see the same matrices: enclosed, exactly, and as affine functions."""
    known, point = ({name: rationals.exact(value) for name, value in each.items()} for each in (data, values))
    unknowns = {name: affine.Affine.variable(name, declared) for name, declared in module.VARIABLES.items()}
    enclosed = module.constraints(
        *({name: balls.Ball(v) for name, v in each.items()} for each in (data, values)), balls
    )
    exact, linear = module.constraints(known, point, rationals), module.constraints(known, unknowns, affine)
    for name, matrix in spec.matrices.items():
        assert_close(exact[name][1].rounded(), matrix)
        assert not (affine.Affine.of(linear[name][1]).value(point) - exact[name][1]).any()
        assert (abs((exact[name][1] - enclosed[name][1].middle).rounded()) <= enclosed[name][1].radius).all()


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


@settings(max_examples=16, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(seed=st.integers(0, 10**6))
def test_they_agree_on_families_entries_and_complex_matrices(write, seed):
    spec = RandomSpec(Random(seed), forms=True)
    note(f"{spec.dims}\n{spec.text}")
    assert_forms_agree(spec, load_module(write(spec.text), spec.dims))
