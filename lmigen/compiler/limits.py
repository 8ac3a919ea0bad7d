"""Limits on a spec, far above real use, so that a runaway one is refused and does not hang."""

CHARACTERS = 200_000  # in one file
FILES = 100  # reached through includes
DEPTH = 100  # operations inside one another
OPERANDS = 500  # in one sum
OPERATIONS = 50_000  # in one expression, with its named expressions written out
EXPONENT = 64
TERMS = 4_000  # in one expanded block
FACTORS = 200  # in one expanded term
BLOCKS = 100  # along one side of an expanded matrix
BITS = 4_000  # in the numerator or the denominator of an exact number
SIZE = 1_000_000  # the value of a dim


class LimitError(Exception):
    """A limit was passed. The stage that knows the place in the spec turns this into an InputError."""
