"""Studies: many syntheses from one file, spread into cases and runs, and stored so that they can be resumed."""
