"""The blocks that are shown for each statement: as near to what the spec writes as expansion allows."""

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

from .latex import UNIT


def objective(checked: Checked) -> Polynomial:
    real = checked.real
    return _signed(Expander(real).expand(real.objective).whole()) if real.objective else algebra.ZERO


def constraints(checked: Checked) -> Iterator[tuple[Constraint, Blocks]]:
    """Norms and logdets stay as they are. A constraint is in its real form if a scalar in it has a complex name."""
    spec, expanders = checked.spec, (Expander(checked.spec), Expander(checked.real))
    for written, real in zip(spec.constraints, checked.real.constraints, strict=True):
        shown, expander = (
            (written, expanders[0]) if _has_real_scalars(written.expression, spec) else (real, expanders[1])
        )
        matrix = expander.expand(shown.expression)
        traces = (trace for entry in matrix.entries.values() for trace in entry.atoms(Trace))
        if any(trace.has(sympy.I) or any(each.kind in PARTS for each in trace.atoms(Named)) for trace in traces):
            shown, matrix = real, expanders[1].expand(real.expression)
        yield _as_written(shown, matrix.square() if shown.relation in ORDERINGS else matrix)


def guarantees(checked: Checked) -> Iterator[tuple[Constraint, Blocks]]:
    return (_as_written(each, checked.guarantees[each.name]) for each in checked.real.guarantees)


def _has_real_scalars(expression: Expression, spec: Spec) -> bool:
    """Then ' may stand for the conjugate transpose: the expansion only assumes that it leaves named scalars alone."""
    return not any(
        each.operation == "part"
        or (each.is_scalar and any(spec.declared[name].kind in PARTS for name in terms.names(each)))
        for each in terms.walk([expression])
    )


def _as_written(constraint: Constraint, matrix: Blocks) -> tuple[Constraint, Blocks]:
    """M < 0 is left so."""
    if constraint.expression.operation == "negate":
        turned = constraint.relation.replace(">", "<")
        constraint, matrix = replace(constraint, relation=turned), matrix.apply(algebra.negate)  # type: ignore[arg-type]
    return constraint, matrix.apply(lambda entry: _signed(entry).xreplace({sympy.I: UNIT}))


def _signed(polynomial: Polynomial) -> Polynomial:
    """With -S for the transpose of a skew S."""
    turned = {each for each in polynomial.atoms(Named) if each.kind == "skew" and each.transposed}

    def plain(factor: Polynomial) -> Polynomial:
        return -algebra.transpose(factor) if factor in turned else factor

    products = (algebra.multiply(scalar, *map(plain, word)) for scalar, word in algebra.terms(polynomial))
    return algebra.add(products) if turned else polynomial
