"""A PI or PID controller's gains, in words and for JSON."""

import math

from lmigen.control.design.design import Design
from lmigen.control.synthesis.pid import Pid, series_form
from lmigen.control.synthesis.tuning.setpoints import SetpointWeights

from .record import Record


def gains_to_list(result: Record) -> list[dict[str, object]]:
    """List each loop's gains in the parallel and the standard form, and any set-point weights.

    JSON has no infinity, so a time or a ratio that is switched off is None.
    """
    loops = []
    for control, measure, pid in _loops(result):
        gains = {key: getattr(pid, key) for key in ("kp", "ki", "kd", "tf", "ti", "td", "n")}
        finite = {key: value if math.isfinite(value) else None for key, value in gains.items()}
        weights = {"b": pid.b, "c": pid.c} if setpoint_weights(result.design) else {}
        loops.append({"control": control, "measure": measure} | finite | weights)
    return loops


def setpoint_weights(design: Design) -> SetpointWeights | None:
    """Return a design's set-point weights, or None if its controller reads the errors alone."""
    b = tuple(design.setpoint_weight or [1.0] * len(design.measures))
    c = 0.0 if design.derivative == "measurement" else 1.0
    return None if min(*b, c) == 1 else SetpointWeights(b, c)


def gain_lines(result: Record) -> list[str]:
    """Write each loop's name and then a line for each form. A controller with no structure has none."""
    return [
        line
        for loop, forms in gain_forms(result)
        for line in (loop, *(f"  {form}: {text}" for form, text in forms.items()))
    ]


def gain_forms(result: Record) -> list[tuple[str, dict[str, str]]]:
    """Return each loop's name, and its gains in each form."""
    unit, each = ("s", "second") if result.sample_time else ("samples", "sample")
    loops = []
    for control, measure, pid in _loops(result):
        parallel = f"Kp = {pid.kp:.6g}, Ki = {pid.ki:.6g} per {each}"
        forms = {"parallel form": parallel, "standard form": standard_form(pid, unit)}
        if pid.kd:
            forms["parallel form"] += f", Kd = {pid.kd:.6g} {unit}, Tf = {pid.tf:.6g} {unit}"
        forms["series form"] = _series_form(pid, unit)
        if pid.kp:
            forms["proportional band"] = _proportional_band(pid, (result.design.limits or {}).get(control))
        if weights := _weights(pid):
            forms["set point"] = weights
        loops.append((f"{control} from {measure}", forms))
    return loops


def standard_form(pid: Pid, unit: str, digits: int = 6) -> str:
    """Write gains in the standard form, with times in this unit.

    >>> standard_form(Pid(2, 0.25), "s")
    'Kp = 2, Ti = 8 s'
    """
    text = f"Kp = {pid.kp:.{digits}g}, Ti = {pid.ti:.{digits}g} {unit}"
    return f"{text}, Td = {pid.td:.{digits}g} {unit}, N = {pid.n:.{digits}g}" if pid.kd else text


def _series_form(pid: Pid, unit: str) -> str:
    if not pid.kd:
        return "as the standard form"
    series = series_form(pid)
    if series is None:
        return "none (it needs an integral and two real zeros)"
    return f"K = {series.k:.6g}, Ti = {series.ti:.6g} {unit}, Td = {series.td:.6g} {unit}, Tf = {series.tf:.6g} {unit}"


def _proportional_band(pid: Pid, limits: tuple[float, float] | None) -> str:
    """Give the change of the measure that takes the proportional part across the control's range."""
    if limits:
        return f"{(limits[1] - limits[0]) / abs(pid.kp):.4g} in the measure's unit"
    return f"{100 / abs(pid.kp):.4g}% (if both signals are in % of their ranges)"


def _weights(pid: Pid) -> str:
    parts = [] if pid.b == 1 else [f"weight b = {pid.b:g} in the proportional part"]
    if pid.kd and not pid.c:
        parts.append("derivative on the measurement")
    return ", ".join(parts)


def _loops(result: Record) -> list[tuple[str, str, Pid]]:
    return list(zip(result.design.controls, result.design.measures, result.gains or (), strict=False))
