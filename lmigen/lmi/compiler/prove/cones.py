"""Replace norms, logdets and extremes of variables by their semidefinite representations, after checking convexity.

The check is that of disciplined convex programming: each must be composed with operations that are monotone in the
right direction. A norm then gives way to an epigraph variable t ≥ ‖M‖, and a logdet to a hypograph variable, so a point
that meets the new constraints meets the written ones. "Cone" in this file means any of these functions.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache

import sympy

from lmigen.base.errors import InputError
from lmigen.lmi.compiler.parse import constants, terms
from lmigen.lmi.compiler.parse.forms import Builder
from lmigen.lmi.compiler.parse.indices import Indices, Vocabulary
from lmigen.lmi.compiler.parse.relations import constraint
from lmigen.lmi.compiler.parse.syntax import Node, parse_text
from lmigen.lmi.compiler.parse.tree import ONE, Constraint, Declared, Expression, Index, Loop, Loops, Size, Spec
from lmigen.lmi.sdp.problem.module import ORDERINGS, Kind

SQUARE_ROOTS = 5  # taken before the logarithm: they bring 1e-12..1e12 to 0.42..2.4
QUADRATURE_NODES = 5  # with these roots, the rule is within 1e-8 of the logarithm from 1e-5 to 1e5.

_LOGDETS = ("logdet", "complex logdet")
_NORMS = ("norm", "fro")
_EXTREMES = {
    "lambda_max": "lmi bound: M <= t*I",
    "lambda_min": "lmi bound: M >= t*I",
    "max": "lmi bound: M .<= t",
    "min": "lmi bound: M .>= t",
}
_CONCAVE = (*_LOGDETS, "lambda_min", "min")
_SPECTRAL = "lmi bound: [t*I, M; *, t*I] >= 0"
_FROBENIUS = "lmi bound: [Z, M; *, t*I] >= 0; lmi trace: trace(Z) <= t"
_FROBENIUS_SQUARE = "lmi bound: [Z, M; *, I] >= 0; lmi trace: trace(Z) <= t"
_SPECTRAL_SQUARE = "lmi bound: [t*I, M; *, I] >= 0"


@cache
def logdet_statements() -> str:
    """Return LMIs that give trace(T) <= logdet(M), with equality up to the error of one quadrature.

    The first gives det(D0) <= det(M), and the next ones take square roots. Then log(1 + z) is the integral of
    z/(1 + s*z) over 0 < s < 1, which Radau's rule with a node at 1 bounds from below (Fawzi, Saunderson and Parrilo,
    "Semidefinite approximations of the matrix logarithm"). In Legendre's polynomials the rule is z*e'*inv(G + z*H)*e
    with rational G and H. That is c - e'*inv(H + z*K)*e, a Schur complement, so no rounding can lift it above the log.
    """
    G = sympy.diag(*(sympy.Rational(1, 2 * k + 1) for k in range(QUADRATURE_NODES)))
    H = G / 2
    for k in range(1, QUADRATURE_NODES):
        H[k, k - 1] = H[k - 1, k] = sympy.Rational(k, 2 * (4 * k * k - 1))
    H[-1, -1] += (G - H).det() / (G - H)[:-1, :-1].det()
    K, c = H * G.inv() * H, H.inv()[0, 0]
    last = f"D{SQUARE_ROOTS}"
    rows = [
        [f"{(H - K)[i, j]}*I + {K[i, j]}*{last}" if K[i, j] else "0" for j in range(QUADRATURE_NODES)]
        + ["0" if i else "I"]
        for i in range(QUADRATURE_NODES)
    ]
    rows.append(["*"] * QUADRATURE_NODES + [f"{c}*I - T/{2**SQUARE_ROOTS}"])
    return "\n".join(
        [
            "lmi factor: [M, D0 + L; *, D0] > 0",
            *(f"lmi root{k}: [D{k - 1}, D{k}; *, I] >= 0" for k in range(1, SQUARE_ROOTS + 1)),
            f"lmi log: [{'; '.join(', '.join(row) for row in rows)}] >= 0",
        ]
    )


@cache
def _parsed(statements: str) -> list[Node]:
    return parse_text(statements)


def without_cones(spec: Spec) -> Spec:
    """Return the spec with auxiliary variables and their LMIs. Raises InputError where it is not convex."""
    lowering = _Lowering(spec)
    objective = spec.objective and lowering.lowered(spec.objective, 1 if spec.sense == "minimize" else -1, ())
    constraints = []
    for each in spec.constraints:
        lowering.owner, lowering.is_ordering = each.name, each.relation in ORDERINGS
        expression = lowering.lowered(each.expression, 0 if each.relation == "==" else -1, each.loops)
        constraints.append(replace(each, expression=expression))
    if not lowering.constraints:
        return spec
    declared, constraints = {**spec.declared, **lowering.declared}, constraints + lowering.constraints
    return replace(spec, declared=declared, objective=objective, constraints=tuple(constraints))


class _Lowering:
    """Collects the auxiliary variables and LMIs. `owner` and `is_ordering` describe the statement in hand."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.owner, self.is_ordering = "the objective", False
        self.declared: dict[str, Declared] = {}
        self.constraints: list[Constraint] = []
        self._count = 0
        self._has_variable, self._has_cone = cache(self._any_variable), cache(self._any_cone)

    def _any_variable(self, old: Expression) -> bool:
        is_variable = old.operation in ("name", "member") and self._spec.declared[old.name].role == "var"
        return is_variable or any(map(self._has_variable, old.operands))

    def _any_cone(self, old: Expression) -> bool:
        return (_is_cone(old) and self._has_variable(old)) or any(map(self._has_cone, old.operands))

    def lowered(self, old: Expression, sign: int, loops: Loops) -> Expression:
        """Replace each cone of variables in an expression.

        `sign` is 1 where the expression must be convex, -1 where it must be concave, and 0 where it must be affine.
        """
        if not self._has_cone(old):
            return old
        if old.operation == "let":  # each use has its own sign
            return self.lowered(old.operands[0], sign, loops)
        if _is_cone(old):
            return self._epigraph(old, sign, loops)
        if old.operation == "power" and old.number == 2:
            base = terms.unwrapped(old.operands[0])
            if _is_cone(base):  # a square is monotone only in what is never negative
                return self._epigraph(base, sign if base.name in _NORMS else 0, loops, squared=True)
        operands, monotonicity = self._monotonicity(old)
        if old.operation == "total":
            loops += (Loop(*old.indices),)
        pairs = zip(operands, monotonicity, strict=True)
        return replace(old, operands=tuple(self.lowered(operand, sign * own, loops) for operand, own in pairs))

    def _monotonicity(self, old: Expression) -> tuple[Sequence[Expression], list[int]]:
        """Return the operands, and for each 1 if the operation increases in it, -1 if it decreases, and otherwise 0."""
        operands, count = old.operands, len(old.operands)
        match old.operation:
            case "sum" | "total" | "he" | "transpose":
                return operands, [1] * count
            case "trace" if operands[0].is_scalar:
                return operands, [1]
            case "negate":
                return operands, [-1]
            case "block":
                return operands, self._block_monotonicity(old)
            case "product" if not self._has_cone(operands[0]):
                factor, sign = self._weight(operands[0])
                return (factor, operands[1]), [0, sign]
            case "product" | "quotient":
                factor, sign = self._weight(operands[1])
                return (operands[0], factor), [sign, 0]
        return operands, [0] * count

    def _block_monotonicity(self, block: Expression) -> list[int]:
        """Return 1 for every block of an entrywise relation, but only for the diagonal ones of an LMI."""
        count = len(block.operands)
        if not self.is_ordering:
            return [1] * count
        diagonal = range(0, count, len(block.rows) + 1) if block.rows == block.columns else ()
        return [1 if place in diagonal else 0 for place in range(count)]

    def _weight(self, factor: Expression) -> tuple[Expression, int]:
        """Return a factor and its sign, or 0 if unknown. Data count as nonnegative, and "weight" checks them."""
        inner = terms.unwrapped(factor)
        number = constants.value(inner)
        if number is not None:
            return factor, 1 if number >= 0 else -1
        if inner.operation == "negate":
            operand, sign = self._weight(inner.operands[0])
            return replace(inner, operands=(operand,)), -sign
        is_selector = inner.operation == "slice" and inner.operands[0].operation == "identity"
        has_nonnegative_entries = inner.operation == "ones" or is_selector
        if inner.operation == "identity" or (has_nonnegative_entries and not self.is_ordering):
            return factor, 1
        if not factor.is_scalar or self._has_variable(factor):
            return factor, 0
        return Expression("function", factor.rows, factor.columns, factor.where, (factor,), "weight"), 1

    def _epigraph(self, cone: Expression, sign: int, loops: Loops, squared: bool = False) -> Expression:
        """Add the variables and LMIs that bound one cone, and return the bound."""
        is_logdet = cone.name in _LOGDETS
        if sign != (-1 if cone.name in _CONCAVE else 1):
            raise self._not_convex(cone, sign)
        if cone.name in _EXTREMES:
            return self._bound_on_extreme(cone, sign, loops)
        matrix = self.lowered(cone.operands[0], 0, loops)
        if not is_logdet and (matrix.shape[1] == 1 or matrix.shape[0].has(Index)):
            matrix = replace(terms.transposed(matrix), where=cone.where)  # Z has its rows
        size, name = matrix.shape[0], "logdet" if is_logdet else "norm"
        if size.has(Index) and cone.name != "norm":
            raise cone.where.error(f"the size of this matrix changes with an index. Write each {name} out.")
        text, kinds = _representation(cone, size, squared)
        self._count += 1
        label = f"{name} {self._count}"
        names = {key: self._variable(f"{label} {key}", kind, size, loops, cone) for key, kind in kinds.items()}
        self._add_constraints(text, label, {**names, "M": matrix}, loops)
        return replace(cone, operation="trace", name="", operands=(names["T"],)) if is_logdet else names["t"]

    def _bound_on_extreme(self, cone: Expression, sign: int, loops: Loops) -> Expression:
        """Bound all entries or eigenvalues by one variable. An extreme increases with its argument, so cones nest."""
        was_ordering, self.is_ordering = self.is_ordering, cone.name.startswith("lambda")
        matrix = self.lowered(cone.operands[0], sign, loops)
        self.is_ordering = was_ordering
        self._count += 1
        label = f"{cone.name} {self._count}"
        bound = self._variable(f"{label} t", "scalar", ONE, loops, cone)
        self._add_constraints(_EXTREMES[cone.name], label, {"t": bound, "M": matrix}, loops)
        return bound

    def _not_convex(self, cone: Expression, sign: int) -> InputError:
        if cone.name in _CONCAVE and cone.number >= 0:
            curvature, sense, side = "concave", "maximize", "greater"
        else:  # a norm, a maximum, or the logdet of an inverse
            curvature, sense, side = "convex", "minimize", "lesser"
        fault = "not convex" if sign else "not provably convex"
        return cone.where.error(
            f"{self.owner} is {fault}: {cone.where.text} is {curvature} in the variables. You can {sense} it, or put "
            f"it on the {side} side of an inequality, in sums and with factors that are not negative."
        )

    def _variable(self, name: str, kind: Kind, size: Size, loops: Loops, cone: Expression) -> Expression:
        side = ONE if kind == "scalar" else size
        self.declared[name] = Declared(name, "var", kind, (side, side), loops)
        indices = tuple(loop.symbol for loop in loops)
        return Expression("member" if loops else "name", (side,), (side,), cone.where, (), name, Fraction(0), indices)

    def _add_constraints(self, text: str, label: str, names: Mapping[str, Expression], loops: Loops) -> None:
        for statement in _parsed(text):
            name = f"{label} {statement.parts[0].text}"
            stated = constraint(statement, _Template(name, {}, names, {}, Indices({}, Vocabulary())))
            self.constraints.append(replace(stated, name=name, loops=loops))


class _Template(Builder):
    """Builds the LMIs of a representation, with expressions substituted for their names."""

    def _name(self, node: Node) -> Expression:
        named = super()._name(node)
        return named.operands[0] if named.operation == "let" else named


def _representation(cone: Expression, size: Size, squared: bool) -> tuple[str, dict[str, Kind]]:
    """Return the LMIs that bound a norm or a logdet of M, which has `size` rows, and their variables' kinds."""
    if cone.name in _LOGDETS:
        roots: dict[str, Kind] = {f"D{k}": "diagonal" for k in range(SQUARE_ROOTS + 1)}
        return logdet_statements(), {"L": "lower", "T": "diagonal", **roots}
    if cone.name == "fro" and size != 1:
        return _FROBENIUS_SQUARE if squared else _FROBENIUS, {"t": "scalar", "Z": "symmetric"}
    text = _SPECTRAL_SQUARE if squared else _SPECTRAL
    if size != 1:  # M may be empty, and then nothing else bounds t
        text += "; lmi sign: t >= 0"
    return text, {"t": "scalar"}


def _is_cone(expression: Expression) -> bool:
    return expression.operation == "function" and expression.name in (*_NORMS, *_LOGDETS, *_EXTREMES)
