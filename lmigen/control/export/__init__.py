"""In: a result or a spec. Out: C, arrays, python-control systems, SDPA files and bundles."""
