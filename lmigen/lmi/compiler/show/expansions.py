"""Expanding each statement into the blocks that are shown, as close to its written form as possible."""

from collections.abc import Iterator
from dataclasses import replace

import sympy

from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Constraint, Expression, Spec
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import Named, Polynomial, Trace
from lmigen.lmi.compiler.prove.blocks import Blocks
from lmigen.lmi.compiler.prove.expand import Expander
from lmigen.lmi.compiler.prove.proofs import Checked
from lmigen.lmi.sdp.problem.module import ORDERINGS, PARTS

from .latex import IMAGINARY_UNIT


def objective(checked: Checked) -> Polynomial:
    """Expand the objective, which is zero if the spec has none."""
    real = checked.real
    if real.objective is None:
        return algebra.ZERO
    return _without_skew_transposes(Expander(real).expand(real.objective).whole())


def constraints(checked: Checked) -> Iterator[tuple[Constraint, Blocks]]:
    """Expand each constraint as it is written, with its norms and logdets, or in its real form where that is needed.

    The expansion takes scalars to be real, so it is wrong for a constraint with a complex scalar or trace.
    """
    written_expander, real_expander = Expander(checked.spec), Expander(checked.real)
    for written, real in zip(checked.spec.constraints, checked.real.constraints, strict=True):
        is_complex = _has_complex_scalar(written.expression, checked.spec)
        if is_complex or _has_complex_trace(written_expander.expand(written.expression)):
            shown, matrix = real, real_expander.expand(real.expression)
        else:
            shown, matrix = written, written_expander.expand(written.expression)
        yield _as_written(shown, matrix.square() if shown.relation in ORDERINGS else matrix)


def guarantees(checked: Checked) -> Iterator[tuple[Constraint, Blocks]]:
    """Yield each `ensure` statement with its blocks."""
    return (_as_written(each, checked.guarantees[each.name]) for each in checked.real.guarantees)


def _has_complex_scalar(expression: Expression, spec: Spec) -> bool:
    """Return whether it takes a real part, an imaginary part or a conjugate, or has a scalar with a complex name."""
    return any(
        node.operation == "part"
        or (node.is_scalar and any(spec.declared[name].kind in PARTS for name in terms.names(node)))
        for node in terms.walk([expression])
    )


def _has_complex_trace(matrix: Blocks) -> bool:
    traces = (trace for entry in matrix.entries.values() for trace in entry.atoms(Trace))
    return any(trace.has(sympy.I) or any(each.kind in PARTS for each in trace.atoms(Named)) for trace in traces)


def _as_written(constraint: Constraint, matrix: Blocks) -> tuple[Constraint, Blocks]:
    """Turn -M > 0, as the compiler stores it, back into M < 0."""
    if constraint.expression.operation == "negate":
        constraint = replace(constraint, relation=constraint.relation.replace(">", "<"))  # type: ignore[arg-type]
        matrix = matrix.apply(algebra.negate)
    return constraint, matrix.apply(lambda entry: _without_skew_transposes(entry).xreplace({sympy.I: IMAGINARY_UNIT}))


def _without_skew_transposes(polynomial: Polynomial) -> Polynomial:
    """Replace S' by -S for each skew S."""
    transposes = {each for each in polynomial.atoms(Named) if each.kind == "skew" and each.transposed}
    if not transposes:
        return polynomial

    def replaced(factor: Polynomial) -> Polynomial:
        return -algebra.transpose(factor) if factor in transposes else factor

    return algebra.add(algebra.multiply(scalar, *map(replaced, word)) for scalar, word in algebra.terms(polynomial))
