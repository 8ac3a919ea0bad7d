"""Polynomials in matrices, as sympy sums of noncommutative products.

A polynomial is always expanded, and each of its words (a product of matrix factors) is in a normal form, so two
polynomials that sympy finds equal are equal for all sizes. The empty word is the identity. A stretch of a word that
is 1 by 1 commutes, and is moved into the coefficient as a trace.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any, TypeAlias

import sympy
from sympy.core.symbol import Str

from .. import limits
from ..parse.tree import Declared, Size, is_nonnegative

Polynomial: TypeAlias = Any
Word: TypeAlias = tuple[Any, ...]

ZERO, IDENTITY = sympy.S.Zero, sympy.S.One
_REMEMBERED = 4096  # results of each cached function, so that a long-lived process does not grow


class Unknown(sympy.Symbol):  # type: ignore[misc]
    """A scalar variable."""


class Factor(sympy.Expr):  # type: ignore[misc]
    """A matrix that expansion leaves whole. Its first two arguments are its shape."""

    is_commutative = False
    is_number = False

    @property
    def shape(self) -> tuple[Size, Size]:
        return self.args[:2]

    def _sympystr(self, printer: Any) -> str:
        return _describe_factor(self)


class Named(Factor):
    """Named(rows, columns, name, kind, role, transposed): a declared matrix, or its transpose."""

    name = property(lambda self: self.args[2].name)
    kind = property(lambda self: self.args[3].name)
    is_variable = property(lambda self: self.args[4].name == "var")
    transposed = property(lambda self: bool(self.args[5]))


class Selector(Factor):
    """Selector(rows, columns, offset, transposed): the columns of an identity that start at an offset.

    Selectors put blocks in their places where two matrices are partitioned differently.
    """

    offset = property(lambda self: self.args[2])
    transposed = property(lambda self: bool(self.args[3]))


class Inverse(Factor):
    """Inverse(size, size, polynomial)."""

    inner = property(lambda self: self.args[2])


class Trace(sympy.Expr):  # type: ignore[misc]
    """Trace(*word), in the rotation and orientation that comes first."""

    is_commutative = True
    is_number = False

    def _sympystr(self, printer: Any) -> str:
        return f"trace({_describe_word(self.args)})"


def symbol(declared: Declared) -> Polynomial:
    """The polynomial that a declared name stands for."""
    if declared.kind == "scalar":
        return (Unknown if declared.role == "var" else sympy.Symbol)(declared.name)
    labels = map(Str, (declared.name, declared.kind, declared.role))
    return ZERO if 0 in declared.shape else monomial((Named(*declared.shape, *labels, ZERO),))


def selector(offset: Size, size: Size, whole: Size) -> Polynomial:
    """The matrix that puts `size` rows at `offset` among `whole` rows."""
    return ZERO if size == 0 else IDENTITY if size == whole else Selector(whole, size, offset, ZERO)


@lru_cache(maxsize=_REMEMBERED)
def terms(polynomial: Polynomial) -> tuple[tuple[Any, Word], ...]:
    """Each term as a scalar coefficient and a word, shortest first and in a fixed order."""
    found = []
    for term in sympy.Add.make_args(polynomial) if polynomial != 0 else ():
        factors = sympy.Mul.make_args(term)
        powers = (factor.as_base_exp() for factor in factors if not factor.is_commutative)
        word = tuple(base for base, exponent in powers for _ in range(exponent))
        found.append((sympy.Mul(*(factor for factor in factors if factor.is_commutative)), word))
    return tuple(sorted(found, key=lambda term: (len(term[1]), _describe_word(term[1]))))


def length(polynomial: Polynomial) -> int:
    """The number of terms."""
    return 0 if polynomial is ZERO else len(sympy.Add.make_args(polynomial))


def add(polynomials: Iterable[Polynomial]) -> Polynomial:
    """The sum."""
    result = sympy.Add(*polynomials)
    _require_few(len(sympy.Add.make_args(result)))
    return result


def negate(polynomial: Polynomial) -> Polynomial:
    """The negative. sympy's own minus leaves a noncommutative sum in parentheses."""
    return add(-term for term in sympy.Add.make_args(polynomial))


