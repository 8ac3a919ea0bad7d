"""Hashes that show an edit to a result. Anyone can compute them anew: the certificate is what shows forgery."""

import hashlib
import json
from dataclasses import replace

import numpy as np

from lmigen.control.design.goal import Aim

from .record import Record, later_assumptions
from .result import Result


def sealed(result: Result) -> Result:
    """For a result that has just been made."""
    return replace(result, seal=seal(result), assumptions_seal=assumptions_seal(result))


def resealed(result: Result) -> Result:
    """For one that was derived from a checked result. Assumptions that came without a seal do not gain one."""
    return sealed(result) if result.assumptions_seal else replace(result, seal=seal(result))


def alteration(result: Record) -> str:
    """What was altered, as the subject of a sentence, or nothing. The first release sealed no assumptions."""
    # The seal covers the recorded signals' names only as the keys of the offsets.
    if result.seal != seal(result) or set(result.design.columns) != set(result.offsets):
        return "The controller, its signals, the bound or the set of plants"
    if result.assumptions_seal not in ("", assumptions_seal(result)):
        return "The noise bound, its confidence or a warning"
    return ""


def seal(result: Record) -> str:
    """A hash of what the result claims for its set of plants. Stored results hold it, so it can never change."""
    numbers = [*result.plants.matrices().values(), *(Aim.of(result.design).supply or ()), result.bound or 0.0]
    numbers += vars(result.controller).values() if result.controller else []
    if example := result.counterexample:
        numbers += [*vars(example.controller).values(), example.delta, -1.0 if example.angle is None else example.angle]
    design = result.design
    numbers += [result.sample_time or 0.0, *(result.offsets[name] for name in sorted(result.offsets))]
    numbers += [part for _, given in sorted(design.filters.items()) for part in (given.num, given.den)]
    domains = {name: given.domain for name, given in design.filters.items()}
    names = [list(each) for each in (design.controls, design.measures, design.performance, result.inputs)]
    words: list[object] = [result.status, design.goal, design.lag, *names, sorted(result.offsets), domains]
    words += [sorted(design.limits.items())] if design.limits else []
    words += [design.structure] if design.structure else []
    digest = hashlib.sha256(json.dumps(words, sort_keys=True).encode())
    for array in numbers:
        digest.update((np.asarray(array, float) + 0.0).astype("<f8").tobytes())  # adding zero turns -0.0 into 0.0
    return digest.hexdigest()


def assumptions_seal(result: Record) -> str:
    """A hash of what says whether the real plant is in that set. No check can confirm it without the recording."""
    noise = result.design.noise.to_dict()
    if "phi" in noise:
        noise["phi"] = True  # its file may move
    confidence = None if result.confidence is None else float(result.confidence)
    words = [seal(result), noise, confidence, list(result.warnings)]
    if later := later_assumptions(result):
        words.append(later)
    return hashlib.sha256(json.dumps(words, sort_keys=True).encode()).hexdigest()
