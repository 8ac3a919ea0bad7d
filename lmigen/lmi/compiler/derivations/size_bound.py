"""The class of identities that random tests can decide for all sizes, and the sizes at which to test them.

A size is *fixed* if it holds no dim, and a matrix is fixed if both its sizes are. An identity D = 0 is *testable* if,
with the names that its hypotheses define written out:

1. D is built from scalars, general, symmetric and skew matrices, I and 0 by sums, products, transposes, inverses and
   blocks. Only a fixed matrix may be diagonal or stand in a trace, and no dim is used as a number.
2. Every size is a sum of dims and a nonnegative constant, and the blocks are aligned (see `alignment`). Each dim n then
   names one space R^n, and each name is an array of independent maps between such spaces and fixed ones.
3. Every inverse that is not fixed exists at a *base point*: fixed names take any values, other square names that are
   not skew are multiples of I, and all the rest are zero.

Theorem. If a testable identity fails at some dims, it fails at all dims with n >= N(n) for each dim n, where N(n)
counts the vectors of R^n that arise when D is applied to one vector.

Proof, by compression to a subspace.

a. At the dims where it fails, it fails on a dense set, since D is a rational function. Take a counterexample close to
   the base point, and a vector x with D x != 0. Pad it to dims as large as wanted by a direct sum with the base point.
b. Compute D x from matrix-vector products, where inv(M) v is the y with M y = v. Compute each fixed subexpression
   likewise, column by column. Every vector that occurs is a combination of segments of x, of such a y, and of the
   products of a name with a vector. At most N(n) of these lie in R^n. Let the orthonormal columns of V_n span them, and
   as many more directions as the test's size asks for.
c. Replace each map X from R^m to R^n by V_n' X V_m. This keeps transposes, symmetry, skewness, I and the base point,
   and does not increase the distance from the base point. The norms at the base point do not depend on the dims, so
   every inverse that is not fixed still exists.
d. Each step of b holds for the compressed matrices and vectors. So the fixed subexpressions keep their values, their
   inverses exist, and D x is still not zero. QED.

At one choice of dims the entries of D are rational functions, and by the Schwartz-Zippel lemma one that is not zero
vanishes at a random point of GF(p) with probability at most degree/p, unless p divides all its coefficients. An
identity without dims needs only this last step.

Each condition is needed. Traces and dims as numbers depend on the size, which compression changes. A shift matrix is
nilpotent of an order that grows with its size. Compression fills in a diagonal matrix. And inv(E'*E), which has no base
point, lets I - E*inv(E'*E)*E' act as a matrix of size n - m, however large n and m are.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import sympy

from lmigen.lmi.compiler.derivations.instances.hypotheses import Hypotheses
from lmigen.lmi.compiler.derivations.instances.sampling import Sampler
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Declared, Expression, Size, is_nonnegative

from .alignment import misaligned_size
from .deadline import Deadline

_TESTABLE_OPERATIONS = frozenset(
    {"name", "let", "number", "identity", "zero", "block", "transpose", "inverse"}
    | {"sum", "negate", "he", "product", "quotient"}
)
_BASE_POINT_ATTEMPTS = 3


class NotTestableError(Exception):
    """No sizes are known at which a test would decide the identity. The message says why."""


def sufficient_dims(
    differences: Sequence[Expression],
    hypotheses: Hypotheses,
    declared: Mapping[str, Declared],
    sampler: Sampler,
    deadline: Deadline,
) -> dict[str, int]:
    """Return N(n) for each dim n of the sampler. Raises NotTestableError if an identity is not testable."""
    if hypotheses.implicit:
        raise NotTestableError(
            f"tests cannot cover all solutions of {hypotheses.implicit[0].name}. "
            "Write that hypothesis as NAME == EXPRESSION"
        )
    roots = [*differences, *(terms.minus(each.target, each.value) for each in hypotheses.definitions)]
    nodes = list(terms.walk(roots))
    for node in nodes:
        _require_testable_operation(node, declared)
    _require_aligned(roots, deadline)
    _require_base_point(nodes, sampler)
    values = {name: each.value for each in hypotheses.definitions for name in terms.arranged_names(each.target)}
    return {dim: _vector_count(sympy.Symbol(dim), differences, nodes, values) for dim in sampler.dims}


def _is_fixed(expression: Expression) -> bool:
    return all(size.is_number for size in expression.shape)


def _not_testable(cause: str) -> NotTestableError:
    return NotTestableError(f"no test covers all sizes, because {cause}. Give the sizes as numbers to test those")


def _require_testable_operation(node: Expression, declared: Mapping[str, Declared]) -> None:
    """Check condition 1, and the sizes of condition 2."""
    for size in (*node.rows, *node.columns):
        if not _is_sum_of_dims(size):
            raise _not_testable(f"the size {size} is not a sum of dims and a constant")
    if node.operation == "name":
        if declared[node.name].role == "dim":
            raise _not_testable(f"it uses the dim {node.name} as a number")
        if declared[node.name].kind == "diagonal" and not _is_fixed(node):
            raise _not_testable(f"{node.name} is diagonal")
    is_all_fixed = all(map(_is_fixed, (node, *node.operands)))
    if node.operation not in _TESTABLE_OPERATIONS and not is_all_fixed:
        raise _not_testable(f"it has {node.where.text}")


def _is_sum_of_dims(size: Size) -> bool:
    return is_nonnegative(size) and all(term.is_Atom for term in size.as_coefficients_dict())


def _require_aligned(roots: Sequence[Expression], deadline: Deadline) -> None:
    """Check the blocks of condition 2."""
    size = misaligned_size(roots, deadline)
    if size is not None:
        raise _not_testable(f"it partitions {size} rows in two ways that do not line up, as a shift matrix does")


def _require_base_point(nodes: Sequence[Expression], sampler: Sampler) -> None:
    """Check condition 3. An inverse that exists in GF(p) exists in the rationals."""
    inverses = [node for node in nodes if node.operation == "inverse" and not _is_fixed(node)]
    if inverses and not any(sampler.base_point(inverses) for _ in range(_BASE_POINT_ATTEMPTS)):
        raise _not_testable("an inverse does not exist when square matrices are multiples of I and the others are 0")


def _vector_count(
    dim: Size, differences: Sequence[Expression], nodes: Sequence[Expression], values: Mapping[str, Expression]
) -> int:
    """Return N(dim) of the theorem. `values` has the expression of which each defined name is a block."""

    def segments(node: Expression) -> int:
        """Count the segments of size `dim` in a vector that the node or its transpose returns."""
        return max(int(size.coeff(dim)) for size in node.shape)

    @cache
    def per_product(node: Expression) -> int:
        """Count the new vectors in one product of the node, or of its transpose, with a vector."""
        if node.operation == "name" and node.name in values:
            return per_product(values[node.name])
        inner = sum(per_product(operand) for operand in node.operands if not _is_fixed(operand))
        if node.operation in ("name", "inverse"):
            return inner + segments(node)
        return 2 * inner if node.operation == "he" else inner

    for_fixed = sum(int(node.shape[1]) * per_product(node) for node in nodes if _is_fixed(node))
    return for_fixed + max(segments(difference) + per_product(difference) for difference in differences)
