"""Prove, for all sizes, that a spec is affine in its variables and that its inequalities are symmetric."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, partial

import sympy

from lmigen.base.errors import InputError
from lmigen.lmi.compiler.limits import LimitError
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import Constraint, Declared, Expression, Spec
from lmigen.lmi.sdp.problem.module import ORDERINGS

from . import algebra, blocks
from .algebra import ZERO, Polynomial
from .blocks import Blocks, Index
from .complexes import real_form
from .cones import without_cones
from .expand import Expander
from .zeros import vanishes


@dataclass(frozen=True)
class Checked:
    """A well-formed spec, and the expanded constraints, objective and guarantees of its `core`.

    `real` is the spec in real numbers, and `core` is that with LMIs in place of the variables' norms and logdets.
    """

    spec: Spec
    real: Spec
    core: Spec
    matrices: Mapping[str, Blocks]
    objective: Polynomial
    guarantees: Mapping[str, Blocks]

    def proved(self, name: str | None) -> str:
        """Say in words what was proved of a constraint, or of the objective if `name` is None."""
        if name is None:
            if self.real.objective is self.core.objective:
                return "affine"
            return "convex" if self.spec.sense == "minimize" else "concave"
        specs = self.spec, self.real, self.core
        written, real, core = (next(each for each in spec.constraints if each.name == name) for spec in specs)
        curvature = "affine" if real == core else "convex"
        if real.relation not in ORDERINGS:
            return curvature
        symmetry = "symmetric" if written.expression.shape == real.expression.shape else "Hermitian"
        return f"{symmetry} and {curvature}"


def prove(written: Spec) -> Checked:
    """Expand the spec, and raise an InputError where a proof fails."""
    real = real_form(written, rounded_expander)
    _prove_eigenvalues_real(real)
    spec = without_cones(real)
    expander = Expander(spec)
    matrices = _prove_each(spec.constraints, _prove_constraint, expander)
    objective = ZERO
    if spec.objective:
        objective = expander.expand(spec.objective).whole()
        if _nonaffine(expander.expand(spec.objective)):
            raise _not_affine("the objective", spec.objective, expander)
    guarantees = _prove_each(spec.guarantees, _prove_symmetric, rounded_expander(spec))
    return Checked(written, real, spec, matrices, objective, guarantees)


def rounded_expander(spec: Spec) -> Expander:
    """Return the expander for `ensure` statements, in which each output is an independent matrix."""
    return Expander(spec, cache(partial(_rounded_output, spec)))


def _prove_eigenvalues_real(spec: Spec) -> None:
    """Raise an InputError unless the argument of each lambda_max and lambda_min is symmetric."""
    stated = [*spec.definitions.values(), *(each.expression for each in spec.constraints)]
    ensured = [each.expression for each in spec.guarantees]
    for roots, expander in (
        ([*stated, *filter(None, [spec.objective])], Expander(spec)),
        (ensured, rounded_expander(spec)),
    ):
        for node in terms.walk(roots):
            if node.operation == "function" and node.name in ("lambda_max", "lambda_min"):
                _prove_each([Constraint(f"{node.name} argument", ">=", node.operands[0])], _prove_symmetric, expander)


def _prove_each(
    constraints: Iterable[Constraint], proof: Callable[[Constraint, Expander], Blocks], expander: Expander
) -> dict[str, Blocks]:
    matrices = {}
    for constraint in constraints:
        try:
            matrices[constraint.name] = proof(constraint, expander)
        except LimitError as error:
            raise constraint.expression.where.error(f"{constraint.name} {error}. Compute a part as data.") from None
    return matrices


def _rounded_output(spec: Spec, name: str) -> Declared:
    """Declare an output as it is after rounding. Of its definition only the symmetry survives."""
    definition = spec.definitions[name]
    if definition.is_scalar:
        return Declared(name, "data")
    try:
        if definition.shape[0] == definition.shape[1]:
            matrix = Expander(spec).expand(definition).square()
            if _asymmetry(matrix) is None:
                return Declared(name, "data", "symmetric", definition.shape)
            if name.endswith(".im") and blocks.add([matrix, matrix.transpose()]).vanishes():
                return Declared(name, "data", "skew", definition.shape)
    except (InputError, LimitError):
        pass  # an output may be too large to expand
    return Declared(name, "data", "matrix", definition.shape)


def _prove_constraint(constraint: Constraint, expander: Expander) -> Blocks:
    matrix = expander.expand(constraint.expression)
    if constraint.relation in ORDERINGS:
        matrix = matrix.square()
    faults = _nonaffine(matrix)
    if faults:
        # A mirrored block is at fault only through the one that is written out.
        index = min(faults, key=lambda index: _written(constraint.expression, matrix, index).is_mirror)
        raise _not_affine(_place(constraint, matrix, index), _written(constraint.expression, matrix, index), expander)
    return _prove_symmetric(constraint, expander)


def _prove_symmetric(constraint: Constraint, expander: Expander) -> Blocks:
    if constraint.relation not in ORDERINGS:
        return expander.expand(constraint.expression)
    matrix = expander.expand(constraint.expression).square()
    index = _asymmetry(matrix)
    if index:
        raise _not_symmetric(constraint, matrix, index, expander)
    return matrix


def _asymmetry(matrix: Blocks) -> Index | None:
    """Find the first block of the lower triangle that is not the transpose of its mirror image."""
    for i, j in sorted({(max(index), min(index)) for index in matrix.entries}):
        if not vanishes(matrix[i, j] + algebra.negate(algebra.transpose(matrix[j, i]))):
            return i, j
    return None


def _nonaffine(matrix: Blocks) -> dict[Index, Polynomial]:
    """Return one term that is not affine for each block that has one."""
    placed = ((index, term) for index, entry in matrix.entries.items() for term in sympy.Add.make_args(entry))
    return {index: term for index, term in placed if not algebra.is_affine(term)}


def _place(constraint: Constraint, matrix: Blocks, index: Index) -> str:
    """Name a block of a constraint for an error message."""
    if " " in constraint.name:  # it stands for a function, such as a norm
        return f"the argument of {constraint.name.split()[0]}"
    if len(matrix.rows) == len(matrix.columns) == 1:
        return constraint.name
    return f"block ({index[0] + 1}, {index[1] + 1}) of {constraint.name}"


def _written(expression: Expression, matrix: Blocks, index: Index) -> Expression:
    """Return the block as the spec writes it, if it writes one block matrix, and otherwise the whole expression."""
    inner = expression
    while inner.operation in ("negate", "let"):
        (inner,) = inner.operands
    if inner.operation == "block" and (inner.rows, inner.columns) == (matrix.rows, matrix.columns):
        return inner.grid[index[0]][index[1]]
    return inner


def _not_affine(place: str, expression: Expression, expander: Expander) -> InputError:
    """Build the error for the innermost subexpression that is not affine, with its cause and a fix."""
    for operand in expression.operands:
        if _nonaffine(expander.expand(operand)):
            return _not_affine(place, operand, expander)
    term = next(iter(_nonaffine(expander.expand(expression)).values()))
    names = sorted(algebra.variables(term))
    if expression.operation == "function" and expression.name == "power":
        cause, fix = f"is a power of {' and '.join(names)}", "Only data and searched scalars have powers of an index"
    elif expression.operation == "function":
        cause = f"applies {expression.name} to the variable {' and '.join(names)}"
        fix = "In a constraint or the objective it takes only data and searched scalars"
        if expression.name == "log":
            fix += ". For the logarithm of a variable, write logdet"
    elif expression.operation in ("inverse", "quotient") or expression.number < 0:
        cause, fix = f"divides by or inverts {' and '.join(names)}", "Use a Schur complement, or change variables"
    elif len(names) == 1:
        cause, fix = f"multiplies {names[0]} by itself", "Use a Schur complement"
        if expression.is_scalar:
            fix += ", or norm(...)^2 for a sum of squares"
        if term.as_coeff_Mul()[1] == algebra.Unknown(names[0]) ** 2:
            fix = f"If only the square of {names[0]} occurs, make that the variable. {fix}"
    else:
        cause, fix = f"multiplies {' by '.join(names)}", "Make the product a variable of its own"
    if term.has(algebra.Unknown):
        fix += ", or declare the scalar with search"
    return expression.where.error(f"{place} is not affine in the variables: {algebra.describe(term)} {cause}. {fix}.")


def _not_symmetric(constraint: Constraint, matrix: Blocks, index: Index, expander: Expander) -> InputError:
    """Build the error for a block that breaks the symmetry, with a fix."""
    i, j = index
    written = _written(constraint.expression, matrix, index)
    if i != j:
        # Show the blocks with the signs that the spec gives them.
        shown = matrix.apply(algebra.negate) if constraint.expression.operation == "negate" else matrix
        lower, upper = (algebra.describe(shown[block]) for block in ((i, j), (j, i)))
        return written.where.error(
            f"{constraint.name} is not symmetric: block ({i + 1}, {j + 1}), {lower}, is not the transpose of "
            f"block ({j + 1}, {i + 1}), {upper}. Write * for one of them."
        )
    # A let may have other uses, so a hint is for this one, unless the fault is in one of its blocks.
    is_block = len(matrix.rows) > 1
    culprit = _asymmetric_part(written if is_block else constraint.expression, expander)
    own = expander.expand(culprit)
    is_one_block = len(own.rows) == len(own.columns) == 1
    entry = own[0, 0] if is_one_block else matrix[index]
    mirrored = set(sympy.Add.make_args(algebra.transpose(entry)))
    unmatched = algebra.add(term for term in sympy.Add.make_args(entry) if term not in mirrored)
    where, advice = culprit.where, "Each term needs its transpose: check the transposes, or use He."
    # He would double the terms that are symmetric already. A sum that is left has several faults.
    if is_one_block and unmatched == entry and culprit.operation != "sum":
        advice = where.hint(f"He({where.text})")
        named = entry.as_coeff_Mul()[1]
        if isinstance(named, algebra.Named) and culprit.operation == "name":
            advice = f"Declare {named.name} as symmetric({named.shape[0]}), or write He({where.text})."
        elif _is_data_times_free_variable(named):
            product = algebra.describe(named)
            advice += (
                f" That changes the theorem if {product} is meant to be symmetric. Then put He({product})/2 in its "
                f"place, with the equality: lmi symmetry: {product} == ({product})'"
            )
    return where.error(f"{_place(constraint, matrix, index)} is not symmetric: {algebra.describe(unmatched)}. {advice}")


def _is_data_times_free_variable(term: Polynomial) -> bool:
    """Return whether the term is like X0*Q, which theorems on data-driven control take to be symmetric."""
    (_, word), *others = algebra.terms(term)
    if others or len(word) < 2 or not all(isinstance(factor, algebra.Named) for factor in word):
        return False
    return any(factor.is_variable and factor.kind == "matrix" for factor in word)


def _asymmetric_part(expression: Expression, expander: Expander) -> Expression:
    """Find the smallest written term or diagonal block that keeps the expression from being symmetric."""

    def is_symmetric(*terms: Expression) -> bool:
        return _asymmetry(blocks.add([expander.expand(term) for term in terms]).square()) is None

    parts = expression.operands
    suspects: Iterable[Expression] = ()
    if expression.operation == "sum":
        suspects = (part for k, part in enumerate(parts) if is_symmetric(*parts[:k], *parts[k + 1 :]))
    elif expression.operation == "block" and expression.rows == expression.columns:
        suspects = (row[k] for k, row in enumerate(expression.grid) if not is_symmetric(row[k]))
    elif expression.operation in ("negate", "product", "quotient"):
        matrices = [part for part in parts if not part.is_scalar]
        suspects = matrices if len(matrices) == 1 else []
    inner = next(iter(suspects), None)
    return _asymmetric_part(inner, expander) if inner else expression
