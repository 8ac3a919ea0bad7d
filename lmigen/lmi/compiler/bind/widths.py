"""Finding the widths of a spec's null spaces from its data.

A module is generated for fixed sizes, and such a width is one of them. So a small module of its own computes each
width first, with the code that later computes the basis.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from lmigen.lmi.compiler.parse.tree import ONE, Bound, Expression, NullSpace, Spec
from lmigen.lmi.sdp.problem.module import Module, Values

_WIDTH = "null width"  # no spec can define this name


def require_widths(spec: Spec, dims: Mapping[str, int]) -> None:
    """Raise an InputError if the sizes lack the width of a null space, which otherwise only data can give."""
    for space in spec.null_spaces:
        if space.dim not in dims:
            raise space.matrix.where.error(
                f"the null space of this has a width that only the data tell. Give it, as in --dim {space.dim}=1."
            )


def width_problem(spec: Spec, dims: Mapping[str, int], place: int) -> tuple[Spec, dict[str, int]]:
    """Return a spec that only outputs the width of one null space, and its sizes. Open widths do not matter to it."""
    space = spec.null_spaces[place]
    width = Expression("function", (ONE,), (ONE,), space.matrix.where, (space.matrix,), "nullity")
    open_dims = [name for name in spec.having("dim") if name not in dims]

    def is_decided(bound: Bound) -> bool:
        sizes = sympy.Tuple(bound.value, bound.least, bound.most, *(end for loop in bound.loops for end in loop))
        return not any(sizes.has(sympy.Symbol(name)) for name in open_dims)

    reduced = replace(
        spec,
        search={},
        definitions={**spec.definitions, _WIDTH: width},
        families={**spec.families, _WIDTH: space.loops},
        outputs=(_WIDTH,),
        sense=None,
        objective=None,
        constraints=(),
        guarantees=(),
        claims=(),
        bounds=tuple(filter(is_decided, spec.bounds + spec.claim_bounds)),
    )
    return reduced, {name: dims.get(name, 0) for name in spec.having("dim")}


def measured_width(space: NullSpace, module: Module, data: Values, dims: Mapping[str, int]) -> int:
    """Run the module of `width_problem`. Raises InputError unless all members, and any given size, agree."""
    where = space.matrix.where
    try:
        with np.errstate(all="ignore"):
            widths = sorted(set(_leaves(module.outputs(data, {})[_WIDTH])))
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        raise where.error(f"this has no null space for these data: {error}. Correct the data.") from None
    if len(widths) > 1:
        raise where.error(
            f"the null spaces of these members have {widths[0]} and {widths[-1]} columns, but a family has one size. "
            "Write a statement for each."
        )
    width = widths[0] if widths else dims.get(space.dim, 0)
    if dims.get(space.dim, width) != width:
        raise where.error(
            f"the null space of this has {width} columns, but {space.dim} is {dims[space.dim]}. Correct one of them."
        )
    return width


def _leaves(value: Any) -> list[int]:
    return [leaf for member in value for leaf in _leaves(member)] if isinstance(value, list) else [int(value)]