def multiply(first: Polynomial, *others: Polynomial) -> Polynomial:
    """The expanded product."""
    for second in others:
        if first == 0 or second == 0:
            return ZERO
        if first == 1 or second == 1:
            first = second if first == 1 else first
            continue
        _require_few(len(terms(first)) * len(terms(second)))
        first = add(a * b * monomial(left + right) for a, left in terms(first) for b, right in terms(second))
    return first


def transpose(polynomial: Polynomial) -> Polynomial:
    """The transpose."""
    return add(coefficient * monomial(transpose_word(word)) for coefficient, word in terms(polynomial))


def transpose_word(word: Word) -> Word:
    """The transposed factors in reverse order."""
    return tuple(map(_transpose_factor, reversed(word)))


def trace(polynomial: Polynomial, size: Size) -> Polynomial:
    """The trace of a polynomial with `size` rows and columns."""
    return add(multiply(coefficient, _trace(word) if word else size) for coefficient, word in terms(polynomial))


def invert(polynomial: Polynomial, size: Size) -> Polynomial:
    """The inverse. Raises ZeroDivisionError for a polynomial that is zero."""
    if size == 0:
        return ZERO
    if polynomial == 0:
        raise ZeroDivisionError
    if polynomial.is_commutative:
        return sympy.expand_mul(1 / polynomial)
    (coefficient, word), *more = terms(polynomial)
    if more or any(factor.shape != (size, size) for factor in word):
        return Inverse(size, size, polynomial)
    inverses = (f.inner if isinstance(f, Inverse) else Inverse(size, size, f) for f in reversed(word))
    return multiply(invert(coefficient, IDENTITY), *inverses)


def differentiate(polynomial: Polynomial, scalar: Any) -> Polynomial:
    """The derivative by a scalar symbol."""
    parts = []
    for coefficient, word in terms(polynomial) if polynomial.has(scalar) else ():
        # Traces stand aside as plain symbols while sympy applies the chain rule to the coefficient.
        aside = {found: sympy.Dummy() for found in coefficient.atoms(Trace)}
        back = {dummy: found for found, dummy in aside.items()}
        plain = coefficient.xreplace(aside)
        rates = {scalar: IDENTITY} | {
            dummy: trace(_differentiate_word(found.args, scalar), found.args[0].shape[0])
            for found, dummy in aside.items()
        }
        for inner, rate in rates.items():
            parts.append(multiply(sympy.expand_mul(plain.diff(inner)).xreplace(back), rate, monomial(word)))
        parts.append(multiply(coefficient, _differentiate_word(word, scalar)))
    return add(parts)


def vanishes(polynomial: Polynomial) -> bool:
    """Whether the polynomial is zero once each word's coefficient is put over one denominator."""
    by_word = groupby(terms(polynomial), key=lambda term: term[1])
    sums = (sympy.Add(*(coefficient for coefficient, _ in group)) for _, group in by_word)
    return all(sympy.expand(each.as_numer_denom()[0]) == 0 for each in sums)


def variables(polynomial: Polynomial) -> set[str]:
    """The names of the variables that occur anywhere in the polynomial."""
    return {
        found.name for found in polynomial.atoms(Unknown, Named) if not isinstance(found, Named) or found.is_variable
    }


def is_affine(term: Polynomial) -> bool:
    """Whether a single term has at most one variable, as a plain factor or in a trace."""
    varying = [factor for factor in sympy.Mul.make_args(term) if variables(factor)]
    if len(varying) == 1 and isinstance(varying[0], Trace):
        varying = [factor for factor in varying[0].args if variables(factor)]
    return not varying or (len(varying) == 1 and isinstance(varying[0], Unknown | Named))


def describe(polynomial: Polynomial, identity: str = "") -> str:
    """The polynomial much as a spec would write it, with `identity` for the empty word."""
    texts = []
    for coefficient, word in terms(polynomial):
        scalar = str(coefficient).replace("**", "^")
        factors = _describe_word(word) or identity
        texts.append({"1": "", "-1": "-"}.get(scalar, scalar + "*") + factors if factors else scalar)
    return " + ".join(texts).replace("+ -", "- ") or "0"


