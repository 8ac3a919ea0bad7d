"""Only checked claims leave lmigen: the check before anything is written, and the one after rounding."""

from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.base.threads import solver_settings
from lmigen.control.design.goal import Aim
from lmigen.control.results.recheck import rechecked
from lmigen.control.results.result import Result
from lmigen.control.results.seals import resealed
from lmigen.control.results.summary import promise
from lmigen.control.synthesis.analysis.least_bound import certify_controller
from lmigen.control.synthesis.certificates.closed_loop import holds
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.lmi.formulation import Loader
from lmigen.control.synthesis.task import Task

WARNED = "This design came with warnings that put the guarantee in doubt. Read them in what lmigen synth wrote."
UNSEALED = "The noise bound, and whether there were warnings, are as stored, and were not checked again."
_STATISTICAL = " That probability is the design's own, and was not checked again."


def for_export(result: Result, load: Loader) -> Result:
    """A certified result, without the text and the figures that no check can confirm."""
    if result.status != "certified":
        raise InputError(f"the result is {result.status}, so it has no controller. Export a certified result.")
    result = rechecked(result, load)
    statistical = "" if result.design.noise.confidence is None else _STATISTICAL
    return resealed(
        replace(
            result,
            message=result.message + statistical + ("" if result.assumptions_seal else f" {UNSEALED}"),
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
            fresh = certify_controller(Task(plants, aim), controller)

            if not (fresh and holds(plants, controller, aim, fresh.bound, fresh.certificate)):
                raise InputError(
                    "the controller could not be certified with its coefficients rounded to float. "
                    "Use --precision double."
                )
            bound, certificate = fresh.bound, fresh.certificate
    message = result.message.replace(promise(result.design, result.bound), promise(result.design, bound))
    return resealed(replace(result, controller=controller, bound=bound, certificate=certificate, message=message))
