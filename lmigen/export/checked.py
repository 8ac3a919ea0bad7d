"""Only certified numbers leave lmigen: the check before an export, and the one after rounding."""

import math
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
from ..synthesis.plants import PlantSet
from ..synthesis.problem import Loader
from ..synthesis.result import Result
from ..synthesis.summary import promise


def require_certified(result: Result, load: Loader) -> None:
    """Raise InputError unless the result passes `certify`, and its design fits its numbers."""
    if result.status != "certified":
        raise InputError(f"the result is {result.status}, so it has no controller. Export a certified result.")
    found = audit(result, load, exact=False)
    if found.status != "certified":
        raise InputError(f"the result does not pass lmigen certify. {found.message}")
    design, sizes, offsets = result.design, result.plants.sizes(), result.offsets
    judged = 0 if design.goal == "stabilize" else len(design.performance)
    counts = {"p": len(design.measures), "m": len(design.controls), "mw": len(result.inputs), "pz": judged}
    if not (
        counts.items() <= sizes.items()
        and isinstance(offsets, dict)
        and all(_is_number(offsets.get(name)) for name in design.columns)
        and (result.sample_time is None or (_is_number(result.sample_time) and result.sample_time > 0))
    ):
        raise InputError(
            "the result's signals, offsets or sample time do not fit its controller. Run the design again."
        )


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
            fresh = certify_controller(plants, _signal_sizes(plants), aim, controller)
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


def _signal_sizes(p: PlantSet) -> dict[str, Array]:
    """Typical sizes of the signals, which a saved result lacks. They follow from the state's, which is near 1."""

    def lengths(rows: Array) -> Array:
        found = np.linalg.norm(rows, axis=1)
        return np.where(found > 0, found, 1.0)

    w, u = 1 / lengths(p.B1.T), 1 / lengths(p.B.T)
    z, y = np.hstack([p.C1, p.D1 * w, p.E * u]), np.hstack([p.C, p.F * w])
    return {"w": w, "u": u, "z": lengths(z), "y": lengths(y)}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)