@lru_cache(maxsize=_REMEMBERED)
def monomial(word: Word) -> Polynomial:
    """The product of the factors, in normal form."""
    if len(word) > limits.FACTORS:
        raise limits.LimitError(f"has a product of more than {limits.FACTORS} factors")
    word = _sort_diagonals(word)
    for index, (left, right) in enumerate(pairwise(word)):
        if (joined := _join(left, right)) is not None:
            middle = () if joined == 1 else (joined,)
            return ZERO if joined == 0 else monomial(word[:index] + middle + word[index + 2 :])
    sizes = [factor.shape[0] for factor in word] + [factor.shape[1] for factor in word[-1:]]
    cuts = [index for index, size in enumerate(sizes) if size == 1]
    if len(cuts) < 2:
        return sympy.Mul(*word)
    return _trace(word[cuts[0] : cuts[1]]) * monomial(word[: cuts[0]] + word[cuts[1] :])


def _sort_diagonals(word: Word) -> Word:
    """Diagonal matrices commute, so each run of them is sorted."""

    def is_diagonal(factor: Any) -> bool:
        factor = factor.inner if isinstance(factor, Inverse) else factor
        return isinstance(factor, Named) and factor.kind == "diagonal"

    runs = (sorted(run, key=_describe_factor) if diagonal else run for diagonal, run in groupby(word, is_diagonal))
    return tuple(factor for run in runs for factor in run)


def _join(left: Any, right: Any) -> Polynomial | None:
    """The product of two neighbours where it is zero, the identity or one factor."""
    if (isinstance(left, Inverse) and left.inner == right) or (isinstance(right, Inverse) and right.inner == left):
        return IDENTITY
    if not (isinstance(left, Selector) and isinstance(right, Selector)) or (right.transposed and not left.transposed):
        return None
    (rows, _), (_, columns) = left.shape, right.shape
    if left.transposed == right.transposed:
        return Selector(rows, columns, left.offset + right.offset, left.args[3])
    shift = right.offset - left.offset
    if is_nonnegative(shift - rows) or is_nonnegative(-shift - columns):
        return ZERO
    if is_nonnegative(shift) and is_nonnegative(rows - shift - columns):
        return selector(shift, columns, rows)
    if is_nonnegative(-shift) and is_nonnegative(columns + shift - rows):
        return transpose(selector(-shift, rows, columns))
    return None


@lru_cache(maxsize=_REMEMBERED)
def _transpose_factor(factor: Any) -> Any:
    rows, columns, *rest = factor.args
    if isinstance(factor, Inverse):
        return Inverse(rows, columns, transpose(factor.inner))
    if isinstance(factor, Named) and factor.kind != "matrix":
        return factor
    return type(factor)(columns, rows, *rest[:-1], 1 - rest[-1])


def _trace(word: Word) -> Trace:
    rotations = (each[index:] + each[:index] for each in (word, transpose_word(word)) for index in range(len(word)))
    return Trace(*min(rotations, key=lambda each: (_describe_word(each).count("'"), _describe_word(each))))


def _differentiate_word(word: Word, scalar: Any) -> Polynomial:
    return add(
        multiply(-1 * monomial(word[: index + 1]), differentiate(factor.inner, scalar), monomial(word[index:]))
        for index, factor in enumerate(word)
        if isinstance(factor, Inverse)
    )


def _require_few(count: int) -> None:
    if count > limits.TERMS:
        raise limits.LimitError(f"expands to more than {limits.TERMS} terms")


def _describe_word(word: Sequence[Any]) -> str:
    return "*".join(map(_describe_factor, word))


@lru_cache(maxsize=_REMEMBERED)
def _describe_factor(factor: Any) -> str:
    if isinstance(factor, Inverse):
        return f"inv({describe(factor.inner, 'I')})"
    if isinstance(factor, Named):
        return factor.name + "'" * factor.transposed
    whole, size = factor.shape[::-1] if factor.transposed else factor.shape
    parts = [(factor.offset, f"0({factor.offset})"), (size, f"I({size})"), (whole - size - factor.offset, "0")]
    return "[" + "; ".join(text for height, text in parts if height != 0) + "]" + "'" * factor.transposed
