"""The true plant of a simulation, as the difference equations in which the method's noise is defined."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError, suggestion
from lmigen.control.design import settings
from lmigen.control.design.design import Design
from lmigen.control.design.signals import Sample, parse
from lmigen.control.identification.generalised_plant import generalised_plant
from lmigen.control.identification.models import ModelSet, NoiseModel
from lmigen.control.identification.plants import PlantSet

PLANT_KEYS = ("equations", "A", "B", "C", "D", "domain")
# A sample adds nothing to earlier ones if they leave less than this fraction of it unexplained.
DEPENDENCE_RTOL = 1e-10


@dataclass(frozen=True, eq=False)
class Plant:
    """y(t) = Σₖ weights[k] s(t - k) + enters d(t), where s holds the design's outputs, controls and disturbances."""

    weights: Array

    @property
    def lag(self) -> int:
        return len(self.weights) - 1

    @classmethod
    def read(cls, given: object, design: Design) -> "Plant":
        """Read the table [plant]."""
        table = settings.table("[plant]", given, PLANT_KEYS)
        if "equations" not in table:
            return cls(_from_state_space(*_state_space(table, design)))
        if len(table) > 1:
            raise InputError("[plant] has both equations and a state-space model. Keep one.")
        equations = settings.table("[plant.equations]", table["equations"], design.outputs, design.outputs)
        return cls(read_equations(equations, design.outputs, design, {*design.controls, *design.disturbances}))

    def wired(self, design: Design, noise_models: tuple[NoiseModel, ...] = ()) -> PlantSet:
        """Build the generalised plant, as a set of one, with the design's inputs, measures, outputs and filters.

        `noise_models` are the fitted filters that define the input "noise" under a `[model]`.
        """
        names, lag, p = list(design.columns), max(self.lag, 1), len(design.outputs)
        past = [Sample(name, delay) for delay in range(1, lag + 1) for name in names]
        regressors = (*past, *(Sample(name, 0) for name in names[p:]))
        weights = np.pad(self.weights, ((0, lag - self.lag), (0, 0), (0, 0)))
        enters = design.noise.directions(p)
        state, window = np.eye(len(past)), len(regressors) + p
        fit = ModelSet(
            regressors=regressors,
            coefficients=np.hstack([*weights[1:], weights[0][:, p:]]),
            left=np.zeros((p, 0)),
            right=np.zeros((0, len(regressors))),
            enters=enters,
            to_state=state,
            from_state=state,
            scales=np.ones(window),
            means=np.zeros(window),
            noise_rms=np.zeros(enters.shape[1]),
            noise_models=noise_models,
        )
        return generalised_plant(design, fit, design.sample_time)[0]


def read_equations(given: Mapping[str, Any], rows: Collection[str], design: Design, present: Collection[str]) -> Array:
    """Parse expressions into weights[delay, row, signal]. Only the `present` signals may have no delay."""
    names, found = list(design.columns), []
    for row, name in enumerate(rows):
        if name not in given:
            continue
        if not isinstance(given[name], str):
            raise InputError(f'the equation of {name} must be an expression in quotes, such as "0.5*{names[0]}[t-1]".')
        expression = parse(f"the equation of {name}", given[name])
        for term, weight in expression.terms:
            if not isinstance(term, Sample):
                raise expression.error(term.column, "an equation cannot use a filter. Write it out in past samples.")
            if term.name not in names:
                cause = f"there is no signal {term.name}.{suggestion(term.name, names)}"
                raise expression.error(term.column, f"{cause} The design records {', '.join(names)}.")
            if not term.delay and term.name not in present:
                raise expression.error(term.column, f"{term} is not known yet. Write {Sample(term.name, 1)}.")
            found.append((term.delay, row, names.index(term.name), weight))
    weights = np.zeros((1 + max((delay for delay, *_ in found), default=0), len(rows), len(names)))
    for delay, row, column, weight in found:
        weights[delay, row, column] = weight
    return weights


def _state_space(table: dict[str, Any], design: Design) -> tuple[Array, Array, Array, Array]:
    """Read A, B, C and D, and sample them with a zero-order hold if they are in continuous time."""
    if missing := [key for key in "ABC" if key not in table]:
        raise InputError(f"[plant] lacks {', '.join(missing)}. Give the matrices A, B and C, or [plant.equations].")
    p, m = len(design.outputs), len(design.columns) - len(design.outputs)
    given = {"D": np.zeros((p, m))} | {
        key: settings.matrix(f"plant {key}", table[key]) for key in "ABCD" if key in table
    }
    n = len(given["A"])
    for key, shape in {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m)}.items():
        if given[key].shape != shape:
            raise InputError(
                f"plant {key} is {given[key].shape[0]} by {given[key].shape[1]}, but must be {shape[0]} by {shape[1]}. "
                f"The inputs are {', '.join(list(design.columns)[p:])}, and the outputs {', '.join(design.outputs)}."
            )
    A, B, C, D = (given[key] for key in "ABCD")
    if settings.choice("the plant's domain", table.get("domain", "z"), ("z", "s")) == "z":
        return A, B, C, D
    if design.sample_time is None:
        raise InputError("a plant in s needs the sample time. Give sample_time under the design's [data].")
    from scipy.linalg import expm

    with np.errstate(all="ignore"):
        held = expm(design.sample_time * np.block([[A, B], [np.zeros((m, n + m))]]))
    if not np.abs(held).max() < 1e100:
        raise InputError("the plant grows without measure within one sample. Check the signs in A, and sample_time.")
    return held[:n, :n], held[:n, n:], C, D


def _from_state_space(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Convert a state-space model to an ARX model in echelon form, whose poles are A's observable ones and zeros.

    Each output is followed from x(0) until a sample of it is a combination of the samples kept before.
    """
    from scipy.linalg import matrix_balance

    _, (scales, _) = matrix_balance(A, permute=False, separate=True)
    A, B, C = A * scales / scales[:, None], B / scales[:, None], C * scales
    n, (p, m) = len(A), D.shape
    weights, waiting = np.zeros((n + 1, p, p + m)), list(range(p))
    # Row i of `on_state` times x(0) equals the sum over t of samples[i, t] s(t).
    kept_rows, kept_samples = np.zeros((0, n)), np.zeros((0, n + 1, p + m))
    on_state, responses, lag = C, [D], 0
    while waiting:
        step = len(responses) - 1
        for output in tuple(waiting):
            row, samples = on_state[output], np.zeros((n + 1, p + m))
            samples[step, output] = 1
            samples[: step + 1, p:] = -np.array(responses[::-1])[:, output]
            mix = np.linalg.lstsq(kept_rows.T, row)[0]
            size = np.linalg.norm(row)
            if len(kept_rows) < n and np.linalg.norm(row - mix @ kept_rows) > DEPENDENCE_RTOL * size:
                kept_rows = np.vstack([kept_rows, row / size])
                kept_samples = np.concatenate([kept_samples, [samples / size]])
            else:
                weights[: step + 1, output] = (np.tensordot(mix, kept_samples, 1) - samples)[step::-1]
                waiting.remove(output)
                lag = step
        responses.append(on_state @ B)
        on_state = on_state @ A
    # So far these are equations with zero on the left, in which outputs of the same instant may meet.
    weights = np.asarray(np.linalg.solve(-weights[0, :, :p], weights[: lag + 1]), float)
    weights[0, :, :p] = 0
    return weights
