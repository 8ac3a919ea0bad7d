"""In: a known plant. Out: seeded recordings of it, and what a controller achieves on it."""
