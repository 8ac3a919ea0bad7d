"""From a step to its obligations. A rule that has several forms gives one for each, and any one of them suffices."""

from collections.abc import Sequence
from dataclasses import replace

from lmigen.lmi.compiler.derivations.obligations import Obligation, existence_conditions, symmetry
from lmigen.lmi.compiler.parse.tree import Spec, Step
from lmigen.lmi.compiler.prove.expand import Expander

from .lemmas import LEMMAS
from .quantifiers import within_chain
from .rules import RULES, inequalities, sources


def step_obligations(step: Step, chain: Sequence[Step], spec: Spec, expander: Expander) -> list[Obligation]:
    """Return the forms of what a step of this chain must show. Raises InputError if it does not fit its rule."""
    forms = (RULES | LEMMAS)[step.rule](step, spec, expander)
    return [_completed(within_chain(form, step, chain, spec), step) for form in forms]


def _completed(form: Obligation, step: Step) -> Obligation:
    """Add what every step must show and assume: its matrices are symmetric, and their inverses exist."""
    symmetries = symmetry("the matrix before", step.before), symmetry("the new matrix", step.after)
    if step.forward or step.backward:  # the rule has listed those that the values need
        conditions = []
    else:
        used_with = sources(form.direction, *inequalities(step))
        conditions = existence_conditions([step.before, step.after, *step.matrices], used_with)
    return replace(form, identities=(*form.identities, *symmetries), conditions=(*form.conditions, *conditions))
