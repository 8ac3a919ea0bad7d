"""The result of a synthesis, as users hold it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lmigen.base import display

from . import storage
from .record import Record
from .summary import summary


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Record):
    """What `synthesize` found. Printing it gives a summary.

    Attributes
    ----------
    status
        "certified", "infeasible" or "undecided"; or from `judge`, "refuted".
    message
        What is guaranteed and on what that rests, or why there is no controller.
    bound
        The certified H∞ or H2 bound, not squared. None for the other goals.
    controller
        The very numbers that were certified. It reads `design.measures` and drives `design.controls`.
    gap
        An estimate, not a proof, of the fraction by which the method could still lower the bound. None with a
        dynamic multiplier, whose search is local. Under `[tuning]`, what the best multiplier would gain.
    full_bound
        The bound of the full-order controller, from which this one was reduced. Under `[tuning]` it is `bound`.
    plants
        The set of plants that the guarantee covers.
    certificate, proof
        The evidence for "certified", and for "infeasible" or `lower_bound`. A dynamic multiplier's filter is
        `certificate.filter`. A proof is about constant multipliers only.
    worst_plant
        With a bound on a set of more than one plant: the `delta` of the worst plant that a local search found, and its
        closed-loop `norm`. It is not certified. No true bound for this controller can lie below that norm.
    counterexample
        The evidence for "refuted": the controller, and the `delta` of a plant that breaks it. Its `plant(plants)` is
        that plant's matrices.
    given
        Whether the controller is the user's own, which `judge` was given.
    gains
        For a design with a `structure`: a `Pid` for each control.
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
        is no controller, or none that beats doing nothing.
    doubts
        The tests of the assumptions that failed: "dead_time", "residual", "inputs", "change", "feedback", "halves" or
        "rivals". The status speaks of the set alone, so with any of these the real plant may not keep the guarantee.
        "untested" is no failure: the recording did not allow the split-half test.
    seal, assumptions_seal
        Checksums by which `certify` notices an alteration: of the claim, and of the noise bound and the warnings.
    identification
        The recording and its fit, for plots. A result that was loaded from a file has none.

    Examples
    --------
    >>> import lmigen
    >>> design = lmigen.Design(outputs=["y"], controls=["u"], lag=1, noise=lmigen.Noise(rms=0.01),
    ...                        measures=["y[t-1]"], goal="stabilize")
    >>> result = lmigen.synthesize(design, {"u": [1, 0, 0, 1, -1, 0, 0], "y": [0, 1, 2, 4, 9, 17, 34]})
    >>> result.status, result.plants.order
    ('certified', 2)
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the whole result in types that JSON can hold."""
        return storage.to_dict(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON. A failure leaves an earlier file as it was."""
        storage.save(self, Path(path))

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Result":
        """Read a saved result. This does not check its certificate."""
        return storage.load(Path(path), Result)

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        """Render the summary and the controller's matrices for a notebook."""
        headline, _, rest = str(self).partition("\n")
        matrices = {f"controller.{key}": getattr(self.controller, key) for key in "ABCD"} if self.controller else {}
        shown = {name: matrix for name, matrix in matrices.items() if matrix.size}
        return display.card(headline, display.preformatted(rest), display.value_table(shown))


def opened(source: Result | str | os.PathLike[str]) -> Result:
    """Return the result itself, or load the one that is saved at this path."""
    return source if isinstance(source, Result) else Result.load(source)
