"""Noncommutative polynomials in matrices of symbolic size, as sympy expressions in a normal form.

A word is a product of matrix factors, and the empty word is the identity. A polynomial is an expanded sum of words with
commutative coefficients. The normal form cancels A inv(A), sorts adjacent diagonal matrices, multiplies adjacent
selectors and Kronecker products, and moves each subword that is 1 by 1 into the coefficient as a trace. Two polynomials
that sympy finds equal are therefore equal for all sizes. The converse does not hold.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any, TypeAlias

import sympy
from sympy.core.symbol import Str

from lmigen.base.budget import checkpoint
from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.parse.tree import Declared, Index, Loop, Size, is_nonnegative

Polynomial: TypeAlias = Any
Word: TypeAlias = tuple[Any, ...]

ZERO, IDENTITY = sympy.S.Zero, sympy.S.One
_NULL_TRANSPOSES = {"null": "null'", "null'": "null"}
_MAX_CACHED = 4096  # results of each cached function, so that a long-lived process does not grow


class Unknown(sympy.Symbol):  # type: ignore[misc]
    """A scalar variable."""

    is_variable, indices = True, ()


class Member(sympy.Expr):  # type: ignore[misc]
    """Member(name, role, indices): a scalar of a family."""

    is_commutative = True
    is_number = False
    name = property(lambda self: self.args[0].name)
    is_variable = property(lambda self: self.args[1].name == "var")
    indices = property(lambda self: tuple(self.args[2]))

    def _sympystr(self, printer: Any) -> str:
        return self.name + _subscript(self.indices)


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
    """Named(rows, columns, name, kind, role, indices, transposed): a declared matrix or member, or its transpose."""

    name = property(lambda self: self.args[2].name)
    kind = property(lambda self: self.args[3].name)
    is_variable = property(lambda self: self.args[4].name == "var")
    is_symmetric = property(lambda self: self.kind in ("symmetric", "diagonal", "hermitian"))
    indices = property(lambda self: tuple(self.args[5]))
    transposed = property(lambda self: bool(self.args[6]))


class Selector(Factor):
    """Selector(rows, columns, offset, transposed): the columns of an identity that start at an offset.

    Selectors put blocks in their places where two matrices are partitioned differently.
    """

    offset = property(lambda self: self.args[2])
    transposed = property(lambda self: bool(self.args[3]))


class Inverse(Factor):
    """Inverse(size, size, polynomial)."""

    inner = property(lambda self: self.args[2])


class Call(sympy.Expr):  # type: ignore[misc]
    """A function of polynomials that expansion leaves whole. Its last arguments are its name, operands and sizes.

    The sizes are a sum's loop, and otherwise the operands' shapes. The operands of a sum, of "kron" and of
    "entrywise" are single terms. "diagonal" spreads a column along a diagonal. The second operand of "power" is its
    exponent. For all but "null", the transpose of the value is the value at the transpose.
    """

    is_number = False
    name = property(lambda self: self.args[-3].name)
    operands = property(lambda self: tuple(self.args[-2]))
    sizes = property(lambda self: tuple(self.args[-1]))
    shapes = property(lambda self: list(zip(self.sizes[::2], self.sizes[1::2], strict=False)))
    is_linear = property(lambda self: self.name in ("sum", "kron", "entrywise"))

    def _sympystr(self, printer: Any) -> str:
        return _describe_call(self)


class ScalarCall(Call):
    """ScalarCall(name, operands, sizes)."""

    is_commutative = True


class MatrixCall(Call, Factor):
    """MatrixCall(rows, columns, name, operands, sizes)."""

    is_commutative = False


class Trace(sympy.Expr):  # type: ignore[misc]
    """Trace(*word), with the word in the canonical rotation and orientation that `_trace` chooses."""

    is_commutative = True
    is_number = False

    def _sympystr(self, printer: Any) -> str:
        found = entry_of(self)
        if not found:
            return f"trace({_describe_word(self.args)})"
        word, *place = found
        return (f"({_describe_word(word)})" if len(word) > 1 else _describe_word(word)) + _subscript(place)


def entry_of(trace: Trace) -> tuple[Word, Size, Size] | None:
    """Return the word, the row and the column if the trace only picks one entry of a word, and otherwise None."""
    word = trace.args
    for start in range(len(word)):
        inner = word[start:] + word[:start]
        first, last = inner[0], inner[-1]
        if first.shape[0] != 1:
            continue
        row = column = IDENTITY
        if isinstance(first, Selector):
            inner, row = inner[1:], first.offset + 1
        if isinstance(last, Selector):
            inner, column = inner[:-1], last.offset + 1
        if 0 < len(inner) < len(word):
            return inner, row, column
    return None


def symbol(declared: Declared, indices: Sequence[Size] = ()) -> Polynomial:
    """Return the polynomial that a declared name, or one of its members, stands for."""
    if declared.kind == "scalar" and indices:
        return Member(Str(declared.name), Str(declared.role), sympy.Tuple(*indices))
    if declared.kind == "scalar":
        return (Unknown if declared.role == "var" else sympy.Symbol)(declared.name)
    labels = map(Str, (declared.name, declared.kind, declared.role))
    matrix = ZERO if 0 in declared.shape else monomial((Named(*declared.shape, *labels, sympy.Tuple(*indices), ZERO),))
    # As (S - S')/2, a skew matrix needs no rule of its own.
    return multiply(sympy.S.Half, add([matrix, negate(transpose(matrix))])) if declared.kind == "skew" else matrix


def call(name: str, shape: Sequence[Size], operands: Sequence[Polynomial], sizes: Sequence[Size]) -> Polynomial:
    """Return a function's value of this shape, as an opaque factor."""
    arguments = Str(name), sympy.Tuple(*operands), sympy.Tuple(*sizes)
    return ScalarCall(*arguments) if tuple(shape) == (1, 1) else MatrixCall(*shape, *arguments)


