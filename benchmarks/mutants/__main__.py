"""Change the checkers in small ways, and report each change that their tests do not notice.

Each file in benchmarks/mutants/groups lists sources, their tests, and the survivors that cannot weaken a check.
Exits with 1 on any other survivor, and with 2 if a group cannot be run. The checkout is never changed.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from .group import GROUPS, Group

ROOT = Path(__file__).parents[2]
SURVIVORS = ROOT / "build" / "mutants"  # each group's last survivors that were not accepted


def run(name: str, pattern: str) -> dict | None:
    """Try the mutants on a copy of the checkout. Return their keys, and the survivors with their places."""
    with tempfile.TemporaryDirectory() as folder:
        copy, results = Path(folder).resolve() / "tree", Path(folder) / "results.json"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "dist", "__pycache__"))
        command = [sys.executable, "-m", "benchmarks.mutants.runner", GROUPS / f"{name}.toml", pattern, results]
        environment = {"LMIGEN_CACHE_DIR": str(Path(folder) / "cache"), "OPENBLAS_NUM_THREADS": "1", "TMPDIR": folder}
        if subprocess.run(command, cwd=copy, env=os.environ | environment).returncode:
            return None
        return json.loads(results.read_text())


def judge(name: str, group: Group, pattern: str) -> int:
    """Run a group, print its report, and return the exit code."""
    results = run(name, pattern)
    if results is None or not results["tried"]:
        print(f"{name}: no mutant was tried")
        return 2
    survivors = results["survivors"]
    unexplained = [(key, place) for key, place in survivors if key not in group.accepted]
    for key, place in unexplained:
        print(f"    '''{key}''',  # {place}")
    for key in sorted(group.accepted - {key for key, _ in survivors}):
        if re.search(pattern, key):
            print(f"accepted, but not a survivor: {key}")
    print(f"{name}: {len(results['tried'])} mutants, {len(survivors)} survived, {len(unexplained)} not accepted")
    SURVIVORS.mkdir(parents=True, exist_ok=True)
    (SURVIVORS / f"{name}.json").write_text(json.dumps([key for key, _ in unexplained]))
    return int(bool(unexplained))


def main() -> int:
    known = sorted(path.stem for path in GROUPS.glob("*.toml"))
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mutants", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"of {', '.join(known)} (all)")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--only", default="", metavar="REGEX", help="only the mutants whose keys match")
    choice.add_argument("--again", action="store_true", help="only the last run's survivors that were not accepted")
    options = parser.parse_args()
    if not hasattr(os, "fork"):
        parser.error("this needs fork: use Linux, macOS or WSL")
    try:
        re.compile(options.only)
        groups = {name: Group.read(GROUPS / f"{name}.toml") for name in options.groups or known}
    except (OSError, ValueError, re.error) as error:
        parser.error(str(error))
    codes = [0]
    for name, group in groups.items():
        pattern, last = options.only, SURVIVORS / f"{name}.json"
        if options.again and last.exists():
            pattern = "|".join(f"^{re.escape(key)}$" for key in json.loads(last.read_text()))
            if not pattern:
                print(f"{name}: the last run left nothing to try again")
                continue
        codes.append(judge(name, group, pattern))
    return max(codes)


if __name__ == "__main__":
    sys.exit(main())
