"""Fixed-structure synthesis: a local search over a controller's parameters, for PI, PID and low-order controllers.

    multistart.py         the entry points: initial guesses, and the certificate of the best local minimum
    local_search.py       sequential quadratic programming in a trust region
    parametrisations.py   from a vector of parameters to a controller
    sampled_loop.py       the H∞ constraint on a grid of frequencies, with its Jacobian
    gradients.py             the spectral radius and the H2 bound, with their gradients

The problem is not convex, so a search that fails shows nothing.
"""
