"""One BLAS thread. numpy and scipy each bring a pool, and on matrices of this size the two slow each other down."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np


@contextmanager
def solver_settings() -> Iterator[None]:
    """One BLAS thread, and no warnings about overflow, which the checks of the answer catch."""
    controller = _controller()
    with controller.limit(limits=1, user_api="blas") if controller else nullcontext(), np.errstate(all="ignore"):
        yield


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads its BLAS, so that the controller finds it)

    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # a bundle needs only numpy and scipy
        return None
    return ThreadpoolController()
