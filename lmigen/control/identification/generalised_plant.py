"""The generalised plant: a model set connected to a design's inputs, filters and expressions.

The set y(t) = (θ + left Δ right) r(t) is affine in Δ, so the interconnection is a linear fractional transformation
(`PlantSet`) with the uncertainty channel

    G = (the map from y(t) to the next state) · left,        Wx x + Ww w + Wu u = right · r(t).

Every signal is held as a row vector over (w, u, x), and the plant's matrices are stacks of such rows. The state x is
the model's, followed by those of noise models, weighting filters and delays beyond the lag.
"""

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.design import NOISE, Design
from lmigen.control.design.filters import Filter
from lmigen.control.design.signals import Filtered, Sample, Sum, Term
from lmigen.control.lti.state_space import StateSpace

from .models import ModelSet, NoiseModel
from .plants import PlantSet
from .precision import ARITHMETIC_RTOL

# Noise below this fraction of the outputs is too small to scale an input by: the LMIs would be singular to arithmetic.
_MIN_NOISE_RTOL = 1e4 * ARITHMETIC_RTOL
_UNIT_DELAY = StateSpace(np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1)))


def generalised_plant(
    design: Design, fit: ModelSet, sample_time: float | None
) -> tuple[PlantSet, tuple[str, ...], dict[str, Array]]:
    """Build the uncertain generalised plant.

    Return it with the name of each entry of w, and the typical size of each entry of "w", "u", "z" and "y" (for
    y_c).
    """
    measures, performance = design.expressions()
    system = _Interconnection(design, fit, sample_time)
    measured = [system.sum(expression.terms) for expression in measures]
    performance_rows = (
        [] if design.goal == "stabilize" else [system.sum(expression.terms) for expression in performance]
    )
    y, z = system.stack(measured), system.stack(performance_rows)
    regressors = system.stack([system.term(entry) for entry in fit.regressors])
    next_state = system.stack(system.next_state)
    W = fit.right @ regressors
    G = np.zeros((len(next_state), fit.left.shape[1]))
    G[: fit.order] = fit.to_state[:, : len(design.outputs)] @ fit.left

    first_state = len(system.inputs) + len(design.controls)
    w, u, x = slice(len(system.inputs)), slice(len(system.inputs), first_state), slice(first_state, None)
    plants = PlantSet(
        A=next_state[:, x],
        B1=next_state[:, w],
        B=next_state[:, u],
        C1=z[:, x],
        D1=z[:, w],
        E=z[:, u],
        C=y[:, x],
        F=y[:, w],
        G=G,
        Wx=W[:, x],
        Ww=W[:, w],
        Wu=W[:, u],
    )
    scales = {
        "w": np.array(system.sizes[w]),
        "u": np.array(system.sizes[u]),
        "z": np.array([system.size(row) for row in z]),
        "y": np.array([system.size(row) for row in y]),
    }
    return plants, tuple(system.inputs), scales


