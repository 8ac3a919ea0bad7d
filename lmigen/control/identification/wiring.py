"""The fitted models, wired to a design's inputs and expressions, as one set of plants in state space."""

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.design.design import NOISE, Design
from lmigen.control.design.filters import Filter
from lmigen.control.design.signals import Filtered, Sample, Sum, Term

from .models import Colour, Models
from .plants import PlantSet
from .precision import ARITHMETIC

# Noise below this share of the outputs is too small to scale an input by: the LMIs would be singular to arithmetic.
_NO_NOISE = 1e4 * ARITHMETIC
_ONE_DELAY = (np.zeros((1, 1)), np.ones(1), np.ones(1), 0.0)


def wire(design: Design, fit: Models, sample_time: float | None) -> tuple[PlantSet, tuple[str, ...], dict[str, Array]]:
    """The set of plants, the name of each entry of w, and the typical size of each entry of w, u, z and y_c."""
    measures, performance = design.expressions()
    board = _Board(design, fit, sample_time)
    measured = [board.sum(expression.terms) for expression in measures]
    judged = [] if design.goal == "stabilize" else [board.sum(expression.terms) for expression in performance]
    y, z = board.stack(measured), board.stack(judged)
    regressors = board.stack([board.term(entry) for entry in fit.regressors])
    following = board.stack(board.following)
    W = fit.right @ regressors
    G = np.zeros((len(following), fit.left.shape[1]))
    G[: fit.order] = fit.to_state[:, : len(design.outputs)] @ fit.left

    first_state = len(board.inputs) + len(design.controls)
    w, u, x = slice(len(board.inputs)), slice(len(board.inputs), first_state), slice(first_state, None)
    plants = PlantSet(
        A=following[:, x],
        B1=following[:, w],
        B=following[:, u],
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
        "w": np.array(board.sizes[w]),
        "u": np.array(board.sizes[u]),
        "z": np.array([board.size(row) for row in z]),
        "y": np.array([board.size(row) for row in y]),
    }
    return plants, tuple(board.inputs), scales


class _Board:
    """Signals as rows over (w, u, x). Filters and long delays append states, so a row may be short of zeros."""

    def __init__(self, design: Design, fit: Models, sample_time: float | None) -> None:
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
        self.following: list[Array] = []
        pushes = list(fit.enters @ self.stack([self.term(Sample(name, 0)) for name in noise]))
        for place, (name, colour) in enumerate(zip(design.outputs, fit.colours, strict=False)):
            if pushes[place].any():
                pushes[place] = self._coloured(pushes[place], colour)
                if colour.on_sensor:
                    self.rows[_on_sensor(Sample(name, 0))], pushes[place] = pushes[place], np.zeros(0)
        outputs = fit.coefficients @ self.stack([self.term(entry) for entry in fit.regressors]) + self.stack(pushes)
        self.rows.update(zip((Sample(name, 0) for name in design.outputs), outputs, strict=True))
        shifted = self.stack([self.term(Sample(entry.name, entry.delay - 1)) for entry in past])
        self.following[:0] = fit.to_state @ shifted

    def stack(self, rows: list[Array]) -> Array:
        stacked = np.zeros((len(rows), len(self.sizes)))
        for target, row in zip(stacked, rows, strict=True):
            target[: len(row)] = row
        return stacked

    def size(self, row: Array) -> float:
        return float(np.linalg.norm(row * self.sizes[: len(row)])) or 1.0

    def sum(self, terms: Sum) -> Array:
        return np.array([weight for _, weight in terms]) @ self.stack([self._read(term) for term, _ in terms])

    def _read(self, term: Term) -> Array:
        """As an expression sees it: an output has the noise on its sensor, where that is an input."""
        parts = [term, _on_sensor(term)] if isinstance(term, Sample) else [term]
        return self.stack([self.term(part) for part in parts]).sum(axis=0)

    def _coloured(self, signal: Array, colour: Colour) -> Array:
        length = max(len(colour.num), len(colour.den))
        num, den = (np.pad(part, (0, length - len(part))).tolist() for part in (colour.num, colour.den))
        return self._through(signal, *Filter(num=num, den=den).realization(None)) if length > 1 else signal

    def term(self, term: Term) -> Array:
        if term in self.rows:
            return self.rows[term]
        if isinstance(term, Filtered):
            try:
                realization = self.design.filters[term.name].realization(self.sample_time)
            except InputError as error:
                raise InputError(f"filter {term.name}: {error}") from None
            self.rows[term] = self._through(self.sum(term.argument), *realization)
        elif Sample(term.name, 0) not in self.rows:
            return np.zeros(0)  # an input that this design holds at zero
        else:
            for delay in range(1, term.delay + 1):
                if Sample(term.name, delay) not in self.rows:
                    newer = self.rows[Sample(term.name, delay - 1)]
                    self.rows[Sample(term.name, delay)] = self._through(newer, *_ONE_DELAY)
        return self.rows[term]

    def _through(self, signal: Array, A: Array, b: Array, c: Array, d: float) -> Array:
        """Append the states of s⁺ = A s + b·signal, scaled by the signal's size, and give c s + d·signal."""
        signal, size = self.stack([signal])[0], self.size(signal)
        self.following += list(np.hstack([np.outer(b, signal / size), A]))
        self.sizes += [1.0] * len(A)
        return np.concatenate([d * signal, size * c])


def _on_sensor(output: Sample) -> Sample:
    return Sample(f"{NOISE} on {output.name}", output.delay)  # no signal of the user's can have this name


def _noise_sizes(fit: Models) -> dict[str, float]:
    """Each noise channel's rms under the bound. With exact data, the size that would match the outputs'."""
    channels = fit.enters.shape[1]
    names = [NOISE] if channels == 1 else [f"{NOISE}[{place}]" for place in range(1, channels + 1)]
    matching = 1 / np.linalg.norm(fit.enters / fit.scales[len(fit.regressors) :, None], axis=0)
    return dict(
        zip(names, np.where(fit.noise_rms > _NO_NOISE * matching, fit.noise_rms, matching).tolist(), strict=True)
    )
