"""The figures of a result's loop, with its set-point weights and with what its own certificate says of the margins."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lmigen.base.arrays import Array
from lmigen.control.design.design import bounds_sensitivity, errors_of
from lmigen.control.lti.margins import Margins, implied_margins
from lmigen.control.results.gains import setpoint_weights
from lmigen.control.results.result import Result
from lmigen.control.synthesis.controller import Controller

from .analysis_plant import AnalysisPlant
from .loop_figures import LoopFigures


class ResultFigures(LoopFigures):
    """The figures of a certified result. `peak` is its bound, if that is one on the sensitivity."""

    def __init__(self, result: Result, controller: Controller, samples: list[Array]) -> None:
        plant, weights = AnalysisPlant.of(result), setpoint_weights(result.design)
        if weights and all(error.setpoint in plant.inputs for error in errors_of(result.design)):
            plant, controller = _measuring_setpoints(plant, result), weights.applied_to(controller)
        super().__init__(plant, controller, samples)
        self.peak = result.bound if bounds_sensitivity(result.design) else None

    @cached_property
    def certified(self) -> list[Margins]:
        """The certified margins of each loop by itself. A single loop's peak is the result's own bound."""
        found = super().certified
        if self.peak is None or self.peak <= 1 or len(self.plant.controls) > 1:
            return found
        own, implied = found[0], implied_margins(None, self.peak)
        least, most, phase = implied.least_gain, implied.most_gain, implied.phase
        assert least and most and phase
        wider = replace(
            own,
            least_gain=min(own.least_gain or least, least),
            most_gain=max(own.most_gain or most, most),
            phase=max(own.phase or phase, phase),
        )
        return [replace(wider, sensitivity=self.peak)]


def _measuring_setpoints(plant: AnalysisPlant, result: Result) -> AnalysisPlant:
    """Append each error's set point, in its output's unit, to the measures."""
    p, columns = plant.plants, [plant.inputs.index(error.setpoint) for error in errors_of(result.design)]
    own = np.eye(p.F.shape[1])[columns] * p.F
    return replace(plant, plants=replace(p, C=np.vstack([p.C, 0 * p.C]), F=np.vstack([p.F, own])))
