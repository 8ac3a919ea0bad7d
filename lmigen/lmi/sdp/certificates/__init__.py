"""A point, a dual point or a ray in, and out whether it proves its claim. No solver is used."""
