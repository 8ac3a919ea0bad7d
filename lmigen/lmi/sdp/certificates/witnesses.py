"""The evidence for `infeasible` and `unbounded`: what it is, its check, and its form in JSON."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lmigen.lmi.arithmetic.rationals import Rational
from lmigen.lmi.sdp.problem.exact import Exact

from .existence import refutes
from .faces import Face


@dataclass(frozen=True, eq=False)
class Refutation:
    """A rough dual point, with an exact one near it."""

    faces: list[Face]
    noise: float

    def holds(self, problem: Exact) -> bool:
        return refutes(problem, self.faces, self.noise)

    def to_dict(self) -> dict[str, Any]:
        faces = [{"span": _text(f.span), "basis": _text(f.basis), "factor": f.factor.tolist()} for f in self.faces]
        return {"dual": faces, "noise": self.noise}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Refutation":
        faces = [Face(_read(f["span"]), _read(f["basis"]), np.array(f["factor"], float)) for f in stored["dual"]]
        return cls(faces, float(stored["noise"]))


@dataclass(frozen=True, eq=False)
class Ray:
    """A point that meets every constraint, and a direction in which they keep holding while the objective improves."""

    origin: Rational
    direction: Rational

    def holds(self, problem: Exact) -> bool:
        return problem.holds(self.origin) and problem.recession().holds(self.direction)

    def to_dict(self) -> dict[str, Any]:
        return {"origin": _text(self.origin), "direction": _text(self.direction)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Ray":
        return cls(_read(stored["origin"]), _read(stored["direction"]))


def _text(array: Rational) -> dict[str, Any]:
    """Integers are written as hexadecimal text, since most readers of JSON would round them."""
    numerators = [hex(numerator) for numerator in array.numerators.flat]
    return {"shape": list(array.shape), "numerators": numerators, "denominator": hex(array.denominator)}


def _read(stored: dict[str, Any]) -> Rational:
    if (denominator := int(stored["denominator"], 16)) <= 0:
        raise ValueError("a denominator is not positive")
    return Rational([int(text, 16) for text in stored["numerators"]], denominator).reshape(*stored["shape"])
