"""The ranges of a module's searched scalars, whose ends may depend on the data."""

import math
from typing import Any

import numpy as np

from lmigen.base.errors import InputError

from .module import Range, Values


def search_ranges(module: Any, data: Values) -> dict[str, Range]:
    """Return each searched scalar's range for these data. Raises InputError if one is empty or undefined."""
    if not hasattr(module, "search_ranges"):
        return {name: Range(*limits) for name, limits in module.SEARCH.items()}
    try:
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            ranges = {name: Range(*limits) for name, limits in module.search_ranges(data).items()}
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise InputError(f"the end of a search has no value for these data: {error}. Correct the data.") from None
    for name, (low, high, includes_low, includes_high) in ranges.items():
        includes_infinity = (includes_low and math.isinf(low)) or (includes_high and math.isinf(high))
        if not low < high or includes_infinity:
            raise InputError(f"for these data the range of {name} runs from {low:g} to {high:g}. Correct the data.")
    return ranges
