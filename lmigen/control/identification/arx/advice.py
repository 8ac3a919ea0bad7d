"""What to try when no controller exists for a set of plants, as far as the data can say."""

from dataclasses import replace
from decimal import ROUND_FLOOR, Context, Decimal

import numpy as np
from numpy.typing import NDArray

from lmigen.base.errors import InputError
from lmigen.control.design.noise import Noise
from lmigen.control.identification.models import LOW_CONFIDENCE, SmallerBound, Structure, percent
from lmigen.control.identification.precision import ARITHMETIC, NONZERO

from .data_matrix import Windows, triangular
from .ellipsoid import Fit

# A combination of the scaled signals is weak when its rms is below this; one signal alone has 1.
_WEAK = 0.1
# A signal is named if it has this share of the leading signal's part in a weak combination.
_NAMED = 0.1
_LEAST_CONFIDENCE = 0.01
# An eigenvalue of a bound with a unit diagonal that is below this is the arithmetic error of a zero.
_SINGULAR = 10 * ARITHMETIC
# A suggested bound stays below its limit by the first share of its range, so that the new set is inside beyond
# rounding, and gives up at most the second to be short.
_INSIDE, _FOR_BREVITY = 1e-6, 0.01
# A scaled coefficient outside the set's range by more than this is not the pseudo-inverse's rounding.
_OUT_OF_RANGE = 1e-6


def weak_spots(structure: Structure, windows: Windows, fit: Fit) -> tuple[str, ...]:
    """Sentences on what the data pins down worst, and on what to record. Empty for exact data."""
    if not fit.noisy:
        return ()
    return (
        *_weakest_combination(structure, windows, fit),
        *_unseen_controls(structure, fit),
        _more_data(structure.noise),
    )


def smaller_bound(noise: Noise, fit: Fit, factor: float) -> SmallerBound:
    """Nearly the largest bound, in the design's own key, whose set lies within this one with G times `factor`.

    With E the residual's energy, that takes a bound B' with E ≺ B' ⪯ E + factor²·(B - E).
    """
    if not 0 <= factor <= 1:
        raise InputError(f"the factor on the set's radius must lie between 0 and 1, but it is {factor}.")
    if not fit.noisy or not factor:
        return SmallerBound(None, None, "No smaller noise bound gives a controller.")
    share, energy, bound, law = factor**2, fit.residual_energy, fit.noise_bound, fit.root_law()
    if noise.phi is not None:
        spare = np.linalg.eigvalsh(bound - energy)
        if (cut := _just_below(-(1 - share) * spare[-1], -spare[0])) is None:
            return _only_a_margin(noise, fit, share)
        sentence = f"A controller exists if {-cut!r} times the identity is taken from the first block of phi."
        return SmallerBound(None, None, f"{sentence} That helps only if the noise really was that small.")

    value: float | None
    if noise.margin is not None:
        value = _just_below(1 + share * (noise.margin - 1), 1)
    elif noise.confidence is not None and law:
        reached = min(law.probability(share * fit.slack), noise.confidence)
        if reached < _LEAST_CONFIDENCE:
            return SmallerBound(None, None, "No confidence of 1% or more gives a controller.")
        value = _just_below(reached, 0)
    else:
        # These keys scale the whole bound, so all that counts is how much of it the residual uses in each direction.
        sizes = np.sqrt(np.where(np.diag(bound) > 0, np.diag(bound), 1))
        scale = np.outer(sizes, sizes)
        levels, axes = np.linalg.eigh(bound / scale)
        unit = axes[:, levels > _SINGULAR] / np.sqrt(levels[levels > _SINGULAR])
        used = np.maximum(np.linalg.eigvalsh(unit.T @ (energy / scale) @ unit), 0)
        power = 1 if noise.key == "energy" else 0.5
        given = 1 if isinstance(noise.energy, tuple) else getattr(noise, noise.key)
        value = _just_below(given * (share + (1 - share) * used[0]) ** power, given * used[-1] ** power)
        if value is None:
            return _only_a_margin(noise, fit, share)
        slack = (value / given) ** (1 / power) / max(used[-1], NONZERO) - 1
    if value is None:
        return SmallerBound(None, None, f"No {noise.key} that can be written down gives a controller.")

    if isinstance(noise.energy, tuple):
        smaller, setting = replace(noise, energy=value * bound), f"{value!r} times this energy"
    else:
        keys = noise.to_dict()
        keys[noise.key] = value
        smaller, setting = Noise(**keys), f"{noise.key} = {value!r}"
    if smaller.confidence is not None:
        return SmallerBound.at_confidence(smaller)
    confidence = law.probability(value - 1 if noise.relative else slack) if law else None
    return SmallerBound(smaller, confidence, f"A controller exists at {setting}. {_caution(confidence)}")


