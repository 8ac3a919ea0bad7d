"""The design that `tune` writes: a set point for each output, the sensitivity as its goal, and limits on effort.

The limits come from the recording. Each control has an allowance: half its range, or with no limits its span in the
recording. A sinusoidal set point of a small amplitude may use all of that, and the sensors' noise a small part.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from lmigen.base.arrays import Array
from lmigen.control.design.design import Design
from lmigen.control.design.filters import Filter
from lmigen.control.design.tracking import TuningGoal
from lmigen.control.identification.identify import Identification

STEP_FRACTION = 0.1  # of an output's span: the change of set point that may use all of a control's allowance
# With no limits on the controls the step may fall to this fraction, but not below this multiple of the noise's rms.
MIN_STEP_FRACTION, MIN_STEP_TO_NOISE = 0.02, 5.0
NOISE_FRACTION = 0.05  # of a control's allowance: the rms that the sensors' noise may cause in it
MIN_NOISE_GAIN = 0.25  # of the limit on effort, so that a very noisy recording still gets a useful loop
_NEAR_ZERO_FREQUENCY = 1e-7  # stands for zero, so that an integrator's gain is finite

COMMENTS = {
    "measures": "The error of each loop. The feedback is u = +K·measures.",
    "structure": 'A loop from each measure to the control in the same place: "pi" or "pid". Or leave it out.',
    "limits": "Exported C keeps to these, with anti-windup. The certificate covers only the unsaturated loop.",
    "derivative": 'What the derivative acts on: "error" or "measurement".',
    "inputs": "The set points. One whose name ends in _e3 is counted in thousands of its output's unit.",
    "goal": "The bound is on the sensitivity: the gain from the set points to the errors.",
    "performance outputs": (
        "The errors. Their filter is 1, so the bound is the peak sensitivity. Raise its gain at some frequencies to "
        "keep the sensitivity lower there."
    ),
    "multiplier": "The guarantee is for a plant that does not change.",
    "tuning peak": (
        "The limit on the bound: 1.4 gives a cautious loop, and 2 a fast one. Within it, the error after a load step "
        "is minimised. With a bandwidth or a settling_time, the loop is a gentle one of that speed."
    ),
    "tuning effort": "The most that each control may move, for a sinusoidal set point of amplitude 1.",
    "tuning noise_gain": "The most rms that each control may have, for white sensor noise with an rms of 1.",
}


@dataclass(frozen=True)
class TrackingGoal:
    """What the recording says about the sizes of the signals, and about which control suits which output.

    Attributes
    ----------
    units
        Of each set point: a power of ten, which makes outputs of very different sizes comparable.
    allowances
        How far each control may move: half its range, or with no limits its span in the recording.
    step
        The change of a set point, in its unit, that may move a control so far.
    noise
        The largest rms of a sensor's noise, in its set point's unit.
    pairing
        For each control, the index of the output that it controls.
    """

    identified: Identification
    units: Array
    allowances: Array
    step: float = 1.0
    noise: float = 0.0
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
        noise = float((np.nanstd(identified.residuals(), axis=0) / units).max())
        if not half_ranges:
            step = min(max(MIN_STEP_TO_NOISE * noise, MIN_STEP_FRACTION * span), step)
        pairing = goal._pair_by_relative_gain() if design.structure else tuple(range(len(design.outputs)))
        return replace(goal, step=step, noise=noise, pairing=pairing)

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

    def design(self, asked: TuningGoal) -> Design:
        """Write the identified design, with this tuning and its limits on effort in place of its own goal."""
        design, tight = self.identified.design, self._unused("tight")
        errors, weighted = [], []
        for place in self.pairing:
            output, unit = list(design.outputs)[place], self.units[place]
            error = f"{self.setpoints[place]}[t] - {output}[t-1]"
            errors.append(f"{unit:g}*{error}" if unit > 1 else error)
            weighted.append(f"{tight}({errors[-1]})" + (f" / {unit:g}" if unit > 1 else ""))
        return replace(
            design,
            filters={tight: Filter(num=[1], den=[1], domain="s" if self.identified.sample_time else "z")},
            measures=errors,
            goal="hinf",
            inputs=self.setpoints,
            performance=weighted,
            multiplier="dynamic",
            tuning=self._with_effort_limits(asked),
        )

    def _with_effort_limits(self, asked: TuningGoal) -> TuningGoal:
        """Add the limits on effort. A speed that was asked for yields only to the ranges that were given."""
        design = self.identified.design
        allowances = dict(zip(design.controls, self.allowances.tolist(), strict=True))
        effort = {name: _rounded(allowance / self.step) for name, allowance in allowances.items()}
        if asked.bandwidth or asked.settling_time:
            return replace(asked, effort={name: effort[name] for name in design.limits or {}})
        # Exact data has no noise, and its limit on effort is then the tighter one.
        factor = np.clip(NOISE_FRACTION * self.step / (self.noise or 1e-300), MIN_NOISE_GAIN, 1.0)
        noise_gain = {name: _rounded(factor * limit) for name, limit in effort.items()}
        return replace(asked, effort=effort, noise_gain=noise_gain)

    def _unused(self, name: str) -> str:
        """Append underscores to a name until no column has it."""
        return self._unused(f"{name}_") if name in self.identified.design.columns else name


def _rounded(number: float) -> float:
    return float(f"{number:.3g}")
