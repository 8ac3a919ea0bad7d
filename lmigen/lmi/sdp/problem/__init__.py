"""A module and its data in, one semidefinite program out: in floats for the solvers, and exact for the checks."""
