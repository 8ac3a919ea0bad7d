"""The verdicts as Markdown, and whether they pass."""

from collections.abc import Iterable

from .problem import KINDS
from .trial import Verdict
from .units import DISTANT, OTHER_UNITS, SAME

STATUSES = ("certified", "infeasible", "unbounded", "undecided", "crashed")
MAX_UNDECIDED_FRACTION, MAX_CONDITION = 0.02, 1e8  # among the well-posed problems, up to this condition number
BANDS = (2, 4, 6, 8, 10, 12)


def passes(verdicts: list[Verdict]) -> bool:
    undecided, count = _undecided(verdicts)
    return not any(verdict.fault for verdict in verdicts) and undecided <= MAX_UNDECIDED_FRACTION * count


def report(verdicts: list[Verdict]) -> str:
    """Return the tables, and the seeds that need a look."""
    posed = [v for v in verdicts if v.well_posed]
    families = sorted({v.family for v in verdicts}, key=str.lower)
    undecided, count = _undecided(verdicts)
    parts = [
        _table("Kind", _grouped(verdicts, "kind", KINDS) | {"all": verdicts}),
        _table("Family", _grouped(verdicts, "family", families)),
        _table("Condition number", _bands(verdicts, "condition")),
        _table("Well-posed, by condition number", _bands(posed, "condition")),
        _table("Well-posed, by its mixing part", _bands(posed, "mixing")),
        _table("Well-posed, by second disguise", _grouped(posed, "units", (SAME, OTHER_UNITS, DISTANT))),
        f"Undecided among the well-posed up to a condition number of {MAX_CONDITION:.0e}: {undecided} of {count}.",
        _gaps(verdicts),
        _listed("False", [v for v in verdicts if v.false]),
        _listed("Crashed", [v for v in verdicts if v.status == "crashed"]),
        _listed("Well-posed and undecided", [v for v in posed if v.status == "undecided"]),
        _listed("Loose", [v for v in verdicts if v.loose]),
    ]
    return "\n\n".join(filter(None, parts))


def _grouped(verdicts: list[Verdict], attribute: str, values: Iterable[str]) -> dict[str, list[Verdict]]:
    return {value: [v for v in verdicts if getattr(v, attribute) == value] for value in values}


def _gaps(verdicts: list[Verdict]) -> str:
    optima = [v for v in verdicts if v.kind == "optimum" and v.status == "certified"]
    return f"Certified optima that have a gap: {sum(v.has_gap for v in optima)} of {len(optima)}."


def _undecided(verdicts: list[Verdict]) -> tuple[int, int]:
    statuses = [v.status for v in verdicts if v.well_posed and v.condition <= MAX_CONDITION]
    return statuses.count("undecided"), len(statuses)


def _bands(verdicts: list[Verdict], measure: str) -> dict[str, list[Verdict]]:
    bands: dict[int, list[Verdict]] = {top: [] for top in BANDS}
    for verdict in verdicts:
        bands[next((top for top in BANDS if getattr(verdict, measure) <= 10**top), BANDS[-1])].append(verdict)
    return {f"1e{top - 2} to 1e{top}": group for top, group in bands.items()}


def _table(heading: str, groups: dict[str, list[Verdict]]) -> str:
    lines = [[heading, "Problems", *STATUSES, "false", "over 0.5% loose"], ["---"] * (len(STATUSES) + 4)]
    for name, group in groups.items():
        counts = [sum(v.status == status for v in group) for status in STATUSES]
        counts += [sum(v.false for v in group), sum(v.loose for v in group)]
        lines += [[name, str(len(group)), *map(str, counts)]] if group else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _listed(heading: str, verdicts: list[Verdict]) -> str:
    return "\n".join([f"{heading}, by seed:\n", *(f"- {verdict}" for verdict in verdicts)]) if verdicts else ""
