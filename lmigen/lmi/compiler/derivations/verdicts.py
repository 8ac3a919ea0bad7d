"""The results of `verify`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any, Literal, get_args

from lmigen.base import display

FORMAT_VERSION = 1
Outcome = Literal["proved", "tested", "assumed", "undecided", "refuted"]  # from the strongest
Direction = Literal["equivalent", "implies"]
Rationals = list[list[str]]  # a matrix, with entries such as "-3/2"


@dataclass(frozen=True)
class Counterexample:
    """Sizes and exact values at which the two sides of an identity differ.

    Attributes
    ----------
    block : tuple of int
        The row and column of the first block that differs, counted from 1.
    difference : str or None
        That block of the difference as a formula, or None if it could not be expanded.
    dims : dict
        The value of each dim, and of each index of a family.
    values : dict
        The value of each name, as rows of fractions in text, such as ``"-3/2"``.
    value : list
        The value of that block of the difference, in the same form.
    """

    block: tuple[int, int]
    difference: str | None
    dims: dict[str, int]
    values: dict[str, Rationals]
    value: Rationals

    def lines(self) -> list[str]:
        """Return the lines that describe it in a report."""
        formula = f", by {self.difference}" if self.difference else ""
        sizes = ", ".join(f"{name} = {size}" for name, size in self.dims.items())
        place = f" at {sizes}" if sizes else ""
        return [
            f"first in block ({self.block[0]}, {self.block[1]}){formula}",
            f"counterexample{place}, where it is off by {_format_matrix(self.value)}:",
            *(f"  {name} = {_format_matrix(value)}" for name, value in self.values.items()),
        ]


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The verdict on one claim or step.

    Attributes
    ----------
    verdict : {"proved", "tested", "assumed", "undecided", "refuted"}
    message : str
        What the verdict rests on, or why there is none.
    assumes : tuple of str
        The hypotheses and side conditions under which the verdict holds.
    counterexample : Counterexample or None
        The evidence against a refuted identity.
    chain, rule : str or None
        The chain and the rule of a step.
    direction : {"equivalent", "implies"} or None
        For a step that holds: "implies" if only the way from the old inequality to the new one is shown.
    """

    verdict: Outcome
    message: str
    assumes: tuple[str, ...] = ()
    counterexample: Counterexample | None = None
    chain: str | None = None
    rule: str | None = None
    direction: Direction | None = None

    @property
    def holds(self) -> bool:
        """Whether it is proved, tested or assumed."""
        return self.verdict not in ("undecided", "refuted")


def undecided(message: str) -> Verdict:
    """Return the verdict `undecided`, with its reason."""
    return Verdict(verdict="undecided", message=message)


@dataclass(frozen=True, repr=False)
class Verification:
    """The verdicts on a spec's claims and steps, as `verify` returns them. It prints as a report.

    Attributes
    ----------
    name : str
        The spec's name.
    claims : mapping of str to Verdict
        The verdict on each claim and step, in the spec's order.

    Examples
    --------
    >>> import lmigen
    >>> verification = lmigen.verify("lyapunov_discrete")
    >>> verification.status, dict(verification.claims)
    ('verified', {})
    """

    name: str
    claims: Mapping[str, Verdict]

    @property
    def status(self) -> Literal["verified", "undecided", "refuted"]:
        """The worst verdict, or "verified" if every claim is proved, tested or assumed."""
        outcomes = {each.verdict for each in self.claims.values()}
        if "refuted" in outcomes:
            return "refuted"
        return "undecided" if "undecided" in outcomes else "verified"

    def to_dict(self) -> dict[str, Any]:
        """Return the verdicts in types that JSON can hold, as `lmigen verify --json` prints them."""
        claims = {name: asdict(verdict) for name, verdict in self.claims.items()}
        return {"format_version": FORMAT_VERSION, "name": self.name, "status": self.status, "claims": claims}

    def __repr__(self) -> str:
        if not self.claims:
            return f"{self.name} is well formed, and has no claims to verify"
        lines = []
        for chain, group in groupby(self.claims.items(), lambda item: item[1].chain):
            group_lines = [line for name, verdict in group for line in _verdict_lines(name, verdict)]
            if chain:
                lines += [f"chain {chain}", *(f"  {line}" for line in group_lines)]
            else:
                lines += group_lines
        outcomes = [each.verdict for each in self.claims.values()]
        counts = ", ".join(f"{outcomes.count(each)} {each}" for each in get_args(Outcome) if each in outcomes)
        return "\n".join([*lines, f"{self.name}: {self.status} ({counts})"])

    def _repr_html_(self) -> str:
        """Return the report's last line over a table of the verdicts, for a notebook."""
        rows = []
        for name, verdict in self.claims.items():
            heading, *notes = (line.strip() for line in _verdict_lines(name, verdict))
            claim, _, reason = heading.removeprefix(verdict.verdict).strip().partition(": ")
            place = f"chain {verdict.chain}: " if verdict.chain else ""
            rows.append((place + claim, verdict.verdict, "\n".join([reason, *notes])))
        return display.card(repr(self).splitlines()[-1], display.table(("Claim", "Verdict", "Grounds"), rows))


def _verdict_lines(name: str, verdict: Verdict) -> list[str]:
    heading = name
    if verdict.rule:
        heading += f" by {verdict.rule}"
    if verdict.direction:
        heading += f" ({verdict.direction})"
    notes = [f"assumes {text}" for text in verdict.assumes]
    if verdict.counterexample:
        notes += verdict.counterexample.lines()
    return [f"{verdict.verdict:9}  {heading}: {verdict.message}", *(f"{'':13}{note}" for note in notes)]


def _format_matrix(rows: Rationals) -> str:
    text = "; ".join(", ".join(row) for row in rows)
    return text if len(rows) == 1 and len(rows[0]) == 1 else f"[{text}]"
