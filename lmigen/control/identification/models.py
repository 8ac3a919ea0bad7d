"""The types that all estimators share: a `Structure` goes in, and an `Estimate` with its `ModelSet` comes out."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.design import NOISE, Design
from lmigen.control.design.model import Model
from lmigen.control.design.noise import Noise
from lmigen.control.design.signals import Sample

from .residuals import Whiteness

# Below this confidence, the user is warned that the true plant may lie outside the set.
LOW_CONFIDENCE = 0.9
# A difference in the Bayesian information criterion (BIC) that by convention counts as strong evidence.
STRONG_BIC_DIFFERENCE = 6.0
# Keeps a probability such as 0.95, which no double holds exactly, from being rounded down to 94.99%.
_PERCENT_ATOL = 1e-10
# Within this factor of 1, products of two signals and their sums neither overflow nor underflow.
_MAX_MAGNITUDE = 1e100

# What can be found wrong with a set's assumptions, as the verdict words it. Stored results hold the keys.
DOUBTS = {
    "dead_time": "the test is periodic, and leaves open a very different dead time that the guarantee does not cover",
    "feedback": "the recording seems to show feedback, which this model mistakes for the plant",
    "halves": "the controller fails on a model fitted to half of the recording",
    "rivals": "the controller fails on another model that fits about as well",
    "change": "the two halves of the recording disagree",
    "inputs": "the residual depends on the inputs",
    "residual": "the residual is not white",
    "untested": "half of the recording says too little for the controller to be tried on it",
}


@dataclass(frozen=True)
class Structure:
    """The model structure and the noise bound: all that an estimator needs of a design.

    `constant` asks for an unknown constant in the equation. `noise_is_input` says that the guarantee covers a
    noise input, so the state must span every direction that this input can reach.
    """

    outputs: tuple[str, ...]
    controls: tuple[str, ...]
    disturbances: tuple[str, ...]
    lag: int
    noise: Noise
    constant: bool
    noise_is_input: bool
    model: Mapping[str, Model] | None = None

    @classmethod
    def of(cls, design: Design) -> "Structure":
        """Extract the structure from a design."""
        return cls(
            outputs=tuple(design.outputs),
            controls=tuple(design.controls),
            disturbances=tuple(design.disturbances),
            lag=design.lag,
            noise=design.noise,
            constant=design.offset == "mean",
            noise_is_input=design.goal != "stabilize" and NOISE in design.input_names,
            model=design.model,
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The recorded signals, in the order of the recording's columns."""
        return (*self.outputs, *self.controls, *self.disturbances)


def check_variation(structure: Structure, values: Array) -> None:
    """Refuse a signal that is constant, or of a size that would overflow. `values` are the complete rows."""
    for name, samples in zip(structure.names, values.T, strict=True):
        if samples.min() == samples.max():
            if name in structure.outputs:
                raise InputError(
                    f"the output {name} never changes (assumption 2, independent outputs). "
                    "Check its column and its sensor, or remove it from outputs."
                )
            raise InputError(
                f"{name} never changes, so it does not excite the plant (assumption 3, persistent excitation). "
                f"Record again while varying {name}, or remove it from the design."
            )
        if not 1 / _MAX_MAGNITUDE < np.abs(samples).max() < _MAX_MAGNITUDE:
            raise InputError(f"{name} has the size {np.abs(samples).max():.3g}. Use units that bring it nearer to 1.")


class NoiseModel(NamedTuple):
    """The filter num/den, in powers of q⁻¹, that shapes the white innovation of one output.

    The result is added at the sensor (output error, Box-Jenkins), or else in the difference equation (ARMAX).
    """

    num: Array
    den: Array
    on_sensor: bool


