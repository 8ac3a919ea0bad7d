"""Generating, building and calling, as a user does."""

import io
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

import lmigen
from lmigen.cli import main
from lmigen.lmi.backends.c import building, calling
from tests.lmi.backends.c.sanitised import SANITISED, STRICT, needs_gcc

pytestmark = needs_gcc
LAG = {"A": [[0.5]], "B": [[1]], "C": [[1]], "D": [[0]]}


@pytest.fixture(autouse=True)
def quick_builds(monkeypatch):
    monkeypatch.setattr(building, "FLAGS", (*building.FLAGS, "-O0"))


def run(folder, *command, given=""):
    ran = subprocess.run(command, cwd=folder, input=given, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout


def test_a_solution_from_the_command_line_passes_certify(tmp_path, capsys):
    (data := tmp_path / "lag.json").write_text(json.dumps(LAG))
    assert main(["solve", "hinf_norm_discrete", "--data", str(data), "--solver", "c", "--json"]) == 0
    (saved := tmp_path / "solution.json").write_text(capsys.readouterr().out)
    found = json.loads(saved.read_text())
    assert (found["solver"], found["objective"]) == ("c", pytest.approx(2, rel=1e-6))
    assert lmigen.certify(saved, spec="hinf_norm_discrete", data=data).status == "certified"


def test_outputs_with_few_digits_are_computed_again_exactly(spec):
    path = spec("data M: (2, 2); var x: scalar; minimize x; lmi cone: x > 1; output N = inv(M)*x")
    data = {"M": [[0.3, 0.7], [0.6, 1.4 + 1e-10]]}
    found = lmigen.solve(path, data, solver="c")
    assert found.solver == "c" and lmigen.certify(found, spec=path, data=data).status == "certified"


def test_what_c_cannot_decide_goes_to_the_default_solvers_but_a_cap_is_kept():
    found = lmigen.solve("hinf_norm_discrete", LAG | {"A": [[1.5]]}, solver="c")
    assert found.status == "infeasible" and found.solver != "c" and "took over" in found.message
    capped = lmigen.solve("hinf_norm_discrete", LAG, solver="C", max_iterations=6)
    assert (capped.solver, capped.iterations) == ("c", 6) and "limit of 6 iterations" in capped.message


def test_only_the_first_use_needs_a_compiler_and_a_damaged_build_is_replaced(tmp_path, monkeypatch):
    def solve():
        calling.compiled.cache_clear()
        return lmigen.solve("lyapunov_discrete", {"A": [[0.5]]}, solver="c").solver

    monkeypatch.setenv("LMIGEN_CACHE_DIR", str(tmp_path))
    assert solve() == "c"
    (entry,) = tmp_path.rglob("*.so")
    with monkeypatch.context() as bare:
        bare.setenv("PATH", str(tmp_path))
        assert solve() == "c"
        start = entry.read_bytes()[:2000]
        entry.unlink()  # the loaded library must stay whole
        entry.write_bytes(start)
        with pytest.raises(lmigen.InputError, match="needs a C compiler"):
            solve()
        assert lmigen.generate_c("lyapunov_discrete", {"n": 1}, tmp_path / "out").files
    assert solve() == "c"
    monkeypatch.setenv("CC", "false")
    with pytest.raises(lmigen.InputError, match="could not build"):
        solve()


@pytest.mark.parametrize(
    ("name", "dims", "cause"),
    [
        ("lyapunov_discrete", {"n": 28}, "more than 400 unknowns, and these sizes give 406"),
        ("lyapunov_discrete", {"n": 0}, "no unknown"),
        ("hinf_norm_discrete", {"n": 20, "m": 40, "p": 40}, "workspace above 16 MiB"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(name, dims, cause, tmp_path):
    with pytest.raises(lmigen.InputError, match=re.escape(cause)):
        lmigen.generate_c(name, dims, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs cmake")
def test_any_names_build_with_cmake_and_the_header_states_the_size(tmp_path):
    names = ["int", "int_", "γ", "gamma", "MAX_INPUT", "HUGE_VAL", "NAN", "data", "v", "_x", "stdin", "温度"]
    (tmp_path / "odd.lmi").write_text(
        f"problem float\ndim e\ndata {', '.join(names)}: scalar\ndata none: (e, 2)\nvar while: scalar\nminimize while\n"
        f"lmi größe: while > {' + '.join(names)} + trace(none'*none)\noutput return = 2*while\n",
        encoding="utf-8",
    )
    assert main(["generate", str(tmp_path / "odd.lmi"), "--dim", "e=0", "--to", "c", "--out", str(tmp_path)]) == 0
    stated = re.search(r"takes (\d+) bytes", (tmp_path / "float_solver.h").read_text(encoding="ascii"))[1]
    with (tmp_path / "example.c").open("a") as example:
        example.write(f"typedef char as_stated[FLOAT_WORKSPACE_BYTES == {stated} ? 1 : -1];\n")
    run(tmp_path, "cmake", "-B", "build", "-DCMAKE_BUILD_TYPE=Debug", "-DCMAKE_C_FLAGS=-Wall -Wextra -Werror")
    run(tmp_path, "cmake", "--build", "build")
    said = run(tmp_path, "build/float_example", given=" ".join(map(str, range(len(names)))))
    assert said.startswith("certified") and float(said.split("return_ = ")[1]) == pytest.approx(132)


@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
@pytest.mark.parametrize(
    "body",
    [
        "data A: symmetric(2); var P: symmetric(2); minimize trace(P); lmi a: P > A/3; output K = inv(P)^2",
        "var x: scalar; var y: (2, 1); maximize x; lmi a: norm(y) + x <= 1; lmi b: x == 0.5",
    ],
)
def test_the_solver_gives_the_same_digits_as_cpp(spec, tmp_path, body):
    source = lmigen.generate_c(spec(body), {}, tmp_path).files[1]
    printed = []
    for command in (["gcc", *STRICT], ["g++", "-x", "c++", "-std=c++17", *STRICT[1:]]):
        run(tmp_path, *command, source, "example.c", "-lm", "-o", "example")
        printed.append(run(tmp_path, "./example", given="2 1 1 3"))
    assert printed[0] == printed[1] and printed[0].startswith("certified")


def test_a_name_that_is_a_macro_on_arduino_gets_a_warning(spec, tmp_path):
    path = spec("data B1, B2: scalar; var SP: scalar; minimize SP; lmi a: SP > B1 + B2")
    assert "a macro has the name B1 or SP," in lmigen.generate_c(path, {}, tmp_path / "a").notes[-1]
    assert "Arduino" not in " ".join(lmigen.generate_c("lyapunov_discrete", {"n": 1}, tmp_path / "b").notes)


def test_the_predictive_controller_keeps_its_limit_and_its_bound(tmp_path):
    lmigen.example("predictive", tmp_path)
    source = "solver/robust_predictive_control_solver.c"
    run(tmp_path, "gcc", *STRICT, *SANITISED, "-Isolver", "loop.c", source, "-lm", "-o", "loop")
    log = np.genfromtxt(io.StringIO(run(tmp_path, "./loop")), delimiter=",", names=True)
    assert log["checked"].all() and abs(log["angle"][-1]) < 1e-6
    assert 1.9 < abs(log["volts"]).max() < 2 and abs(log["rate"]).max() < 1
    to_come = np.cumsum((log["angle"] ** 2 + 1e-3 * log["rate"] ** 2 + 1e-4 * log["volts"] ** 2)[::-1])[::-1]
    assert (to_come < log["bound"]).all()
