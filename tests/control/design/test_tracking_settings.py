"""The table `[tuning]` and the set point's keys."""

import pytest

from lmigen import Design, Filter, InputError, Noise
from lmigen.control.design.design import bounds_sensitivity

ERROR = "r[t] - y[t-1]"
SETTINGS = {
    "outputs": ["y"],
    "controls": ["u"],
    "lag": 1,
    "noise": Noise(rms=0.1),
    "measures": [ERROR],
    "structure": "pid",
    "goal": "hinf",
    "inputs": ["r"],
    "performance": [ERROR],
    "multiplier": "dynamic",
}
FILTERS = {"filters": {"one": Filter(num=[1], den=[1]), "two": Filter(num=[2], den=[1])}}


def test_the_keys_survive_a_round_trip_and_are_left_out_by_default():
    design = Design(**SETTINGS, tuning={"effort": {"u": 3}}, setpoint_weight=0.5, derivative="measurement")
    assert Design.from_dict(design.to_dict()) == design and design.tuning.peak == 1.6
    plain = Design(**SETTINGS).to_dict()
    assert "tuning" not in plain and set(plain["controller"]) == {"measures", "structure"}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, True),
        ({"performance": [f"one({ERROR})"]}, True),
        ({"measures": ["10*r[t] - y[t-1]"], "performance": ["one(10*r[t] - y[t-1]) / 10"]}, True),
        ({"measures": ["10*r[t] - y[t-1]"], "performance": ["10*r[t] - y[t-1]"]}, False),
        ({"performance": [f"two({ERROR})"]}, False),
        ({"performance": [f"0.5*({ERROR})"]}, False),
        ({"performance": [ERROR, "u[t]"]}, False),
        ({"performance": ["r[t] - y[t-2]"]}, False),
        ({"performance": ["y[t-1]"]}, False),
        ({"inputs": ["r", "noise"]}, False),
        ({"disturbances": ["r"]}, False),
        ({"goal": "h2", "multiplier": "constant"}, False),
    ],
)
def test_only_the_sensitivity_itself_is_taken_for_it(change, expected):
    assert bounds_sensitivity(Design(**SETTINGS | FILTERS | change)) == expected


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tuning": {}, "multiplier": "constant"}, "dynamic"),
        ({"tuning": {}, "performance": [ERROR, "u[t]"]}, "limits the sensitivity"),
        ({"tuning": {}, "measures": ["y[t-1] - r[t]"]}, "set point less an output"),
        ({"tuning": {"peek": 2}}, "unknown key peek"),
        ({"tuning": {"effort": {"u": 0}}}, "positive"),
        ({"tuning": {"noise_gain": {"v": 1}}}, "unknown key v"),
        ({"setpoint_weight": [0.5, 0.5]}, "one for each"),
        ({"setpoint_weight": 0.5, "structure": None}, "integral action"),
        ({"derivative": "output"}, '"error" or "measurement"'),
    ],
)
def test_bad_settings(change, cause):
    with pytest.raises(InputError, match=cause):
        Design(**SETTINGS | change)
