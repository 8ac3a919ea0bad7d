"""lmigen and its bundles, built and installed in fresh environments outside the checkout. Run: make test-deploy"""

import json
import os
import platform
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from examples.simulate import suspension, write_recording
from lmigen import export_as, synthesize

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and signals")]
ROOT = Path(__file__).parents[2]
DESIGN = "suspension/design.toml"


def run(*command, cwd, code=0, **variables):
    done = subprocess.run(command, cwd=cwd, env=clean(**variables), capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return done.stderr if code else done.stdout


def clean(**variables):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "GIT_"))}
    return inherited | {key: str(value) for key, value in variables.items()}


def uv(*arguments, cwd):
    return run(sys.executable, "-m", "uv", "--quiet", *arguments, cwd=cwd)


def environment(folder, *requirements):
    """The bin folder of a new environment that has only these."""
    uv("venv", "--python", sys.executable, "env", cwd=folder)
    uv("pip", "install", "--python", "env", *requirements, cwd=folder)
    return folder / "env" / "bin"


def main_job(tools, folder):
    run(tools / "lmigen", "example", "suspension", cwd=folder)
    answer = json.loads(run(tools / "lmigen", "synth", DESIGN, "--json", cwd=folder, LMIGEN_CACHE_DIR=folder / "cache"))
    expected = synthesize(ROOT / "examples" / DESIGN).bound
    assert (answer["status"], answer["bound"]) == ("certified", pytest.approx(expected, rel=5e-3))


