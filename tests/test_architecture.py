"""The contracts in pyproject.toml can fail, and solving loads with numpy and scipy alone."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Each import, made inside a function of the file, breaks the contract.
FAULTS = {
    "order": ("control/reports/page.py", "from lmigen.cli import main"),
    "toolchain": ("lmi/sdp/solution.py", "from lmigen.lmi.compiler import cache"),
    "sdp": ("lmi/sdp/certificates/feasibility.py", "from lmigen.lmi.sdp.solvers import engine"),
    "toolbox": ("control/workflows/synthesize/main_job.py", "from lmigen.control.reports import page"),
    "circles": ("control/results/storage.py", "from .result import Result"),
    "task": ("control/synthesis/search.py", "from lmigen.control.recordings.recording import Recording"),
    "synthesis": ("control/synthesis/controller.py", "from . import search"),
    "bundles": ("control/workflows/synthesize/main_job.py", "from .modules import synthesis_module"),
}


def python(code, folder=ROOT):
    environment = {key: value for key, value in os.environ.items() if key != "OPENBLAS_THREAD_TIMEOUT"}
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("contract", FAULTS)
def test_a_contract_rejects_a_lazy_import(contract, tmp_path):
    shutil.copytree(ROOT / "lmigen", tmp_path / "lmigen", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    lint = f"from importlinter import cli; exit(cli.lint_imports(limit_to_contracts=({contract!r},), no_cache=True))"
    assert python(lint, tmp_path).returncode == 0
    file, fault = FAULTS[contract]
    with (tmp_path / "lmigen" / file).open("a", encoding="utf-8") as source:
        source.write(f"\n\ndef lazy():\n    {fault}\n")
    ran = python(lint, tmp_path)
    assert ran.returncode == 1 and "1 broken" in ran.stdout


def test_what_a_bundle_copies_loads_with_numpy_and_scipy_alone():
    stages = ("lti", "recordings", "design", "identification", "synthesis", "results")
    folders = ("base/containers", "base/terminal", "lmi/arithmetic", "lmi/sdp", *(f"control/{name}" for name in stages))
    files = [path.relative_to(ROOT) for folder in folders for path in (ROOT / "lmigen" / folder).rglob("[!_]*.py")]
    names = ", ".join(".".join(file.with_suffix("").parts) for file in files)
    ran = python(
        "import sys, numpy, scipy.linalg, scipy.sparse, importlib.metadata as metadata\n"
        f"before = set(sys.modules); import lmigen.bundles.bundled_design, {names}\n"
        "loaded = {name.partition('.')[0] for name in set(sys.modules) - before}\n"
        "print(sorted(loaded & metadata.packages_distributions().keys() - {'lmigen', 'numpy', 'scipy'}))"
    )
    assert ran.stdout.strip() == "[]", ran.stderr


@pytest.mark.parametrize("door", ["public", "designs", "specs"])
def test_scipy_is_loaded_with_threads_that_do_not_spin(door):
    ran = python(
        "import os, sys\n"
        "class Spy:\n"
        "    def find_spec(name, *_):\n"
        "        if name == 'scipy.linalg': print('OPENBLAS_THREAD_TIMEOUT' in os.environ)\n"
        f"sys.meta_path.insert(0, Spy); import lmigen.api.{door}"
    )
    assert ran.stdout.split() == ["True"], ran.stderr
