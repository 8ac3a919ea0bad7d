"""Only checked claims leave lmigen: the check before anything is written, and the one after rounding."""

from dataclasses import replace

import numpy as np

from ..design.goal import Aim
from ..results.recheck import audit, seal
from ..results.result import Result
from ..results.summary import NORMS, promise, verdict
from ..runtime.budget import Budget
from ..runtime.errors import InputError
from ..runtime.module import Array
from ..runtime.threads import solver_settings
from ..synthesis.analysis.least_bound import certify_controller
from ..synthesis.certificate import holds
from ..synthesis.controller import Controller
from ..synthesis.lmi.attempts import Outcome
from ..synthesis.lmi.formulation import Certified, Loader

WARNED = "This design came with warnings that put the guarantee in doubt. Read them in what lmigen synth wrote."
_STATISTICAL = " That probability is the design's own, and was not checked again."


def rechecked(result: Result, load: Loader) -> Result:
    """The result with its message written anew, and no claim beyond its status. It must not fail `certify`."""
    if (found := audit(result, load, exact=False)).status == "rejected":
        raise InputError(f"the result does not pass lmigen certify. {found.message}")
    return _restated(result)


def for_export(result: Result, load: Loader) -> Result:
    """A certified result, without the text and the figures that no check can confirm."""
    if result.status != "certified":
        raise InputError(f"the result is {result.status}, so it has no controller. Export a certified result.")
    result = rechecked(result, load)
    return _sealed(
        replace(
            result,
            message=result.message + _STATISTICAL * (result.design.noise.confidence is not None),
            warnings=(WARNED,) if result.warnings else (),
            notes=(),
            advice=(),
            trace=(),
            solver="",
            gap=None,
            full_bound=None,
            confidence=None,
        )
    )


def _restated(result: Result) -> Result:
    """`audit` looks only at the evidence that the status calls for, so whatever else a file holds must go."""
    found = None
    if result.status == "certified":
        assert result.certificate
        bound = result.bound if result.design.goal in NORMS else None
        found, result = Certified(controller_of(result), result.certificate, bound), replace(result, bound=bound)
    else:
        result = replace(result, controller=None, certificate=None, bound=None, full_bound=None, gap=None)
    if result.status == "undecided":  # its message claims nothing, and only the run knew the reason
        return replace(result, proof=None)
    return replace(result, message=verdict(result.design, Outcome(found, result.proof), Budget()))


def _sealed(result: Result) -> Result:
    return replace(result, seal=seal(result))


def controller_of(result: Result) -> Controller:
    """For a result that is certified and has passed its check."""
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
    return _sealed(replace(result, controller=controller, bound=bound, certificate=certificate, message=message))
