"""The generated C, compiled, and run in closed loop against the loop that was certified."""

import ctypes
import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from examples.simulate import academic
from lmigen import Controller, InputError, Result, Supply, certify, export_as, synthesize
from lmigen.cli import main
from lmigen.control.design.goal import Objective
from lmigen.control.export import checked
from lmigen.control.results.checksums import with_checksums
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.task import Task
from tests.control.export.designs import KINDS, certified_controls, design, recording, result

FLAGS = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-Wshadow", "-Wdouble-promotion"]
pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")


class Compiled:
    """The C code, with no library linked to it, and a state that starts as rubbish."""

    def __init__(self, folder, prefix="controller"):
        library = folder / f"{prefix}.so"
        command = ["gcc", *FLAGS, "-shared", "-fPIC", "-nostdlib", "-fno-stack-protector", "-Wl,--no-undefined"]
        subprocess.run([*command, folder / f"{prefix}.c", "-o", library], check=True)
        self.header = (folder / f"{prefix}.h").read_text(encoding="ascii")
        self.library, self.prefix = ctypes.CDLL(str(library)), prefix
        self.state, self.inputs, self.outputs = (
            (ctypes.c_double * 999)(*[np.nan] * 999),
            *map(self.struct, ("in", "out")),
        )
        getattr(self.library, f"{prefix}_reset")(self.state)

    def struct(self, way):
        body = re.search(rf"\{{([^{{]*)\}} {self.prefix}_{way}puts;", self.header)[1]
        fields = [(name, getattr(ctypes, f"c_{kind}")) for kind, name in re.findall(r"^    (\w+) (\w+);", body, re.M)]
        return type(way, (ctypes.Structure,), {"_fields_": fields})()

    def call(self, function, **signals):
        for name, _ in self.inputs._fields_:
            setattr(self.inputs, name, signals.get(name, np.nan))
        getattr(self.library, f"{self.prefix}_{function}")(self.state, *map(ctypes.byref, (self.inputs, self.outputs)))
        return {name: getattr(self.outputs, name) for name, _ in self.outputs._fields_}


def closed_loop(code, found, w, levels, split):
    """The controls' deviations, with the fitted difference equation as the plant and absolute values in the C."""
    fit, plan, past = found.identification.fit, found.design, {}

    def respond(t):
        regressors = [past.get((entry.name, t - entry.delay), 0.0) for entry in fit.regressors]
        past.update(zip(((name, t) for name in plan.outputs), fit.coefficients @ regressors, strict=True))
        return {name: past[name, t] + levels[name] for name in plan.outputs}

    for t, now in enumerate(w):
        past.update(zip(((name, t) for name in plan.input_names), now, strict=True))
        signals = {name: past[name, t] + levels.get(name, 0.0) for name in plan.input_names}
        controls = code.call("act", **signals) if split else code.call("step", **signals, **respond(t))
        past.update({(name, t): value - levels[name] for name, value in controls.items()})
        if split:
            code.call("sense", **respond(t))
    return np.array([[past[name, t] for name in plan.controls] for t in range(len(w))])


def coefficients(source):
    tables = dict(re.findall(r"static const \w+ ([ABCD])\[.*? = \{(.*?)\};", source, re.S))
    return {key: [float.fromhex(n.rstrip("f")) for n in re.findall(r"[^\s{},]+", tables[key])] for key in tables}


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-9), ("float", 1e-3)])
@pytest.mark.parametrize(
    ("kind", "order"), [*((kind, None) for kind in KINDS if kind != "stabilize"), ("plain", 0), ("no sensor", 0)]
)
def test_the_c_loop_is_the_certified_loop(tmp_path, kind, order, precision, tolerance):
    found = result(kind, order)
    export_as(found, "c", tmp_path, precision=precision)
    w = np.random.default_rng(1).standard_normal((60, len(found.inputs)))
    controls = closed_loop(Compiled(tmp_path), found, w, found.offsets | {"r": found.offsets["y"]}, split=True)
    expected = certified_controls(found, w)
    assert abs(expected).max() > 0.1
    np.testing.assert_allclose(controls, expected, atol=tolerance * abs(expected).max())

    saved = Result.load(tmp_path / "controller.json")
    assert certify(saved).status == "certified"
    held = {key: matrix.ravel().tolist() for key, matrix in vars(saved.controller).items() if matrix.size}
    assert coefficients((tmp_path / "controller.c").read_text()) == held


def test_step_controls_an_unstable_plant_with_two_controls(tmp_path):
    experiment = academic(0.0, samples=60)
    found = synthesize(experiment.design, experiment.recording)
    export_as(found, "c", tmp_path, prefix="loop")
    w = np.random.default_rng(1).standard_normal((40, 1))
    code = Compiled(tmp_path, "loop")
    np.testing.assert_allclose(
        closed_loop(code, found, w, found.offsets, False), certified_controls(found, w), atol=1e-6
    )
    assert "The design does not state it" in code.header


def test_a_set_point_in_the_users_units_is_reached(tmp_path):
    found = result("stabilize")
    export_as(found, "c", tmp_path)
    code, y, u = Compiled(tmp_path), 20.0, -5.0
    for _ in range(3000):
        before, u = u, code.call("act", r=23.0)["u"]
        y = 20 + 0.8 * (y - 20) + 0.5 * (before + 5) + 0.2 * (u + 5)
        code.call("sense", y=y)
    assert y == pytest.approx(23, abs=1e-3)


