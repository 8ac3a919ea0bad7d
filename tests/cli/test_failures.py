"""No failure ends in a traceback, or in the exit code of a verdict."""

import errno

import numpy as np
import pytest

from lmigen.base.terminal.guard import guarded
from lmigen.cli import main
from lmigen.lmi.sdp.solvers import external


@pytest.mark.parametrize(
    ("error", "code", "said"),
    [
        (MemoryError(), 2, "memory ran out"),
        (PermissionError(errno.EACCES, "Permission denied", "locked/out"), 2, "locked/out: Permission denied"),
        (OSError(errno.ENOSPC, "No space left on device"), 2, "Make room"),
        (RecursionError("deep"), 70, "internal error: RecursionError: deep (test_failures.py"),
    ],
)
def test_each_failure_has_a_code_and_one_line(capsys, error, code, said):
    def command():
        raise error

    assert guarded(command) == code
    (line,) = capsys.readouterr().err.splitlines()
    assert said in line


def test_an_interrupt_that_scs_caught_ends_the_command(tmp_path, monkeypatch, capsys):
    import scs

    monkeypatch.setattr(scs, "solve", lambda *_, **__: {"info": {"status_val": scs.SIGINT}})
    np.savez(tmp_path / "plant.npz", A=[[0.5]])
    assert main(["solve", "lyapunov_discrete", "--data", str(tmp_path / "plant.npz"), "--solver", "scs"]) == 130
    assert not capsys.readouterr().out


def test_the_time_limit_reaches_mosek():
    limits = [external._options("MOSEK", limit)["mosek_params"]["MSK_DPAR_OPTIMIZER_MAX_TIME"] for limit in (3, np.inf)]
    assert limits == [3.0, -1.0]
