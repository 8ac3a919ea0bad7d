"""The results of `verify`."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import groupby
from typing import Any, Literal, get_args

from lmigen.base import display

FORMAT_VERSION = 1
Outcome = Literal["proved", "tested", "assumed", "undecided", "refuted"]  # from the strongest
Direction = Literal["equivalent", "implies", "implied"]  # what the old inequality does to the new one
Relationship = Literal["equivalent", "sufficient", "necessary", "unrelated"]
Rationals = list[list[str]]  # a matrix, with entries such as "-3/2"
_INDENT = " " * 13
_SHORT = {
    "equivalent": "equivalent",
    "sufficient": "sufficient",
    "necessary": "only necessary",
    "unrelated": "unrelated",
}


@dataclass(frozen=True)
class Counterexample:
    """Sizes and exact values at which an identity or an inequality fails.

    Attributes
    ----------
    block : tuple of int or None
        The row and column of the first block that differs, counted from 1. None for an inequality.
    difference : str or None
        That block of the difference as a formula, or None if it could not be expanded.
    dims : dict
        The value of each dim, and of each index of a family.
    values : dict
        The value of each name, as rows of fractions in text, such as ``"-3/2"``.
    value : list
        The value of that block of the difference, in the same form. For an inequality, the greater side less
        the lesser.
    direction : list or None
        For an inequality, a column x at which ``x'*value*x`` is negative, or is zero where it must be positive.
    """

    block: tuple[int, int] | None
    difference: str | None
    dims: dict[str, int]
    values: dict[str, Rationals]
    value: Rationals
    direction: Rationals | None = None

    def lines(self) -> list[str]:
        """Return the lines that describe it in a report."""
        formula = f", by {self.difference}" if self.difference else ""
        sizes = ", ".join(f"{name} = {size}" for name, size in self.dims.items())
        place = f" at {sizes}" if sizes else ""
        value = _format_matrix(self.value)
        values = [f"  {name} = {_format_matrix(each)}" for name, each in self.values.items()]
        if self.block is None:
            direction = self.direction or []
            along = f", which fails along {_format_matrix(direction)}" if len(direction) > 1 else ""
            return [f"counterexample{place}, where the greater side less the lesser is {value}{along}:", *values]
        return [
            f"first in block ({self.block[0]}, {self.block[1]}){formula}",
            f"counterexample{place}, where it is off by {value}:",
            *values,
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
        The evidence against a refuted statement.
    chain, rule : str or None
        The chain and the rule of a step.
    direction : {"equivalent", "implies", "implied"} or None
        For a step that holds: whether the old inequality is equivalent to the new one, only implies it, or is only
        implied by it.
    discharged : tuple of str
        The side conditions that were proved, and so are not in `assumes`.
    proof : tuple of str
        The lines of a proof that a search found: a sum of squares, or a derivation from the hypotheses.
    evidence : tuple
        The checked certificates behind `proof`, in an internal form.
    """

    verdict: Outcome
    message: str
    assumes: tuple[str, ...] = ()
    counterexample: Counterexample | None = None
    chain: str | None = None
    rule: str | None = None
    direction: Direction | None = None
    discharged: tuple[str, ...] = ()
    proof: tuple[str, ...] = ()
    evidence: tuple[Any, ...] = field(default=(), compare=False, repr=False)

    @property
    def holds(self) -> bool:
        """Whether it is proved, tested or assumed."""
        return self.verdict not in ("undecided", "refuted")


def undecided(message: str) -> Verdict:
    """Return the verdict `undecided`, with its reason."""
    return Verdict(verdict="undecided", message=message)


@dataclass(frozen=True, kw_only=True)
class Chain:
    """What a chain shows.

    Attributes
    ----------
    last_is : {"equivalent", "sufficient", "necessary", "unrelated"}
        What the last inequality is to the first. It is "unrelated" if neither is shown to imply the other.
    message : str
        The same in words, with the steps that run one way.
    assumes : tuple of str
        The hypotheses and side conditions of all its steps, each once.
    required : str or None
        What the spec requires of `last_is`.
    """

    last_is: Relationship
    message: str
    assumes: tuple[str, ...]
    required: str | None

    @property
    def is_as_required(self) -> bool:
        """Whether the chain shows at least what the spec requires."""
        return self.required is None or self.last_is in (self.required, "equivalent")

    @property
    def conclusion(self) -> str:
        """The message, and the requirement if it is not met."""
        return self.message if self.is_as_required else f"{self.message}. It is required to be {self.required}"


