"""What the user is given: a spec's outputs, rounded once, and the check of what the spec ensures of those floats."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numpy as np

from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.arithmetic.rationals import Rational, exact
from lmigen.lmi.sdp.problem.module import Module, Values

from .feasibility import ConstraintCheck, Relations, check_relations

RESIDUAL = 1e-40  # of an inverse, so that an output can cancel twenty digits and still be right to its last one
REFINEMENTS = 12  # each gains the digits that the condition number leaves of sixteen


def hand_over(module: Module, data: Values, values: Values) -> tuple[dict[str, Any], tuple[ConstraintCheck, ...]]:
    """The outputs at a point, and a check named "ensure NAME" for each guarantee, which has no tolerance.

    If an output inverts a singular matrix or overflows, there are no outputs, and every guarantee fails.
    """
    try:
        outputs = _outputs(module, data, values)
    except (np.linalg.LinAlgError, ZeroDivisionError):
        return {}, _unchecked(module)
    return outputs, check_guarantees(module, data, {**values, **outputs})


def check_guarantees(module: Module, data: Values, values: Values) -> tuple[ConstraintCheck, ...]:
    """What the spec ensures, for these very floats of the variables and the outputs."""

    def evaluate(xp: Any, take: Callable[[Any], Any]) -> Relations:
        found = module.guarantees(_Taken(data, take), _Taken(values, take), xp)
        # The quadratic form is what counts, should rounding have left a symmetric output not quite so.
        return {_label(name): (relation, (matrix + matrix.T) / 2) for name, (relation, matrix) in found.items()}

    try:
        return check_relations(evaluate) if module.GUARANTEES else ()
    except (np.linalg.LinAlgError, ZeroDivisionError):
        return _unchecked(module)


def objective_at(module: Module, data: Values, values: Values) -> float | None:
    """Rounded once: in badly conditioned coordinates its terms cancel, and floats could flatter it."""
    if not module.SENSE:
        return None
    return float(exact(module.objective(_Taken(data, exact), _Taken(values, exact), _PRECISE)).rounded().item())


def _label(name: str) -> str:
    """No lmi can have this name, so the checks can stand in one table."""
    return f"ensure {name}"


def _unchecked(module: Module) -> tuple[ConstraintCheck, ...]:
    return tuple(ConstraintCheck(_label(name), sign, False, -np.inf) for name, sign in module.GUARANTEES.items())


class _Taken(Mapping[str, Any]):
    """Values in another arithmetic. Each is converted when it is asked for, since most never are."""

    def __init__(self, values: Values, take: Callable[[Any], Any]) -> None:
        self._values, self._take = values, take

    def __getitem__(self, name: str) -> Any:
        return self._take(self._values[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def _outputs(module: Module, data: Values, values: Values) -> dict[str, Any]:
    """Near an optimum the formulas cancel most of their digits, so they are computed in rational numbers."""
    if not module.OUTPUTS:
        return {}
    found = module.outputs(_Taken(data, exact), _Taken(values, exact), _PRECISE)
    rounded = {name: exact(value).rounded() for name, value in found.items()}
    return {name: value if value.ndim else float(value) for name, value in rounded.items()}


def _inverse(matrix: Rational) -> Rational:
    """By iterative refinement where that converges: the numbers of an exact inverse grow with the size."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        guess = np.linalg.inv(matrix.rounded())
        inverse = exact(guess)
        for _ in range(REFINEMENTS):
            residual = (rationals.eye(len(guess)) - inverse @ matrix).rounded()
            if abs(residual).max(initial=0) < RESIDUAL:
                return inverse
            inverse = inverse + residual @ guess
    return rationals.inv(matrix)


_PRECISE = SimpleNamespace(**vars(rationals) | {"linalg": SimpleNamespace(inv=_inverse)})
