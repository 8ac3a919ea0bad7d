"""An S-lemma multiplier: a searched scalar α that enters the LMIs only as α·rising + falling/α, on their diagonals.

That is convex in τ = log α, so the LMIs' tangent at any τ lies below them, and a point that meets the tangent meets
the LMIs. τ can therefore be one more unknown of a solve. And as both parts are semidefinite, putting b for α and 1/a
for 1/α relaxes the LMIs for every α in [a, b] at once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lmigen.base.arrays import Array

from .module import Constraint, Declaration, Module, Multiple, Values
from .program import Program, Tangent
from .statement import Statement

LOG = "log α"  # no spec can declare this name


@dataclass(frozen=True, eq=False)
class Multiplier:
    """A problem of LMIs alone at α = 1, and the diagonals that α and 1/α multiply in each."""

    statement: Statement
    rising: tuple[Array, ...]
    falling: tuple[Array, ...]

    @classmethod
    def of(cls, module: Module, data: Values, scalar: str) -> "Multiplier":
        """Read both parts from the derivative that the compiler made."""
        data = {**data, scalar: 1.0}
        statement = Statement.of(module, data)
        if scalar in module.SEARCH:
            slopes = [np.diag(constraint.constant) for constraint in module.derivative(data, scalar).constraints]
        else:
            slopes = [np.zeros(len(constraint.constant)) for constraint in statement.terms.constraints]
        return cls(statement, tuple(np.maximum(s, 0) for s in slopes), tuple(np.maximum(-s, 0) for s in slopes))

    @cached_property
    def _program(self) -> Program:
        return Program.stated(self.statement)

    @property
    def idle(self) -> bool:
        """Whether no LMI depends on α."""
        return not any(part.any() for part in (*self.rising, *self.falling))

    def at(self, alpha: float) -> Program:
        """The program for one α."""
        return self.relaxed(alpha, alpha)

    def relaxed(self, low: float, high: float) -> Program:
        """A program that the one for every α from low to high implies. Rows with an infinite diagonal are dropped."""
        lmis = []
        parts = zip(self._program.lmis, self.rising, self.falling, self.finite_rows(low, high), strict=True)
        for lmi, rising, falling, kept in parts:
            weighted = rising * (high if high < np.inf else 0) + falling * (1 / low if low > 0 else 0)
            constant = lmi.constant - np.diag(rising + falling) + np.diag(weighted)
            lmis.append(replace(lmi, constant=constant).restricted(kept))
        return replace(self._program, lmis=tuple(lmis))

    def finite_rows(self, low: float, high: float) -> list[NDArray[np.bool_]]:
        """The rows of each LMI that stay bounded for α from low to high."""
        return [
            ((rising == 0) | (high < np.inf)) & ((falling == 0) | (low > 0))
            for rising, falling in zip(self.rising, self.falling, strict=True)
        ]

    def free(self) -> Program:
        """The program in which τ is the last unknown."""
        terms, unit = self.statement.terms, np.ones((1, 1))
        constraints = [
            Constraint(
                c.name, c.relation, c.constant, c.products, [*c.multiples, Multiple(LOG, unit, np.diag(up - down))]
            )
            for c, up, down in zip(terms.constraints, self.rising, self.falling, strict=True)
        ]
        variables = {**self.statement.variables, LOG: Declaration("scalar", (1, 1))}
        program = Program.stated(Statement(variables, terms._replace(constraints=constraints), self.statement.sign))
        parts = list(zip(program.lmis, self.rising, self.falling, strict=True))
        constants = [lmi.constant - np.diag(rising + falling) for lmi, rising, falling in parts]

        def tangent(x: Array) -> Tangent:
            lmis, tau = [], x[-1]
            for (lmi, rising, falling), constant in zip(parts, constants, strict=True):
                up, down = rising * np.exp(tau), falling * np.exp(-tau)
                matrices = lmi.matrices.copy()
                np.fill_diagonal(matrices[-1], up - down)
                lmis.append(replace(lmi, constant=constant + np.diag(up + down - tau * (up - down)), matrices=matrices))
            return tuple(lmis), program.cost

        return replace(program, tangent=tangent)
