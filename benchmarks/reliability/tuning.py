"""python -m benchmarks.reliability.tuning [--count N] [--keep FILE]: PI loops from `tune`, judged on the true plant.

Exits with 1 on a crash or a false certificate, or if a target is missed: no unstable loop without a doubt, at most 2%
of the logs with no controller, and at most 15% of the sound loops with a failed test.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lmigen
from lmigen.control.identification.models import ModelSet

from .plant_tests import FIXED_SET_POINT, FLAWS, KINDS, TESTS, peak_sensitivity, plant_test

MAX_WITHOUT_CONTROLLER, MAX_FALSE_ALARMS = 0.02, 0.15
PEAK_RTOL = 1e-6  # for the judge's own rounding
SOUND_PEAK_RATIO = 1.1  # a loop is sound if its true peak is at most this times the certified one
DRAWN_PLANTS = 40
Row = dict[str, Any]


def trial(seed: int, options: dict[str, float]) -> Row:
    """Tune a loop from one log, and find its peak sensitivity on the true plant and on plants of the set."""
    made, started = plant_test(seed), time.process_time()
    row: Row = {"seed": seed, "kind": made.kind, "test": made.test, "flaw": made.flaw}
    try:
        tuning = lmigen.tune(made.log, outputs="y", controls="u", **options)
    except lmigen.InputError as error:
        return row | {"status": "refused", "detail": str(error), "seconds": time.process_time() - started}
    except Exception as error:
        return row | {"status": "crashed", "detail": repr(error), "seconds": time.process_time() - started}
    result = tuning.result
    row |= {"status": tuning.status, "doubts": result.doubts, "seconds": time.process_time() - started}
    row["detail"] = str((result.design.model or {"y": "ARX"})["y"])
    if tuning.status == "certified":
        gains = result.gains[0].kp, result.gains[0].ki
        drawn = drawn_plants(result.identification.fit, np.random.default_rng(seed))
        row["peak"], row["true"] = tuning.peak, peak_sensitivity(made.plant.num, made.plant.den, *gains)
        row["drawn"] = max(peak_sensitivity(num, den, *gains) for num, den in drawn)
    return row


def drawn_plants(fit: ModelSet, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the numerator and denominator of plants on the set's boundary."""
    for direction in rng.standard_normal((DRAWN_PLANTS, 1, len(fit.right))):
        coefficients = fit.coefficients + fit.left @ direction @ fit.right / np.linalg.norm(direction)
        polynomials = {name: np.zeros(1 + max(entry.delay for entry in fit.regressors)) for name in "uy"}
        for entry, coefficient in zip(fit.regressors, coefficients[0], strict=True):
            polynomials[entry.name][entry.delay] = coefficient
        yield polynomials["u"], np.trim_zeros(np.r_[1, -polynomials["y"][1:]], "b")


def _exceeds(key: str, ratio: float, row: Row) -> bool:
    return "peak" in row and row[key] > ratio * row["peak"]


def _is_sound(row: Row) -> bool:
    return "peak" in row and not _exceeds("true", SOUND_PEAK_RATIO, row)


def _failed_a_test(row: Row) -> bool:
    return bool(set(row["doubts"]) - {"untested"})


def _is_unstable(row: Row) -> bool:
    return row.get("true") == np.inf


COLUMNS: dict[str, Callable[[Row], bool]] = {
    "Logs": lambda row: True,
    "No controller": lambda row: "peak" not in row,
    "Sound": _is_sound,
    "Sound, with a failed test": lambda row: _is_sound(row) and _failed_a_test(row),
    "Peak exceeded": partial(_exceeds, "true", 1 + PEAK_RTOL),
    "Not sound, no failed test": lambda row: "peak" in row and not (_is_sound(row) or _failed_a_test(row)),
    "Unstable": _is_unstable,
    "Unstable, no failed test": lambda row: _is_unstable(row) and not _failed_a_test(row),
    "Exceeded in the set": partial(_exceeds, "drawn", 1 + PEAK_RTOL),
}


def counts(rows: list[Row]) -> dict[str, int]:
    return {title: sum(map(holds, rows)) for title, holds in COLUMNS.items()}


def table(rows: list[Row]) -> str:
    groups = {
        f"{key.capitalize()}: {name}": [row for row in rows if row[key] == name]
        for key, names in (("kind", KINDS), ("test", TESTS), ("flaw", (*FLAWS, FIXED_SET_POINT)))
        for name in names
    }
    lines = [["", *COLUMNS], ["---"] * (1 + len(COLUMNS))]
    lines += [[name, *map(str, counts(group).values())] for name, group in (groups | {"All": rows}).items() if group]
    cost = f"Processor seconds for a log: {np.mean([row['seconds'] for row in rows]):.2f} on average."
    return "\n".join([*(f"| {' | '.join(line)} |" for line in lines), "", cost])


def misses_a_target(rows: list[Row]) -> bool:
    total = counts(rows)
    return (
        any(row["status"] == "crashed" for row in rows)
        or total["Unstable, no failed test"] + total["Exceeded in the set"] > 0
        or total["No controller"] > MAX_WITHOUT_CONTROLLER * total["Logs"]
        or total["Sound, with a failed test"] > MAX_FALSE_ALARMS * total["Sound"]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1050, help="210 cross every kind, test and flaw")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--peak", type=float, help="the peak sensitivity to ask for (that of tune)")
    parser.add_argument("--keep", type=Path, help="a file with a line for each log, from which a run resumes")
    options = parser.parse_args()
    kept = options.keep.read_text().splitlines() if options.keep and options.keep.exists() else []
    seeds = range(options.first, options.first + options.count)
    done = {row["seed"]: row for row in map(json.loads, kept) if row["seed"] in seeds}
    run = partial(trial, options={"peak": options.peak} if options.peak else {})
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        for row in pool.map(run, [seed for seed in seeds if seed not in done]):
            done[row["seed"]] = row
            if options.keep:
                with options.keep.open("a") as file:
                    print(json.dumps(row), file=file)
            if not _is_sound(row):
                print(*row.values(), sep=" | ", file=sys.stderr, flush=True)
    rows = list(done.values())
    print(table(rows))
    return int(misses_a_target(rows))


if __name__ == "__main__":
    sys.exit(main())
