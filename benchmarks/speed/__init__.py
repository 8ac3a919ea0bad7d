"""lmigen beside hand-written models on other solvers, on the same data."""
