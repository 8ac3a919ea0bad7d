"""Printing a spec. In: a Checked spec. Out: a Listing of its expanded constraints, as text and as LaTeX.

`layout.show` is the entry point. `expansions` chooses the blocks to show, and `latex` typesets their polynomials.
"""
