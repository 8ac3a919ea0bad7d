"""The cache of generated modules."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from lmigen.base.errors import InputError
from lmigen.lmi.compiler import cache, pipeline
from lmigen.lmi.compiler.cache import load_module

SPEC = "dim n\nvar P: symmetric(n)\nlmi a: P > I"


def load_anew(spec, n=2):
    """Loads as a new process would."""
    cache._loaded.clear()
    return load_module(spec, {"n": n})


def floor(module):
    return -module.terms({}).constraints[0].constant[0, 0]


def test_a_hit_imports_no_part_of_the_compiler(write):
    spec = write(SPEC)
    load_anew(spec)
    script = """
import sys, pathlib
from lmigen.lmi.compiler.cache import load_module
print(load_module(pathlib.Path(sys.argv[1]), {"n": 2}).DIMS, {"sympy", "jinja2", "lark", "cvxpy"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script, spec], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "{'n': 2} set()"


def test_a_process_loads_a_module_once_for_each_size(write):
    spec = write(SPEC)
    assert load_module(spec, {"n": 2}) is load_module(spec, {"n": np.int64(2)})
    assert load_module(spec, {"n": 3}).DIMS == {"n": 3}


def test_a_change_in_an_included_file_is_seen(write):
    write('include "floor.lmi"', "parts/middle.lmi")
    spec = write('include "parts/middle.lmi"\n' + SPEC + "*floor")
    for value in (2, 3):
        write(f"let floor = {value}", "parts/floor.lmi")
        assert floor(load_module(spec, {"n": 2})) == value


def test_a_change_in_the_compiler_makes_a_new_entry(write, cache_folder, monkeypatch):
    spec = write(SPEC)
    load_anew(spec)
    monkeypatch.setattr(cache, "_compiler_hash", lambda: "another")
    load_anew(spec)
    assert len(list(cache_folder.iterdir())) == 2


def test_a_spec_that_changes_while_it_compiles_is_not_stored(write, cache_folder, monkeypatch):
    spec, generate = write(SPEC, "a.lmi"), pipeline.generate_source
    monkeypatch.setattr(pipeline, "generate_source", lambda _, dims: generate(write(SPEC + "*5", "a.lmi"), dims))
    load_anew(spec)
    assert not list(cache_folder.iterdir())


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda text: text[:2000], lambda text: text.replace(b"-np.eye(n)", b"+np.eye(n)")]
)
def test_a_damaged_entry_is_rebuilt(write, cache_folder, damage):
    spec = write(SPEC)
    load_anew(spec)
    (entry,) = cache_folder.iterdir()
    intact = entry.read_bytes()
    entry.write_bytes(damage(intact))
    assert entry.read_bytes() != intact
    assert floor(load_anew(spec)) == 1
    assert entry.read_bytes() == intact


def test_no_cache_is_needed(write, monkeypatch):
    spec = write(SPEC)
    monkeypatch.setenv("LMIGEN_CACHE_DIR", str(spec / "below a file"))
    assert floor(load_anew(spec)) == 1


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_cache_is_private_or_unused(write, cache_folder):
    spec = write(SPEC)
    load_anew(spec)
    assert cache_folder.stat().st_mode & 0o077 == 0
    cache_folder.chmod(0o777)
    assert load_anew(spec, n=3).DIMS == {"n": 3}
    assert len(list(cache_folder.iterdir())) == 1


def test_a_missing_spec(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        load_module(tmp_path / "absent.lmi", {})


@pytest.mark.parametrize("changed", ["pipeline.py", "emit/terms.py", "parse/grammar.lark"])
def test_a_change_to_any_stage_changes_the_key(tmp_path, monkeypatch, changed):
    copy = shutil.copytree(os.path.dirname(cache.__file__), tmp_path / "compiler")
    monkeypatch.setattr(cache, "__file__", str(copy / "cache.py"))
    before = cache._compiler_hash.__wrapped__()
    (copy / changed).write_bytes((copy / changed).read_bytes() + b"\n")
    assert cache._compiler_hash.__wrapped__() != before
