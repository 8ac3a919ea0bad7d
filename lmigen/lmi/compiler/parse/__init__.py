"""In: a spec file and its includes. Out: a `tree.Spec`, with names resolved and shapes that agree for all sizes.

`syntax.parse` reads the statements, and `resolve.resolve` gives them their meaning.
"""
