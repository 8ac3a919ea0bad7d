"""Stable systems of the kinds that numerical routines get wrong."""

import control
import numpy as np
from scipy.linalg import block_diag

from lmigen.control.lti.state_space import StateSpace


def with_dynamics(A, seed=0, inputs=2, outputs=3):
    rng, n = np.random.default_rng(seed), len(A)
    return StateSpace(A, *(rng.standard_normal(shape) for shape in ((n, inputs), (outputs, n), (outputs, inputs))))


def random_system(seed, order=6, radius=0.9, **sizes):
    A = np.random.default_rng([seed, 1]).standard_normal((order, order))
    return with_dynamics(A * radius / abs(np.linalg.eigvals(A)).max(), seed, **sizes)


def mode(radius, angle):
    return radius * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def rescaled(system, scales):
    """The same transfer function, with these units of the states."""
    return system.transformed(np.diag(scales), np.diag(1 / scales))


def reference(system):
    return control.ss(*system, dt=True)


SYSTEMS = {
    "random": random_system(0),
    "lightly damped": with_dynamics(block_diag(mode(1 - 1e-5, 0.7), mode(1 - 1e-4, 0.7003), mode(0.999, 3.1))),
    "slow": with_dynamics(np.diag([1 - 1e-6, 0.5, -0.2])),
    "defective": with_dynamics(0.9 * np.eye(5) + np.eye(5, k=1)),
    "delay": with_dynamics(np.eye(12, k=1)),
    "not minimal": StateSpace(np.diag([0.5, 0.9, -0.7]), np.c_[[1.0, 0, 1]], np.array([[1.0, 1, 0]]), np.zeros((1, 1))),
}
STATIC = StateSpace.static(np.array([[3.0, 0.0], [0.0, -4.0], [0.0, 0.0]]))
