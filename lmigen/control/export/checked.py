"""The checks that an export must pass: of the stored result, and of its controller once rounded to float."""

from dataclasses import replace

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.base.threads import solver_settings
from lmigen.control.design.goal import Objective
from lmigen.control.results.checksums import with_updated_checksums
from lmigen.control.results.claims import HAD_WARNINGS, exported_statement
from lmigen.control.results.recheck import rechecked
from lmigen.control.results.result import Result
from lmigen.control.synthesis.certificates.closed_loop import holds
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.lmi.formulation import Loader
from lmigen.control.synthesis.task import Task


def for_export(result: Result, load: Loader) -> Result:
    """Recheck a certified result, and return it without the text and the figures that no check can confirm."""
    if result.status != "certified":
        raise InputError(f"the result is {result.status}, so it has no controller. Export a certified result.")
    result = rechecked(result, load)
    return with_updated_checksums(
        replace(
            result,
            message=exported_statement(result),
            warnings=(HAD_WARNINGS,) if result.warnings else (),
            notes=(),
            advice=(),
            trace=(),
            solver="",
            gap=None,
            full_bound=None,
            confidence=None,
            worst_plant=None,
        )
    )


def controller_of(result: Result) -> Controller:
    """Return the controller of a result that is certified and has passed its check."""
    assert result.controller
    return result.controller


def single(numbers: Array) -> Array:
    """Round to the nearest floats of 32 bits. Subnormal ones become zero, as they do on many processors."""
    with np.errstate(over="ignore", under="ignore"):
        near = np.asarray(numbers).astype(np.float32).astype(float)
    return np.where(abs(near) < np.finfo(np.float32).tiny, 0.0, near)


def in_single_precision(result: Result) -> Result:
    """Round the controller to floats of 32 bits, and certify those very numbers."""
    controller = Controller(**{key: single(matrix) for key, matrix in vars(controller_of(result)).items()})
    if not all(np.isfinite(matrix).all() for matrix in vars(controller).values()):
        raise InputError("a coefficient is too large for float. Use --precision double, or other units.")
    plants, objective, bound, certificate = result.plants, Objective.of(result.design), result.bound, result.certificate
    with solver_settings():
        if not (certificate and holds(plants, controller, objective, bound, certificate)):
            fresh = certify_controller(Task(plants, objective), controller)
            if not (fresh and holds(plants, controller, objective, fresh.bound, fresh.certificate)):
                raise InputError(
                    "the controller could not be certified with its coefficients rounded to float. "
                    "Use --precision double."
                )
            bound, certificate = fresh.bound, fresh.certificate
    result = replace(result, controller=controller, bound=bound, certificate=certificate)
    return with_updated_checksums(replace(result, message=exported_statement(result)))