def kron(left: Polynomial, right: Polynomial, sizes: Sequence[Size]) -> Polynomial:
    """Expand the Kronecker product term by term. `sizes` are the two shapes."""
    shape = [sympy.expand(sizes[side] * sizes[side + 2]) for side in (0, 1)]
    if (1, 1) in (tuple(sizes[:2]), tuple(sizes[2:])):
        return multiply(left, right)
    _limit_terms(length(left) * length(right))
    return add(
        a * b * (call("kron", shape, (monomial(one), monomial(other)), sizes) if one or other else IDENTITY)
        for a, one in terms(left)
        for b, other in terms(right)
    )


def selector(offset: Size, size: Size, whole: Size) -> Polynomial:
    """Return the matrix that puts `size` rows at `offset` among `whole` rows."""
    if size == 0:
        return ZERO
    return IDENTITY if size == whole else Selector(whole, size, offset, ZERO)


@lru_cache(maxsize=_MAX_CACHED)
def terms(polynomial: Polynomial) -> tuple[tuple[Any, Word], ...]:
    """Split into pairs of a scalar coefficient and a word, shortest first and in a fixed order."""
    found = []
    for term in sympy.Add.make_args(polynomial) if polynomial != 0 else ():
        factors = sympy.Mul.make_args(term)
        powers = (factor.as_base_exp() for factor in factors if not factor.is_commutative)
        word = tuple(base for base, exponent in powers for _ in range(exponent))
        found.append((sympy.Mul(*(factor for factor in factors if factor.is_commutative)), word))
    return tuple(sorted(found, key=lambda term: (len(term[1]), _describe_word(term[1]))))


def length(polynomial: Polynomial) -> int:
    """Count the terms."""
    return 0 if polynomial is ZERO else len(sympy.Add.make_args(polynomial))


def add(polynomials: Iterable[Polynomial]) -> Polynomial:
    """Add polynomials. Raises LimitError if the sum has too many terms."""
    checkpoint()
    result = sympy.Add(*polynomials)
    _limit_terms(len(sympy.Add.make_args(result)))
    return result


def negate(polynomial: Polynomial) -> Polynomial:
    """Negate term by term. sympy's own minus leaves a noncommutative sum in parentheses."""
    return add(-term for term in sympy.Add.make_args(polynomial))


def multiply(first: Polynomial, *others: Polynomial) -> Polynomial:
    """Multiply polynomials in order, and expand the product."""
    for second in others:
        checkpoint()
        if first == 0 or second == 0:
            return ZERO
        if first == 1 or second == 1:
            first = second if first == 1 else first
            continue
        _limit_terms(len(terms(first)) * len(terms(second)))
        first = add(a * b * monomial(left + right) for a, left in terms(first) for b, right in terms(second))
    return first


