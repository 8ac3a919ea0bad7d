"""Writing generated files: templates, C literals, and whole folders replaced atomically."""
