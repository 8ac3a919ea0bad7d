"""Limits on a spec, far above real use, so that a runaway one is refused and does not hang."""

MAX_CHARACTERS = 200_000  # in one file
MAX_FILES = 100  # reached through includes
MAX_STATEMENTS = 5_000  # in all files together
MAX_DEPTH = 100  # operations inside one another
MAX_OPERANDS = 500  # in one sum
MAX_OPERATIONS = 50_000  # in one expression, with its named expressions written out
MAX_TOTAL_OPERATIONS = 100_000  # in all statements together, where a let that leaves sizes open counts at each use
MAX_EXPONENT = 64
MAX_INDEX_EXPONENT = 1_000  # the value of an exponent that holds an index or a dim
MAX_TERMS = 4_000  # in one expanded block
MAX_TOTAL_TERMS = 30_000  # in all expanded subexpressions together
MAX_FACTORS = 200  # in one expanded term
MAX_BLOCKS = 100  # along one side of an expanded matrix
MAX_BITS = 4_000  # in the numerator or the denominator of an exact number
MAX_NUMERAL_LENGTH = 400  # characters in a number as it is written
MAX_DECIMAL_EXPONENT = 999  # in such a number, so that 1e999999999 is refused before it is computed
MAX_SIZE = 1_000_000  # the value of a dim
MAX_MEMBERS = 10_000  # of a family of matrices or of statements
MAX_SUMMANDS = 1_000_000  # of a sum, in all members of its statement together
MAX_REWRITES = 100  # rounds of rewriting, in the proof of one block
MAX_MODULAR_SIDE = 600  # rows or columns of a matrix in a test of a claim
MAX_RATIONAL_SIDE = 100  # the same in a counterexample
MAX_RATIONAL_BITS = 50_000  # in a number of a counterexample
MAX_UNKNOWNS = 400  # entries that are solved for, to meet one hypothesis
VERIFY_SECONDS = 120.0  # for all claims of a spec, by default


class LimitError(Exception):
    """A limit was exceeded. The stage that knows the place in the spec turns this into an InputError."""