def transpose(polynomial: Polynomial) -> Polynomial:
    """Return the conjugate transpose."""
    return add(
        coefficient.xreplace({sympy.I: -sympy.I}) * monomial(transpose_word(word))
        for coefficient, word in terms(polynomial)
    )


def transpose_word(word: Word) -> Word:
    """Return the transposed factors in reverse order."""
    return tuple(map(_transpose_factor, reversed(word)))


def trace(polynomial: Polynomial, size: Size) -> Polynomial:
    """Return the trace of a polynomial with `size` rows and columns."""
    return add(multiply(coefficient, _trace(word) if word else size) for coefficient, word in terms(polynomial))


def invert(polynomial: Polynomial, size: Size) -> Polynomial:
    """Return the inverse. Raises ZeroDivisionError for a polynomial that is zero."""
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


def variables(polynomial: Polynomial) -> set[str]:
    """Return the names of the variables that occur anywhere in the polynomial."""
    return {found.name for found in polynomial.atoms(Unknown, Named, Member) if found.is_variable}


def is_affine(term: Polynomial) -> bool:
    """Return whether a term has at most one variable, as a plain factor or inside traces and linear calls."""
    parts = term.operands if isinstance(term, Call) else term.args
    if isinstance(term, sympy.Mul | Trace) or (isinstance(term, Call) and term.is_linear):
        varying = [part for part in parts if variables(part)]
        return len(varying) <= 1 and all(map(is_affine, varying))
    return isinstance(term, Unknown | Named | Member) or not variables(term)


def describe(polynomial: Polynomial, identity: str = "") -> str:
    """Format the polynomial much as a spec would write it, with `identity` for the empty word."""
    texts = []
    for coefficient, word in terms(polynomial):
        scalar = str(coefficient).replace("**", "^")
        factors = _describe_word(word) or identity
        texts.append({"1": "", "-1": "-"}.get(scalar, scalar + "*") + factors if factors else scalar)
    return " + ".join(texts).replace("+ -", "- ") or "0"


@lru_cache(maxsize=_MAX_CACHED)
def monomial(word: Word) -> Polynomial:
    """Multiply the factors, and bring the product into normal form."""
    if len(word) > limits.MAX_FACTORS:
        raise limits.LimitError(f"has a product of more than {limits.MAX_FACTORS} factors")
    word = _sort_diagonals(word)
    for index, (left, right) in enumerate(pairwise(word)):
        joined = _simplified_product(left, right)
        if joined is not None:
            middle = () if joined == 1 else (joined,)
            return ZERO if joined == 0 else monomial(word[:index] + middle + word[index + 2 :])
    sizes = [factor.shape[0] for factor in word] + [factor.shape[1] for factor in word[-1:]]
    cuts = [index for index, size in enumerate(sizes) if size == 1]
    if len(cuts) < 2:
        return sympy.Mul(*word)
    return _trace(word[cuts[0] : cuts[1]]) * monomial(word[: cuts[0]] + word[cuts[1] :])


def _sort_diagonals(word: Word) -> Word:
    """Sort each run of diagonal matrices, since they commute."""

    def is_diagonal(factor: Any) -> bool:
        factor = factor.inner if isinstance(factor, Inverse) else factor
        return isinstance(factor, Named) and factor.kind == "diagonal"

    runs = (sorted(run, key=_describe_factor) if diagonal else run for diagonal, run in groupby(word, is_diagonal))
    return tuple(factor for run in runs for factor in run)


def _simplified_product(left: Any, right: Any) -> Polynomial | None:
    """Return the product of two adjacent factors if it is zero, the identity or one factor, and otherwise None."""
    if _inverts(left, right) or _inverts(right, left):
        return IDENTITY
    if all(isinstance(each, Call) and each.name == "kron" for each in (left, right)):
        return _kron_product(left, right)
    if isinstance(left, Selector) and isinstance(right, Selector):
        return _selector_product(left, right)
    return None


def _inverts(first: Any, second: Any) -> bool:
    return isinstance(first, Inverse) and bool(first.inner == second)


