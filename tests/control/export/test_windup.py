"""Limits, anti-windup and the bumpless start, in the compiled C."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from lmigen import Controller, InputError, certify, export_as, synthesize
from lmigen.cli import main
from lmigen.control.export.network import Network
from lmigen.control.export.windup import Memory
from tests.control.export.designs import KINDS, design, recording, result
from tests.control.export.test_c import Compiled

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
QUIET = {"w": 3.0, "n": 0.0}


def track(code, targets, clip=(-np.inf, np.inf)):
    """The true plant's output and the controls, for a series of set points."""
    y, u, rows = 20.0, -5.0, []
    for target in targets:
        before, u = u, np.clip(code.call("act", r=target, **QUIET)["u"], *clip)
        y = 20 + 0.8 * (y - 20) + 0.5 * (before + 5) + 0.2 * (u + 5)
        code.call("sense", y=y)
        rows.append((y, u))
    return np.array(rows).T


def compiled(folder, found, **options):
    export_as(found, "c", folder, **options)
    return Compiled(folder)


@pytest.mark.parametrize("precision", ["double", "float"])
def test_an_integrator_in_the_measures_does_not_wind_up(tmp_path, precision):
    found, ends = result("integrator"), (-6.1, -3.9)
    targets = [30.0] * 300 + [21.0] * 100  # the first is out of reach
    y, u = track(compiled(tmp_path / "a", found, precision=precision, limits={"u": ends}), targets)
    assert ends[0] <= u.min() and ends[1] - 1e-5 < u.max() <= ends[1]
    assert abs(y[330:] - 21).max() < 0.02
    wound, _ = track(compiled(tmp_path / "b", found, precision=precision), targets, ends)
    assert wound[-1] > 23


def test_limits_that_are_not_met_change_no_number(tmp_path):
    found, targets = result("integrator"), 20 + np.random.default_rng(0).standard_normal(50)
    free = track(compiled(tmp_path / "a", found), targets)
    np.testing.assert_array_equal(track(compiled(tmp_path / "b", found, limits={"u": (-99, 99)}), targets), free)


@pytest.mark.parametrize("kind", KINDS)
def test_a_start_has_no_bump_and_a_limit_keeps_the_state_bounded(tmp_path, kind):
    code = compiled(tmp_path, result(kind), limits={"u": (-3, 9)})
    signals = {"y": 23.0, "r": 25.0, "w": 2.0, "n": 0.0}
    code.outputs.u = 7.0
    code.call("start", **signals)
    assert code.call("step", **signals)["u"] == pytest.approx(7.0, abs=1e-6)
    for _ in range(2):
        before = np.array(code.state)
        assert all(-3 <= code.call("step", **signals)["u"] <= 9 for _ in range(1500))
    assert np.nanmax(abs(np.array(code.state))) <= 1.01 * np.nanmax(abs(before))


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_pid_gets_the_textbook_start_and_a_pi_back_calculation(unit):
    network = Network.of(design(measures=["r[t] - y[t-1]"], inputs=["r"]), 0.1)
    pi = Controller(*np.array([1.0, 1.0, 0.05 * unit, 2.0 * unit]).reshape(4, 1, 1))
    assert (pi.C @ Memory(network, pi).anti_windup_gain()).item() == pytest.approx(0.05 / 2.0, rel=1e-3)
    pid = Controller(np.diag([1.0, 0.5]), np.array([[1.0], [0.5]]), unit * np.array([[0.05, -3.0]]), pi.D + 3 * unit)
    y, r, u = 1.0, 5.0, 7.0 * unit
    np.testing.assert_allclose(Memory(network, pid).bumpless_state() @ [y, r, u], [(7 - 2 * (r - y)) / 0.05, r - y])


def test_a_static_gain_is_limited_and_admits_its_bump(tmp_path):
    code = compiled(tmp_path, result("plain", 0), limits={"u": (-6, -4)})
    assert {code.call("step", y=y)["u"] for y in (1e3, -1e3, 0.0)} >= {-6, -4}
    assert "they may jump" in code.header


def test_the_designs_limits_are_sealed_and_the_option_wins(tmp_path, capsys):
    found = synthesize(design(limits={"u": [-6, -4]}), recording())
    assert certify(replace(found, design=design(limits={"u": [-6, 4]}))).status == "rejected"
    found.save(tmp_path / "result.json")
    for options, words in (([], "between -6 and -4"), (["--limit", "u=-7:1e3"], "between -7 and 1000")):
        assert main(["export", str(tmp_path), "--to", "c", "--out", str(tmp_path / "c"), *options]) == 0
        assert words in capsys.readouterr().out
    assert main(["export", str(tmp_path), "--to", "c", "--out", str(tmp_path / "c"), "--limit", "u=5"]) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": {"y": (0, 1)}}, "unknown key y"),
        ({"limits": {"u": (1, 0)}}, "least value and then a larger"),
        ({"limits": {"u": (0, np.nan)}}, "finite"),
        ({"limits": {"u": (0, 1e60)}, "precision": "float"}, "float cannot hold"),
    ],
)
def test_bad_limits(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        export_as(result(), "c", tmp_path, **options)