@dataclass(frozen=True, repr=False)
class Verification:
    """The verdicts on a spec's claims and steps, as `verify` returns them. It prints as a report.

    Attributes
    ----------
    name : str
        The spec's name.
    claims : mapping of str to Verdict
        The verdict on each claim and step, in the spec's order.
    chains : mapping of str to Chain
        What each chain shows, if all its steps were verified: `last_is`, `message`, `assumes` and `required`.

    Examples
    --------
    >>> import lmigen
    >>> verification = lmigen.verify("lyapunov_discrete")
    >>> verification.status, dict(verification.claims)
    ('verified', {})
    """

    name: str
    claims: Mapping[str, Verdict]
    chains: Mapping[str, Chain] = field(default_factory=dict)
    _typeset: Callable[["Verification"], str] | None = field(default=None, compare=False)

    @property
    def status(self) -> Literal["verified", "undecided", "refuted"]:
        """The worst verdict, or "verified" if every claim holds and every chain shows what it is required to."""
        outcomes = {each.verdict for each in self.claims.values()}
        if "refuted" in outcomes:
            return "refuted"
        is_complete = "undecided" not in outcomes and all(chain.is_as_required for chain in self.chains.values())
        return "verified" if is_complete else "undecided"

    @property
    def latex(self) -> str:
        """A LaTeX document with the derivation as its appendix, as `lmigen verify --latex` prints it."""
        return self._typeset(self) if self._typeset else ""

    def to_dict(self) -> dict[str, Any]:
        """Return the verdicts in types that JSON can hold, as `lmigen verify --json` prints them."""
        claims = {name: asdict(replace(verdict, evidence=())) for name, verdict in self.claims.items()}
        for claim in claims.values():
            del claim["evidence"]
        return {
            "format_version": FORMAT_VERSION,
            "name": self.name,
            "status": self.status,
            "claims": claims,
            "chains": {name: asdict(chain) for name, chain in self.chains.items()},
        }

    def __repr__(self) -> str:
        if not self.claims:
            return f"{self.name} is well formed, and has no claims to verify"
        lines = []
        last_steps = {verdict.chain: name for name, verdict in self.claims.items()}
        for chain, group in groupby(self.claims.items(), lambda item: item[1].chain):
            verdicts = dict(group)
            if chain is None:
                lines += [line for name, each in verdicts.items() for line in _verdict_lines(name, each, each.assumes)]
            else:
                lines += [f"chain {chain}", *self._chain_lines(chain, verdicts, last_steps[chain] in verdicts)]
        return "\n".join([*lines, self._summary()])

    def _chain_lines(self, name: str, steps: Mapping[str, Verdict], is_at_end: bool) -> list[str]:
        """Write consecutive steps. What they assume is listed once, at the end of a whole chain."""
        chain = self.chains.get(name)
        lines = [
            line for step, each in steps.items() for line in _verdict_lines(step, each, () if chain else each.assumes)
        ]
        if chain and is_at_end:
            lines += [chain.conclusion, *(f"{_INDENT}assumes {text}" for text in chain.assumes)]
        return [f"  {line}" for line in lines]

    def _summary(self) -> str:
        outcomes = [each.verdict for each in self.claims.values()]
        counts = ", ".join(f"{outcomes.count(each)} {each}" for each in get_args(Outcome) if each in outcomes)
        chains = (f"; chain {name}: {_SHORT[chain.last_is]}" for name, chain in self.chains.items())
        return f"{self.name}: {self.status} ({counts}){''.join(chains)}"

    def _repr_html_(self) -> str:
        """Return the report's last line over a table of the verdicts, for a notebook."""
        rows: list[tuple[str, str, str]] = []
        for name, verdict in self.claims.items():
            heading, *notes = (line.strip() for line in _verdict_lines(name, verdict, verdict.assumes))
            claim, _, reason = heading.removeprefix(verdict.verdict).strip().partition(": ")
            place = f"chain {verdict.chain}: " if verdict.chain else ""
            rows.append((place + claim, verdict.verdict, "\n".join([reason, *notes])))
        for name, chain in self.chains.items():
            grounds = [chain.conclusion, *(f"assumes {text}" for text in chain.assumes)]
            rows.append((f"chain {name}", _SHORT[chain.last_is], "\n".join(grounds)))
        return display.card(repr(self).splitlines()[-1], display.table(("Claim", "Verdict", "Grounds"), rows))


def _verdict_lines(name: str, verdict: Verdict, assumes: tuple[str, ...]) -> list[str]:
    heading = name
    if verdict.rule:
        heading += f" by {verdict.rule}"
    if verdict.direction:
        heading += f" ({verdict.direction})"
    notes = [*verdict.proof, *(f"assumes {text}" for text in assumes)]
    if verdict.counterexample:
        notes += verdict.counterexample.lines()
    return [f"{verdict.verdict:9}  {heading}: {verdict.message}", *(_INDENT + note for note in notes)]


def _format_matrix(rows: Rationals) -> str:
    text = "; ".join(", ".join(row) for row in rows)
    return text if len(rows) == 1 and len(rows[0]) == 1 else f"[{text}]"
