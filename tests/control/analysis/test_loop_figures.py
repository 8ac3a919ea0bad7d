"""Step figures, against python-control and against formulas."""

import math
from dataclasses import replace

import control
import numpy as np
import pytest

from lmigen.control.design.filters import Filter
from lmigen.control.reports.tables import step_tables
from lmigen.control.synthesis.pid import Pid, pid_controller
from tests.control.analysis.rigs import DEN, NUM, PERIOD, coupled, tracking, tried

PI = pid_controller([Pid(0.2, 0.06)])
G, K, LATE = control.tf(NUM, DEN, 1), control.ss2tf(PI.A, PI.B, PI.C, PI.D, 1), control.tf([1], [1, 0], 1)
TIMES = np.arange(1000)


def cells(result, controller):
    return [{column.name: column.cells for column in t.columns} for t in step_tables(tried(result, controller), result)]


@pytest.mark.parametrize("closed", [True, False])
def test_a_set_point_is_followed_as_python_control_finds(closed):
    trials = tried(tracking(), PI)
    found = trials.transients(0)[0] if closed else trials.open_loop(0)
    effort = control.feedback(K, G * LATE) if closed else control.tf([1 / G.dcgain()], [1], 1)
    info = control.step_info(G * effort, TIMES)
    assert (found.rise, found.settling, found.error) == (info["RiseTime"], info["SettlingTime"], 0)
    assert 100 * found.overshoot == pytest.approx(info["Overshoot"], abs=1e-4)
    assert found.efforts[0] == pytest.approx(abs(control.step_response(effort, TIMES).outputs).max())
    assert abs((G * effort)(np.exp(1j * found.bandwidth))) == pytest.approx(math.sqrt(0.5), 1e-3)


def test_a_load_is_rejected_as_python_control_finds():
    trials, y = tried(tracking(), PI), control.step_response(control.feedback(G, K * LATE), TIMES).outputs
    (found,), open_loop = trials.transients(1), trials.open_loop(1)
    assert (found.peaks[0], found.ends[0]) == (pytest.approx(abs(y).max()), 0)
    assert found.settling == np.flatnonzero(abs(y) > 0.02 * abs(y).max())[-1] + 1
    assert (open_loop.ends[0], open_loop.efforts[0]) == (pytest.approx(G.dcgain()), 0)


def test_the_table_is_in_seconds_and_hertz_or_else_in_samples():
    """The open loop is a lag of 2,000 samples."""
    pole, k = math.exp(-1 / 2000), pid_controller([Pid(4)])
    result = tracking([0, 1 - pole], [1, -pole], limits={"u": (-10, 30)})
    steps = cells(result, k)[0]
    assert steps["open loop"]["Bandwidth (−3 dB)"] == f"{1 / (2 * math.pi * 2000 * PERIOD):.3g} Hz"
    assert steps["open loop"]["Settling time (2%)"] == f"{round(-2000 * PERIOD * math.log(0.02), -1):,.0f} s"
    expected = {
        "Final error": "20%",
        "Overshoot": "0%",
        "Peak effort of u": "4",
        "Largest step within the limits": "2.5",
    }
    assert expected.items() <= steps["best fit"].items()
    rise = cells(replace(result, sample_time=None), k)[0]["open loop"]["Rise time (10% to 90%)"]
    assert float(rise.removesuffix(" samples").replace(",", "")) == pytest.approx(2000 * math.log(9), 3e-3)


@pytest.mark.parametrize("pole", [1, 1.2])
def test_an_open_loop_that_never_settles_has_no_figures(pole):
    assert [table["open loop"] for table in cells(tracking([0, 1], [1, -pole]), pid_controller([Pid(0.4)]))] == [{}, {}]


def test_an_integrator_that_was_fitted_as_stable_has_no_open_loop_figures():
    result = tracking([0, 1], [1, -0.9999], sigma=0.05)
    trials = tried(result, pid_controller([Pid(0.3)]))
    table = step_tables(trials, result)[0]
    assert trials.open_is_stable
    assert not table.columns[-1].cells
    assert "may never settle" in table.note


def test_a_set_point_in_other_units_gives_the_same_figures():
    error = ["1000*r[t] - y[t-1]"]
    assert cells(tracking(measures=error, performance=error), PI) == cells(tracking(), PI)


def test_an_integrator_in_the_measures_is_no_part_of_the_open_loop():
    result = tracking(measures=["sum(r[t] - y[t-1])"], filters={"sum": Filter(num=[1], den=[1, -1])})
    by_filter, by_state = cells(result, pid_controller([Pid(0.03)])), cells(tracking(), pid_controller([Pid(0, 0.03)]))
    assert by_filter == by_state
    assert by_filter[0]["open loop"]


def test_an_output_that_does_not_follow_has_no_overshoot():
    best = cells(tracking(), pid_controller([Pid(-0.1)]))[0]["best fit"]
    assert (best["Overshoot"], best["Bandwidth (−3 dB)"]) == ("–", "–")
    assert float(best["Final error"].strip("%")) > 100


def test_each_loop_has_its_steps_and_a_saved_result_has_the_same():
    result, k = coupled(), pid_controller([Pid(0.3, 0.08)] * 2)
    tables = cells(result, k)
    assert len(tables) == 4
    assert tables == cells(replace(result, identification=None), k)
    assert tables[0]["open loop"]["Final size of y2"] == "0"
    assert float(tables[0]["worst of 23"]["Peak of y2"]) > float(tables[0]["best fit"]["Peak of y2"]) > 0.1
