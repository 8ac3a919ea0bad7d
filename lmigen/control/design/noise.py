"""What the user knows about the noise in a recording."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError

from . import settings

_BOUNDS = ("energy", "rms", "amplitude", "margin", "confidence", "phi")
_ZERO_EIGENVALUE = 1e-12  # a bound with a unit diagonal and an eigenvalue below this has no multiple that fits
_MAX_CONFIDENCE = 0.999999


@dataclass(frozen=True, kw_only=True)
class Noise:
    """A bound on the noise d in y(t) = θ·(past samples, u(t), w(t)) + B_d0 d(t). Give exactly one bound.

    Parameters
    ----------
    energy
        Σ d(t) d(t)ᵀ ⪯ energy, a matrix or a multiple of the identity. Zero means exact data.
    rms
        The same as energy = N·rms², over the N samples that have `lag` samples before them.
    amplitude
        Each d(t) has at most this norm. It is used as energy = N·amplitude², which allows more.
    margin
        The energy is this many times, more than 1, that of the least-squares residual.
    confidence
        The probability, such as 0.95, that the set holds the true plant if the noise is white and Gaussian.
    phi
        A .npy, .npz or .mat file with the Φ of [I; W_dᵀ]ᵀ Φ [I; W_dᵀ] ⪰ 0, where W_d has the columns d(t).
    enters
        B_d0, with a row for each output and independent columns. The default is the identity.

    Examples
    --------
    >>> Noise(rms=0.01, enters=[[0], [1]]).to_dict()
    {'rms': 0.01, 'enters': [[0.0], [1.0]]}
    """

    energy: ArrayLike | None = None
    rms: float | None = None
    amplitude: float | None = None
    margin: float | None = None
    confidence: float | None = None
    phi: str | os.PathLike[str] | None = None
    enters: ArrayLike | None = None

    def __post_init__(self) -> None:
        given = [key for key in _BOUNDS if getattr(self, key) is not None]
        if len(given) != 1:
            raise InputError(
                f"the noise needs exactly one bound out of {', '.join(_BOUNDS)}, "
                f"but it has {' and '.join(given) or 'none'}. For exact data, write energy = 0."
            )
        key, value = given[0], getattr(self, given[0])
        if key == "phi":
            value = settings.path("noise phi", value)
        elif key == "energy" and (isinstance(value, list | tuple) or np.ndim(value)):
            value = settings.frozen(settings.symmetric("noise energy", value, semidefinite=True))
        else:
            value = _scalar_bound(key, value)
        object.__setattr__(self, key, value)
        if self.enters is not None:
            object.__setattr__(self, "enters", settings.frozen(settings.matrix("noise enters", self.enters)))

    @property
    def key(self) -> str:
        """The name of the bound that was given."""
        return next(key for key in _BOUNDS if getattr(self, key) is not None)

    @property
    def relative(self) -> bool:
        """Whether the bound is a multiple of the residual's energy, so that some plant always meets it."""
        return self.key in ("margin", "confidence")

    def directions(self, outputs: int) -> Array:
        """Return B_d0 for a plant with this many outputs, after a check of its shape and rank."""
        enters = np.eye(outputs) if self.enters is None else np.array(self.enters, float)
        if len(enters) != outputs:
            raise InputError(
                f"noise enters needs one row for each output, {outputs} in all, but it has {len(enters)}. "
                f"One noise on every output is written {[[1]] * outputs}."
            )
        balanced = enters
        for axis in (0, 1):
            sizes = np.abs(balanced).max(axis=axis, keepdims=True)
            balanced = balanced / np.where(sizes > 0, sizes, 1)
        channels = enters.shape[1]
        if np.linalg.matrix_rank(balanced) < channels:
            raise InputError("the columns of noise enters must be independent. Remove those that add no direction.")
        if isinstance(self.energy, tuple) and len(self.energy) != channels:
            raise InputError(
                f"noise energy must be a number, or {channels} by {channels} with one row for each column of enters."
            )
        return enters

    def bound(self, residual_energy: Array, samples: int) -> Array:
        """Return the bound on Σ d dᵀ, given that sum for the least-squares fit. Not for `phi` or `confidence`."""
        if self.margin is not None:
            return self.margin * residual_energy
        if isinstance(self.energy, tuple):
            return np.array(self.energy, float)
        value = getattr(self, self.key)
        return np.eye(len(residual_energy)) * (value if self.key == "energy" else samples * value**2)

    def too_small(self, residual_energy: Array, bound: Array, samples: int) -> InputError:
        """Build the error for a bound that no plant meets. It names the least bound that fits."""
        least = float(np.linalg.eigvalsh(residual_energy)[-1])
        if self.key != "energy":
            least = (least / samples) ** 0.5
        fix = f"The least that fits is {self.key} = {rounded_up(least)}"
        if self.phi is not None:
            lacking = np.linalg.eigvalsh(residual_energy - bound)[-1]
            fix = f"The least that fits adds {rounded_up(lacking)} times the identity to the first block of phi"
        elif isinstance(self.energy, tuple):
            sizes = np.sqrt(np.outer(np.diag(bound), np.diag(bound)))
            if sizes.all() and np.linalg.eigvalsh(bound / sizes)[0] > _ZERO_EIGENVALUE:
                factor = np.linalg.eigvals(np.linalg.solve(bound / sizes, residual_energy / sizes)).real.max()
                fix = f"The least that fits is {rounded_up(factor)} times this energy"
        elif self.key == "amplitude":
            fix = f"No bound below amplitude = {rounded_up(least)} fits"
        return InputError(
            f"the noise bound {self.key} = {self.to_dict()[self.key]} is too small: no plant explains the recording "
            f"with so little noise (assumption 3, a set that is not empty). {fix}, and the true noise is larger. "
            "Raise the bound, or check the lag, the offset, and that the recording was saved with all its digits."
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that were given, as a design file writes them."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return {
            key: value.as_posix() if isinstance(value, Path) else np.array(value).tolist()
            for key, value in given.items()
            if value is not None
        }


def _scalar_bound(key: str, given: object) -> float:
    """Check that a bound which is one number lies in its key's range."""
    value = settings.number(f"noise {key}", given)
    if key == "margin" and value <= 1:
        raise InputError(
            f"noise margin must be more than 1, but it is {value:g}. "
            "It multiplies the residual's energy: write 1.05 to allow 5% more."
        )
    if key == "confidence" and not 1 - _MAX_CONFIDENCE <= value <= _MAX_CONFIDENCE:
        raise InputError(
            f"noise confidence must lie between {1 - _MAX_CONFIDENCE:f} and {_MAX_CONFIDENCE}, but it is {value:g}. "
            "It is a probability: write 0.95 for 95%."
        )
    if value < 0:
        raise InputError(f"noise {key} must not be negative, but it is {value:g}.")
    return value


def rounded_up(value: float) -> str:
    """Format a number to four digits, rounded up so that a user who copies them has a bound that fits."""
    if value <= 0:
        return "0"
    step = 10.0 ** (np.floor(np.log10(value)) - 3)
    return f"{(np.floor(value / step) + 1) * step:.4g}"
