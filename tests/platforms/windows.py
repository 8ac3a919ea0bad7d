"""Set up Python for Windows under Wine, install lmigen's wheel in it, and run tests there. Run: make test-windows

Arguments go to pytest, and any paths among them replace the default tests. The set-up is kept in build/windows.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.platforms.tools import ROOT, require_programs

WORK = ROOT / "build" / "windows"
PYTHON = WORK / "python"
VERSION = "3.11"
MINGW = "x86_64-w64-mingw32-gcc"
PACKAGES = {"wine": "wine wine64", "wineserver": "wine", MINGW: "gcc-mingw-w64-x86-64-win32"}
TEST_REQUIREMENTS = ["pytest", "hypothesis", "pandas", "fmpy", "hatchling", "pip"]
TESTS = [
    "tests/platforms/test_windows.py",
    "tests/base",
    "tests/cli",
    "tests/formats",
    "tests/lmi/compiler/test_cache.py",
    "tests/control/recordings",
    "tests/control/results/test_storage.py",
    "tests/control/export/test_commands.py",
]
# Clarabel imports this function from a library that Wine 8 lacks.
RANDOM_BYTES = """
#include <windows.h>
BOOLEAN NTAPI SystemFunction036(PVOID buffer, ULONG length);
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE buffer, SIZE_T length) { return SystemFunction036(buffer, length); }
"""


def run(*command, **options):
    subprocess.run(command, check=True, cwd=ROOT, **options)


def uv(*arguments):
    run(sys.executable, "-m", "uv", "--quiet", *arguments)


def install_python():
    """Install conda-forge's build of Python for Windows, unless it is there."""
    shim = PYTHON / "bcryptprimitives.dll"
    if shim.exists():
        return
    if not shutil.which("micromamba"):
        sys.exit("This needs micromamba, which fetches Python for Windows from conda-forge. Put it on the PATH.")
    shutil.rmtree(PYTHON, ignore_errors=True)
    run("micromamba", "create", "-qy", "-p", PYTHON, "--platform", "win-64", "-c", "conda-forge", f"python={VERSION}")
    shutil.rmtree(PYTHON / "lib", ignore_errors=True)  # Wine would take it for Lib
    run(MINGW, "-shared", "-x", "c", "-", "-o", shim, "-ladvapi32", input=RANDOM_BYTES.encode())


def install_dependencies():
    """Install the wheels for Windows of what lmigen and the tests import."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    target = ["--python-platform", "x86_64-pc-windows-msvc", "--python-version", VERSION, "--only-binary", ":all:"]
    place = ["--python", sys.executable, "--target", PYTHON / "Lib" / "site-packages"]
    uv("pip", "install", *target, *place, *declared, *TEST_REQUIREMENTS)


def build_wheel():
    shutil.rmtree(WORK / "dist", ignore_errors=True)
    uv("build", "--python", sys.executable, "--wheel", "--out-dir", WORK / "dist")
    return next((WORK / "dist").glob("*.whl"))


def on_drive(path):
    """Spell a path as Wine's programs see it."""
    return "Z:" + str(Path(path).absolute()).replace("/", "\\")


def wine_environment():
    inherited = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "PIP_", "LMIGEN_"))}
    inherited.pop("CC", None)
    return inherited | {
        "WINEPREFIX": str(WORK / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=",  # numpy calls crealf, which Wine 8's C runtime lacks
        "WINEPATH": ";".join(on_drive(PYTHON / folder) for folder in ("", "Scripts", "Library/bin")),
        "CROSS_COMPILER": shutil.which(MINGW),
    }


def main(arguments):
    require_programs(PACKAGES)
    install_python()
    install_dependencies()
    wheel, environment = build_wheel(), wine_environment()
    (WORK / "wine").mkdir(exist_ok=True)
    # Wine's services would inherit the output, and keep a pipe open after this script has ended.
    detached = {
        "env": environment,
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.DEVNULL,
        "stderr": subprocess.STDOUT,
    }

    def python(*words):
        """Run Python for Windows. Under Wine it cannot start with a file as its output, so that goes through a pipe."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(["wine", PYTHON / "python.exe", *words], cwd=ROOT, env=environment, **pipes) as process:
            process.stdin.close()
            while chunk := process.stdout.read1():
                sys.stdout.buffer.write(chunk)
                sys.stdout.flush()
        return process.returncode

    try:
        run("wineserver", "--persistent", **detached)
        run("wine", "wineboot", **detached)
        reinstall = ["--quiet", "--no-index", "--no-deps", "--force-reinstall", "--root-user-action=ignore"]
        if python("-m", "pip", "install", *reinstall, on_drive(wheel)):  # Windows' own pip makes lmigen.exe
            return 1
        return python("-m", "pytest", "-q", "-p", "no:cacheprovider", "-o", f"testpaths={' '.join(TESTS)}", *arguments)
    finally:
        subprocess.run(["wineserver", "--kill"], **detached)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
