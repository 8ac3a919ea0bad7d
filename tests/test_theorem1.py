"""The example that follows the paper by hand agrees with `synth`, and its controller meets its bound."""

import numpy as np
import pytest

import lmigen
from examples import theorem1
from tests.control.synthesis.loops import closed, members, norm


def test_the_papers_recipe_agrees_with_synth():
    result = lmigen.synthesize(theorem1.DESIGN)
    bound, controller = theorem1.synthesize(result.plants)
    assert bound == pytest.approx(result.bound, rel=1e-3)
    for plant in members(result.plants, 5):
        assert abs(np.linalg.eigvals(closed(plant, controller)[0])).max() < 1
        assert norm(plant, controller, "hinf") < bound
