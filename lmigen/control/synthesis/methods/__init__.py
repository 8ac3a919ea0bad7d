"""The ways of finding a controller. In: a task. Out: an `Outcome`. `interface.py` says what a route must do."""
