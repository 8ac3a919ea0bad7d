"""Finds LMIs of the KYP form in a lowered problem, and states the relaxation that the method solves:

    minimise c·x    subject to    F₀ₖ + He(Lₖ Pₖ Rₖ') + Mₖ(z) ⪰ 0,    F₀ⱼ + Mⱼ(z) ⪰ 0,    A z = b.

Each Lyapunov matrix Pₖ is a symmetric variable that has products in one LMI only, apart from bounds such as Pₖ ≻ 0.
Those are left out, since the KYP LMI mostly implies them. The vector z holds all other unknowns, and one more for each
linear functional ⟨W, Pₖ⟩, such as a trace or an entry of C Pₖ C', that stands in an LMI. The cost may depend on
every unknown.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.lmi.sdp.problem.layout import Indices, count_unknowns
from lmigen.lmi.sdp.problem.module import Constraint, Declaration, Multiple, Terms
from lmigen.lmi.sdp.problem.program import Program
from lmigen.lmi.sdp.problem.statement import Statement

from .terms import SingleProduct, as_functionals, as_single_product, is_bound

MIN_STATES = 12  # of a Lyapunov matrix. A smaller symmetric variable counts among the other unknowns
BALANCING_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class KypLmi:
    """The term He(left P right') of the LMI `name`, after the congruence `lift` that takes a Schur complement."""

    name: str
    variable: str
    left: Array
    right: Array
    lift: Array

    @property
    def states(self) -> int:
        return self.left.shape[1]

    @property
    def inputs(self) -> int:
        """The LMI's rows beyond those of the states."""
        return len(self.left) - self.states

    @property
    def dual_unknowns(self) -> int:
        """The dimension of the null space of the term's adjoint."""
        return self.states * self.inputs + self.inputs * (self.inputs + 1) // 2

    def equilibrated(self, row_scales: Array) -> tuple[Array, Array]:
        """Return L and R with their rows scaled, their norms made equal, and the columns of [L; R] of unit length."""
        left, right = row_scales[:, None] * self.left, row_scales[:, None] * self.right
        for _ in range(BALANCING_ROUNDS):
            left, right = left / np.linalg.norm(left), right / np.linalg.norm(right)
            norms = np.hypot(np.linalg.norm(left, axis=0), np.linalg.norm(right, axis=0))
            left, right = left / norms, right / norms
        return left, right


@dataclass(frozen=True, eq=False)
class Pattern:
    """A problem's KYP LMIs by name, the names of the bounds that are left out, and the relaxed statement."""

    lmis: dict[str, KypLmi]
    bounds: tuple[str, ...]
    relaxed: Statement

    @cached_property
    def program(self) -> Program:
        """The relaxation. It has the same vector x of unknowns as the whole problem."""
        return Program.stated(self.relaxed)

    @cached_property
    def functionals(self) -> dict[str, Multiple]:
        """The terms with a linear functional of a Lyapunov matrix, by the name of the unknown that stands for it."""
        multiples = [
            (_functional_name(constraint, index), multiple)
            for constraint in self.relaxed.terms.constraints
            for index, multiple in enumerate(constraint.multiples)
        ]
        return {name: multiple for name, multiple in multiples if multiple.variable in self._lyapunov_matrices}

    @cached_property
    def other_variables(self) -> dict[str, Declaration]:
        """The variables in z."""
        kept = {name: kind for name, kind in self.relaxed.variables.items() if name not in self._lyapunov_matrices}
        return kept | dict.fromkeys(self.functionals, Declaration("scalar", (1, 1)))

    @cached_property
    def remainder(self) -> Program:
        """The relaxation without the Lyapunov matrices, as a program in z."""
        terms = self.relaxed.terms
        costs = {name: cost for name, cost in terms.costs.items() if name not in self._lyapunov_matrices}
        constraints = [self._in_other_variables(constraint) for constraint in terms.constraints]
        return Program.stated(
            Statement(self.other_variables, Terms(terms.offset, costs, constraints), self.relaxed.sign)
        )

    @cached_property
    def other_unknowns(self) -> Indices:
        """The positions in x of the unknowns with which z begins."""
        is_other = np.ones(self.program.layout.size, bool)
        for name in self._lyapunov_matrices:
            is_other[self.program.layout.slots[name].span] = False
        return np.flatnonzero(is_other)

    def lifted(self, whole: Program, factors: Sequence[Array]) -> list[Array]:
        """Return the factors of a dual point of the whole problem, from those of one of the relaxation."""
        by_name = {lmi.name: factor for lmi, factor in zip(self.program.lmis, factors, strict=True)}
        by_name |= {name: lmi.lift @ by_name[name] for name, lmi in self.lmis.items()}
        return [by_name.get(lmi.name, np.zeros((lmi.size, 1))) for lmi in whole.lmis]

    @property
    def _lyapunov_matrices(self) -> set[str]:
        return {lmi.variable for lmi in self.lmis.values()}

    def _in_other_variables(self, constraint: Constraint) -> Constraint:
        multiples = list(constraint.multiples)
        for index, multiple in enumerate(multiples):
            if multiple.variable in self._lyapunov_matrices:
                multiples[index] = Multiple(_functional_name(constraint, index), np.ones((1, 1)), multiple.matrix)
        products = [product for product in constraint.products if product.variable not in self._lyapunov_matrices]
        return constraint._replace(products=products, multiples=multiples)


def _functional_name(constraint: Constraint, index: int) -> str:
    """Return a name that no variable has."""
    return f"term {index} of {constraint.name}"


def candidates(variables: Mapping[str, Declaration], min_states: int) -> list[str]:
    """Return the symmetric variables with at least so many rows, the largest first."""
    names = [name for name, (kind, shape) in variables.items() if kind == "symmetric" and shape[0] >= min_states]
    return sorted(names, key=lambda name: -count_unknowns({name: variables[name]}))


def find_pattern(statement: Statement, min_states: int = 1) -> Pattern | None:
    """Return the KYP LMIs whose Lyapunov matrices have at least so many rows, or None if there is none."""
    constraints = {constraint.name: constraint for constraint in statement.terms.constraints}
    lmis: dict[str, KypLmi] = {}
    bounds: list[str] = []
    for variable in candidates(statement.variables, min_states):
        roles = _roles(list(constraints.values()), variable)
        if roles is None or roles.kyp.constraint.name in lmis:
            continue
        constraint, lift = roles.kyp
        product = constraint.products[0]
        lmis[constraint.name] = KypLmi(constraint.name, variable, product.left, product.right, lift)
        constraints |= {each.name: each for each in (constraint, *roles.small)}
        bounds += roles.bounds
    if not lmis:
        return None
    kept = [constraint for name, constraint in constraints.items() if name not in bounds]
    terms = Terms(statement.terms.offset, statement.terms.costs, kept)
    return Pattern(lmis, tuple(bounds), replace(statement, terms=terms, build_problem=None))


class _Roles(NamedTuple):
    """The constraints with a Lyapunov matrix: its KYP LMI, its bounds, and small LMIs restated in functionals."""

    kyp: SingleProduct
    bounds: list[str]
    small: list[Constraint]


def _roles(constraints: Sequence[Constraint], variable: str) -> _Roles | None:
    """Sort the constraints that have products in a variable. Return None unless it is a Lyapunov matrix."""
    bounds, small, large = [], [], []
    for constraint in constraints:
        has_product = any(product.variable == variable for product in constraint.products)
        has_multiple = any(multiple.variable == variable for multiple in constraint.multiples)
        if constraint.relation == "==" and (has_product or has_multiple):
            return None
        if not has_product:
            continue
        restated = as_functionals(constraint, variable)
        if restated is not None:
            small.append(restated)
        elif is_bound(constraint, variable):
            bounds.append(constraint.name)
        else:
            large.append(constraint)
    single = as_single_product(large[0], variable) if len(large) == 1 else None
    return None if single is None else _Roles(single, bounds, small)
