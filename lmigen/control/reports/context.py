"""What a result's plots share: its loops, the sampled plants, and the units of time."""

from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.control.analysis.analysis_plant import unmeasured
from lmigen.control.analysis.loop_figures import LoopFigures
from lmigen.control.analysis.responses import (
    UncertainLoop,
    UncertainResponse,
    from_controls,
    peak_supply,
    sample_deltas,
    squared_h2_norm,
)
from lmigen.control.analysis.tracking_figures import ResultFigures
from lmigen.control.design.goal import Objective
from lmigen.control.identification.identify import Identification
from lmigen.control.lti.frequency import frequency_grid
from lmigen.control.lti.norms import gain_supply
from lmigen.control.results.result import Result
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.lmi.formulation import Loader

from .tables import Units


class NothingToDraw(InputError):
    """The result lacks what a plot shows. The message is a sentence for the report's reader too."""


class PlotContext:
    """The quantities that several plots need, each computed once. `compared` is another certified controller's."""

    def __init__(self, result: Result, load: Loader, compared: "PlotContext | None" = None) -> None:
        self.compared = compared
        self.result, self.design, self.load = result, result.design, load
        self.units = Units(result.sample_time)
        self.time_label, self.frequency_label = f"Time ({self.units.time})", f"Frequency ({self.units.frequency})"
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
                "Run the design again to see the recording, the model's simulation and the residuals."
            )
        return self.result.identification

    @cached_property
    def closed(self) -> UncertainLoop:
        return UncertainLoop(self.plants, self.controller)

    @cached_property
    def open(self) -> UncertainLoop:
        return UncertainLoop(self.plants, None)

    @cached_property
    def open_is_stable(self) -> bool:
        return UncertainLoop(unmeasured(self.plants), None).stable(self.open.centre)

    @cached_property
    def figures(self) -> LoopFigures:
        return ResultFigures(self.result, self.controller, self.samples)

    @cached_property
    def angles(self) -> Array:
        """The frequencies for the closed loop and the open one, in radians per sample."""
        return frequency_grid(np.r_[self.closed.poles(self.closed.centre), self.open.poles(self.open.centre)])

    @cached_property
    def response(self) -> UncertainResponse:
        return self.closed.response(self.angles)

    @cached_property
    def worst(self) -> Array | None:
        """The Δ of the plant that a local search found to be the hardest for the goal."""
        if not self.samples:
            return None
        supply = Objective.of(self.design).supply or gain_supply(*self.plants.D1.shape)
        return self.response.worst(
            self.samples, squared_h2_norm(self.angles) if self.design.goal == "h2" else peak_supply(*supply)
        )
