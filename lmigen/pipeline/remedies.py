"""Where there is no controller: what the user could change, from what the synthesis and the data say."""

import numpy as np

from ..identification.identify import Identification
from ..synthesis.lmi.dual_points import Proof
from ..synthesis.routes.interface import Tools
from ..synthesis.shrinking import met_share, stabilised_share
from ..synthesis.task import Task

_HIDDEN_MODE = (
    "Even the best-fitting plant cannot be stabilised: it has an unstable mode that the controls do not move or the "
    "measures do not show. Measure more outputs, or add a control."
)
_TOO_STRICT = (
    "The supply rate was not met even for the best-fitting plant alone, so less noise would not help. "
    'Ask for less, or measure more. The goal "hinf" shows what gain can be had.'
)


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
