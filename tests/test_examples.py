"""The examples' files agree with the simulations that they come from, and those with the paper."""

from pathlib import Path

import numpy as np
import pytest

from examples.simulate import academic, example_recordings, suspension
from lmigen.control.design.design_file import read_design
from lmigen.control.design.samples import load_recording
from lmigen.control.identification.identify import identify

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize(
    ("name", "shape"),
    [("academic/design.toml", (9, 1)), ("suspension/design.toml", (8, 1)), ("suspension/exact.toml", (8, 0))],
)
def test_an_example_reads_its_simulated_recording(name, shape):
    design = read_design(EXAMPLES / name)
    simulated = example_recordings()[design.file.relative_to(EXAMPLES).as_posix()]
    np.testing.assert_allclose(
        load_recording(design).values,
        np.column_stack(list(simulated.values())),
        atol=1e-8,
        err_msg="Run python -m examples.simulate",
    )
    assert identify(design).plants.G.shape == shape


def test_the_quarter_car_has_the_published_coefficients():
    theta = suspension(samples=1).coefficients
    on_y = [[1.9958, -0.0308, -1.0008, 0.0310], [0.2834, 1.5110, -0.0048, -0.8179]]
    np.testing.assert_allclose(theta[:, :4], on_y, atol=5e-5)
    np.testing.assert_allclose(1e3 * theta[:, 4:6], [[0.1558, 0.1455], [0.9140, 0.8545]], atol=5e-5)
    np.testing.assert_allclose(theta[:, 6:8], [[0.0017, 0.0034], [-0.1441, -0.1346]], atol=5e-5)


def test_the_academic_recording_follows_the_published_state_space_model():
    recording = academic(0.0, samples=30).recording
    A, B = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]), np.array([[1, 0, 1], [0, 1, 1], [1, 0, 1]])
    x = np.zeros(3)
    for y1, y2, *inputs in zip(*recording.values(), strict=True):
        np.testing.assert_allclose([y1, y2], x[:2] + x[2], atol=1e-12)
        x = A @ x + B @ inputs
