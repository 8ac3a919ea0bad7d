"""Rewrite a complex spec in its real form, so that every later stage and every check is real.

A complex name M becomes M.re and M.im. An ordering of R + iJ becomes one of [R, -J; J, R], which has the same
eigenvalues, twice. An equality becomes one of [R; J].
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from lmigen.base.errors import InputError
from lmigen.lmi.compiler.limits import MAX_OPERATIONS, LimitError
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.terms import negated, times, transposed
from lmigen.lmi.compiler.parse.tree import ONE, Claim, Constraint, Declared, Expression, Spec, Step, range_end
from lmigen.lmi.sdp.problem.module import ORDERINGS, PARTS

from .expand import Expander


class _Pair(NamedTuple):
    """The real and the imaginary part. None is zero."""

    re: Expression | None
    im: Expression | None = None


def real_form(spec: Spec, rounded: Callable[[Spec], Expander]) -> Spec:
    """Return the same problem with no complex number. `rounded` gives the expander for a real spec's guarantees."""
    if not _is_complex(spec):
        return spec
    real = replace(spec, declared={part.name: part for each in spec.declared.values() for part in _declared(each)})
    splitter = _Splitter(spec, Expander(real))
    owners = {part: name for name in spec.definitions for part in splitter.define(name)}
    splitter.require_real_ranges()
    real = replace(
        real,
        definitions=splitter.definitions,
        outputs=tuple(part for part, name in owners.items() if name in spec.outputs),
        families={part: spec.families[name] for part, name in owners.items() if name in spec.families},
    )
    return replace(
        real,
        objective=spec.objective and splitter.real(spec.objective, "the objective", splitter.expander),
        constraints=tuple(splitter.constraint(each, splitter.expander) for each in spec.constraints),
        guarantees=tuple(splitter.constraint(each, rounded(real)) for each in spec.guarantees),
        claims=tuple(splitter.claim(each) if isinstance(each, Claim) else splitter.step(each) for each in spec.claims),
    )


def _is_complex(spec: Spec) -> bool:
    """Return whether the spec has a complex matrix, the imaginary unit, or real, imag or conj."""
    roots = [*spec.definitions.values(), *(each.expression for each in spec.constraints + spec.guarantees)]
    roots += [*filter(None, [spec.objective]), *(root for each in spec.claims for root in _roots(each))]
    has_complex_matrix = any(each.kind in PARTS for each in spec.declared.values())
    return has_complex_matrix or any(each.operation in ("imaginary", "part") for each in terms.walk(roots))


def _roots(claim: Claim | Step) -> Iterator[Expression]:
    """Yield the expressions of a claim or a step, and of its hypotheses."""
    if isinstance(claim, Claim):
        yield from (claim.left, claim.right, *claim.hints)
    else:
        yield from (claim.before, claim.after, *claim.matrices, *(value for _, value in claim.forward + claim.backward))
    for cited in claim.given:  # the hypotheses of a cited claim are visited with that claim
        yield from (cited.left, cited.right)


def _declared(declared: Declared) -> list[Declared]:
    """Return the real declarations that stand for one declaration."""
    if declared.kind not in PARTS:
        return [declared]
    parts = zip(("re", "im"), PARTS[declared.kind], strict=True)
    return [replace(declared, name=f"{declared.name}.{part}", kind=kind) for part, kind in parts]


