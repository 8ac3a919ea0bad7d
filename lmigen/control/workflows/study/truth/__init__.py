"""A known plant: seeded recordings of it, and what a controller achieves on it."""
