"""The rows from which one output's model is fitted, and how many of them a structure predicts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.model import ARMAX, Model
from lmigen.control.identification.models import Structure
from lmigen.control.identification.precision import TINY
from lmigen.control.recordings.recording import Recording, Rows

_MAX_LEVEL_ROWS = 8  # the output's level at rest is first guessed from at most so many rows
_MOVE_ATOL = 0.05  # standard deviations within which an input still counts as at rest


@dataclass(frozen=True, eq=False)
class OutputData:
    """The data for one output's model: that output and all inputs, each centred and scaled.

    Each of the `segments` is an unbroken part of the recording, with a row for the output, one for each input, and a
    row of ones. `starts` are their first rows in the recording, and `origin` is the recording's first complete row.
    """

    segments: tuple[Array, ...]
    starts: tuple[int, ...]
    inputs: tuple[str, ...]
    constant: bool
    means: Array
    scales: Array
    origin: int

    @classmethod
    def of(cls, recording: Recording, structure: Structure, output: str) -> "OutputData":
        """Extract the data of one output. Means are subtracted only if the structure has a constant."""
        inputs = (*structure.controls, *structure.disturbances)
        values = recording.values[:, [recording.names.index(name) for name in (output, *inputs)]]
        complete = values[recording.rows(0)]
        means = structure.constant * complete.mean(axis=0)
        scales = np.sqrt(np.mean((complete - means) ** 2, axis=0))
        signals, spans = np.vstack([((values - means) / scales).T, np.ones(len(values))]), recording.segments()
        segments = tuple(np.ascontiguousarray(signals[:, span]) for span in spans)
        starts = tuple(span.start for span in spans)
        return cls(segments, starts, inputs, structure.constant, means, scales, starts[0])

    @property
    def rows(self) -> int:
        """The number of samples in all segments."""
        return sum(segment.shape[1] for segment in self.segments)

    def between(self, first: int, end: int) -> "OutputData":
        """Keep the recording's rows from `first` up to `end`."""
        parts = [
            (max(start, first), segment[:, max(first - start, 0) : max(end - start, 0)])
            for start, segment in zip(self.starts, self.segments, strict=True)
        ]
        return self._with_segments([(start, segment) for start, segment in parts if segment.size])

    def without_first(self, rows: int) -> "OutputData":
        """Drop so many rows, if positive, at the start of each segment."""
        rows, pairs = max(rows, 0), zip(self.starts, self.segments, strict=True)
        return self._with_segments(
            [(start + rows, segment[:, rows:]) for start, segment in pairs if segment.shape[1] > rows]
        )

    def usable(self, model: Model) -> "OutputData":
        """Drop the segments that the model's lag and its unknown initial state would use up."""
        parts = list(zip(self.starts, self.segments, strict=True))
        kept = [(start, segment) for start, segment in parts if segment.shape[1] > self._used_up(model, start)]
        return self if len(kept) == len(parts) else self._with_segments(kept)

    def at_rest(self, model: Model, start: int) -> bool:
        """Tell whether the model takes the plant to be at rest before the segment with this first row."""
        return bool(model.rest) and start == self.origin

    def begins_at_rest(self, model: Model) -> bool:
        """Tell whether one of the segments begins at rest."""
        return bool(model.rest) and self.origin in self.starts

    def first_predicted(self, model: Model, start: int) -> int:
        """Return a segment's first row that has a prediction. From rest, the inputs' past is known."""
        return start if self.at_rest(model, start) else start + model.lag

    def unknown_states(self, model: Model, start: int) -> int:
        """Count a segment's unknown initial conditions. At rest, only noise with poles of its own has any."""
        if not self.at_rest(model, start):
            return model.states
        return 0 if model.kind == ARMAX else max(model.noise_zeros, model.noise_poles)

    def rest_levels(self, model: Model) -> Array:
        """Return the scaled level of each signal at rest: a first guess for the output, and 0 for the row of ones."""
        levels = (np.array([level for _, level in model.rest]) - self.means[1:]) / self.scales[1:]
        early = self.segments[self.starts.index(self.origin)][:, :_MAX_LEVEL_ROWS]
        quiet = np.cumprod((np.abs(early[1:-1] - levels[:, None]) < _MOVE_ATOL).all(axis=0)).sum()
        return np.concatenate([[early[0, : quiet + 1].mean()], levels, [0]])

    def load_steps(self, model: Model) -> list[int]:
        """Return the rows, from 0, of the model's load steps that have predictions on both sides."""
        if not (model.load_steps and self.segments):
            return []
        first = min(self.first_predicted(model, start) for start in self.starts)
        end = max(start + segment.shape[1] for start, segment in zip(self.starts, self.segments, strict=True))
        return [row - 1 for row in model.load_steps if first + 1 < row < end - model.order]

    def nuisance_count(self, model: Model) -> int:
        """Count the linear parameters that are no part of the plant: the constant, and those of each load step."""
        return int(self.constant) + (model.order + 1) * len(self.load_steps(model))

    @cached_property
    def moves(self) -> tuple[Array, ...]:
        """For each segment, the cumulative sum of each input's squared changes, by row."""
        return tuple(np.cumsum(np.diff(part[1:-1], prepend=part[1:-1, :1]) ** 2, axis=1) for part in self.segments)

    def move_rows(self, source: str) -> Rows:
        """Return the rows in which an input has another value than in the row before."""
        place, parts = 1 + self.inputs.index(source), zip(self.starts, self.segments, strict=True)
        return np.concatenate([start + 1 + np.flatnonzero(np.diff(segment[place])) for start, segment in parts])

    def skipped_moves(self, model: Model) -> float:
        """Return the largest fraction of an input's changes that lie in rows with no prediction.

        The unknown initial state can imitate the whole response to those.
        """
        skipped, total = np.zeros((2, len(self.inputs)))
        for start, moves in zip(self.starts, self.moves, strict=True):
            total += moves[:, -1]
            if not self.at_rest(model, start):
                skipped += moves[:, min(model.lag, moves.shape[1]) - 1]
        return float((skipped / (total + TINY)).max())

    def _used_up(self, model: Model, start: int) -> int:
        """Count a segment's rows that have no prediction, or that go into its initial state."""
        return self.first_predicted(model, start) - start + self.unknown_states(model, start)

    def longest(self, count: int, rows: int) -> "OutputData":
        """Keep at most `count` segments, the longest first, and at most so many rows."""
        parts = []
        for start, segment in sorted(zip(self.starts, self.segments, strict=True), key=lambda p: -p[1].size)[:count]:
            if rows > 0:
                parts.append((start, segment[:, :rows]))
            rows -= segment.shape[1]
        return self._with_segments(parts)

    def dof(self, model: Model) -> int:
        """Count the degrees of freedom: the prediction errors less all fitted parameters."""
        parts = zip(self.starts, self.segments, strict=True)
        left = sum(max(segment.shape[1] - self._used_up(model, start), 0) for start, segment in parts)
        return left - model.coefficients - model.noise_poles - model.noise_zeros - self.nuisance_count(model)

    def _with_segments(self, parts: list[tuple[int, Array]]) -> "OutputData":
        return replace(self, starts=tuple(start for start, _ in parts), segments=tuple(part for _, part in parts))
