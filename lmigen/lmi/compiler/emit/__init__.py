"""In: a Lowered problem. Out: the Python source of its module.

It begins at `module.emit`. A module states its problem three times: as written (`direct`), which answers are checked
against; as `terms` for the structured solver; and as a `cvxpy_problem` for the other solvers.
"""
