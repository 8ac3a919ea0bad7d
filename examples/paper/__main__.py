"""Reproduce the examples of Kristović, Jokić and Lazar: two studies, then their tables and figures.

Run ``make paper``, or ``python -m examples.paper`` from the project's root. It fails if a run is not certified, or
if a true norm exceeds its bound.
"""

import argparse
import sys
from pathlib import Path

from lmigen import InputError, StudyResult, run_study
from lmigen.base.files import write_atomically
from lmigen.cli.study import progress_bar
from lmigen.control.workflows.study.study_file import read_study
from lmigen.control.workflows.study.table import findings, grouped, place, spread, values

from . import figures

HERE = Path(__file__).parent
# Table 1 as published. For each σ: γ, its bound, μ, and its bound.
PUBLISHED = {
    0: (3.25, 3.25, 3.00, 3.00),
    0.01: (3.25, 3.26, 3.00, 3.02),
    0.05: (3.27, 3.33, 3.00, 3.11),
    0.1: (3.29, 3.34, 3.00, 3.16),
    0.2: (3.35, 3.59, 3.00, 3.48),
}
PUBLISHED_SUSPENSION = {"exact": "1.27", "noisy": "a histogram", "dynamic": "none"}


def tables(academic: StudyResult, suspension: StudyResult) -> str:
    """The medians and ranges beside the published values, in Markdown."""
    cases, blocks = grouped(academic.rows, ["goal", "simulation.sigma"]), []
    for goal, symbol, first in (("hinf", "γ", 0), ("h2", "μ", 2)):
        lines = [["σ", f"True {symbol}", "Paper", f"{symbol} bound", "Paper"]]
        for sigma, published in PUBLISHED.items():
            true, bound = (spread(values(cases[goal, sigma], column)) for column in ("true", "bound"))
            lines.append([f"{sigma:g}", true, f"{published[first]:.2f}", bound, f"{published[first + 1]:.2f}"])
        blocks.append(lines)
    lines = [["Data", "Recordings", "True γ", "γ bound", "Paper"]]
    for (name,), rows in grouped(suspension.rows, ["case"]).items():
        measured = [spread(values(rows, column)) for column in ("true", "bound")]
        lines.append([name, f"{len(rows):,}", *measured, PUBLISHED_SUSPENSION[name]])
    ruled = ([header, ["---"] * len(header), *body] for header, *body in (*blocks, lines))
    return "\n".join("".join(f"| {' | '.join(line)} |\n" for line in block) for block in ruled)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m examples.paper", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("build/paper"), metavar="DIR", help="(%(default)s)")
    parser.add_argument("--figures", type=Path, metavar="DIR", help="another folder for the figures")
    parser.add_argument("--workers", type=int, metavar="N", help="as in lmigen study")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="as in lmigen study")
    options = parser.parse_args()

    results, faults = [], []
    for name in ("academic", "suspension"):
        with progress_bar() as show:
            where = {"workers": options.workers, "scheduler": options.scheduler}
            result = run_study(HERE / f"{name}.toml", options.out / name, progress=show, **where)
        print(f"{name}:", *findings(result))
        results.append(result)
        faults += [
            f"{name}, {place(result, row)}: {row['status']}, true {row['true']}, bound {row['bound']}. {row['message']}"
            for row in result.rows
            if not row["holds"]
        ]
    academic, suspension = results
    text = tables(academic, suspension)
    print(f"\n{text}")
    write_atomically(options.out / "tables.md", text)
    if faults:
        print("These runs are not certified, or break their bound:", *faults, sep="\n", file=sys.stderr)
        return 1

    folder, case = options.figures or options.out, read_study(HERE / "academic.toml").cases[0]
    figures.save(folder / "alpha.png", figures.against_alpha, academic)
    figures.save(folder / "frequency.png", figures.responses, academic, case.simulation.plant.wired(case.design))
    figures.save(folder / "suspension.png", figures.histogram, suspension)
    print(f"wrote the tables and each study's report.html under {options.out}, and the figures in {folder}")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        sys.exit(f"error: {error}")
