"""Help, examples, and how a command ends when its surroundings fail."""

import argparse
import importlib
import os
import shlex
import subprocess
import sys

import pytest

from lmigen import Result, __version__, read_design
from lmigen.api.examples import examples
from lmigen.cli import COMMANDS, main
from lmigen.control.identification.identify import identify

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and limits")


def run(*arguments, setup="pass", **options):
    script = f"import sys, lmigen.cli; {setup}; sys.exit(lmigen.cli.main())"
    return subprocess.run([sys.executable, "-c", script, *arguments], stderr=subprocess.PIPE, text=True, **options)


def printed(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(arguments)
    assert ended.value.code == 0
    return capsys.readouterr().out


def test_version(capsys):
    assert printed(capsys, "--version") == f"lmigen {__version__}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_that_parses(name, capsys):
    text = printed(capsys, name, "--help").replace("\\\n", " ")
    shown = [line for line in text.partition("Example")[2].splitlines() if line.startswith(f"    lmigen {name} ")]
    assert shown
    parser = argparse.ArgumentParser()
    importlib.import_module(f"lmigen.cli.{name}").add_arguments(parser)
    for line in shown:
        parser.parse_args(shlex.split(line.partition(" > ")[0], comments=True)[2:])


@pytest.mark.parametrize("name", examples())
def test_an_example_is_complete(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["example", name]) == 0
    assert identify(read_design(tmp_path / name / "design.toml")).samples > 100


def test_an_example_replaces_nothing(tmp_path, capsys):
    (tmp_path / "recording.csv").write_text("mine")
    assert main(["example", "academic", "--out", str(tmp_path)]) == main(["example", "acadmic"]) == 2
    assert "Did you mean academic?" in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("recording.csv", "mine")]


@posix
def test_a_closed_pipe_ends_quietly_and_loses_no_result(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    no_report = "import lmigen.api.designs; lmigen.api.designs.report = lambda *_: None"
    design = examples()["suspension"] / "design.toml"
    done = run("synth", design, "--json", "--out", tmp_path, setup=no_report, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr, Result.load(tmp_path).status) == (141, "", "certified")


@posix
def test_a_full_disk_gives_a_message_and_leaves_nothing(tmp_path):
    limit = "import resource; sys.dont_write_bytecode = True; resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))"
    done = run("example", "suspension", cwd=tmp_path, setup=limit.format(5000))
    assert (done.returncode, "make room" in done.stderr, list(tmp_path.iterdir())) == (2, True, [])
    with (tmp_path / "list.txt").open("w") as file:
        done = run("example", setup=limit.format(10), stdout=file)
    assert done.returncode == 2 and done.stderr.startswith("error: cannot write the output")
    assert "Exception" not in done.stderr
