"""An adapter for modules that were generated before specs had `ensure`.

They lack `OUTPUTS`, `GUARANTEES` and `guarantees`, and their `objective` and `outputs` take no arithmetic `xp`.
"""

from collections.abc import Callable
from functools import cached_property
from types import FunctionType
from typing import Any

import numpy as np

from .module import Values


class Released:
    """Such a module behind the `Module` protocol. Any attribute that is not defined here is the module's own."""

    def __init__(self, module: Any) -> None:
        self._module = module
        self.GUARANTEES: dict[str, str] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)

    @cached_property
    def OUTPUTS(self) -> tuple[str, ...]:
        """The outputs' names, found by evaluating them at NaN, where no inverse raises an error."""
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
    """Return a copy of the function whose global `np` is `xp`, and in which `float` rounds nothing."""
    names = {} if xp is np else {"np": xp, "float": lambda value: value}
    return FunctionType(function.__code__, function.__globals__ | names)