def _kron_product(left: Call, right: Call) -> Polynomial | None:
    """Apply the mixed-product rule, kron(A, B) kron(C, D) = kron(AC, BD), if that leaves at most one factor."""
    if left.sizes[1::2] != right.sizes[::2]:
        return None
    sizes = left.sizes[0], right.sizes[1], left.sizes[2], right.sizes[3]
    first, second = map(multiply, left.operands, right.operands)
    product = kron(first, second, sizes)
    return product if product == 1 or isinstance(product, Factor) else None


def _selector_product(left: Selector, right: Selector) -> Polynomial | None:
    """Multiply two selectors, if their ranges are nested or disjoint for all sizes."""
    if right.transposed and not left.transposed:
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


@lru_cache(maxsize=_MAX_CACHED)
def _transpose_factor(factor: Any) -> Any:
    rows, columns, *rest = factor.args
    if isinstance(factor, Inverse):
        return Inverse(rows, columns, transpose(factor.inner))
    if isinstance(factor, Call) and factor.name in _NULL_TRANSPOSES:
        return call(_NULL_TRANSPOSES[factor.name], (columns, rows), factor.operands, factor.sizes)
    if isinstance(factor, Call):
        operands = [transpose(operand) for operand in factor.operands]
        sizes = factor.sizes if factor.name == "sum" else [size for shape in factor.shapes for size in shape[::-1]]
        if factor.name == "entrywise":
            operands.sort(key=describe)
        return factor if factor.name == "diagonal" else call(factor.name, (columns, rows), operands, sizes)
    if isinstance(factor, Named) and factor.is_symmetric:
        return factor
    return type(factor)(columns, rows, *rest[:-1], 1 - rest[-1])


def _trace(word: Word) -> Trace:
    """Return the trace of a word in its canonical form, which is invariant under rotation and transposition."""
    rotations = (each[index:] + each[:index] for each in (word, transpose_word(word)) for index in range(len(word)))
    return Trace(*min(rotations, key=lambda each: (_describe_word(each).count("'"), _describe_word(each))))


def _limit_terms(count: int) -> None:
    if count > limits.MAX_TERMS:
        raise limits.LimitError(f"expands to more than {limits.MAX_TERMS} terms")


def _describe_word(word: Sequence[Any]) -> str:
    return "*".join(map(_describe_factor, word))


@lru_cache(maxsize=_MAX_CACHED)
def _describe_factor(factor: Any) -> str:
    if isinstance(factor, Inverse):
        return f"inv({describe(factor.inner, 'I')})"
    if isinstance(factor, Call):
        return _describe_call(factor)
    if isinstance(factor, Named):
        return factor.name + _subscript(factor.indices) + "'" * factor.transposed
    whole, size = factor.shape[::-1] if factor.transposed else factor.shape
    if sympy.Tuple(factor.offset, size).has(Index) or not is_nonnegative(whole - size - factor.offset):
        picked = f"{factor.offset + 1}" + f"..{factor.offset + size}" * (size != 1)
        return f"I({whole})[{picked}, :]" if factor.transposed else f"I({whole})[:, {picked}]"
    parts = [(factor.offset, f"0({factor.offset})"), (size, f"I({size})"), (whole - size - factor.offset, "0")]
    return "[" + "; ".join(text for height, text in parts if height != 0) + "]" + "'" * factor.transposed


def _describe_call(found: Call) -> str:
    if found.name == "sum":
        return f"sum({describe(found.operands[0])} for {Loop(*found.sizes)})"
    texts = [
        describe(operand, "" if shape == (1, 1) else f"I({shape[0]})")
        for operand, shape in zip(found.operands, found.shapes, strict=False)
    ]
    if found.name == "entrywise":
        return "(" + " .* ".join(f"({text})" if "*" in text else text for text in texts) + ")"
    if found.name == "power":
        return "^".join(text if text.isidentifier() or text.isdigit() else f"({text})" for text in texts)
    if found.name == "null'":
        return f"null({texts[0]})'"
    if found.name == "fro":
        return f'norm({texts[0]}, "fro")'
    name = found.name.removeprefix("complex ")
    return f"{name}({', '.join(texts or map(str, found.args[:2]))})"


def _subscript(indices: Sequence[Size]) -> str:
    return f"[{', '.join(map(str, indices))}]" if indices else ""
