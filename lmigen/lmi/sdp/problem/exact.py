"""The semidefinite program as its spec writes it, with exact rational coefficients.

    minimise c(x)    subject to    Fₖ(x) ⪰ 0 (≻ 0 if strict),    Eⱼ(x) = 0,

with c, Fₖ and Eⱼ affine in the vector x of unknowns. Certificates of infeasibility and rays are verified against this
form, so they rest on no compiler pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.arithmetic.rationals import Rational, exact

from . import affine
from .affine import Affine
from .equalities import Equalities
from .layout import Layout
from .lmi import Lmi
from .module import Constraint, Declaration, Module, Multiple, Product, Values
from .program import Program

ONE = "the constant 1"  # no spec can declare this name


@dataclass(frozen=True, eq=False)
class Exact:
    """A program with the `cost` c, the `lmis` Fₖ, whether each is `strict`, and the `equalities` Eⱼ."""

    variables: dict[str, Declaration]
    cost: Affine
    lmis: tuple[Affine, ...]
    strict: tuple[bool, ...]
    equalities: tuple[Affine, ...]

    @classmethod
    def of(cls, module: Module, data: Values) -> "Exact":
        """Expand a module's constraints and objective for these data. A maximised objective is negated.

        Raise LinAlgError if the spec inverts a singular matrix.
        """
        variables = {name: Declaration(*kind) for name, kind in module.VARIABLES.items()}
        data = {name: exact(value) for name, value in data.items()}
        unknowns = {name: Affine.variable(name, kind) for name, kind in variables.items()}
        lmis, strict, equalities = [], [], []
        for relation, matrix in module.constraints(data, unknowns, affine).values():
            expression = Affine.of(matrix)
            if not all(expression.shape):
                continue
            if relation == "==":
                equalities.append(expression)
            else:
                lmis.append(expression)
                strict.append(relation == ">")
        cost = Affine.of(module.objective(data, unknowns, affine) if module.SENSE else 0)
        if module.SENSE == "maximize":
            cost = -cost
        return cls(variables, cost, tuple(lmis), tuple(strict), tuple(equalities))

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.variables)

    def unpack(self, x: Rational) -> dict[str, Rational]:
        """Return the variables' values at x, each as a matrix."""
        values = {}
        for name, slot in self.layout.slots.items():
            matrix = np.zeros(slot.declaration.shape, object)
            for image in slot.images:
                matrix[image] += x.numerators[slot.span]
            values[name] = Rational(matrix, x.denominator)
        return values

    def holds(self, x: Rational) -> bool:
        """Test whether x meets every constraint exactly."""
        values = self.unpack(x)
        if any(equality.value(values).any() for equality in self.equalities):
            return False
        for lmi, strict in zip(self.lmis, self.strict, strict=True):
            test = rationals.definite if strict else rationals.semidefinite
            if not test(lmi.value(values)):
                return False
        return True

    def equality_coefficients(self) -> Rational:
        """Return the equalities' linear part, with a row for each unknown and a column for each entry."""
        no_columns = rationals.zeros((self.layout.size, 0))
        return rationals.block([[no_columns, *(equality.coefficients(self.layout) for equality in self.equalities)]])

    def homogeneous(self) -> "Exact":
        """Homogenise: a last unknown takes the place of the constant 1, and a last, strict LMI keeps it positive."""
        variables = {**self.variables, ONE: Declaration("scalar", (1, 1))}
        one = Affine.variable(ONE, variables[ONE])

        def homogenised(expression: Affine) -> Affine:
            return expression - expression.constant + one * expression.constant

        lmis = (*map(homogenised, self.lmis), one * rationals.eye(1))
        return Exact(
            variables, homogenised(self.cost), lmis, (*self.strict, True), tuple(map(homogenised, self.equalities))
        )

    def recession(self) -> "Exact":
        """Return the problem whose feasible points are the improving rays: recession directions with a falling cost."""
        lmis = [expression - expression.constant for expression in (*self.lmis, -self.cost * rationals.eye(1))]
        equalities = tuple(equality - equality.constant for equality in self.equalities)
        return Exact(self.variables, Affine.of(0), tuple(lmis), (*(False for _ in self.lmis), True), equalities)

    def on_faces(self, nulls: Sequence[Rational]) -> "Exact":
        """Restrict each LMI to a face of the cone: one step of facial reduction.

        With N the LMI's entry of `nulls`, and the columns of V a basis of N's null space, F ⪰ 0 becomes N F = 0 and
        V'F V ⪰ 0.
        """
        lmis, strict, equalities = [], [], list(self.equalities)
        for lmi, is_strict, null in zip(self.lmis, self.strict, nulls, strict=True):
            if null.shape[0]:
                equalities.append(null @ lmi)
                lmi = lmi.congruent(rationals.kernel(null).T)
            if lmi.shape[0]:
                lmis.append(lmi)
                strict.append(is_strict)
        return replace(self, lmis=tuple(lmis), strict=tuple(strict), equalities=tuple(equalities))

    def facially_reduced(self) -> "Exact":
        """Apply facial reduction to the diagonal entries that have no term. The feasible set stays the same.

        If Fᵢᵢ = 0 for all x, then eᵢeᵢ' is a reducing certificate, and F ⪰ 0 needs all of row i to be zero. Stored
        certificates refer to the LMIs that this returns.
        """
        nulls = []
        for lmi, strict in zip(self.lmis, self.strict, strict=True):
            has_term = np.full(lmi.shape[0], strict)
            for matrix in (lmi.constant, *(m.matrix for m in lmi.multiples)):
                has_term |= matrix.numerators.diagonal() != 0
            for product in lmi.products:
                has_term |= product.left.any(axis=1) & product.right.any(axis=1)
            nulls.append(rationals.eye(len(has_term))[~has_term])
        return self.on_faces(nulls)

    def rounded(self) -> Program:
        """Return the feasibility problem in floating point, with no cost."""
        constraints = [
            Constraint(
                str(k),
                ">" if strict else ">=",
                lmi.constant.rounded(),
                [Product(p.variable, p.left.rounded(), p.right.rounded() / 2) for p in lmi.products],
                [Multiple(m.variable, m.weight.rounded(), m.matrix.rounded()) for m in lmi.multiples],
            )
            for k, (lmi, strict) in enumerate(zip(self.lmis, self.strict, strict=True))
        ]
        target = np.concatenate([np.zeros(0), *(-each.constant.rounded().ravel() for each in self.equalities)])
        lmis = tuple(Lmi.of(constraint, self.layout) for constraint in constraints)
        equalities = Equalities(self.equality_coefficients().rounded().T, target)
        return Program(self.layout, np.zeros(self.layout.size), 0.0, lmis, equalities)