class LoadStep(NamedTuple):
    """An unrecorded load in one output's equation: a step of `size` from `row` on, counted from 0, plus `impulses`."""

    output: str
    row: int
    size: float
    impulses: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelSet:
    """The models y(t) = (coefficients + left Δ right) r(t) + enters d(t) with ‖Δ‖₂ ≤ 1, in the user's units.

    Attributes
    ----------
    regressors
        The entries of r(t): the past samples χ(t), which begin with y(t-1), and then u(t) and w(t).
    to_state, from_state
        The state is x = to_state χ, of about unit size, and χ = from_state x. Where x is shorter than χ, the models
        hold only on the subspace of pasts that the plant can produce.
    scales, means
        For each entry of (r(t), y(t)): its typical size, and the level that the equation measures it from.
    noise_rms
        The rms of each entry of the noise d that the set allows.
    precision
        The signals' largest rounding error, as a fraction of their size.
    core
        None, unless the set was widened to cover rounding. Then it is a part whose models all explain the recording.
    noise_models
        A noise model for each entry of enters d(t), or none. Noise on the sensor is no part of the equation's y.
    load_steps
        The loads that stepped during the recording. The equations and their `means` hold after the last one.
    """

    regressors: tuple[Sample, ...]
    coefficients: Array
    left: Array
    right: Array
    enters: Array
    to_state: Array
    from_state: Array
    scales: Array
    means: Array
    noise_rms: Array
    precision: float = 0.0
    core: "ModelSet | None" = None
    noise_models: tuple[NoiseModel, ...] = ()
    load_steps: tuple[LoadStep, ...] = ()

    @property
    def order(self) -> int:
        """The length of x."""
        return len(self.to_state)

    @property
    def past(self) -> int:
        """The length of χ."""
        return len(self.from_state)


@dataclass(frozen=True)
class SmallerBound:
    """A noise bound to put in the design's place, with its confidence under white noise, and a sentence on it.

    `noise` is None if no bound of that key will do, and for a `phi`, whose change only the sentence gives.
    """

    noise: Noise | None
    confidence: float | None
    sentence: str

    @classmethod
    def at_confidence(cls, noise: Noise) -> "SmallerBound":
        """Build the advice for a bound that is a confidence level."""
        caution = "but its guarantee is then only that likely to hold"
        return cls(noise, noise.confidence, f"A controller exists at confidence = {noise.confidence!r}, {caution}.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(ABC):
    """A model set, with the operations that depend on its estimator. `Identification` explains the fields."""

    fit: ModelSet
    samples: int
    confidence: float | None = None
    whiteness: Whiteness | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @abstractmethod
    def residuals(self) -> Array:
        """Compute the one-step prediction errors, in the shape of `Identification.residuals`."""

    @abstractmethod
    def smaller_bound(self, factor: float) -> SmallerBound:
        """Find nearly the largest noise bound whose set fits in this one, shrunk by `factor`."""

    @property
    def unknowns(self) -> int:
        """The number of estimated parameters."""
        return self.fit.coefficients.size

    def fit_to_rows(self, first: int, end: int) -> ModelSet | None:
        """Fit the same structure to the rows from `first` up to `end`. Return None if they are too few."""
        return None

    def alternatives(self) -> Iterator[tuple[str, ModelSet]]:
        """Yield the other structures whose BIC is about as good or better, each with a description."""
        yield from ()

    def aliases(self) -> Iterator[tuple[str, ModelSet]]:
        """Yield the structures with a distant dead time that a periodic input makes fit about as well."""
        yield from ()

    def delays(self, output: str, source: str) -> tuple[int, int, int] | None:
        """Return a path's delay, and the least and largest that fit about as well, if the structure states it."""
        return None

    def specific_doubts(self) -> dict[str, str]:
        """Run this estimator's own tests. Return each failure's key in `DOUBTS`, with a sentence."""
        return {}

    def weak_spots(self) -> tuple[str, ...]:
        """Describe what the data determines worst, and what to change or record."""
        return ()

    def core(self) -> "Estimate":
        """Return the estimate for `fit.core`. An estimator that sets that field must override this."""
        return self

    def too_coarse(self) -> InputError:
        """Build the error for a set that has a controller only without its widening for rounding."""
        return InputError("the rounding of the recording leaves the plant too uncertain. Save it with more digits.")


def percent(probability: float) -> str:
    """Format a probability as a percentage, rounded down.

    >>> percent(0.95), percent(0.99996), percent(1e-9)
    ('95%', 'over 99.99%', 'under 0.01%')
    """
    if probability > 0.9999 + _PERCENT_ATOL:
        return "over 99.99%"
    return f"{math.floor(1e4 * (probability + _PERCENT_ATOL)) / 100:g}%" if probability >= 1e-4 else "under 0.01%"
