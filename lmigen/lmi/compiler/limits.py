"""Limits on a spec, far above real use, so that a runaway one is refused and does not hang."""

CHARACTERS = 200_000  # in one file
FILES = 100  # reached through includes
STATEMENTS = 5_000  # in all files together
DEPTH = 100  # operations inside one another
OPERANDS = 500  # in one sum
OPERATIONS = 50_000  # in one expression, with its named expressions written out
ALL_OPERATIONS = 100_000  # in all statements together, where a let that leaves sizes open counts at each use
EXPONENT = 64
TERMS = 4_000  # in one expanded block
ALL_TERMS = 30_000  # in all expanded subexpressions together
FACTORS = 200  # in one expanded term
BLOCKS = 100  # along one side of an expanded matrix
BITS = 4_000  # in the numerator or the denominator of an exact number
NUMERAL = 400  # characters in a number as it is written
DECIMAL_EXPONENT = 999  # in such a number, so that 1e999999999 is refused before it is computed
SIZE = 1_000_000  # the value of a dim
MEMBERS = 10_000  # of a family of matrices or of statements
SUMMANDS = 1_000_000  # of a sum, in all members of its statement together
REWRITES = 100  # rounds of rewriting, in the proof of one block
MODULAR_SIDE = 600  # rows or columns of a matrix in a test of a claim
RATIONAL_SIDE = 100  # the same in a counterexample
RATIONAL_BITS = 50_000  # in a number of a counterexample
SWEEP = 2_500  # choices of sizes in a test of a claim that shifts rows
UNKNOWNS = 400  # entries that are solved for, to meet one hypothesis
VERIFY_SECONDS = 120.0  # for all claims of a spec, by default


class LimitError(Exception):
    """A limit was passed. The stage that knows the place in the spec turns this into an InputError."""
