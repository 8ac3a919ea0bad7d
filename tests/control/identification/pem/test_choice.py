"""What `inspect` makes of logs whose plant and noise are known."""

import logging

import numpy as np
import pytest
from scipy.signal import lfilter

import lmigen
from benchmarks.reliability import benches
from lmigen.control.identification.identify import identify
from tests.control.identification.pem.logs import NOISES, ROLES, design, log, model


@pytest.mark.parametrize("kind", NOISES)
def test_the_kind_the_orders_and_the_dead_time_are_found_and_written(kind, tmp_path):
    found = lmigen.inspect(log(kind, rows=2000), **ROLES)
    found.save_design(tmp_path / "design.toml")
    assert lmigen.read_design(tmp_path / "design.toml").model == design(kind).model
    assert not found.feedback and not found.warnings and found.decimate is None


def test_simulating_held_out_rows_leaves_just_the_sensors_noise():
    data = log(rows=2000)
    best = next(each for each in lmigen.inspect(data, **ROLES).models if each.recommended)
    assert best.simulation[0] == pytest.approx(0.1 / data["y"].std(), rel=0.1)


def test_noise_that_drives_the_equation_keeps_the_arx_model():
    u, d = np.random.default_rng(0).standard_normal((2, 500))
    found = lmigen.inspect({"u": u, "y": lfilter([0, 1], [1, -1.2, 0.5], u + 0.1 * d)}, **ROLES)
    assert not found.design.model and found.design.lag == 2 and len(found.models) > 1


def test_feedback_is_noticed_and_its_term_is_dropped():
    bench = benches.feedback(np.random.default_rng(3))
    found = lmigen.inspect(bench.log, **bench.roles)
    assert found.feedback == ("u1",) and found.design.model["y1"].paths[0].delay >= 1


def test_a_rate_far_above_the_dynamics_gets_a_decimation_that_keeps_the_plant():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 12), 200)
    data = {"u": u, "y": lfilter([0, 0.005], [1, -0.995], u) + 0.01 * rng.standard_normal(len(u))}
    factor = lmigen.inspect(data, **ROLES, model="output-error").decimate
    slower = lmigen.inspect(data, **ROLES, model="output-error", decimate=factor, sample_time=1)
    assert 4 <= factor <= 16 and slower.decimate is None and slower.sample_time == factor
    assert identify(slower.design, data).fit.coefficients[0, 0] == pytest.approx(0.995**factor, abs=2e-3)


def closed_loop_at_rest(rng):
    y, u = np.zeros((2, 800))
    for t in range(1, 800):
        y[t] = 0.9 * y[t - 1] + 0.2 * u[t - 1] + rng.standard_normal()
        u[t] = -1.5 * y[t]
    return u, y


@pytest.mark.parametrize(
    "made",
    [
        lambda rng: rng.standard_normal((2, 800)),
        lambda rng: (np.ones(800), rng.standard_normal(800)),
        lambda rng: rng.standard_normal((2, 6)),
        closed_loop_at_rest,
    ],
    ids=["pure noise", "constant input", "six rows", "only the controller"],
)
def test_a_log_that_supports_no_model_is_told_what_to_record(made):
    with pytest.raises(lmigen.InputError, match=r"[Rr]ecord (again|more|some)"):
        lmigen.inspect(dict(zip("uy", made(np.random.default_rng(0)), strict=True)), **ROLES)


def test_no_pole_that_may_be_unstable_stands_in_for_a_fraction_of_dead_time():
    """Here three poles, one of them near -0.9, have the least BIC."""
    bench = benches.feedback(np.random.default_rng(7556))
    design = bench.design(lmigen.inspect(bench.log, **bench.roles).design.to_dict())
    assert lmigen.synthesize(design, bench.log).bound < 0.7


@pytest.mark.parametrize("u", [np.linspace(0, 1, 800), np.sin(0.05 * np.arange(800))], ids=["ramp", "sine"])
def test_a_ramp_or_one_sine_is_refused(u):
    y = lfilter([0, 0.1], [1, -0.9], u) + 0.01 * np.random.default_rng(0).standard_normal(len(u))
    with pytest.raises(lmigen.InputError, match="ramp or one sine"):
        lmigen.inspect({"u": u, "y": y}, **ROLES)


def test_an_outlier_of_the_sensor_is_named_by_its_row():
    data = log(noise=0.02)
    data["y"][299] += 1
    assert "in row 300 " in " ".join(lmigen.inspect(data, **ROLES).warnings)


@pytest.mark.parametrize(("alias", "name"), [("arx", "paper"), ("oe", "output-error")])
def test_the_model_option_takes_the_standard_names(alias, name):
    by_alias, by_name = (lmigen.inspect(log(), **ROLES, model=kind).design for kind in (alias, name))
    assert by_alias == by_name and (by_alias.model is None) == (alias == "arx")


def test_a_design_takes_the_standard_names_and_stores_the_old_ones():
    def kind_as(alias, keys):
        return design(model={"y": keys["y"] | {"kind": alias}})

    assert kind_as("oe", model()) == design("output-error")
    assert kind_as("bj", model("box-jenkins")) == design("box-jenkins")
    assert kind_as("arx", model()) == design(model=model("armax", noise_zeros=0))
    for kind, key in (("armax", "noise_zeros"), ("box-jenkins", "noise_poles")):
        with pytest.raises(lmigen.InputError, match=f'"arx".* has no {key}.*"{kind}"'):
            kind_as("arx", model(kind))


def test_the_search_logs_each_structure_and_logging_does_not_change_it(caplog):
    compared = []
    quiet = lmigen.inspect(log(), **ROLES, model="oe", progress=compared.append)
    with caplog.at_level(logging.INFO, "lmigen"):
        assert lmigen.inspect(log(), **ROLES, model="oe") == quiet
    tried = [line for line in caplog.messages if line.startswith("Tried")]
    assert len(tried) == len(compared) and any("rejected" in line for line in tried)
    last_kept = [line for line in tried if "kept" in line][-1]
    assert str(quiet.design.model["y"]) in last_kept
