"""`lmigen inspect`, and the function behind it."""

import json
from dataclasses import replace

import numpy as np
import pytest

from examples.simulate import academic, air_heater, random_plant, suspension, write_recording
from lmigen.base.errors import InputError
from lmigen.cli import main
from lmigen.control.design.design_file import read_design
from lmigen.control.design.noise import Noise
from lmigen.control.identification.identify import identify
from lmigen.control.identification.inspection.inspect import inspect

ROLES = ["--outputs", "air=3", "--controls", "Power (%)", "--max-lag", "4"]


@pytest.fixture
def log(tmp_path):
    write_recording(tmp_path / "log.csv", air_heater(), digits=9)
    return str(tmp_path / "log.csv")


def inspected(experiment, **options):
    roles = {role: getattr(experiment.design, role) for role in ("outputs", "controls", "disturbances")}
    return inspect(experiment.recording, **roles, **{"max_lag": 4, "model": "paper"} | options)


@pytest.mark.parametrize(
    "make", [academic, suspension, lambda sigma, samples: random_plant(18, sigma, samples=samples)]
)
@pytest.mark.parametrize("sigma", [0.0, 0.01])
def test_the_true_lag_and_noise_are_recommended(make, sigma):
    experiment = make(sigma, samples=300)
    design = inspected(experiment).design
    assert (design.lag, design.offset) == (experiment.design.lag, None)
    assert design.noise.key == ("confidence" if sigma else "energy")


def test_the_least_rms_is_the_least_that_fits():
    experiment = random_plant(8, samples=200)
    for lag in inspected(experiment).lags:
        design = replace(experiment.design, lag=lag.lag, noise=Noise(rms=1.0001 * lag.least_rms))
        identify(design, experiment.recording)
        with pytest.raises(InputError, match="too small"):
            identify(replace(design, noise=Noise(rms=0.9999 * lag.least_rms)), experiment.recording)


def test_errors_are_judged_on_held_out_rows():
    experiment = random_plant(8, samples=300)
    before = inspected(experiment).lags[1]
    experiment.recording["u1"][-80:] *= -1
    after = inspected(experiment).lags[1]
    assert before.white
    assert max(after.errors) > 10 * max(before.errors)


def test_an_input_that_copies_another_is_poor():
    experiment = random_plant(8, samples=300)
    assert min(inspected(experiment).excitation.values()) > 0.9
    experiment.recording["w1"] = experiment.recording["u1"] + 0.01 * experiment.recording["w1"]
    found = inspected(experiment)
    assert found.excitation["w1"] == pytest.approx(0.01, rel=0.2)
    assert any("of w1" in warning for warning in found.warnings)


def test_without_roles_it_lists_the_columns(log, capsys):
    assert main(["inspect", log, "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert [column["heading"] for column in answer["columns"]] == list(air_heater())
    assert answer["columns"][2]["mean"] == pytest.approx(np.mean(air_heater()["Outlet (°C)"]))
    assert answer["design"] is None


def test_synth_runs_the_written_design_as_it_is(log, tmp_path, capsys):
    out = tmp_path / "designs" / "heater.toml"
    assert main(["inspect", log, *ROLES, "--out", str(out), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["sample_time"] == 0.5
    assert any("gap" in note for note in answer["notes"]) and not any("gap" in text for text in answer["warnings"])
    design = read_design(out)
    assert (design.lag, design.offset, design.columns) == (5, "mean", {"air": 3, "Power": "Power (%)"})
    assert identify(design).sample_time == 0.5
    assert main(["synth", str(out)]) == 0


def test_no_file_is_replaced_unasked(log, tmp_path, capsys):
    out = tmp_path / "design.toml"
    out.write_text("mine")
    assert main(["inspect", log, *ROLES, "--out", str(out)]) == 2
    assert out.read_text() == "mine"
    assert main(["inspect", log, *ROLES, "--out", log, "--force"]) == 2
    assert "is the recording" in capsys.readouterr().err
    assert main(["inspect", log, *ROLES, "--out", str(out), "--force"]) == 0
    assert read_design(out).model["air"].poles == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--outputs 3", "controls is empty"),
        ("--outputs 3 --controls 3", "given twice"),
        ("--outputs a=3 --controls a=2", "given twice"),
        ("--outputs 4 --controls 2", "has 3"),
        ("--outputs Outlet --controls 2", "Did you mean Outlet (°C)"),
        ("--outputs 3 --controls 2 --confidence 95", "0.95"),
        ("--outputs 3 --controls 2 --max-lag 0", "whole number"),
    ],
)
def test_bad_arguments(log, capsys, arguments, message):
    assert main(["inspect", log, *arguments.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("header", ["out\x7flet", "out\x1blet", "out\u2028let", "out\xa0let"])
def test_a_design_file_names_a_header_with_any_character(tmp_path, header):
    recording = air_heater()
    control, output = list(recording)[1:3]
    data = {"u": recording[control], header: recording[output]}
    inspect(data, outputs={"y": header}, controls=["u"], max_lag=2, model="paper").save_design(tmp_path / "d.toml")
    assert read_design(tmp_path / "d.toml").outputs == {"y": header}
