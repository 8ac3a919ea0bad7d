"""The result of a synthesis."""

import html
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ..design.design import Design
from ..identification.identify import Identification
from ..identification.plants import PlantSet
from ..synthesis.certificate import Certificate
from ..synthesis.controller import Controller
from ..synthesis.lmi.attempts import Step
from ..synthesis.lmi.dual_points import Proof


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What `synthesize` found. Printing it gives a summary.

    Attributes
    ----------
    status
        "certified", "infeasible" or "undecided".
    message
        What is guaranteed and on what that rests, or why there is no controller.
    bound
        The certified H∞ or H2 bound, not squared. None for the other goals.
    controller
        The very numbers that were certified. It reads `design.measures` and drives `design.controls`.
    gap
        An estimate, not a proof, of the share by which the method could still lower the bound.
    full_bound
        The bound of the controller with all `plants.order` states, from which this one was reduced.
    plants
        The set of plants that the guarantee covers.
    certificate, proof
        The evidence for "certified", and for "infeasible" or `lower_bound`.
    trace
        The feasible points that the search went through, as (alpha, value).
    inputs
        The name of each performance input.
    offsets
        What was subtracted from each recorded signal. The controller works on deviations from these.
    sample_time
        The design's, or else the one of the recording's time column.
    confidence
        The probability that a set of this size would hold the true plant, were the noise white and Gaussian.
    notes, warnings, advice
        Sentences on what else was assumed, on what puts the guarantee in doubt, and on what would help where there
        is no controller.
    seal
        A hash of the claim, by which `certify` notices an alteration.
    identification
        The recording and its fit, for plots. A result that was loaded from a file has none.
    """

    status: Literal["certified", "infeasible", "undecided"]
    message: str
    design: Design
    plants: PlantSet
    bound: float | None = None
    controller: Controller | None = None
    gap: float | None = None
    full_bound: float | None = None
    certificate: Certificate | None = None
    proof: Proof | None = None
    trace: tuple[Step, ...] = ()
    inputs: tuple[str, ...] = ()
    offsets: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    sample_time: float | None = None
    confidence: float | None = None
    samples: int = 0
    solver: str = ""
    solves: int = 0
    iterations: int = 0
    seal: str = ""
    identification: Identification | None = None

    @property
    def alpha(self) -> float | None:
        """The certificate's multiplier. Exact data needs none."""
        return None if self.certificate is None or self.plants.exact else self.certificate.alpha

    @property
    def lower_bound(self) -> float | None:
        """With `prove_optimal`: a bound that no α and no controller of the method can beat."""
        if self.proof is None or self.bound is None:
            return None
        return self.proof.level * self.proof.scaling.gain

    @property
    def loss(self) -> float | None:
        """The percentage by which reducing the controller raised the bound. It can be below zero."""
        return 100 * (self.bound / self.full_bound - 1) if self.bound and self.full_bound else None

    def to_dict(self) -> dict[str, Any]:
        """The whole result in types that JSON can hold."""
        from .storage import to_dict

        return to_dict(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON. A failure leaves an earlier file as it was."""
        from .storage import save

        save(self, Path(path))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read a saved result. This does not check its certificate."""
        from .storage import load

        return load(Path(path))

    def __repr__(self) -> str:
        from .summary import summary

        return summary(self)

    def _repr_html_(self) -> str:
        """The summary, for a notebook."""
        headline, _, rest = html.escape(str(self)).partition("\n")
        return f'<strong>{headline}</strong><pre style="white-space: pre-wrap">{rest}</pre>'
