"""python -m benchmarks.reliability.logs [--count N] [--keep FILE]: how often a bound breaks on the true plant.

Each design follows `inspect` at 95% confidence. Exits with 1 on a crash, or if over 5% of the bounds break.
"""

import argparse
import json
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmigen

from .benches import BENCHES, INSIDE
from .judge import closed_loop_norm

SLACK = 1e-6  # for the judge's own rounding
MOST_BROKEN = 0.05
Row = dict[str, Any]


def trial(seed: int) -> Row:
    """The seeds go round the families."""
    family, started = list(BENCHES)[seed % len(BENCHES)], time.process_time()
    bench, row = BENCHES[family](np.random.default_rng(seed)), {"seed": seed, "family": family}
    try:
        found = lmigen.inspect(bench.log, **bench.roles)
        result = lmigen.synthesize(bench.design(found.design.to_dict()), bench.log)
    except lmigen.InputError as error:
        row |= {"status": "refused", "detail": str(error)}
    except Exception as error:
        row |= {"status": "crashed", "detail": repr(error)}
    else:
        models = "; ".join(map(str, (found.design.model or {}).values()))
        row |= {"status": result.status, "doubts": result.doubts, "detail": models or "the paper's model"}
        if result.controller:
            row |= {"bound": result.bound, "true": closed_loop_norm(bench.truth(), result.controller, "hinf")}
    return row | {"seconds": time.process_time() - started}


def is_broken(row: Row) -> bool:
    return "bound" in row and row["true"] > (1 + SLACK) * row["bound"]


def table(rows: list[Row]) -> str:
    groups = {family: [row for row in rows if row["family"] == family] for family in INSIDE}
    groups["All of these"] = [row for row in rows if row["family"] in INSIDE]
    groups |= {family: [row for row in rows if row["family"] == family] for family in BENCHES if family not in INSIDE}
    titles = ["Family", "Designs", "Certified", "In doubt", "Broken", "Broken, in doubt", "Unstable", "Worst excess"]
    lines = [titles, ["---"] * len(titles)]
    for name, group in groups.items():
        certified = [row for row in group if "bound" in row]
        broken, doubted = list(filter(is_broken, certified)), [row for row in certified if row["doubts"]]
        unstable = [row for row in broken if row["true"] == np.inf]
        excess = max((row["true"] / row["bound"] - 1 for row in broken if row not in unstable), default=0)
        parts = (group, certified, doubted, broken, list(filter(is_broken, doubted)), unstable)
        lines.append([name, *(str(len(part)) for part in parts), f"{100 * excess:.2g}%" if excess else ""])
    cost = f"Processor seconds for a design: {np.mean([row['seconds'] for row in rows]):.2f} on average."
    return "\n".join([*(f"| {' | '.join(line)} |" for line in lines), "", cost])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1144, help="one in eight is outside every model")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--keep", type=Path, help="a file with a line for each design, from which a run resumes")
    options = parser.parse_args()
    kept = options.keep.read_text().splitlines() if options.keep and options.keep.exists() else []
    done, rows = {row["seed"]: row for row in map(json.loads, kept)}, []
    for seed in range(options.first, options.first + options.count):
        with threadpool_limits(1):
            rows.append(row := done.get(seed) or trial(seed))
        if options.keep and seed not in done:
            with options.keep.open("a") as file:
                print(json.dumps(row), file=file)
        if row["status"] != "certified" or (is_broken(row) and row["family"] in INSIDE):
            print(*row.values(), sep=" | ", file=sys.stderr, flush=True)
    print(table(rows))
    inside = [row for row in rows if row["family"] in INSIDE and "bound" in row]
    crashed = any(row["status"] == "crashed" for row in rows)
    return int(crashed or sum(map(is_broken, inside)) > MOST_BROKEN * len(inside))


if __name__ == "__main__":
    sys.exit(main())
