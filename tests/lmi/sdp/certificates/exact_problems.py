"""Small exact problems and approximate Farkas certificates, written out by hand so that no compiler or solver runs."""

import numpy as np

from lmigen.lmi.arithmetic import rationals
from lmigen.lmi.sdp.certificates.faces import Face
from lmigen.lmi.sdp.problem.affine import Affine
from lmigen.lmi.sdp.problem.exact import Exact
from lmigen.lmi.sdp.problem.module import Declaration

SCALAR = Declaration("scalar", (1, 1))
x, y = Affine.variable("x", SCALAR), Affine.variable("y", SCALAR)


def problem(*constraints, cost=0, **variables):
    """Each constraint is a relation to zero and an expression. The variables are x and y unless others are given."""
    stated = [(relation, each if each.shape else each * rationals.eye(1)) for relation, each in constraints]
    return Exact(
        variables or {"x": SCALAR, "y": SCALAR},
        Affine.of(cost),
        tuple(each for relation, each in stated if relation != "=="),
        tuple(relation == ">" for relation, _ in stated if relation != "=="),
        tuple(each for relation, each in stated if relation == "=="),
    )


def face(factor, span=1.0, basis=1.0):
    """The dual matrix with this factor, which is empty for None. `span` and `basis` are multiples of the identity."""
    factor = np.zeros((1, 0)) if factor is None else np.array(factor, float, ndmin=2)
    identity = rationals.eye(len(factor))
    return Face(identity * span, identity * basis, factor)


def faces(*factors):
    return [face(factor) for factor in factors]
