"""Finding a compiler, and speaking its dialect."""

import os
import shutil

import pytest

from lmigen import InputError
from lmigen.lmi.backends.c import building

pytestmark = pytest.mark.skipif(os.name != "posix", reason="its compilers are shell scripts")


def failing_compiler(path):
    """A program that prints its arguments on standard output, as MSVC does its errors."""
    path.parent.mkdir(exist_ok=True)
    path.write_text('#!/bin/sh\necho "$@"\nexit 2\n')
    path.chmod(0o755)
    return path


def arguments_given():
    with pytest.raises(InputError, match="could not build the test") as failure:
        building.build_library({}, ["a.c"], "f", "the test")
    return str(failure.value).splitlines()[-1].split()


def test_windows_finds_cl_and_gives_it_no_option_of_gccs(tmp_path, monkeypatch):
    failing_compiler(tmp_path / "cl")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(InputError, match="none of cc, gcc, clang was found"):
        building.compiler()  # elsewhere, cl is another program
    monkeypatch.setattr(building, "ON_WINDOWS", True)
    given = arguments_given()
    assert {"/LD", "/DLMIGEN_SHARED", "a.c"} <= set(given) and not [word for word in given if word.startswith("-")]
    failing_compiler(tmp_path / "clang")
    assert {"-shared", "-fPIC", "-lm"} & set(arguments_given()) == {"-shared"}


@pytest.mark.parametrize(
    ("name", "form", "options"),
    [("a b\\cc", "{}", []), ("a b\\cc", '"{}" -m64', ["-m64"]), ("o'neil\\#1", r"{} -IC:\x", [r"-IC:\x"])],
)
def test_a_windows_path_in_cc_keeps_its_backslashes_and_spaces(name, form, options, tmp_path, monkeypatch):
    program = failing_compiler(tmp_path / name)
    monkeypatch.setattr(building, "ON_WINDOWS", True)
    monkeypatch.setenv("CC", form.format(program))
    assert building.compiler() == [str(program), *options]


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_a_library_that_hides_its_entry_point_is_refused():
    with pytest.raises(InputError, match="was built but cannot be loaded"):
        building.build_library({"a.c": b"int f(void) { return 1; }"}, ["a.c"], "f", "the test")
