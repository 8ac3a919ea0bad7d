"""A program in, unchecked iterates out: from the structured solver, or from another."""
