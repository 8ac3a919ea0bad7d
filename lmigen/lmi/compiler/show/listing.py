"""The result of `show`."""

import re
from dataclasses import dataclass

_EQUATION = re.compile(r"^(?:% ([^\n]*)\n)?\\begin\{equation\*\}\n(.*?)\n\\end\{equation\*\}", re.DOTALL | re.MULTILINE)


@dataclass(frozen=True, repr=False)
class Listing:
    """A spec's statements, as `show` returns them. It prints as `text`, and a notebook typesets `latex`.

    Attributes
    ----------
    name : str
        The spec's name.
    text : str
        The statements as they are written or, if expanded, each constraint as a table of blocks.
    latex : str
        The same as displayed equations, each under a comment with its name. They need amsmath and amssymb.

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
        """Return one formula with a row for each statement, whose label takes the place of its comment."""
        rows = []
        for comment, formula in _EQUATION.findall(self.latex):
            label = comment.partition(":")[0].replace("_", r"\_").replace(" ", r"\ ")
            rows.append(rf"\mathsf{{{label}}} & {formula}")
        body = " \\\\[1ex]\n".join(rows)
        return f"$\\displaystyle \\begin{{array}}{{ll}}\n{body}\n\\end{{array}}$"
