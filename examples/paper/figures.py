"""The paper's three plots of results. The first two use the first draw at each σ, in the paper's noise_models."""

import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from lmigen import PlantSet, Result, StudyResult
from lmigen.base.files import write_atomically
from lmigen.control.analysis.responses import UncertainLoop
from lmigen.control.lti.frequency import frequency_response, singular_values
from lmigen.control.reports.drawing import SETTINGS, legend, logarithmic, panels
from lmigen.control.reports.plot_alpha import bound_against_alpha
from lmigen.control.reports.study.plots import histograms
from lmigen.control.workflows.synthesize.modules import synthesis_module

COLOURS = ("red", "blue", "green", "black", "magenta")
ALPHAS = 71
HIGHEST = 4.5


def save(path: Path, draw: Callable[..., None], *arguments: Any) -> None:
    with matplotlib.style.context(["default", SETTINGS]):
        figure, image = Figure(), io.BytesIO()
        draw(figure, *arguments)
        figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    write_atomically(path, image.getvalue())


def against_alpha(figure: Figure, study: StudyResult) -> None:
    axes, shown = panels(figure, 1, 1, 3.0)[0, 0], []
    for result, style in _first_draws(study):
        if result.plants.exact:
            axes.axhline(result.bound, **style)
            continue
        alphas, bounds = np.array(bound_against_alpha(result, synthesis_module, points=ALPHAS)).T
        axes.plot(alphas, bounds, **style)
        axes.plot(result.alpha, result.bound, "o", color=style["color"])
        shown += list(alphas[bounds < HIGHEST])
    logarithmic(axes, "x", min(shown) / 2, max(shown) * 2)
    axes.set(xlabel="α", ylabel="γ bound", ylim=(3.2, HIGHEST))
    legend(figure)


def responses(figure: Figure, study: StudyResult, plant: PlantSet) -> None:
    (whole, peaks), angles = panels(figure, 1, 2, 2.8)[0], np.linspace(0, np.pi, 400)
    for result, style in _first_draws(study):
        loop = UncertainLoop(plant, result.controller)
        gains = singular_values(frequency_response(loop.system(loop.centre), angles))[:, 0]
        for axes in (whole, peaks):
            axes.plot(angles, gains, **style)
            axes.set(xlabel="frequency (radians per sample)", xlim=(0, np.pi))
        peaks.axhline(result.bound, color=style["color"], linestyle=":", linewidth=1.2)
    whole.set(ylabel="gain from w to z", title="True closed loops")
    peaks.set(ylim=(3.2, 3.6), title="Enlarged, with the bounds dotted")
    legend(figure)


def histogram(figure: Figure, study: StudyResult) -> None:
    histograms([[row for row in study.rows if row["case"] == "noisy"]], ["simulation.sigma"], figure)


def _first_draws(study: StudyResult) -> Iterator[tuple[Result, dict[str, str]]]:
    rows = [row for row in study.rows if row["goal"] == "hinf" and row["draw"] == 1]
    for row, colour in zip(rows, COLOURS, strict=True):
        yield Result.load(study.folder / row["result"]), {"color": colour, "label": f"σ = {row['simulation.sigma']:g}"}
