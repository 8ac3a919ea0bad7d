"""Binding a user's data and sizes to a spec: a value for each dim, and the data as a generated module takes them.

It begins at `data.bind`. `dims` checks sizes alone, and needs no sympy.
"""
