"""The evidence for `infeasible` and `unbounded`, with its check and its form in JSON.

A Farkas certificate proves infeasibility; `existence` states it. An improving ray proves that min c'x subject to
F₀ + F(x) ⪰ 0 and Ax = b is unbounded. It is a feasible point x₀, and a direction d of the recession cone,

    F(d) ⪰ 0,    Ad = 0,    c'd < 0.

Then x₀ + td is feasible for every t ≥ 0, and its cost falls without limit. A ray is checked in rational arithmetic.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.problem.exact import Exact

from .existence import proves_infeasibility
from .faces import Face


@dataclass(frozen=True, eq=False)
class FarkasCertificate:
    """Approximate dual matrices, one for each LMI of the homogeneous problem, and the error of their factors."""

    faces: list[Face]
    noise: float

    def holds(self, problem: Exact) -> bool:
        """Check that an exact certificate lies near this one, which proves that the problem is infeasible."""
        return proves_infeasibility(problem, self.faces, self.noise)

    def to_dict(self) -> dict[str, Any]:
        faces = [{"span": _encode(f.span), "basis": _encode(f.basis), "factor": f.factor.tolist()} for f in self.faces]
        return {"dual": faces, "noise": self.noise}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "FarkasCertificate":
        """Read what `to_dict` wrote. Raises ValueError if an array is malformed."""
        return cls([_decode_face(face) for face in stored["dual"]], float(stored["noise"]))


@dataclass(frozen=True, eq=False)
class ImprovingRay:
    """A feasible point, and a direction in which the constraints keep holding while the objective improves."""

    origin: Rational
    direction: Rational

    def holds(self, problem: Exact) -> bool:
        """Check the ray exactly, which proves that the problem is unbounded."""
        return problem.holds(self.origin) and problem.recession().holds(self.direction)

    def to_dict(self) -> dict[str, Any]:
        return {"origin": _encode(self.origin), "direction": _encode(self.direction)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "ImprovingRay":
        """Read what `to_dict` wrote. Raises ValueError if an array is malformed."""
        return cls(_decode(stored["origin"], ndim=1), _decode(stored["direction"], ndim=1))


def _encode(array: Rational) -> dict[str, Any]:
    """Write the integers as hexadecimal text, since most readers of JSON would round them."""
    numerators = [hex(numerator) for numerator in array.numerators.flat]
    return {"shape": list(array.shape), "numerators": numerators, "denominator": hex(array.denominator)}


def _decode(stored: dict[str, Any], ndim: int) -> Rational:
    denominator = int(stored["denominator"], 16)
    if denominator <= 0:
        raise ValueError("a denominator is not positive")
    if len(stored["shape"]) != ndim:
        raise ValueError("an array has the wrong number of dimensions")
    return Rational([int(text, 16) for text in stored["numerators"]], denominator).reshape(*stored["shape"])


def _decode_face(stored: dict[str, Any]) -> Face:
    factor = np.array(stored["factor"], float)
    if factor.size and factor.ndim != 2:  # JSON loses the shape of an empty one
        raise ValueError("a factor is not a matrix")
    return Face(_decode(stored["span"], ndim=2), _decode(stored["basis"], ndim=2), factor)
