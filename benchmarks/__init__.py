"""Benchmarks of speed and reliability. Run them from the project's root, as `make bench` does."""
