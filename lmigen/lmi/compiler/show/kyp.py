"""Says which LMIs of a spec have the Kalman-Yakubovich-Popov (KYP) form, for all sizes and data.

The solver's own pattern search decides, on a model of the spec in which each symmetric variable P is 1 by 1. A term
c·a P b' has the words a and b, each in its block row, and the model has one row for each such placed word. Distinct
words are then independent, as they are for generic data. All other terms only mark their block rows as occupied.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy

from lmigen.base.arrays import Array
from lmigen.lmi.compiler.parse.tree import Constraint, is_nonnegative
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import MatrixCall, Named, Word
from lmigen.lmi.compiler.prove.blocks import Blocks
from lmigen.lmi.compiler.prove.proofs import Checked
from lmigen.lmi.sdp.problem import module
from lmigen.lmi.sdp.problem.statement import Statement
from lmigen.lmi.sdp.solvers.kyp.pattern import MIN_STATES, KypLmi, find_pattern

from .listing import Listing

_PlacedWord = tuple[int, Word]


class _Term(NamedTuple):
    """The term coefficient·left P right' in a member of the symmetric variable P."""

    variable: Named
    coefficient: Any
    left: _PlacedWord
    right: _PlacedWord


def with_kyp_notes(listing: Listing, checked: Checked) -> Listing:
    """Add a comment under the title for each LMI that the KYP method takes, if the sizes are large enough."""
    notes = [
        f"# {lmi.name} has the KYP form in {lmi.variable}: where {lmi.variable} is large, solve takes O(n^3) operations"
        for lmi in _kyp_lmis(checked)
    ]
    title, *rest = listing.text.split("\n")
    return replace(listing, text="\n".join([title, *notes, *rest]))


def _kyp_lmis(checked: Checked) -> list[KypLmi]:
    """Return the model's KYP LMIs, unless another variable has as many unknowns as a Lyapunov matrix."""
    declared = checked.core.having("var")
    names = [name for name, each in declared.items() if each.kind == "symmetric" and _may_be_large(each.shape[0])]
    models = [
        model
        for constraint in checked.core.constraints
        for model in _models(constraint, checked.matrices[constraint.name], names)
    ]
    variables = dict.fromkeys(names, module.Declaration("symmetric", (1, 1)))
    pattern = find_pattern(Statement(variables, module.Terms(0.0, {}, models), 1.0))
    if pattern is None:
        return []
    taken = {lmi.variable for lmi in pattern.lmis.values()}
    shapes = {declared[name].shape for name in taken}
    is_outweighed = any(
        each.shape in shapes and each.kind != "diagonal" for each in declared.values() if each.name not in taken
    )
    return [] if is_outweighed else list(pattern.lmis.values())


def _may_be_large(size: Any) -> bool:
    return not isinstance(size, int | sympy.Integer) or bool(size >= MIN_STATES)


def _models(constraint: Constraint, matrix: Blocks, names: list[str]) -> list[module.Constraint]:
    """Return the model of a constraint, and an equality in each variable that the constraint rules out."""
    terms, occupied, tangled = _sorted_terms(matrix, names)
    relation = constraint.relation if constraint.relation in module.ORDERINGS else "=="
    if relation != "==":  # an LMI that may be small, such as C P C' < Z, is taken to be so
        terms = [term for term in terms if is_nonnegative(constraint.expression.shape[0] - term.variable.shape[0])]
    constant, products = _numbers(terms, occupied)
    # A bound on a variable may hold a constant, but no other variable.
    others = set().union(*map(algebra.variables, matrix.entries.values())) - {each.variable for each in products}
    multiples = [module.Multiple("", np.ones((1, 1)), 0 * constant)] if others else []
    model = module.Constraint(constraint.name, relation, constant, products, multiples)
    ruled_out = sorted(tangled | _shared(constraint, terms))
    vetoes = [module.Product(name, constant, constant) for name in ruled_out]
    return [model, module.Constraint(f"{constraint.name} rules out", "==", constant, vetoes, [])]


def _numbers(terms: list[_Term], occupied: set[int]) -> tuple[Array, list[module.Product]]:
    """Return the model's constant, which is zero only for the empty word in a free block row, and its products."""
    rows = list(dict.fromkeys(word for term in terms for word in (term.left, term.right)))
    units = dict(zip(rows, np.eye(len(rows))[:, :, None], strict=True))
    values = _generic_values([term.coefficient for term in terms])
    products = [
        module.Product(term.variable.name, value * units[term.left], units[term.right])
        for term, value in zip(terms, values, strict=True)
    ]
    return np.diag([1.0 if word or block in occupied else 0.0 for block, word in rows]), products


def _shared(constraint: Constraint, terms: list[_Term]) -> set[str]:
    """Return the variables that several LMIs of a family share, and those of which one LMI has several members."""
    members = {term.variable for term in terms}
    counts = Counter(member.name for member in members)
    indices = {loop.symbol for loop in constraint.loops}
    return {each.name for each in members if counts[each.name] > 1 or indices - sympy.Tuple(*each.indices).free_symbols}


def _sorted_terms(matrix: Blocks, names: list[str]) -> tuple[list[_Term], set[int], set[str]]:
    """Return the terms in these variables, the block rows with others, and the variables inside a sum or a call."""
    terms, occupied, tangled = [], set(), set()
    for (i, j), entry in matrix.entries.items():
        for coefficient, word in algebra.terms(entry):
            tangled |= {name for each in word if isinstance(each, MatrixCall) for name in algebra.variables(each)}
            places = [k for k, each in enumerate(word) if isinstance(each, Named) and each.name in names]
            if not places:
                occupied.add(i)
                continue
            k = places[0]
            terms.append(_Term(word[k], coefficient, (i, word[:k]), (j, algebra.transpose_word(word[k + 1 :]))))
    return terms, occupied, tangled & set(names)


def _generic_values(coefficients: list[Any]) -> list[float]:
    """Evaluate the coefficients with unrelated numbers between 0 and 1 in the place of their symbolic factors."""
    stand_ins: dict[Any, float] = {}

    def value(factor: Any) -> float:
        base, exponent = factor.as_base_exp()
        if factor.is_Rational:
            return float(factor)
        if not exponent.is_Integer:
            base, exponent = factor, 1
        return float(stand_ins.setdefault(base, 1 / math.log(len(stand_ins) + 3)) ** int(exponent))

    return [math.prod(map(value, sympy.Mul.make_args(coefficient))) for coefficient in coefficients]
