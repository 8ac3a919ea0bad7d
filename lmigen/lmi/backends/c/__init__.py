"""A generated module in; a solver in C out, as files for a target or built and called from Python."""
