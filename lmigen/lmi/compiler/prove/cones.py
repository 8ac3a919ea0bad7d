"""Norms and logdets of variables: the check that they keep the problem convex, and the LMIs that stand for them.

Each gives way to an auxiliary variable that bounds it from the side that hurts. So a point that meets the new
constraints meets the written ones.
"""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache

import sympy

from lmigen.lmi.compiler.parse import constants, terms
from lmigen.lmi.compiler.parse.forms import Builder
from lmigen.lmi.compiler.parse.indices import Indices, Vocabulary
from lmigen.lmi.compiler.parse.relations import constraint
from lmigen.lmi.compiler.parse.syntax import Node, parse_text
from lmigen.lmi.compiler.parse.tree import ONE, Constraint, Declared, Expression, Index, Loop, Loops, Size, Spec
from lmigen.lmi.sdp.problem.module import ORDERINGS, Kind

ROOTS = 5  # square roots that are taken before the logarithm: they bring 1e-12..1e12 to 0.42..2.4
NODES = 5  # of the quadrature. With these roots it is within 1e-8 of the logarithm from 1e-5 to 1e5.

_LOGDETS = ("logdet", "complex logdet")
_SPECTRAL = "lmi bound: [t*I, M; *, t*I] >= 0"
_FROBENIUS = "lmi bound: [Z, M; *, t*I] >= 0; lmi trace: trace(Z) <= t"
_SQUARE = "lmi bound: [Z, M; *, I] >= 0; lmi trace: trace(Z) <= t"
_SPECTRAL_SQUARE = "lmi bound: [t*I, M; *, I] >= 0"


@cache
def logdet_statements() -> str:
    """LMIs that give t <= logdet(M), with equality up to the error of one quadrature.

    The first gives det(D0) <= det(M), and the next ones take square roots. Then log(1 + z) is the integral of
    z/(1 + s*z) over 0 < s < 1, which Radau's rule with a node at 1 bounds from below (Fawzi, Saunderson and Parrilo,
    "Semidefinite approximations of the matrix logarithm"). In Legendre's polynomials the rule is z*e'*inv(G + z*H)*e
    with rational G and H. That is c - e'*inv(H + z*K)*e, a Schur complement, so no rounding can lift it above the log.
    """
    G = sympy.diag(*(sympy.Rational(1, 2 * k + 1) for k in range(NODES)))
    H = G / 2
    for k in range(1, NODES):
        H[k, k - 1] = H[k - 1, k] = sympy.Rational(k, 2 * (4 * k * k - 1))
    H[-1, -1] += (G - H).det() / (G - H)[:-1, :-1].det()
    K, c = H * G.inv() * H, H.inv()[0, 0]
    last = f"D{ROOTS}"
    rows = [
        [f"{(H - K)[i, j]}*I + {K[i, j]}*{last}" if K[i, j] else "0" for j in range(NODES)] + ["0" if i else "I"]
        for i in range(NODES)
    ]
    rows.append(["*"] * NODES + [f"{c}*I - T/{2**ROOTS}"])
    return "\n".join(
        [
            "lmi factor: [M, D0 + L; *, D0] > 0",
            *(f"lmi root{k}: [D{k - 1}, D{k}; *, I] >= 0" for k in range(1, ROOTS + 1)),
            f"lmi log: [{'; '.join(', '.join(row) for row in rows)}] >= 0",
        ]
    )


@cache
def _parsed(statements: str) -> list[Node]:
    return parse_text(statements)


