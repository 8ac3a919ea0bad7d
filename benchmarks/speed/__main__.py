"""python -m benchmarks.speed [PART ...]. Prints the tables of the page on speed. Run it while nothing else does."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from benchmarks import workers

from .literature_problems import PROBLEMS
from .plot import draw
from .solvers import SOLVERS
from .tuning import REQUESTS

ORDERS = (4, 9, 12, 20, 40, 100, 200)
STATES = (3, 4, 6, 8, 12, 20)
LMIS_UP_TO = 40
STUDY_RUNS = 200
GOALS = {"hinf": "H∞", "h2": "H2"}
THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS", "NUMBA_NUM_THREADS")
ROOT = Path(__file__).parents[2]


def job(name: str, *arguments: Any) -> dict[str, Any] | None:
    """One measurement in a fresh process on one thread, or None if it ran out of time or memory."""
    environment = os.environ | dict.fromkeys(THREADS, "1")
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


def designs(options: argparse.Namespace) -> None:
    curves: dict[str, dict[int, float]] = {"lmigen": {}, "lmigen, by the LMIs": {}}

    def rows() -> Iterable[Sequence[Any]]:
        for goal, order in [*(("hinf", order) for order in ORDERS), ("h2", 20), ("h2", 60)]:
            a = job("synthesis", order, goal, order <= LMIS_UP_TO)
            if goal == "hinf":
                curves["lmigen"][order] = a["seconds"]
                curves["lmigen, by the LMIs"] |= {order: a["lmis"]} if "lmis" in a else {}
            own = a["solver"], a["seconds"], round(a["seconds"] / a["unit"]), round(a["megabytes"]), f"{a['bound']:.5f}"
            lmis = (a["lmis"], f"{a['lmi bound']:.5f}") if "lmis" in a else ("", "")
            yield GOALS[goal], order, *own, *lmis

    header = ["Goal", "Order", "Route", "Seconds", "In Riccati equations", "Peak MB", "Bound"]
    table([*header, "By the LMIs, s", "Their bound"], rows())
    draw(curves, options.plot)


def large(options: argparse.Namespace) -> None:
    a = job("synthesis", 500, "hinf", False)
    row = 500, round(a["seconds"]), round(a["megabytes"]), f"{a['bound']:.5f}", f"{a['gap']:.2%}"
    table(["Order", "Seconds", "Peak MB", "Certified bound", "Estimated gap"], [row])


def slicot(options: argparse.Namespace) -> None:
    def rows() -> Iterable[Sequence[Any]]:
        for order in (20, 40, 100):
            (own, bound), (every, _), (last, theirs) = job("against_slicot", order).values()
            yield order, own, last, f"{last / own:.1f}", every, f"{every / own:.1f}", f"{bound:.4f}", f"{theirs:.4f}"

    times = ["lmigen, s", "SLICOT, s", "Ratio", "With each gain checked, s", "Ratio"]
    table(["Order", *times, "lmigen's bound", "SLICOT's"], rows())


def peers(options: argparse.Namespace) -> None:
    """One solve of the LMI on each solver. The form that is faster at the first order serves at the second."""
    forms = {solver: [True] if solver == "lmigen" else [True, False] for solver in SOLVERS}

    def rows() -> Iterable[Sequence[Any]]:
        for order in (8, 18):
            for solver in SOLVERS:
                if a := job("one_solve", solver, order, forms[solver], options.limit):
                    forms[solver] = [a["eliminated"]]
                form = "eliminated" if forms[solver][0] else "whole"
                if not a:
                    yield order, solver, form, f"over {options.limit}", "", "", ""
                    continue
                if solver == "lmigen":
                    own = a["seconds"]
                bound, verdict = f"{a['bound']:.5f}" if a["bound"] else "none", "yes" if a["certified"] else "no"
                yield order, solver, form, a["seconds"], f"{a['seconds'] / own:.1f}", bound, verdict

    table(["Order", "Solver", "Form", "Seconds", "Over lmigen", "Bound", "Certified"], rows())


def resolves(options: argparse.Namespace) -> None:
    table(["States", "Lyapunov", "H∞", "32 vertices"], ((n, *job("resolves", n)["cells"]) for n in STATES))


def literature(options: argparse.Namespace) -> None:
    ratios: list[list[float]] = [[], []]

    def rows() -> Iterable[Sequence[Any]]:
        for name, problem in PROBLEMS.items():
            cells: list[Any] = [f"`{name}`"]
            for states, own in zip(problem.sizes, ratios, strict=True):
                a = job("literature", name, states, options.limit)
                own.append(a["peer seconds"] / a["seconds"])
                ours = a["seconds"] if a["status"] == "certified" else a["status"]
                cells += [states, ours, a["peer"] or "none", f"{'' if a['peer'] else 'over '}{own[-1]:.3g}"]
            yield cells

    table(["Spec", *2 * ["States", "lmigen, s", "Fastest peer", "Ratio"]], rows())
    groups = {"small": ratios[0], "large": ratios[1], "all": ratios[0] + ratios[1]}
    table(["Sizes", "Geometric mean", "Worst"], ((k, statistics.geometric_mean(v), min(v)) for k, v in groups.items()))


def embedded(options: argparse.Namespace) -> None:
    header = ["States", "From Python", "cvxpy", "From C", "Clarabel's own", "Most iterations", "Code", "Workspace"]
    table(header, (job("embedded", n)["cells"] for n in (2, 4, 6, 8, 10)))


def reports(options: argparse.Namespace) -> None:
    answers = ((order, job("report", order)) for order in (9, 40, 100))
    table(["Order", "First page, s", "Later pages, s"], ((n, a["first"], a["second"]) for n, a in answers))


def studies(options: argparse.Namespace) -> None:
    workers.measure(1, 1)
    one, two = (workers.measure(STUDY_RUNS, count)[0] for count in (1, 2))
    table(["Runs", "One worker, s", "Two workers, s", "Ratio"], [(STUDY_RUNS, one, two, f"{one / two:.2f}")])


def samples(options: argparse.Namespace) -> None:
    answers = ((count, job("samples", count)) for count in (10**4, 10**5, 10**6))
    table(["Samples", "Seconds", "Added MB"], ((f"{n:,}", a["seconds"], a["megabytes"]) for n, a in answers))


def models(options: argparse.Namespace) -> None:
    cases = [("Dead time", 3000), ("Dead time", 20_000), ("Dead time", 200_000), ("2 by 2", 3000)]
    table(["Log", "Rows", "Seconds"], ((name, f"{n:,}", job("inspection", name, n)["seconds"]) for name, n in cases))


def tune(options: argparse.Namespace) -> None:
    answers = ((name, job("tuning", arguments)) for name, arguments in REQUESTS.items())
    table(["Request", "Seconds", "Of which the model"], ((name, a["seconds"], a["inspect"]) for name, a in answers))


def start(options: argparse.Namespace) -> None:
    """Each in a fresh process. Compiling includes the imports of sympy, lark and jinja2, but not of numpy."""
    sizes = dict(n=8, m=1, p=1, mw=1, pz=2, q=10, r=1)
    works = {
        "import sympy": ("", "import sympy"),
        "compile the H∞ spec": (
            "from lmigen.lmi.compiler.cache import load_module; from lmigen.base.resources import SPECS",
            f"load_module(SPECS / 'synthesis' / 'hinf.lmi', {sizes})",
        ),
    }

    def seconds(setup: str, work: str) -> float:
        script = f"import time\n{setup}\nstart = time.perf_counter()\n{work}\nprint(time.perf_counter() - start)"
        with tempfile.TemporaryDirectory() as cache:
            # An installed package has its bytecode.
            environment = os.environ | {"LMIGEN_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
            return float(subprocess.check_output([sys.executable, "-c", script], env=environment))

    turns = [[seconds(*work) for work in works.values()] for _ in range(3)]
    table(["Work", "Seconds"], zip(works, map(statistics.median, zip(*turns, strict=True)), strict=True))


def main() -> None:
    every = (
        designs,
        large,
        slicot,
        peers,
        resolves,
        literature,
        embedded,
        reports,
        samples,
        models,
        tune,
        start,
        studies,
    )
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--limit", type=int, default=10, help="seconds for a peer's solve")
    parser.add_argument("--plot", type=Path, default=ROOT / "build" / "scaling.png")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    for name in options.parts or parts:
        started = time.perf_counter()
        print(f"\n{name}")
        parts[name](options)
        print(f"{name} took {time.perf_counter() - started:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()
