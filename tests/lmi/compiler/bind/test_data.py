"""Inferring sizes from data, and checking the data."""

import re

import numpy as np
import pytest
import scipy.sparse

from lmigen.base.errors import InputError
from lmigen.lmi.compiler.cache import load_for_data


def bind_data(spec, raw, dims=()):
    module, data = load_for_data(spec, raw, dict(dims))
    return module.DIMS, data


PLANT = "dim n, m\ndata B: (n, m)\ndata A: (n, n)"
EYE = [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("text", "raw", "dims", "shapes"),
    [
        (PLANT, {"A": EYE, "B": [1, 2], "note": "spare"}, (2, 1), [(2, 1), (2, 2)]),
        (PLANT, {"A": 3, "B": [1, 2]}, (1, 2), [(1, 2), (1, 1)]),
        (PLANT, {"A": EYE, "B": []}, (2, 0), [(2, 0), (2, 2)]),
        (PLANT, {"A": EYE, "B": [[], []]}, (2, 0), [(2, 0), (2, 2)]),
        (PLANT, {"A": scipy.sparse.eye(2), "B": np.zeros((0, 0))}, (2, 0), [(2, 0), (2, 2)]),
        ("dim n, m\ndata M: (n + m, 2*n + m)", {"M": np.ones((3, 5))}, (2, 1), [(3, 5)]),
        ("dim n, m\ndata M: (n + m, 1)", {"M": [1, 2, 3], "m": [[1.0]]}, (2, 1), [(3, 1)]),
        ("dim n\ndata D: diagonal(n)\ndata s: scalar", {"D": [1, 2, 10**30], "s": [[2]]}, (3,), [(3, 3), ()]),
        ("dim n\ndata v: (n, 1)", {"v": [[1, 2, 3]]}, (3,), [(3, 1)]),
        ("data s: scalar", {"s": 2 + 0j}, (), [()]),
        ("var x: scalar", {}, (), []),
    ],
)
def test_sizes_come_from_the_data(write, text, raw, dims, shapes):
    found, data = bind_data(write(text), raw)
    assert tuple(found.values()) == dims
    assert [np.shape(value) for value in data.values()] == shapes
    assert all(isinstance(value, float) or value.dtype == float for value in data.values())


def test_a_size_that_no_datum_has_must_be_given(write):
    spec = write(PLANT + "\ndim k")
    assert bind_data(spec, {"A": 1, "B": 1}, {"k": 4})[0] == {"n": 1, "m": 1, "k": 4}
    with pytest.raises(InputError, match="do not give the dim k"):
        bind_data(spec, {"A": 1, "B": 1})


def test_rounding_is_taken_out_of_symmetric_data(write):
    _, data = bind_data(write("data S: symmetric(2)"), {"S": [[1, 0.1 + 0.2], [0.3, 1]]})
    assert data["S"][0, 1] == data["S"][1, 0] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("text", "raw", "message"),
    [
        (PLANT, {"a": EYE, "B": EYE}, "no A. They have a: rename it"),
        (PLANT, {"B": EYE}, "no A. Add it, as a matrix of n by n"),
        (
            PLANT,
            {"B": [[1, 2, 3]], "A": EYE},
            "A is 2 by 2 in the data, but the spec has a matrix of n by n, with n = 1",
        ),
        (PLANT, {"B": EYE, "A": EYE, "n": 3}, "with n = 3 as given"),
        (PLANT, {"B": EYE, "A": [1, 2, 3, 4]}, "A is a list of 4 numbers"),
        (PLANT, {"B": [], "A": []}, "give m in the data"),
        (PLANT, {"B": EYE, "A": [[1, 2], [3]]}, "the rows of A differ in length"),
        (PLANT, {"B": EYE, "A": [[1, 2], [np.nan, 4]]}, "entry (2, 1) of A is nan"),
        (PLANT, {"B": EYE, "A": [[1, None], [3, 4]]}, "not a number"),
        (PLANT, {"B": "1", "A": 1}, "not a number"),
        (PLANT, {"B": 1j, "A": 1}, "B is complex"),
        (PLANT, {"B": np.ones((2, 2, 2)), "A": EYE}, "B has 3 dimensions"),
        ("dim n, m\ndata B: (n, m)", {"B": [1, 2]}, "can be read in two ways"),
        ("dim n\ndata v: (2*n, 1)", {"v": [[1], [2], [3]]}, "v is 3 by 1 in the data"),
        ("data M: (2, 3)", {"M": np.ones((3, 2))}, "Transpose it"),
        ("data s: scalar", {"s": [1, 2]}, "the spec has a number"),
        ("data s: scalar", {"s": []}, "the spec has a number"),
        ("data S: symmetric(2)", {"S": [[1e-20, 1e-20], [0, 1e-20]]}, "S is not symmetric: entry (1, 2)"),
        ("data D: diagonal(2)", {"D": [[1, 0], [2, 1]]}, "D is not diagonal: entry (2, 1) is 2.0"),
    ],
)
def test_faulty_data(write, text, raw, message):
    with pytest.raises(InputError, match=re.escape(message)):
        bind_data(write(text), raw)