class _Splitter:
    """Splits expressions into their real and imaginary parts, each of them once."""

    def __init__(self, spec: Spec, expander: Expander) -> None:
        self._spec, self.expander = spec, expander
        self.definitions: dict[str, Expression] = {}
        self.split = cache(self._split)
        self.claim = cache(self._claim)

    def define(self, name: str) -> list[str]:
        """Add a definition, and return the names of its parts. One that is provably real stays whole."""
        re, im = self._parts(self._spec.definitions[name])
        parts = {name: re} if _vanishes(im, self.expander) else {f"{name}.re": re, f"{name}.im": im}
        self.definitions |= parts
        return list(parts)

    def require_real_ranges(self) -> None:
        """Raise an InputError if the end of a search may be complex."""
        for name in (range_end(scalar, end) for scalar in self._spec.search for end in ("low", "high")):
            if name in self._spec.definitions:
                self.real(self._spec.definitions[name], "the end of a range", self.expander)

    def real(self, expression: Expression, owner: str, expander: Expander) -> Expression:
        """Return the real part of an expression. Raises InputError unless the imaginary part is provably zero."""
        re, im = self._parts(expression)
        if not _vanishes(im, expander):
            raise expression.where.error(f"{owner} must be real, and may be complex. Write real(...) around it.")
        return re

    def constraint(self, constraint: Constraint, expander: Expander) -> Constraint:
        """Return the real form of a constraint. Raises InputError unless an ordering is provably Hermitian."""
        name, expression = constraint.name, constraint.expression
        re, im = self._parts(expression)
        if constraint.relation.startswith(".") or (expression.is_scalar and constraint.relation in ORDERINGS):
            re = self.real(expression, name, expander)
        if _vanishes(im, expander):
            return replace(constraint, expression=re)
        if constraint.relation == "==":
            return replace(constraint, expression=terms.block([[re], [im]], expression.where))
        conditions = terms.minus(re, transposed(re)), terms.plus(im, transposed(im))
        if not all(_vanishes(each, expander) for each in conditions):
            raise expression.where.error(
                f"{name} is not Hermitian. Each term needs its conjugate transpose: check each ', or use He."
            )
        return replace(constraint, expression=_embedded(re, im))

    def _claim(self, claim: Claim) -> Claim:
        """Return an identity of the stacked real and imaginary parts, or an inequality of the real forms."""
        written = (claim.left, claim.right, *claim.hints)
        is_real = not any(self.split(each).im for each in written)

        def real(expression: Expression) -> Expression:
            re, im = self._parts(expression)
            if not is_real:
                re = terms.block([[re], [im]], re.where) if claim.relation == "==" else _embedded(re, im)
            return replace(re, where=expression.where)

        left, right, *hints = map(real, written)
        return replace(claim, left=left, right=right, hints=tuple(hints), given=tuple(map(self.claim, claim.given)))

    def step(self, step: Step) -> Step:
        """Return the step with its hypotheses in real form. Raises InputError if it is complex."""
        bound = [self._spec.declared[name] for name, _ in step.forward + step.backward]
        if any(self.split(root) != (root, None) for root in _roots(step)) or any(each.kind in PARTS for each in bound):
            raise step.where.error("a chain takes only real matrices. State the step's identity with claim.")
        return replace(step, given=tuple(map(self.claim, step.given)))

    def _parts(self, expression: Expression) -> tuple[Expression, Expression]:
        """Return both parts, with an explicit zero for a missing one."""
        re, im = self.split(expression)
        return re or terms.zero(expression), im or terms.zero(expression)

    def _split(self, old: Expression) -> _Pair:
        if old.operation in ("name", "member") and self._spec.declared[old.name].kind in PARTS:
            return _Pair(replace(old, name=f"{old.name}.re"), replace(old, name=f"{old.name}.im"))
        if old.operation == "imaginary":
            return _Pair(None, _number(Fraction(1), old))
        if old.operation == "let":
            return self._let(old)
        pairs = [self.split(operand) for operand in old.operands]
        if old.operation != "part" and not any(pair.im for pair in pairs):
            operands = tuple(pair.re or terms.zero(each) for pair, each in zip(pairs, old.operands, strict=True))
            return _Pair(old if operands == old.operands else replace(old, operands=operands))
        pair = self._complex(old, pairs)
        if any(part and part.operations > MAX_OPERATIONS for part in pair):
            raise old.where.error("this has too many complex factors. Compute a part of it as data.")
        return pair

    def _let(self, old: Expression) -> _Pair:
        """Split a use of a definition into uses of the definitions of its parts."""
        (definition,) = old.operands
        re, im = self._parts(definition)
        if f"{old.name}.im" in self.definitions:
            parts = (("re", re), ("im", im))
            return _Pair(*(replace(old, name=f"{old.name}.{part}", operands=(value,)) for part, value in parts))
        if old.name not in self.definitions:  # the name of an lmi, in a claim
            return _Pair(old) if self.split(definition) == (definition, None) else self.split(definition)
        return _Pair(old if re is definition else replace(old, operands=(re,)))

    def _complex(self, old: Expression, pairs: list[_Pair]) -> _Pair:
        """Split an operation that has a complex operand."""
        match old.operation:
            case "part" | "transpose" | "he":
                return _conjugating(old, *pairs[0])
            case "sum":
                return _Pair(*(_sum(old, *side) for side in zip(*pairs, strict=True)))
            case "product" | "kron" | "entrywise":
                return _product(old, *pairs)
            case "quotient":
                return self._quotient(old, *pairs)
            case "power":
                base = terms.inverted(old.operands[0]) if old.number < 0 else old.operands[0]
                return self.split(times(_number(Fraction(1), old), *[base] * abs(int(old.number))))
            case "inverse" | "function":
                return _function(old, *self._parts(old.operands[0]))
        sides = zip(*map(self._parts, old.operands), strict=True)
        return _Pair(*(replace(old, operands=side) for side in sides))

    def _quotient(self, old: Expression, dividend: _Pair, divisor: _Pair) -> _Pair:
        if divisor.im:
            return _product(replace(old, operation="product"), dividend, self.split(terms.inverted(old.operands[1])))
        real_divisor, _ = self._parts(old.operands[1])
        return _Pair(*(part and replace(old, operands=(part, real_divisor)) for part in dividend))


