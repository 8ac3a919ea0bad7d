"""Searching for an instance at which an identity fails, and turning it into a small rational counterexample.

The search runs over prime fields, where it is cheap. Only a counterexample in rationals refutes a claim.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import count, islice, product

from lmigen.base.errors import InputError
from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.derivations.deadline import Deadline
from lmigen.lmi.compiler.derivations.instances.fields import Matrix
from lmigen.lmi.compiler.derivations.instances.instance import Instance
from lmigen.lmi.compiler.derivations.instances.sampling import Sampler
from lmigen.lmi.compiler.derivations.obligations import Definiteness, Identity
from lmigen.lmi.compiler.derivations.symbolic.prover import Prover
from lmigen.lmi.compiler.derivations.verdicts import Counterexample, Rationals
from lmigen.lmi.compiler.parse.tree import Expression
from lmigen.lmi.compiler.prove import algebra
from lmigen.lmi.compiler.prove.blocks import Blocks

logger = logging.getLogger(__name__)

MAX_SEARCH_STEPS = 150_000  # operations on matrices, in one claim's search over sizes
_MAX_GRID_POINTS = 200  # choices of small dims that are tried exhaustively
_MAX_RATIONAL_DRAWS = 48
_MAX_DIFFERENCE_CHARACTERS = 400


def search_instances(sampler: Sampler, deadline: Deadline) -> Iterator[Instance]:
    """Yield modular instances at many dims, up to the largest matrices that a counterexample may have."""
    last_step = deadline.steps + MAX_SEARCH_STEPS
    for dims in _search_dims(sampler):
        if deadline.steps > last_step:
            logger.info("the search for a counterexample reached its limit at %s", dims)
            return
        if sampler.largest_size(dims) <= limits.MAX_RATIONAL_SIDE:
            instance = sampler.modular(dims)
            if instance:
                yield instance


def _search_dims(sampler: Sampler) -> Iterator[dict[str, int]]:
    """Yield all combinations of small dims. Then for each larger value: all dims at it, and each dim at it alone."""
    names = sampler.dims
    if not names:
        return
    grid = (sizes for top in count() for sizes in product(range(top + 1), repeat=len(names)) if top in sizes)
    for sizes in islice(grid, min(_MAX_GRID_POINTS, 10 ** len(names))):
        yield dict(zip(names, sizes, strict=True))
    for top in range(2, limits.MAX_RATIONAL_SIDE + 1):
        yield dict.fromkeys(names, top)
        if len(names) > 1:
            for name in names:
                largest_other = sampler.rng.choice((2, top))
                yield {other: sampler.rng.randint(1, largest_other) for other in names} | {name: top}


def counterexample(
    difference: Expression, failing: Instance, sampler: Sampler, prover: Prover
) -> Counterexample | None:
    """Find a small rational instance that fails in the first block in which a modular one does, or return None."""
    return _at_first_block(difference, failing, prover, partial(_small_rational_instance, sampler, failing.dims))


def counterexample_at(statement: Identity | Definiteness, failing: Instance, prover: Prover) -> Counterexample | None:
    """Describe a rational instance at which a statement fails."""
    if isinstance(statement, Identity):
        return _at_first_block(statement.difference, failing, prover, lambda _: failing)
    value = failing.value(statement.matrix)
    direction = failing.field.failing_direction(value, statement.strictly)
    return Counterexample(
        block=None,
        difference=None,
        dims=dict(failing.dims),
        values={name: _as_text(each) for name, each in failing.values.items()},
        value=_as_text(value),
        direction=None if direction is None else _as_text(direction),
    )


def _at_first_block(
    difference: Expression,
    failing: Instance,
    prover: Prover,
    rational: Callable[[Callable[[Instance], bool]], Instance | None],
) -> Counterexample | None:
    """Describe the first block that is not zero. `rational` finds a rational instance that fails a test."""
    try:
        expanded = prover.expand(difference)
    except (InputError, limits.LimitError) as error:
        logger.debug("the difference cannot be expanded: %s", error)
        expanded = None
    rows, columns = (expanded or difference).rows, (expanded or difference).columns

    def block(instance: Instance, i: int, j: int) -> Matrix:
        return instance.value(difference)[instance.slices(rows)[i], instance.slices(columns)[j]]

    i, j = next((i, j) for i, j in product(range(len(rows)), range(len(columns))) if block(failing, i, j).any())
    small = rational(lambda instance: bool(block(instance, i, j).any()))
    if small is None:
        return None
    return Counterexample(
        block=(i + 1, j + 1),
        difference=_describe_block(expanded, i, j, prover) if expanded else None,
        dims=dict(small.dims),
        values={name: _as_text(value) for name, value in small.values.items()},
        value=_as_text(block(small, i, j)),
    )


def _small_rational_instance(
    sampler: Sampler, failing_dims: Mapping[str, int], fails: Callable[[Instance], bool]
) -> Instance | None:
    """Shrink each dim in turn while a modular instance still fails, then draw integers from a growing range."""
    dims = dict(failing_dims)
    for name in dims:
        for size in range(1, dims[name]):
            instance = sampler.modular(dims | {name: size})
            if instance and fails(instance):
                dims[name] = size
                break
    for attempt in range(_MAX_RATIONAL_DRAWS):
        instance = sampler.rational(dims, max_entry=2 ** (1 + attempt // 4))
        if instance and fails(instance):
            return instance
    return None


def _describe_block(matrix: Blocks, i: int, j: int, prover: Prover) -> str:
    """Write out a block as it is or rewritten, whichever is shorter."""
    forms = [matrix[i, j]]
    try:
        forms.append(prover.reduce(matrix[i, j]))
    except limits.LimitError as error:
        logger.debug("rewriting the difference %s", error)
    identity = "" if matrix.rows[i] == matrix.columns[j] == 1 else "I"
    text = min((algebra.describe(form, identity) for form in forms), key=len)
    if len(text) > _MAX_DIFFERENCE_CHARACTERS:
        return text[:_MAX_DIFFERENCE_CHARACTERS] + " ..."
    return text


def _as_text(matrix: Matrix) -> Rationals:
    def text(number: Fraction) -> str:
        # Decimal writes out an integer of any length, which str refuses to.
        return f"{Decimal(number.numerator)}/{Decimal(number.denominator)}".removesuffix("/1")

    return [[text(Fraction(entry)) for entry in row] for row in matrix]
