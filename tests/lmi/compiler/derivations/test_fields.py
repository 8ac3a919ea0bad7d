"""Arithmetic in a prime field, against Python's integers."""

import numpy as np
import sympy

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.derivations.instances.fields import Field


def test_a_product_of_the_largest_residues_is_exact():
    prime = int(sympy.prevprime(2**26))
    rng = np.random.default_rng(0)
    left = rng.integers(prime - 9000, prime, (5, limits.MAX_MODULAR_SIDE))
    right = rng.integers(prime - 9000, prime, (limits.MAX_MODULAR_SIDE, 5))
    exact = left.astype(object) @ right.astype(object) % prime
    assert (Field(Deadline.after(600), prime).multiply(left, right) == exact).all()
