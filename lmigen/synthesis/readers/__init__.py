"""From a file or from arrays, in whatever form people keep them, to columns of numbers."""
