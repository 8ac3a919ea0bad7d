"""ARX models (equation error): the set of all that explain a recording within a bound on the noise.

`estimate` is the entry point. `data_matrix` compresses the recording by a QR factorisation, `regression` solves the
least-squares problem, and `fit` derives the matrix ellipsoid around that solution. `assumptions` holds the rank
tests.
"""
