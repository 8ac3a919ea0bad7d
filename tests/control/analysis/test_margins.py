"""Margins, against loops worked out by hand, python-control, and the poles of loops that were really changed."""

import itertools
import math

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

from lmigen.control.analysis import certified_margins
from lmigen.control.design.filters import Filter
from lmigen.control.lti.margins import implied_delay, worst_of
from lmigen.control.reports.tables import Units, margin_tables
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.pid import Pid, pid_controller
from tests.control.analysis.rigs import DEN, NUM, PERIOD, coupled, tracking, tried
from tests.control.synthesis.loops import members

PI = pid_controller([Pid(0.2, 0.03)])


def gain(*entries):
    return Controller(np.zeros((0, 0)), np.zeros((0, len(entries))), np.zeros((1, 0)), np.array([entries], float))


def known(margins):
    return {key: value for key, value in vars(margins).items() if value is not None}


def radius(plant, k, factors, delays):
    """Of the loop in which each control is multiplied and delayed on its way to the plant."""
    lines = [control.tf2ss([1], [1] + [0] * delay, dt=1) for delay in delays]
    late = control.ss(*(block_diag(*(getattr(line, name) for line in lines)) for name in "ABCD"), 1)
    around = late * control.ss(k.A, k.B, k.C, k.D, 1) * control.ss(plant["A"], plant["B"], plant["C"], 0, 1)
    return abs(np.linalg.eigvals(around.A + around.B @ np.diag(factors) @ around.C)).max()


def test_an_integrator_has_the_margins_of_the_textbook():
    """L = k/(z(z - 1)) has the size k/(2 sin(ω/2)) and the phase -90° - 3ω/2."""
    trials, crossover = tried(tracking([0, 1], [1, -1]), gain(0.1)), 2 * math.asin(0.05)
    (found,), (proved,), phase = trials.sampled(0), trials.certified, math.pi / 2 - 1.5 * crossover
    expected = 0, 10, math.degrees(phase), phase / crossover, crossover
    assert (found.least_gain, found.most_gain, found.phase, found.delay, found.crossover) == pytest.approx(
        expected, 1e-3
    )
    assert 0.99 * found.disk < proved.disk < found.disk
    assert 0.6 * found.delay < proved.delay < found.delay


def test_an_unstable_plant_has_a_least_gain():
    """z² - 1.2 z + 0.5 f is stable for f between 0.4 and 2."""
    (found,) = tried(tracking([0, 1], [1, -1.2]), gain(0.5)).sampled(0)
    assert (found.least_gain, found.most_gain) == pytest.approx((0.4, 2), 1e-3)


@pytest.mark.filterwarnings("ignore:stability_margins")
@pytest.mark.parametrize("pid", [Pid(0.2, 0.03), Pid(0.9, 0.01), Pid(0.5, 0.05, 1.5, 1)])
def test_the_margins_of_a_resonant_plant_are_those_of_python_control(pid):
    k = pid_controller([pid])
    (found,) = tried(tracking(), k).sampled(0)
    L = control.tf(NUM, [*DEN, 0], 1) * control.ss2tf(k.A, k.B, k.C, k.D, 1)
    angles = np.geomspace(1e-3, 3.14, 3000)
    gains, phases, distances, _, crossovers, _ = control.stability_margins(control.frd(L, angles), returnall=True)
    assert found.most_gain == pytest.approx(gains.min(), 3e-3)
    assert found.phase == pytest.approx(abs(phases).min(), 3e-3)
    assert found.delay == pytest.approx((np.radians(phases % 360) / crossovers).min(), 3e-3)
    assert found.crossover == pytest.approx(crossovers.max(), 3e-3)
    assert found.sensitivity == pytest.approx(1 / distances.min(), 3e-3)
    assert found.disk == pytest.approx(control.disk_margins(L, angles)[0], 3e-3)


