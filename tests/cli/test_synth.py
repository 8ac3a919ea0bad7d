import json
import subprocess
import sys
from pathlib import Path

import pytest

from lmigen import Result
from lmigen.base.terminal import options as common
from lmigen.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
DESIGN = str(EXAMPLES / "suspension" / "paper.toml")


def test_the_summary_and_the_saved_result_agree(tmp_path, capsys):
    assert main(["synth", DESIGN, "--out", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().out.startswith(str(Result.load(tmp_path / "out")))


def test_json_is_alone_on_standard_output_while_progress_shows(capsys, monkeypatch):
    monkeypatch.setattr(common, "LOG_SECONDS", 0.0)
    assert main(["synth", DESIGN, "--json"]) == 0
    printed = capsys.readouterr()
    answer = json.loads(printed.out)
    assert (answer["status"], answer["format_version"], set(answer["controller"])) == ("certified", 1, set("ABCD"))
    assert answer["trace"][-1]["alpha"] == pytest.approx(answer["alpha"], rel=0.1)
    assert "iteration 3" in printed.err


def test_exit_codes(tmp_path, capsys):
    noisy = tmp_path / "design.toml"
    noisy.write_text(Path(DESIGN).read_text().replace("rms = 0.001162", "rms = 0.1"))
    assert main(["synth", str(noisy), "--data", str(EXAMPLES / "suspension" / "recording.csv")]) == 1
    assert main(["synth", DESIGN, "--time-limit", "1e-9"]) == 3
    assert main(["synth", DESIGN, "--out", str(noisy / "out")]) == 2
    assert "design.toml is a file" in capsys.readouterr().err


def test_with_a_cached_module_no_heavy_library_is_imported():
    main(["synth", DESIGN, "--json"])
    heavy = "sympy", "jinja2", "cvxpy", "matplotlib", "lark", "pandas"
    script = f"import sys, lmigen.cli; lmigen.cli.main(sys.argv[1:]); print([m for m in {heavy} if m in sys.modules])"
    done = subprocess.run([sys.executable, "-c", script, "synth", DESIGN, "--json"], capture_output=True, text=True)
    assert done.stdout.splitlines()[1:] == ["[]"]
