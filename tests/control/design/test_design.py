"""Designs written in Python and in files."""

import json

import numpy as np
import pytest

from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.design_file import read_design
from lmigen.control.design.filters import Filter
from lmigen.control.design.noise import Noise
from lmigen.control.design.supply import Supply

TEXT = """\
[data]
file = "logs/run.csv"
outputs = { a = "Température", b = 3 }
controls = ["u"]
disturbances = ["road"]
lag = 2
offset = "mean"

[noise]
energy = [[2, 1], [1, 2]]

[filters]
slow = { num = [0.1], den = [1, -0.9] }

[controller]
measures = ["a[t-1]"]

[performance]
goal = "dissipative"
outputs = ["slow(b[t-1])", "u[t]"]
supply = { Q = [[-4]], R = [[1, 0], [0, 0]] }
"""


def design(**changes):
    base = {
        "outputs": ["a", "b"],
        "controls": ["u"],
        "disturbances": ["road"],
        "lag": 2,
        "noise": Noise(rms=0.1),
        "measures": ["a[t-1]"],
        "goal": "hinf",
        "performance": ["b[t-1]", "u[t]"],
    }
    return Design(**base | changes)


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_a_file_and_python_give_the_same_design(tmp_path, encoding, line_end):
    path = tmp_path / "design.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    expected = design(
        file=tmp_path / "logs" / "run.csv",
        outputs={"a": "Température", "b": np.int64(3)},
        offset="mean",
        noise=Noise(energy=np.eye(2) + 1),
        filters={"slow": Filter(num=[0, 0.1], den=[1, -0.9])},
        goal="dissipative",
        performance=["slow(b[t-1])", "u[t]"],
        supply=Supply(Q=-4, S=np.zeros((1, 2)), R=np.diag([1, 0])),
    )
    assert read_design(path) == expected
    assert Design.from_dict(json.loads(json.dumps(expected.to_dict()))) == expected
    assert expected.columns == {"a": "Température", "b": 3, "u": "u", "road": "road"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("offset", "ofset", "ofset.*Did you mean offset"),
        ("[noise]", "[nois]", "nois.*Did you mean noise"),
        ("[controller]\n", "[controller]\nlag = 1\n", r"Move it under \[data\]"),
        ('[controller]\nmeasures = ["a[t-1]"]', "", r"lacks \[controller\]"),
        ("lag = 2", "", "lacks the key lag"),
        ("lag = 2", "lag = 2\nlag = 3", "once"),
        ("lag = 2", 'lag = "2"', "without quotes"),
        ("lag = 2", "lag = 2,5", ":6:8:.*decimal point"),
        ('"mean"', "mean", ":7:10:.*in quotes"),
        ('"mean"', "“mean”", "typographic"),
        ("logs/run", r"logs\run", "forward slashes"),
        ("logs/run", r"C:\Users", "forward slashes"),
        ("Q =", "q =", "Did you mean Q"),
        ("num = [0.1]", "num = [1, 2, 3]", "filter slow.*future"),
        ("[0, 0]] }\n", "[0, 0]", "not valid TOML"),
    ],
)
def test_faults_in_a_file(tmp_path, old, new, message):
    path = tmp_path / "design.toml"
    path.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_design(path)


def test_a_value_of_any_type_is_accepted_or_refused_with_a_message(tmp_path):
    (tmp_path / "design.toml").write_text(TEXT, encoding="utf-8")
    tables = read_design(tmp_path / "design.toml").to_dict()
    odd = [True, -1, 10**400, float("nan"), "", "x", [], [[]], [[1], [1, 2]], [1, "a"], [[[1]]], {}, {"a": []}]
    changes = [{title: value} for title in tables for value in odd]
    changes += [{title: table | {key: value}} for title, table in tables.items() for key in table for value in odd]
    refused = 0
    for change in changes:
        try:
            Design.from_dict(tables | change)
        except InputError:
            refused += 1
    assert refused > 0.95 * len(changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lag": 0}, "whole number"),
        ({"goal": "h_inf"}, "Did you mean hinf"),
        ({"sample_time": 0}, "positive"),
        ({"controls": []}, "controls is empty"),
        ({"controls": ["a"]}, "a is given twice"),
        ({"controls": ["Heater 1"]}, "name it in a table"),
        ({"disturbances": ["noise"]}, "reserved"),
        ({"noise": 0.1}, "must be a Noise"),
        ({"noise": Noise(rms=1, enters=[1, 1])}, "one row for each output"),
        ({"noise": Noise(rms=1, enters=[[1, 2], [2, 4]])}, "independent"),
        ({"noise": Noise(energy=[[1]])}, "2 by 2"),
        ({"measures": ["a[t]"]}, r"Write a\[t-1\]"),
        ({"measures": ["u[t]"]}, r"Write u\[t-1\]"),
        ({"measures": ["a[t-1] + raod[t]"]}, "column 10.*Did you mean road"),
        ({"measures": ["noise[t]"]}, "new input"),
        ({"measures": ["road[t]"], "inputs": ["noise"]}, "held at zero"),
        ({"measures": ["slow(a[t-1])"]}, "no filter slow"),
        ({"performance": ["f(a[t-1])"], "filters": {"f": Filter(num=[1], den=[1, -1])}}, "not stable"),
        ({"performance": []}, "needs performance outputs"),
        ({"inputs": []}, "needs performance inputs"),
        ({"inputs": ["raod"]}, "reaches nothing.*Did you mean road"),
        ({"inputs": ["u"]}, "a control"),
        ({"inputs": ["road", "road"]}, "twice"),
        ({"goal": "dissipative"}, "needs a supply"),
        ({"supply": Supply(Q=-1, R=np.eye(2))}, "takes no supply"),
        ({"goal": "dissipative", "supply": Supply(Q=-1, R=1)}, "R is 1 by 1, but must be 2 by 2"),
        ({"goal": "dissipative", "inputs": ["noise"], "supply": Supply(Q=-1, R=np.eye(2))}, "Q is 1 by 1"),
    ],
)
def test_faults_in_a_design(changes, message):
    with pytest.raises(InputError, match=message):
        design(**changes)


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        (Noise, {}, "has none"),
        (Noise, {"rms": 1, "margin": 2}, "rms and margin"),
        (Noise, {"margin": 1}, "more than 1"),
        (Noise, {"rms": -1}, "negative"),
        (Noise, {"energy": [[1, 2], [2, 1]]}, "semidefinite"),
        (Supply, {"Q": [[1, 2], [3, 1]], "R": 1}, "symmetric"),
        (Supply, {"Q": [[1, 2]], "R": 1}, "square"),
        (Supply, {"Q": 1, "R": [[1e12, 0], [0, -1e-12]]}, "semidefinite"),
        (Supply, {"Q": 1, "R": [[0, 1e-9], [1e-9, 1]]}, "semidefinite"),
        (Supply, {"Q": 1, "R": np.eye(2), "S": [[1], [1]]}, "must be 1 by 2"),
    ],
)
def test_faults_in_the_parts(kind, keys, message):
    with pytest.raises(InputError, match=message):
        kind(**keys)


@pytest.mark.parametrize("R", [np.zeros((2, 2)), np.outer([0.1, 3e5], [0.1, 3e5])])
def test_a_singular_supply_is_legal(R):
    np.testing.assert_array_equal(Supply(Q=0, R=R).R, R)