def _conjugating(old: Expression, re: Expression | None, im: Expression | None) -> _Pair:
    """Split real, imag, conj, a conjugate transpose or He of re + i·im."""
    if old.operation == "part":
        return {"real": _Pair(re), "imag": _Pair(im), "conj": _Pair(re, im and negated(im))}[old.name]
    real = re and replace(old, operands=(re,))
    if old.operation == "transpose":
        return _Pair(real, im and negated(replace(old, operands=(im,))))
    return _Pair(real, im and terms.minus(im, transposed(im)))


def _vanishes(expression: Expression, expander: Expander) -> bool:
    try:
        return expression.operation == "zero" or expander.expand(expression).vanishes()
    except (InputError, LimitError):  # too large to tell
        return False


def _number(value: Fraction, like: Expression) -> Expression:
    return Expression("number", (ONE,), (ONE,), like.where, number=value)


def _sum(like: Expression, *parts: Expression | None) -> Expression | None:
    kept = tuple(filter(None, parts))
    return Expression("sum", like.rows, like.columns, like.where, kept) if len(kept) > 1 else next(iter(kept), None)


def _product(like: Expression, left: _Pair, right: _Pair) -> _Pair:
    rr, ri, ir, ii = (one and other and replace(like, operands=(one, other)) for one in left for other in right)
    return _Pair(_sum(like, rr, ii and negated(ii)), _sum(like, ri, ir))


def _embedded(re: Expression, im: Expression) -> Expression:
    """Return the real form [R, -J; J, R] of R + iJ."""
    return terms.block([[re, negated(im)], [im, re]], re.where)


def _function(old: Expression, re: Expression, im: Expression) -> _Pair:
    """Split an inverse or a function of re + i·im. A matrix function commutes with taking the real form."""

    def scalar(name: str, operand: Expression) -> Expression:
        return replace(old, name=name, operands=(operand,))

    if old.name in ("norm", "fro"):
        return _Pair(scalar(old.name, terms.block([[re], [im]], old.where) if old.name == "fro" else _embedded(re, im)))
    if old.name in ("lambda_max", "lambda_min"):
        return _Pair(scalar(old.name, _embedded(re, im)))
    if old.name == "null":
        raise old.where.error("null takes a real matrix, and this may be complex. Give its null space as data.")
    if old.name == "logdet":  # the real form's determinant is |det|², so the sign needs a function of its own
        return _Pair(times(_number(Fraction(1, 2), old), scalar("complex logdet", _embedded(re, im))))
    if old.name == "exp":
        return _Pair(*(times(scalar("exp", re), scalar(name, im)) for name in ("cos", "sin")))
    if old.name in ("log", "sqrt", "sin", "cos", "max", "min"):
        raise old.where.error(f"{old.name} takes a real scalar, and this may be complex. Write real(...) around it.")
    rows, columns = old.shape
    whole = replace(old, rows=(2 * rows,), columns=(2 * columns,), operands=(_embedded(re, im), *old.operands[1:]))

    def block(i: int, j: int) -> Expression:
        return Expression("slice", (rows,), (columns,), old.where, (whole,), indices=(i * rows, j * columns))

    # Each part stands in two blocks. Their mean keeps the proof that the function of a Hermitian matrix is one.
    means = terms.plus(block(0, 0), block(1, 1)), terms.minus(block(1, 0), block(0, 1))
    return _Pair(*(times(_number(Fraction(1, 2), old), mean) for mean in means))
