"""Folders are written whole or not at all, and hold on to other people's files."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from lmigen import InputError
from lmigen.base.writing.folders import write_folder

OLD = {"a": b"1", "deep/er/b": b"2", "c": b"3\n"}
NEW = {"a": b"4", "c": b"3\n", "other/d": b"5"}


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_second_writing_replaces_and_removes_only_its_own_files(tmp_path):
    write_folder(tmp_path, OLD, "test")
    (tmp_path / "notes").write_bytes(b"mine")
    (tmp_path / "c").write_bytes(b"3\r\n")
    write_folder(tmp_path, NEW, "test")
    found = contents(tmp_path)
    assert found.pop(".lmigen-test") and found == NEW | {"notes": b"mine", "other": False}


@pytest.mark.parametrize("owner", ["test", "another", None])
def test_a_file_that_was_edited_stops_the_writing(tmp_path, owner):
    write_folder(tmp_path, OLD, "test")
    (tmp_path / "a").write_bytes(b"edited")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="is in the way"):
        write_folder(tmp_path, NEW, owner)
    assert contents(tmp_path) == before


def test_a_record_that_names_a_file_outside_is_not_followed(tmp_path):
    write_folder(tmp_path / "out", OLD, "test")
    (tmp_path / "out" / "a").rename(tmp_path / "a")
    record = tmp_path / "out" / ".lmigen-test"
    record.write_text(record.read_text().replace("  a\n", "  ../a\n"))
    write_folder(tmp_path / "out", NEW, "test")
    assert (tmp_path / "a").read_bytes() == b"1"


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
@pytest.mark.parametrize(
    ("earlier", "place", "function"),
    [(False, os, "fsync"), (False, Path, "rename"), (True, os, "fsync"), (True, Path, "replace")],
)
def test_a_failure_at_any_step_changes_nothing(tmp_path, monkeypatch, earlier, place, function, fault):
    if earlier:
        write_folder(tmp_path / "out", OLD, "test")
    before, real, left = contents(tmp_path), getattr(place, function), 0

    def failing(*arguments):
        nonlocal left
        left -= 1
        if left == 0:
            raise fault
        return real(*arguments)

    monkeypatch.setattr(place, function, failing)
    for step in range(1, 20):
        left = step
        try:
            write_folder(tmp_path / "out", NEW, "test")
        except (KeyboardInterrupt, InputError):
            assert contents(tmp_path) == before
        else:
            break
    assert step > 1 and (tmp_path / "out" / "a").read_bytes() == b"4"


def test_writers_of_one_new_folder_all_succeed(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: write_folder(tmp_path / "out", NEW, "test"), range(4)))
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert NEW.items() <= contents(tmp_path / "out").items()
