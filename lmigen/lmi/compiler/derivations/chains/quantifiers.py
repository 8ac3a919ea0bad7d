"""What the rest of a chain changes about one of its steps.

An inequality of a chain stands for: there are variables that satisfy the chain's hypotheses, such that it holds for
all values of the *uncertainty*, which is the data that the chain's S-lemmas and Petersen's lemmas range over. So:

- A lemma finds its multiplier for one value of everything else. If the matrices hold another uncertainty, or something
  restricts the multiplier, then only the inequality with the multiplier implies the other.
- The values of a substitution cannot depend on the uncertainty, and they must satisfy the hypotheses.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lmigen.lmi.compiler.derivations.obligations import (
    Condition,
    Definiteness,
    Need,
    Obligation,
    inherited_hypotheses,
    positivity,
    search_ranges,
    sides,
)
from lmigen.lmi.compiler.derivations.verdicts import Direction
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Claim, Expression, Spec, Step

from .rules import Bindings, backward_keyword, inequalities

_UNCERTAINTY_ARGUMENTS = {"slemma": 0, "petersen": 1}
_MULTIPLIER_ARGUMENTS = {"slemma": 2, "petersen": 3, "finsler": 2, "projection": 1}


def within_chain(form: Obligation, step: Step, chain: Sequence[Step], spec: Spec) -> Obligation:
    """Return the obligation with the direction and the side conditions that it has in this chain."""
    hypotheses = inherited_hypotheses([cited for each in chain for cited in each.given])
    uncertain = {name for each in chain for name in _uncertainty(each)}
    if step.rule in _MULTIPLIER_ARGUMENTS:
        multiplier = step.matrices[_MULTIPLIER_ARGUMENTS[step.rule]]
        caveat = _obstacle(step, multiplier, uncertain, [*hypotheses, *search_ranges([multiplier], spec)])
        starts_with_it = step.rule != "slemma" and not terms.names(multiplier).isdisjoint(terms.names(step.before))
        direction: Direction = "implies" if starts_with_it else "implied"
        return replace(form, direction=direction, caveat=caveat) if caveat else form
    _require_certain_values(step, uncertain)
    # An identity that only this step is given describes its values, and not the chain's variables.
    others = inherited_hypotheses([cited for each in chain if each is not step for cited in each.given])
    kept = [each for each in hypotheses if each.relation != "==" or each in others]
    old, new = inequalities(step)
    conditions = [
        *_preservation("substitution", step.forward, old, kept, spec),
        *_preservation(backward_keyword(step), step.backward, new, kept, spec),
    ]
    return replace(form, conditions=(*conditions, *form.conditions))


def _require_certain_values(step: Step, uncertain: set[str]) -> None:
    for _, value in step.forward + step.backward:
        shared = terms.names(value) & uncertain
        if shared:
            raise value.where.error(
                f"a variable cannot depend on {min(shared)}, which a lemma of this chain ranges over. Check this value."
            )


def _uncertainty(step: Step) -> set[str]:
    return (
        terms.names(step.matrices[_UNCERTAINTY_ARGUMENTS[step.rule]]) if step.rule in _UNCERTAINTY_ARGUMENTS else set()
    )


def _obstacle(step: Step, multiplier: Expression, uncertain: set[str], hypotheses: Sequence[Claim]) -> str:
    """Say why the multiplier that the lemma finds may not serve in this chain, or return "" if it does."""
    others = (uncertain - _uncertainty(step)) & terms.names(step.before, step.after)
    if others:
        return f"one {multiplier.where.text} must serve for every {min(others)}"
    for hypothesis in hypotheses:
        restricted = terms.names(*sides([hypothesis])) & (terms.names(multiplier) | _uncertainty(step))
        if restricted and not (step.rule in _UNCERTAINTY_ARGUMENTS and _is_positivity(hypothesis, multiplier)):
            return f"{hypothesis.name} restricts {min(restricted)}"
    return ""


def _is_positivity(hypothesis: Claim, scalar: Expression) -> bool:
    """Return whether the hypothesis only says that the scalar is positive, or nonnegative."""
    matrix = positivity(hypothesis).matrix
    return hypothesis.relation != "==" and (matrix.operation, matrix.name) == ("name", scalar.name)


def _preservation(
    keyword: str, bindings: Bindings, source: Definiteness, hypotheses: Sequence[Claim], spec: Spec
) -> Iterator[Condition]:
    """Yield the conditions that the values satisfy the hypotheses on the replaced names, and lie in their ranges."""
    values = dict(bindings)
    for hypothesis in hypotheses:
        if not terms.names(*sides([hypothesis])).isdisjoint(values):
            yield _with_values(f"{hypothesis.name} holds with the values in {keyword}(...)", hypothesis, values, source)
    for name, value in bindings:
        replaced = Expression("name", value.rows, value.columns, value.where, name=name)
        for bound in search_ranges([replaced], spec):
            yield _with_values(f"{value.where.text} lies in the range of {name}", bound, values, source)


def _with_values(text: str, hypothesis: Claim, values: dict[str, Expression], source: Definiteness) -> Condition:
    if hypothesis.relation == "==":
        return Condition(text, Need.NOT_CHECKED, hypothesis.left)
    inequality = positivity(hypothesis)
    need = Need.DEFINITE if inequality.strictly else Need.SEMIDEFINITE
    return Condition(text, need, terms.substituted(inequality.matrix, values), (source,))
