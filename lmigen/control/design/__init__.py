"""In: a design file, or its settings in Python. Out: a checked `Design`: signals, filters, a noise bound, a goal."""
