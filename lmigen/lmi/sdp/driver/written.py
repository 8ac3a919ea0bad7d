"""An answer to a flattened module, in the terms of its spec."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.certificates.feasibility import ConstraintCheck
from lmigen.lmi.sdp.certificates.handover import objective_at
from lmigen.lmi.sdp.problem.flat import ENTRY, Flat
from lmigen.lmi.sdp.problem.module import Module, Relation, Values

from .points import WIDE_GAP, Answer

PIVOT_RANGE = 1e8  # up to which, and down to its inverse, the bound on a logarithm errs by less than 1e-6
_RESTRICTED = (
    "No point meets the constraints with logdet replaced by its rational lower bound, which proves nothing about "
    "logdet itself. To decide it, maximize the logdet of {} and compare."
)
_LOOSE = (
    "At this point logdet is far from the rational bound that was optimised, and there may be no optimum. "
    "Rescale the problem, or bound the matrix."
)


def as_written(module: Module, data: Values, answer: Answer) -> Answer:
    """With the spec's own values, objective, checks and multipliers. The auxiliary variables are among the values."""
    if not isinstance(module, Flat):
        return answer
    if answer.status == "infeasible" and module.written.RESTRICTED:
        return Answer("undecided", remark=_RESTRICTED.format(module.written.RESTRICTED[0]))
    if answer.status != "certified":
        return answer
    scalars = {name: answer.values[name] for name in module.SEARCH}
    if module.SENSE and module.written.AUXILIARY:
        objective = written_objective(module, {**data, **scalars}, answer.values)
        slack = abs(objective - (answer.objective or 0.0))
        is_loose = slack > answer.gap + WIDE_GAP * max(abs(objective), 1.0)
        answer = replace(answer, objective=objective, gap=max(answer.gap, slack))
        answer = _without_gap(answer) if is_loose else answer
    if module.SENSE and module.written.RESTRICTED and not _pivots_in_range(answer.values):
        answer = _without_gap(answer)
    values = module.unpacked(answer.values, lambda real, imag: real + 1j * imag) | scalars
    flat = answer.duals() if answer.duals else {}
    duals = _by_statement(module.written, flat | module.empty) if flat else {}
    return replace(answer, values=values, checks=joined_checks(answer.checks), duals=lambda: duals)


def _without_gap(answer: Answer) -> Answer:
    return replace(answer, gap=np.inf, remark=_LOOSE, duals=None, suboptimal=True)


def _pivots_in_range(values: Values) -> bool:
    pivots = (np.diag(value) for name, value in values.items() if re.match(r"logdet \d+ D0", name))
    return all(((each >= 1 / PIVOT_RANGE) & (each <= PIVOT_RANGE)).all() for each in pivots)


def written_objective(module: Module, data: Values, values: Values) -> float:
    """The objective with its norms and logdets evaluated, and not bounded."""
    if isinstance(module, Flat) and module.written.AUXILIARY:
        module = cast(Module, SimpleNamespace(SENSE=module.SENSE, objective=module.written_objective))
    return objective_at(module, data, values) or 0.0


def joined_checks(checks: Iterable[ConstraintCheck]) -> tuple[ConstraintCheck, ...]:
    """One check for each entrywise inequality: that of its worst entry."""
    joined = []
    for name, group in groupby(checks, lambda check: _whole(check.name)):
        first, *others = entries = list(group)
        if others or first.name != name:
            margin, tolerance = min(each.margin for each in entries), max(each.tolerance for each in entries)
            holds, relation = all(each.holds for each in entries), cast(Relation, f".{first.relation}")
            first = ConstraintCheck(name, relation, holds, margin, tolerance)
        joined.append(first)
    return tuple(joined)


def _whole(name: str) -> str:
    return name.rpartition(f"{ENTRY}(")[0] or name


def _by_statement(module: Any, flat: dict[str, Array]) -> dict[str, Any]:
    """A list for a family, in the order of its loops. The auxiliary LMIs, with a space in their names, go."""
    duals: dict[str, Any] = {name: [] for name in module.CONSTRAINT_FAMILIES}
    for member, group in groupby(sorted(flat, key=_order), _whole):
        keys, name = list(group), member.partition("[")[0]
        if " " in name:
            continue
        dual = flat[keys[0]] if keys[0] == member else np.reshape([flat[key] for key in keys], _order(keys[-1])[1][-2:])
        if name in module.COMPLEX_CONSTRAINTS:
            dual = _complex(dual, module.COMPLEX_CONSTRAINTS[name])
        duals[name] = [*duals[name], dual] if name in module.CONSTRAINT_FAMILIES else dual
    return duals


def _order(key: str) -> tuple[str, list[int]]:
    """The statement, then the indices of the member and the entry."""
    name = _whole(key).partition("[")[0]
    return name, [int(number) for number in re.findall("[0-9]+", key[len(name) :])]


def _complex(dual: Array, relation: Relation) -> Any:
    """The Z for which the real part of trace(Z'*M) is the real form's inner product."""
    top, bottom = np.split(dual, 2)
    if relation == "==":
        return top + 1j * bottom
    (a, b), (c, d) = np.split(top, 2, axis=1), np.split(bottom, 2, axis=1)
    return a + d + 1j * (c - b)
