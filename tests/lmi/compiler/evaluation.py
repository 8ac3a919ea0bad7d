"""Evaluating each of a generated module's forms at one point."""

import numpy as np


def random_values(declarations, generator):
    values = {}
    for name, (kind, shape) in declarations.items():
        matrix = generator.normal(size=shape)
        if kind == "symmetric":
            matrix = matrix + matrix.T
        values[name] = matrix.item() if kind == "scalar" else np.diag(np.diag(matrix)) if kind == "diagonal" else matrix
    return values


def from_terms(terms, values):
    """The objective, and each constraint's matrix by name."""
    matrices = {}
    for name, relation, constant, products, multiples in terms.constraints:
        linear = sum((left @ values[variable] @ right.T for variable, left, right in products), 0 * constant)
        scaled = sum(np.sum(weight * values[variable]) * matrix for variable, weight, matrix in multiples)
        matrices[name] = constant + linear + scaled + (0 if relation == "==" else linear.T)
    return terms.offset + sum(np.sum(cost * values[name]) for name, cost in terms.costs.items()), matrices


def from_cvxpy(problem, values):
    """The objective, and each constraint's matrix less its margin, in order."""
    for variable in problem.variables():
        value = values[variable.name()]
        variable.value = value if variable.ndim != 1 else value[:, 0] if value.shape[1] == 1 else np.diag(value)
    return problem.objective.value, [constraint.expr.value for constraint in problem.constraints]
