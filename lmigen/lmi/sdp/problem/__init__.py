"""The semidefinite program of a generated module and its data: in floats for the solvers, exact for the checks."""
