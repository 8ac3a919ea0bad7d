"""What differs between systems: quotes, encodings, file names, open files and memory limits."""

import errno
import io
import shlex
import sys
from pathlib import Path

import pytest

from lmigen import InputError
from lmigen.base import files, memory
from lmigen.base.terminal import quoting
from lmigen.base.terminal.guard import guarded
from lmigen.base.writing.folders import write_folder


@pytest.mark.parametrize("path", ["a b", "it's", "$HOME;x", "größe"])
def test_a_posix_shell_reads_a_quoted_path_as_one_word(path, monkeypatch):
    monkeypatch.setattr(quoting, "ON_WINDOWS", False)
    assert shlex.split(quoting.quoted(path)) == [path]


@pytest.mark.parametrize(
    ("path", "written"),
    [(r"C:\logs\größe.toml", r"C:\logs\größe.toml"), (r"my logs\a", r'"my logs\a"'), ("R&D\\", r'"R&D\\"')],
)
def test_windows_gets_double_quotes_and_only_where_needed(path, written, monkeypatch):
    monkeypatch.setattr(quoting, "ON_WINDOWS", True)
    assert quoting.quoted(path) == written


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_legacy_code_page_gets_symbols_spelt_out(stream, monkeypatch):
    raw = io.BytesIO()
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    monkeypatch.setattr(sys, stream, io.TextIOWrapper(raw, "cp1252", write_through=True))
    guarded(lambda: getattr(sys, stream).write("H∞: γ ≤ ∞, Δ in °C, 温"))
    assert raw.getvalue().decode("cp1252") == "H-infinity: gamma <= inf, Delta in °C, \\u6e29"


@pytest.mark.parametrize("name", ["aux", "COM1.json", "Nul/result.json", "what?", "con .tar.gz"])
def test_windows_refuses_a_devices_name_before_anything_is_written(name, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "ON_WINDOWS", True)
    for write in (
        lambda: files.write_atomically(tmp_path / name, ""),
        lambda: files.require_folder(tmp_path / name),
        lambda: write_folder(tmp_path, {name: b""}),
    ):
        with pytest.raises(InputError, match=r"Windows (reserves the name|allows no)"):
            write()
    assert not list(tmp_path.iterdir())
    write_folder(tmp_path / "auxiliary", {"com10.c": b"", "my.aux": b""})


@pytest.mark.parametrize(
    ("on_windows", "code", "advice"),
    [(True, errno.EACCES, "Excel"), (False, errno.EACCES, r"\. Choose another place\.$"), (True, errno.ENOSPC, "room")],
)
def test_the_advice_on_a_failed_write_fits_its_cause(on_windows, code, advice, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, "Refused")

    monkeypatch.setattr(files, "ON_WINDOWS", on_windows)
    monkeypatch.setattr(Path, "replace", refuse)
    for write in (lambda: files.write_atomically(tmp_path / "a", ""), lambda: write_folder(tmp_path, {"a": b""})):
        with pytest.raises(InputError, match=advice):
            write()


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": 5000, "slurm/job_7/step_0/memory.max": "max"}),
        ("0::/user.slice/run.scope", {"user.slice/run.scope/memory.max": 5000, "memory.max": 9000}),
        ("5:cpu:/other\n4:hugetlb,memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": 5000}),
        ("4:memory:/docker/not-mounted", {"memory/memory.limit_in_bytes": 5000}),
        ("unreadable", {"memory.max": 5000}),
    ],
)
def test_the_least_limit_of_the_cgroup_and_its_ancestors_counts(membership, limits, tmp_path, monkeypatch):
    others = {"other/memory.max": 1, "memory/other/memory.limit_in_bytes": 1, "membership": membership}
    write_folder(tmp_path, {name: f"{text}\n".encode() for name, text in (limits | others).items()})
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_CGROUP_MEMBERSHIP", tmp_path / "membership")
    assert memory.bytes_installed() == 5000
