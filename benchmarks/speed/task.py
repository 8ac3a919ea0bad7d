"""The one problem that every solver gets: the paper's H∞ LMI at a fixed α, for well-scaled plants."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from examples import simulate
from lmigen import Noise
from lmigen.control.design.design import Goal
from lmigen.control.design.goal import Objective
from lmigen.control.identification.identify import identify
from lmigen.control.synthesis.lmi.formulation import SynthesisLmi
from lmigen.control.synthesis.scaling import Scaling
from lmigen.control.workflows.synthesize.modules import synthesis_module

GAP = 1e-4  # the relative gap in γ² that each solver is asked for


@dataclass(frozen=True)
class Task:
    problem: SynthesisLmi
    data: dict[str, np.ndarray]

    @classmethod
    def of(cls, order: int) -> "Task":
        """Order 9 is the paper's first example, and the others are random plants. α is 1 after scaling."""
        experiment, objective = recording(order), Objective("hinf")
        found = identify(experiment.design, experiment.recording)
        scaling = Scaling.fitted(found.plants, found.scales, objective)
        return cls(
            SynthesisLmi(found.plants, objective, scaling, synthesis_module), scaling.apply(found.plants).matrices()
        )

    def judge(self, values: dict[str, Any] | None) -> dict[str, Any]:
        """The bound that a solution claims, and whether lmigen's reconstruction of its controller is certified."""
        if values is None or not values["gamma_w"] > 0:
            return {"bound": None, "certified": False}
        values = values | {"alpha": 1.0, "gamma_z": 1.0}
        with np.errstate(all="ignore"):
            return {"bound": self.problem.estimate(values), "certified": self.problem.certify(values) is not None}


def recording(order: int, goal: Goal = "hinf") -> simulate.Experiment:
    """The noise bound leaves the residual a smaller margin at a higher order, so that the sets stay alike in size."""
    if order == 9:
        return simulate.academic(goal=goal)
    experiment = simulate.random_plant(order, goal=goal, samples=max(600, 30 * order))
    return replace(experiment, design=replace(experiment.design, noise=Noise(margin=1 + 2 / order)))
