"""In: a Checked spec. Out: a Listing of its expanded inequalities, as text and as LaTeX.

It begins at `layout.show`.
"""
