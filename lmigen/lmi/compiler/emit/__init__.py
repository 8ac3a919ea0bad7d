"""Code generation: from a Lowered problem to the Python source of its module. The entry point is `module.emit`.

A module states its problem three times: as the spec writes it (`direct`), which is what answers are checked against;
in factored `terms` for the structured solver; and as a `cvxpy_problem` for the other solvers.
"""
