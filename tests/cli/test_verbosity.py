"""The grouped help, and the log that -v shows."""

import json
import logging

import pytest

from lmigen.cli import COMMANDS, main


def test_the_help_lists_each_command_once_under_its_product(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    specs, _, controllers = capsys.readouterr().out.partition("commands for controllers:")
    assert "\n  verify " in specs and "\n  tune " in controllers
    assert all((specs + controllers).count(f"\n  {name} ") == 1 for name in COMMANDS)


def test_each_v_shows_more_and_leaves_the_json_alone(tmp_path, capsys):
    (tmp_path / "data.json").write_text(json.dumps({"A": [[-1, 2], [0, -3]]}))
    command = ["solve", "lyapunov_continuous", "--data", str(tmp_path / "data.json"), "--solver", "structured"]
    lines = []
    for flags in ([], ["-v"], ["-vv"]):
        assert main([*command, "--json", *flags]) == 0
        out, err = capsys.readouterr()
        assert json.loads(out)["status"] == "certified"
        lines.append(len(err.splitlines()))
    assert 0 == lines[0] < lines[1] < lines[2]
    assert not logging.getLogger("lmigen").handlers
