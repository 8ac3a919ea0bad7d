"""Functions of data have their true value in any units, or none."""

import numpy as np
import pytest

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)) + 1j)[0]


@pytest.fixture
def apply(build):
    def evaluate(function, matrix):
        matrix = np.asarray(matrix) * 1.0
        kind = "complex" if np.iscomplexobj(matrix) else ""
        module = build(f"data M: {kind}{matrix.shape}; output value = {function}(M)")
        return module.outputs({"M": matrix}, {})["value"]

    return evaluate


def with_eigenvalues(*eigenvalues):
    return ROTATION * eigenvalues @ ROTATION.conj().T


@pytest.mark.parametrize("eigenvalues", [(1, 2, 3), (-1, -2, 3), (1j, -2j, 3)])
def test_logdet_of_a_complex_matrix_with_a_positive_determinant(apply, eigenvalues):
    assert apply("logdet", with_eigenvalues(*eigenvalues)) == pytest.approx(np.log(6))


@pytest.mark.parametrize("eigenvalues", [(-1, 2, 3), (-1, -2, -3), (1 + 1j, 2, 3)])
def test_logdet_of_any_other_complex_matrix_has_no_value(apply, eigenvalues):
    with pytest.raises(np.linalg.LinAlgError, match="logdet has no real"):
        apply("logdet", with_eigenvalues(*eigenvalues))


@pytest.mark.parametrize(
    "matrix",
    [
        [[1e20, 0], [0, -1]],
        [[1, 0], [0, -1e-30]],
        [[1e20, 1.001e10], [1.001e10, 1]],
        [[1e20, 1], [1, 0]],
        [[1e20, 1], [0, -1]],
        [[1e20, 1j], [-1j, -1]],
    ],
)
def test_large_entries_do_not_hide_a_negative_eigenvalue_from_sqrtm(apply, matrix):
    with pytest.raises(np.linalg.LinAlgError, match="sqrtm has no real"):
        apply("sqrtm", matrix)


@pytest.mark.parametrize("rank", [0, 2, 4])
def test_sqrtm_is_accurate_in_the_units_of_each_entry(apply, rank):
    generator = np.random.default_rng(rank)
    for _ in range(20):
        factor = 10.0 ** generator.integers(-12, 12, (4, 1)) * generator.normal(size=(4, rank))
        matrix, lengths = factor @ factor.T, np.linalg.norm(factor, axis=1)
        root = apply("sqrtm", matrix)
        assert (abs(root @ root - matrix) <= 1e-11 * np.outer(lengths, lengths)).all()
        assert (np.diag(root) >= 0).all()


@pytest.mark.parametrize("root", [[[1e10, 1e-10], [0, 1]], [[2, 1], [-1, 2]], [[1, 0], [0, 0]]])
def test_sqrtm_finds_a_known_root(apply, root):
    np.testing.assert_allclose(apply("sqrtm", np.matmul(root, root)), root, rtol=1e-12)


@pytest.mark.parametrize("matrix", [[[1e20, 0], [0, 1]], [[1e40, 1e20], [1e20, -1]], [[1, 0], [0, 1e-18], [1, 0]]])
def test_pinv_does_not_drop_a_small_entry(apply, matrix):
    with pytest.raises(np.linalg.LinAlgError, match="badly scaled"):
        apply("pinv", matrix)


def test_pinv_of_a_matrix_of_rank_one(apply):
    left, right = np.array([1e6, 0, 0.1]), np.array([0.3, 7e-5])
    expected = np.outer(right / (right @ right), left / (left @ left))
    np.testing.assert_allclose(apply("pinv", np.outer(left, right)), expected, rtol=1e-8, atol=1e-25)
