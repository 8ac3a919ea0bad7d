"""A problem as its spec writes it, with exact coefficients."""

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
    """Minimise the cost where each LMI is semidefinite, or definite if it is `strict`, and each equality is zero."""

    variables: dict[str, Declaration]
    cost: Affine
    lmis: tuple[Affine, ...]
    strict: tuple[bool, ...]
    equalities: tuple[Affine, ...]

    @classmethod
    def of(cls, module: Module, data: Values) -> "Exact":
        """Raises LinAlgError where the spec inverts a singular matrix, or one too large for exact arithmetic."""
        variables = {name: Declaration(*kind) for name, kind in module.VARIABLES.items()}
        data = {name: exact(value) for name, value in data.items()}
        unknowns = {name: Affine.variable(name, kind) for name, kind in variables.items()}
        stated = [(kind, Affine.of(matrix)) for kind, matrix in module.constraints(data, unknowns, affine).values()]
        stated = [(kind, matrix) for kind, matrix in stated if all(matrix.shape)]
        cost = Affine.of(module.objective(data, unknowns, affine) if module.SENSE else 0)
        return cls(
            variables,
            -cost if module.SENSE == "maximize" else cost,
            tuple(matrix for kind, matrix in stated if kind != "=="),
            tuple(kind == ">" for kind, _ in stated if kind != "=="),
            tuple(matrix for kind, matrix in stated if kind == "=="),
        )

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.variables)

    def unpack(self, x: Rational) -> dict[str, Rational]:
        """The variables' values, each as a matrix."""
        values = {}
        for name, slot in self.layout.slots.items():
            matrix = np.zeros(slot.declaration.shape, object)
            for image in slot.images:
                matrix[image] += x.numerators[slot.span]
            values[name] = Rational(matrix, x.denominator)
        return values

    def holds(self, x: Rational) -> bool:
        """Whether the point meets every constraint exactly."""
        values = self.unpack(x)
        return not any(equality.value(values).any() for equality in self.equalities) and all(
            (rationals.definite if strict else rationals.semidefinite)(lmi.value(values))
            for lmi, strict in zip(self.lmis, self.strict, strict=True)
        )

    def equality_lines(self) -> Rational:
        """The equalities' linear part: a line for each unknown, a column for each entry."""
        nothing = rationals.zeros((self.layout.size, 0))
        return rationals.block([[nothing, *(equality.lines(self.layout) for equality in self.equalities)]])

    def homogeneous(self) -> "Exact":
        """With one more unknown, the last, in the place of the constant 1. One more LMI keeps it positive."""
        variables = {**self.variables, ONE: Declaration("scalar", (1, 1))}
        one = Affine.variable(ONE, variables[ONE])

        def scaled(expression: Affine) -> Affine:
            return expression - expression.constant + one * expression.constant

        lmis = (*map(scaled, self.lmis), one * rationals.eye(1))
        return Exact(variables, scaled(self.cost), lmis, (*self.strict, True), tuple(map(scaled, self.equalities)))

    def recession(self) -> "Exact":
        """The problem whose feasible points are the rays along which the cost falls without end."""
        lmis = [expression - expression.constant for expression in (*self.lmis, -self.cost * rationals.eye(1))]
        equalities = tuple(equality - equality.constant for equality in self.equalities)
        return Exact(self.variables, Affine.of(0), tuple(lmis), (*(False for _ in self.lmis), True), equalities)

    def on_faces(self, nulls: Sequence[Rational]) -> "Exact":
        """Those points at which each LMI takes its rows of `nulls` to zero."""
        lmis, strict, equalities = [], [], list(self.equalities)
        for lmi, is_strict, null in zip(self.lmis, self.strict, nulls, strict=True):
            if null.shape[0]:
                equalities.append(null @ lmi)
                lmi = lmi.congruent(rationals.kernel(null).T)
            if lmi.shape[0]:
                lmis.append(lmi)
                strict.append(is_strict)
        return replace(self, lmis=tuple(lmis), strict=tuple(strict), equalities=tuple(equalities))

    def with_interior(self) -> "Exact":
        """The same feasible set, with each row that has no term on its diagonal stated as equalities."""
        nulls = []
        for lmi, strict in zip(self.lmis, self.strict, strict=True):
            used = np.full(lmi.shape[0], strict)
            for matrix in (lmi.constant, *(m.matrix for m in lmi.multiples)):
                used |= matrix.numerators.diagonal() != 0
            for product in lmi.products:
                used |= product.left.any(axis=1) & product.right.any(axis=1)
            nulls.append(rationals.eye(len(used))[~used])
        return self.on_faces(nulls)

    def rounded(self) -> Program:
        """The question whether any point is feasible, in floating point."""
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
        equalities = Equalities(self.equality_lines().rounded().T, target)
        return Program(self.layout, np.zeros(self.layout.size), 0.0, lmis, equalities)
