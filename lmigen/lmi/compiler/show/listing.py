"""A spec, written out for people."""

from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Listing:
    """A spec's expanded LMIs. It prints as `text`, and a notebook typesets `latex`, which needs amsmath."""

    name: str
    text: str
    latex: str

    def __repr__(self) -> str:
        return self.text

    def _repr_latex_(self) -> str:
        # A notebook would print the comments, which stand outside the formulas.
        return "\n".join(line for line in self.latex.splitlines() if not line.startswith("%"))
