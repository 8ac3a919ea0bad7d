"""Sets of first-order plants, whose norms and stability are known in closed form."""

import numpy as np

from lmigen.control.identification.plants import SHAPES, PlantSet
from lmigen.control.synthesis.controller import Controller


def plant_set(**given):
    """Matrices that are not given are zero. Sizes that they do not fix are 1, but Δ is empty without G."""
    given = {name: np.array(value, float, ndmin=2) for name, value in given.items()}
    sizes = {} if "G" in given else {"q": 0, "r": 0}
    for name, matrix in given.items():
        sizes.update(zip(SHAPES[name], matrix.shape, strict=True))
    return PlantSet(
        **{name: np.zeros([sizes.get(size, 1) for size in shape]) for name, shape in SHAPES.items()} | given
    )


def gain(value=0.0):
    """The controller u = value · y_c."""
    return Controller(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([[value]]))
