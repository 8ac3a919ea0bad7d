"""Only certified numbers leave lmigen: the check before an export, and the one after rounding."""

from dataclasses import replace

import numpy as np

from ..runtime.errors import InputError
from ..runtime.module import Array
from ..runtime.threads import solver_settings
from ..synthesis.analysis import certify_controller
from ..synthesis.audit import audit, seal
from ..synthesis.certificate import holds
from ..synthesis.controller import Controller
from ..synthesis.goal import Aim
from ..synthesis.problem import Loader
from ..synthesis.result import Result
from ..synthesis.summary import promise


def require_certified(result: Result, load: Loader) -> None:
    """Raise InputError unless the result passes `certify`."""
    if result.status != "certified":
        raise InputError(f"the result is {result.status}, so it has no controller. Export a certified result.")
    found = audit(result, load, exact=False)
    if found.status != "certified":
        raise InputError(f"the result does not pass lmigen certify. {found.message}")


def controller_of(result: Result) -> Controller:
    """For a result that `require_certified` has accepted."""
    assert result.controller
    return result.controller


def single(numbers: Array) -> Array:
    """The nearest floats of 32 bits. Subnormal ones become zero, as they do on many processors."""
    with np.errstate(over="ignore", under="ignore"):
        near = np.asarray(numbers).astype(np.float32).astype(float)
    return np.where(abs(near) < np.finfo(np.float32).tiny, 0.0, near)


def in_single_precision(result: Result) -> Result:
    """The result with its controller rounded to floats of 32 bits, and a certificate for those very numbers."""
    controller = Controller(**{key: single(matrix) for key, matrix in vars(controller_of(result)).items()})
    if not all(np.isfinite(matrix).all() for matrix in vars(controller).values()):
        raise InputError("a coefficient is too large for float. Use --precision double, or other units.")
    plants, aim, bound, certificate = result.plants, Aim.of(result.design), result.bound, result.certificate
    with solver_settings():
        if not (certificate and holds(plants, controller, aim, bound, certificate)):
            fresh = certify_controller(plants, None, aim, controller)
            if not (fresh and holds(plants, controller, aim, fresh.bound, fresh.certificate)):
                raise InputError(
                    "the controller could not be certified with its coefficients rounded to float. "
                    "Use --precision double."
                )
            bound, certificate = fresh.bound, fresh.certificate
    message = result.message.replace(promise(result.design, result.bound), promise(result.design, bound))
    gap = result.gap if bound == result.bound else None
    rounded = replace(result, controller=controller, bound=bound, certificate=certificate, message=message, gap=gap)
    return replace(rounded, seal=seal(rounded))
