"""A result as the plots see it: its loops, the plants that were sampled, and its units of time."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..design.goal import Aim
from ..design.signals import Filtered, Sample
from ..identification.identify import Identification
from ..identification.plants import PlantSet
from ..results.result import Result
from ..runtime.errors import InputError
from ..runtime.module import Array
from ..synthesis.controller import Controller
from ..synthesis.lmi.formulation import Loader
from .responses import Loops, Spectrum, angles_for, energy, from_controls, peak_supply, sample_deltas


class NothingToDraw(InputError):
    """The result lacks what a plot shows. The message is a sentence for the report's reader too."""


class Subject:
    """What several plots share, computed once."""

    def __init__(self, result: Result, load: Loader) -> None:
        self.result, self.design, self.load = result, result.design, load
        self.period = result.sample_time or 1.0
        self.time_label = "Time (s)" if result.sample_time else "Time (samples)"
        self.frequency_label = "Frequency (rad/s)" if result.sample_time else "Frequency (rad/sample)"
        self.samples = sample_deltas(result.plants)
        # "stabilize" has no w and no z, so its plots show what a disturbance at the controls does to the measures.
        self.has_channel = self.design.goal != "stabilize"
        self.plants = result.plants if self.has_channel else from_controls(result.plants)
        self.inputs = result.inputs if self.has_channel else tuple(self.design.controls)
        self.outputs = tuple(self.design.performance if self.has_channel else self.design.measures)

    @property
    def controller(self) -> Controller:
        if self.result.controller is None:
            raise NothingToDraw(f'The result is {self.result.status}, so it has no controller. Plot "plant" instead.')
        return self.result.controller

    @property
    def identification(self) -> Identification:
        if self.result.identification is None:
            raise NothingToDraw(
                "This result was loaded from a file, which does not hold the recording. "
                "Run the design again to see the recording and its residuals."
            )
        return self.result.identification

    @cached_property
    def closed(self) -> Loops:
        return Loops(self.plants, self.controller)

    @cached_property
    def open(self) -> Loops:
        return Loops(self.plants, None)

    @cached_property
    def open_is_stable(self) -> bool:
        return self.open.stable(self.open.centre)

    @cached_property
    def angles(self) -> Array:
        """In radians per sample, for the closed loop and the open one."""
        return angles_for(np.r_[self.closed.poles(self.closed.centre), self.open.poles(self.open.centre)])

    @cached_property
    def spectrum(self) -> Spectrum:
        return self.closed.spectrum(self.angles)

    @cached_property
    def worst(self) -> Array | None:
        """The Δ of the plant that a local search found to be the hardest for the goal."""
        if not self.samples:
            return None
        outputs, inputs = self.plants.D1.shape
        gain = np.zeros((inputs, inputs)), np.zeros((inputs, outputs)), np.eye(outputs)
        supply = Aim.of(self.design).supply or gain
        return self.spectrum.worst(
            self.samples, energy(self.angles) if self.design.goal == "h2" else peak_supply(*supply)
        )

    def watched(self) -> tuple[PlantSet, list[str]]:
        """The plants with z replaced by the signals for a step response, and their names.

        The recorded outputs come first, then the controls, then each performance output that tells more. A weighted
        one does not. Without the fit, the outputs cannot be read from the state, and all of z stands in.
        """
        p, found, design = self.plants, self.result.identification, self.design
        m, mw = p.B.shape[1], p.B1.shape[1]
        names, kept, on_x = [], list(range(len(self.outputs))), np.zeros((0, p.order))
        if found:
            names = [f"{name}[t-1]" for name in design.outputs]
            on_x = np.zeros((len(names), p.order))
            places = [found.fit.regressors.index(Sample(name, 1)) for name in design.outputs]
            on_x[:, : found.fit.order] = found.fit.from_state[places]
            sums = [expression.terms for expression in design.expressions()[1]] if self.has_channel else []
            kept = [i for i, s in enumerate(sums) if len(s) > 1 and not any(isinstance(t, Filtered) for t, _ in s)]
        plants = replace(
            p,
            C1=np.vstack([on_x, np.zeros((m, p.order)), p.C1[kept]]),
            D1=np.vstack([np.zeros((len(names) + m, mw)), p.D1[kept]]),
            E=np.vstack([np.zeros((len(names), m)), np.eye(m), p.E[kept]]),
        )
        return plants, [*names, *(f"{name}[t]" for name in design.controls), *(self.outputs[i] for i in kept)]
