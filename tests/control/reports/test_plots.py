"""The plotted numbers, against transfer functions and simulations written out here."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.signal import dstep, lfilter

import lmigen
from lmigen import Design, InputError, Noise
from lmigen.control.analysis.responses import UncertainLoop
from lmigen.control.lti.steps import settling_time, step_response
from lmigen.control.reports import plot_alpha, plot_loops
from tests.control.reports.report_cases import BASE, case, recording
from tests.control.synthesis.loops import closed, members, norm


def curve(axes, label):
    (line,) = (line for line in axes.lines if line.get_label().startswith(label))
    return np.asarray(line.get_xdata()), np.asarray(line.get_ydata())


def transfer(A, B, C, D, frequencies):
    return np.array([C @ np.linalg.inv(np.exp(0.2j * np.pi * w) * np.eye(len(A)) - A) @ B + D for w in frequencies])


def test_the_frequency_response_is_that_of_the_true_loop():
    result = case("exact")
    axes = lmigen.plot(result).axes[0]
    w, gain = curve(axes, "best fit")
    z, K = np.exp(0.2j * np.pi * w), transfer(*vars(result.controller).values(), w)[:, 0, 0]
    plant = 1 / (z * (z - 1.2))
    assert w[-1] == pytest.approx(5)
    np.testing.assert_allclose(gain, abs(plant / (1 - plant * K)) * np.hypot(1, 0.5 * abs(K)), rtol=1e-6)
    np.testing.assert_allclose(curve(axes, "open loop (not stable)")[1], abs(plant), rtol=1e-6)
    assert curve(axes, "bound")[1][0] == result.bound
    np.testing.assert_allclose(curve(lmigen.plot(result, "plant").axes[0], "best fit")[1][-1], 1 / 2.2)
    np.testing.assert_allclose(
        curve(lmigen.plot(result, "channels").axes[1], "best fit")[1], abs(0.5 * K * plant / (1 - plant * K)), rtol=1e-6
    )


def test_sampled_plants_lie_on_the_edge_and_the_worst_is_worse_than_many():
    result = case("hinf")
    axes = lmigen.plot(result).axes[0]
    for segment, plant in zip(axes.collections[0].get_segments(), members(result.plants, 20), strict=True):
        expected = np.linalg.norm(transfer(*closed(plant, result.controller), segment[:, 0]), axis=(1, 2))
        np.testing.assert_allclose(segment[:, 1], expected, rtol=1e-7)
    others = max(norm(plant, result.controller, "hinf") for plant in members(result.plants, 100))
    assert others < curve(axes, "worst")[1].max() < result.bound


def test_the_h2_norms_are_those_of_the_sampled_plants():
    result = case("h2")
    sampled, best, worst = (line.get_ydata() for line in lmigen.plot(result).axes[1].lines[:3])
    np.testing.assert_allclose(sampled, [norm(plant, result.controller, "h2") for plant in members(result.plants, 20)])
    assert best[0] == pytest.approx(norm(result.plants.matrices(), result.controller, "h2"))
    assert max(sampled) < worst[0] < result.bound


def test_the_supply_has_the_designs_signs():
    result = case("dissipative")
    axes = lmigen.plot(result).axes[1]
    w, supply = curve(axes, "best fit")
    T = transfer(*closed(result.plants.matrices(), result.controller), w)[:, :, 0]
    np.testing.assert_allclose(supply, -90 - 2 * T[:, 0].real + (abs(T) ** 2).sum(axis=1))
    assert supply.max() < curve(axes, "worst")[1].max() < 0


def test_with_no_performance_channel_the_input_is_a_disturbance_at_the_control():
    result = case("stabilize")
    p = result.plants.matrices()
    w, gain = curve(lmigen.plot(result).axes[0], "best fit")
    G, K = transfer(p["A"], p["B"], p["C"], 0, w), transfer(*vars(result.controller).values(), w)
    np.testing.assert_allclose(gain, abs(G / (1 - G * K)).ravel())
    output = lmigen.plot(result, "step").axes[0]
    assert output.get_title() == "step added to u"
    assert abs(curve(output, "best fit")[1][-1]) == pytest.approx(gain[0], rel=0.02)


def test_the_step_response_is_that_of_a_simulation():
    k, (output, control) = case("exact").controller, lmigen.plot(case("exact"), "step").axes[::2]
    times, drawn = (values[::2] for values in curve(output, "best fit"))
    past, now, state, expected = 0.0, 0.0, np.zeros(k.order), []
    for _ in times:
        u, state = (k.C @ state + k.D[:, 0] * past)[0], k.A @ state + k.B[:, 0] * past
        expected.append((past, u))
        past, now = now, 1.2 * now + u + 1
    np.testing.assert_allclose(times, 0.1 * np.arange(len(times)))
    np.testing.assert_allclose(np.c_[drawn, curve(control, "best fit")[1][::2]], expected, atol=1e-7)
    assert output.get_ylim()[1] < 2 * drawn.max(), "the unstable open loop must not set the scale"


def test_a_long_step_response_is_exact_where_it_is_computed():
    plants = case("exact").plants
    loops = UncertainLoop(replace(plants, A=plants.A * 0.9995 / 1.2), None)
    times, values = step_response(loops.system(loops.centre), 5000)
    _, (expected,) = dstep((loops.plants.A, plants.B1, plants.C1, plants.D1, 1), n=int(times[-1]) + 1)
    assert len(times) < 2500
    np.testing.assert_allclose(values[:, :, 0], expected[times.astype(int)], rtol=1e-8, atol=1e-12)
    times, values = step_response(loops.system(loops.centre))
    assert settling_time(times, values[..., 0]) == pytest.approx(np.log(0.02) / np.log(0.9995), rel=0.02)


def test_the_poles_and_the_controller():
    result = case("exact")
    before, after = (curve(axes, "best fit") for axes in lmigen.plot(result, "poles").axes)
    assert before[0].max() == pytest.approx(1.2)
    A = closed(result.plants.matrices(), result.controller)[0]
    np.testing.assert_allclose(np.poly(after[0] + 1j * after[1]), np.poly(A), atol=1e-7)
    (w, gain), (_, phase) = (axes.lines[0].get_data() for axes in lmigen.plot(result, "controller").axes)
    expected = transfer(*vars(result.controller).values(), w)[:, 0, 0]
    np.testing.assert_allclose(gain * np.exp(1j * np.radians(phase)), expected)


def test_the_residuals_are_those_of_least_squares():
    y, u, w = recording(0.05).values()
    regressors = np.c_[y[:-1], u[:-1], w[:-1], u[1:], w[1:]]
    errors = y[1:] - regressors @ np.linalg.lstsq(regressors, y[1:])[0]
    series, bars = lmigen.plot(case("hinf"), "residuals").axes
    np.testing.assert_allclose(series.lines[0].get_ydata()[1:], errors, atol=1e-9)
    expected = np.correlate(errors, errors, "full")[len(errors) :][:20] / (errors @ errors)
    np.testing.assert_allclose([bar[1, 1] for bar in bars.collections[0].get_segments()], expected, atol=1e-9)


def test_the_simulation_is_that_of_the_true_plant_without_its_noise():
    u, d = np.random.default_rng(0).standard_normal((2, 2000))
    clean = lfilter([0, 1], [1, -0.5], u)
    design = replace(BASE, outputs=["y"], disturbances=[], noise=Noise(confidence=0.95))
    result = lmigen.synthesize(design, {"u": u, "y": clean + lfilter([0.1], [1, -0.5], d)})
    (axes,) = lmigen.plot(result, "simulation").axes
    times, simulated = curve(axes, "simulated")
    np.testing.assert_allclose(simulated[20:], clean[20:], atol=0.03)
    assert (times[-1], axes.get_xlabel()) == (pytest.approx(199.9), "Time (s)")
    assert float(axes.get_title("left").strip("y: fit%")) == pytest.approx(90, abs=0.5)


def test_a_gap_is_marked_at_its_time():
    data = recording(0.05)
    time = 0.1 * np.r_[0:150, 170:220]
    axes = lmigen.plot(lmigen.synthesize(replace(BASE, time="t"), data | {"t": time}), "recording").axes[0]
    assert axes.collections[0].get_segments()[0][0, 0] == pytest.approx(14.95)


def test_the_nyquist_curve_is_that_of_the_true_loop_and_just_avoids_the_disk():
    result = case("exact")
    left, right = lmigen.plot(result, "margins").axes
    w, sensitivity = curve(right, "best fit")
    z = np.exp(0.2j * np.pi * w)
    L = -transfer(*vars(result.controller).values(), w)[:, 0, 0] / (z * (z - 1.2))
    np.testing.assert_allclose(np.dot([1, 1j], curve(left, "best fit")), L, rtol=1e-6)
    np.testing.assert_allclose(sensitivity, 1 / abs(1 + L), rtol=1e-6)
    edge = np.dot([1, 1j], curve(left, "certified"))
    assert abs(1 / (1 + edge) - 0.5) == pytest.approx(1.001 * abs(1 / (1 + L) - 0.5).max(), rel=1e-3)


def test_thinning_a_million_samples_keeps_a_lone_spike():
    u = np.random.default_rng(0).standard_normal(10**6)
    u[654_321] = 40
    design = Design(outputs=["y"], controls=["u"], lag=1, noise=Noise(rms=1e-3), measures=["y[t-1]"], goal="stabilize")
    result = lmigen.synthesize(design, {"u": u, "y": lfilter([0, 1], [1, -0.5], u)})
    outline = lmigen.plot(result, "recording").axes[1].collections[0].get_paths()[0].vertices
    assert len(outline) < 3000
    assert outline[outline[:, 1].argmax()] == pytest.approx([654_321, 40], rel=1e-3)
    assert outline[:, 1].min() == u.min()


def test_the_alpha_plot_marks_the_certified_point_and_falls_back_on_the_trace(monkeypatch):
    result = case("hinf")
    monkeypatch.setattr(plot_alpha, "SECONDS", np.inf)
    monkeypatch.setattr(plot_alpha, "POINTS", {10: 9})
    axes = lmigen.plot(result, "alpha").axes[0]
    alphas, bounds = curve(axes, "one solve at each α (not certified)")
    assert [values[0] for values in curve(axes, "certified")] == [result.alpha, result.bound]
    assert bounds.min() == pytest.approx(result.bound, rel=2e-3)
    assert curve(axes, "no solution")[0].min() > alphas.max()
    monkeypatch.setattr(plot_alpha, "POINTS", {})
    assert set(zip(*curve(lmigen.plot(result, "alpha").axes[0], "the solver's"), strict=True)) <= set(result.trace)


def test_the_star_of_a_much_reduced_controller_is_in_view(monkeypatch):
    monkeypatch.setattr(plot_alpha, "POINTS", {10: 3})
    result = lmigen.synthesize(BASE, recording(0.05), order=0)
    axes = lmigen.plot(result, "alpha").axes[0]
    assert curve(axes, "one solve")[1].min() == pytest.approx(result.full_bound, rel=2e-3)
    assert 2 * result.full_bound < result.bound < axes.get_ylim()[1]


def test_a_tall_panel_does_not_break_a_set_points_name():
    grid = Figure().subplots(2, 1, squeeze=False)
    plot_loops._name_grid(grid, ["from power"], ["outlet_setpoint[t] - outlet[t-1]", "power[t]"], "Time")
    assert grid[0, 0].get_ylabel() == "outlet_setpoint[t] -\noutlet[t-1]"


@pytest.mark.filterwarnings("error")
def test_a_channel_of_zero_gain_says_so():
    result = lmigen.synthesize(replace(BASE, measures=["w[t]", "y[t-1]"]), recording(0.05))
    assert [len(axes.texts) for axes in lmigen.plot(result, "plant").axes] == [1, 0]


def test_a_channel_that_only_the_best_fit_lacks_is_not_called_zero():
    result = case("undecided")
    result = replace(result, plants=replace(result.plants, B=0 * result.plants.B))
    assert not lmigen.plot(result, "plant").axes[0].texts


def test_a_figure_can_be_given_and_a_header_is_no_formula():
    figure = Figure()
    assert lmigen.plot(case("hinf"), "recording", figure=figure) is figure
    with pytest.warns(UserWarning, match="Glyph"):
        figure.draw_without_rendering()
    assert "$\\frac{$" in figure.axes[0].get_title(loc="left")
    assert lmigen.plot(case("hinf"), "poles")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("hinf", "steps", "Did you mean .?step"),
        ("infeasible", "step", "no controller"),
        ("undecided", "alpha", "undecided"),
        ("hinf", "simulation", "not stable"),
        ("exact", "alpha", "exact data"),
        ("stabilize", "alpha", "no bound"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(name, kind, message):
    with pytest.raises(InputError, match=message):
        lmigen.plot(case(name), kind)
