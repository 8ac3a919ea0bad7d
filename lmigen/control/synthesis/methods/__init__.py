"""The synthesis methods, each of which takes a `Task` and improves an `Outcome`. `interface.py` has their contract."""
