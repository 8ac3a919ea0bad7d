import sys
import tomllib

from examples.paper import __main__ as paper
from examples.paper import figures
from lmigen import run_study


def test_make_paper_on_one_draw(tmp_path, monkeypatch, capsys, made):
    def one_draw(path, out, **options):
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
        for table in (tables, *tables.get("cases", [])):
            table["simulation"]["draws"] = 1
        return run_study(tables | {"design": path.parent / tables["design"]}, out, **options)

    monkeypatch.setattr(paper, "run_study", one_draw)
    monkeypatch.setattr(figures, "ALPHAS", 1)
    monkeypatch.setattr(sys, "argv", ["paper", "--out", str(tmp_path)])
    assert paper.main() == 0
    lines = [line.split(" | ") for line in capsys.readouterr().out.splitlines()]
    bounds = [f"{float(line[3]):.2f}" for line in lines if line[0] in ("| 0", "| exact")]
    assert bounds == ["3.25", "3.00", "1.27"]
    assert {path.stem for path in tmp_path.glob("*.png")} == {"alpha", "frequency", "suspension"}
