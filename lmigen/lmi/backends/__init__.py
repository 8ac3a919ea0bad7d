"""Targets other than Python: a solver in C, and SDPA files."""
