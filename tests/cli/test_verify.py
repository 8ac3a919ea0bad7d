import json
import shutil
import subprocess

import pytest

from lmigen.cli import main

HEAD = "problem demo\ndim n\ndata A, B: (n, n)\nclaim right: (A*B)' == B'*A'\n"


@pytest.mark.parametrize(
    ("more", "code", "status"),
    [
        ("", 0, "verified"),
        ("claim never: inv(A - A) == B", 3, "undecided"),
        ("claim never: inv(A - A) == B\nclaim wrong: A == B", 1, "refuted"),
    ],
)
def test_exit_codes(tmp_path, capsys, more, code, status):
    (tmp_path / "demo.lmi").write_text(HEAD + more)
    assert main(["verify", str(tmp_path / "demo.lmi"), "--json"]) == code
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], answer["claims"]["right"]["verdict"]) == (status, "proved")


def test_a_refutation_is_explained(tmp_path, capsys):
    (tmp_path / "demo.lmi").write_text(HEAD + "claim wrong: A*B == B*A")
    assert main(["verify", str(tmp_path / "demo.lmi"), "--only", "wrong"]) == 1
    lines = [line.strip() for line in capsys.readouterr().out.splitlines()]
    assert lines[:2] == ["refuted    wrong: the two sides differ", "first in block (1, 1), by A*B - B*A"]
    assert lines[2].startswith("counterexample at n = 2")
    assert main(["verify", str(tmp_path / "demo.lmi"), "--only", "rite"]) == 2
    assert "Did you mean right?" in capsys.readouterr().err


@pytest.mark.parametrize("command", [["check"], ["verify"], ["show"], ["show", "--latex"], ["generate", "--dim=n=2"]])
def test_library_specs_go_by_name(capsys, command):
    assert main([command[0], "lyapunov_discrete", *command[1:]]) == 0
    assert (r"\succ" if "--latex" in command else "lyapunov_discrete") in capsys.readouterr().out
    assert main([command[0], "lyapunov_discret", *command[1:]]) == 2
    assert "Did you mean lyapunov_discrete? The library has: decay_rate_continuous, " in capsys.readouterr().err


def test_a_file_comes_before_the_library(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lyapunov_discrete").write_text(HEAD)
    assert main(["check", "lyapunov_discrete"]) == 0
    assert capsys.readouterr().out.startswith("demo ")


CHAIN = """problem odd_name
dim n
data A, Γ_1, ж: (n, n)
var P: symmetric(n)
assume storage: P > 0
claim tangent: He(A) - P <= A'*inv(P)*A given storage
claim wrong: Γ_1*ж == ж*Γ_1
chain design: A'*P*A < P given storage
step lifted: [P, *; P*A, P] > 0 by schur(2)
"""


def test_the_appendix_gives_each_reason_and_compiles(tmp_path, capsys):
    (tmp_path / "demo.lmi").write_text(CHAIN, encoding="utf-8")
    assert main(["verify", str(tmp_path / "demo.lmi"), "--latex", "--json"]) == 2
    assert main(["verify", str(tmp_path / "demo.lmi"), "--latex"]) == 1
    document = capsys.readouterr().out
    assert document.isascii()
    for phrase in (
        r"odd\_name",
        "a Schur complement on block 2, this is equivalent to",
        r"\textbf{Refuted}",
        r"\succ 0",
    ):
        assert phrase in document
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    (tmp_path / "demo.tex").write_text(document)
    subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "demo.tex"], cwd=tmp_path, check=True)
