"""The compiler's stages, in order.

| Stage     | From                      | To                                                          |
| --------- | ------------------------- | ----------------------------------------------------------- |
| `parse`   | a file and its includes   | syntax trees of statements                                  |
| `resolve` | statements                | a Spec: names resolved, and shapes that agree for all sizes |
| `prove`   | a Spec                    | a Checked one: expanded blocks, affine and symmetric        |
| `lower`   | a Checked spec, and sizes | a Lowered problem: nothing empty, free variables eliminated |
| `emit`    | a Lowered problem         | the source of a module, with its terms merged               |
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from ..runtime.errors import InputError
from .dims import complete
from .emit import emit
from .limits import LimitError
from .lower import lower
from .proofs import Checked, prove
from .resolve import resolve
from .syntax import parse


def check_spec(spec: Path) -> Checked:
    """Prove the spec well formed for all sizes, or raise an InputError that points at the fault."""
    with within_limits(spec):
        return prove(resolve(parse(spec), spec))


def generate_source(spec: Path, dims: Mapping[str, int]) -> str:
    """The source of the spec's module for these sizes."""
    checked = check_spec(spec)
    with within_limits(spec):
        return emit(lower(checked, complete(dims, checked.spec.having("dim"))))


@contextmanager
def within_limits(spec: Path) -> Iterator[None]:
    """Turns a passed limit into an InputError."""
    try:
        yield
    except LimitError as error:
        raise InputError(f"{spec}: an expression {error}. Compute a part of it as data.") from None
    except RecursionError:
        raise InputError(f"{spec}: an expression is nested too deeply. Compute a part of it as data.") from None
