"""The user's own controller, from gains, matrices or a file."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.data_files import read_data
from lmigen.base.errors import InputError
from lmigen.base.systems import is_system, realisation
from lmigen.control.design import settings
from lmigen.control.design.design import Design, errors_of
from lmigen.control.design.filters import MAX_STATES
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.pid import Pid, pid_controller

SAMPLE_TIME_RTOL = 1e-2  # a logger's clock may be this far from the nominal sample time
_NO_TIME_DOMAIN = "the controller does not say that it is in discrete time. Give it its sample time, dt."
_RULES = (
    "The gains were read as u = (Kp + Ki/s + Kd s/(Tf s + 1))·measure, with times in {unit}, the integral by the "
    "forward rule and the derivative by the backward rule. The verdict is on that controller."
)


class Given(NamedTuple):
    """A controller, its structure if that has a name, and what was assumed in reading it."""

    controller: Controller
    structure: Literal["pi", "pid"] | None
    note: str
    setpoint_weight: tuple[float, ...] | None = None
    derivative: Literal["measurement"] | None = None

    def in_design(self, design: Design) -> Design:
        """Return the design with this controller's structure and set-point weights in place of its own."""
        return replace(
            design, structure=self.structure, setpoint_weight=self.setpoint_weight, derivative=self.derivative
        )


def read_controller(given: Any, design: Design, sample_time: float | None) -> Given:
    """Read a controller in any of the forms that `lmigen.judge` takes."""
    loops = [given] if isinstance(given, Pid) else given
    if isinstance(loops, list | tuple) and loops and all(isinstance(loop, Pid) for loop in loops):
        return _from_gains(loops, design, sample_time)
    return _from_matrices(_as_mapping(given), design, sample_time)


def _as_mapping(given: Any) -> Mapping[str, Any]:
    """Collect the matrices and the sample time by name, from a file, a mapping or an object's attributes."""
    if isinstance(given, str | os.PathLike):
        given = read_data(Path(given))
    if is_system(given):
        return _from_system(given)
    if not isinstance(given, Mapping):
        given = {key: getattr(given, key) for key in (*"ABCD", "dt") if hasattr(given, key)}
        if given.get("dt", True) is None:
            raise InputError(_NO_TIME_DOMAIN)
    elif isinstance(given.get("controller"), Mapping):  # a result.json
        given = {**given["controller"], "Ts": given.get("sample_time")}
    return given


def _from_system(system: Any) -> Mapping[str, Any]:
    """Collect the matrices and the sample time of a system of python-control or scipy. A gain fits any time domain."""
    matrices, time, sample_time = realisation(system)
    if time == "discrete" or not matrices["A"].size:
        return {**matrices, "Ts": sample_time}
    if time is None:
        raise InputError(_NO_TIME_DOMAIN)
    return {**matrices, "Ts": 0.0}


def _from_matrices(given: Mapping[str, Any], design: Design, sample_time: float | None) -> Given:
    if "D" not in given or len({key in given for key in "ABC"}) > 1:
        raise InputError("the controller needs the matrices A, B, C and D, or D alone for a gain. Or give PID gains.")
    _require_rate(given.get("Ts", given.get("dt")), sample_time)
    order, m, p = math.isqrt(np.array(given.get("A", []), object).size), len(design.controls), len(design.measures)
    if order > MAX_STATES:
        raise InputError(f"the controller has {order:,} states, but the limit is {MAX_STATES:,}. Reduce it.")
    shapes = {"A": (order, order), "B": (order, p), "C": (m, order), "D": (m, p)}
    matrices = {key: _matrix(key, given.get(key, []), shape) for key, shape in shapes.items()}
    note = "The matrices were read as a controller in discrete time, at the recording's rate, with u = +K·measures."
    return Given(Controller(**matrices), None, note)


def _from_gains(loops: Sequence[Pid], design: Design, sample_time: float | None) -> Given:
    if not len(loops) == len(design.controls) == len(design.measures):
        raise InputError(
            f"PID loops join each measure to the control in the same place, but there are gains for {len(loops)}, "
            f"with {len(design.measures)} in measures and {len(design.controls)} in controls. Give as many of each."
        )
    unit = "seconds" if sample_time else "samples, as the design has no sample time"
    structure: Literal["pi", "pid"] = "pid" if any(loop.kd for loop in loops) else "pi"
    controller = pid_controller(loops, sample_time or 1.0)
    for key, matrix in vars(controller).items():
        _matrix(f"{key}, which these gains give at this sample time,", matrix, matrix.shape)
    given = Given(controller, structure if all(loop.ki for loop in loops) else None, _RULES.format(unit=unit))
    return _with_setpoint_weights(given, loops, design)


def _with_setpoint_weights(given: Given, loops: Sequence[Pid], design: Design) -> Given:
    b, c = tuple(loop.b for loop in loops), {loop.c for loop in loops if loop.kd}
    if min(*b, *c, 1) == 1:
        return given
    if not (given.structure and errors_of(design)):
        raise InputError(
            "b and c weight a set point, so they need an integral in each loop, and measures of the form "
            "r[t] - y[t-1]. Leave them out: the verdict does not depend on them."
        )
    if len(c) > 1:
        raise InputError("c differs between the loops. Give them all the same.")
    return given._replace(setpoint_weight=b if min(b) < 1 else None, derivative="measurement" if 0 in c else None)


def _require_rate(stated: Any, sample_time: float | None) -> None:
    """Refuse another sample time than the design's. True (python-control) and -1 (MATLAB) state none."""
    if stated is None or stated is True:
        return
    step = float(_matrix("Ts", stated, (1, 1))[0, 0])
    if step == 0:
        raise InputError("the controller is in continuous time. Sample it at the recording's rate first.")
    if step != -1 and sample_time and not math.isclose(step, sample_time, rel_tol=SAMPLE_TIME_RTOL):
        raise InputError(
            f"the controller runs every {step:g} s, but the design every {sample_time:g} s. Sample it at that rate."
        )


def _matrix(key: str, value: Any, shape: tuple[int, int]) -> Array:
    empty = not np.array(value, object).size
    matrix = np.zeros((0, 0)) if empty else settings.matrix(f"the controller's {key}", value)
    if matrix.size != math.prod(shape) or (min(shape) > 1 and matrix.shape != shape):
        raise InputError(
            f"the controller's {key} is {len(matrix)} by {matrix.shape[1]}, but must be {shape[0]} by {shape[1]}. "
            "Give it an input for each of the design's measures, an output for each control, and a square A."
        )
    return matrix.reshape(shape)
