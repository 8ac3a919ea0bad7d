"""Families in .mat files, where trailing sizes of 1 are dropped, and values in the data that the spec cannot use."""

import numpy as np
import pytest
from scipy.io import savemat

import lmigen

LONGEST = "dim n, N\ndata b[N]: (n, 1)\nvar t: scalar\nminimize t\nlmi above: t >= b[i]'*b[i] for i in 1..N\n"
LARGEST = "dim n, N\ndata A[N]: (n, n)\nvar t: scalar\nminimize t\nlmi above: t >= trace(A[i]) for i in 1..N\n"
GRID = """dim n, N, M
data A[N, M]: (n, n)
var t: scalar
minimize t
lmi above: t >= trace(A[i, j]) for i in 1..N, j in 1..M
"""
DECAY = "dim n\ndata A: (n, n)\nvar P: symmetric(n)\nsearch rho in (0, 1)\nlmi a: P > 0\nlmi b: A'*P*A < rho^2*P\n"


def cells(*members, shape=None):
    array = np.empty(len(members), object)
    array[:] = [np.array(member, float) for member in members]
    return array.reshape(shape or (1, -1))


def solved(folder, spec, **variables):
    (folder / "spec.lmi").write_text(spec)
    savemat(folder / "data.mat", variables)
    return lmigen.solve(folder / "spec.lmi", folder / "data.mat")


@pytest.mark.parametrize(
    ("spec", "variables", "optimum", "dims"),
    [
        (LONGEST, {"b": [[3.0], [4]]}, 25, {"n": 2, "N": 1}),
        (LONGEST, {"b": cells([[3], [4]], [[1], [2]])}, 25, {"n": 2, "N": 2}),
        (LONGEST, {"b": cells([[1], [2]], [[3], [4]], shape=(2, 1))}, 25, {"n": 2, "N": 2}),
        (LONGEST, {"data": {"b": cells([[3], [4]])}}, 25, {"n": 2, "N": 1}),
        (LARGEST, {"A": [[1.0, 7], [9, 2]]}, 3, {"n": 2, "N": 1}),
        (LARGEST, {"A": np.dstack([np.eye(2), 2 * np.eye(2), np.eye(2)])}, 4, {"n": 2, "N": 3}),
        (GRID, {"A": np.dstack([np.eye(2), 2 * np.eye(2), np.eye(2)])}, 4, {"n": 2, "N": 3, "M": 1}),
        (GRID, {"A": cells(np.eye(2), 2 * np.eye(2), np.eye(2))}, 4, {"n": 2, "N": 1, "M": 3}),
    ],
)
def test_a_family_is_read_as_matlab_means_it(tmp_path, spec, variables, optimum, dims):
    solution = solved(tmp_path, spec, **variables)
    assert solution.objective == pytest.approx(optimum, 1e-5)
    assert solution.to_dict()["dims"] == dims


def test_a_matrix_whose_rows_or_columns_could_be_the_members_is_refused(tmp_path):
    with pytest.raises(lmigen.InputError, match="rows or its columns"):
        solved(tmp_path, LONGEST, b=[[3.0, 1, 0], [4, 2, 0]])


def test_the_other_data_can_show_that_the_columns_are_the_members(tmp_path):
    assert solved(tmp_path, LONGEST, b=[[3.0, 1, 0], [4, 2, 0]], n=2).objective == pytest.approx(25, 1e-5)


@pytest.mark.parametrize(("name", "value"), [("rho", 0.5), ("P", [[1.0]])])
def test_a_value_for_an_unknown_is_reported_as_unused(tmp_path, name, value):
    (tmp_path / "spec.lmi").write_text(DECAY)
    data = {"A": [[0.9]], name: value}
    solution = lmigen.solve(tmp_path / "spec.lmi", data)
    assert f"{name} in the data was not used" in solution.message
    assert f"{name} in the data was not used" in lmigen.certify(solution, spec=tmp_path / "spec.lmi", data=data).message
