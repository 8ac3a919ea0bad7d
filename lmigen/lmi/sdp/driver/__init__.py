"""A module and its data in, a checked answer out. These files run the solvers until an answer passes the checks."""
