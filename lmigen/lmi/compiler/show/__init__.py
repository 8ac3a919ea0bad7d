"""Printing a spec. In: a Checked spec. Out: a Listing, as text and as LaTeX, or sympy's block matrices.

`layout` has the entry points. `written` prints syntax trees. For the expanded form, `expansions` chooses the blocks to
show, and `latex` typesets their polynomials. `to_sympy` converts those.
"""
