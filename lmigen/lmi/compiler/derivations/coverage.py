"""The instances that a claim must hold on to be called tested. Each kind of size answers one way to hide a fault.

| A false claim can hold                   | So the test has                                                   |
| ---------------------------------------- | ----------------------------------------------------------------- |
| for matrices no larger than its degree   | dims above the degree                                             |
| at the roots of a polynomial in the dims | dims drawn from four times as many values as its degree           |
| where its inverses only just exist       | dims that could each grow by the degree, and the inverses remain  |
| at nearly any sizes, if it shifts rows   | all sizes up to those that the shifts can reach                   |
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice, product

from lmigen.lmi.compiler import limits
from lmigen.lmi.compiler.parse import terms
from lmigen.lmi.compiler.parse.tree import ONE, Expression

from .hypotheses import Hypotheses
from .instance import Instance
from .obligations import Obligation
from .shifts import shifted_sizes
from .trials import Trials

_TESTS = 4
_TESTS_OF_DIMS = 12  # each misses a polynomial in the dims at most one time in four
_ATTEMPTS = 60  # at sizes that leave the inverses room
_GLANCE = 200  # sizes that are tried for a refutation, where too many would be needed for a test


class OutOfReachError(Exception):
    """The sizes that could tell were not all tried. The message says why."""


class Coverage:
    """Chooses the sizes for one obligation."""

    def __init__(self, obligation: Obligation, hypotheses: Hypotheses, trials: Trials) -> None:
        self._trials = trials
        self._differences = [identity.difference for identity in obligation.identities]
        self._values = {name: each.value for each in hypotheses.definitions for name in terms.pattern(each.target)}
        roots = [*obligation.roots, *(terms.minus(each.target, each.value) for each in hypotheses.definitions)]
        self._shifted = shifted_sizes(roots)
        self._inverts = any(each.operation == "inverse" and not each.is_scalar for each in terms.walk(roots))
        # Matrices of size n obey no special identity of degree below n, even with transposes and traces.
        self._least = max(2, 1 + self._degree(lambda each: each.operation == "name" and not each.is_scalar))
        self._in_dims = self._degree(lambda each: each.operation == "trace" or each.name in trials.dims)

    def instances(self) -> Iterator[Instance]:
        """Raises OutOfReachError after the last one, if they are not enough."""
        count = _TESTS_OF_DIMS if self._in_dims else _TESTS
        for instance in self._trials.unequal(self._least, count, 4 * self._in_dims):
            yield instance
            count -= 1
        if self._shifted:
            yield from self._swept()
        if count:
            raise OutOfReachError("too few large instances meet its assumptions. Check them")
        if self._inverts and self._trials.dims:
            yield from self._roomy()

    def _roomy(self) -> Iterator[Instance]:
        """An inverse may need n >= m, and then I less a projector acts as a matrix of size n - m."""
        names = self._trials.dims
        for attempt in range(_ATTEMPTS):
            dims = {name: self._least * size for name, size in self._trials.sizes(1, 1 + (attempt + 3) // 4).items()}
            for grown in (None, *names):
                instance = self._trials.modular({name: dims[name] + self._least * (name == grown) for name in names})
                if instance is None:
                    break
                yield instance
            else:  # doubling leaves room above a fixed size too, as in n >= 20
                yield from filter(None, [self._trials.modular({name: 2 * dims[name] for name in names})])
                return
        raise OutOfReachError("its inverses exist only for sizes that nearly agree. Give such sizes one dim")

    def _swept(self) -> Iterator[Instance]:
        """Every value of the dims in the shifted ranges, smallest first, up to where the pattern repeats."""
        counts = [size.as_coefficients_dict() for size in self._shifted]
        names = [name for name in self._trials.dims if any(name in map(str, each) for each in counts)]
        shifts = self._degree(lambda each: each.operation == "block" or each.name in self._values)
        # Each shift moves a row by at most the range's constant, or by its multiple of a dim, from either end.
        constant = max(int(each.get(ONE, 0)) for each in counts)
        multiple = max(int(count) for each in counts for dim, count in each.items() if dim != ONE)
        last = (2 * shifts * constant + self._least + self._in_dims) * (2 * shifts * multiple) ** (len(names) - 1)
        is_affordable = (last + 1) ** len(names) <= limits.SWEEP
        shells = (
            sizes for top in range(last + 1) for sizes in product(range(top + 1), repeat=len(names)) if top in sizes
        )
        for sizes in shells if is_affordable else islice(shells, _GLANCE):
            dims = self._trials.sizes(self._least, 2 * self._least) | dict(zip(names, sizes, strict=True))
            yield from filter(None, [self._trials.modular(dims)])
        cause = f"its blocks of I and 0 shift the rows of a matrix of size {min(map(str, self._shifted))}"
        if self._inverts:  # an inverse sums all powers of a shift, so the first size that fails has no bound
            raise OutOfReachError(f"{cause}, so that with an inverse no sizes stand for all. Line the blocks up")
        if not is_affordable:
            raise OutOfReachError(f"{cause}, so that a test needs over {limits.SWEEP} sizes. Line the blocks up")

    def _degree(self, counts: Callable[[Expression], bool]) -> int:
        """A bound on the degree in the parts that count, with each inverse cleared."""

        def operands(expression: Expression) -> Sequence[Expression]:
            is_defined = expression.operation == "name" and expression.name in self._values
            return [self._values[expression.name]] if is_defined else expression.operands

        @cache
        def measure(expression: Expression, adds: bool) -> int:
            # Under an inverse a sum can multiply, as in inv([I, A, 0; 0, I, B; 0, 0, I]).
            inner = [measure(each, adds or each is terms.divisor(expression)) for each in operands(expression)]
            joined = sum(inner) if adds or expression.operation in ("product", "quotient") else max(inner, default=0)
            power = abs(int(expression.number)) if expression.operation == "power" else 1
            return counts(expression) + joined * power

        divisors = filter(None, map(terms.divisor, terms.walk(self._differences)))
        # Scalar denominators multiply when a sum is put over one of them.
        cleared = sum(measure(each, True) for each in divisors if each.is_scalar)
        return max(measure(each, False) for each in self._differences) + cleared