def tree(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the checkout's present files, with the wheel and the sdist built from it."""
    folder = tmp_path_factory.mktemp("source")
    for name in run("git", "ls-files", "-zco", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = "git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        run(*git, *arguments, cwd=folder)
    uv("build", "--python", sys.executable, "--wheel", "--sdist", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def tools(source, tmp_path_factory):
    """The wheel, installed."""
    return environment(tmp_path_factory.mktemp("wheel"), *(source / "dist").glob("*.whl"))


def test_the_wheel_runs_each_job(tools, tmp_path):
    run(tools / "lmigen", "example", "tracking", cwd=tmp_path)
    run(tools / "lmigen", "synth", "tracking/design.toml", "--out", "out", cwd=tmp_path)
    assert (tmp_path / "out" / "report.html").is_file()
    run(tools / "lmigen", "export", "out", "--to", "c", "--precision", "float", "--out", "c", cwd=tmp_path)
    run(tools / "lmigen", "certify", "c/controller.json", cwd=tmp_path)
    assert "\\begin" in run(tools / "lmigen", "show", "lyapunov_discrete", "--latex", cwd=tmp_path)
    assert list(tools.parent.glob("lib/*/site-packages/lmigen/py.typed"))


@pytest.mark.parametrize("origin", ["sdist", "git"])
def test_other_installs_hold_the_wheels_files(source, tools, tmp_path, origin):
    requirement = next((source / "dist").glob("*.tar.gz")) if origin == "sdist" else f"git+{source.as_uri()}"
    other = environment(tmp_path, "--no-deps", requirement)
    ours, theirs = (next(place.parent.glob("lib/*/site-packages")) for place in (other, tools))
    assert tree(ours / "lmigen") == {k: v for k, v in tree(theirs / "lmigen").items() if k.suffix != ".pyc"}
    (ours / "dependencies.pth").write_text(str(theirs))
    assert run(other / "python", "-c", "import lmigen; print(lmigen.__file__)", cwd=tmp_path).startswith(str(ours))
    main_job(other, tmp_path)


def test_the_lowest_dependencies_run_the_main_job(source, tmp_path):
    declared = tomllib.loads((source / "pyproject.toml").read_text())["project"]["dependencies"]
    assert all(">=" in requirement for requirement in declared)
    if sys.version_info >= (3, 13):
        pytest.skip("the lowest versions have no wheels for this Python")
    main_job(environment(tmp_path, "--resolution=lowest-direct", *declared, *(source / "dist").glob("*.whl")), tmp_path)


def test_a_bundle_needs_only_numpy_and_scipy_and_agrees_with_synth(tools, tmp_path):
    lmigen = tools / "lmigen"
    run(lmigen, "example", "suspension", cwd=tmp_path)
    run(lmigen, "bundle", DESIGN, "--out", "strut", "--name", "strut", cwd=tmp_path, PYTHONHASHSEED=1)
    again = tmp_path / "elsewhere"
    run(lmigen, "bundle", tmp_path / DESIGN, "--out", again, "--name", "strut", cwd=tools, PYTHONHASHSEED=2)
    assert tree(tmp_path / "strut") == tree(again)
    run(lmigen, "bundle", "decay_rate_discrete", "--dim", "n=1", "--out", "rate", "--name", "rate", cwd=tmp_path)
    python = environment(tmp_path, "./strut", "./rate") / "python"
    for folder in ("strut", "rate"):
        shutil.rmtree(tmp_path / folder)
    installed = {path.name.partition("-")[0] for path in tmp_path.glob("env/lib/*/site-packages/*.dist-info")}
    assert installed == {"numpy", "scipy", "strut", "rate"}

    write_recording(tmp_path / "new.csv", suspension(samples=1500, seed=5).recording)
    ours = json.loads(run(python, "-m", "strut", "new.csv", "--json", "--out", "out", cwd=tmp_path))
    theirs = json.loads(run(lmigen, "synth", DESIGN, "--data", "new.csv", "--json", cwd=tmp_path))
    assert (ours["status"], ours["bound"]) == ("certified", pytest.approx(theirs["bound"], rel=1e-4))
    run(lmigen, "certify", "out", cwd=tmp_path)
    assert "cvxpy" in run(python, "-m", "strut", "new.csv", "--solver", "scs", cwd=tmp_path, code=2)

    (tmp_path / "one.json").write_text('{"A": 0.5}')
    (tmp_path / "two.json").write_text('{"A": [[1, 0], [0, 1]]}')
    answer = json.loads(run(python, "-m", "rate", "one.json", "--json", cwd=tmp_path))
    assert answer["objective"] == pytest.approx(0.5, rel=1e-3)
    assert "built for n = 1" in run(python, "-m", "rate", "two.json", cwd=tmp_path, code=2)


def test_a_precompiled_bundles_wheel_names_its_platform_and_runs_without_a_compiler(tools, tmp_path):
    run("git", "init", cwd=tmp_path)
    (tmp_path / ".gitignore").write_text("*.so\n")
    sizes = "--dim", "n=1", "m=1", "p=1"
    run(tools / "lmigen", "bundle", "hinf_norm_discrete", *sizes, "--solver", "c", "--out", "norm", cwd=tmp_path)
    uv("build", "--python", sys.executable, "norm", cwd=tmp_path)  # the wheel is built from the sdist
    (wheel,) = (tmp_path / "norm" / "dist").glob("*.whl")
    assert platform.machine() in wheel.name
    python = environment(tmp_path, wheel) / "python"
    (tmp_path / "lag.json").write_text('{"A": 0.5, "B": 1, "C": 1, "D": 0}')
    answer = json.loads(run(python, "-m", "hinf_norm_discrete_solver", "lag.json", "--json", cwd=tmp_path, PATH=""))
    assert (answer["solver"], answer["objective"]) == ("c", pytest.approx(2))


def test_a_read_only_install_needs_no_cache_and_no_home(tools, tmp_path):
    # Permissions bind root only once it gives up the right to override them.
    bound = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if bound and not shutil.which("setpriv"):
        pytest.skip("root needs setpriv to be held to permissions")
    home = tools.parent / "home"
    home.mkdir()
    folders = [home, *(path for path in tools.parent.glob("lib/*/site-packages/lmigen/**") if path.is_dir())]
    run(tools / "lmigen", "example", "suspension", cwd=tmp_path)
    variables = {"HOME": home, "LMIGEN_CACHE_DIR": "", "XDG_CACHE_HOME": home, "XDG_CONFIG_HOME": home}
    try:
        for folder in folders:
            folder.chmod(0o555)
        run(*bound, "touch", home / "file", cwd=tmp_path, code=1)
        run(*bound, tools / "lmigen", "synth", DESIGN, "--out", "out", cwd=tmp_path, **variables)
    finally:
        for folder in folders:
            folder.chmod(0o755)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"result.json", "report.html"}


def test_two_processes_generate_one_module_at_once(tools, tmp_path):
    run(tools / "lmigen", "example", "suspension", cwd=tmp_path)
    options = {"cwd": tmp_path, "env": clean(LMIGEN_CACHE_DIR=tmp_path / "cache"), "stdout": subprocess.PIPE}
    both = [subprocess.Popen([tools / "lmigen", "synth", DESIGN, "--json"], **options) for _ in range(2)]
    assert [json.loads(process.communicate()[0])["status"] for process in both] == ["certified"] * 2
    assert [path.suffix for path in (tmp_path / "cache" / "modules").iterdir()] == [".py"]


def test_ctrl_c_keeps_the_earlier_result(tools, tmp_path):
    run(tools / "lmigen", "example", "suspension", cwd=tmp_path)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "result.json").write_text("earlier")
    os.mkfifo(tmp_path / "slow.csv")
    process = subprocess.Popen(
        [tools / "lmigen", "synth", DESIGN, "--data", "slow.csv", "--out", "out"],
        cwd=tmp_path,
        env=clean(),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits "ignore"
    )
    with (tmp_path / "slow.csv").open("w"):  # returns once lmigen is reading
        process.send_signal(signal.SIGINT)
    assert (process.communicate()[1], process.returncode) == (b"interrupted\n", 130)
    assert tree(tmp_path / "out") == {Path("result.json"): b"earlier"}


@pytest.mark.filterwarnings("ignore")
def test_sdpa_itself_solves_an_exported_file(spec, tmp_path):
    import sdpap

    lines = "var X: symmetric(2)", "data W: symmetric(2)", "minimize trace(W*X)", "lmi a: X >= 0"
    export_as(spec(*lines, "lmi b: trace(X) == 1"), "sdpa", tmp_path / "p.dat-s", data={"W": [[6, 2], [2, 3]]})
    info = sdpap.solve(*sdpap.importsdpa(str(tmp_path / "p.dat-s")), {"print": "no"})[2]
    assert -info["primalObj"] == pytest.approx(2, rel=1e-4)  # W's least eigenvalue; the reader takes the dual
