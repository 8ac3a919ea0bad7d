"""lmigen's exceptions, and the wording that their messages share."""

import difflib
from collections.abc import Iterable

MAX_LISTED = 30


class InputError(ValueError):
    """Bad input. The message names the cause and the fix."""


class TooCostlyError(Exception):
    """A computation was not tried, because it would take too much time or memory. That says nothing of its result."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Offer the known word nearest to a misspelt one, as a sentence after a space, or return nothing.

    >>> suggestion("ofset", ["lag", "offset"])
    ' Did you mean offset?'
    """
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]}?" if nearest else ""


def listing(names: Iterable[str]) -> str:
    """Join names with commas, and cut the list short where a wide file has thousands."""
    names = list(names)
    return ", ".join(names[:MAX_LISTED]) + (f" and {len(names) - MAX_LISTED:,} more" if len(names) > MAX_LISTED else "")