class _Interconnection:
    """A block diagram under construction, with each signal as a row vector over (w, u, x).

    Filters and long delays append states, so an earlier row may lack trailing zeros. `stack` pads them.

    Attributes
    ----------
    inputs
        The name and typical size of each entry of w.
    sizes
        The typical size of each entry of (w, u, x).
    rows
        The row of each signal that has been built.
    next_state
        The row of each entry of x⁺.
    """

    def __init__(self, design: Design, fit: ModelSet, sample_time: float | None) -> None:
        self.design, self.sample_time = design, sample_time
        names = [*(entry.name for entry in fit.regressors), *design.outputs]
        recorded = dict(zip(names, fit.scales.tolist(), strict=True))
        noise = _noise_sizes(fit)
        self.inputs: dict[str, float] = {}
        for name in () if design.goal == "stabilize" else design.input_names:
            self.inputs |= noise if name == NOISE else {name: recorded.get(name, 1.0)}
        present = [*self.inputs, *design.controls]
        self.sizes = [*self.inputs.values(), *(recorded[name] for name in design.controls), *[1.0] * fit.order]

        unit = np.eye(len(self.sizes))
        past = fit.regressors[: fit.past]
        self.rows: dict[Term, Array] = {Sample(name, 0): unit[place] for place, name in enumerate(present)}
        self.rows.update(zip(past, fit.from_state @ unit[len(present) :], strict=True))
        self.next_state: list[Array] = []
        noise_terms = self._equation_noise(fit, list(noise))
        outputs = fit.coefficients @ self.stack([self.term(entry) for entry in fit.regressors]) + self.stack(
            noise_terms
        )
        self.rows.update(zip((Sample(name, 0) for name in design.outputs), outputs, strict=True))
        shifted = self.stack([self.term(Sample(entry.name, entry.delay - 1)) for entry in past])
        self.next_state[:0] = fit.to_state @ shifted

    def _equation_noise(self, fit: ModelSet, channels: list[str]) -> list[Array]:
        """Return the noise in each output's equation. Noise on a sensor is stored as a signal of its own instead."""
        terms = list(fit.enters @ self.stack([self.term(Sample(name, 0)) for name in channels]))
        for index, (name, noise_model) in enumerate(zip(self.design.outputs, fit.noise_models, strict=False)):
            if not terms[index].any():
                continue
            terms[index] = self._shaped_noise(terms[index], noise_model)
            if noise_model.on_sensor:
                self.rows[_on_sensor(Sample(name, 0))] = terms[index]
                terms[index] = np.zeros(0)
        return terms

    def stack(self, rows: list[Array]) -> Array:
        """Stack rows into a matrix over all the present entries of (w, u, x)."""
        stacked = np.zeros((len(rows), len(self.sizes)))
        for target, row in zip(stacked, rows, strict=True):
            target[: len(row)] = row
        return stacked

    def size(self, row: Array) -> float:
        """Return a signal's typical size, or 1 if it is zero."""
        return float(np.linalg.norm(row * self.sizes[: len(row)])) or 1.0

    def sum(self, terms: Sum) -> Array:
        """Return the row of a weighted sum of terms."""
        return np.array([weight for _, weight in terms]) @ self.stack([self._as_measured(term) for term, _ in terms])

    def _as_measured(self, term: Term) -> Array:
        """Return a term's row as an expression sees it, with any sensor noise added."""
        parts = [term, _on_sensor(term)] if isinstance(term, Sample) else [term]
        return self.stack([self.term(part) for part in parts]).sum(axis=0)

    def _shaped_noise(self, signal: Array, noise_model: NoiseModel) -> Array:
        """Pass white noise through a noise model."""
        length = max(len(noise_model.num), len(noise_model.den))
        num, den = (np.pad(part, (0, length - len(part))).tolist() for part in (noise_model.num, noise_model.den))
        return self._append_filter(signal, Filter(num=num, den=den).state_space()) if length > 1 else signal

    def term(self, term: Term) -> Array:
        """Return the row of a sample or a filtered sum, and append the states that it needs."""
        if term in self.rows:
            return self.rows[term]
        if isinstance(term, Filtered):
            try:
                realization = self.design.filters[term.name].state_space(self.sample_time)
            except InputError as error:
                raise InputError(f"filter {term.name}: {error}") from None
            self.rows[term] = self._append_filter(self.sum(term.argument), realization)
        elif Sample(term.name, 0) not in self.rows:
            return np.zeros(0)  # an input that this design holds at zero
        else:
            for delay in range(1, term.delay + 1):
                if Sample(term.name, delay) not in self.rows:
                    newer = self.rows[Sample(term.name, delay - 1)]
                    self.rows[Sample(term.name, delay)] = self._append_filter(newer, _UNIT_DELAY)
        return self.rows[term]

    def _append_filter(self, signal: Array, system: StateSpace) -> Array:
        """Append the states of a scalar filter, scaled by the size of its input `signal`. Return its output."""
        signal, size = self.stack([signal])[0], self.size(signal)
        self.next_state += list(np.hstack([np.outer(system.B, signal / size), system.A]))
        self.sizes += [1.0] * system.order
        return np.concatenate([system.D[0, 0] * signal, size * system.C[0]])


def _on_sensor(output: Sample) -> Sample:
    """Return the key under which an output's sensor noise is stored."""
    return Sample(f"{NOISE} on {output.name}", output.delay)  # no signal of the user's can have this name


def _noise_sizes(fit: ModelSet) -> dict[str, float]:
    """Return each noise channel's rms under the bound or, for exact data, the size that matches the outputs'."""
    channels = fit.enters.shape[1]
    names = [NOISE] if channels == 1 else [f"{NOISE}[{place}]" for place in range(1, channels + 1)]
    matching = 1 / np.linalg.norm(fit.enters / fit.scales[len(fit.regressors) :, None], axis=0)
    return dict(
        zip(names, np.where(fit.noise_rms > _MIN_NOISE_RTOL * matching, fit.noise_rms, matching).tolist(), strict=True)
    )
