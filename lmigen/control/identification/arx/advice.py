"""Advice for an ARX set that has no controller: a smaller noise bound, and where the excitation is weak."""

from dataclasses import replace
from decimal import ROUND_FLOOR, Context, Decimal

import numpy as np
from numpy.typing import NDArray

from lmigen.base.errors import InputError
from lmigen.control.design.noise import Noise
from lmigen.control.identification.models import LOW_CONFIDENCE, SmallerBound, Structure, percent
from lmigen.control.identification.precision import ARITHMETIC_RTOL, TINY

from .data_matrix import DataMatrix, qr_factor
from .ellipsoid import ArxSet

# A combination of the scaled signals is weak when its rms is below this; one signal alone has 1.
_WEAK_EXCITATION_RMS = 0.1
# A signal is named if it has this fraction of the leading signal's part in a weak combination.
_MIN_NAMED_FRACTION = 0.1
_MIN_CONFIDENCE = 0.01
# An eigenvalue of a bound with a unit diagonal that is below this is the arithmetic error of a zero.
_ZERO_EIGENVALUE = 10 * ARITHMETIC_RTOL
# A suggested bound stays below its limit by the first fraction of its range, so that the new set is inside beyond
# rounding, and gives up at most the second to be short.
_MIN_BACKOFF, _MAX_BACKOFF = 1e-6, 0.01
# A scaled coefficient outside the set's range by more than this is not the pseudo-inverse's rounding.
_RANGE_ATOL = 1e-6


def weak_spots(structure: Structure, data: DataMatrix, fit: ArxSet) -> tuple[str, ...]:
    """Describe what the data determines worst, and what to record. Return nothing for exact data."""
    if not fit.noisy:
        return ()
    return (
        *_weakest_combination(structure, data, fit),
        *_insignificant_controls(structure, fit),
        _more_data(structure.noise),
    )


def smaller_bound(noise: Noise, fit: ArxSet, factor: float) -> SmallerBound:
    """Find nearly the largest bound, in the design's own key, whose set fits in this one shrunk by `factor`.

    With the residual's energy E and the present bound B, that takes a bound B' with E ≺ B' ⪯ E + factor²·(B - E).
    """
    if not 0 <= factor <= 1:
        raise InputError(f"the factor on the set's radius must lie between 0 and 1, but it is {factor}.")
    if not fit.noisy or not factor:
        return SmallerBound(None, None, "No smaller noise bound gives a controller.")
    fraction, distribution = factor**2, fit.root_distribution()
    if noise.phi is not None:
        return _smaller_phi(noise, fit, fraction)
    if noise.margin is not None:
        margin = _just_below(1 + fraction * (noise.margin - 1), 1)
        if margin is None:
            return SmallerBound(None, None, "No margin that can be written down gives a controller.")
        return _suggest(replace(noise, margin=margin), f"margin = {margin!r}", fit, margin - 1)
    if noise.confidence is not None and distribution:
        highest = min(distribution.probability(fraction * fit.excess_margin), noise.confidence)
        confidence = _just_below(highest, 0) if highest >= _MIN_CONFIDENCE else None
        if confidence is None:
            return SmallerBound(None, None, "No confidence of 1% or more gives a controller.")
        return SmallerBound.at_confidence(replace(noise, confidence=confidence))
    return _smaller_absolute_bound(noise, fit, fraction)


def _smaller_phi(noise: Noise, fit: ArxSet, fraction: float) -> SmallerBound:
    """Subtract a multiple of the identity from Φ₁₁."""
    unused = np.linalg.eigvalsh(fit.noise_bound - fit.residual_energy)
    shift = _just_below(-(1 - fraction) * unused[-1], -unused[0])
    if shift is None:
        return _suggest_margin(noise, fit, fraction)
    sentence = f"A controller exists if {-shift!r} times the identity is taken from the first block of phi."
    return SmallerBound(None, None, f"{sentence} That helps only if the noise really was that small.")


def _smaller_absolute_bound(noise: Noise, fit: ArxSet, fraction: float) -> SmallerBound:
    """Scale an energy, an rms or an amplitude. The generalised eigenvalues of (E, B) limit the scale on both sides."""
    bound = fit.noise_bound
    sizes = np.sqrt(np.where(np.diag(bound) > 0, np.diag(bound), 1))
    scale = np.outer(sizes, sizes)
    levels, axes = np.linalg.eigh(bound / scale)
    whitening = axes[:, levels > _ZERO_EIGENVALUE] / np.sqrt(levels[levels > _ZERO_EIGENVALUE])
    used = np.maximum(np.linalg.eigvalsh(whitening.T @ (fit.residual_energy / scale) @ whitening), 0)
    power = 1 if noise.key == "energy" else 0.5
    is_matrix = isinstance(noise.energy, tuple)
    given = 1 if is_matrix else getattr(noise, noise.key)
    value = _just_below(given * (fraction + (1 - fraction) * used[0]) ** power, given * used[-1] ** power)
    if value is None:
        return _suggest_margin(noise, fit, fraction)
    excess_margin = (value / given) ** (1 / power) / max(used[-1], TINY) - 1
    if is_matrix:
        return _suggest(replace(noise, energy=value * bound), f"{value!r} times this energy", fit, excess_margin)
    keys = noise.to_dict()
    keys[noise.key] = value
    return _suggest(Noise(**keys), f"{noise.key} = {value!r}", fit, excess_margin)


