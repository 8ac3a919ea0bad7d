"""What a chain's last inequality is to its first, from the directions of its steps."""

from collections.abc import Mapping

from lmigen.lmi.compiler.derivations.verdicts import Chain, Relationship, Verdict


def summarise(steps: Mapping[str, Verdict], required: str | None) -> Chain:
    """Compose the verdicts on all steps of a chain."""
    last_is, message = _relationship(steps)
    assumes = tuple(dict.fromkeys(text for verdict in steps.values() for text in verdict.assumes))
    return Chain(last_is=last_is, message=message, assumes=assumes, required=required)


def _relationship(steps: Mapping[str, Verdict]) -> tuple[Relationship, str]:
    for name, verdict in steps.items():
        if not verdict.holds:
            return "unrelated", f"nothing is shown about the last inequality, since {name} is {verdict.verdict}"
    forward = ", ".join(name for name, verdict in steps.items() if verdict.direction == "implies")
    backward = ", ".join(name for name, verdict in steps.items() if verdict.direction == "implied")
    if forward and backward:
        return "unrelated", (
            f"neither the first inequality nor the last is shown to imply the other: the chain runs only forward at "
            f"{forward}, and only backward at {backward}"
        )
    if forward:
        return "necessary", (
            f"the last inequality is only necessary for the first: a solution of it may not give one of the first, "
            f"because of {forward}"
        )
    if backward:
        return "sufficient", f"the last inequality is sufficient for the first, and may be conservative at {backward}"
    return "equivalent", "the last inequality is equivalent to the first"
