"""Checking the sizes that a user gives."""

import operator
from collections.abc import Collection, Mapping

from lmigen.base.errors import InputError, suggestion
from lmigen.lmi.compiler import limits


def whole_numbers(dims: Mapping[str, int]) -> dict[str, int]:
    """Convert the sizes to plain integers, and refuse any other value."""
    for name, value in dims.items():
        if isinstance(value, bool) or not hasattr(value, "__index__") or not 0 <= value <= limits.MAX_SIZE:
            raise InputError(f"the dim {name} cannot be {value!r}. Give a whole number from 0 to {limits.MAX_SIZE}.")
    return {name: operator.index(value) for name, value in dims.items()}


def require_known(dims: Mapping[str, int], declared: Collection[str]) -> None:
    """Refuse a size that the spec does not declare."""
    for name in dims:
        if name not in declared:
            advice = suggestion(name, declared) or f" Its dims are: {', '.join(declared) or 'none'}."
            raise InputError(f"the spec has no dim {name}.{advice}")


def complete(dims: Mapping[str, int], declared: Collection[str]) -> dict[str, int]:
    """Return a value for each declared dim, in the spec's order."""
    given = whole_numbers(dims)
    require_known(given, declared)
    if missing := [name for name in declared if name not in given]:
        raise InputError(f"there is no value for the dim {', '.join(missing)}. Give one, as in --dim {missing[0]}=3.")
    return {name: given[name] for name in declared}
