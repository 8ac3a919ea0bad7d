"""A result's controller and plants as python-control systems."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from lmigen.base.errors import InputError
from lmigen.control.identification.plants import PlantSet
from lmigen.control.lti.state_space import StateSpace
from lmigen.control.results.result import Result

from .checked import controller_of
from .network import Network, network_controller

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, eq=False)
class Systems:
    """The systems that `to_control` returns.

    All signals are deviations from the offsets, and names match for `interconnect`.

    Attributes
    ----------
    controller
        From the measures to the controls, with positive feedback.
    step
        The controller with the delays, filters and sums of its measures: from the present signals to the controls.
        It holds any set-point weights.
    centre
        The nominal plant, from the performance inputs and the controls to z[0], z[1], … and the measures.
    samples
        Plants from the boundary of the set, with the same signals.

    Examples
    --------
    >>> systems = lmigen.to_control(result, samples=5)  # doctest: +SKIP
    >>> loop = systems.centre.lft(systems.controller)  # doctest: +SKIP
    """

    controller: "control.StateSpace"
    step: "control.StateSpace"
    centre: "control.StateSpace"
    samples: tuple["control.StateSpace", ...]


def systems(result: Result, samples: int, seed: int) -> Systems:
    """Convert a certified result's controller, its nominal plant and `samples` random plants of its set."""
    try:
        import control
    except ImportError:
        raise InputError("this needs python-control. Run pip install control.") from None
    if not all(isinstance(number, int | np.integer) and number >= 0 for number in (samples, seed)):
        raise InputError(f"samples is {samples!r} and seed is {seed!r}. Give whole numbers, from 0.")
    k, network = controller_of(result), Network.of(result.design, result.sample_time)
    controls, measures = list(network.controls), _labels(result.design.measures)
    performance = [f"z[{index}]" for index in range(len(result.plants.C1))]

    def system(name: str, s: StateSpace, inputs: Iterable[str], outputs: list[str]) -> "control.StateSpace":
        dt = result.sample_time or True
        return control.ss(s.A, s.B, s.C, s.D, dt, inputs=list(inputs), outputs=outputs, name=name)

    def plant(name: str, p: PlantSet) -> "control.StateSpace":
        feedthrough = np.block([[p.D1, p.E], [p.F, np.zeros((len(measures), len(controls)))]])
        matrices = StateSpace(p.A, np.hstack([p.B1, p.B]), np.vstack([p.C1, p.C]), feedthrough)
        return system(name, matrices, (*result.inputs, *controls), performance + measures)

    return Systems(
        controller=system("controller", k, measures, controls),
        step=system("step", network.interconnect(network_controller(result.design, k)), network.signals, controls),
        centre=plant("centre", result.plants),
        samples=tuple(
            plant(f"sample{index}", p) for index, p in enumerate(_boundary_plants(result.plants, samples, seed))
        ),
    )


def _boundary_plants(p: PlantSet, count: int, seed: int) -> Iterator[PlantSet]:
    """Draw plants whose Δ has every singular value at 1."""
    generator = np.random.default_rng(seed)
    for _ in range(count):
        left, _, right = np.linalg.svd(generator.standard_normal((p.G.shape[1], len(p.Wx))), full_matrices=False)
        G_delta = p.G @ left @ right
        yield replace(p.centre(), A=p.A + G_delta @ p.Wx, B1=p.B1 + G_delta @ p.Ww, B=p.B + G_delta @ p.Wu)


def _labels(measures: Iterable[str]) -> list[str]:
    """Make distinct labels. python-control reads a dot as "system.signal", and a leading minus as a gain.

    >>> _labels(["y[t-1]", "-0.5*y[t-2]", "y[t-1]"])
    ['y[t-1]', '(-0_5*y[t-2])', '(y[t-1])']
    """
    labels: list[str] = []
    for text in measures:
        label = text.replace(".", "_")
        while label.startswith("-") or label in labels:
            label = f"({label})"
        labels.append(label)
    return labels
