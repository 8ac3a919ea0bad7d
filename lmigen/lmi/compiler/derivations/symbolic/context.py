"""Sums of squares, and what a proof by one may rest on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from lmigen.lmi.compiler.derivations.obligations import Definiteness
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import ONE, Expression
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.algebra import Inverse, MatrixCall, Polynomial
from lmigen.lmi.compiler.prove.blocks import Blocks

from . import matrices
from .prover import Prover
from .relations import denominators
from .signs import Sign, Signs


@dataclass(frozen=True, eq=False)
class Square:
    """The term scalar * factor' * weight * factor, or its trace. No weight is the identity."""

    scalar: Any
    factor: Blocks
    weight: "Positive | None" = None
    is_traced: bool = False

    def expand(self) -> Blocks:
        product = matrices.congruent(self.weight.matrix if self.weight else None, self.factor).scale(self.scalar)
        return Blocks.single(ONE, ONE, product.trace()) if self.is_traced else product


@dataclass(frozen=True, eq=False)
class Positive:
    """The statement that a matrix is positive semidefinite, or `strictly` definite, with its evidence.

    It is a premise with a `name`, or the sum of `squares`. `support` has definite matrices that show the inverses in
    the squares to exist, and their factors to have full rank.
    """

    matrix: Blocks
    strictly: bool
    name: str = ""
    squares: tuple[Square, ...] = ()
    support: tuple["Positive", ...] = ()


class Context:
    """The premises of a proof, and the inverses that it may take to exist: those in the `stated` expressions."""

    def __init__(self, prover: Prover, premises: Sequence[Definiteness], stated: Iterable[Expression]) -> None:
        self.prover = prover
        self.premises = [Positive(prover.expand(each.matrix).square(), each.strictly, each.text) for each in premises]
        roots = [*stated, *(each.matrix for each in premises)]
        entries = [
            entry for each in terms.divisors(roots) for entry in prover.expand(terms.inverted(each)).entries.values()
        ]
        inverses = {inverse for entry in entries for inverse in entry.atoms(Inverse)}
        self.inverses = inverses | set(map(algebra.transpose, inverses))
        self.premises += _square_roots(prover, roots)
        scalars = [
            (each.matrix[i, i], Sign.POSITIVE if each.strictly else Sign.NONNEGATIVE)
            for each in self.premises
            for i, size in enumerate(each.matrix.rows)
            if size.is_Integer and size > 0 and each.matrix[i, i].is_commutative
        ]
        self.signs = Signs(scalars, {divisor for entry in entries for divisor in denominators(entry)})

    def has_inverse(self, polynomial: Polynomial) -> bool:
        """Return whether a square polynomial is an inverse, or has one that is stated or that a hypothesis names."""
        if isinstance(polynomial, Inverse) or any(each.inner == polynomial for each in self.inverses):
            return True
        named = [matrix[0, 0] for matrix in self.prover.invertible if matrices.is_single(matrix)]
        return polynomial in named or algebra.transpose(polynomial) in named


def _square_roots(prover: Prover, roots: Sequence[Expression]) -> list[Positive]:
    """List the square roots of symmetric matrices, which are semidefinite wherever they are real."""
    expanded = (
        prover.expand(node) for node in terms.walk(roots) if (node.operation, node.name) == ("function", "sqrtm")
    )
    return [
        Positive(root, False, "the definition of sqrtm")
        for root in expanded
        if isinstance(root[0, 0], MatrixCall) and root[0, 0] == algebra.transpose(root[0, 0])
    ]
