"""In: a design or a spec. Out: a package that solves it with only numpy and scipy."""
