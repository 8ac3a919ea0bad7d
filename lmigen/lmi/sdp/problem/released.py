"""A module from before `ensure`, whose `objective` and `outputs` take no arithmetic, with what a module has today."""

from collections.abc import Callable
from functools import cached_property
from types import FunctionType
from typing import Any

import numpy as np

from .module import Values


class Released:
    """Whatever is not defined here is the module's own."""

    def __init__(self, module: Any) -> None:
        self._module = module
        self.GUARANTEES: dict[str, str] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)

    @cached_property
    def OUTPUTS(self) -> tuple[str, ...]:
        """Only the function knows their names. No inverse fails on NaN."""
        declared = self._module.DATA | self._module.VARIABLES
        values = {
            name: np.nan if kind == "scalar" else np.full(shape, np.nan) for name, (kind, shape) in declared.items()
        }
        values |= dict.fromkeys(self._module.SEARCH, np.nan)
        return tuple(self._module.outputs(values, values))

    def objective(self, data: Values, values: Values, xp: Any = np) -> Any:
        return _in_arithmetic(self._module.objective, xp)(data, values)

    def outputs(self, data: Values, values: Values, xp: Any = np) -> dict[str, Any]:
        return _in_arithmetic(self._module.outputs, xp)(data, values)

    def guarantees(self, data: Values, values: Values, xp: Any = np) -> dict[str, Any]:
        return {}


def _in_arithmetic(function: Any, xp: Any) -> Callable[[Values, Values], Any]:
    """The same code, with `xp` where it says numpy and with nothing rounded to a float."""
    names = {} if xp is np else {"np": xp, "float": lambda value: value}
    return FunctionType(function.__code__, function.__globals__ | names)
