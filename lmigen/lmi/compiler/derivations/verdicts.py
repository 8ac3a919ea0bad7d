"""What `verify` found."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any, Literal

FORMAT_VERSION = 1
Word = Literal["proved", "tested", "assumed", "undecided", "refuted"]
_WORDS: tuple[Word, ...] = ("proved", "tested", "assumed", "undecided", "refuted")  # from the strongest
Rationals = list[list[str]]


@dataclass(frozen=True)
class Counterexample:
    """Sizes and exact values at which `block`, counted from 1, of a difference is `value` and not zero.

    `difference` is that block for all sizes, or None where it is too large to expand.
    """

    block: tuple[int, int]
    difference: str | None
    dims: dict[str, int]
    values: dict[str, Rationals]
    value: Rationals

    def lines(self) -> list[str]:
        block = f"block ({self.block[0]}, {self.block[1]})"
        sizes = ", ".join(f"{name} = {size}" for name, size in self.dims.items())
        return [
            f"first in {block}" + (f", by {self.difference}" if self.difference else ""),
            f"counterexample{f' at {sizes}' if sizes else ''}, where it is off by {_matrix(self.value)}:",
            *(f"  {name} = {_matrix(value)}" for name, value in self.values.items()),
        ]


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The verdict on one claim or step. It holds wherever everything in `assumes` does.

    A step has a `chain` and a `rule`. If it stands, it has a `direction`: "equivalent", or "implies" if only the way
    forward is shown.
    """

    verdict: Word
    message: str
    assumes: tuple[str, ...] = ()
    counterexample: Counterexample | None = None
    chain: str | None = None
    rule: str | None = None
    direction: Literal["equivalent", "implies"] | None = None


@dataclass(frozen=True, repr=False)
class Verification:
    """The verdicts on a spec's claims and steps, by name and in order."""

    name: str
    claims: Mapping[str, Verdict]

    @property
    def status(self) -> Literal["verified", "undecided", "refuted"]:
        """The worst that befell a claim. "verified" allows for cited steps."""
        words = {each.verdict for each in self.claims.values()}
        return "refuted" if "refuted" in words else "undecided" if "undecided" in words else "verified"

    def to_dict(self) -> dict[str, Any]:
        """The verdicts in types that JSON can hold."""
        claims = {name: asdict(verdict) for name, verdict in self.claims.items()}
        return {"format_version": FORMAT_VERSION, "name": self.name, "status": self.status, "claims": claims}

    def __repr__(self) -> str:
        if not self.claims:
            return f"{self.name} is well formed, and has no claims to verify"
        lines = []
        for chain, group in groupby(self.claims.items(), lambda item: item[1].chain):
            lines += [f"chain {chain}"] if chain else []
            for name, each in group:
                rule = f" by {each.rule}" * bool(each.rule) + f" ({each.direction})" * bool(each.direction)
                notes = [f"assumes {text}" for text in each.assumes]
                notes += each.counterexample.lines() if each.counterexample else []
                indent = "  " * bool(chain)
                lines.append(f"{indent}{each.verdict:9}  {name}{rule}: {each.message}")
                lines += [f"{indent}{'':11}  {note}" for note in notes]
        words = [each.verdict for each in self.claims.values()]
        counts = ", ".join(f"{words.count(word)} {word}" for word in _WORDS if word in words)
        return "\n".join([*lines, f"{self.name}: {self.status} ({counts})"])


def _matrix(rows: Rationals) -> str:
    text = "; ".join(", ".join(row) for row in rows)
    return text if len(rows) == 1 and len(rows[0]) == 1 else f"[{text}]"