def test_float_code_has_no_double_unless_a_weight_needs_it(tmp_path):
    notes = export_as(result("integrator"), "c", tmp_path, precision="float").notes
    assert "computed in double" in notes[-1]
    assert (0.01).hex() in (tmp_path / "controller.c").read_text()
    export_as(result("integrator"), "c", tmp_path, precision="float", zero=["n"])
    assert "double" not in (tmp_path / "controller.c").read_text() + (tmp_path / "controller.h").read_text()
    assert [name for name, _ in Compiled(tmp_path).inputs._fields_] == ["y", "r"]


def disguised(found, size):
    """The same controller with two more states, whose large effects cancel only before rounding."""
    k, poles = found.controller, np.diag([0.5, 0.5])
    A = np.block([[k.A, np.zeros((k.order, 2))], [np.zeros((2, k.order)), poles]])
    B, C = np.vstack([k.B, [[1.0], [3.0]]]), np.hstack([k.C, [[size + 1 / 7, -(size + 1 / 7) / 3]]])
    fresh = certify_controller(Task(found.plants, Objective.of(found.design)), Controller(A, B, C, k.D))
    found = replace(found, controller=fresh.controller, certificate=fresh.certificate, bound=fresh.bound)
    return with_checksums(found)


def test_a_bound_that_rounding_raises_is_stated(tmp_path, capsys):
    before = disguised(result(), 3e4)
    before.save(tmp_path / "result.json")
    assert main(["export", str(tmp_path), "--to", "c", "--precision", "float", "--out", str(tmp_path / "c")]) == 0
    after = Result.load(tmp_path / "c" / "controller.json")
    assert after.bound > before.bound and certify(after, exact=True).status == "certified"
    for text in (capsys.readouterr().out, Compiled(tmp_path / "c").header):
        assert "Rounding to float raised the bound" in text


@pytest.mark.parametrize("unit", [1e-5, 1e5])
def test_a_supply_rate_is_certified_afresh_in_any_units(unit):
    data = recording()
    data |= {"y": data["y"] * unit, "w": data["w"] / unit}
    found = synthesize(design("dissipative", supply=Supply(Q=-0.2 * unit**2, R=np.diag([unit**-2, 1]))), data)
    assert certify(checked.in_single_precision(replace(found, certificate=None))).status == "certified"


def test_coefficients_that_rounding_ruins_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(checked, "single", lambda numbers: 30 * numbers)
    with pytest.raises(InputError, match="could not be certified with its coefficients rounded"):
        export_as(result(), "c", tmp_path / "c", precision="float")
    assert not list(tmp_path.iterdir())


def test_any_name_and_header_stay_text(tmp_path):
    header = 'x */ #error "no" /* ??/ \\ °\u202e'
    plan = design(
        outputs={"int": header},
        controls={"θ": "u"},
        disturbances={"int_": "w"},
        inputs=["int_", "FLT_MAX", "_1", "state"],
        measures=["int[t-1]\n + int_[t] + FLT_MAX[t] + _1[t-1] + state[t]", "θ[t-1]"],
        performance=["int[t-1]", "θ[t]"],
    )
    data = dict(zip(("int", "θ", "int_"), recording().values(), strict=True))
    export_as(synthesize(plan, data), "c", tmp_path)
    code = Compiled(tmp_path)
    assert [name for name, _ in code.inputs._fields_] == ["int_2", "int_", "signal_FLT_MAX", "signal_1", "state"]
    assert code.outputs._fields_[0][0] == "theta"


def test_the_header_states_the_terms_and_suits_two_controllers_in_one_file(tmp_path):
    for prefix in ("left", "right"):
        export_as(result(), "c", tmp_path, prefix=prefix)
    header = (tmp_path / "left.h").read_text()
    for words in ("0.1 s", "u = +K y_c", "once in each sample", "Saturation is outside the guarantee"):
        assert words in header
    (tmp_path / "main.c").write_text(
        '#include "left.h"\n#include "right.h"\n'
        "int main(void) { left_state a; right_state b; left_reset(&a); right_reset(&b); return 0; }\n"
    )
    subprocess.run(["gcc", *FLAGS, "-O2", "main.c", "left.c", "right.c"], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda stored: stored["controller"].update(D=[[9.0]]), "does not pass lmigen certify"),
        (lambda stored: stored.update(offsets={}), "altered|damaged"),
        (lambda stored: stored.update(sample_time="1 */"), "altered|damaged"),
        (lambda stored: stored["design"]["controller"]["measures"].append("w[t]"), "altered|damaged"),
    ],
)
def test_an_altered_result_is_refused(tmp_path, damage, message):
    stored = result().to_dict() | {"offsets": dict(result().offsets)}
    damage(stored)
    (tmp_path / "result.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=message):
        export_as(tmp_path, "c", tmp_path / "c")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prefix": "../up"}, "cannot begin a name"),
        ({"prefix": ""}, "cannot begin a name"),
        ({"precision": "half"}, "no precision"),
        ({"zero": ["w"]}, "cannot be held at zero"),
        ({"offsets": {"y": 1.0}}, "takes no offset"),
        ({"offsets": {"r": np.nan}}, "finite"),
        ({"offsets": {"r": 1e60}, "precision": "float"}, "too large for float"),
        ({"margin": 1.0}, "takes no margin"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        export_as(result("integrator"), "c", tmp_path, **options)
    assert not list(tmp_path.iterdir())
