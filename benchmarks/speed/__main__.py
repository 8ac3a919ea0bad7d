"""python -m benchmarks.speed [PART ...]. Prints the tables of docs/speed.md. Run it while nothing else does."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import lmigen

from .plot import draw
from .solvers import SOLVERS

ORDERS = (8, 18, 40, 60)
THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS", "NUMBA_NUM_THREADS")
ROOT = Path(__file__).parents[2]


def job(name: str, *arguments: Any, one_thread: bool = True) -> dict[str, Any] | None:
    """One measurement in a fresh process, or None if it ran out of time or memory."""
    environment = {key: value for key, value in os.environ.items() if key not in THREADS}
    environment |= dict.fromkeys(THREADS, "1") if one_thread else {}
    command = [sys.executable, "-m", "benchmarks.speed.jobs", name, json.dumps(arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, cwd=ROOT)
    if done.returncode < 0:
        return None
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(next(line for line in done.stdout.splitlines() if line.startswith("{")))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    for row in ([], header, ["---"] * len(header)):
        print(f"| {' | '.join(row)} |" if row else "")
    for row in rows:
        print(f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)


def peers(options: argparse.Namespace) -> None:
    """One solve on each solver. One that is over the limit is not tried at higher orders."""
    results: dict[tuple[str, int], dict[str, Any]] = {}

    def rows() -> Iterable[Sequence[Any]]:
        for order in ORDERS:
            for solver in SOLVERS:
                if order != ORDERS[0] and (solver, ORDERS[ORDERS.index(order) - 1]) not in results:
                    continue
                if not (answer := job("one_solve", solver, order, options.limit)):
                    yield order, solver, f"over {options.limit}", "", "", "", ""
                    continue
                results[solver, order] = answer
                seconds, bound = answer["seconds"], f"{answer['bound']:.5f}" if answer["bound"] else "none"
                ratio, verdict = seconds / results["lmigen", order]["seconds"], "yes" if answer["certified"] else "no"
                yield order, solver, seconds, f"{ratio:.1f}", round(answer["megabytes"]), bound, verdict

    table(["Order", "Solver", "Seconds", "Over lmigen", "Peak MB", "Bound", "Certified"], rows())
    own = [(order, answer) for (solver, order), answer in results.items() if solver == "lmigen"]
    table(
        ["Order", "Iterations", "One Cholesky, seconds", "Solve over its Choleskys"],
        [(n, a["iterations"], a["cholesky"], a["seconds"] / a["iterations"] / a["cholesky"]) for n, a in own],
    )
    draw({key: answer["seconds"] for key, answer in results.items()}, options.limit, options.plot)


def workflow(options: argparse.Namespace) -> None:
    def rows() -> Iterable[Sequence[Any]]:
        for order, solves in ((9, 20), (18, 3)):
            own, usual = job("synthesis", order), job("workflow", order, solves)
            times = own["seconds"], usual["seconds"], round(usual["seconds"] / own["seconds"])
            yield order, f"{solves} of 20", *times, f"{own['bound']:.5f}", f"{usual['bound'] or float('nan'):.5f}"

    table(["Order", "Solves timed", "lmigen, s", "Workflow, s", "Ratio", "lmigen's bound", "Workflow's bound"], rows())


def cores(options: argparse.Namespace) -> None:
    def rows() -> Iterable[Sequence[Any]]:
        for order in ORDERS:
            a = job("cores", order, one_thread=False)
            yield order, a["iterations"], a["one"], a["all"], f"{a['one'] / a['all']:.2f}", round(a["megabytes"])

    table(["Order", "Iterations", "One thread, s", "All cores, s", "Ratio", "Peak MB"], rows())


def large(options: argparse.Namespace) -> None:
    answer = job("synthesis", 100, one_thread=False)
    row = 100, answer["iterations"], round(answer["seconds"]), round(answer["megabytes"]), f"{answer['bound']:.5f}"
    table(["Order", "Iterations", "All cores, s", "Peak MB", "Certified bound"], [row])


def samples(options: argparse.Namespace) -> None:
    answers = ((count, job("samples", count)) for count in (10**4, 10**5, 10**6))
    table(["Samples", "Seconds", "Added MB"], ((f"{n:,}", a["seconds"], a["megabytes"]) for n, a in answers))


def searches(options: argparse.Namespace) -> None:
    """The solves that a search takes."""
    designs = [path for path in options.designs if lmigen.read_design(path).goal in ("hinf", "h2")]
    results = [(path, result) for path in designs if (result := lmigen.synthesize(path)).bound]
    rows = [(f"{p.parent.name}/{p.stem}", r.solves, r.iterations, f"{r.bound:.6g}", f"{r.gap:.3%}") for p, r in results]
    table(["Design", "Solves", "Iterations", "Bound", "Estimated gap"], rows)


def start(options: argparse.Namespace) -> None:
    """Each in a fresh process. Compiling includes the imports of sympy, lark and jinja2, but not of numpy."""
    sizes = dict(n=8, m=1, p=1, mw=1, pz=2, q=10, r=1)
    works = {
        "import sympy": ("", "import sympy"),
        "compile the H∞ spec": (
            "from lmigen.compiler.cache import load_module; from lmigen.compiler.resources import SPECS",
            f"load_module(SPECS / 'synthesis' / 'hinf.lmi', {sizes})",
        ),
    }

    def seconds(setup: str, work: str) -> float:
        script = f"import time\n{setup}\nstart = time.perf_counter()\n{work}\nprint(time.perf_counter() - start)"
        with tempfile.TemporaryDirectory() as cache:
            # An installed package has its bytecode.
            environment = os.environ | {"LMIGEN_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
            return float(subprocess.check_output([sys.executable, "-c", script], env=environment))

    turns = [[seconds(*work) for work in works.values()] for _ in range(11)]
    table(["Work", "Seconds"], zip(works, map(statistics.median, zip(*turns, strict=True)), strict=True))


def main() -> None:
    parts = {part.__name__: part for part in (peers, workflow, cores, large, samples, searches, start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--limit", type=int, default=100, help="seconds for one solve")
    parser.add_argument("--plot", type=Path, default=ROOT / "build" / "scaling.png")
    parser.add_argument("--designs", type=Path, nargs="+", default=sorted(ROOT.glob("examples/*/design.toml")))
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
