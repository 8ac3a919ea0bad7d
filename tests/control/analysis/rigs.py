"""Loops with a known plant and a controller that was chosen by hand."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from lmigen import Design, Noise, Result
from lmigen.control.analysis.analysis_plant import AnalysisPlant
from lmigen.control.analysis.loop_figures import LoopFigures
from lmigen.control.analysis.responses import sample_deltas
from lmigen.control.identification.identify import identify

PERIOD = 0.25
# A resonance and a lag behind two samples of dead time, in powers of 1/z.
NUM, DEN = np.array([0, 0, 0, 0.03]), np.poly([0.9, 0.9 * np.exp(0.5j), 0.9 * np.exp(-0.5j)]).real


def identified(design, data):
    """A result that holds no more than the set."""
    found = identify(design, data)
    known = {key: getattr(found, key) for key in ("plants", "inputs", "offsets", "sample_time")}
    return Result(status="undecided", message="", design=design, identification=found, **known)


def tracking(num=NUM, den=DEN, sigma=0.0, **changes):
    u, d = np.random.default_rng(0).standard_normal((2, 400))
    design = Design(
        outputs=["y"],
        controls=["u"],
        lag=len(den) - 1,
        sample_time=PERIOD,
        noise=Noise(confidence=0.95) if sigma else Noise(energy=0),
        measures=["r[t] - y[t-1]"],
        goal="hinf",
        inputs=["r"],
        performance=["r[t] - y[t-1]"],
    )
    return identified(replace(design, **changes), {"u": u, "y": lfilter(num, den, u) + sigma * lfilter([1], den, d)})


def coupled(unit=1.0):
    """Two lags that each feel the other's control. The second control is recorded in another unit."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal((400, 2))
    y = lfilter([0, 1], [1, -0.8], u @ [[0.2, -0.15], [0.1, 0.2]] + 0.01 * rng.standard_normal((400, 2)), axis=0)
    errors = ["r1[t] - y1[t-1]", "r2[t] - y2[t-1]"]
    design = Design(
        outputs=["y1", "y2"],
        controls=["u1", "u2"],
        lag=1,
        noise=Noise(confidence=0.95),
        measures=errors,
        goal="hinf",
        inputs=["r1", "r2"],
        performance=errors,
    )
    return identified(design, {"y1": y[:, 0], "y2": y[:, 1], "u1": u[:, 0], "u2": unit * u[:, 1]})


def tried(result, controller):
    return LoopFigures(AnalysisPlant.of(result), controller, sample_deltas(result.plants))
