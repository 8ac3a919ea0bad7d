"""In: a Spec, and a user's data and sizes. Out: a value for each dim, and the data as a module takes them.

It begins at `data.bind`. `dims` checks sizes alone, and needs no sympy.
"""
