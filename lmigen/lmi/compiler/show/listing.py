"""The result of `show`."""

from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Listing:
    """A spec's expanded LMIs, as `show` returns them. It prints as `text`, and a notebook typesets `latex`.

    Attributes
    ----------
    name : str
        The spec's name.
    text : str
        The declarations, and each constraint as a table of blocks.
    latex : str
        The objective and the constraints as displayed equations, which need amsmath.

    Examples
    --------
    >>> import lmigen
    >>> lmigen.show("lyapunov_discrete").text.splitlines()[0]
    'problem lyapunov_discrete'
    """

    name: str
    text: str
    latex: str

    def __repr__(self) -> str:
        return self.text

    def _repr_latex_(self) -> str:
        # A notebook would print the comments, which stand outside the formulas.
        return "\n".join(line for line in self.latex.splitlines() if not line.startswith("%"))