def without_cones(spec: Spec) -> Spec:
    """The spec with auxiliary variables and their LMIs. Raises InputError where it is not convex."""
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
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.owner, self.is_ordering = "the objective", False
        self.declared: dict[str, Declared] = {}
        self.constraints: list[Constraint] = []
        self._count = 0
        self._varies, self._has_cone = cache(self._any_variable), cache(self._any_cone)

    def _any_variable(self, old: Expression) -> bool:
        is_variable = old.operation in ("name", "member") and self._spec.declared[old.name].role == "var"
        return is_variable or any(map(self._varies, old.operands))

    def _any_cone(self, old: Expression) -> bool:
        return (_is_cone(old) and self._varies(old)) or any(map(self._has_cone, old.operands))

    def lowered(self, old: Expression, sign: int, loops: Loops) -> Expression:
        """`sign` is 1 where a greater value is worse, -1 where it is better, and 0 where that is not known."""
        if not self._has_cone(old):
            return old
        if old.operation == "let":  # each use has its own sign
            return self.lowered(old.operands[0], sign, loops)
        if _is_cone(old):
            return self._bounded(old, sign, loops)
        if old.operation == "power" and old.number == 2 and _is_cone(base := terms.unwrapped(old.operands[0])):
            return self._bounded(base, sign * (base.name not in _LOGDETS), loops, squared=True)
        operands, signs = list(old.operands), [0] * len(old.operands)
        if old.operation in ("sum", "total", "he", "transpose", "trace", "negate"):
            signs = [-sign if old.operation == "negate" else sign] * len(operands)
            if old.operation == "trace" and not operands[0].is_scalar:
                signs = [0]
        elif old.operation == "block":
            on_diagonal = [old.rows == old.columns and k % (len(old.rows) + 1) == 0 for k in range(len(operands))]
            signs = [sign * (is_diagonal or not self.is_ordering) for is_diagonal in on_diagonal]
        elif old.operation in ("product", "quotient"):
            inner = int(old.operation == "product" and not self._has_cone(operands[0]))
            operands[1 - inner], factor = self._weight(operands[1 - inner])
            signs[inner] = sign * factor
        loops += (Loop(*old.indices),) if old.operation == "total" else ()
        return replace(old, operands=tuple(self.lowered(*pair, loops) for pair in zip(operands, signs, strict=True)))

    def _weight(self, factor: Expression) -> tuple[Expression, int]:
        """The factor and its sign. Data are taken not to be negative, and "weight" checks that when they come."""
        inner = terms.unwrapped(factor)
        if (number := constants.value(inner)) is not None:
            return factor, 1 if number >= 0 else -1
        if inner.operation == "negate":
            operand, sign = self._weight(inner.operands[0])
            return replace(inner, operands=(operand,)), -sign
        if inner.operation == "identity" or (inner.operation == "ones" and not self.is_ordering):
            return factor, 1
        if not factor.is_scalar or self._varies(factor):
            return factor, 0
        return Expression("function", factor.rows, factor.columns, factor.where, (factor,), "weight"), 1

    def _bounded(self, cone: Expression, sign: int, loops: Loops, squared: bool = False) -> Expression:
        is_logdet = cone.name in _LOGDETS
        if sign != (-1 if is_logdet else 1):
            words = ("concave", "maximize", "greater"), ("convex", "minimize", "lesser")
            curvature, aim, side = words[not is_logdet or cone.number < 0]
            raise cone.where.error(
                f"{self.owner} is not {'provably ' * (not sign)}convex: {cone.where.text} is {curvature} in the "
                f"variables. You can {aim} it, or put it on the {side} side of an inequality, in sums and with factors "
                "that are not negative."
            )
        matrix = self.lowered(cone.operands[0], 0, loops)
        if not is_logdet and (matrix.shape[1] == 1 or matrix.shape[0].has(Index)):
            matrix = replace(terms.transposed(matrix), where=cone.where)  # Z has its rows
        size, name = matrix.shape[0], "logdet" if is_logdet else "norm"
        if size.has(Index) and cone.name != "norm":
            raise cone.where.error(f"the size of this matrix changes with an index. Write each {name} out.")
        kinds: dict[str, Kind] = {"t": "scalar"}
        if is_logdet:
            text, kinds = logdet_statements(), {"L": "lower", "T": "diagonal"}
            kinds |= {f"D{k}": "diagonal" for k in range(ROOTS + 1)}
        elif cone.name == "fro" and size != 1:
            text, kinds["Z"] = _SQUARE if squared else _FROBENIUS, "symmetric"
        else:
            text = _SPECTRAL_SQUARE if squared else _SPECTRAL
            text += "; lmi sign: t >= 0" * (size != 1)  # the matrix may be empty
        self._count += 1
        label = f"{name} {self._count}"
        names = {key: self._variable(f"{label} {key}", kind, size, loops, cone) for key, kind in kinds.items()}
        self._state(text, label, {**names, "M": matrix}, loops)
        return replace(cone, operation="trace", name="", operands=(names["T"],)) if is_logdet else names["t"]

    def _variable(self, name: str, kind: Kind, size: Size, loops: Loops, cone: Expression) -> Expression:
        side = ONE if kind == "scalar" else size
        self.declared[name] = Declared(name, "var", kind, (side, side), loops)
        indices = tuple(loop.symbol for loop in loops)
        return Expression("member" if loops else "name", (side,), (side,), cone.where, (), name, Fraction(0), indices)

    def _state(self, text: str, label: str, names: Mapping[str, Expression], loops: Loops) -> None:
        for statement in _parsed(text):
            name = f"{label} {statement.parts[0].text}"
            stated = constraint(statement, _Template(name, {}, names, {}, Indices({}, Vocabulary())))
            self.constraints.append(replace(stated, name=name, loops=loops))


class _Template(Builder):
    """Puts expressions themselves in the place of their names."""

    def _name(self, node: Node) -> Expression:
        named = super()._name(node)
        return named.operands[0] if named.operation == "let" else named


def _is_cone(expression: Expression) -> bool:
    return expression.operation == "function" and expression.name in ("norm", "fro", *_LOGDETS)
