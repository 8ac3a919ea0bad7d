"""The compiler's driver: the only file that chains its stages.

| Stage     | From                      | To                                                          |
| --------- | ------------------------- | ----------------------------------------------------------- |
| `parse`   | a file and its includes   | syntax trees of statements                                  |
| `resolve` | statements                | a Spec: names resolved, and shapes that agree for all sizes |
| `prove`   | a Spec                    | a Checked one: real, convex, in affine and symmetric blocks |
| `lower`   | a Checked spec, and sizes | a Lowered problem: nothing empty, free variables eliminated |
| `emit`    | a Lowered problem         | the source of a module, with its terms in factors           |

Three more branch off after `prove`:

| `verify_claims`   | a Spec                    | a Verification: a verdict on each claim and step            |
| `show`    | a Checked spec            | a Listing, in text and LaTeX                                |
| `bind`    | a Spec, and a user's data | the sizes, and the data as a module takes them              |
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from lmigen.base.errors import InputError
from lmigen.base.resources import Located, path_of

from .bind.dims import complete
from .bind.widths import require_widths, width_problem
from .derivations.verdicts import Verification
from .emit.module import emit
from .limits import VERIFY_SECONDS, LimitError
from .lower.conditions import lower
from .parse.resolve import resolve
from .parse.syntax import parse
from .prove.proofs import Checked, prove
from .show.kyp import with_kyp_notes
from .show.layout import as_written, expanded
from .show.listing import Listing
from .show.to_sympy import block_matrices


def check_spec(spec: Located) -> Checked:
    """Prove the spec well formed for all sizes, or raise an InputError that points at the fault."""
    with _within_limits(spec):
        return prove(resolve(parse(spec), path_of(spec)))


def generate_source(spec: Located, dims: Mapping[str, int]) -> str:
    """Return the source of the spec's module for these sizes."""
    checked = check_spec(spec)
    with _within_limits(spec):
        require_widths(checked.spec, dims)
        return emit(lower(checked, complete(dims, checked.spec.having("dim"))))


def generate_width_source(spec: Located, dims: Mapping[str, int], place: int) -> str:
    """Return the source of a module whose one output is the width of the spec's null space with this place."""
    with _within_limits(spec):
        reduced, sizes = width_problem(check_spec(spec).spec, dims, place)
        return emit(lower(prove(reduced), sizes))


def verify_spec(spec: Located, only: Collection[str] = (), seconds: float = VERIFY_SECONDS) -> Verification:
    """Decide the spec's claims and steps, or those named in `only`, within a time limit."""
    from .derivations.driver import verify_claims

    with _within_limits(spec):
        return verify_claims(check_spec(spec).real, only, seconds)


def show_spec(spec: Located, expand: bool = False) -> Listing:
    """Write out the spec as text and LaTeX: as it is written, or expanded block by block."""
    with _within_limits(spec):
        statements = parse(spec)
        checked = prove(resolve(statements, path_of(spec)))
        listing = expanded(checked, statements) if expand else as_written(checked.spec, statements)
        return with_kyp_notes(listing, checked)


def sympy_matrices(spec: Located, symbols: Mapping[str, Any]) -> dict[str, Any]:
    """Return the spec's expanded constraints as sympy's block matrices, which reuse these symbols."""
    with _within_limits(spec):
        return block_matrices(check_spec(spec), symbols)


@contextmanager
def _within_limits(spec: Located) -> Iterator[None]:
    """Turn an exceeded limit into an InputError that names the spec."""
    try:
        yield
    except LimitError as error:
        raise InputError(f"{path_of(spec)}: an expression {error}. Compute a part of it as data.") from None
    except RecursionError:
        raise InputError(
            f"{path_of(spec)}: an expression is nested too deeply. Compute a part of it as data."
        ) from None
