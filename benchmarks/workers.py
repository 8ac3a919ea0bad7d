"""How much faster a study is on two workers than on one. Run ``python -m benchmarks.workers`` on a quiet machine.

The study is the paper's noisy suspension. Each time is that of a whole `run_study` into an empty folder, so it
includes starting the workers and writing the report.
"""

import argparse
import statistics
import sys
import tempfile
import time
import tomllib
from pathlib import Path

from lmigen import run_study
from lmigen.control.workflows.study.running.workers import cores

STUDY = Path(__file__).parents[1] / "examples" / "paper" / "suspension.toml"


def measure(runs: int, workers: int) -> tuple[float, bytes]:
    """The seconds for the study, and its table."""
    study = tomllib.loads(STUDY.read_text(encoding="utf-8"))
    study["design"] = STUDY.parent / study["design"]
    study["cases"] = [{"simulation": {"sigma": 0.001, "draws": runs}}]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result = run_study(study, folder, workers=workers)
        seconds = time.perf_counter() - started
        if result.unanswered:
            sys.exit(f"some runs have no answer, so the time means nothing:\n{result}")
        return seconds, Path(folder, "table.csv").read_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.workers", description=__doc__)
    parser.add_argument("--runs", type=int, default=400, help="in the study (%(default)s)")
    parser.add_argument("--repeats", type=int, default=3, help="of each measurement (%(default)s)")
    options = parser.parse_args()
    if min(options.runs, options.repeats) < 1:
        parser.error("--runs and --repeats must be at least 1")
    measure(1, 1)  # compiles the module and loads matplotlib, which only the first measurement would pay for
    ratios = []
    for _ in range(options.repeats):
        (one, table), (two, other) = measure(options.runs, 1), measure(options.runs, 2)
        if table != other:
            sys.exit("the tables of one worker and of two differ")
        print(f"{options.runs} runs: {one:.1f} s on one worker, {two:.1f} s on two", flush=True)
        ratios.append(one / two)
    print(f"two workers are {statistics.median(ratios):.2f} times as fast as one, on {cores()} cores")


if __name__ == "__main__":
    main()
