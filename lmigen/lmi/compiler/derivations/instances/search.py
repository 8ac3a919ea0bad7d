"""Searching for a rational instance that satisfies inequalities, and violates a statement if one is given.

Each start draws small values. A stochastic hill climb then changes one name at a time, and keeps a change that does not
raise the penalty: the sum of the amounts by which the least eigenvalues have the wrong sign, relative to the size of
their terms. The climb runs in floats and only proposes. An instance counts once exact arithmetic has confirmed it.
The random numbers are seeded and the effort is fixed, so a search can be repeated.
"""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.derivations.obligations import ROOTS, Definiteness, Identity, Obligation, positivity
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Declared, Expression, Spec

from .fields import Field, FloatField, Matrix
from .hypotheses import Hypotheses
from .instance import Instance
from .sampling import Sampler, with_structure

logger = logging.getLogger(__name__)

Values = dict[str, Matrix]
_MARGIN_ATOL = 1e-9  # below which rounding may decide the sign of a relative eigenvalue
_HYPOTHESIS_WEIGHT = 4  # in the penalty, against 1 for the statement that is to fail
_MAX_VARIETY = 0.5  # of `Sampler.near_identity`
_IMPLICIT_COST = 6  # how many changes one solution of the implicit hypotheses is worth
# Size 1 shows no hypothesis to be possible, since too much is definite there. A rank may need one large dim.
_WITNESS_DIMS = (2, 2, 2, 3, 7)


@dataclass(frozen=True)
class Effort:
    """The number of starts of a search, and of changes after each."""

    starts: int
    changes: int


class InstanceSearch:
    """Searches among the instances of one obligation that satisfy its hypotheses."""

    def __init__(self, obligation: Obligation, spec: Spec, deadline: Deadline) -> None:
        self._hypotheses = Hypotheses(obligation.given, spec.declared)
        self._sampler = Sampler(obligation, self._hypotheses, spec, deadline)
        self._rng = self._sampler.rng
        self._exact, self._rounded = Field(deadline), FloatField(deadline)
        self._obligation = obligation
        self._required = [positivity(each) for each in (*obligation.premises, *obligation.ranges)]
        self._roots = obligation.roots
        radicands = [node.operands[0] for node in terms.walk(self._roots) if _is_root(node)]
        self._has_roots = bool(radicands)
        self._squared = {each.name for each in map(terms.unwrapped, radicands) if each.operation == "name"}

    def has_witness(self, effort: Effort) -> bool:
        """Return whether an instance was found that also meets the side conditions. Only a root may be rounded."""
        required = [*self._required, *self._obligation.definite]
        for start in range(effort.starts):
            dims = {name: self._rng.choice(_WITNESS_DIMS[: 1 + start]) for name in self._sampler.dims}
            variety = min(_MAX_VARIETY, 2 * start / effort.starts)
            values = self._draw(dims, variety)
            for proposal in self._climb(dims, values, required, None, effort.changes):
                if self._has_roots or self._confirm(dims, proposal, required):
                    return True
        return False

    def violation(self, statement: Identity | Definiteness, effort: Effort) -> Instance | None:
        """Return an exact instance at which the statement fails, or None. Small dims come first."""
        for start in range(effort.starts):
            largest = 1 + 4 * start // effort.starts
            dims = {
                name: max(self._rng.randint(1, largest), self._rng.randint(1, largest)) for name in self._sampler.dims
            }
            for proposal in self._climb(dims, self._draw(dims, None), self._required, statement, effort.changes):
                instance = self._confirm(dims, proposal, self._required)
                if instance and _fails(statement, instance):
                    return instance
        logger.info("no counterexample was found from %d starts", effort.starts)
        return None

    def _draw(self, dims: Mapping[str, int], variety: float | None) -> Values | None:
        """Draw values near the identity, or small ones if there is no `variety`. Return None if a size is negative."""
        if not self._sampler.admits(dims):
            return None
        if variety is None:
            return {each.name: self._sampler.small(self._exact, dims, each) for each in self._sampler.names}
        return {
            each.name: self._sampler.near_identity(self._exact, dims, variety, each) for each in self._sampler.names
        }

    def _climb(
        self,
        dims: Mapping[str, int],
        values: Values | None,
        required: Sequence[Definiteness],
        statement: Identity | Definiteness | None,
        changes: int,
    ) -> Iterator[Values]:
        """Yield the first values that rounding leaves in doubt, and the first that clearly serve."""
        if values is None:
            return
        if self._hypotheses.implicit:
            changes //= _IMPLICIT_COST
        best, proposal, doubts = math.inf, values, 0
        for _ in range(1 + changes):
            violation, margin = self._measure(dims, proposal, required, statement)
            if violation == 0 and margin < -_MARGIN_ATOL:
                yield proposal
                if not self._has_roots:
                    return
            elif violation == 0 and margin <= _MARGIN_ATOL and not doubts:
                doubts += 1
                yield proposal
            penalty = _HYPOTHESIS_WEIGHT * violation + max(margin, 0)
            if penalty <= best:
                best, values = penalty, proposal
            if not values:
                return
            declared = self._rng.choice(self._sampler.names)
            proposal = {**values, declared.name: self._changed(values[declared.name], declared, dims)}

    def _changed(self, value: Matrix, declared: Declared, dims: Mapping[str, int]) -> Matrix:
        """Scale a value, draw it anew, or add to one of its entries or to its diagonal."""
        choice = self._rng.random()
        if choice < 0.3 or not value.size:
            return value * self._rng.choice((Fraction(2), Fraction(1, 2), Fraction(4), Fraction(1, 4), -1, 0))
        if choice < 0.4:
            return self._sampler.small(self._exact, dims, declared)
        magnitude = round(math.log2(np.abs(value).max() or 1))
        step = self._rng.choice((-1, 1)) * Fraction(2) ** (magnitude - self._rng.randint(0, 3))
        change = self._exact.zeros(*value.shape)
        if choice < 0.6:
            np.fill_diagonal(change, step)
        else:
            change[tuple(map(self._rng.randrange, value.shape))] = step
        return np.asarray(value + with_structure(change, declared.kind))

    def _measure(
        self,
        dims: Mapping[str, int],
        values: Values,
        required: Sequence[Definiteness],
        statement: Identity | Definiteness | None,
    ) -> tuple[float, float]:
        """Return by how much the required inequalities fail, and by how much the statement holds."""
        try:
            with np.errstate(all="raise", under="ignore"):
                instance = self._rounded_instance(dims, values)
                for root in self._roots if self._has_roots else ():
                    instance.value(root)
                violation = sum(_shortfall(each, instance) for each in required)
                return violation, _margin(statement, instance)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            logger.debug("an instance has no value: %r", error)
            return math.inf, math.inf

    def _rounded_instance(self, dims: Mapping[str, int], values: Values) -> Instance:
        if self._hypotheses.implicit:
            exact = self._solved(dims, values, ())
            if exact is None:
                raise ZeroDivisionError
            return Instance(self._rounded, dims, {name: each.astype(float) for name, each in exact.values.items()})
        rounded = {name: each.astype(float) for name, each in values.items()}
        return self._hypotheses.apply_definitions(Instance(self._rounded, dims, self._with_squares(rounded)))

    def _with_squares(self, values: Values) -> Values:
        """Square each name that stands under a root, so that the root is often rational."""
        return values | {name: values[name] @ values[name] for name in self._squared}

    def _solved(self, dims: Mapping[str, int], values: Values, required: Sequence[Expression]) -> Instance | None:
        values = self._with_squares(values)
        return self._sampler.instance(self._exact, dims, lambda declared: values[declared.name], required)

    def _confirm(self, dims: Mapping[str, int], values: Values, required: Sequence[Definiteness]) -> Instance | None:
        """Return the exact instance if all its values exist, and its hypotheses and these inequalities hold."""
        instance = self._solved(dims, values, self._roots)
        if instance is None or any(_fails(each, instance) for each in required):
            return None
        return instance


