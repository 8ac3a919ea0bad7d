from scipy import linalg

import lmigen


def solved(name, data):
    solution = lmigen.solve(name, data, time_limit=60)
    assert solution.status == "certified", solution.message
    return solution


def growth(A, time):
    """Negative for a stable matrix."""
    poles = linalg.eigvals(A)
    return abs(poles).max() - 1 if time == "discrete" else poles.real.max()
