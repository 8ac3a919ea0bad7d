"""A PI or PID controller's gains, in words and for JSON."""

import math

from lmigen.control.synthesis.pid import Pid

from .record import Record


def gains_to_list(result: Record) -> list[dict[str, object]]:
    """List each loop's gains in both forms. JSON has no infinity, so a time or a ratio that is switched off is None."""
    loops = []
    for control, measure, pid in _loops(result):
        gains = {key: getattr(pid, key) for key in ("kp", "ki", "kd", "tf", "ti", "td", "n")}
        finite = {key: value if math.isfinite(value) else None for key, value in gains.items()}
        loops.append({"control": control, "measure": measure} | finite)
    return loops


def gain_lines(result: Record) -> list[str]:
    """Write three lines for each loop, or none for a controller with no structure."""
    return [
        line
        for loop, forms in gain_forms(result)
        for line in (loop, *(f"  {form} form: {text}" for form, text in forms.items()))
    ]


def gain_forms(result: Record) -> list[tuple[str, dict[str, str]]]:
    """Return each loop's name, and its gains in each form."""
    unit, each = ("s", "second") if result.sample_time else ("samples", "sample")
    loops = []
    for control, measure, pid in _loops(result):
        parallel = f"Kp = {pid.kp:.6g}, Ki = {pid.ki:.6g} per {each}"
        standard = f"Kp = {pid.kp:.6g}, Ti = {pid.ti:.6g} {unit}"
        if pid.kd:
            parallel += f", Kd = {pid.kd:.6g} {unit}, Tf = {pid.tf:.6g} {unit}"
            standard += f", Td = {pid.td:.6g} {unit}, N = {pid.n:.6g}"
        loops.append((f"{control} from {measure}", {"parallel": parallel, "standard": standard}))
    return loops


def _loops(result: Record) -> list[tuple[str, str, Pid]]:
    return list(zip(result.design.controls, result.design.measures, result.gains or (), strict=False))
