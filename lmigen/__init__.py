"""A compiler for linear matrix inequalities, and certified controllers from noisy recordings."""
