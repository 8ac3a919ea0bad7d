"""python -m benchmarks.reliability [--count N] [--compleib FILE]. Exits with 1 if a target is missed."""

import argparse
import json
import sys
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .baseline import baseline_trial, in_sample
from .cases import FLAWS
from .trial import Verdict, trial

COLUMNS = ("certified", "infeasible", "undecided", "refused", "crashed", "loose", "false claim")
MOST_UNDECIDED, MOST_IN_A_SLICE, FULL_RUN = 0.002, 0.01, 1000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--compleib", type=Path, help="COMPleib's plants as JSON: {name: {A, B1, B, C, D21}}")
    parser.add_argument("--baseline", action="store_true", help="compare with Clarabel, on the small H∞ designs")
    options = parser.parse_args()
    compleib = json.loads(options.compleib.read_text()) if options.compleib else {}
    seeds = list(range(options.first, options.first + options.count))
    if options.baseline:
        seeds = [seed for seed in seeds if in_sample(seed, compleib)]
        print(
            "A hand-written model on Clarabel",
            table(run(baseline_trial, seeds, compleib, options.jobs)),
            "",
            sep="\n\n",
        )
    verdicts = run(trial, seeds, compleib, options.jobs)
    print("lmigen", table(verdicts), sep="\n\n")
    return int(fails(verdicts))


def fails(verdicts: list[Verdict]) -> bool:
    counts, share = _counts(verdicts), MOST_UNDECIDED if len(verdicts) >= FULL_RUN else MOST_IN_A_SLICE
    return bool(counts["false claim"] or counts["crashed"] or counts["undecided"] > share * len(verdicts))


def run(judged: Callable[..., Verdict], seeds: list[int], compleib: dict[str, Any], jobs: int | None) -> list[Verdict]:
    verdicts = []
    with ProcessPoolExecutor(jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        for verdict in pool.map(partial(judged, compleib=compleib), seeds):
            verdicts.append(verdict)
            if verdict.fault or verdict.status not in ("certified", "infeasible"):
                print(*vars(verdict).values(), sep=" | ", file=sys.stderr, flush=True)
    return verdicts


def table(verdicts: list[Verdict]) -> str:
    groups = {
        family: [v for v in verdicts if v.family == family] for family in dict.fromkeys(v.family for v in verdicts)
    }
    groups |= {f"with the flaw {flaw}": group for flaw in FLAWS if (group := [v for v in verdicts if flaw in v.flaws])}
    lines = [["Family", "Designs", *COLUMNS], ["---"] * (2 + len(COLUMNS))]
    for name, group in (groups | {"All": verdicts}).items():
        lines.append([name, str(len(group)), *(str(_counts(group)[column]) for column in COLUMNS)])
    seconds = [verdict.seconds for verdict in verdicts]
    cost = f"Seconds for a design: median {np.median(seconds):.2f}, most {max(seconds):.0f}."
    return "\n".join([*(f"| {' | '.join(line)} |" for line in lines), "", cost])


def _counts(verdicts: list[Verdict]) -> Counter[str]:
    return Counter(key for verdict in verdicts for key in (verdict.status, verdict.fault))


if __name__ == "__main__":
    sys.exit(main())
