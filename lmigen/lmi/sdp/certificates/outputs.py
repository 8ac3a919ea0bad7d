"""A spec's outputs at a point, and the check of their postconditions, the spec's `ensure` statements.

Near an optimum, the formula of an output cancels most of its digits. So it is evaluated in rational arithmetic and
rounded once. The postconditions are then checked on the rounded floats, which the user gets, with no tolerance.

An exact inverse has very long entries, so the outputs use iterative refinement where it converges. With X₀ the inverse
of A in floating point, that is X ← X + (I - X A) X₀, on exact residuals. The postconditions do not rest on it.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from lmigen.base.budget import TimeUp
from lmigen.base.errors import TooCostlyError
from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.arithmetic.rationals import Rational, exact
from lmigen.lmi.sdp.problem.module import Module, Values

from .feasibility import ConstraintCheck, Relations, check_relations

logger = logging.getLogger(__name__)

MAX_RESIDUAL = 1e-40  # of an inverse, so that an output can cancel twenty digits and still be right to its last one
MAX_REFINEMENTS = 12  # each gains the digits that the condition number leaves of sixteen
_EVALUATION_ERRORS = (np.linalg.LinAlgError, TooCostlyError, ZeroDivisionError)


def checked_outputs(module: Module, data: Values, values: Values) -> tuple[dict[str, Any], tuple[ConstraintCheck, ...]]:
    """Return the outputs at a point, and for each postcondition a check that is named "ensure NAME".

    If an output inverts a singular matrix or overflows, there are no outputs, and every postcondition fails.
    """
    try:
        outputs = _outputs(module, data, values)
    except TimeUp:  # which says nothing about the outputs
        raise
    except _EVALUATION_ERRORS as error:
        logger.info("The outputs have no value at this point: %s", error)
        return {}, _all_failed(module)
    return outputs, check_guarantees(module, data, {**values, **outputs})


def check_guarantees(module: Module, data: Values, values: Values) -> tuple[ConstraintCheck, ...]:
    """Check the postconditions for these very floats of the variables and the outputs."""

    def evaluate(xp: Any, convert: Callable[[Any], Any]) -> Relations:
        found = module.guarantees(_Converted(data, convert), _Converted(values, convert), xp)
        # The quadratic form is what counts, should rounding have left a symmetric output not quite so.
        return {_label(name): (relation, (matrix + matrix.T) / 2) for name, (relation, matrix) in found.items()}

    if not module.GUARANTEES:
        return ()
    try:
        return check_relations(evaluate)
    except _EVALUATION_ERRORS as error:
        logger.info("The postconditions cannot be evaluated at this point: %s", error)
        return _all_failed(module)


def objective_at(module: Module, data: Values, values: Values) -> float | None:
    """Evaluate the objective and round it once, since its terms can cancel. Return None if there is none."""
    if not module.SENSE:
        return None
    return float(exact(module.objective(_Converted(data, exact), _Converted(values, exact), _PRECISE)).rounded().item())


def _label(name: str) -> str:
    """Return the name of a postcondition's check. No constraint can have it, so both fit in one table."""
    return f"ensure {name}"


def _all_failed(module: Module) -> tuple[ConstraintCheck, ...]:
    """Return a failed check for each postcondition."""
    return tuple(ConstraintCheck(_label(name), sign, False, -np.inf) for name, sign in module.GUARANTEES.items())


class _Converted(Mapping[str, Any]):
    """Values in another arithmetic. Each is converted when it is read, since most never are."""

    def __init__(self, values: Values, convert: Callable[[Any], Any]) -> None:
        self._values, self._convert = values, convert

    def __getitem__(self, name: str) -> Any:
        return self._convert(self._values[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def _outputs(module: Module, data: Values, values: Values) -> dict[str, Any]:
    """Evaluate the outputs in rational arithmetic, and round them."""
    if not module.OUTPUTS:
        return {}
    found = module.outputs(_Converted(data, exact), _Converted(values, exact), _PRECISE)
    rounded = {name: exact(value).rounded() for name, value in found.items()}
    return {name: value if value.ndim else float(value) for name, value in rounded.items()}


def _inverse(matrix: Rational) -> Rational:
    """Invert a matrix by iterative refinement, or exactly if that does not converge."""
    try:
        with np.errstate(all="ignore"):
            initial = np.linalg.inv(matrix.rounded())
            inverse = exact(initial)
            for _ in range(MAX_REFINEMENTS):
                residual = (rationals.eye(len(initial)) - inverse @ matrix).rounded()
                if abs(residual).max(initial=0) < MAX_RESIDUAL:
                    return inverse
                inverse = inverse + residual @ initial
    except np.linalg.LinAlgError as error:
        logger.debug("Iterative refinement failed, so the inverse is computed exactly: %s", error)
    return rationals.inv(matrix)


_PRECISE = SimpleNamespace(**vars(rationals) | {"linalg": SimpleNamespace(inv=_inverse)})
