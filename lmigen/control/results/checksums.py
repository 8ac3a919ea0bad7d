"""Checksums that reveal an accidental edit of a result.

Anyone can compute them anew, so they do not stop forgery: the certificate does. A result stores two, under the keys
`seal` and `assumptions_seal`, and so neither definition can ever change for a result that an earlier release wrote.
"""

import hashlib
import json
from dataclasses import replace
from typing import Any

import numpy as np

from lmigen.control.design.goal import Objective

from .record import Record, version_2_assumptions, version_3_settings
from .result import Result


def with_checksums(result: Result) -> Result:
    """Return a result that has just been made, with both checksums."""
    return replace(result, seal=claim_checksum(result), assumptions_seal=assumptions_checksum(result))


def with_updated_checksums(result: Result) -> Result:
    """Update the checksums of a result that was derived from a checked one. It gains none that it lacked."""
    return with_checksums(result) if result.assumptions_seal else replace(result, seal=claim_checksum(result))


def altered_part(result: Record) -> str:
    """Name what was altered, as the subject of a sentence. The text is empty if the checksums hold."""
    # The checksum covers the recorded signals' names only as the keys of the offsets.
    if result.seal != claim_checksum(result) or set(result.design.columns) != set(result.offsets):
        return "The controller, its signals, the bound or the set of plants"
    # The first release stored no checksum of the assumptions.
    if result.assumptions_seal not in ("", assumptions_checksum(result)):
        return "The noise bound, its confidence or a warning"
    return ""


def claim_checksum(result: Record) -> str:
    """Hash what the result claims for its set of plants."""
    digest = hashlib.sha256(json.dumps(_claimed_names(result), sort_keys=True).encode())
    for array in _claimed_numbers(result):
        digest.update((np.asarray(array, float) + 0.0).astype("<f8").tobytes())  # adding zero turns -0.0 into 0.0
    return digest.hexdigest()


def assumptions_checksum(result: Record) -> str:
    """Hash what says whether the real plant is in that set. No check can confirm it without the recording."""
    noise = result.design.noise.to_dict()
    if "phi" in noise:
        noise["phi"] = True  # its file may move
    confidence = None if result.confidence is None else float(result.confidence)
    parts = [claim_checksum(result), noise, confidence, list(result.warnings)]
    if later := version_2_assumptions(result):
        parts.append(later)
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _claimed_names(result: Record) -> list[object]:
    design = result.design
    signals = [list(each) for each in (design.controls, design.measures, design.performance, result.inputs)]
    domains = {name: given.domain for name, given in design.filters.items()}
    names: list[object] = [result.status, design.goal, design.lag, *signals, sorted(result.offsets), domains]
    if design.limits:
        names.append(sorted(design.limits.items()))
    if design.structure:
        names.append(design.structure)
    if settings := version_3_settings(result):
        names.append(settings)
    return names


def _claimed_numbers(result: Record) -> list[Any]:
    numbers: list[Any] = [*result.plants.matrices().values(), *(Objective.of(result.design).supply or ())]
    numbers.append(result.bound or 0.0)
    if result.controller:
        numbers += result.controller
    if result.certificate and result.certificate.filter:
        numbers += vars(result.certificate.filter).values()
    if example := result.counterexample:
        numbers += [*example.controller, example.delta, -1.0 if example.angle is None else example.angle]
    numbers += [result.sample_time or 0.0, *(result.offsets[name] for name in sorted(result.offsets))]
    numbers += [part for _, given in sorted(result.design.filters.items()) for part in (given.num, given.den)]
    return numbers