def _only_a_margin(noise: Noise, fit: Fit, share: float) -> SmallerBound:
    sentence = (
        f"No smaller {noise.key} both explains the recording and is known to give a controller, because "
        "the residual is larger in some directions than in others."
    )
    margin = _just_below(1 + share * fit.slack, 1)
    if margin and noise.phi is None and (law := fit.root_law()):
        caution = _caution(law.probability(margin - 1))
        sentence += f" A bound of the residual's own shape does, at margin = {margin!r}. {caution}"
    return SmallerBound(None, None, sentence)


def _caution(confidence: float | None) -> str:
    if confidence is None:
        return "That helps only if the noise really was that small."
    doubt = ", so the true plant may well lie outside its set" if confidence < LOW_CONFIDENCE else ""
    return f"Under white noise that bound has a confidence of {percent(confidence)}{doubt}."


def _just_below(most: float, least: float) -> float | None:
    """A short decimal below `most`, within the top hundredth of the interval from `least`.

    >>> _just_below(1.0012349, 1), _just_below(0.98765, 0), _just_below(1, 2)
    (1.00123, 0.987, None)
    """
    most -= _INSIDE * (most - least)
    for digits in range(3, 13):
        value = float(Context(prec=digits, rounding=ROUND_FLOOR).plus(Decimal(most)))
        if most > least and most - value <= _FOR_BREVITY * (most - least):
            return value
    return None


def _weakest_combination(structure: Structure, windows: Windows, fit: Fit) -> list[str]:
    """The combination of regressors that varies least: the set is widest in the coefficients along it."""
    _, widths, directions = np.linalg.svd(fit.right * windows.scales[: windows.regressors], full_matrices=False)
    size = 1 / (widths[0] * np.sqrt(windows.weight))
    if size >= _WEAK:
        return ["The recording varies well in every direction, so no one signal or lag is at fault."]
    shares = dict.fromkeys(structure.names, 0.0)
    for entry, weight in zip(fit.regressors, directions[0], strict=True):
        shares[entry.name] += weight**2
    names = [name for name in shares if shares[name] >= _NAMED * max(shares.values())]
    inputs = [name for name in names if name not in structure.outputs]
    largest = sorted(np.argsort(-np.abs(directions[0]))[:4])
    terms = [str(fit.regressors[place]) for place in largest if fit.regressors[place].name in names]
    fact = (
        f"The data pins down worst the effect of {_listed(terms)}: a combination mainly of these has only "
        f"{size:.2g} of the signals' size."
    )
    if not inputs:
        fix = (
            f"The samples of {_listed(names)} nearly follow from one another. Sample more slowly, or record with "
            "larger and faster changes of the inputs."
        )
    elif len(inputs) < len(names):
        outputs = [name for name in names if name in structure.outputs]
        fix = (
            f"{_listed(inputs)} and {_listed(outputs)} move together, as under feedback or at too long a lag. "
            f"Record with a fast random signal added to {_listed(inputs)}."
        )
    elif len(inputs) > 1:
        fix = f"{_listed(inputs)} change too smoothly, or together. Record with a fast random signal added to each."
    else:
        fix = f"{inputs[0]} changes too smoothly. Record with a fast random signal added to it, or sample more slowly."
    return [f"{fact} {fix}"]


def _unseen_controls(structure: Structure, fit: Fit) -> list[str]:
    if fit.order < fit.past:
        return []
    names = np.array([entry.name for entry in fit.regressors])
    return [
        f"In some plants of the set, {name} has no effect at all. Record with larger changes of {name}."
        for name in structure.controls
        if _may_vanish(fit, names == name)
    ]


def _may_vanish(fit: Fit, chosen: NDArray[np.bool_]) -> bool:
    """Whether some plant in the set has zero coefficients on the chosen regressors."""
    coefficients = fit.coefficients[:, chosen]
    needed = fit.in_radii(coefficients)
    scaling = fit.scales[: len(chosen)][chosen] / fit.scales[len(chosen) :, None]
    if np.abs((fit.left @ needed - coefficients) * scaling).max() > _OUT_OF_RANGE:
        return False  # they are known exactly in a direction that the noise does not enter
    triangle = triangular(fit.right[:, chosen])
    return bool(np.linalg.norm(np.linalg.solve(triangle.T, needed.T), 2) <= 1)


def _more_data(noise: Noise) -> str:
    if noise.confidence is not None:
        return "A recording four times as long, or inputs twice as large, would about halve the set's radius."
    return (
        f"A longer recording does not shrink the set under {noise.key}, but larger inputs do. "
        "If the noise is white, confidence = 0.95 gives a set that shrinks as the recording grows."
    )


def _listed(words: list[str]) -> str:
    return " and ".join(", ".join(words).rsplit(", ", 1))