def _is_root(node: Expression) -> bool:
    return node.operation == "function" and node.name in ROOTS


def _fails(statement: Identity | Definiteness, instance: Instance) -> bool:
    if isinstance(statement, Identity):
        return bool(instance.value(statement.difference).any())
    return not instance.field.is_positive(instance.value(statement.matrix), statement.strictly)


def _shortfall(inequality: Definiteness, instance: Instance) -> float:
    """Return 0 if the inequality holds, and otherwise a positive measure of its distance from holding."""
    least = _least_eigenvalue(inequality.matrix, instance)
    threshold = _MARGIN_ATOL if inequality.strictly else -_MARGIN_ATOL
    return 0.0 if least >= threshold else 0.1 - least


def _margin(statement: Identity | Definiteness | None, instance: Instance) -> float:
    """Return a number that is negative where the statement fails."""
    if statement is None:
        return -1.0
    if isinstance(statement, Identity):
        return -float(np.abs(instance.value(statement.difference)).max(initial=0))
    if not statement.strictly and not _scale(statement.matrix, instance):
        return 1.0  # all its terms are zero, and the climb would stay there
    return _least_eigenvalue(statement.matrix, instance)


def _least_eigenvalue(matrix: Expression, instance: Instance) -> float:
    """Return the least eigenvalue, relative to the size of the matrix's terms."""
    value = instance.value(matrix)
    if not value.size:
        return 1.0
    return float(np.linalg.eigvalsh(value + value.T)[0] / (2 * _scale(matrix, instance) or 1))


def _scale(matrix: Expression, instance: Instance) -> float:
    """Return the sum of the norms of the matrix's outermost terms."""
    if matrix.operation in ("let", "negate", "sum"):
        return sum(_scale(operand, instance) for operand in matrix.operands)
    return float(np.linalg.norm(instance.value(matrix)))
