"""Judge `lmigen.solve` on disguised problems whose answers are known.

Exits with 1 on a false verdict, a crash, or too many undecided problems among the well-posed.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

from lmigen.control.workflows.study.running.workers import cores

from .table import passes, report
from .trial import trial


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verdicts", description=__doc__)
    parser.add_argument("--count", type=int, default=5000, help="of problems (%(default)s)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (%(default)s)")
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds instead")
    parser.add_argument("--workers", type=int, default=cores(), help="processes (%(default)s)")
    parser.add_argument("--solver", help="as in lmigen solve")
    options = parser.parse_args()
    seeds = options.seeds or range(options.first, options.first + options.count)
    if not seeds or min(seeds) < 0 or options.workers < 1:
        parser.error("--count and --workers must be at least 1, and no seed may be negative")
    with ProcessPoolExecutor(options.workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        verdicts = list(pool.map(partial(trial, solver=options.solver), seeds))
    print(report(verdicts))
    if options.solver:
        own = sum(each.solver == options.solver.lower() and each.status == "certified" for each in verdicts)
        print(f"\n{options.solver} itself gave {own} of the certified answers.")
    return int(not passes(verdicts))


if __name__ == "__main__":
    sys.exit(main())
