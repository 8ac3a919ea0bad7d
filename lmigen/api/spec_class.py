"""A spec as a Python object."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lmigen.base.resources import SpecText, locate
from lmigen.lmi.compiler.cache import parsed_spec
from lmigen.lmi.compiler.parse.sources import Source


class Spec(SpecText):
    """A spec that has been parsed and proved well formed. It serves wherever the path of one does.

    `str(spec)` is its text, which can be saved as a .lmi file. A notebook typesets it.

    Parameters
    ----------
    text
        The spec's text, whose includes are relative to the working directory. Or a path, or a name in the library.

    Raises
    ------
    InputError
        With the place, the cause and the fix, if the spec is not well formed.

    Examples
    --------
    >>> import lmigen
    >>> spec = lmigen.Spec('''
    ... data a: scalar
    ... var p: scalar
    ... minimize p
    ... lmi decrease: a*p*a - p + 1 < 0
    ... ''')
    >>> round(lmigen.solve(spec, {"a": 0.5}).objective, 4)
    1.3333
    """

    def __init__(self, text: "str | os.PathLike[str] | Spec") -> None:
        located = locate(text, prefer_text=True)
        source = Source.read(located)
        super().__init__(source.text, source.path, Path(os.path.abspath(source.folder)))
        self._symbols: Mapping[str, Any] = {}
        parsed_spec(self)

    @classmethod
    def from_sympy(
        cls,
        *,
        variables: Sequence[Any] = (),
        symmetric: Sequence[Any] = (),
        definite: Mapping[str, Any] | None = None,
        semidefinite: Mapping[str, Any] | None = None,
        zero: Mapping[str, Any] | None = None,
        minimize: Any = None,
        maximize: Any = None,
        search: Mapping[Any, tuple[Any, Any]] | None = None,
        outputs: Mapping[str, Any] | None = None,
    ) -> "Spec":
        """Build a spec from sympy's matrix expressions. Symbols in shapes are dims, and all others are real data.

        Parameters
        ----------
        variables
            The unknowns: MatrixSymbols, and Symbols. A Symbol's assumed sign becomes a constraint.
        symmetric
            The variables and the data that are symmetric.
        definite, semidefinite, zero
            By name, the matrices or scalars that must be positive definite, positive semidefinite, or zero.
        minimize, maximize
            The objective, if there is one.
        search
            For each searched Symbol, the ends of its open range.
        outputs
            By name, expressions to compute from the solution.

        Returns
        -------
        Spec

        Examples
        --------
        >>> from sympy import MatrixSymbol, Symbol
        >>> n = Symbol("n")
        >>> A, P = MatrixSymbol("A", n, n), MatrixSymbol("P", n, n)
        >>> print(Spec.from_sympy(variables=[P], symmetric=[P], definite={"storage": P, "decrease": P - A.T*P*A}))
        dim n
        data A: (n, n)
        var P: symmetric(n)
        lmi storage: P > 0
        lmi decrease: P - A'*P*A > 0
        <BLANKLINE>
        """
        from lmigen.lmi.compiler.parse.from_sympy import SympyProblem, spec_text

        constraints = {">": definite, ">=": semidefinite, "==": zero}
        objectives = {"minimize": minimize, "maximize": maximize}
        text, symbols = spec_text(SympyProblem(variables, symmetric, constraints, objectives, search, outputs))
        spec = cls(text)
        spec._symbols = symbols
        return spec

    def to_sympy(self) -> dict[str, Any]:
        """Return each constraint by name as an expanded BlockMatrix: its greater side less its lesser side.

        A spec from `from_sympy` keeps its symbols. In any other, a dim is a positive integer Symbol. What sympy has
        no form for, such as a member of a family or a norm, is a symbol whose name is its formula.

        Examples
        --------
        >>> Spec("dim n; data A: (n, n); var P: symmetric(n); lmi decrease: He(P*A) < 0").to_sympy()["decrease"].blocks
        Matrix([[-P*A - A.T*P]])
        """
        from lmigen.lmi.compiler.pipeline import sympy_matrices

        return sympy_matrices(self, self._symbols)

    def __repr__(self) -> str:
        return f"Spec({self.text!r})"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(self.text.strip())

    def _repr_latex_(self) -> str:
        from lmigen.lmi.compiler.pipeline import show_spec

        return show_spec(self)._repr_latex_()
