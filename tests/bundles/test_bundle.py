"""Bundles, imported from their folders. test_installed.py installs them where there is nothing else."""

import importlib
import shutil
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from lmigen import InputError, Noise, Supply, bundle, solve, synthesize
from lmigen.bundles.packing import REQUIRES
from lmigen.lmi.backends.c import building
from tests.control.export.designs import design, recording, result
from tests.control.identification.pem import logs

ROOT = Path(__file__).parents[2]


@pytest.fixture
def built(tmp_path, monkeypatch):
    """Bundles a source, and imports the package."""

    def build(source, **options):
        bundle(source, tmp_path / "out", name="bundled", **options)
        monkeypatch.syspath_prepend(tmp_path / "out")
        return importlib.import_module("bundled")

    yield build
    for name in [name for name in sys.modules if name.partition(".")[0] == "bundled"]:
        del sys.modules[name]


def centred(**options):
    return {name: samples - {"y": 20, "u": -5, "w": 3}[name] for name, samples in recording(**options).items()}


def test_new_noisy_exact_and_infeasible_recordings_get_the_answers_of_synth(built):
    plan = design(offset=None, noise=Noise(margin=3))
    package, statuses = built(plan, data=centred()), []
    for data in (centred(seed=1, samples=200), centred(noise=0), centred(noise=3)):
        ours, theirs = package.synthesize(data), synthesize(plan, data)
        assert (ours.bound, ours.advice) == (pytest.approx(theirs.bound), theirs.advice)
        statuses.append((package.certify(ours).status, ours.plants.exact, bool(ours.advice)))
    assert statuses == [("certified", False, False), ("certified", True, False), ("infeasible", False, True)]


def test_a_supply_rate_that_cannot_be_met_gets_its_advice(built):
    package = built(design("dissipative", supply=Supply(Q=-1e-4, R=np.eye(2))), data=recording())
    assert "less noise would not help" in package.synthesize(recording()).advice[0]


@pytest.mark.parametrize("solver", [None, "structured"])
def test_a_dynamic_multiplier_needs_no_further_module(built, solver):
    plan, data = design(multiplier="dynamic", noise=Noise(margin=3)), recording(noise=0.1)
    package = built(plan, data=data)
    ours = package.synthesize(data, solver=solver)
    assert ours.certificate.filter and ours.bound == pytest.approx(synthesize(plan, data).bound, rel=1e-2)
    assert ours.worst_plant.norm < ours.bound and package.certify(ours, exact=True).status == "certified"


def test_a_recording_of_other_sizes_is_refused(built):
    package = built(design(offset=None, lag=2), data=centred())
    with pytest.raises(package.InputError, match="other sizes: the number of states is 5, not 6"):
        package.synthesize(centred(noise=0))


def test_phi_travels_with_the_bundle(built, tmp_path):
    np.save(tmp_path / "bound.npy", np.diag([0.05, *[-1.0] * 299]))
    plan = design(noise=Noise(phi=tmp_path / "bound.npy"))
    package, bound = built(plan, data=recording()), synthesize(plan, recording()).bound
    (tmp_path / "bound.npy").unlink()
    assert package.synthesize(recording()).bound == pytest.approx(bound)


def test_the_bundle_can_reduce_its_controller(built):
    found = built(design(), data=recording()).synthesize(recording(), order=0)
    assert (found.controller.order, found.bound) == (0, pytest.approx(result("plain", 0).bound))


def test_a_spec_is_solved_at_its_sizes_only(built):
    package = built("h2_norm_discrete", dims={"n": 2, "m": 1, "p": 1})
    data = {"A": [[0.5, 0.4], [-0.2, 0.7]], "B": [1, 2], "C": [[1, -1]], "D": 0.3}
    assert package.solve(data).objective == pytest.approx(solve("h2_norm_discrete", data).objective)
    for change, message in [
        ({"A": np.eye(3)}, "A is 3 by 3, not 2 by 2. This bundle was built for n = 2"),
        ({"A": [1, 2, 3, 4]}, "A is a list of 4"),
        ({"B": [1, np.nan]}, "finite"),
        ({"n": 3}, "the dim n"),
    ]:
        with pytest.raises(package.InputError, match=message):
            package.solve(data | change)
    with pytest.raises(package.InputError, match="have no A"):
        package.solve({})
    with pytest.raises(package.InputError, match="holds no solver in C"):
        package.solve(data, solver="c")


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_a_precompiled_solver_needs_no_compiler_and_hands_over_what_it_cannot_decide(built, tmp_path, monkeypatch):
    monkeypatch.setattr(building, "FLAGS", (*building.FLAGS, "-O0"))
    package = built("hinf_norm_discrete", dims={"n": 1, "m": 1, "p": 1}, solver="c")
    monkeypatch.setenv("CC", "absent")
    lag = {"A": 0.5, "B": 1, "C": 1, "D": 0}
    found = package.solve(lag)
    assert (found.status, found.solver, found.objective) == ("certified", "c", pytest.approx(1 / (1 - 0.5)))
    assert package.solve(lag, solver="structured").solver == "structured"
    assert package.solve(lag | {"A": 1.5}).status == "infeasible"

    moved = shutil.copytree(tmp_path / "out" / "bundled", tmp_path / "moved")
    (moved / "c" / f"solver{building.LIBRARY_SUFFIX}").write_bytes(b"for another platform")
    with pytest.raises(package.InputError, match=r"was compiled for .* cannot be loaded here"):
        type(package._bundle)(package.problem, moved / "solver.json").solve(lag)
    with pytest.raises(InputError, match="needs a C compiler"):
        bundle("lyapunov_discrete", tmp_path / "other", dims={"n": 1}, solver="c")
    assert not (tmp_path / "other").exists()


def test_the_runtime_is_a_copy_and_no_path_is_kept(tmp_path):
    files = bundle(ROOT / "examples" / "suspension" / "exact.toml", tmp_path).files
    assert not [path for path in files if str(ROOT).encode() + b"/" in path.read_bytes()]
    errors = Path("base", "errors.py")
    assert (tmp_path / "exact_solver" / "_lmigen" / errors).read_bytes() == (ROOT / "lmigen" / errors).read_bytes()
    assert set(REQUIRES) <= set(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("lyapunov_discrete", {}, "--dim n=3"),
        ("lyapunov_discret", {}, "Did you mean lyapunov_discrete"),
        ("lyapunov_discrete", {"data": "log.csv"}, "takes its data later"),
        ("lyapunov_discrete", {"name": 'a"b'}, "cannot name a package"),
        ("lyapunov_discrete", {"name": "json"}, "belongs to another"),
        ("lyapunov_discrete", {"solver": "scs"}, "only the solver c"),
        ("decay_rate_discrete", {"solver": "c", "dims": {"n": 1}}, "does not cover `search"),
        (design(), {"solver": "c"}, "for specs, not for designs"),
        (design(), {}, "no recording"),
        (design(), {"dims": {"n": 2}}, "come from its recording"),
    ],
)
def test_bad_input(tmp_path, source, options, message):
    with pytest.raises(InputError, match=message):
        bundle(source, tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_a_model_with_sensor_noise_is_fitted_anew_to_each_recording(built):
    package, data = built(logs.design(), data=logs.log()), logs.log(seed=1)
    result = package.synthesize(data)
    assert result.bound == pytest.approx(synthesize(logs.design(), data).bound, rel=1e-3)
    assert logs.true_loop(result.controller).max() < result.bound
