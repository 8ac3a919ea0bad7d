"""In: files or arrays, in whatever form people keep them. Out: a `Recording`, named columns with a clock."""
