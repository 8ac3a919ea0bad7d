"""Where there is no controller: what the user could change, from what the synthesis and the data say."""

from contextlib import suppress

import numpy as np

from lmigen.base.errors import InputError
from lmigen.control.design.goal import Aim
from lmigen.control.identification.choice import other_models
from lmigen.control.identification.identify import Identification, identify_from
from lmigen.control.identification.models import DOUBTS
from lmigen.control.results.summary import rounded
from lmigen.control.synthesis.lmi.dual_points import Proof
from lmigen.control.synthesis.methods.interface import Tools
from lmigen.control.synthesis.search import design_controller
from lmigen.control.synthesis.shrinking import met_share, stabilised_share
from lmigen.control.synthesis.task import Task

from .challenges import challenged

_HIDDEN_MODE = (
    "Even the best-fitting plant cannot be stabilised: it has an unstable mode that the controls do not move or the "
    "measures do not show. Measure more outputs, or add a control."
)
_TOO_STRICT = (
    "The supply rate was not met even for the best-fitting plant alone, so less noise would not help. "
    'Ask for less, or measure more. The goal "hinf" shows what gain can be had.'
)


def models_that_work(found: Identification, tools: Tools) -> list[str]:
    """The changes of model that were tried and gave a controller, up to the first that passes every test."""
    sentences = []
    for change, design in (
        () if found.plants.exact or tools.budget.expired else other_models(found.design, found.recording)
    ):
        # The recording may not suit that model, and a bundle holds no module of its size.
        with suppress(InputError):
            other = identify_from(design, found.recording)
            if works := design_controller(Task(other.plants, Aim.of(design), other.scales), tools).found:
                doubts = challenged(other, works).doubts
                bound = "" if works.bound is None else f", with the bound {rounded(works.bound)}"
                but = f" But then {DOUBTS[doubts[0]]}." if doubts else ""
                sentences.append(f"A controller of full order was certified{bound}, for {change}.{but}")
                if not doubts:
                    break
        if tools.budget.expired:
            break
    return sentences


def what_would_help(found: Identification, task: Task, proof: Proof, tools: Tools) -> tuple[str, ...]:
    """The largest noise bound that has a certified controller, and what the data pins down worst."""
    stability = proof.level == np.inf
    if task.plants.exact:
        return (_HIDDEN_MODE if stability else _TOO_STRICT,)
    share = 1.0
    if stability:
        stabilised, outcome = stabilised_share(task, tools)
        if stabilised is None:
            return (_HIDDEN_MODE,) if outcome.proof else found.estimate.weak_spots()
        share = stabilised
    if task.aim.goal == "dissipative":
        if (met := met_share(task, tools, share)) is None:
            return () if tools.budget.expired else (_TOO_STRICT,)
        share = met
    return (*([found.estimate.smaller_bound(share).sentence] if share else []), *found.estimate.weak_spots())
