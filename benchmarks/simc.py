"""`lmigen tune` against the SIMC rule: the certified peak sensitivity, and the load error on the fitted model.

python -m benchmarks.simc FOLDER, where the folder holds DaISy's dryer.dat and APMonitor's tclab_mimo_3s.txt.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import lmigen
from lmigen.base.arrays import Array
from lmigen.control.design.goal import Objective
from lmigen.control.design.tracking import DEFAULT_PEAK
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.pid import pid_controller, pid_gains
from lmigen.control.synthesis.task import Task
from lmigen.control.synthesis.tuning.robust_loop import RobustLoop, TrackingPlant

RECORDINGS: dict[str, dict[str, Any]] = {
    "dryer.dat": {"outputs": {"air": 2}, "controls": {"heater": 1}, "sample_time": 0.08},
    "tclab_mimo_3s.txt": {
        "outputs": {"T1": 4, "T2": 5},
        "controls": {"Q1": 2, "Q2": 3},
        "limits": {"Q1": (0, 100), "Q2": (0, 100)},
    },
}
SLOWINGS = np.geomspace(0.5, 100, 40)  # the closed loop's time constant, over the longest dead time
LENGTH = 600  # samples of a step response


def first_order(plants: lmigen.PlantSet, loop: int) -> Array:
    """The gain, lag and dead time, in samples, that fit the step response from a control to its measured output."""
    state, response = np.zeros(plants.order), []
    for _ in range(LENGTH):
        response.append(-plants.C[loop] @ state)
        state = plants.A @ state + plants.B[:, loop]
    times = np.arange(LENGTH)
    start = [response[-1], max(1, np.argmax(np.array(response) / response[-1] > 0.6)), 1.5]
    fit = least_squares(lambda x: x[0] * -np.expm1(-(times - x[2]).clip(0) / x[1]) - response, start)
    return fit.x + np.array([0, 0, 0.5])  # the hold adds half a sample


def simc(gain: float, lag: float, dead: float, closed: float) -> lmigen.Pid:
    """Skogestad's rule."""
    return lmigen.Pid.standard(lag / gain / (closed + dead), min(lag, 4 * (closed + dead)))


def figures(plants: lmigen.PlantSet, loops: list[lmigen.Pid]) -> tuple[float, float]:
    """The certified peak and the nominal load error, which are infinite for a loop that is not certified."""
    controller = pid_controller(loops)
    found = certify_controller(Task(plants, Objective("hinf", multiplier="dynamic")), controller)
    if not (found and found.bound):
        return np.inf, np.inf
    return found.bound, RobustLoop(TrackingPlant(plants), controller).load_error


def main(folder: Path) -> None:
    print("| Recording | Tuning | Certified peak | Load error over `tune`'s |\n" + "| --- " * 4 + "|")
    for name, options in RECORDINGS.items():
        result = lmigen.tune(folder / name, **options).result
        centre = result.plants.centre()
        models = [first_order(centre, loop) for loop in range(len(centre.C))]
        longest = max(model[2] for model in models)
        swept = [[simc(gain, lag, dead, factor * longest) for gain, lag, dead in models] for factor in SLOWINGS]
        within = [each for loops in swept if (each := figures(result.plants, loops))[0] <= DEFAULT_PEAK]
        assert result.controller
        ours = figures(result.plants, list(pid_gains(result.controller) or ()))  # in samples
        rows = {
            "`tune`": ours,
            "SIMC, τc = θ": figures(result.plants, [simc(gain, lag, dead, dead) for gain, lag, dead in models]),
            "SIMC, best τc": min(within, key=lambda each: each[1], default=(np.inf, np.inf)),
        }
        for label, (peak, error) in rows.items():
            print(f"| `{name}` | {label} | {peak:.2f} | {error / ours[1]:.2f} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
