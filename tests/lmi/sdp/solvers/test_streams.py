"""What another solver prints must stay out of standard output."""

import json
import os
import subprocess
import sys
from pathlib import Path

import cvxpy
import pytest

from lmigen.cli import main
from lmigen.lmi.sdp.solvers.streams import stdout_to_stderr


@pytest.mark.skipif(os.name == "nt", reason="it calls the C library by its POSIX name")
def test_buffered_prints_of_c_and_python_go_where_they_were_written():
    program = """
import ctypes
from lmigen.lmi.sdp.solvers.streams import stdout_to_stderr
print("before")
with stdout_to_stderr():
    ctypes.CDLL(None).printf(b"from C\\n")
    print("from Python")
print("after")
"""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True, env=environment)
    assert done.stdout == "before\nafter\n"
    assert sorted(done.stderr.splitlines()) == ["from C", "from Python"]


def test_overlapping_users_and_errors_leave_standard_output_restored(capfd):
    first, second = stdout_to_stderr(), stdout_to_stderr()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    os.write(1, b"inside")
    second.__exit__(None, None, None)
    with pytest.raises(KeyError), stdout_to_stderr():
        raise KeyError
    os.write(1, b"outside")
    assert capfd.readouterr() == ("outside", "inside")


@pytest.fixture
def chatty_solver(monkeypatch):
    compile_problem = cvxpy.Problem.get_problem_data

    def chatty(*arguments, **options):
        os.write(1, b"a remark\n")
        return compile_problem(*arguments, **options)

    monkeypatch.setattr(cvxpy.Problem, "get_problem_data", chatty)


@pytest.mark.usefixtures("chatty_solver")
def test_solve_prints_only_json(spec, capfd):
    path = spec("var x: scalar", "minimize x", "lmi a: x >= 3")
    assert main(["solve", str(path), "--solver", "clarabel", "--json"]) == 0
    printed = capfd.readouterr()
    assert (json.loads(printed.out)["status"], "a remark" in printed.err) == ("certified", True)


@pytest.mark.usefixtures("chatty_solver")
def test_synth_prints_only_json(capfd):
    design = Path(__file__).parents[4] / "examples" / "suspension" / "design.toml"
    main(["synth", str(design), "--solver", "clarabel", "--max-iterations", "1", "--json"])
    printed = capfd.readouterr()
    assert ("status" in json.loads(printed.out), "a remark" in printed.err) == (True, True)
