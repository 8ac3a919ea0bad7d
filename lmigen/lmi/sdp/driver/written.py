"""Translates an answer to a flattened module back into the terms of its spec.

Flattening makes families single constraints and complex matrices real, and bounds norms and logdets by auxiliary
variables. This module undoes each of those for the values, the objective, the checks and the multipliers.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.certificates.feasibility import ConstraintCheck
from lmigen.lmi.sdp.certificates.outputs import objective_at
from lmigen.lmi.sdp.problem.flat import ENTRY, Flat
from lmigen.lmi.sdp.problem.module import Module, Relation, Values

from .points import LOOSE_GAP_RTOL, Answer

MAX_LOGDET_PIVOT = 1e8  # up to which, and down to its inverse, the bound on a logarithm errs by less than 1e-6
_RESTRICTED = (
    "No point meets the constraints with logdet replaced by its rational lower bound, which proves nothing about "
    "logdet itself. To decide it, maximize the logdet of {} and compare."
)
_LOOSE = (
    "At this point logdet is far from the rational bound that was optimised, and there may be no optimum. "
    "Rescale the problem, or bound the matrix."
)


def as_written(module: Module, data: Values, answer: Answer) -> Answer:
    """Return the answer in the spec's own terms. The auxiliary variables stay among its values."""
    if not isinstance(module, Flat):
        return answer
    if answer.status == "infeasible" and module.written.RESTRICTED:
        return Answer("undecided", remark=_RESTRICTED.format(module.written.RESTRICTED[0]))
    if answer.status != "certified":
        return answer
    scalars = {name: answer.values[name] for name in module.SEARCH}
    if module.SENSE:
        answer = _with_written_objective(module, {**data, **scalars}, answer)
    values = module.unpacked(answer.values, lambda real, imag: real + 1j * imag) | scalars
    flat = answer.duals() if answer.duals else {}
    duals = _by_statement(module.written, flat | module.empty) if flat else {}
    return replace(answer, values=values, checks=joined_checks(answer.checks), duals=lambda: duals)


def _with_written_objective(module: Flat, data: Values, answer: Answer) -> Answer:
    """Replace the optimised bound on the objective by its true value. The gap goes if the two are far apart."""
    if module.written.AUXILIARY:
        objective = written_objective(module, data, answer.values)
        difference = abs(objective - (answer.objective or 0.0))
        is_loose = difference > answer.gap + LOOSE_GAP_RTOL * max(abs(objective), 1.0)
        answer = replace(answer, objective=objective, gap=max(answer.gap, difference))
        if is_loose:
            return _without_gap(answer)
    if module.written.RESTRICTED and not _pivots_in_range(answer.values):
        return _without_gap(answer)
    return answer


def _without_gap(answer: Answer) -> Answer:
    return replace(answer, gap=np.inf, remark=_LOOSE, duals=None, suboptimal=True)


def _pivots_in_range(values: Values) -> bool:
    """Return whether the rational bound on each logdet is accurate at this point."""
    pivots = (np.diag(value) for name, value in values.items() if re.match(r"logdet \d+ D0", name))
    return all(((each >= 1 / MAX_LOGDET_PIVOT) & (each <= MAX_LOGDET_PIVOT)).all() for each in pivots)


def written_objective(module: Module, data: Values, values: Values) -> float:
    """Return the objective with its norms and logdets evaluated, in place of their bounds."""
    if isinstance(module, Flat) and module.written.AUXILIARY:
        module = cast(Module, SimpleNamespace(SENSE=module.SENSE, objective=module.written_objective))
    return objective_at(module, data, values) or 0.0


def joined_checks(checks: Iterable[ConstraintCheck]) -> tuple[ConstraintCheck, ...]:
    """Return the checks with one for each entrywise inequality: that of its worst entry."""
    joined = []
    for name, group in groupby(checks, lambda check: _constraint_name(check.name)):
        first, *others = entries = list(group)
        if others or first.name != name:
            margin, tolerance = min(each.margin for each in entries), max(each.tolerance for each in entries)
            holds, relation = all(each.holds for each in entries), cast(Relation, f".{first.relation}")
            first = ConstraintCheck(name, relation, holds, margin, tolerance)
        joined.append(first)
    return tuple(joined)


def _constraint_name(name: str) -> str:
    """Return the name without the indices of an entry."""
    return name.rpartition(f"{ENTRY}(")[0] or name


def _by_statement(module: Any, flat: dict[str, Array]) -> dict[str, Any]:
    """Return the multipliers by statement, with a list for a family, in the order of its loops."""
    duals: dict[str, Any] = {name: [] for name in module.CONSTRAINT_FAMILIES}
    for member, group in groupby(sorted(flat, key=_sort_key), _constraint_name):
        keys, name = list(group), member.partition("[")[0]
        if " " in name:  # an auxiliary LMI
            continue
        dual = flat[keys[0]]
        if keys[0] != member:  # an entrywise inequality, whose last entry's indices are its shape
            dual = np.reshape([flat[key] for key in keys], _sort_key(keys[-1])[1][-2:])
        if name in module.COMPLEX_CONSTRAINTS:
            dual = _complex_dual(dual, module.COMPLEX_CONSTRAINTS[name])
        if name in module.CONSTRAINT_FAMILIES:
            duals[name].append(dual)
        else:
            duals[name] = dual
    return duals


def _sort_key(key: str) -> tuple[str, list[int]]:
    """Return the statement, then the indices of the member and the entry."""
    name = _constraint_name(key).partition("[")[0]
    return name, [int(number) for number in re.findall("[0-9]+", key[len(name) :])]


def _complex_dual(dual: Array, relation: Relation) -> Any:
    """Return the Z for which the real part of trace(Z'*M) is the real form's inner product."""
    top, bottom = np.split(dual, 2)
    if relation == "==":
        return top + 1j * bottom
    (a, b), (c, d) = np.split(top, 2, axis=1), np.split(bottom, 2, axis=1)
    return a + d + 1j * (c - b)
