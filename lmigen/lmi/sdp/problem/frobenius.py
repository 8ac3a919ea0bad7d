"""States each Frobenius norm as the norm of a vector, which is a second-order cone.

The compiler bounds ‖M‖ by [Z, M; M', sI] ⪰ 0 and a bound on trace(Z). With a scalar z in the place of Z,

    [z, vec(M)'; vec(M), sI] ⪰ 0

allows the same M and s. From z, the matrix Z = MM'/s + δI with trace(Z) = z meets the compiler's LMI, which is the one
that is checked.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lmigen.lmi.arithmetic import balls

from . import graph
from .graph import Node
from .module import Declaration, Values
from .recorded import Recorded


class _Norm(NamedTuple):
    """The name of a norm's LMI and of its Z, with M and s."""

    lmi: str
    variable: str
    matrix: Node
    scale: Node


def _norms(recorded: Recorded) -> list[_Norm]:
    """Find the compiler's LMIs for Frobenius norms. No name in a spec holds a space."""
    found = []
    for name, (_, lmi) in recorded.relations.items():
        if name.startswith("norm ") and lmi.operation == "block":
            corner, matrix, _, identity = lmi.operands[1:]
            scale = graph.identity_scale(identity)
            if corner.operation == "variable" and scale and all(matrix.shape):
                found.append(_Norm(name, corner.operands[0], matrix, scale))
    return found


def with_vector_norms(recorded: Recorded) -> Recorded:
    """Return the problem with a scalar in the place of each Z."""
    variables, relations = dict(recorded.variables), dict(recorded.relations)
    for lmi, variable, matrix, scale in _norms(recorded):
        variables[variable] = Declaration("matrix", (1, 1))
        column, z = graph.vec(matrix), graph.variable(variable, (1, 1))
        relations[lmi] = ">=", graph.block([[z, column.T], [column, scale * graph.eye(column.shape[0])]])
    return replace(recorded, variables=variables, relations=relations)


def with_matrices(recorded: Recorded, values: Values) -> dict[str, Any]:
    """Turn a point of `with_vector_norms` into one of the recorded problem."""
    point, whole = {name: balls.exact(value) for name, value in values.items()}, dict(values)
    for _, variable, matrix, scale in _norms(recorded):
        M, s = (each.middle for each in graph.evaluate([matrix, scale], point, balls))
        least = M @ M.T / s
        whole[variable] = (least + least.T) / 2 + (values[variable].item() - least.trace()) / len(M) * np.eye(len(M))
    return whole
