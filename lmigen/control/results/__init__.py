"""In: what a design found. Out: a `Result`, as JSON and in words, and the check of one that was stored."""
