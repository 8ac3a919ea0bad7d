"""Seeded recordings of a known plant, whose noise keeps within the design's bound."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design import settings
from lmigen.control.design.design import Design
from lmigen.control.design.phi import read_phi
from lmigen.control.design.samples import load_recording
from lmigen.control.identification.arx.estimate import estimate_arx
from lmigen.control.identification.models import Structure

from .plant import Plant, read_equations

SIMULATION_KEYS = ("samples", "draws", "seed", "sigma", "sensor", "slack", "inputs", "feedback")
MAX_ATTEMPTS = 100
MAX_SAMPLES = 10_000_000
# Past this size, a unit input is lost in the rounding of the outputs.
MAX_GROWTH = 1e15


@dataclass(frozen=True, eq=False)
class Simulation:
    """How to record a plant.

    Attributes
    ----------
    inputs
        The distribution, "normal" or "uniform", and the size of each control and disturbance.
    feedback
        Weights, in the form of the plant's, of what is added to the controls during the recording.
    sensor
        The standard deviation of the white noise on each recorded output.
    """

    plant: Plant
    samples: int
    draws: int
    seed: int
    sigma: float
    inputs: tuple[tuple[str, float], ...]
    feedback: Array
    sensor: float = 0.0

    @classmethod
    def read(cls, given: object, plant: object, design: Design) -> "Simulation":
        """Read the tables [simulation] and [plant]."""
        table = settings.table("[simulation]", given, SIMULATION_KEYS, ("samples", "sigma"))
        samples, seed = settings.count("samples", table["samples"]), table.get("seed", 0)
        if samples > MAX_SAMPLES:
            raise InputError(f"samples is {samples:,}. Simulate at most {MAX_SAMPLES:,}.")
        if isinstance(seed, bool) or not isinstance(seed, int) or seed < 0:
            raise InputError(f"seed must be a whole number from 0 up, but it is {seed!r}.")
        names = [*design.controls, *design.disturbances]
        inputs = settings.table("[simulation.inputs]", table.get("inputs", {}), names)
        feedback = settings.table("[simulation.feedback]", table.get("feedback", {}), design.controls)
        return cls(
            plant=Plant.read(plant, design),
            samples=samples,
            draws=settings.count("draws", table.get("draws", 1)),
            seed=seed,
            sigma=size("sigma", table["sigma"]),
            inputs=tuple(_excitation(name, inputs.get(name, {"normal": 1})) for name in names),
            feedback=read_equations(feedback, design.controls, design, present=()),
            sensor=size("sensor", table.get("sensor", 0)),
        )

    def identity(self) -> list[Any]:
        """List all that shapes one draw, in types that JSON can hold."""
        shape = [self.plant.weights.tolist(), self.feedback.tolist(), self.samples, self.seed, self.sigma, self.inputs]
        return [*shape, self.sensor] if self.sensor else shape  # a stored run without it keeps its identity

    def draw(self, design: Design, number: int) -> tuple[dict[str, Array], int]:
        """Simulate the recording with this number. Return it, and how many draws before it broke the noise bound."""
        enters = design.noise.directions(len(design.outputs))
        for attempt in range(MAX_ATTEMPTS):
            # A stream for each signal, so that a longer recording begins with the shorter one.
            first, *others, last = np.random.default_rng([self.seed, number, attempt]).spawn(2 + len(self.inputs))
            noise = self.sigma * first.standard_normal((self.samples, enters.shape[1]))
            inputs = [
                scale * (rng.standard_normal(self.samples) if kind == "normal" else rng.uniform(-1, 1, self.samples))
                for rng, (kind, scale) in zip(others, self.inputs, strict=True)
            ]
            sensed = self._in_equations(self.sensor * last.standard_normal((self.samples, len(enters))))
            signals = self._respond(np.column_stack([noise @ enters.T + sensed, *inputs]))
            recording = dict(zip(design.columns, signals.T, strict=True))
            if _within_bound(design, recording, noise[design.lag :]):
                return recording, attempt
        raise InputError(
            f"{MAX_ATTEMPTS} draws in a row broke the noise bound. Raise the bound or slack, or lower sigma, "
            f"which is {self.sigma:g}."
        )

    def _in_equations(self, sensed: Array) -> Array:
        """Convert sensor noise to the equation noise that has the same effect, so that feedback sees it."""
        driving = sensed.copy()
        for delay, weights in enumerate(self.plant.weights[1:, :, : sensed.shape[1]], 1):
            driving[delay:] -= sensed[:-delay] @ weights.T
        return driving

    def _respond(self, driving: Array) -> Array:
        """Simulate the signals from rest, given a row (enters·d, u, w) for each time."""
        (_, p, count), lag = self.plant.weights.shape, max(self.plant.lag, len(self.feedback) - 1)
        weights = np.zeros((lag + 1, count, count))
        weights[: self.plant.lag + 1, :p] = self.plant.weights
        weights[: len(self.feedback), p : p + self.feedback.shape[1]] = self.feedback
        # Only inputs act at once, and only on outputs, so this inverts I - weights[0].
        at_once = np.eye(count) + weights[0]
        on_past = at_once @ weights[:0:-1].transpose(1, 0, 2).reshape(count, lag * count)
        signals = np.vstack([np.zeros((lag, count)), driving @ at_once.T])
        with np.errstate(all="ignore"):
            for t in range(len(driving)):
                signals[lag + t] += on_past @ signals[t : lag + t].ravel()
        if not np.abs(signals).max() <= MAX_GROWTH * np.abs(driving).max():
            raise InputError(
                "the simulation diverges. Stabilise the plant under [simulation.feedback], or lower samples."
            )
        return signals[lag:]


def size(key: str, value: object) -> float:
    """Read a number that must not be negative."""
    if (number := settings.number(key, value)) < 0:
        raise InputError(f"{key} must not be negative, but it is {number:g}.")
    return number


def _excitation(name: str, given: object) -> tuple[str, float]:
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError(f"the input {name} needs one distribution. Write {{ normal = 1 }} or {{ uniform = 1 }}.")
    ((kind, scale),) = settings.table(f"the input {name}", given, ("normal", "uniform")).items()
    return kind, size(f"the size of the input {name}", scale)


def _within_bound(design: Design, recording: Mapping[str, Array], noise: Array) -> bool:
    """Tell whether the noise, a row for each regression row, meets the bound as the synthesis states it."""
    if design.noise.phi is not None:
        phi = read_phi(Path(design.noise.phi), noise.shape[1], len(noise))
        noise, bound = phi.factor.T @ (noise - phi.centre.T), phi.bound
    elif design.model or not noise.any():  # whether a fitted model's region holds the plant is for the study to show
        return True
    elif design.noise.relative:
        bound = estimate_arx(load_recording(design, recording), Structure.of(design)).fit.noise_bound
    else:
        bound = design.noise.bound(noise.T @ noise, len(noise))
    return bool(np.linalg.eigvalsh(bound - noise.T @ noise)[0] >= 0)
