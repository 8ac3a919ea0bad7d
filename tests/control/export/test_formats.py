"""Arrays for MATLAB and numpy, python-control's systems, and the operating point."""

import io
import sys
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.io import loadmat

from lmigen import InputError, export_as, to_control
from lmigen.control.export.arrays import mat_bytes
from lmigen.control.export.network import Network
from lmigen.control.export.offsets import operating_point
from tests.control.export.designs import certified_controls, design, result


def test_mat_and_npz_hold_the_certified_numbers(tmp_path):
    found = result("integrator")
    for to in ("mat", "npz"):
        export_as(found, to, tmp_path / f"k.{to}")
    npz, mat = np.load(tmp_path / "k.npz"), loadmat(tmp_path / "k.mat")
    for key, matrix in vars(found.controller).items():
        assert (npz[key] == matrix).all() and (mat[key] == matrix).all()
    assert list(npz["signals"]) == [cell.item() for cell in mat["signals"].ravel()] == ["y", "r", "n"]
    assert list(npz["signal_offsets"]) == [found.offsets["y"], found.offsets["y"], 0]
    assert (npz["Ts"], npz["bound"]) == (mat["Ts"], mat["bound"]) == (0.1, found.bound)
    assert (npz["step_A"] == to_control(found).step.A).all()


def test_a_static_gain_keeps_its_shapes(tmp_path):
    export_as(result("plain", 0), "mat", tmp_path / "k.mat")
    assert [loadmat(tmp_path / "k.mat")[key].shape for key in "ABCD"] == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert to_control(result("plain", 0)).controller.dt == 0.1


def test_only_an_earlier_export_is_replaced(tmp_path):
    found = replace(result(), design=design(file=tmp_path / "log.mat"))
    for name in ("log.mat", "notes.txt", "k.mat"):
        (tmp_path / name).write_text("mine")
    export_as(found, "mat", tmp_path / "k.mat")
    for name in ("log.mat", "notes.txt"):
        with pytest.raises(InputError, match="no earlier export"):
            export_as(found, "mat", tmp_path / name)
        assert (tmp_path / name).read_text() == "mine"


def test_a_result_without_a_controller_is_refused():
    with pytest.raises(InputError, match="is undecided"):
        to_control(replace(result(), status="undecided"))


@pytest.mark.parametrize("kind", ["plain", "integrator", "nested filters"])
def test_interconnect_closes_loops_within_the_bound(kind):
    found = result(kind)
    systems = to_control(found, samples=3)
    circle, peaks = np.exp(1j * np.linspace(0, np.pi, 200)), []
    for plant in (systems.centre, *systems.samples):
        loop = control.interconnect([plant, systems.controller], inputs=list(found.inputs), outputs=["z[0]", "z[1]"])
        assert loop.dt == 0.1 and abs(loop.poles()).max() < 1
        peaks.append(np.linalg.norm(loop(circle), 2, axis=(0, 1)).max())
    assert 0.7 * found.bound < min(peaks) < max(peaks) < found.bound


@pytest.mark.parametrize("kind", ["long delays", "integrator", "nested filters"])
def test_the_step_system_closes_the_certified_loop_around_a_model_of_ones_own(kind):
    found = result(kind)
    fit = found.identification.fit
    theta = dict(zip(map(str, fit.regressors), fit.coefficients[0], strict=True))
    pole, now, before = theta["y[t-1]"], *(np.array([[theta[f"{s}[{t}]"] for s in "uw"]]) for t in ("t", "t-1"))
    plant, step = control.ss(pole, before + pole * now, 1, now, 0.1), to_control(found).step
    w = np.random.default_rng(2).standard_normal((40, len(found.inputs)))
    x, state, controls = np.zeros(1), np.zeros(step.nstates), []
    for row in w:
        signals = dict(zip(found.inputs, row, strict=True))
        u = step.C @ state + step.D @ [signals.get(name, 0.0) for name in step.input_labels]
        signals["y"] = (x + plant.D @ [u[0], signals["w"]]).item()
        x = plant.A @ x + plant.B @ [u[0], signals["w"]]
        state = step.A @ state + step.B @ [signals[name] for name in step.input_labels]
        controls.append(u)
    np.testing.assert_allclose(controls, certified_controls(found, w), atol=1e-8)


def test_without_python_control_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(InputError, match="pip install control"):
        to_control(result())


def offset_of_r(performance, given=None, inputs=("r",)):
    plan = design(measures=["y[t-1]", *(f"{name}[t]" for name in inputs)], performance=performance, inputs=inputs)
    found = replace(result(), design=plan, offsets={"y": 20.0, "u": -5.0, "w": 3.0})
    return operating_point(found, Network.of(plan, 0.1), given or {})["r"]


@pytest.mark.parametrize(
    ("performance", "offset"),
    [
        (["r[t] - y[t-1]"], 20),
        (["smooth(y[t-1] - 2*r[t])"], 10),
        (["twice(lag(r[t])) - y[t-1]"], 10),
        (["smooth(r[t]) - smooth(y[t-1])", "r[t-1] - y[t-2]"], 20),
        (["y[t-1]", "u[t]"], 0),
        (["y[t-1] + r[t]"], 0),
    ],
)
def test_a_reference_takes_the_offset_of_what_follows_it(performance, offset):
    assert offset_of_r(performance) == pytest.approx(offset)


def test_an_offset_that_the_design_leaves_open_must_be_given():
    conflict, shared = ["r[t] - y[t-1]", "r[t] - u[t]"], ["r[t] + s[t] - y[t-1]"]
    for performance, inputs in ((conflict, ["r"]), (shared, ["r", "s"])):
        with pytest.raises(InputError, match="--offset r=0"):
            offset_of_r(performance, inputs=inputs)
    assert offset_of_r(conflict, {"r": 7}) == 7
    assert offset_of_r(shared, {"s": 5}, ["r", "s"]) == 15


def test_text_in_a_mat_file_is_utf_16():
    content = mat_bytes({"A": np.eye(2), "guarantee": "H∞ < 2.", "signals": ["θ", ""]})
    assert "H∞ < 2.".encode("utf-16-le") in content
    loaded = loadmat(io.BytesIO(content), squeeze_me=True)
    assert (loaded["guarantee"], loaded["signals"][0], loaded["A"].shape) == ("H∞ < 2.", "θ", (2, 2))
