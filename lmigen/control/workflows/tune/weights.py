"""The weights of a mixed-sensitivity H∞ goal for tracking. Frequencies are in radians per sample.

With S the sensitivity from the set points to the errors, the goal is ‖[W₁ W₂ S; W_u K S]‖∞ ≤ 1, for

    W₁ = (s/peak + corner)/(s + corner/1000)     `tight` in the design file
    W₂ = (s + ω_r)/(s + ω_r/g)                   `firm`: a gain g ≥ 1 below the recovery rate ω_r, for load rejection
    W_u = step/allowance                         a constant for each control

So |S| < 1/|W₁|: below the peak everywhere, and below -3 dB up to the bandwidth, which sets the corner.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from lmigen.base.arrays import Array
from lmigen.control.design.design import Design
from lmigen.control.design.filters import Filter
from lmigen.control.identification.identify import Identification

DEFAULT_PEAK = 2.0  # of the sensitivity: it leaves a gain margin of 2 and a phase margin of 29°
STEP_FRACTION = 0.1  # of an output's span: the change of set point that may use all of a control's allowance
# With no limits on the controls the step may fall to this fraction, but not below this multiple of the noise's rms.
MIN_STEP_FRACTION, MIN_STEP_TO_NOISE = 0.02, 5.0
POLE_FRACTION = 1e-3  # a weight must be stable, so W₁ has its pole at this fraction of its corner, and not at zero
RECOVERY_FRACTION = 0.2  # of the bandwidth: ω_r, the slowest rate at which a load on the control may be rejected
MIN_LOAD_GAIN, MAX_LOAD_GAIN = 1.1, 100.0  # W₂ is left out where g is below the first, and g is cut to the second
_NEAR_ZERO_FREQUENCY = 1e-7  # stands for zero, so that an integrator's gain is finite


class LoopShape(NamedTuple):
    """The limits that a bound of 1 is to certify. `effort_factor` multiplies each control's allowance."""

    bandwidth: float
    peak: float = DEFAULT_PEAK
    effort_factor: float = 1.0


