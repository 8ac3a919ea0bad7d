"""The checked-in modules are what the compiler writes today."""

import difflib
import os
import subprocess
import sys

import pytest

from lmigen.base.resources import SPECS
from lmigen.lmi.compiler.pipeline import generate_source

ROOT = SPECS.parent
MODULES = {
    "hinf": {"n": 9, "m": 2, "p": 2, "mw": 1, "pz": 1, "q": 12, "r": 1},
    "h2": {"n": 9, "m": 2, "p": 2, "mw": 1, "pz": 1, "q": 12, "r": 1},
}


def arguments(name):
    return ["generate", f"specs/synthesis/{name}.lmi", "--dim", *(f"{dim}={n}" for dim, n in MODULES[name].items())]


@pytest.mark.parametrize("name", MODULES)
def test_the_module_is_not_stale(name):
    stored = (ROOT / "generated" / f"{name}.py").read_text(encoding="utf-8")
    fresh = generate_source(SPECS / "synthesis" / f"{name}.lmi", MODULES[name])
    if stored != fresh:
        difference = "".join(difflib.unified_diff(stored.splitlines(True), fresh.splitlines(True), "stored", "fresh"))
        command = f"lmigen {' '.join(arguments(name))} --out generated/{name}.py"
        pytest.fail(f"{difference}\ngenerated/{name}.py is stale. Update it with:\n    {command}", pytrace=False)


def test_another_process_writes_the_same_bytes():
    command = [sys.executable, "-c", "from lmigen.cli import main; main()", *arguments("h2")]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": "1"}, capture_output=True, check=True)
    assert done.stdout == generate_source(SPECS / "synthesis" / "h2.lmi", MODULES["h2"]).encode()
    assert str(ROOT).encode() not in done.stdout
