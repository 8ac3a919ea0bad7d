"""The derivation as the appendix of a LaTeX document. The layout is in templates/appendix.tex.jinja."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from lmigen.base.writing.templating import environment
from lmigen.lmi.compiler.parse.tree import Claim, Declared, Expression, Spec, Step
from lmigen.lmi.compiler.show import latex

from . import typesetting
from .obligations import inherited_hypotheses
from .symbolic.explanation import explain
from .typesetting import LatexNotation, Typesetter, text
from .verdicts import Counterexample, Verdict, Verification

_DIRECTIONS = {"equivalent": "is equivalent to", "implies": "implies", "implied": "follows from"}
# How each rule is cited. The fields are its arguments.
_REASONS = {
    "algebra": "expansion",
    "nonstrict": "dropping strictness",
    "strict": "requiring strictness",
    "scale": "scaling with ${}$",
    "congruence": "a congruence with ${}$",
    "slemma": "the matrix S-lemma for ${}$, with the bound ${}$ and the multiplier ${}$",
    "finsler": "Finsler's lemma for ${}$, with the null-space basis ${}$ and the multiplier ${}$",
    "petersen": "Petersen's lemma for the factors ${}$, ${}$ and ${}$, with the multiplier ${}$",
    "projection": "the projection lemma for ${}$, ${}$ and ${}$, with the null-space bases ${}$ and ${}$",
    "dualisation": "the dualisation lemma for ${}$ and ${}$",
}
_MAX_TERMS_PER_LINE = 3  # of a proof


@dataclass
class _Entry:
    """A claim or a step: the sentence that introduces it, its formula, and what supports or refutes it."""

    lead: str
    formula: str
    verdict: str = ""
    proof: Sequence[tuple[str, str]] = ()  # formulas, each with its reason
    assumes: Sequence[str] = ()
    discharged: Sequence[str] = ()
    counterexample: Sequence[str] = ()


@dataclass
class _Section:
    """A claim, or a chain with its conclusion."""

    title: str
    entries: list[_Entry] = field(default_factory=list)
    conclusion: str = ""
    assumes: Sequence[str] = ()


def appendix(spec: Spec, verification: Verification) -> str:
    """Return a document that states each verified claim and step with its reason, and says so where one fails."""
    typesetter = Typesetter(spec)
    statements = [each for each in spec.claims if each.name in verification.claims]
    hypotheses = inherited_hypotheses([cited for each in statements for cited in each.given])
    assumed = [(text(each.name), _relation(each, typesetter)) for each in hypotheses]
    sections = _sections(statements, verification, typesetter)
    document = (
        environment()
        .get_template("appendix.tex.jinja")
        .render(
            name=text(spec.name),
            status=verification.status,
            dims=[latex.name(name) for name in spec.having("dim")],
            roles={role: list(map(_declaration, spec.having(role).values())) for role in ("data", "var", "search")},
            definitions=[(latex.name(name), formula) for name, formula in typesetter.definitions.items()],
            hypotheses=assumed,
            sections=sections,
        )
    )
    return typesetting.in_ascii(document)


def _sections(statements: Sequence[Claim | Step], verification: Verification, typesetter: Typesetter) -> list[_Section]:
    sections: dict[tuple[str, str], _Section] = {}
    reached: dict[str, Expression] = {}  # the last matrix of each chain that has been set
    for statement in statements:
        verdict = verification.claims[statement.name]
        if isinstance(statement, Claim):
            entry = _entry("", _relation(statement, typesetter), verdict, verdict.assumes)
            sections["claim", statement.name] = _Section(f"Claim {text(statement.name)}", [entry])
            continue
        section = sections.setdefault(("chain", statement.chain), _Section(f"Chain {text(statement.chain)}"))
        if reached.get(statement.chain) is not statement.before:
            start = typesetter.inequality(statement.before, statement.relations[0])
            section.entries.append(_Entry("Start from", start))
        reached[statement.chain] = statement.after
        chain = verification.chains.get(statement.chain)
        formula = typesetter.inequality(statement.after, statement.relations[1])
        lead = _lead(statement, verdict, typesetter)
        section.entries.append(_entry(lead, formula, verdict, () if chain else verdict.assumes))
        if chain:
            section.conclusion = text(chain.conclusion[0].upper() + chain.conclusion[1:])
            section.assumes = list(map(_assumption, chain.assumes))
    return list(sections.values())


def _entry(lead: str, formula: str, verdict: Verdict, assumes: Sequence[str]) -> _Entry:
    word = verdict.verdict.capitalize() if verdict.holds else rf"\textbf{{{verdict.verdict.capitalize()}}}"
    return _Entry(
        lead,
        formula,
        f"{word}: {text(verdict.message)}.",
        list(_proof(verdict)),
        list(map(_assumption, assumes)),
        list(map(text, verdict.discharged)),
        _counterexample(verdict.counterexample) if verdict.counterexample else (),
    )


def _assumption(words: str) -> str:
    """Set an assumption as text. A hypothesis is cited by its name, since its formula stands above."""
    name, _, _ = words.partition(": ")
    return rf"the hypothesis \emph{{{text(name)}}}" if name.isidentifier() else text(words)


def _lead(step: Step, verdict: Verdict, typesetter: Typesetter) -> str:
    verb = _DIRECTIONS[verdict.direction] if verdict.direction else "is claimed to lead to"
    return rf"\emph{{Step {text(step.name)}.}} By {_reason(step, typesetter)}, this {verb}"


def _reason(step: Step, typesetter: Typesetter) -> str:
    def values(bindings: Sequence[tuple[str, Expression]]) -> str:
        return ", ".join(f"${latex.name(name)} = {typesetter.formula(value)}$" for name, value in bindings)

    numbers = ", ".join(map(str, step.blocks))
    match step.rule:
        case "schur":
            return f"a Schur complement on {'blocks' if len(step.blocks) > 1 else 'block'} {numbers}"
        case "reorder":
            return f"taking the blocks in the order {numbers}"
        case "bound":
            return "a bound" + (f" from {text(', '.join(each.name for each in step.given))}" if step.given else "")
        case "restriction":
            return f"the restriction {values(step.backward)}"
        case "substitution":
            undo = f", which is undone by {values(step.backward)}" if step.backward else ""
            return f"the change of variables {values(step.forward)}{undo}"
    return _REASONS[step.rule].format(*map(typesetter.formula, step.matrices))


def _relation(claim: Claim, typesetter: Typesetter) -> str:
    sign = typesetter.sign(claim.relation, claim.left)
    return f"{typesetter.formula(claim.left)} {sign} {typesetter.formula(claim.right)}{latex.ranges(claim.loops)}"


def _proof(verdict: Verdict) -> Iterator[tuple[str, str]]:
    for left, terms, relation, reason in explain(verdict.evidence, LatexNotation()):
        groups = (terms[start : start + _MAX_TERMS_PER_LINE] for start in range(0, len(terms), _MAX_TERMS_PER_LINE))
        total = r" \\ & + ".join(" + ".join(each) for each in groups).replace("+ -", "- ")
        is_long = len(terms) > 1 and bool(left)
        formula = (r" \\ & = " if is_long else " = ").join(filter(None, [left, total]))
        yield rf"\begin{{aligned}} & {formula} {latex.RELATIONS.get(relation, '=')} 0 \end{{aligned}}", text(reason)


def _counterexample(found: Counterexample) -> list[str]:
    sizes = [f"{latex.name(name)} = {size}" for name, size in found.dims.items()]
    return sizes + [
        rf"\text{{{text(name)}}} = {latex.matrix([[typesetting.number(Fraction(x)) for x in row] for row in value])}"
        for name, value in found.values.items()
        if value and value[0]
    ]


def _declaration(declared: Declared) -> str:
    rows, columns = (latex.polynomial(size, is_scalar=True) for size in declared.shape)
    spaces = {"scalar": r"\mathbb{R}", "symmetric": rf"\mathbb{{S}}^{{{rows}}}"}
    space = spaces.get(declared.kind, rf"\mathbb{{R}}^{{{rows} \times {columns}}}")
    whole, _, part = declared.name.partition(".")
    symbol = rf"\operatorname{{{part.capitalize()}}} {latex.name(whole)}" if part else latex.name(whole)
    if declared.loops:
        places = ",".join(r"\bullet" for _ in declared.loops)
        symbol = f"{{{symbol}}}_{{{places}}}"
    structure = f" ({declared.kind})" if declared.kind in ("diagonal", "skew") else ""
    return rf"${symbol} \in {space}${structure}"
