"""The installed lmigen.exe, as a user of cmd.exe runs it. Under Wine: make test-windows"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(os.name != "nt" or not shutil.which("lmigen"), reason="needs lmigen.exe on Windows")
BLOCK = re.compile(r"(?ms)(?:<!-- file: (\S+) -->\n+)?^```(\w*)\n(.*?)^```$")
PYTHON = f'"{sys.executable}"'
LAG = '{"A": [[0.5]], "B": [[1]], "C": [[1]], "D": [[0]]}'


def cmd(line, folder, code=0, **variables):
    """Run a line in cmd.exe, and return its standard output, or its standard error if it is to fail."""
    environment = os.environ | variables
    ran = subprocess.run(line, shell=True, cwd=folder, env=environment, input=b"", capture_output=True)
    assert ran.returncode == code, (line, ran.stderr.decode(errors="replace"))
    return (ran.stderr if code else ran.stdout).decode("utf-8")


def run_line(line, folder, compiler):
    """Run a line of the README if it is lmigen's. The file of an `echo` is saved here: cmd.exe keeps its quotes."""
    if line.startswith("echo "):
        _, text, _, name = shlex.split(line)
        (folder / name).write_text(text, encoding="utf-8")
    return cmd(line.partition(" #")[0], folder, **compiler) if line.startswith("lmigen ") else ""


def next_command(printed):
    return printed.partition("Next: ")[2].strip()


@pytest.fixture(scope="module")
def readme(tmp_path_factory, compiler):
    """The folder in which the README's commands and its Python have run, and what they printed."""
    folder, printed = tmp_path_factory.mktemp("read me"), ""
    for name, kind, text in BLOCK.findall((ROOT / "README.md").read_text(encoding="utf-8")):
        if name:
            (folder / name).write_text(text, encoding="utf-8")
        elif kind == "python":
            (folder / "block.py").write_text(text, encoding="utf-8")
            printed += cmd(f"{PYTHON} block.py", folder, PYTHONIOENCODING="utf-8", **compiler)
        elif kind == "sh":
            printed += "".join(run_line(line, folder, compiler) for line in text.splitlines())
    return folder, printed


@pytest.fixture(scope="module")
def compiler(tmp_path_factory):
    """The variables that give a C compiler: under Wine, a path with spaces and backslashes that leads to MinGW."""
    if "CROSS_COMPILER" not in os.environ:
        return {}
    script = shutil.copy(Path(__file__).with_name("cross_compiler.py"), tmp_path_factory.mktemp("Program Files"))
    # Like MSVC, the linker then exports only what is marked for it.
    return {"CC": f'{sys.executable} "{script}" -Wl,--exclude-all-symbols'}


def test_the_readme_runs_and_its_piped_output_is_utf8(readme):
    folder, printed = readme
    assert "H∞" in printed and "\\u" not in printed
    assert (folder / "firmware" / "controller.c").is_file() and (folder / "result" / "report.html").is_file()


def test_the_next_command_runs_in_cmd(tmp_path):
    printed = cmd('lmigen example academic --out "R&D größe"', tmp_path)
    assert "certified" in cmd(next_command(printed), tmp_path)


def test_an_open_file_and_a_reserved_name_are_explained(readme):
    folder, _ = readme
    with (folder / "held.npz").open("wb"):  # as Excel does, Python lets nobody replace a file that it has open
        assert "close it" in cmd("lmigen export heater --to npz --out held.npz", folder, code=2)
    assert "reserves the name aux" in cmd("lmigen example academic --out aux", folder, code=2)
    assert "reserves the name con" in cmd("lmigen export heater --to c --prefix con --out c", folder, code=2)


def test_the_c_solver_is_built_once_and_then_needs_no_compiler(tmp_path, compiler):
    (tmp_path / "lag.json").write_text(LAG)
    solve, cache = "lmigen solve hinf_norm_discrete --data lag.json --solver c --json", tmp_path / "cache"
    assert "Native Tools" in cmd(solve, tmp_path, code=2, CC="absent", LMIGEN_CACHE_DIR=str(cache))
    found = json.loads(cmd(solve, tmp_path, LMIGEN_CACHE_DIR=str(cache), **compiler))
    assert (found["solver"], found["objective"]) == ("c", pytest.approx(2))
    assert len(list(cache.rglob("*.dll"))) == 1
    again = cmd(solve, tmp_path, LMIGEN_CACHE_DIR=str(cache), CROSS_COMPILER="absent", **compiler)
    assert json.loads(again)["solver"] == "c"


def test_a_precompiled_bundle_installs_as_a_wheel_for_windows(tmp_path, compiler):
    (tmp_path / "lag.json").write_text(LAG)
    bundle = 'lmigen bundle hinf_norm_discrete --dim n=1 m=1 p=1 --solver c --out "my norm" --name norm'
    install = next_command(cmd(bundle, tmp_path, **compiler))
    cmd(f"{PYTHON} -m {install} --no-index --no-deps --no-build-isolation --target site", tmp_path)
    assert "py3-none-win_" in next(tmp_path.glob("site/*.dist-info/WHEEL")).read_text()
    found = json.loads(cmd(f"{PYTHON} -m norm ..\\lag.json --json", tmp_path / "site"))
    assert (found["solver"], found["objective"]) == ("c", pytest.approx(2))


def test_fmpy_runs_the_fmus_dll(readme, compiler):
    import fmpy
    import numpy as np

    folder, _ = readme
    cmd(
        "lmigen export heater --to fmu --out heater.fmu && lmigen export heater --to npz --out heater.npz",
        folder,
        **compiler,
    )
    arrays, path = np.load(folder / "heater.npz"), str(folder / "heater.fmu")
    assert fmpy.supported_platforms(path) == ["c-code", "win64"]
    starts = dict(zip(map(str, arrays["signals"]), arrays["signal_offsets"] + [0, 1], strict=True))
    power = fmpy.simulate_fmu(path, start_values=starts, stop_time=4 * arrays["Ts"])["power"]
    assert power[1] == pytest.approx(arrays["control_offsets"][0] + arrays["step_D"][0, 1])


def test_a_study_runs_on_two_workers(tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        design.data = { outputs = ["y"], controls = ["u"], disturbances = ["w"], lag = 1 }
        design.noise.rms = 0.12
        design.controller.measures = ["y[t-1]"]
        design.performance = { goal = "hinf", outputs = ["y[t-1]", "0.5*u[t]"] }
        simulation = { samples = 200, sigma = 0.1, draws = 4 }
        plant.equations.y = "0.8*y[t-1] + u[t-1] + 0.5*w[t-1]"
        """
    )
    assert "4 certified" in cmd("lmigen study study.toml --workers 2 --out out", tmp_path)
