"""A family of programs in an S-lemma multiplier α > 0, which enters the LMIs only on their diagonals:

    F(x, α) = G(x) + α D₊ + D₋ / α,    with D₊ and D₋ diagonal and nonnegative.

Two things follow.

- F is convex in τ = log α, so its tangent in τ is an inner approximation: a point that meets the tangent meets the LMI.
  τ can therefore be one more unknown of a solve, as in the convex-concave procedure.
- F(x, α) ⪯ G(x) + b D₊ + D₋ / a for every α in [a, b]. So the right side is a relaxation for the whole interval, and
  its Farkas certificate rules out all of it.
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
    """The `statement` at α = 1, which has only LMIs, and for each the diagonals of D₊ (`rising`) and D₋ (`falling`)."""

    statement: Statement
    rising: tuple[Array, ...]
    falling: tuple[Array, ...]

    @classmethod
    def of(cls, module: Module, data: Values, scalar: str) -> "Multiplier":
        """Read D₊ and D₋ from the module's derivative with respect to the scalar, which is D₊ - D₋ at α = 1."""
        data = {**data, scalar: 1.0}
        statement = Statement.of(module, data)
        if scalar in module.SEARCH:
            derivatives = [np.diag(constraint.constant) for constraint in module.derivative(data, scalar).constraints]
        else:
            derivatives = [np.zeros(len(constraint.constant)) for constraint in statement.terms.constraints]
        rising = tuple(np.maximum(each, 0) for each in derivatives)
        falling = tuple(np.maximum(-each, 0) for each in derivatives)
        return cls(statement, rising, falling)

    @cached_property
    def _program(self) -> Program:
        return Program.stated(self.statement)

    @property
    def idle(self) -> bool:
        """Whether no LMI depends on α."""
        return not any(part.any() for part in (*self.rising, *self.falling))

    def at(self, alpha: float) -> Program:
        """Return the program for one α."""
        return self.relaxed(alpha, alpha)

    def relaxed(self, low: float, high: float) -> Program:
        """Return the relaxation for all α in [low, high]. Rows whose diagonal entry is infinite are dropped."""
        # An infinite weight multiplies only rows that are dropped.
        rising_weight = high if high < np.inf else 0
        falling_weight = 1 / low if low > 0 else 0
        lmis = []
        parts = zip(self._program.lmis, self.rising, self.falling, self.finite_rows(low, high), strict=True)
        for lmi, rising, falling, kept in parts:
            weighted = rising * rising_weight + falling * falling_weight
            constant = lmi.constant - np.diag(rising + falling) + np.diag(weighted)
            lmis.append(replace(lmi, constant=constant).restricted(kept))
        return replace(self._program, lmis=tuple(lmis))

    def finite_rows(self, low: float, high: float) -> list[NDArray[np.bool_]]:
        """Return for each LMI a mask of the rows that stay bounded for α in [low, high]."""
        return [
            ((rising == 0) | (high < np.inf)) & ((falling == 0) | (low > 0))
            for rising, falling in zip(self.rising, self.falling, strict=True)
        ]

    def free(self) -> Program:
        """Return the program in which τ is the last unknown, with the function that linearises it in τ."""
        terms, unit = self.statement.terms, np.ones((1, 1))
        constraints = [
            Constraint(
                c.name, c.relation, c.constant, c.products, [*c.multiples, Multiple(LOG, unit, np.diag(up - down))]
            )
            for c, up, down in zip(terms.constraints, self.rising, self.falling, strict=True)
        ]
        variables = {**self.statement.variables, LOG: Declaration("scalar", (1, 1))}
        statement = replace(self.statement, variables=variables, terms=terms._replace(constraints=constraints))
        program = Program.stated(statement)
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
