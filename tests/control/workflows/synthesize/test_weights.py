"""Filters in continuous time, the tracking example, and faults in a design file's expressions."""

from pathlib import Path

import numpy as np
import pytest

from lmigen import Filter, InputError, read_design, synthesize

TRACKING = Path(__file__).parents[4] / "examples" / "tracking" / "design.toml"


def response(realization, z):
    A, b, c, d = realization
    return c @ np.linalg.solve(z * np.eye(len(A)) - A, b) + d


@pytest.mark.parametrize(
    ("num", "den"), [([2], [4]), ([1, 3], [2, 0]), ([0.5, 0.1], [1, 0.001]), ([1, 0, 2], np.poly([-0.1] * 5))]
)
@pytest.mark.parametrize("step", [1e-3, 0.5])
def test_a_filter_in_s_follows_tustins_rule(num, den, step):
    realization = Filter(num=num, den=den, domain="s").realization(step)
    for z in np.exp(1j * step * np.array([0.01, 0.1, 1])):
        s = 2 / step * (z - 1) / (z + 1)
        assert response(realization, z) == pytest.approx(np.polyval(num, s) / np.polyval(den, s), rel=1e-6)


def test_the_tracking_example_meets_its_weights_on_the_true_heater():
    design = read_design(TRACKING)
    result = synthesize(design)
    K = result.controller
    assert result.bound < 1
    for z in np.exp(1j * np.geomspace(1e-5, np.pi, 60)):
        gain = response((K.A, K.B, K.C, K.D), z).item()
        sensitivity = 1 / (1 + gain * (0.007 * z + 0.005) / (z**2 - 1.65 * z + 0.665) / z**4)
        tight, gentle = (response(design.filters[name].realization(0.5), z) for name in ("tight", "gentle"))
        assert np.hypot(abs(tight * sensitivity), abs(gentle * gain * sensitivity)) <= result.bound


@pytest.mark.parametrize(
    ("old", "new", "marked", "message"),
    [
        ("gentle(power[t])", "gentle(powr[t])", "powr[t]", "Did you mean power"),
        ("gentle(power[t])", "gentle[t]", "gentle[t]", "a filter, not a signal"),
        ("gentle(power[t])", "outlet(power[t])", "outlet", "a signal, not a filter"),
        ("*hiss", " hiss", "hiss[t]", "To multiply"),
        ("0.002*hiss", "0,002*hiss", ",", "decimal point"),
        ("outlet[t-1] +", "outlet[t] +", "outlet[t]", "one sample later"),
        ("time =", "# time =", "tight", "needs the sample time"),
        ("[1, 0.001]", "[1, 0]", "tight", "left half plane"),
    ],
)
def test_a_fault_in_an_expression_is_marked_in_its_file(tmp_path, old, new, marked, message):
    path, text = tmp_path / "design.toml", TRACKING.read_text(encoding="utf-8").replace(old, new)
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message) as caught:
        read_design(path)
    head, shown, marks = str(caught.value).split("\n")
    line, column = map(int, head.removeprefix(f"{path}:").split(":")[:2])
    assert text.split("\n")[line - 1][column - 1 :].startswith(marked)
    assert shown[marks.index("^") : len(marks)] == marked