def _suggest(smaller: Noise, setting: str, fit: ArxSet, excess_margin: float) -> SmallerBound:
    """Word a bound of at least 1 + `excess_margin` times the residual's energy, with its confidence."""
    distribution = fit.root_distribution()
    confidence = distribution.probability(excess_margin) if distribution else None
    return SmallerBound(smaller, confidence, f"A controller exists at {setting}. {_caution(confidence)}")


def _suggest_margin(noise: Noise, fit: ArxSet, fraction: float) -> SmallerBound:
    """Explain that no bound of this key will do, and offer a margin where there is one."""
    sentence = (
        f"No smaller {noise.key} both explains the recording and is known to give a controller, because "
        "the residual is larger in some directions than in others."
    )
    margin = _just_below(1 + fraction * fit.excess_margin, 1)
    distribution = fit.root_distribution()
    if margin and noise.phi is None and distribution:
        caution = _caution(distribution.probability(margin - 1))
        sentence += f" A bound of the residual's own shape does, at margin = {margin!r}. {caution}"
    return SmallerBound(None, None, sentence)


def _caution(confidence: float | None) -> str:
    if confidence is None:
        return "That helps only if the noise really was that small."
    doubt = ", so the true plant may well lie outside its set" if confidence < LOW_CONFIDENCE else ""
    return f"Under white noise that bound has a confidence of {percent(confidence)}{doubt}."


def _just_below(most: float, least: float) -> float | None:
    """Return a short decimal below `most`, within the top hundredth of the interval from `least`, or None.

    >>> _just_below(1.0012349, 1), _just_below(0.98765, 0), _just_below(1, 2)
    (1.00123, 0.987, None)
    """
    most -= _MIN_BACKOFF * (most - least)
    for digits in range(3, 13):
        value = float(Context(prec=digits, rounding=ROUND_FLOOR).plus(Decimal(most)))
        if most > least and most - value <= _MAX_BACKOFF * (most - least):
            return value
    return None


def _weakest_combination(structure: Structure, data: DataMatrix, fit: ArxSet) -> list[str]:
    """Describe the least excited combination of regressors, along which the set is widest."""
    _, widths, directions = np.linalg.svd(fit.right * data.scales[: data.regressors], full_matrices=False)
    size = 1 / (widths[0] * np.sqrt(data.weight))
    if size >= _WEAK_EXCITATION_RMS:
        return ["The recording varies well in every direction, so no one signal or lag is at fault."]
    shares = dict.fromkeys(structure.names, 0.0)
    for entry, weight in zip(fit.regressors, directions[0], strict=True):
        shares[entry.name] += weight**2
    names = [name for name in shares if shares[name] >= _MIN_NAMED_FRACTION * max(shares.values())]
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


def _insignificant_controls(structure: Structure, fit: ArxSet) -> list[str]:
    """Name the controls whose coefficients are all zero in some model of the set."""
    if fit.order < fit.past:
        return []
    names = np.array([entry.name for entry in fit.regressors])
    return [
        f"In some plants of the set, {name} has no effect at all. Record with larger changes of {name}."
        for name in structure.controls
        if _may_vanish(fit, names == name)
    ]


def _may_vanish(fit: ArxSet, chosen: NDArray[np.bool_]) -> bool:
    """Tell whether some model in the set has zero coefficients on the chosen regressors."""
    coefficients = fit.coefficients[:, chosen]
    needed = fit.normalised(coefficients)
    scaling = fit.scales[: len(chosen)][chosen] / fit.scales[len(chosen) :, None]
    if np.abs((fit.left @ needed - coefficients) * scaling).max() > _RANGE_ATOL:
        return False  # they are known exactly in a direction that the noise does not enter
    R = qr_factor(fit.right[:, chosen])
    return bool(np.linalg.norm(np.linalg.solve(R.T, needed.T), 2) <= 1)


def _more_data(noise: Noise) -> str:
    if noise.confidence is not None:
        return "A recording four times as long, or inputs twice as large, would about halve the set's radius."
    return (
        f"A longer recording does not shrink the set under {noise.key}, but larger inputs do. "
        "If the noise is white, confidence = 0.95 gives a set that shrinks as the recording grows."
    )


def _listed(words: list[str]) -> str:
    return " and ".join(", ".join(words).rsplit(", ", 1))
