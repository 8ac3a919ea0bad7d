import json

from lmigen.cli import main


def test_solve_prints_each_least_eigenvalue_or_json(spec, capsys):
    path = str(spec("dim n", "var P: symmetric(n)", "minimize trace(P)", "lmi low: P >= 2*I", "lmi high: P < 5*I"))
    assert main(["solve", path, "--dim", "n=3"]) == 0
    assert "high   > 0   least eigenvalue 3\n" in capsys.readouterr().out
    assert main(["solve", path, "--dim", "n=3", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["status"], round(answer["objective"], 5), len(answer["values"]["P"])) == ("certified", 6, 3)


def test_exit_codes(spec, capsys):
    assert main(["solve", str(spec("var x: scalar", "lmi a: x > 1", "lmi b: x < 0"))]) == 1
    assert main(["solve", str(spec("data a: scalar", "var x: scalar", "lmi b: x > a"))]) == 2
    assert "error:" in capsys.readouterr().err