@pytest.mark.parametrize(
    ("result", "k"),
    [(tracking(sigma=0.005), PI), (coupled(), pid_controller([Pid(0.3, 0.08)] * 2))],
    ids=["one", "two"],
)
def test_every_plant_takes_the_certified_changes_in_all_loops_at_once(result, k):
    trials, count = tried(result, k), len(k.D)
    proved, turn = trials.together, np.exp(1j * np.radians(trials.together.phase))
    assert proved.delay >= 3
    for plant in members(result.plants, 4):
        for factors in itertools.product([proved.least_gain, proved.most_gain, turn, turn.conj()], repeat=count):
            assert radius(plant, k, factors, [0] * count) < 1
        for delays in itertools.product([1, proved.delay], repeat=count):
            assert radius(plant, k, [1] * count, delays) < 1
    for loop, own in enumerate(trials.certified):
        worst = worst_of(trials.sampled(loop))
        assert proved.disk <= own.disk < worst.disk < 1.05 * own.disk
        assert worst.sensitivity < own.sensitivity < 1.05 * worst.sensitivity
        assert own.delay < worst.delay and own.phase < worst.phase and own.most_gain < worst.most_gain


def test_the_controls_units_do_not_change_the_margins():
    plain, scaled = (
        tried(coupled(unit), pid_controller([Pid(0.3, 0.08), Pid(0.3 * unit, 0.08 * unit)])).together
        for unit in (1, 1e5)
    )
    assert known(scaled) == pytest.approx(known(plain), 0.01)


def test_the_weight_covers_every_delay_that_it_promises():
    z = np.exp(1j * np.linspace(1e-6, np.pi, 4000))
    for peak, pole in itertools.product([0.01, 0.1, 0.3, 0.45, 0.9], [0, 0.5, 0.875, 0.99]):
        for delay in range(min(math.floor(implied_delay(peak, pole)), 200) + 1):
            assert (peak * abs(z**-delay - 1) <= abs((z - 1) / (z - pole)) * (1 + 1e-9)).all()


def test_a_proposal_that_is_too_good_is_not_certified(monkeypatch):
    propose = certified_margins._best_constant
    monkeypatch.setattr(
        certified_margins, "_best_constant", lambda spread: (propose(spread)[0], propose(spread)[1] / 2.2)
    )
    (table,) = margin_tables(tried(tracking(sigma=0.005), PI), Units(PERIOD))
    assert set(table.columns[0].cells.values()) == {"none certified"}


def test_a_controller_that_reads_its_past_controls_does_not_see_the_change():
    """u(t) = u(t-1) + 0.03 e(t) is an integrator, however it is written."""
    by_measure = tried(tracking(measures=["r[t] - y[t-1]", "2*u[t-1]"]), gain(0.03, 0.5))
    by_state = tried(tracking(), pid_controller([Pid(0.03, 0.03)]))
    assert vars(by_measure.sampled(0)[0]) == pytest.approx(vars(by_state.sampled(0)[0]), 2e-3)
    assert known(by_measure.together) == pytest.approx(known(by_state.together), 2e-3)


def test_no_margins_are_given_where_the_loop_cannot_be_broken():
    result = tracking(measures=["r[t] - y[t-1]", "f(u[t-1])"], filters={"f": Filter(num=[1], den=[1, -0.5])})
    assert margin_tables(tried(result, gain(0.1, 0.1)), Units(PERIOD)) == []


@pytest.mark.parametrize("sigma", [0, 0.005])
def test_a_controller_with_no_feedback_has_no_limits(sigma):
    trials = tried(tracking(sigma=sigma, measures=["r[t]"]), gain(1))
    assert (trials.sampled(0)[0].most_gain, trials.sampled(0)[0].phase) == (math.inf, math.inf)
    assert 1.99 < trials.together.disk < 2


def test_certified_figures_are_printed_in_seconds_and_rounded_to_the_safe_side():
    trials = tried(tracking(sigma=0.005), PI)
    (table,), proved = margin_tables(trials, Units(PERIOD)), trials.together
    assert [column.kind for column in table.columns] == ["certified", "sampled", "sampled"]
    cells = table.columns[0].cells
    least, most = map(float, cells["Gain margin"].replace("×", "").split(" to "))
    assert proved.least_gain <= least < 1.01 * proved.least_gain
    assert 0.99 * proved.most_gain < most <= proved.most_gain
    assert proved.phase - 0.1 < float(cells["Phase margin"].strip("≥ °")) <= proved.phase
    assert proved.sensitivity <= float(cells["Peak sensitivity"].strip("≤ "))
    assert cells["Delay margin"] == f"≥ {PERIOD * proved.delay:g} s"
    hertz = trials.sampled(0)[0].crossover / (2 * math.pi * PERIOD)
    assert table.columns[2].cells["Loop bandwidth (crossover)"] == f"{hertz:.3g} Hz"