@dataclass(frozen=True)
class TrackingGoal:
    """The parts of the goal that do not depend on the loop shape.

    Attributes
    ----------
    units
        Of each set point: a power of ten, which makes outputs of very different sizes comparable.
    allowances
        How far each control may move: half its range, or with no limits its span in the recording.
    step
        The change of a set point, in its unit, that may move a control so far.
    pairing
        For each control, the index of the output that it controls.
    """

    identified: Identification
    units: Array
    allowances: Array
    step: float = 1.0
    pairing: tuple[int, ...] = ()

    @classmethod
    def of(cls, identified: Identification) -> "TrackingGoal":
        """Derive the goal from the recording, for a design with no more outputs than controls."""
        design, values = identified.design, identified.recording.values
        output_spans, input_spans = np.split(
            np.nanmax(values, axis=0) - np.nanmin(values, axis=0), [len(design.outputs)]
        )
        units = 10.0 ** np.rint(np.log10(output_spans / output_spans.min()))
        half_ranges = {name: (high - low) / 2 for name, (low, high) in (design.limits or {}).items()}
        allowances = [half_ranges.get(name, span) for name, span in zip(design.controls, input_spans, strict=False)]
        goal = cls(identified, units, np.array(allowances))

        # Noise, drift or a resonance can make a span larger than the controls could hold.
        span = min(float((output_spans / units).min()), goal.least_gain(_NEAR_ZERO_FREQUENCY) or np.inf)
        step = STEP_FRACTION * span
        if not half_ranges:
            noise = float((np.nanstd(identified.residuals(), axis=0) / units).max())
            step = min(max(MIN_STEP_TO_NOISE * noise, MIN_STEP_FRACTION * span), step)
        pairing = goal._pair_by_relative_gain() if design.structure else tuple(range(len(design.outputs)))
        return replace(goal, step=step, pairing=pairing)

    def response(self, frequency: float) -> Array:
        """Evaluate the nominal ARX model, from each control in its allowance to each output in its unit."""
        fit, design = self.identified.fit, self.identified.design

        def polynomial(name: str) -> Array:
            delays = [np.exp(-1j * frequency * term.delay) if term.name == name else 0j for term in fit.regressors]
            return fit.coefficients @ np.array(delays)

        on_outputs = np.column_stack([polynomial(name) for name in design.outputs])
        on_controls = np.column_stack([polynomial(name) for name in design.controls])
        response = np.linalg.solve(np.eye(len(on_outputs)) - on_outputs, on_controls)
        return response * self.allowances / self.units[:, None]

    def least_gain(self, frequency: float) -> float:
        """Compute the least singular value of `response`."""
        return float(np.linalg.svd(self.response(frequency), compute_uv=False)[-1])

    def _pair_by_relative_gain(self) -> tuple[int, ...]:
        """Choose the pairs whose entries in the steady-state relative gain array are positive and nearest to 1."""
        steady_gain = self.response(_NEAR_ZERO_FREQUENCY)
        relative_gains = (steady_gain * np.linalg.pinv(steady_gain).T).real
        distance = abs(np.log(relative_gains.clip(1e-9)))
        return tuple(linear_sum_assignment(distance.T)[1].tolist())

    @property
    def setpoints(self) -> list[str]:
        """The name of each set point. It ends in _e3 if the unit is 10³."""
        names = []
        for output, unit in zip(self.identified.design.outputs, self.units, strict=True):
            suffix = f"_e{math.log10(unit):.0f}" if unit > 1 else ""
            names.append(self._unused(f"{output}_setpoint{suffix}"))
        return names

    def design(self, shape: LoopShape) -> Design:
        """Write the identified design, with this goal in place of its own."""
        design, filters = self.identified.design, self._error_weights(shape)
        errors, weighted_errors = [], []
        for output, setpoint, unit in zip(design.outputs, self.setpoints, self.units, strict=True):
            error = f"{setpoint}[t] - {output}[t-1]"
            if unit > 1:
                error = f"{unit:g}*{error}"
            weighted = error
            for name in reversed(filters):
                weighted = f"{name}({weighted})"
            errors.append(error)
            weighted_errors.append(f"{weighted} / {unit:g}" if unit > 1 else weighted)
        efforts = zip(design.controls, self.step / shape.effort_factor / self.allowances, strict=True)
        return replace(
            design,
            filters=filters,
            measures=[errors[output] for output in self.pairing],
            goal="hinf",
            inputs=self.setpoints,
            performance=[*weighted_errors, *(f"{weight:.3g}*{name}[t]" for name, weight in efforts)],
        )

    def _error_weights(self, shape: LoopShape) -> dict[str, Filter]:
        """Build W₁, and W₂ if the plant is slower than the recovery rate."""
        corner = _prewarp(shape.bandwidth) * math.sqrt(2 - shape.peak**-2)
        filters = {self._unused("tight"): self._first_order(1 / shape.peak, corner, POLE_FRACTION * corner)}
        # Without W₂, the best controller cancels a slow plant's lag, and a load then lingers for as long.
        recovery = RECOVERY_FRACTION * shape.bandwidth
        gain = min(self.least_gain(_NEAR_ZERO_FREQUENCY) / (self.least_gain(recovery) or np.inf), MAX_LOAD_GAIN)
        if gain > MIN_LOAD_GAIN:
            filters[self._unused("firm")] = self._first_order(1.0, recovery, recovery / gain)
        return filters

    def certified_shape(self, design: Design, bound: float) -> LoopShape:
        """Compute the bandwidth and the peak that a bound certifies, from W₁ as the design has it.

        As |W₂| ≥ 1, |S| < bound/|W₁|. The bandwidth is the frequency at which that rises to 1/√2.
        """
        tight, period = design.filters[self._unused("tight")], self.identified.sample_time
        (high_gain, corner), (_, pole) = np.array([tight.num, tight.den]) * [1, period or 1.0]
        if tight.domain == "z":
            (b0, b1), a1 = tight.num, pole
            high_gain, corner, pole = np.array([b0 - b1, 2 * (b0 + b1), 2 * (1 + a1)]) / (1 - a1)  # undo Tustin's rule
        threshold = 2 * bound**2  # of |W₁|²
        squared = np.inf
        if threshold > high_gain**2:
            squared = max(corner**2 - threshold * pole**2, 0.0) / (threshold - high_gain**2)
        return LoopShape(2 * math.atan(math.sqrt(squared) / 2), float(bound / high_gain))

    def comments(self, shape: LoopShape) -> dict[str, str]:
        """Write the comments for the design file, by key."""
        tight, firm = map(self._unused, ("tight", "firm"))
        form = "(s/peak + corner)/(s + corner/1000)"
        form += ", with s in radians a second" if self.identified.sample_time else ", sampled by Tustin's rule"
        return {
            f"filters {tight}": (
                f"The weight on each error: {form}. Here the peak is {shape.peak:.3g}. A bound of 1 keeps the "
                f"sensitivity below 1/{tight}. Raise the corner for a faster loop, or lower the peak for a safer one."
            ),
            f"filters {firm}": "More weight at low frequencies, so that a load does not linger in a slow plant.",
            "measures": "The error of each loop. The feedback is u = +K·measures.",
            "structure": 'A loop from each measure to the control in the same place: "pi" or "pid". Or leave it out.',
            "limits": "Exported C keeps to these, with anti-windup. The certificate covers only the unsaturated loop.",
            "inputs": "The set points. One whose name ends in _e3 is counted in thousands of its output's unit.",
            "performance outputs": (
                f"The weighted errors, and then the efforts. With a bound of 1, a sinusoidal set point of amplitude "
                f"about {self.step / shape.effort_factor:.3g} moves no control by more than half its range, or with no "
                "limits its span in the recording. Raise a control's weight for gentler action."
            ),
        }

    def _first_order(self, high_gain: float, corner: float, pole: float) -> Filter:
        """Build (high_gain·s + corner)/(s + pole): in seconds if the sample time is known, or else by Tustin's rule."""
        period = self.identified.sample_time
        if period:
            num, den = [high_gain, corner / period], [1, pole / period]
            return Filter(num=_round(num, 4), den=_round(den, 4), domain="s")
        num, den = [2 * high_gain + corner, corner - 2 * high_gain], [2 + pole, pole - 2]
        return Filter(num=_round([each / den[0] for each in num], 12), den=_round([1, den[1] / den[0]], 12))

    def _unused(self, name: str) -> str:
        """Append underscores to a name until no column has it."""
        return self._unused(f"{name}_") if name in self.identified.design.columns else name


def _prewarp(frequency: float) -> float:
    """Compute the frequency in s that Tustin's rule maps to this one."""
    return 2 * math.tan(frequency / 2)


def _round(numbers: list[float], digits: int) -> list[float]:
    """Round to so many significant digits."""
    return [float(f"{number:.{digits}g}") for number in numbers]
