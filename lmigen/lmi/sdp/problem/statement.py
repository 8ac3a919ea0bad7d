"""A module's lowered terms for given data, before they are stacked into a `Program`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lmigen.base.memory import require_room

from .layout import count_unknowns
from .module import Constraint, Declaration, Module, Terms, Values


@dataclass(frozen=True, eq=False)
class Statement:
    """The `variables` that were not eliminated, the `terms`, and the objective's `sign`: -1 to maximise, or else 1."""

    variables: dict[str, Declaration]
    terms: Terms
    sign: float
    build_problem: Callable[[], Any] | None = None  # the module's cvxpy problem for these data, with no margin

    @classmethod
    def of(cls, module: Module, data: Values) -> "Statement":
        """Evaluate a module's terms. `data` holds the searched scalars too."""
        kept = {name: Declaration(*kind) for name, kind in module.VARIABLES.items() if name not in module.ELIMINATED}
        require_room(count_unknowns(kept))
        sign = -1.0 if module.SENSE == "maximize" else 1.0
        return cls(kept, module.terms(data), sign, lambda: module.build_problem(data, margin=0.0))

    def fixing(self, scalar: str, value: float) -> "Statement":
        """Return the statement with a number in the place of a scalar variable."""
        constraints = [
            Constraint(
                c.name,
                c.relation,
                c.constant + sum(value * np.sum(m.weight) * m.matrix for m in c.multiples if m.variable == scalar),
                c.products,
                [m for m in c.multiples if m.variable != scalar],
            )
            for c in self.terms.constraints
        ]
        costs = dict(self.terms.costs)
        offset = self.terms.offset + value * float(np.sum(costs.pop(scalar, 0.0)))
        variables = {name: kind for name, kind in self.variables.items() if name != scalar}
        return Statement(variables, Terms(offset, costs, constraints), self.sign)
